//! The short forms of plans and proposals.

use std::fmt::{self, Write};

use super::changes::add_claim;
use super::names::Names;
use super::summary::{CLOCK, Summary, write_table};
use crate::base::time::{HOUR_SECS, MINUTE_SECS};
use crate::formats::text_table::TextTable;
use crate::formats::words::{UNKNOWN, capitalised, whole};
use crate::proto::v1;

fn headway(minutes: impl Into<Option<f64>>) -> String {
    minutes.into().map_or(UNKNOWN.to_owned(), |minutes| format!("{} min", (100.0 * minutes).round() / 100.0))
}

fn buses(vehicles: impl fmt::Display, missing: u32) -> String {
    if missing == 0 { vehicles.to_string() } else { format!("{vehicles}, {missing} missing") }
}

fn before_and_after(before: String, after: String) -> String {
    if before == after { after } else { format!("{before} → {after}") }
}

/// Lists changes to trips, in order of time, under their routes.
fn write_trips<'a>(
    out: &mut String,
    names: &Names,
    routes: impl Iterator<Item = (&'a str, &'a [v1::TripChange])>,
) -> fmt::Result {
    let mut rows = Vec::new();
    for (route, trips) in routes {
        for trip in trips {
            let change = match (trip.previous_time, trip.time) {
                (None, _) => "added".to_owned(),
                (_, None) => "cancelled".to_owned(),
                (previous, time) if previous == time && !trip.vehicle_id.is_empty() => {
                    format!("bus {}", trip.vehicle_id)
                }
                (previous, time) if previous == time && !trip.skipped_stop_ids.is_empty() => {
                    format!("skips {}", trip.skipped_stop_ids.len())
                }
                (Some(previous), Some(time)) => {
                    format!("{:+.1} min", (time.seconds - previous.seconds) as f64 / MINUTE_SECS)
                }
            };
            let time = trip.previous_time.or(trip.time);
            let cells = [
                route.to_owned(),
                names.time(time, CLOCK),
                trip.trip_id.clone(),
                trip.block_id.clone(),
                change,
            ];
            rows.push((time.map(|time| time.seconds), cells));
        }
    }
    if rows.is_empty() {
        return Ok(());
    }
    rows.sort_by_key(|(secs, _)| *secs);
    writeln!(out)?;
    write_table(
        out,
        ["route", "due out", "trip", "block", "change"],
        rows.into_iter().map(|(_, cells)| cells),
    )
}

fn write_orders(out: &mut String, names: &Names, route: &str, orders: &[v1::BusOrder]) -> fmt::Result {
    for order in orders {
        write!(
            out,
            "Send a bus to {route}, to leave {} at {}",
            order.stop_name,
            names.time(order.time, CLOCK)
        )?;
        if !order.block_id.is_empty() {
            write!(out, " as block {}", order.block_id)?;
        }
        writeln!(out, ".")?;
    }
    Ok(())
}

impl Summary for v1::Plan {
    fn write(&self, out: &mut String, names: &Names) -> fmt::Result {
        let until = self.end_time.map(|end| format!(" until {}", names.time(Some(end), CLOCK)));
        writeln!(out, "Plan {} is in force{}.\n", self.version, until.unwrap_or_default())?;
        let mut routes: Vec<_> = self.routes.iter().collect();
        routes.sort_by_key(|route| route.follows_timetable);
        let rows = routes.iter().map(|route| {
            let next = route.departures.iter().find(|departure| departure.is_terminal);
            let source = if route.follows_timetable { "timetable" } else { "plan" };
            [
                route.route_id.clone(),
                headway(route.headway_minutes),
                buses(route.vehicles, route.missing_vehicles),
                names.time(next.and_then(|departure| departure.time), CLOCK),
                format!("{source}{}", if route.pinned { ", pinned" } else { "" }),
            ]
        });
        write_table(out, ["route", "every", "buses", "next trip", "follows"], rows)?;
        for route in &routes {
            write_orders(out, names, &route.route_id, &route.orders)?;
        }
        write_trips(out, names, routes.iter().map(|route| (&*route.route_id, &*route.trip_changes)))
    }
}

impl Summary for [v1::RouteChange] {
    fn write(&self, out: &mut String, names: &Names) -> fmt::Result {
        let rows = self.iter().map(|change| {
            let vehicles =
                before_and_after(change.vehicles_in_force.to_string(), change.vehicles.to_string());
            [
                change.route_id.clone(),
                before_and_after(headway(change.headway_minutes_in_force), headway(change.headway_minutes)),
                buses(vehicles, change.missing_vehicles),
                change.trip_changes.len().to_string(),
                names.time(change.end_time, CLOCK),
            ]
        });
        write_table(out, ["route", "every", "buses", "trips changed", "until"], rows)?;
        for change in self {
            write_orders(out, names, &change.route_id, &change.orders)?;
        }
        write_trips(out, names, self.iter().map(|change| (&*change.route_id, &*change.trip_changes)))
    }
}

impl Summary for Option<v1::Proposal> {
    fn write(&self, out: &mut String, names: &Names) -> fmt::Result {
        let Some(proposal) = self else { return writeln!(out, "No change is proposed.") };
        let until = names.time(proposal.expire_time, CLOCK);
        writeln!(out, "Proposal {}, open until {until}. {}.\n", proposal.id, capitalised(&proposal.reason))?;
        for change in &proposal.service_changes {
            writeln!(out, "{}.\n", capitalised(&change.summary))?;
        }
        let mut figures = TextTable::default().left_aligned();
        if let Some(claim) = &proposal.claim {
            add_claim(&mut figures, claim);
        }
        figures
            .row(["Cost saved", &format!("{} {} an hour", whole(proposal.saving_per_hour), names.currency)]);
        figures.row(["Buses", &format!("{} of {}", proposal.vehicles, proposal.fleet)]);
        writeln!(out, "{figures}")?;
        proposal.changes.write(out, names)
    }
}

/// This is what a plan of the operator's own would change, with the prices before and after if those could be had.
pub struct OwnPlanEffect<'a> {
    pub changes: &'a [v1::RouteChange],
    pub prices: Option<(v1::PricedPlan, v1::PricedPlan)>,
}

impl Summary for OwnPlanEffect<'_> {
    fn write(&self, out: &mut String, names: &Names) -> fmt::Result {
        self.changes.write(out, names)?;
        let Some((before, after)) = &self.prices else {
            return writeln!(out, "Its cost could not be worked out.");
        };
        let hourly = |plan: &v1::PricedPlan| {
            whole(plan.cost_per_minute.get("total").map(|cost| HOUR_SECS / MINUTE_SECS * cost))
        };
        writeln!(out, "\nCost  {} → {} {} an hour", hourly(before), hourly(after), names.currency)?;
        for breach in &after.breaches {
            writeln!(out, "warning: {breach}")?;
        }
        Ok(())
    }
}
