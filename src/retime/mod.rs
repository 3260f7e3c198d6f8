//! Makes a new timetable from recorded days.
//!
//! Each kind of day becomes a [`sheet`] of stages between timing points. [`traffic`] invents days by drawing on the recorded
//! ones, and a [`trial`] drives buses through them block by block, pricing [`riders`] and [`changers`]. The [`search`] moves
//! [`groups`] of departures, and [`printing`] fills in the other times, with [`arrivals`] that riders can plan by. A [`study`] tests all that on days that it left out.

mod arrivals;
mod breaks;
mod changers;
mod demand;
mod findings;
mod groups;
mod headways;
mod kinds;
mod options;
mod period;
mod printing;
mod recording;
mod riders;
mod running_times;
mod search;
mod series;
mod sheet;
mod study;
mod tables;
mod timetable;
mod traffic;
mod trial;

use std::collections::{BTreeMap, BTreeSet};
use std::ops::ControlFlow;

use jiff::civil::Date;

use self::breaks::Pause;
pub use self::changers::Way;
pub use self::findings::{DayFindings, DayTest, Verdict};
pub use self::headways::HeadwayAdvice;
pub use self::options::{DEFAULT_MOVE_MINUTES, MOVE_MINUTES, Options, Progress};
pub use self::period::Periods;
pub use self::recording::{Recorder, Recording};
use self::sheet::Sheet;
use self::study::Study;
pub use self::tables::{ConnectionWaits, EndToEnd, LONG_WAIT_SECS, RouteSaving};
pub use self::timetable::{CallTimes, Timetable, timing_calls};
use self::traffic::{Evidence, MIN_DRIVES};
use crate::base::time::{HOUR_SECS, Time};
use crate::engine::settings::Settings;
use crate::network::schedule::Schedule;
use crate::network::{Network, TripIdx};

named_enum! {
    /// Why some trips keep their times.
    pub enum LeftAlone {
        NotRecorded "not_recorded" "their kind of day was not recorded",
        Frequency "frequency" "they repeat at a frequency",
        OtherRoute "other_route" "their routes are in no corridor that was retimed",
        TooFewRuns "too_few_runs" "some part of each was timed fewer than three times, within two hours of its own time",
        OneDay "one_day" "only one day of their kind was recorded, so no gain could be tested",
        NoClearGain "no_clear_gain" "the gain on their kind of day was not clear of zero",
    }
}

/// A retiming is a new timetable, with the evidence for it.
pub struct Retiming<'a> {
    pub timetable: Timetable<'a>,
    /// For each kind of day that was recorded.
    pub days: Vec<DayFindings>,
    /// The trips that were not weighed, or whose new times were not shown to help.
    pub left_alone: BTreeMap<TripIdx, LeftAlone>,
}

/// It breaks off if `progress` says to.
pub fn retime<'a>(
    network: &'a Network,
    settings: &Settings,
    recording: &Recording,
    options: &Options,
    progress: Progress,
) -> ControlFlow<(), Retiming<'a>> {
    let mut left_alone = BTreeMap::new();
    for (index, trip) in network.trips.iter().enumerate() {
        let reason = if trip.frequencies.is_empty() { LeftAlone::NotRecorded } else { LeftAlone::Frequency };
        left_alone.insert(TripIdx::new(index), reason);
    }
    let mut retiming = Retiming { timetable: Timetable::unchanged(network), days: Vec::new(), left_alone };
    let kinds = kinds::kinds_of_day(network, recording);
    for dates in &kinds {
        retiming
            .add_kind(settings, recording, dates, options, &|share| progress(share / kinds.len() as f64))?;
    }
    ControlFlow::Continue(retiming)
}

impl Retiming<'_> {
    /// A trip that also runs on an earlier kind of day keeps the times that it got there.
    fn add_kind(
        &mut self,
        settings: &Settings,
        recording: &Recording,
        dates: &[Date],
        options: &Options,
        progress: Progress,
    ) -> ControlFlow<()> {
        let network = self.timetable.network;
        let origin = Time::service_origin(dates[0], &network.zone);
        let schedule =
            Schedule::at(network, origin.plus_secs(12.0 * HOUR_SECS), settings.planning.day_starts());
        let sheet = Sheet::new(&self.timetable, &schedule, dates[0], &options.periods);
        let mut days: Vec<_> = dates.iter().map(|date| (*date, &recording[date])).collect();
        days.sort_by_key(|&(date, _)| date);

        let evidence = Evidence::of(&self.timetable, &days.iter().map(|&(_, day)| day).collect::<Vec<_>>());
        let mut movable = BTreeSet::new();
        for &trip in sheet.trips.keys() {
            let Some(reason @ LeftAlone::NotRecorded) = self.left_alone.get_mut(&trip) else { continue };
            if !options.includes(settings, self.timetable.pattern(trip).route) {
                *reason = LeftAlone::OtherRoute;
            } else if !evidence.covers(&sheet, trip, MIN_DRIVES) {
                *reason = LeftAlone::TooFewRuns;
            } else {
                *reason = if days.len() == 1 { LeftAlone::OneDay } else { LeftAlone::NoClearGain };
                movable.insert(trip);
            }
        }
        let pauses = Pause::all(&sheet, settings.turnaround_secs());
        let study =
            Study { sheet: &sheet, schedule: &schedule, settings, options, origin, days, movable, pauses };
        let (Timetable { changed, .. }, findings) = study.run(progress)?;
        if findings.verdict != Verdict::Unchanged {
            self.left_alone.retain(|trip, _| !study.movable.contains(trip));
        }
        self.timetable.changed = changed;
        self.days.push(findings);
        ControlFlow::Continue(())
    }
}

#[cfg(test)]
mod tests;
