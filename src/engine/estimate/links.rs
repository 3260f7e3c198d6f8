//! The time that the road takes. Each link has one record, which every route feeds, and both costs and forecasts read.

use super::rolling::{Estimate, Moment, PriorWeights, Rolling};
use super::{Estimates, ineligible_key, or_empty, signal_key};
use crate::engine::track::motion::skipped_stop_saving_secs;
use crate::network::{LinkIdx, MarkKind, Network, Pattern};

/// These give the next bus's time. Traffic is shared by the buses on a road, so the latest count for much.
pub(super) const RUNNING_WEIGHTS: PriorWeights = PriorWeights { timetable: 1.0, long_run: 2.5, usual: 1.5 };
const RUNNING_CAP_MARGIN_SECS: f64 = 120.0;

/// A drive is the time from leaving one call to reaching the next.
#[derive(Clone, Copy, Default)]
pub struct Drive {
    /// With the waits at signals where the bus is not due priority.
    pub running_secs: f64,
    /// The waits at the other signals.
    pub priority_delay_secs: f64,
}

pub(super) fn add_running_time(record: &mut Rolling, when: Moment, secs: f64, scheduled_secs: f64) {
    let expected_secs = record.expected_secs(when, 0.0, scheduled_secs, RUNNING_WEIGHTS);
    record.add_capped(when, secs, expected_secs, RUNNING_CAP_MARGIN_SECS);
}

impl Estimates {
    pub fn link(&self, network: &Network, link: LinkIdx, now: Moment, ahead_secs: f64) -> Estimate {
        or_empty(self.links.get(link.get())).duration(now, ahead_secs, network[link].scheduled_secs)
    }

    pub fn add_traversal(&mut self, network: &Network, link: LinkIdx, when: Moment, running_secs: f64) {
        let record = self.links.get_or_default(link.get());
        add_running_time(record, when, running_secs, network[link].scheduled_secs);
    }

    /// The drive that starts at `call`, which is not the last.
    ///
    /// Its links share `prior_secs` by their length. `estimate_secs` makes a time of a record and its prior.
    pub(super) fn drive(
        &self,
        network: &Network,
        pattern: &Pattern,
        call: usize,
        prior_secs: f64,
        estimate_secs: impl Fn(&Rolling, f64) -> f64,
    ) -> Drive {
        let prior_secs_per_m = prior_secs / (pattern.calls[call + 1].along_m - pattern.calls[call].along_m);
        let wait_secs = |key| estimate_secs(or_empty(self.signal_delays.get(&key)), 0.0);
        let mut running_secs = 0.0_f64;
        let mut priority_delay_secs = 0.0;
        for mark in pattern.marks_after(call) {
            if let Some(link) = mark.link {
                let saved_secs =
                    if mark.kind == MarkKind::Skipped { skipped_stop_saving_secs() } else { 0.0 };
                let link_prior_secs = prior_secs_per_m * network[link].length_m + saved_secs;
                running_secs +=
                    estimate_secs(or_empty(self.links.get(link.get())), link_prior_secs) - saved_secs;
            }
            if let MarkKind::Signal { signal, has_priority } = mark.kind {
                let signal = &network[signal];
                if signal.min_lateness_secs.is_some() {
                    running_secs += wait_secs(ineligible_key(pattern, signal));
                }
                if has_priority {
                    priority_delay_secs += wait_secs(signal_key(pattern, signal));
                } else {
                    running_secs += wait_secs(signal_key(pattern, signal));
                }
            }
        }
        Drive { running_secs: running_secs.max(0.0), priority_delay_secs }
    }
}
