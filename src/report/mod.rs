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
        Ok(())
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
