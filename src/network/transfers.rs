//! The changes between routes that an agency lists, in `transfers.txt` or in a table of the same form.

use std::io::Read;

use super::{IdIndex, ListedTransfer, Network, RouteIdx, StopIdx};
use crate::base::problem::{Findings, Problem};
use crate::formats::table::{Column, Dialect, Field, Row, Table, optional, required};

/// With this `transfer_type`, the bus that leaves is meant to wait.
const TIMED_TRANSFER: u32 = 1;
/// From this `transfer_type` up, riders cannot change or need not.
const TRANSFER_NOT_POSSIBLE: u32 = 3;
const MAX_ROWS: usize = 100_000;
const MAX_WALK_SECS: f64 = 3_600.0;
const MAX_RIDERS_PER_TRIP: f64 = 1_000.0;

/// The columns of `transfers.txt`, and one of ours.
pub(super) const COLUMNS: [Column; 9] = [
    optional(&["from_stop_id", "stop_id"]),
    optional(&["to_stop_id"]),
    optional(&["from_route_id", "from_route"]),
    optional(&["to_route_id", "to_route"]),
    optional(&["from_trip_id"]),
    optional(&["to_trip_id"]),
    optional(&["transfer_type"]),
    optional(&["min_transfer_time"]),
    optional(&["riders_per_trip"]),
];

impl ListedTransfer {
    /// `None` for a row that says that riders do not change.
    pub(super) fn from_row(
        row: &Row,
        [from_stop, to_stop, from_route, to_route, from_trip, to_trip, kind, walk, riders]: [Field; 9],
        stops: &IdIndex<StopIdx>,
        routes: &IdIndex<RouteIdx>,
    ) -> Result<Option<Self>, Problem> {
        if row.whole(kind).unwrap_or(0) >= TRANSFER_NOT_POSSIBLE {
            return Ok(None);
        }
        let stop = |field: Field| {
            let unknown = || row.problem(field, "names no known stop", "give a stop_id from stops.txt");
            stops.get(row.raw(field)).ok_or_else(unknown)
        };
        let route = |field: Field| {
            let unknown = || row.problem(field, "names no known route", "give a route_id from routes.txt");
            row.text(field).map(|id| routes.get(id).ok_or_else(unknown)).transpose()
        };
        let number = |field: Field, most: f64| {
            let remedy = format!("give a number from 0 to {most}");
            let value = row.number(field).filter(|value| (0.0..=most).contains(value));
            row.text(field)
                .map(|_| value.ok_or_else(|| row.problem(field, "cannot be used", &remedy)))
                .transpose()
        };
        // A promise about two trips is none about the rest of their routes.
        let is_for_every_trip = row.text(from_trip).is_none() && row.text(to_trip).is_none();
        Ok(Some(Self {
            from_stop: stop(from_stop)?,
            to_stop: stop(if row.text(to_stop).is_some() { to_stop } else { from_stop })?,
            from_route: route(from_route)?,
            to_route: route(to_route)?,
            is_timed: is_for_every_trip && row.whole(kind) == Some(TIMED_TRANSFER),
            walk_secs: number(walk, MAX_WALK_SECS)?,
            riders_per_trip: number(riders, MAX_RIDERS_PER_TRIP)?,
        }))
    }
}

/// Reads a user's own table. Each row that cannot be used is an error.
pub fn read(
    name: &str,
    bytes: impl Read,
    network: &Network,
    findings: &mut Findings,
) -> Result<Vec<ListedTransfer>, Problem> {
    let mut columns = COLUMNS;
    columns[0] = required(COLUMNS[0].names);
    let (mut table, fields) = Table::open(name, bytes, &columns, &Dialect::default())?;
    if let Some(notice) = table.notice.take() {
        findings.warn(notice);
    }
    let mut transfers = Vec::new();
    let mut rows = 0;
    while let Some(row) = table.next_row()? {
        rows += 1;
        if rows > MAX_ROWS {
            return Err(Problem::new(name, format_args!("has over {MAX_ROWS} rows"), "list only the hubs"));
        }
        if row.overflows() {
            findings.error(Problem::new(
                row.place(),
                "has more cells than the header",
                "quote any cell with a comma",
            ));
            continue;
        }
        let transfer = ListedTransfer::from_row(&row, fields, &network.stop_ids, &network.route_ids);
        transfers.extend(findings.keep(transfer).flatten());
    }
    if rows == 0 {
        findings.warn(Problem::new(
            name,
            "lists no connections",
            "add a row for each, or leave the file out",
        ));
    }
    Ok(transfers)
}
