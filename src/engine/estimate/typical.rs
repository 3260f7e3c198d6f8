//! The times that the next bus is likely to take from one stop to the next, and at each stop.

use super::Estimates;
use super::link::RUNNING_WEIGHTS;
use super::rolling::{Moment, PriorWeights, Rolling};
use super::table::Table;
use crate::base::ids::StopId;
use crate::network::{Network, Pattern, Trip, long_wait_secs};

/// Dwells are mostly chance, so the latest count for little.
const DWELL_WEIGHTS: PriorWeights = PriorWeights { timetable: 2.0, long_run: 2.5, usual: 6.0 };

/// Until a stop has been seen, its dwell is this share of the timetable's time from the stop before, up to a limit.
const DWELL_SHARE: f64 = 0.2;
const MAX_PRIOR_DWELL_SECS: f64 = 20.0;
/// Timepoints are busy stops, and the timetable hides their dwell in the running times around them.
const TIMEPOINT_DWELL_SECS: f64 = 35.0;
/// Pulling out of a terminal takes this many times as long as the timetable allows.
const PULL_OUT_FACTOR: f64 = 1.25;

/// Printed times are often rounded to the minute, so they are spread over this many segments on either side.
const SMOOTHED_SEGMENTS: usize = 2;
/// They are also drawn this far toward the whole trip's speed.
const WHOLE_TRIP_SHARE: f64 = 0.3;
/// In sharing time among segments, a stop counts as this much road.
const STOP_LENGTH_M: f64 = 100.0;

/// A segment is the drive from one call to the next, and the dwell there.
#[derive(Clone, Copy, Debug, Default, PartialEq)]
pub struct Segment {
    /// It includes waits at signals.
    pub running_secs: f64,
    pub dwell_secs: f64,
}

impl Segment {
    pub fn secs(self) -> f64 {
        self.running_secs + self.dwell_secs
    }
}

/// A segment reader gives the segments of one pattern, as of one moment.
pub struct SegmentReader<'a> {
    pub network: &'a Network,
    pub estimates: &'a Estimates,
    pub dwells: &'a Table<StopId, Rolling>,
    pub pattern: &'a Pattern,
    /// Its times, multiplied by `timetable_ratio`, stand in for what has not been seen.
    pub trip: &'a Trip,
    pub timetable_ratio: f64,
    pub now: Moment,
}

impl SegmentReader<'_> {
    /// The segment that starts at `call`, for a bus that comes `ahead_secs` from now.
    pub fn segment(&self, call: usize, ahead_secs: f64) -> Segment {
        let prior = self.prior(call);
        let stop = self.pattern.calls[call + 1].stop;
        let dwell_secs = match self.dwells.get(stop.get()) {
            _ if call + 1 == self.pattern.last_call() => 0.0,
            Some(dwells) => dwells.expected_secs(self.now, ahead_secs, prior.dwell_secs, DWELL_WEIGHTS),
            None => prior.dwell_secs,
        };
        let expected_secs = |record: &Rolling, prior_secs| {
            record.expected_secs(self.now, ahead_secs, prior_secs, RUNNING_WEIGHTS)
        };
        let drive = self.estimates.drive(self.network, self.pattern, call, prior.running_secs, expected_secs);
        Segment { running_secs: drive.running_secs + drive.priority_delay_secs, dwell_secs }
    }

    /// The segment by the timetable alone.
    fn prior(&self, call: usize) -> Segment {
        let secs = self.timetable_ratio * timetabled_secs(self.pattern, self.trip, call);
        if call + 1 == self.pattern.last_call() {
            return Segment { running_secs: secs, dwell_secs: 0.0 };
        }
        let dwell_secs = (DWELL_SHARE * secs).min(MAX_PRIOR_DWELL_SECS);
        let factor = if call == 0 { PULL_OUT_FACTOR } else { 1.0 };
        let extra_secs = if self.pattern.calls[call + 1].is_timepoint { TIMEPOINT_DWELL_SECS } else { 0.0 };
        Segment { running_secs: factor * (secs - dwell_secs), dwell_secs: dwell_secs + extra_secs }
    }
}

/// The timetable's time for the segment that starts at `call`, with its rounding smoothed out.
pub fn timetabled_secs(pattern: &Pattern, trip: &Trip, call: usize) -> f64 {
    let size_m = |from: usize, to: usize| {
        pattern.calls[to].along_m - pattern.calls[from].along_m + STOP_LENGTH_M * (to - from) as f64
    };
    let share_of = |from: usize, to: usize| {
        let waits_secs: f64 = (from + 1..to).filter_map(|call| long_wait_secs(trip.times[call])).sum();
        (f64::from(trip.times[to].0 - trip.times[from].1) - waits_secs) * size_m(call, call + 1)
            / size_m(from, to)
    };
    let last = pattern.last_call();
    let near_secs = share_of(call.saturating_sub(SMOOTHED_SEGMENTS), last.min(call + 1 + SMOOTHED_SEGMENTS));
    near_secs + WHOLE_TRIP_SHARE * (share_of(0, last) - near_secs)
}
