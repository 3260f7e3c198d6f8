//! Reads the signals file.

use std::io::Read;

use crate::base::geo::LatLon;
use crate::base::ids::SignalId;
use crate::base::problem::{Findings, Problem};
use crate::formats::table::{Dialect, Table, required};

/// Each signal is a metric label.
const MAX_SIGNALS: usize = 20_000;

pub struct RawSignal {
    pub(super) place: String,
    pub(super) id: SignalId,
    pub(super) position: LatLon,
    pub(super) route_ids: String,
    pub(super) cycle_secs: f64,
    pub(super) window_secs: f64,
}

pub fn read(name: &str, bytes: impl Read, findings: &mut Findings) -> Result<Vec<RawSignal>, Problem> {
    let columns = [
        required(&["signal_id", "id"]),
        required(&["latitude", "lat"]),
        required(&["longitude", "lon", "lng"]),
        required(&["route_ids", "routes", "route_id"]),
        required(&["cycle_secs", "cycle"]),
        required(&["window_secs", "window"]),
    ];
    let (mut table, [id, latitude, longitude, routes, cycle, window]) =
        Table::open(name, bytes, &columns, &Dialect::default())?;
    table.notice.take().into_iter().for_each(|notice| findings.warn(notice));
    let mut signals = Vec::new();
    while let Some(row) = table.next_row()? {
        if signals.len() == MAX_SIGNALS {
            return Err(Problem::new(
                name,
                format_args!("has over {MAX_SIGNALS} signals"),
                "list only those that give priority",
            ));
        }
        let read_row = || {
            let number = |field, range: std::ops::RangeInclusive<f64>| {
                let remedy = format!("give a number from {} to {}", range.start(), range.end());
                row.number(field)
                    .filter(|value| range.contains(value))
                    .ok_or_else(|| row.problem(field, "cannot be used", &remedy))
            };
            let cycle_secs = number(cycle, 10.0..=600.0)?;
            Ok(RawSignal {
                place: row.place(),
                id: row.id(id).ok_or_else(|| row.problem(id, "is blank", "name the signal"))?.into(),
                position: LatLon {
                    latitude: number(latitude, -90.0..=90.0)?,
                    longitude: number(longitude, -180.0..=180.0)?,
                },
                route_ids: row.raw(routes).to_owned(),
                cycle_secs,
                window_secs: number(window, 1.0..=cycle_secs)?,
            })
        };
        signals.extend(findings.keep(read_row()));
    }
    if signals.is_empty() && findings.errors.is_empty() {
        findings.warn(Problem::new(name, "lists no signals", "add a row for each, or leave the file out"));
    }
    Ok(signals)
}
