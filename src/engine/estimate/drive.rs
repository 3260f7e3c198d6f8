//! Adds up the links and signals between one call and the next.

use super::rolling::{Moment, Rolling};
use super::{Estimates, ineligible_key, or_empty, signal_key};
use crate::engine::track::motion::skipped_stop_saving_secs;
use crate::network::{MarkKind, Network, Pattern};

/// A drive is the time from leaving one call to reaching the next.
#[derive(Clone, Copy, Default)]
pub struct Drive {
    /// With the waits at signals where the bus is not due priority.
    pub running_secs: f64,
    /// The waits at the other signals.
    pub priority_delay_secs: f64,
}

impl Estimates {
    /// The drive that starts at `call`, which is not the last. It leaves out halts.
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
                running_secs += estimate_secs(&self.link_record(link).running, link_prior_secs) - saved_secs;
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

    /// The mean time that buses halt on that drive.
    pub(super) fn halt_secs(&self, pattern: &Pattern, call: usize, now: Moment) -> f64 {
        let links = pattern.marks_after(call).iter().filter_map(|mark| mark.link);
        links.map(|link| self.link_record(link).halt_secs(now.time)).sum()
    }
}
