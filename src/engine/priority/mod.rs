//! Verdicts on signal passages, and whether a signal has stopped granting priority.

use std::collections::{BTreeMap, VecDeque};

use super::track::observation::Passage;
use crate::base::ids::{RouteId, SignalId, VehicleId};
use crate::base::time::{HOUR_SECS, Time};
use crate::network::{Network, SignalIdx};

/// A shorter halt is a queue moving off, not a red light.
const MISS_STANDING_SECS: f64 = 7.0;
/// Dwell is measured to a few seconds, and a bus that needed all of the window has overrun it.
const DWELL_TOLERANCE_SECS: f64 = 3.0;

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
const MISSES_KEPT: usize = 1_000;

/// A cause is why a bus missed its priority.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub enum Cause {
    /// T_b ≥ T_G at the stop before.
    DwellOverrun,
    Other,
}

impl Cause {
    pub const ALL: [Self; 2] = [Self::DwellOverrun, Self::Other];

    pub fn name(self) -> &'static str {
        match self {
            Self::DwellOverrun => "dwell_overrun",
            Self::Other => "other",
        }
    }
}

/// A verdict is whether a bus got through a signal without stopping.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub enum Verdict {
    Passed,
    Missed(Cause),
    /// Pings were too sparse to tell.
    Unknown,
}

impl Verdict {
    pub fn name(self) -> &'static str {
        match self {
            Self::Passed => "passed",
            Self::Missed(_) => "missed",
            Self::Unknown => "unknown",
        }
    }

    pub fn cause(self) -> Option<Cause> {
        if let Self::Missed(cause) = self { Some(cause) } else { None }
    }
}

/// This is the verdict on one passage by a bus that has priority.
#[derive(Clone, Debug, PartialEq)]
pub struct PassageVerdict {
    pub signal: SignalId,
    pub route: RouteId,
    pub vehicle: VehicleId,
    pub time: Time,
    pub verdict: Verdict,
    pub delay_secs: Option<f64>,
    /// Whether the signal counts as failing after this passage.
    pub is_signal_failing: bool,
}

/// This is the record of every signal.
#[derive(Clone, Debug, Default, PartialEq)]
pub struct Signals {
    pub health: BTreeMap<SignalId, Health>,
    /// The latest misses, oldest first, each with its number among all misses.
    pub misses: VecDeque<(u64, PassageVerdict)>,
}

/// A signal's health is the evidence that it has stopped granting priority, with its totals.
#[derive(Clone, Debug, Default, PartialEq)]
pub struct Health {
    pub evidence: f64,
    pub evidence_time: Time,
    pub is_failing: bool,
    pub by_route: BTreeMap<RouteId, Counts>,
}

/// These are the totals of one route's passages at one signal.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, serde::Serialize)]
pub struct Counts {
    pub passed: u64,
    pub unknown: u64,
    pub dwell_overrun: u64,
    pub other: u64,
    pub at_risk: u64,
}

impl Counts {
    fn count(&mut self, verdict: Verdict) {
        match verdict {
            Verdict::Passed => self.passed += 1,
            Verdict::Unknown => self.unknown += 1,
            Verdict::Missed(Cause::DwellOverrun) => self.dwell_overrun += 1,
            Verdict::Missed(Cause::Other) => self.other += 1,
        }
    }

    pub fn misses(&self, cause: Cause) -> u64 {
        if cause == Cause::DwellOverrun { self.dwell_overrun } else { self.other }
    }
}

impl Health {
    pub fn is_failing(&self, now: Time) -> bool {
        self.is_failing && now.secs_since(self.evidence_time) <= EVIDENCE_LIFE_SECS
    }

    fn weigh(&mut self, time: Time, evidence: f64) {
        if time.secs_since(self.evidence_time) > EVIDENCE_LIFE_SECS {
            self.evidence = 0.0;
            self.is_failing = false;
        }
        self.evidence = (self.evidence + evidence).clamp(0.0, MAX_EVIDENCE);
        self.evidence_time = self.evidence_time.max(time);
        self.is_failing = self.evidence >= FAILING_FROM || (self.is_failing && self.evidence > RECOVERED_AT);
    }
}

impl Signals {
    pub fn get(&self, signal: &str) -> Option<&Health> {
        self.health.get(signal)
    }

    pub fn failing(&self, network: &Network, now: Time) -> Vec<SignalIdx> {
        let failing = self.health.iter().filter(|(_, health)| health.is_failing(now));
        failing.filter_map(|(id, _)| network.signal(id)).collect()
    }

    pub fn judge(&mut self, network: &Network, vehicle: &VehicleId, passage: &Passage) -> PassageVerdict {
        let signal = &network[passage.signal];
        let route = &network[network[passage.pattern].route].id;
        let overran =
            passage.extra_dwell_secs.is_some_and(|secs| secs + DWELL_TOLERANCE_SECS >= signal.window_secs);
        let (verdict, delay_secs) = match passage.halt {
            None => (Verdict::Unknown, None),
            Some(halt) if halt.standing_secs < MISS_STANDING_SECS => (Verdict::Passed, Some(0.0)),
            Some(halt) => (
                Verdict::Missed(if overran { Cause::DwellOverrun } else { Cause::Other }),
                Some(halt.delay_secs),
            ),
        };
        let health = self.health.entry(signal.id.clone()).or_default();
        health.by_route.entry(route.clone()).or_default().count(verdict);
        // A bus that overran was owed nothing, so its fate says nothing about the signal.
        match verdict {
            Verdict::Missed(Cause::Other) => health.weigh(passage.time, MISS_EVIDENCE),
            Verdict::Passed if !overran => health.weigh(passage.time, PASS_EVIDENCE),
            _ => {}
        }
        let judged = PassageVerdict {
            signal: signal.id.clone(),
            route: route.clone(),
            vehicle: vehicle.clone(),
            time: passage.time,
            verdict,
            delay_secs,
            is_signal_failing: health.is_failing,
        };
        if verdict.cause().is_some() {
            let number = self.misses.back().map_or(1, |(number, _)| number + 1);
            self.misses.push_back((number, judged.clone()));
            self.misses.drain(..self.misses.len().saturating_sub(MISSES_KEPT));
        }
        judged
    }

    pub fn count_at_risk(&mut self, signal: &SignalId, route: &RouteId) {
        let health = self.health.entry(signal.clone()).or_default();
        health.by_route.entry(route.clone()).or_default().at_risk += 1;
    }

    /// Forgets the signals that a new network lacks.
    pub fn keep_only(&mut self, network: &Network) {
        self.health.retain(|id, _| network.signal(id).is_some());
    }
}
