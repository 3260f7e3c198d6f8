//! One corridor's day, as a part of the report.

use std::fmt;
use std::ops::Range;

use jiff::tz::TimeZone;

use super::charts;
use super::html::{Text, table};
use crate::base::ids::RouteId;
use crate::base::time::{HOUR_SECS, MINUTE_SECS, Time};
use crate::control::day::signals::long_dwells;
use crate::control::day::{DayRecord, Performance, TripCount};
use crate::control::incident::Incident;
use crate::control::planning::claim::Claim;
use crate::control::planning::plan_state::{Change, PlanState};
use crate::control::view::CorridorView;
use crate::formats::words::{UNKNOWN, capitalised, clock, duration, percent, whole};

const ROUTES_CHARTED: usize = 12;
const INCIDENTS_LISTED: usize = 300;
const SIGNALS_LISTED: usize = 100;

/// A reported day displays as a section of HTML.
pub struct ReportedDay<'a> {
    pub view: &'a CorridorView,
    pub plan_state: &'a PlanState,
    pub record: &'a DayRecord,
}

impl fmt::Display for ReportedDay<'_> {
    fn fmt(&self, f: &mut fmt::Formatter) -> fmt::Result {
        writeln!(f, "<h2>{}, corridor {}</h2>", self.date(), Text(&self.view.corridor().name))?;
        let span = self.record.recorded_span().unwrap_or_else(|| self.record.span.clone());
        let changes: Vec<_> =
            self.plan_state.history.iter().filter(|change| self.record.span.contains(&change.time)).collect();
        self.write_efficiency(f, &span, &changes)?;
        self.write_incidents(f)?;
        self.write_regularity(f)?;
        self.write_trips(f, &span)?;
        self.write_signals(f)?;
        self.write_plans(f, &changes)
    }
}

impl ReportedDay<'_> {
    fn zone(&self) -> &TimeZone {
        &self.view.network.zone
    }

    pub(super) fn date(&self) -> String {
        self.record.date(self.zone()).strftime("%A %-d %B %Y").to_string()
    }

    fn route_name(&self, id: &str) -> String {
        let network = &self.view.network;
        network.route(id).map_or(id, |route| &network[route].name).to_owned()
    }

    fn write_efficiency(
        &self,
        f: &mut fmt::Formatter,
        span: &Range<Time>,
        changes: &[&Change],
    ) -> fmt::Result {
        writeln!(f, "<h3>Efficiency and its causes</h3>")?;
        let Some(summary) = self.record.summary() else {
            return writeln!(f, "<p class=quiet>No minute had an efficiency rate.</p>");
        };
        let Performance { excess_wait_secs, on_time_share, trips } = self.record.performance();
        let figures = [
            ("Excess wait", duration(excess_wait_secs)),
            ("On time", percent(on_time_share)),
            ("Trips operated", operated(trips)),
            ("Mean efficiency", percent(summary.resilience)),
            ("Lowest", percent(summary.lowest_rate)),
            ("Below level A", duration(MINUTE_SECS * summary.recovery_minutes)),
            ("Rated for", duration(MINUTE_SECS * self.record.rates.len() as f64)),
        ];
        f.write_str("<dl>")?;
        for (name, figure) in figures {
            write!(f, "<div><dt>{name}<dd>{figure}</div>")?;
        }
        f.write_str("</dl>\n")?;
        charts::efficiency(f, self.record, span, self.zone(), changes)?;
        self.write_causes(f)
    }

    fn write_causes(&self, f: &mut fmt::Formatter) -> fmt::Result {
        let losses = self.record.losses();
        let total_share: f64 = losses.iter().map(|(_, share)| share).sum();
        let total = (!losses.is_empty())
            .then(|| ["The whole shortfall".to_owned(), percent(total_share), String::new(), String::new()]);
        let rows = losses.into_iter().map(|(cause, share)| {
            let hours = self
                .record
                .hours
                .iter()
                .map(|(&hour, costs)| (hour, costs.lost.get(&cause).unwrap_or(&0.0) / costs.cost));
            let (hour, worst_share) = hours.max_by(|a, b| a.1.total_cmp(&b.1)).unwrap_or_default();
            let worst_hour =
                clock(self.record.span.start.plus_secs(f64::from(hour) * HOUR_SECS), self.zone());
            [capitalised(cause.meaning()), percent(share), worst_hour, percent(f64::from(worst_share))]
        });
        table(
            f,
            ["Cause", ">Share of the cost", ">Worst hour from", ">Share then"],
            rows.chain(total),
            "Nothing was lost.",
        )
    }

    fn write_incidents(&self, f: &mut fmt::Formatter) -> fmt::Result {
        writeln!(f, "<h3>Incidents</h3>")?;
        let mut incidents: Vec<_> = self.view.logbook.incidents_of(self.record).collect();
        let cost = |incident: &Incident| incident.rider_minutes.unwrap_or(f64::MAX);
        incidents.sort_by(|a, b| cost(b).total_cmp(&cost(a)));
        incidents.truncate(INCIDENTS_LISTED);
        incidents.sort_by_key(|incident| incident.start);
        let count = self.view.logbook.incident_count(self.record) as usize;
        if count > incidents.len() {
            writeln!(f, "<p class=quiet>These are {} of {count}. The rest cost least.</p>", incidents.len())?;
        }
        let rows = incidents.iter().map(|incident| {
            [
                clock(incident.start, self.zone()),
                incident.end().map_or("open".to_owned(), |end| clock(end, self.zone())),
                capitalised(incident.trouble.kind.meaning()),
                incident.trouble.summary.clone(),
                whole(incident.rider_minutes),
                self.plan_state
                    .acknowledgement(incident.id)
                    .map(|each| {
                        if each.is_dismissal {
                            format!("{}, who found it false", each.author)
                        } else {
                            each.author.clone()
                        }
                    })
                    .unwrap_or_default(),
            ]
        });
        table(
            f,
            ["From", "Until", "Kind", "At its worst", ">Riders' minutes", "Taken by"],
            rows,
            "There were none.",
        )
    }

    fn write_regularity(&self, f: &mut fmt::Formatter) -> fmt::Result {
        writeln!(f, "<h3>Routes, those that lost most first</h3>")?;
        let cost = self.record.cost();
        let lost_share = |id: &RouteId| self.record.lost_by_route.get(id).map(|lost| f64::from(lost / cost));
        let mut routes: Vec<_> =
            self.record.routes.iter().filter_map(|(id, totals)| Some((id, totals.figures()?))).collect();
        let rank = |id: &RouteId| lost_share(id).unwrap_or(f64::MIN);
        routes.sort_by(|a, b| rank(b.0).total_cmp(&rank(a.0)).then(b.1.cv.total_cmp(&a.1.cv)));
        let rows = routes.into_iter().map(|(id, figures)| {
            let share = |count: u64| percent(count as f64 / figures.headways.max(1) as f64);
            [
                self.route_name(id),
                percent(lost_share(id)),
                operated(self.record.trips.of_route(id)),
                duration(figures.mean_secs),
                duration(figures.scheduled_secs),
                format!("{:.2}", figures.cv),
                duration(figures.excess_wait_secs),
                share(figures.bunches),
                share(figures.gaps),
                percent(figures.on_time_share),
            ]
        });
        let headings = [
            "Route",
            ">Share of the cost",
            ">Trips operated",
            ">Mean headway",
            ">Timetable",
            ">Variation",
            ">Excess wait",
            ">Bunched",
            ">Gaps",
            ">On time",
        ];
        table(f, headings, rows, "No headway was measured.")
    }

    fn write_trips(&self, f: &mut fmt::Formatter, span: &Range<Time>) -> fmt::Result {
        writeln!(f, "<h3>Trips by time and distance</h3>")?;
        let routes = self.record.traced_routes();
        if routes.is_empty() {
            return writeln!(f, "<p class=quiet>This day's trips are not kept.</p>");
        }
        if self.record.routes.len() > ROUTES_CHARTED {
            writeln!(f, "<p class=quiet>These are the routes whose incidents cost most.</p>")?;
        }
        let network = &self.view.network;
        let schedule = self.view.schedule_at(self.record.span.start);
        for route in routes.into_iter().take(ROUTES_CHARTED).filter_map(|(id, _)| network.route(id)) {
            for leg in &schedule.route(route).legs {
                let pattern = &network[leg.pattern];
                let traces = self.record.traces.iter().map(|trace| &**trace);
                let own: Vec<_> = traces.filter(|trace| trace.is_on(network, pattern)).collect();
                let destination = network.destination(pattern);
                writeln!(f, "<h4><b>{}</b> toward {}</h4>", Text(&network[route].name), Text(destination))?;
                charts::time_distance(f, network, pattern, &own, span)?;
            }
        }
        Ok(())
    }

    fn write_signals(&self, f: &mut fmt::Formatter) -> fmt::Result {
        writeln!(f, "<h3>Signal priority</h3>")?;
        let mut signals: Vec<_> = self.record.signals.iter().collect();
        signals.sort_by(|a, b| a.1.missed.rank(&b.1.missed));
        let rows = signals.into_iter().take(SIGNALS_LISTED).map(|(id, totals)| {
            let missed = totals.missed;
            let judged = totals.passed + missed.misses;
            let share = (judged > 0).then(|| f64::from(missed.misses) / f64::from(judged));
            [
                id.to_string(),
                judged.to_string(),
                missed.misses.to_string(),
                percent(share),
                duration(f64::from(missed.delay_secs)),
                whole(missed.rider_minutes.map(f64::from)),
            ]
        });
        let headings = ["Signal", ">Buses", ">Missed", ">Share missed", ">Buses' delay", ">Riders' minutes"];
        table(f, headings, rows, "No bus passed a priority signal.")?;
        self.write_long_dwells(f)
    }

    fn write_long_dwells(&self, f: &mut fmt::Formatter) -> fmt::Result {
        let network = &self.view.network;
        let places = long_dwells(&self.record.signals);
        if places.is_empty() {
            return Ok(());
        }
        writeln!(f, "<h4>Where a longer window or a shorter dwell would save most</h4>")?;
        let rows = places.into_iter().take(SIGNALS_LISTED).map(|(signal, stop, losses)| {
            [
                network.stop(stop).map_or(&**stop, |stop| network[stop].label()).to_owned(),
                signal.to_string(),
                losses.misses.to_string(),
                duration(losses.mean_extra_dwell_secs()),
                duration(network.signal(signal).map(|signal| network[signal].window_secs)),
                whole(losses.rider_minutes.map(f64::from)),
            ]
        });
        table(f, ["Stop", "Signal", ">Misses", ">Mean extra dwell", ">Window", ">Riders' minutes"], rows, "")
    }

    fn write_plans(&self, f: &mut fmt::Formatter, changes: &[&Change]) -> fmt::Result {
        writeln!(f, "<h3>Plans and changes</h3>")?;
        let rows = changes.iter().map(|change| {
            let claim = change.claim.as_ref();
            let reason =
                if change.by.reason.is_empty() { String::new() } else { format!(" ({})", change.by.reason) };
            [
                clock(change.time, self.zone()),
                change.version.to_string(),
                format!(
                    "{} by {}: {}{reason}",
                    capitalised(&change.action),
                    change.by.author,
                    change.summary
                ),
                claim.map_or(UNKNOWN.to_owned(), claimed_saving),
                claim.map_or(UNKNOWN.to_owned(), |claim| {
                    format!("{:.0} → {:.0} s", claim.wait_secs_in_force, claim.wait_secs)
                }),
                claim
                    .and_then(|claim| claim.measured)
                    .map_or(UNKNOWN.to_owned(), |each| format!("{:.0} s", each.wait_secs)),
            ]
        });
        let headings =
            ["Time", ">Plan", "Change", ">Riders' minutes saved an hour", ">Claimed wait", ">Measured wait"];
        table(f, headings, rows, "The plan was not changed.")
    }
}

fn operated(TripCount { due, seen }: TripCount) -> String {
    if due == 0 { UNKNOWN.to_owned() } else { format!("{seen} of {due}") }
}

fn claimed_saving(claim: &Claim) -> String {
    let (least, most) = claim.saved_range;
    format!("{} ({} to {})", whole(claim.saved_minutes), whole(least), whole(most))
}
