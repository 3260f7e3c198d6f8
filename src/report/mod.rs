//! The reports of recorded days and of a new timetable. Each is a single HTML file with no script, which loads nothing.

mod charts;
mod day;
mod html;
pub mod retiming;

use std::fmt;

pub use self::day::ReportedDay;
use self::html::{Text, head, table};
use crate::base::time::MINUTE_SECS;
use crate::formats::words::{UNKNOWN, capitalised, duration, percent};
use crate::network::Network;

const TERMS: [[&str; 2]; 10] = [
    [
        "Excess wait",
        "On a frequent route, how much longer riders waited than they would for evenly spaced buses.",
    ],
    ["On time", "On the other routes, the share of departures from a minute early to five minutes late."],
    ["Trips operated", "Those seen to run, of those that were due out while positions were arriving."],
    ["Cost", "Riders' time and the buses' hours, in money."],
    [
        "Efficiency",
        "The lowest cost at which the timetable's buses could have served a minute's riders, over that minute's cost.",
    ],
    ["Level A", "An efficiency of 95% or more. Each five points lower is a level, down to E."],
    [
        "Shortfall",
        "The share of the day's cost that was above the lowest. Busy minutes count for more in it than in the mean efficiency. Its causes add up to it, and so do its routes; one below zero gave something back.",
    ],
    ["Variation", "The standard deviation of the headways, over their mean."],
    [
        "Bunched, and gaps",
        "The shares of headways under a quarter of the timetable's, and over one and a half times it.",
    ],
    ["Riders' minutes", "The time that riders are estimated to have lost, all added up."],
];

/// A report displays as a whole HTML document.
pub struct Report<'a> {
    pub network: &'a Network,
    pub days: Vec<ReportedDay<'a>>,
    pub is_simulated: bool,
}

impl fmt::Display for Report<'_> {
    fn fmt(&self, f: &mut fmt::Formatter) -> fmt::Result {
        head(f, &format!("Service report: {}", self.network.agencies[0].name))?;
        if self.is_simulated {
            writeln!(f, "<p><span class=flag>SIMULATED</span></p>")?;
        }
        let zone = Text(self.network.zone.iana_name().unwrap_or("UTC"));
        writeln!(
            f,
            "<p class=quiet>Made by headwayd. Times are in {zone}. Riders' minutes are estimates.</p>"
        )?;
        if self.days.len() != 1 {
            let headings = [
                "Day",
                "Corridor",
                ">Mean efficiency",
                ">Lowest",
                ">Below level A",
                ">Incidents",
                "Main loss",
            ];
            table(f, headings, self.days.iter().map(overview), "No bus was tracked.")?;
        }
        for day in &self.days {
            write!(f, "{day}")?;
        }
        writeln!(f, "<h2>Terms</h2>")?;
        table(f, ["Term", "Meaning"], TERMS.map(|term| term.map(str::to_owned)), "")
    }
}

fn overview(day: &ReportedDay) -> [String; 7] {
    let summary = day.record.summary();
    [
        day.date(),
        day.view.corridor().name.to_string(),
        percent(summary.map(|summary| summary.resilience)),
        percent(summary.map(|summary| summary.lowest_rate)),
        duration(summary.map(|summary| MINUTE_SECS * summary.recovery_minutes)),
        day.view.logbook.incident_count(day.record).to_string(),
        day.record.losses().first().map_or(UNKNOWN.to_owned(), |(cause, _)| capitalised(cause.meaning())),
    ]
}
