//! One pass over the buses, in which each that is near a stop where it may wait is given a time.

use std::collections::BTreeMap;

use super::advice::{Decision, Hold, NOTICE_SECS, Reason};
use super::compliance::Expectation;
use super::promise::{Moment, Promise, Promises};
use super::rule::HoldingRule;
use super::standing_advice::{Advice, next_trip};
use crate::base::ids::VehicleId;
use crate::engine::service_state::ServiceState;
use crate::engine::status::BusStatus;
use crate::engine::track::location::Stage;
use crate::forecast::Road;
use crate::forecast::dispatch::DispatchPolicy;
use crate::forecast::ready_bus::ReadyBus;
use crate::network::Network;

/// A bus that is due this soon may be there already, since its last ping is some seconds old.
const ARRIVING_SECS: f64 = 15.0;
/// A bus is given the time of a timing point if it would have to wait this long for it.
const LEAST_WAIT_SECS: f64 = 30.0;

/// A round is the policy of a run, so that each bus is spaced from the times that those ahead of it were given.
pub(super) struct Round<'a> {
    pub network: &'a Network,
    pub state: &'a ServiceState,
    pub rule: &'a HoldingRule,
    pub moment: Moment,
    pub promises: &'a BTreeMap<VehicleId, Advice>,
    pub restored: &'a Promises,
    pub advice: BTreeMap<VehicleId, Advice>,
}

impl DispatchPolicy for Round<'_> {
    fn departure_secs(&mut self, bus: &ReadyBus, road: &Road) -> f64 {
        let decision = self.rule.decide(bus, road, 0.0);
        let mut told = None;
        if let Some(tracked) = self.state.buses.get(bus.index)
            && self.is_to_be_told(tracked, bus)
            && let Some(decision) = decision.or_else(|| self.wait_at_timing_point(tracked, bus))
        {
            told = self.tell(tracked, bus, decision);
        }
        // The buses behind are spaced from what this one will do, and not from what it is told.
        match told.or(decision) {
            Some(decision) if !self.rule.ignores_advice(bus, bus.index) => {
                self.rule.leaving_secs(bus, decision.advised_secs)
            }
            _ => bus.unadvised_secs,
        }
    }
}

impl Round<'_> {
    fn is_to_be_told(&self, tracked: &BusStatus, bus: &ReadyBus) -> bool {
        bus.arrival_secs <= NOTICE_SECS
            && !self.advice.contains_key(&tracked.vehicle)
            && !self.passes_stop_first(tracked, bus)
    }

    /// The trip's own time, for a bus that is early at a timing point or a stop with slack.
    fn wait_at_timing_point(&self, tracked: &BusStatus, bus: &ReadyBus) -> Option<Decision> {
        let keeps_time =
            self.network[bus.pattern].calls[bus.call].is_timepoint && tracked.location.trip.is_some();
        let due_secs = if keeps_time { bus.printed_secs? } else { bus.planned_secs? };
        let decision = Decision {
            advised_secs: due_secs,
            due_secs: Some(due_secs),
            follower_secs: None,
            reason: Reason::PrintedTimes,
        };
        (!bus.runs_by_gaps && due_secs - bus.ready_secs >= LEAST_WAIT_SECS).then_some(decision)
    }

    /// Gives a bus its time. Returns the decision if that is a hold, and will not be added to later.
    fn tell(&mut self, tracked: &BusStatus, bus: &ReadyBus, mut decision: Decision) -> Option<Decision> {
        let call = self.network[bus.pattern].calls[bus.call].key;
        let earlier = self.promises.get(&tracked.vehicle).filter(|advice| advice.terms.call == call);
        let restored = self.restored.get(&tracked.vehicle).filter(|promise| promise.call == call);
        let promise = earlier.map(|advice| &advice.terms).or(restored);
        let first_ready_secs =
            earlier.map_or(bus.ready_secs, |advice| advice.expected.ready.secs_since(self.state.time));
        decision = self.rule.capped(bus, first_ready_secs, decision);

        let is_far_off =
            |&due_secs: &f64| bus.call == 0 && !bus.runs_by_gaps && !self.moment.is_time_to_decide(due_secs);
        let far_due_secs = decision.due_secs.filter(is_far_off);
        if let Some(due_secs) = far_due_secs.filter(|&due_secs| decision.advised_secs > due_secs) {
            decision = Decision { advised_secs: due_secs, reason: Reason::Plan, ..decision };
        }
        if let Some(promise) = promise {
            decision = promise.keep(decision, self.moment);
        }
        let advice = self.advice(tracked, bus, decision, earlier, promise);
        let is_settled = advice.is_hold && far_due_secs.is_none();
        self.advice.insert(tracked.vehicle.clone(), advice);
        is_settled.then_some(decision)
    }

    /// A trip that ends in a loop may call at the first stop of the next. Its driver would wait there with riders aboard.
    fn passes_stop_first(&self, tracked: &BusStatus, bus: &ReadyBus) -> bool {
        if bus.call > 0 || !tracked.location.is_on_trip() {
            return false;
        }
        let first_stop = self.network[bus.pattern].calls[0].stop;
        let own = &self.network[tracked.location.pattern];
        let from = own.call_before(tracked.location.along_m(own));
        own.calls[from..own.last_call()].iter().any(|call| call.stop == first_stop)
    }

    fn advice(
        &self,
        tracked: &BusStatus,
        bus: &ReadyBus,
        decision: Decision,
        earlier: Option<&Advice>,
        promise: Option<&Promise>,
    ) -> Advice {
        let time = |secs: f64| self.state.time.plus_secs(secs);
        let is_terminal = bus.call == 0;
        let is_at_stop = match tracked.location.stage {
            Stage::Waiting { .. } | Stage::Finished { .. } => is_terminal,
            Stage::AtStop { call, .. } => call == bus.call && tracked.location.pattern == bus.pattern,
            Stage::Driving { .. } => false,
        };
        // The longer a bus has stood, the later it seems ready. So what it would have done is settled on arrival.
        let ready = earlier.map_or(time(bus.ready_secs), |advice| advice.expected.ready);
        let if_ignored = earlier.map_or(time(bus.unadvised_secs), |advice| advice.expected.if_ignored);
        let depart = time(decision.advised_secs).whole_secs();
        let leaving_secs = self.rule.leaving_secs(bus, decision.advised_secs);
        let unbounded = ReadyBus { ready_secs: ready.secs_since(self.state.time), ..*bus };
        let if_followed = time(self.rule.leaving_secs(&unbounded, decision.advised_secs));
        let due_secs = if is_terminal { bus.planned_secs } else { decision.due_secs };
        let unheld = due_secs.map_or(ready, |secs| ready.max(time(secs)));
        Advice {
            hold: Hold {
                vehicle: tracked.vehicle.clone(),
                pattern: bus.pattern,
                call: bus.call,
                is_at_stop,
                depart,
                hold_secs: depart.secs_since(unheld.whole_secs()).max(0.0),
                gap_ahead_secs: bus.leader_left_secs.map_or(0.0, |secs| (leaving_secs - secs).max(0.0)),
                gap_behind_secs: decision.follower_secs.map(|secs| (secs - leaving_secs).max(0.0)),
                reason: decision.reason,
                compliance: None,
            },
            // Where the trip is a guess, its driver knows the printed time better than we do.
            is_hold: !decision.reason.only_repeats_timetable()
                || (is_terminal && tracked.location.trip.is_some()),
            terms: Promise {
                call: self.network[bus.pattern].calls[bus.call].key,
                depart,
                latest: promise.map_or(depart, |promise| promise.latest.max(depart)),
                reason: decision.reason,
                next_trip: next_trip(self.network, tracked).cloned().or_else(|| promise?.next_trip.clone()),
            },
            trip_start: if is_terminal { bus.planned_secs.map(time) } else { None },
            is_promise: promise.is_some()
                || is_at_stop
                || (!is_terminal && bus.arrival_secs <= ARRIVING_SECS),
            expected: Expectation { is_terminal, ready, advised: depart, if_followed, if_ignored },
        }
    }
}
