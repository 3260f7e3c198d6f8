//! The short forms of the replies that operators read most. They have the same figures as the page.

use std::fmt::{self, Write};

use super::names::Names;
use crate::base::time::{DAY_SECS, HOUR_SECS, MINUTE_SECS};
use crate::formats::text_table::TextTable;
use crate::formats::words::{capitalised, duration, percent, whole};
use crate::proto::v1;
use crate::proto::v1::service_action::Kind;

const MAX_SIGNALS_NAMED: usize = 6;
pub const ROWS_SHOWN: usize = 20;
pub const CLOCK: &str = "%H:%M";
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
pub fn write_table<const COLUMNS: usize>(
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
                let done = if incident.is_dismissed { "dismissed" } else { "taken" };
                write!(out, "; {done} by {}", incident.acknowledged_by)?;
            }
            writeln!(out, "\n  {}", incident.summary)?;
            if incident.end_time.is_none() {
                writeln!(out, "  {}", incident.remedy)?;
            }
            match incident.suggestion.as_ref().and_then(|action| action.kind.as_ref()) {
                Some(Kind::CloseStops(asked)) => {
                    writeln!(
                        out,
                        "  headwayd ctl close-stops {} --route {}",
                        asked.stop_ids.join(" "),
                        incident.route_id
                    )?;
                }
                Some(Kind::RunAs(asked)) => writeln!(out, "  headwayd ctl run-as {}", asked.like_date)?,
                _ => {}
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
