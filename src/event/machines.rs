//! Which bus each fare machine was on, and when.

use std::io::Read;
use std::ops::Range;

use jiff::ToSpan;
use jiff::tz::TimeZone;
use rustc_hash::FxHashMap;

use crate::base::ids::{DeviceId, VehicleId};
use crate::base::problem::{Findings, Problem};
use crate::base::time::Time;
use crate::formats::table::times::{self, DateOrder, TimeReader};
use crate::formats::table::{Dialect, Field, Table, optional, required};

#[derive(Default)]
pub struct Machines(FxHashMap<DeviceId, Vec<(Range<i64>, VehicleId)>>);

impl Machines {
    pub fn read(
        name: &str,
        bytes: impl Read,
        zone: &TimeZone,
        mut order: Option<DateOrder>,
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
        table.notice.take().into_iter().for_each(|notice| findings.warn(notice));
        let (mut machines, mut reader) = (Self::default(), TimeReader::new(zone.clone(), order));
        while let Some(row) = table.next_row()? {
            // A bare date covers that whole day, at either end.
            let mut millis = |field: Field, days_after: i32, open: i64| {
                let Some(text) = row.text(field) else { return Ok(open) };
                let midnight = |date: jiff::civil::Date| {
                    Time::local(date.saturating_add(days_after.days()).into(), zone)
                };
                let time = reader.read(text).or_else(|_| times::date(text, &mut order).map(midnight));
                time.map(Time::millis).map_err(|_| {
                    row.problem(
                        field,
                        "is not a clear date or time",
                        "write YYYY-MM-DD, or set taps.date_order",
                    )
                })
            };
            let span = millis(start, 0, i64::MIN).and_then(|start| Ok(start..millis(end, 1, i64::MAX)?));
            let ids = (row.id(device).zip(row.id(vehicle)))
                .ok_or_else(|| Problem::new(row.place(), "an id is blank", "name a machine and a vehicle"));
            if let Some(((device, vehicle), span)) = findings.keep(ids).zip(findings.keep(span)) {
                machines.0.entry(device.into()).or_default().push((span, vehicle.into()));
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
        let fitted = self.0.get(device)?.iter().filter(|(span, _)| span.contains(&time.millis()));
        fitted.max_by_key(|(span, vehicle)| (span.start, vehicle)).map(|(_, vehicle)| vehicle)
    }
}
