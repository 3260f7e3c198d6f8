//! A retiming as one HTML document.

use std::collections::BTreeMap;
use std::fmt;

use super::words;
use crate::base::time::MINUTE_SECS;
use crate::formats::words::{capitalised, percent, whole};
use crate::network::Network;
use crate::report::html::{Text, head, table};
use crate::retime::{
    ConnectionWaits, DayFindings, DayTest, EndToEnd, HeadwayAdvice, LONG_WAIT_SECS, Options, Retiming,
    RouteSaving, Verdict, Way,
};

/// A way of changing with fewer riders a day than this is counted in its hub's total, and has no row.
const MIN_RIDERS: f64 = 1.0;

/// A retiming report displays as a whole HTML document.
pub struct RetimingReport<'a> {
    pub retiming: &'a Retiming<'a>,
    pub options: &'a Options,
}

/// A section is the part about one kind of day.
struct Section<'a> {
    network: &'a Network,
    day: &'a DayFindings,
}

impl fmt::Display for RetimingReport<'_> {
    fn fmt(&self, f: &mut fmt::Formatter) -> fmt::Result {
        let network = self.retiming.timetable.network;
        head(f, &format!("A new timetable: {}", network.agencies[0].name))?;
        writeln!(
            f,
            "<p>{} No time moves by over {} minutes, and every trip keeps its stops and its block. changes.csv lists the new times.</p>",
            words::changed_trips(self.retiming),
            self.options.max_move_minutes
        )?;
        writeln!(
            f,
            "<p class=quiet>Made by headwayd. Savings come from a model that drives the timetable through recorded running \
             times, with no holds. A figure after ± is half of a 95% range over the recorded days.</p>"
        )?;
        for day in &self.retiming.days {
            let section = Section { network, day };
            section.write_verdict(f)?;
            if day.verdict == Verdict::Retimed {
                section.write_routes(f)?;
            }
            section.write_connections(f)?;
            section.write_running_times(f)?;
            if self.options.advises_headways {
                section.write_headways(f)?;
            }
        }
        writeln!(f, "<h2>Trips that are left alone</h2>")?;
        let counts = words::left_alone(self.retiming);
        let rows = counts.iter().map(|(reason, trips)| {
            [capitalised(reason.meaning()), reason.name().to_owned(), trips.to_string()]
        });
        table(f, ["Why", "In left_alone.csv", ">Trips"], rows, "Every trip was weighed.")
    }
}

fn minutes(secs: f64) -> String {
    format!("{:.1}", secs / MINUTE_SECS)
}

fn signed(figure: f64) -> String {
    format!("{:+}", figure.round() as i64)
}

impl Section<'_> {
    fn write_verdict(&self, f: &mut fmt::Formatter) -> fmt::Result {
        writeln!(f, "<h2>{}</h2>", words::title(self.day))?;
        writeln!(
            f,
            "<p><strong>{}</strong> {}</p>",
            Text(words::verdict(self.day)),
            words::demand(self.day)
        )?;
        let row = |test: &DayTest| {
            [
                test.date.to_string(),
                whole(test.riders_minutes),
                signed(test.saved_minutes),
                percent(test.saved_share()),
                signed(test.more_bus_minutes),
                whole(test.running_error_secs.before),
                whole(test.running_error_secs.after),
            ]
        };
        let headings = [
            "Day left out",
            ">Riders' minutes",
            ">Saved",
            ">Share saved",
            ">Change in bus minutes",
            ">Error of running times, s",
            ">With new ones",
        ];
        table(f, headings, self.day.tests.iter().map(row), "No day could be left out.")
    }

    fn write_routes(&self, f: &mut fmt::Formatter) -> fmt::Result {
        writeln!(f, "<h3>Who gains and who loses</h3>")?;
        writeln!(
            f,
            "<p class=quiet>These are the minutes a day that each route's riders save, so a minus is a loss. This table and \
             the next are for the days that the search saw, and so flatter it a little.</p>"
        )?;
        let total = |saving: &RouteSaving| saving.on_route_minutes + saving.changing_minutes;
        let mut routes: Vec<_> = self.day.routes.iter().collect();
        routes.sort_by(|a, b| total(b).total_cmp(&total(a)));
        let row = |saving: &RouteSaving| {
            let name = self.network[saving.route].name.clone();
            [name, signed(saving.on_route_minutes), signed(saving.changing_minutes), signed(total(saving))]
        };
        let headings = ["Route", ">Waiting for it and aboard", ">Changing from it", ">In all"];
        table(f, headings, routes.into_iter().map(row), "No route was timed.")?;
        writeln!(
            f,
            "<p>Of departures from terminals and timing points, {} are on time now, and {} would be.</p>",
            percent(self.day.on_time_share.before),
            percent(self.day.on_time_share.after)
        )
    }

    fn write_connections(&self, f: &mut fmt::Formatter) -> fmt::Result {
        writeln!(f, "<h3>Connections</h3>")?;
        writeln!(
            f,
            "<p class=quiet>A wait is in minutes, from getting off until the next bus leaves. One of over {} is long.</p>",
            whole(LONG_WAIT_SECS / MINUTE_SECS)
        )?;
        let mut hubs = BTreeMap::<_, Vec<_>>::new();
        for (way, waits) in &self.day.connections {
            hubs.entry(way.hub).or_default().push((way, waits));
        }
        let mut hubs: Vec<_> = hubs.into_iter().map(|(hub, ways)| (hub, total_waits(&ways), ways)).collect();
        hubs.retain(|(_, total, _)| total.riders >= MIN_RIDERS);
        hubs.sort_by(|a, b| b.1.riders.total_cmp(&a.1.riders));
        if hubs.is_empty() {
            return writeln!(f, "<p class=quiet>No rider is known to change buses.</p>");
        }
        for (hub, total, mut ways) in hubs {
            writeln!(
                f,
                "<details><summary>{}: {} riders a day wait {} minutes before, and {} after</summary>",
                Text(self.network[hub].label()),
                whole(total.riders),
                minutes(total.wait_secs.before),
                minutes(total.wait_secs.after)
            )?;
            ways.retain(|(_, waits)| waits.riders >= MIN_RIDERS);
            ways.sort_by(|a, b| b.1.riders.total_cmp(&a.1.riders));
            let headings =
                ["From", "To", ">Riders a day", ">Wait before", ">After", ">Long waits before", ">After"];
            let rows = ways.into_iter().map(|(way, waits)| self.connection_row(way, waits));
            table(f, headings, rows, "No two routes have a rider a day between them.")?;
            writeln!(f, "</details>")?;
        }
        Ok(())
    }

    fn connection_row(&self, way: &Way, waits: &ConnectionWaits) -> [String; 7] {
        [
            self.network[way.from].name.clone(),
            self.network[way.to].name.clone(),
            whole(waits.riders),
            minutes(waits.wait_secs.before),
            minutes(waits.wait_secs.after),
            percent(waits.long_share.before),
            percent(waits.long_share.after),
        ]
    }

    fn write_running_times(&self, f: &mut fmt::Formatter) -> fmt::Result {
        writeln!(f, "<h3>Running times</h3>")?;
        writeln!(
            f,
            "<p class=quiet>These are minutes from end to end. The percentiles are of the recorded trips, with any waits \
             for the present timetable.</p>"
        )?;
        let route = |times: &EndToEnd| self.network[times.pattern].route;
        for rows in self.day.running_times.chunk_by(|a, b| route(a) == route(b)) {
            writeln!(f, "<details><summary>Route {}</summary>", Text(&self.network[route(&rows[0])].name))?;
            let headings =
                ["Trips", "Starting", ">Recorded", ">10th", ">50th", ">90th", ">Printed before", ">After"];
            table(f, headings, rows.iter().map(|times| self.running_row(times)), "")?;
            writeln!(f, "</details>")?;
        }
        Ok(())
    }

    fn running_row(&self, times: &EndToEnd) -> [String; 8] {
        let pattern = &self.network[times.pattern];
        let [fast, usual, slow] = times.recorded_secs.map(minutes);
        [
            format!(
                "{} to {}",
                self.network[pattern.calls[0].stop].label(),
                self.network.destination(pattern)
            ),
            times.period.to_string(),
            times.recorded_trips.to_string(),
            fast,
            usual,
            slow,
            minutes(times.printed_secs.before),
            minutes(times.printed_secs.after),
        ]
    }

    fn write_headways(&self, f: &mut fmt::Formatter) -> fmt::Result {
        writeln!(f, "<h3>Headways</h3>")?;
        writeln!(
            f,
            "<p class=quiet>The best headway is the cost model's for a route alone, whose riders come at random. It is advice, \
             and is not in the new timetable. Buses are counted as if no two routes shared one.</p>"
        )?;
        let row = |advice: &HeadwayAdvice| {
            [
                self.network[advice.route].name.clone(),
                advice.period.to_string(),
                whole(advice.riders_per_hour),
                whole(advice.present_minutes),
                advice.buses_at(advice.present_minutes).to_string(),
                whole(advice.best_minutes),
                advice.buses_at(advice.best_minutes).to_string(),
            ]
        };
        let headings =
            ["Route", "Starting", ">Riders an hour", ">Headway now", ">Buses", ">Best headway", ">Buses"];
        table(f, headings, self.day.headways.iter().map(row), "Demand was not measured on every route.")
    }
}

fn total_waits(ways: &[(&Way, &ConnectionWaits)]) -> ConnectionWaits {
    let mut total = ConnectionWaits::default();
    for (_, waits) in ways {
        total.add(waits);
    }
    total
}
