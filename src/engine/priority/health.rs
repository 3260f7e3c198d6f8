//! Whether a signal has stopped granting priority, and the totals of its passages.

use std::collections::BTreeMap;

use super::verdict::{Cause, Verdict};
use crate::base::ids::RouteId;
use crate::base::time::{HOUR_SECS, Time};

/// Log odds that a signal is failing, from buses that were in time for their window. A working signal stops about
/// 3% of them, and a dead one about 60%.
const MISS_EVIDENCE: f64 = 3.0;
const PASS_EVIDENCE: f64 = -0.9;
/// A signal is failing from the first of these log odds until they fall to the second. The cap keeps recovery quick.
const FAILING_FROM: f64 = 7.0;
const RECOVERED_AT: f64 = 2.0;
const MAX_EVIDENCE: f64 = 9.0;
/// Evidence older than this says nothing of the signal now.
const EVIDENCE_LIFE_SECS: f64 = 3.0 * HOUR_SECS;
/// The recent share of misses is an average over about this many passages.
const MISS_MEMORY_PASSAGES: f64 = 20.0;
/// A signal serves buses if it has had this many, and lately stopped less than this share of them.
const MIN_PASSES: u64 = 5;
const MAX_SERVING_MISS_SHARE: f64 = 0.2;

/// A signal's health is the evidence that it has stopped granting priority, with its totals.
#[derive(Clone, Debug, Default, PartialEq)]
pub struct Health {
    pub evidence: f64,
    pub evidence_time: Time,
    /// The miss from which the evidence has been building up.
    pub first_miss: Option<Time>,
    pub is_failing: bool,
    pub recent_miss_share: f64,
    pub by_route: BTreeMap<RouteId, Counts>,
}

/// These are the totals of one route's passages at one signal.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, serde::Serialize)]
pub struct Counts {
    pub passed: u64,
    pub unknown: u64,
    pub not_eligible: u64,
    pub dwell_overrun: u64,
    pub other: u64,
    pub no_request: u64,
    pub not_served: u64,
    pub at_risk: u64,
}

impl Counts {
    pub(super) fn count(&mut self, verdict: Verdict) {
        match verdict {
            Verdict::Passed => self.passed += 1,
            Verdict::Unknown => self.unknown += 1,
            Verdict::NotEligible => self.not_eligible += 1,
            Verdict::Missed(Cause::DwellOverrun) => self.dwell_overrun += 1,
            Verdict::Missed(Cause::Other) => self.other += 1,
            Verdict::Missed(Cause::NoRequest) => self.no_request += 1,
            Verdict::Missed(Cause::NotServed) => self.not_served += 1,
        }
    }

    pub fn misses(&self, cause: Cause) -> u64 {
        match cause {
            Cause::DwellOverrun => self.dwell_overrun,
            Cause::Other => self.other,
            Cause::NoRequest => self.no_request,
            Cause::NotServed => self.not_served,
        }
    }

    pub fn missed(&self) -> u64 {
        Cause::ALL.into_iter().map(|cause| self.misses(cause)).sum()
    }
}

impl Health {
    pub fn is_failing(&self, now: Time) -> bool {
        self.is_failing && now.secs_since(self.evidence_time) <= EVIDENCE_LIFE_SECS
    }

    /// Whether a miss here is more likely the bus's fault than the signal's.
    pub(super) fn serves_buses(&self) -> bool {
        let passed: u64 = self.by_route.values().map(|counts| counts.passed).sum();
        passed >= MIN_PASSES && !self.is_failing && self.recent_miss_share < MAX_SERVING_MISS_SHARE
    }

    /// Takes a bus that was owed priority.
    pub(super) fn weigh(&mut self, time: Time, has_missed: bool) {
        if time.secs_since(self.evidence_time) > EVIDENCE_LIFE_SECS {
            self.evidence = 0.0;
            self.is_failing = false;
        }
        if self.evidence == 0.0 {
            self.first_miss = has_missed.then_some(time);
        }
        let evidence = if has_missed { MISS_EVIDENCE } else { PASS_EVIDENCE };
        self.evidence = (self.evidence + evidence).clamp(0.0, MAX_EVIDENCE);
        self.evidence_time = self.evidence_time.max(time);
        self.is_failing = self.evidence >= FAILING_FROM || (self.is_failing && self.evidence > RECOVERED_AT);

        let judged: u64 = self.by_route.values().map(|counts| counts.passed + counts.missed()).sum();
        let memory = (judged as f64).clamp(1.0, MISS_MEMORY_PASSAGES);
        self.recent_miss_share += (f64::from(has_missed) - self.recent_miss_share) / memory;
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::testkit::at;

    #[test]
    fn a_failure_dates_from_the_first_miss_that_was_not_made_up_for() {
        let mut health = Health::default();
        for (minute, outcome) in "x....x.xxx".chars().enumerate() {
            health.weigh(at(60.0 * minute as f64), outcome == 'x');
        }
        assert!(health.is_failing);
        assert_eq!(health.first_miss, Some(at(300.0)));
    }
}
