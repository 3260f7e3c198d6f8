//! The record of one link, which every route feeds, and which both costs and forecasts read.
//!
//! Costs need means, which rightly count a bus that lays over short of its last stop. A forecast must not expect the
//! same of the bus behind. So each traversal is split into a running time, which both use, and a halt, which only costs do.

use super::habits::Ratio;
use super::rolling::{Estimate, MEAN_WEIGHTS, Moment, PriorWeights, RECENT_HALF_LIFE_SECS, Rolling};
use crate::base::time::Time;

/// These give the next bus's time. Traffic is shared by the buses on a road, so the latest count for much.
pub(super) const RUNNING_WEIGHTS: PriorWeights = PriorWeights { timetable: 1.0, long_run: 2.5, usual: 1.5 };
const RUNNING_CAP_MARGIN_SECS: f64 = 120.0;

#[derive(Clone, Debug, Default, PartialEq)]
pub struct LinkRecord {
    /// Each sample is capped near what was expected.
    pub running: Rolling,
    /// The seconds that the cap has lately left out, over the traversals.
    pub halts: Ratio,
}

impl LinkRecord {
    pub fn add(&mut self, when: Moment, secs: f64, scheduled_secs: f64) {
        let expected_secs = self.running.expected_secs(when, 0.0, scheduled_secs, RUNNING_WEIGHTS);
        let trimmed_secs = self.running.trimmed_secs(secs);
        let running_secs = self.running.add_capped(when, secs, expected_secs, RUNNING_CAP_MARGIN_SECS);
        self.halts.add(when.time, RECENT_HALF_LIFE_SECS, (trimmed_secs - running_secs).max(0.0), 1.0);
    }

    /// The mean halt in a traversal.
    pub fn halt_secs(&self, now: Time) -> f64 {
        self.halts.faded(now, RECENT_HALF_LIFE_SECS).shrunk(0.0, MEAN_WEIGHTS.usual)
    }

    /// The mean has halts in it, and the spread does not.
    pub fn estimate(&self, now: Moment, ahead_secs: f64, scheduled_secs: f64) -> Estimate {
        let running = self.running.duration(now, ahead_secs, scheduled_secs);
        Estimate { mean_secs: running.mean_secs + self.halt_secs(now.time), ..running }
    }
}
