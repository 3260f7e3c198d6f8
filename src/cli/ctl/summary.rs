//! The short forms of the replies that operators read most. They have the same figures as the page.

use std::fmt::{self, Write};

use super::names::Names;
use crate::base::time::{DAY_SECS, HOUR_SECS, MINUTE_SECS};
use crate::formats::text_table::TextTable;
use crate::formats::words::{UNKNOWN, capitalised, duration, percent, whole};
use crate::proto::v1;

const MAX_SIGNALS_NAMED: usize = 6;
pub const ROWS_SHOWN: usize = 20;
const CLOCK: &str = "%H:%M";
const CLOCK_SECS: &str = "%H:%M:%S";
/// Positions older than this are called past data.
const MAX_LIVE_AGE_SECS: f64 = 5.0 * MINUTE_SECS;

/// A summary is a reply's short form.
pub trait Summary {
    fn write(&self, out: &mut String, names: &Names) -> fmt::Result;

    fn text(&self, names: &Names) -> String {
        let mut text = String::new();
        // Writing to a string cannot fail.
        let _ = self.write(&mut text, names);
        text
    }
}

/// Writes the first rows of a table, and says how many more there are.
fn write_table<const COLUMNS: usize>(
    out: &mut String,
    header: [&str; COLUMNS],
    rows: impl ExactSizeIterator<Item = [String; COLUMNS]>,
) -> fmt::Result {
    let count = rows.len();
    let mut table = TextTable::with_header(&header);
    for row in rows.take(ROWS_SHOWN) {
        table.row(row);
    }
    write!(out, "{table}")?;
    write_remainder(out, count)
}

pub fn write_remainder(out: &mut impl Write, count: usize) -> fmt::Result {
    if count > ROWS_SHOWN {
        writeln!(out, "and {} more; --full shows them", count - ROWS_SHOWN)?;
    }
    Ok(())
}

fn headway(minutes: impl Into<Option<f64>>) -> String {
    minutes.into().map_or(UNKNOWN.to_owned(), |minutes| format!("{} min", (100.0 * minutes).round() / 100.0))
}

fn age(secs: f64) -> String {
    if secs >= 2.0 * DAY_SECS {
        format!("{} days", whole(secs / DAY_SECS))
    } else if secs >= 2.0 * HOUR_SECS {
        format!("{} hours", whole(secs / HOUR_SECS))
    } else {
        duration(secs)
    }
}

/// These are the warnings of a reload that was accepted.
pub struct Reloaded<'a>(pub &'a [String]);

impl Summary for Reloaded<'_> {
    fn write(&self, out: &mut String, _: &Names) -> fmt::Result {
        writeln!(out, "The reload is done.")?;
        for warning in self.0 {
            writeln!(out, "warning: {}", warning.replace(char::is_control, " "))?;
        }
        Ok(())
    }
}

impl Summary for v1::Status {
    fn write(&self, out: &mut String, names: &Names) -> fmt::Result {
        let zone = names.zone.iana_name().unwrap_or("UTC");
        if self.time.is_some() {
            let time = names.time(self.time, "%H:%M on %a %-d %b %Y");
            writeln!(out, "Corridor {} at {time} ({zone})", self.corridor)?;
        } else {
            writeln!(out, "Corridor {}", self.corridor)?;
        }
        if names.is_simulated {
            writeln!(out, "SIMULATED")?;
        } else if let Some(secs) =
            self.feeds.iter().find_map(|feed| feed.age_secs).filter(|&secs| secs > MAX_LIVE_AGE_SECS)
        {
            writeln!(out, "PAST DATA: the latest position is {} old.", age(secs))?;
        }
        write!(out, "\n{}", figures(self))?;
        if !self.routes.is_empty() {
            writeln!(out)?;
            write_routes(out, self)?;
        }
        for warning in &self.warnings {
            writeln!(out, "\nwarning: {warning}")?;
        }
        Ok(())
    }
}

fn figures(status: &v1::Status) -> TextTable {
    let mut table = TextTable::default().left_aligned();
    match status.efficiency {
        Some(rate) => table.row([
            "Efficiency",
            &format!("{}, level {} (demand is {})", percent(rate), status.level, status.demand),
        ]),
        None => table.row(["Efficiency", &format!("none: {}", status.absent_explanation)]),
    }
    if let Some(part) = status.shortfall.iter().find(|part| part.cause == status.leading_cause) {
        table.row(["Main loss", &part.explanation]);
    }
    if let Some(period) = &status.period {
        table.row(["Resilience", &percent(period.resilience)]);
        table.row(["Lowest", &percent(period.lowest_efficiency)]);
        table.row(["Below level A", &duration(MINUTE_SECS * period.recovery_minutes)]);
    }
    table.row(["Incidents", &format!("{} open", status.open_incidents)]);
    let waiting = status.proposal.as_ref().map(|proposal| format!("; proposal {} is waiting", proposal.id));
    table.row(["Plan", &format!("version {}{}", status.plan_version, waiting.unwrap_or_default())]);
    let failing: Vec<_> =
        status.signals.iter().filter(|signal| signal.failing).map(|signal| &*signal.signal_id).collect();
    if failing.len() > MAX_SIGNALS_NAMED {
        table.row(["Failing signals", &format!("{}; the incidents name them", failing.len())]);
    } else if !failing.is_empty() {
        table.row(["Failing signals", &failing.join(", ")]);
    }
    if !status.silent_vehicles.is_empty() {
        table.row(["Silent radios", &status.silent_vehicles.join(", ")]);
    }
    for feed in &status.feeds {
        let state = if feed.stale {
            format!("silent for {}", duration(feed.silent_secs))
        } else {
            "arriving".to_owned()
        };
        let fault = if feed.error.is_empty() { String::new() } else { format!("; {}", feed.error) };
        table.row([
            capitalised(&feed.stream.replace('_', " ")),
            format!("{state}; {} read, {} used{fault}", feed.read, feed.used),
        ]);
    }
    table
}

/// The routes that lose most come first.
fn write_routes(out: &mut String, status: &v1::Status) -> fmt::Result {
    let lost = |route: &v1::RouteStatus| -> f64 {
        status
            .shortfall
            .iter()
            .filter(|part| part.route_id == route.route_id)
            .map(|part| part.cost_per_minute)
            .sum()
    };
    let mut routes: Vec<_> = status.routes.iter().map(|route| (lost(route), route)).collect();
    routes.sort_by(|a, b| b.0.total_cmp(&a.0));
    let rows = routes.into_iter().map(|(_, route)| {
        [
            route.route_id.clone(),
            duration(route.headway_secs),
            duration(route.planned_headway_secs),
            format!("{} of {}", whole(route.observed_buses.map(f64::from)), route.planned_buses),
            duration(route.excess_wait_on_plan_secs),
            percent(route.on_time_share),
        ]
    });
    write_table(out, ["route", "apart", "planned", "buses", "excess wait", "on time"], rows)
}

impl Summary for [v1::Incident] {
    fn write(&self, out: &mut String, names: &Names) -> fmt::Result {
        if self.is_empty() {
            return writeln!(out, "No incident is open.");
        }
        for incident in self.iter().take(ROWS_SHOWN) {
            write!(
                out,
                "{}  {} since {}",
                incident.id,
                incident.title,
                names.time(incident.start_time, CLOCK)
            )?;
            if incident.end_time.is_some() {
                write!(out, ", closed at {}", names.time(incident.end_time, CLOCK))?;
            } else if let Some(minutes) = incident.rider_minutes_per_hour {
                write!(out, ", costing riders {} minutes an hour", whole(minutes))?;
            }
            if !incident.acknowledged_by.is_empty() {
                write!(out, "; taken by {}", incident.acknowledged_by)?;
            }
            writeln!(out, "\n  {}", incident.summary)?;
            if incident.end_time.is_none() {
                writeln!(out, "  {}", incident.remedy)?;
            }
        }
        write_remainder(out, self.len())
    }
}

impl Summary for [v1::Hold] {
    fn write(&self, out: &mut String, names: &Names) -> fmt::Result {
        if self.is_empty() {
            return writeln!(out, "No bus is at or near a terminal or control stop.");
        }
        let mut holds: Vec<_> = self.iter().collect();
        holds.sort_by_key(|hold| hold.depart_time.map(|time| time.seconds));
        let rows = holds.into_iter().map(|hold| {
            [
                hold.vehicle_id.clone(),
                hold.route_id.clone(),
                hold.stop_name.clone(),
                names.time(hold.depart_time, CLOCK_SECS),
                duration(hold.hold_secs),
                hold.explanation.clone(),
            ]
        });
        write_table(out, ["bus", "route", "stop", "leave at", "hold", "why"], rows)
    }
}

impl Summary for v1::Plan {
    fn write(&self, out: &mut String, names: &Names) -> fmt::Result {
        writeln!(out, "Plan {} is in force.\n", self.version)?;
        let mut routes: Vec<_> = self.routes.iter().collect();
        routes.sort_by_key(|route| route.follows_timetable);
        let rows = routes.into_iter().map(|route| {
            let next = route.departures.iter().find(|departure| departure.is_terminal);
            let source = if route.follows_timetable { "timetable" } else { "plan" };
            [
                route.route_id.clone(),
                headway(route.headway_minutes),
                route.vehicles.to_string(),
                names.time(next.and_then(|departure| departure.time), CLOCK),
                format!("{source}{}", if route.pinned { ", pinned" } else { "" }),
            ]
        });
        write_table(out, ["route", "every", "buses", "next trip", "follows"], rows)
    }
}

impl Summary for Option<v1::Proposal> {
    fn write(&self, out: &mut String, names: &Names) -> fmt::Result {
        let Some(proposal) = self else { return writeln!(out, "No change is proposed.") };
        let until = names.time(proposal.expire_time, CLOCK);
        writeln!(out, "Proposal {}, open until {until}. {}.\n", proposal.id, capitalised(&proposal.reason))?;
        let mut figures = TextTable::default().left_aligned();
        if let Some(claim) = &proposal.claim {
            let range =
                format!("{} to {}", whole(claim.least_minutes_per_hour), whole(claim.most_minutes_per_hour));
            figures.row([
                "Riders save",
                &format!("{} minutes an hour ({range})", whole(claim.saved_minutes_per_hour)),
            ]);
            for (route, minutes) in &claim.lost_minutes_per_hour {
                figures
                    .row([format!("Riders of {route} lose"), format!("{} minutes an hour", whole(*minutes))]);
            }
            figures.row([
                "Mean wait",
                &format!("{} s → {} s", whole(claim.wait_secs_in_force), whole(claim.wait_secs)),
            ]);
        }
        figures
            .row(["Cost saved", &format!("{} {} an hour", whole(proposal.saving_per_hour), names.currency)]);
        figures.row(["Buses", &format!("{} of {}", proposal.vehicles, proposal.fleet)]);
        writeln!(out, "{figures}")?;
        let rows = proposal.changes.iter().map(|change| {
            [
                change.route_id.clone(),
                format!("{} → {}", headway(change.headway_minutes_in_force), headway(change.headway_minutes)),
                match change.missing_vehicles {
                    0 => format!("{} → {}", change.vehicles_in_force, change.vehicles),
                    missing => {
                        format!("{} → {}, {missing} missing", change.vehicles_in_force, change.vehicles)
                    }
                },
            ]
        });
        write_table(out, ["route", "every", "buses"], rows)?;
        for change in proposal.changes.iter().filter(|change| change.extra_bus_time.is_some()) {
            let time = names.time(change.extra_bus_time, CLOCK);
            writeln!(
                out,
                "Send a bus to {}, to leave {} at {time}.",
                change.route_id, change.extra_bus_stop_name
            )?;
        }
        Ok(())
    }
}

/// This is a plan of the operator's own beside the plan in force, each with its price if that could be had.
pub struct OwnPlanEffect<'a> {
    pub in_force: &'a v1::Plan,
    pub routes: &'a [v1::RouteTerms],
    pub prices: Option<(v1::PricedPlan, v1::PricedPlan)>,
}

impl Summary for OwnPlanEffect<'_> {
    fn write(&self, out: &mut String, names: &Names) -> fmt::Result {
        let rows = self.routes.iter().map(|route| {
            let before = self.in_force.routes.iter().find(|each| each.route_id == route.route_id);
            let before = headway(before.and_then(|before| before.headway_minutes));
            [route.route_id.clone(), format!("{before} → {}", headway(route.headway_minutes))]
        });
        write_table(out, ["route", "every"], rows)?;
        let Some((before, after)) = &self.prices else {
            return writeln!(out, "Its cost could not be worked out.");
        };
        let hourly = |plan: &v1::PricedPlan| {
            whole(plan.cost_per_minute.get("total").map(|cost| HOUR_SECS / MINUTE_SECS * cost))
        };
        writeln!(out, "\nBuses  {} → {}", before.vehicles, after.vehicles)?;
        writeln!(out, "Cost   {} → {} {} an hour", hourly(before), hourly(after), names.currency)?;
        for breach in &after.breaches {
            writeln!(out, "warning: {breach}")?;
        }
        Ok(())
    }
}
