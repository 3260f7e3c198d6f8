//! Which bus each fare machine was on, and when.

use std::io::Read;
use std::ops::Range;

use jiff::ToSpan;
use jiff::tz::TimeZone;
use rustc_hash::FxHashMap;

use crate::base::ids::{DeviceId, VehicleId};
use crate::base::problem::{Findings, Problem};
use crate::base::time::Time;
use crate::formats::table::dates::DateOrder;
use crate::formats::table::times::TimeReader;
use crate::formats::table::{Dialect, Field, Row, Table, optional, required};

/// `Machines` is the table of which bus each fare machine was on.
#[derive(Default)]
pub struct Machines(FxHashMap<DeviceId, Vec<Installation>>);

/// An installation is one period that a machine spent on one bus.
struct Installation {
    span_millis: Range<i64>,
    vehicle: VehicleId,
}

/// A span reader reads the start and end of each row.
struct SpanReader<'a> {
    zone: &'a TimeZone,
    times: TimeReader,
}

impl SpanReader<'_> {
    /// A blank end is open, and a bare date covers that whole day.
    fn span_millis(&mut self, row: &Row, start: Field, end: Field) -> Result<Range<i64>, Problem> {
        let start_millis = self.time(row, start, 0)?.map_or(i64::MIN, Time::millis);
        let end_millis = self.time(row, end, 1)?.map_or(i64::MAX, Time::millis);
        Ok(start_millis..end_millis)
    }

    /// A bare date stands for the midnight that is `days_after` its start.
    fn time(&mut self, row: &Row, field: Field, days_after: i32) -> Result<Option<Time>, Problem> {
        let Some(text) = row.text(field) else { return Ok(None) };
        if let Ok(time) = self.times.read(text) {
            return Ok(Some(time));
        }
        let Ok(date) = self.times.dates.date(text) else {
            let remedy = "write YYYY-MM-DD, or set taps.date_order";
            return Err(row.problem(field, "is not a clear date or time", remedy));
        };
        Ok(Some(Time::local(date.saturating_add(days_after.days()).into(), self.zone)))
    }
}

impl Machines {
    pub fn read(
        name: &str,
        bytes: impl Read,
        zone: &TimeZone,
        date_order: Option<DateOrder>,
        findings: &mut Findings,
    ) -> Result<Self, Problem> {
        let columns = [
            required(&["device_id", "machine_id", "machine", "device"]),
            required(&["vehicle_id", "vehicle", "bus_id"]),
            optional(&["start", "start_date", "start_time", "valid_from", "from"]),
            optional(&["end", "end_date", "end_time", "valid_to", "valid_until", "to", "until"]),
        ];
        let (mut table, [device, vehicle, start, end]) =
            Table::open(name, bytes, &columns, &Dialect::default())?;
        if let Some(notice) = table.notice.take() {
            findings.warn(notice);
        }
        let mut machines = Self::default();
        let mut spans = SpanReader { zone, times: TimeReader::new(zone.clone(), date_order) };
        while let Some(row) = table.next_row()? {
            let ids = row.id(device).zip(row.id(vehicle));
            if ids.is_none() {
                findings.error(Problem::new(row.place(), "an id is blank", "name a machine and a vehicle"));
            }
            let span_millis = findings.keep(spans.span_millis(&row, start, end));
            if let Some((device, vehicle)) = ids
                && let Some(span_millis) = span_millis
            {
                let installation = Installation { span_millis, vehicle: vehicle.into() };
                machines.0.entry(device.into()).or_default().push(installation);
            }
        }
        if machines.0.is_empty() && findings.errors.is_empty() {
            findings.warn(Problem::new(
                name,
                "lists no machines",
                "add a row for each, or leave the file out",
            ));
        }
        Ok(machines)
    }

    /// Where rows overlap, the latest move wins.
    pub fn vehicle(&self, device: &str, time: Time) -> Option<&VehicleId> {
        let current = self.0.get(device)?.iter().filter(|each| each.span_millis.contains(&time.millis()));
        let latest = current.max_by_key(|each| (each.span_millis.start, &each.vehicle))?;
        Some(&latest.vehicle)
    }
}
