//! Judges buses' passages of priority signals, and tells whose fault the misses are: a dwell's, a signal's or a radio's.

mod health;
mod log;
mod radio;
mod rule;
mod verdict;

use std::collections::{BTreeMap, VecDeque};

pub use self::health::{Counts, Health};
pub use self::log::{ControllerLog, Request};
use self::radio::Sign;
pub use self::radio::{Radio, Radios};
pub use self::rule::MissesByLateness;
use self::verdict::Logged;
pub use self::verdict::{Cause, PassageVerdict, PriorityPassage, Verdict};
use crate::base::ids::{RouteId, SignalId};
use crate::base::time::{MINUTE_SECS, Time};
use crate::event::{Rejection, SignalEvent};
use crate::network::{Network, SignalIdx};

const MISSES_KEPT: usize = 1_000;
/// A passage waits at least the first of these, for the bus behind it, and at most the second for a late log.
const MIN_WAIT_SECS: f64 = MINUTE_SECS;
const MAX_WAIT_SECS: f64 = 15.0 * MINUTE_SECS;

/// This is the record of every signal.
#[derive(Clone, Debug, Default, PartialEq)]
pub struct Signals {
    pub health: BTreeMap<SignalId, Health>,
    /// The latest misses, oldest first, each with its number among all misses.
    pub misses: VecDeque<(u64, PassageVerdict)>,
    pub logs: BTreeMap<SignalId, ControllerLog>,
    /// The passages that are waiting for their controllers' logs, oldest first.
    pub waiting: VecDeque<PriorityPassage>,
    pub radios: Radios,
    /// Of the signals that have no rule.
    pub by_lateness: MissesByLateness,
}

impl Signals {
    pub fn get(&self, signal: &str) -> Option<&Health> {
        self.health.get(signal)
    }

    /// Each comes with the time of its first miss.
    pub fn failing(&self, network: &Network, now: Time) -> Vec<(SignalIdx, Time)> {
        let failing = self.health.iter().filter(|(_, health)| health.is_failing(now));
        failing
            .filter_map(|(id, health)| Some((network.signal(id)?, health.first_miss.unwrap_or(now))))
            .collect()
    }

    /// Takes a row of a listed signal's log. One that is not about priority still shows how far the log has come.
    pub fn handle_event(&mut self, event: &SignalEvent) -> Result<(), Rejection> {
        let log = self.logs.entry(event.signal.clone()).or_default();
        log.heard = log.heard.max(event.time);
        log.add(event.step().ok_or(Rejection::NotPriority)?, event.parameter, event.time)
    }

    /// Returns the verdict, unless that must wait for the controller's log.
    pub fn handle_passage(&mut self, passage: PriorityPassage) -> Option<PassageVerdict> {
        let has_log = self.logs.get(&passage.signal).is_some_and(|log| log.is_kept_at(passage.time));
        if has_log && passage.may_have_asked() {
            self.waiting.push_back(passage);
            return None;
        }
        Some(self.judge(passage, Logged::Nothing, false))
    }

    /// Returns the verdicts on the passages whose logs have come, or will not.
    pub fn handle_minute(&mut self, now: Time) -> Vec<PassageVerdict> {
        let mut verdicts = Vec::new();
        let mut later = std::mem::take(&mut self.waiting);
        while let Some(passage) = later.pop_front() {
            let Some(log) = self.logs.get_mut(&passage.signal) else { continue };
            let is_same_way =
                |other: &&PriorityPassage| other.signal == passage.signal && other.leg == passage.leg;
            let waited_secs = now.secs_since(passage.time);
            let is_ready = waited_secs >= MIN_WAIT_SECS && log.is_complete_for(&passage);
            if !is_ready && waited_secs < MAX_WAIT_SECS {
                self.waiting.push_back(passage);
                continue;
            }
            let next = later.iter().find(is_same_way).map(|next| next.time);
            let (logged, is_its_own) = log.join(&passage, next, self.radios.is_silent(&passage.vehicle));
            verdicts.push(self.judge(passage, logged, is_its_own));
        }
        verdicts
    }

    /// `is_its_own` is whether the log's word is surely about this bus.
    fn judge(&mut self, passage: PriorityPassage, logged: Logged, is_its_own: bool) -> PassageVerdict {
        let verdict = passage.verdict(logged);
        let health = self.health.entry(passage.signal.clone()).or_default();
        // A bus that overran was owed nothing, so its fate says nothing about the signal or its radio.
        let has_missed = match verdict {
            _ if passage.has_overrun() => None,
            Verdict::Passed => Some(false),
            Verdict::Missed(cause) if cause != Cause::DwellOverrun => Some(true),
            _ => None,
        };
        let sign = match (logged, has_missed) {
            (Logged::Request { .. }, _) if is_its_own => Some(Sign::Heard),
            (Logged::NoRequest, _) if is_its_own && passage.must_have_asked() => Some(Sign::Unheard),
            (Logged::Nothing, Some(true)) if health.serves_buses() => Some(Sign::Stopped),
            (Logged::Nothing, Some(false)) => Some(Sign::DroveThrough),
            _ => None,
        };
        let late_secs_with_no_rule =
            if passage.min_lateness_secs.is_none() { passage.late_secs } else { None };
        if late_secs_with_no_rule.is_some_and(|secs| self.by_lateness.seems_too_punctual(secs)) {
            // A rule that the signals file lacks would explain all that is held against this bus.
            self.radios.by_vehicle.remove(&passage.vehicle);
        } else if let Some(sign) = sign {
            self.radios.weigh(&passage.vehicle, &passage.signal, passage.time, sign);
        }

        health.by_route.entry(passage.route.clone()).or_default().count(verdict);
        if let Some(has_missed) = has_missed {
            if logged != Logged::NoRequest && !self.radios.is_silent(&passage.vehicle) {
                health.weigh(passage.time, has_missed);
            }
            if let Some(late_secs) = late_secs_with_no_rule {
                self.by_lateness.add(late_secs, has_missed);
            }
        }
        let is_overrun = verdict == Verdict::Missed(Cause::DwellOverrun);
        let judged = PassageVerdict {
            signal: passage.signal,
            route: passage.route,
            vehicle: passage.vehicle,
            time: passage.time,
            verdict,
            delay_secs: passage
                .halt
                .map(|halt| if verdict == Verdict::Passed { 0.0 } else { halt.delay_secs }),
            is_signal_failing: health.is_failing,
            long_dwell: if is_overrun { passage.stop_before.zip(passage.extra_dwell_secs) } else { None },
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

    pub fn forget_old(&mut self, now: Time) {
        self.radios.forget_old(now);
        for log in self.logs.values_mut() {
            log.forget_old(now);
        }
    }

    /// Forgets the signals that a new network lacks.
    pub fn keep_only(&mut self, network: &Network) {
        self.health.retain(|id, _| network.signal(id).is_some());
        self.logs.retain(|id, _| network.signal(id).is_some());
        if network.signals.iter().all(|signal| signal.min_lateness_secs.is_some()) {
            self.by_lateness = MissesByLateness::default();
        }
    }
}
