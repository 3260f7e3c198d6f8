//! The times that the next bus is likely to take on each link and at each stop.
//!
//! Costs need means, which rightly count a bus that lays over short of its last stop. A forecast must not expect the
//! same of the bus behind. So these records cap each sample near what was expected, and leave out waits for the
//! timetable, which depend on how early a bus is.

use super::rolling::{Moment, PriorWeights, Rolling, Sums};
use super::table::Table;
use super::{Estimates, ineligible_key, or_empty, signal_key};
use crate::base::ids::{Key, StopId};
use crate::engine::track::motion::skipped_stop_saving_secs;
use crate::network::{LinkIdx, MarkKind, Network, Pattern, StopIdx, Trip};

/// Traffic is shared by the buses on a road, so the latest count for much. Dwells are mostly chance.
const RUNNING_WEIGHTS: PriorWeights = PriorWeights { timetable: 1.0, long_run: 2.5, usual: 1.5 };
const DWELL_WEIGHTS: PriorWeights = PriorWeights { timetable: 2.0, long_run: 2.5, usual: 6.0 };

/// A sample is capped at this multiple of what was expected, plus a margin.
const CAP_FACTOR: f64 = 1.5;
const RUNNING_CAP_MARGIN_SECS: f64 = 120.0;
const DWELL_CAP_MARGIN_SECS: f64 = 60.0;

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

/// These are the capped running times and dwells of every route that uses a link or a stop.
#[derive(Clone, Debug, Default, PartialEq)]
pub struct TypicalTimes {
    pub links: Table<Key, Rolling>,
    pub dwells: Table<StopId, Rolling>,
}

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

impl TypicalTimes {
    pub fn add_traversal(&mut self, network: &Network, link: LinkIdx, when: Moment, secs: f64) {
        let record = self.links.get_or_default(link.get());
        let expected_secs = record.expected_secs(when, 0.0, network[link].scheduled_secs, RUNNING_WEIGHTS);
        record.add(when, Sums::sample(secs.min(CAP_FACTOR * expected_secs + RUNNING_CAP_MARGIN_SECS)));
    }

    pub fn add_dwell(&mut self, stop: StopIdx, when: Moment, secs: f64, expected_secs: f64) {
        let capped_secs = secs.min(CAP_FACTOR * expected_secs + DWELL_CAP_MARGIN_SECS);
        self.dwells.get_or_default(stop.get()).add(when, Sums::sample(capped_secs));
    }
}

/// A segment reader gives the segments of one pattern, as of one moment.
pub struct SegmentReader<'a> {
    pub network: &'a Network,
    pub estimates: &'a Estimates,
    pub typical: &'a TypicalTimes,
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
        let dwell_secs = match self.typical.dwells.get(stop.get()) {
            _ if call + 1 == self.pattern.last_call() => 0.0,
            Some(dwells) => dwells.expected_secs(self.now, ahead_secs, prior.dwell_secs, DWELL_WEIGHTS),
            None => prior.dwell_secs,
        };
        Segment { running_secs: self.running_secs(call, ahead_secs, prior.running_secs), dwell_secs }
    }

    fn running_secs(&self, call: usize, ahead_secs: f64, prior_secs: f64) -> f64 {
        let calls = &self.pattern.calls;
        let prior_secs_per_m = prior_secs / (calls[call + 1].along_m - calls[call].along_m);
        let expected_secs = |record: &Rolling, prior_secs: f64| {
            record.expected_secs(self.now, ahead_secs, prior_secs, RUNNING_WEIGHTS)
        };
        let mut secs = 0.0_f64;
        for mark in self.pattern.marks_after(call) {
            if let Some(link) = mark.link {
                let saved_secs =
                    if mark.kind == MarkKind::Skipped { skipped_stop_saving_secs() } else { 0.0 };
                let record = or_empty(self.typical.links.get(link.get()));
                secs += expected_secs(record, prior_secs_per_m * self.network[link].length_m + saved_secs)
                    - saved_secs;
            }
            if let MarkKind::Signal { signal, .. } = mark.kind {
                let signal = &self.network[signal];
                let wait_secs = |key| expected_secs(self.estimates.signal_delay(key), 0.0);
                secs += wait_secs(signal_key(self.pattern, signal));
                if signal.min_lateness_secs.is_some() {
                    secs += wait_secs(ineligible_key(self.pattern, signal));
                }
            }
        }
        secs.max(0.0)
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
        f64::from(trip.times[to].0 - trip.times[from].1) * size_m(call, call + 1) / size_m(from, to)
    };
    let last = pattern.last_call();
    let near_secs = share_of(call.saturating_sub(SMOOTHED_SEGMENTS), last.min(call + 1 + SMOOTHED_SEGMENTS));
    near_secs + WHOLE_TRIP_SHARE * (share_of(0, last) - near_secs)
}
