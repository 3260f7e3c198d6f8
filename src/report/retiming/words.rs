//! A retiming's verdict in sentences.

use std::collections::BTreeMap;
use std::fmt;

use crate::base::interval::Interval;
use crate::engine::estimate::measurement::DemandSource;
use crate::formats::words::{listed, whole};
use crate::retime::{DayFindings, DayTest, LeftAlone, Retiming, Verdict};

/// A summary displays as a few lines of plain text.
pub struct Summary<'a>(pub &'a Retiming<'a>);

impl fmt::Display for Summary<'_> {
    fn fmt(&self, f: &mut fmt::Formatter) -> fmt::Result {
        for day in &self.0.days {
            writeln!(f, "{}\n  {}\n  {}", title(day), verdict(day), demand(day))?;
        }
        writeln!(f, "{}", changed_trips(self.0))?;
        for (reason, trips) in left_alone(self.0) {
            writeln!(f, "  Left alone: {trips}, because {}.", reason.meaning())?;
        }
        Ok(())
    }
}

pub fn title(day: &DayFindings) -> String {
    let dates: Vec<_> = day.dates.iter().map(|date| date.strftime("%a %-d %b %Y").to_string()).collect();
    format!("Days like {}", listed(dates.iter().map(String::as_str)))
}

/// What the tests showed, and what follows.
pub fn verdict(day: &DayFindings) -> String {
    if day.tests.is_empty() {
        return "Too little was recorded to test a new timetable, so these trips keep their times."
            .to_owned();
    }
    let range = |figure: fn(&DayTest) -> f64| Interval::of(day.tests.iter().map(figure));
    let bus_minutes = range(|test| test.more_bus_minutes).mean;
    let saving = format!(
        "On days left out of the search, new times saved {}% of riders' time, or {} minutes of waiting a day, with {} {} bus minutes.",
        range(DayTest::saved_share).show(100.0, 1),
        range(|test| test.saved_minutes).show(1.0, 0),
        whole(bus_minutes.abs()),
        if bus_minutes < 0.0 { "fewer" } else { "more" },
    );
    let fit = range(DayTest::better_fit_secs).show(1.0, 0);
    match day.verdict {
        Verdict::Retimed => saving,
        Verdict::Refitted => format!(
            "{saving} That is no clear gain, so no departure from a timing point moves. Running times are new, since they fitted those days better by {fit} s."
        ),
        Verdict::Unchanged => format!("{saving} That is no clear gain, so these trips keep their times."),
    }
}

pub fn demand(day: &DayFindings) -> &'static str {
    match day.demand {
        DemandSource::Measured if day.has_taps => "Riders and their connections are measured from taps.",
        DemandSource::Measured => {
            "Riders are counted. Their connections are not measured, so the saving on those is a guess."
        }
        DemandSource::Assumed => {
            "Riders are assumed and not measured, so the saving is only as good as that guess."
        }
        DemandSource::Implied => {
            "Riders are implied by the timetable and not measured, so the saving is only as good as that guess."
        }
    }
}

pub fn changed_trips(retiming: &Retiming) -> String {
    let timetable = &retiming.timetable;
    format!("{} of the {} bus trips have new times.", timetable.changed.len(), timetable.network.trips.len())
}

/// How many trips are left alone for each reason.
pub fn left_alone(retiming: &Retiming) -> BTreeMap<LeftAlone, usize> {
    let mut counts = BTreeMap::new();
    for &reason in retiming.left_alone.values() {
        *counts.entry(reason).or_default() += 1;
    }
    counts
}
