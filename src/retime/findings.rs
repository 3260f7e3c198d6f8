//! What the study of one kind of day found, and the rule by which it changes the timetable.

use std::collections::BTreeMap;

use jiff::civil::Date;

use super::changers::Way;
use super::headways::HeadwayAdvice;
use super::tables::{BeforeAfter, ConnectionWaits, EndToEnd, RouteSaving};
use crate::base::interval::Interval;
use crate::engine::estimate::measurement::DemandSource;
use crate::engine::settings::Costs;

/// These are the findings for one kind of day. The tables are for the timetable that the verdict gives.
pub struct DayFindings {
    pub dates: Vec<Date>,
    pub demand: DemandSource,
    pub has_taps: bool,
    /// It is empty if there was no day to leave out.
    pub tests: Vec<DayTest>,
    pub verdict: Verdict,
    pub running_times: Vec<EndToEnd>,
    pub connections: BTreeMap<Way, ConnectionWaits>,
    pub routes: Vec<RouteSaving>,
    pub on_time_share: BeforeAfter,
    /// It is empty unless it was asked for, and demand was measured.
    pub headways: Vec<HeadwayAdvice>,
}

/// A test is one recorded day, under timetables that were made without it.
pub struct DayTest {
    pub date: Date,
    /// Riders' time under the present timetable, and what they are spared, in minutes of waiting.
    pub riders_minutes: f64,
    pub saved_minutes: f64,
    pub more_bus_minutes: f64,
    /// With the present running times, and with new ones but no departure moved.
    pub running_error_secs: BeforeAfter,
}

/// A verdict is how much of a new timetable the tests bear out.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Verdict {
    Retimed,
    /// Drivers leave every timing point as before, and only the times that riders are told to expect are new.
    Refitted,
    Unchanged,
}

impl Verdict {
    /// A gain counts once its range is clear of zero. Any more bus time is paid for out of it.
    pub(super) fn of(tests: &[DayTest], costs: &Costs) -> Self {
        let is_clear = |gain: &dyn Fn(&DayTest) -> f64| {
            let range = Interval::of(tests.iter().map(gain));
            range.margin.is_some_and(|margin| range.mean > margin)
        };
        let saving = |test: &DayTest| {
            costs.wait_value * test.saved_minutes - costs.vehicle_cost * test.more_bus_minutes.max(0.0)
        };
        if is_clear(&saving) {
            Self::Retimed
        } else if is_clear(&DayTest::better_fit_secs) {
            Self::Refitted
        } else {
            Self::Unchanged
        }
    }
}

impl DayTest {
    pub fn saved_share(&self) -> f64 {
        self.saved_minutes / self.riders_minutes.max(1.0)
    }

    pub fn better_fit_secs(&self) -> f64 {
        self.running_error_secs.before - self.running_error_secs.after
    }
}
