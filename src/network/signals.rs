//! Reads the signals file.

use std::io::Read;
use std::ops::RangeInclusive;

use crate::base::geo::LatLon;
use crate::base::ids::SignalId;
use crate::base::problem::{Findings, Problem};
use crate::formats::table::{Dialect, Field, Row, Table, is_missing, optional, required};

/// The number of signals is bounded because each is a metric label.
const MAX_SIGNALS: usize = 20_000;
const CYCLE_SECS: RangeInclusive<f64> = 10.0..=600.0;
const MIN_WINDOW_SECS: f64 = 1.0;
/// A rule below zero lets a bus that is a little early ask too.
const LATENESS_SECS: RangeInclusive<f64> = -600.0..=3_600.0;

/// A raw signal is one row of the signals file, before its routes are looked up.
pub struct RawSignal {
    /// The file and line, for messages.
    pub(super) place: String,
    pub(super) id: SignalId,
    pub(super) position: LatLon,
    pub(super) route_ids: String,
    pub(super) cycle_secs: f64,
    pub(super) window_secs: f64,
    pub(super) min_lateness_secs: Option<f64>,
}

pub fn read(name: &str, bytes: impl Read, findings: &mut Findings) -> Result<Vec<RawSignal>, Problem> {
    let columns = [
        required(&["signal_id", "id"]),
        required(&["latitude", "lat"]),
        required(&["longitude", "lon", "lng"]),
        required(&["route_ids", "routes", "route_id"]),
        required(&["cycle_secs", "cycle"]),
        required(&["window_secs", "window"]),
        optional(&["min_lateness_secs", "min_lateness"]),
    ];
    let (mut table, fields) = Table::open(name, bytes, &columns, &Dialect::default())?;
    if let Some(notice) = table.notice.take() {
        findings.warn(notice);
    }
    let mut signals = Vec::new();
    while let Some(row) = table.next_row()? {
        if signals.len() == MAX_SIGNALS {
            return Err(Problem::new(
                name,
                format_args!("has over {MAX_SIGNALS} signals"),
                "list only those that give priority",
            ));
        }
        signals.extend(findings.keep(read_row(&row, fields)));
    }
    if signals.is_empty() && findings.errors.is_empty() {
        findings.warn(Problem::new(name, "lists no signals", "add a row for each, or leave the file out"));
    }
    Ok(signals)
}

fn read_row(row: &Row, fields: [Field; 7]) -> Result<RawSignal, Problem> {
    let [id, latitude, longitude, routes, cycle, window, lateness] = fields;
    let has_rule = !is_missing(row.raw(lateness));
    let cycle_secs = number_within(row, cycle, CYCLE_SECS)?;
    Ok(RawSignal {
        place: row.place(),
        id: row.id(id).ok_or_else(|| row.problem(id, "is blank", "name the signal"))?.into(),
        position: LatLon {
            latitude: number_within(row, latitude, -90.0..=90.0)?,
            longitude: number_within(row, longitude, -180.0..=180.0)?,
        },
        route_ids: row.raw(routes).to_owned(),
        cycle_secs,
        window_secs: number_within(row, window, MIN_WINDOW_SECS..=cycle_secs)?,
        min_lateness_secs: if has_rule { Some(number_within(row, lateness, LATENESS_SECS)?) } else { None },
    })
}

fn number_within(row: &Row, field: Field, range: RangeInclusive<f64>) -> Result<f64, Problem> {
    row.number(field).filter(|value| range.contains(value)).ok_or_else(|| {
        let remedy = format!("give a number from {} to {}", range.start(), range.end());
        row.problem(field, "cannot be used", &remedy)
    })
}
