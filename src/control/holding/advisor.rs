//! Turns the rule's decisions into advice that a driver can rely on.
//!
//! Once a bus is at its stop, its advice is a promise. A time that is near stays as it is, a later one is never
//! brought near at once, and neither is withdrawn until the bus is seen to leave.

use std::collections::BTreeMap;
use std::sync::Arc;

use super::advice::{Decision, Hold, HoldingAdvice, NOTICE_SECS, Reason};
use super::compliance::{Compliance, Expectation};
use super::rule::HoldingRule;
use super::spacing::spacings;
use crate::base::ids::{Key, VehicleId};
use crate::base::time::{MINUTE_SECS, Time};
use crate::control::changes::instructions;
use crate::control::context::CorridorContext;
use crate::control::operation::operation;
use crate::engine::estimate::measurement::Measurement;
use crate::engine::service_state::ServiceState;
use crate::engine::status::BusStatus;
use crate::engine::track::location::Stage;
use crate::engine::track::observation::Visit;
use crate::forecast::dispatch::DispatchPolicy;
use crate::forecast::ready_bus::ReadyBus;
use crate::forecast::{CorridorModel, Road};
use crate::network::Network;
use crate::service::Trip;

/// A time this near is final. That is a minute for the driver, allowing for the delay of pings and of the advice.
const FIRM_SECS: f64 = 80.0;
/// A later time is brought no nearer than this.
const WARNING_SECS: f64 = 45.0;
/// A bus that is due this soon may be there already, since its last ping is some seconds old.
const ARRIVING_SECS: f64 = 15.0;
/// A bus this far past its stop has left it, whatever the noise in its position.
const SURELY_LEFT_M: f64 = 150.0;
/// A bus that is this late to leave a terminal may not be going, so the next does not wait for it.
const OVERDUE_SECS: f64 = 3.0 * MINUTE_SECS;
/// A departure is on record by this long after the last advice about it.
const RECORDED_SECS: f64 = 10.0 * MINUTE_SECS;
/// The run reaches the departure of any bus that is within notice of a terminal.
const HORIZON_SECS: f64 = NOTICE_SECS + 10.0 * MINUTE_SECS;

/// An advisor holds the advice that a corridor's drivers have been given.
#[derive(Default)]
pub struct Advisor {
    current: BTreeMap<VehicleId, Advice>,
    /// By bus and call, the last advice and when it was given, until the bus's departure is on record.
    untested: BTreeMap<(VehicleId, Key), (Time, Expectation)>,
}

/// This is one bus's hold, with what is needed to keep it and to test it.
#[derive(Clone)]
struct Advice {
    hold: Hold,
    call: Key,
    /// Whether the bus is at its stop, or may be.
    is_promise: bool,
    /// At a terminal, the start of the trip that it is for.
    trip_start: Option<Time>,
    expected: Expectation,
}

impl Advisor {
    /// Renews the advice.
    pub fn advise(
        &mut self,
        context: &CorridorContext,
        state: &ServiceState,
        demand: Option<&Measurement>,
        compliance: &Compliance,
    ) -> HoldingAdvice {
        let network = context.network;
        self.current.retain(|_, advice| !advice.is_overruled(context));
        let mut counted = state.clone();
        counted.buses.retain(|bus| {
            !self.current.get(&bus.vehicle).is_some_and(|advice| advice.is_overdue(bus, state.time))
        });
        let mut operation = operation(context, &counted, |route| context.evens_gaps(route));
        // No driver waits for a bus that has not been seen, since it may not come.
        operation.joining.clear();
        for dispatch in operation.dispatched.values_mut() {
            // It is for the dispatcher to say which bus leaves a route that has too many. Until then each needs a time.
            dispatch.runs_by_gaps &= dispatch.surplus == 0;
            dispatch.surplus = 0;
        }
        let model = CorridorModel::new(network, context.settings, &counted, operation, demand);
        let rule = HoldingRule::new(context, &counted, demand, compliance);
        let mut holds = self.renew(network, state, &counted, &model, &rule);
        for hold in &mut holds {
            hold.compliance = compliance.measured_share_of_bus(&hold.vehicle);
        }
        let instructions = instructions::for_drivers(context, &counted, &model);
        HoldingAdvice { holds, buses: spacings(context, &counted, &model), instructions }
    }

    /// `model` is of `counted`, which is the part of `state` that can be counted on.
    fn renew(
        &mut self,
        network: &Network,
        state: &ServiceState,
        counted: &ServiceState,
        model: &CorridorModel,
        rule: &HoldingRule,
    ) -> Vec<Hold> {
        let now = state.time;
        let mut promises = std::mem::take(&mut self.current);
        promises.retain(|vehicle, advice| {
            let bus = state
                .buses
                .binary_search_by(|bus| bus.vehicle.cmp(vehicle))
                .ok()
                .map(|index| &state.buses[index]);
            advice.is_promise && advice.still_stands(network, bus, now)
        });
        let mut round = Round { network, state: counted, rule, promises: &promises, advice: BTreeMap::new() };
        model.run(&mut round, HORIZON_SECS);
        self.current = round.advice;
        for (vehicle, promise) in promises {
            let is_renewed = self.current.get(&vehicle).is_some_and(|advice| advice.call == promise.call);
            if !is_renewed {
                self.current.insert(vehicle, promise);
            }
        }

        self.untested.retain(|_, (given, _)| now.secs_since(*given) <= RECORDED_SECS);
        for (vehicle, advice) in &self.current {
            let place = (vehicle.clone(), advice.call);
            if advice.hold.reason.only_repeats_timetable() {
                self.untested.remove(&place);
            } else {
                self.untested.insert(place, (now, advice.expected));
            }
        }
        self.current.values().map(|advice| advice.hold.clone()).collect()
    }

    /// Compares a departure with the advice that its driver had, if they had any.
    pub fn test(
        &mut self,
        network: &Network,
        vehicle: &VehicleId,
        visit: &Visit,
        compliance: &mut Arc<Compliance>,
    ) {
        let pattern = &network[visit.pattern];
        let advice = self.untested.remove(&(vehicle.clone(), pattern.calls[visit.call].key));
        if let Some(((_, expected), left)) = advice.zip(visit.departure) {
            Arc::make_mut(compliance).add(&network[pattern.route].id, vehicle, &expected, left);
        }
    }
}

impl Advice {
    /// No promise outlives a dispatcher's order to cancel its trip, move it, or give it to another bus.
    fn is_overruled(&self, context: &CorridorContext) -> bool {
        let route = context.network[self.hold.pattern].route;
        let Some(start) = self.trip_start else { return false };
        if context.service.changes_to(route).is_empty() {
            return false;
        }
        let is_its_own = |trip: &Trip| {
            trip.pattern == self.hold.pattern
                && trip.alterations.vehicle.as_ref().is_none_or(|bus| *bus == self.hold.vehicle)
        };
        !context.service.trips(route, &(start.plus_secs(-1.0)..start.plus_secs(1.0))).iter().any(is_its_own)
    }

    fn is_overdue(&self, bus: &BusStatus, now: Time) -> bool {
        let is_at_terminal = matches!(bus.location.stage, Stage::Waiting { .. } | Stage::Finished { .. });
        is_at_terminal && self.hold.call == 0 && now.secs_since(self.expected.if_followed) > OVERDUE_SECS
    }

    /// A promise stands until its time, unless the bus has surely left, and after that while the bus is still there.
    fn still_stands(&self, network: &Network, bus: Option<&BusStatus>, now: Time) -> bool {
        let is_to_come = self.hold.depart.secs_since(now) > 0.0;
        let Some(location) = bus.map(|bus| bus.location) else {
            return is_to_come;
        };
        let pattern = &network[location.pattern];
        let stop_m = pattern.calls.iter().find(|call| call.key == self.call).map(|call| call.along_m);
        let past_m = match location.stage {
            Stage::Waiting { .. } | Stage::Finished { .. } => return is_to_come || self.hold.call == 0,
            Stage::AtStop { .. } | Stage::Driving { .. } => {
                stop_m.map(|stop_m| location.along_m(pattern) - stop_m)
            }
        };
        match past_m {
            Some(past_m) if is_to_come => past_m < SURELY_LEFT_M,
            Some(past_m) => past_m <= 0.0,
            None => is_to_come,
        }
    }
}

/// A round is one pass over the buses, in which each that is near a terminal or control stop is given a time. It is the
/// policy of a run, so that each bus is spaced from the times that those ahead of it were given.
struct Round<'a> {
    network: &'a Network,
    state: &'a ServiceState,
    rule: &'a HoldingRule,
    promises: &'a BTreeMap<VehicleId, Advice>,
    advice: BTreeMap<VehicleId, Advice>,
}

impl DispatchPolicy for Round<'_> {
    fn departure_secs(&mut self, bus: &ReadyBus, road: &Road) -> f64 {
        let Some(mut decision) = self.rule.decide(bus, road, 0.0) else { return bus.unadvised_secs };
        if let Some(tracked) = self.state.buses.get(bus.index)
            && self.is_to_be_told(tracked, bus, decision)
        {
            let call = self.network[bus.pattern].calls[bus.call].key;
            let promise = self.promises.get(&tracked.vehicle).filter(|promise| promise.call == call);
            let first_ready_secs =
                promise.map_or(bus.ready_secs, |promise| promise.expected.ready.secs_since(self.state.time));
            decision = self.rule.capped(bus, first_ready_secs, decision);
            if let Some(promise) = promise {
                decision = self.keep(promise, decision);
            }
            let advice = self.advice(tracked, bus, decision, promise);
            self.advice.insert(tracked.vehicle.clone(), advice);
        }
        // The buses behind are spaced from what this one will do, and not from what it is told.
        if self.rule.ignores_advice(bus, bus.index) {
            return bus.unadvised_secs;
        }
        self.rule.leaving_secs(bus, decision.advised_secs)
    }
}

impl Round<'_> {
    fn is_to_be_told(&self, tracked: &BusStatus, bus: &ReadyBus, decision: Decision) -> bool {
        // Where the trip is a guess, its driver knows the printed time better than we do.
        let is_guess = tracked.location.trip.is_none() && decision.reason.only_repeats_timetable();
        bus.arrival_secs <= NOTICE_SECS
            && !self.advice.contains_key(&tracked.vehicle)
            && !is_guess
            && !self.passes_stop_first(tracked, bus)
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

    /// The nearest to a new decision that a promise allows.
    fn keep(&self, promise: &Advice, decision: Decision) -> Decision {
        let promised_secs = promise.hold.depart.secs_since(self.state.time);
        // A feeder that has come in is no longer in view, but its riders may still be walking over.
        let is_awaiting_riders =
            promise.hold.reason == Reason::Connection && decision.advised_secs < promised_secs;
        if promised_secs <= FIRM_SECS || is_awaiting_riders {
            Decision { advised_secs: promised_secs, reason: promise.hold.reason, ..decision }
        } else {
            Decision { advised_secs: decision.advised_secs.max(WARNING_SECS), ..decision }
        }
    }

    fn advice(
        &self,
        tracked: &BusStatus,
        bus: &ReadyBus,
        decision: Decision,
        promise: Option<&Advice>,
    ) -> Advice {
        let time = |secs: f64| self.state.time.plus_secs(secs);
        let is_terminal = bus.call == 0;
        let is_at_stop = match tracked.location.stage {
            Stage::Waiting { .. } | Stage::Finished { .. } => is_terminal,
            Stage::AtStop { call, .. } => call == bus.call && tracked.location.pattern == bus.pattern,
            Stage::Driving { .. } => false,
        };
        // The longer a bus has stood, the later it seems ready. So what it would have done is settled on arrival.
        let ready = promise.map_or(time(bus.ready_secs), |promise| promise.expected.ready);
        let if_ignored = promise.map_or(time(bus.unadvised_secs), |promise| promise.expected.if_ignored);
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
            call: self.network[bus.pattern].calls[bus.call].key,
            trip_start: if is_terminal { bus.planned_secs.map(time) } else { None },
            is_promise: promise.is_some()
                || is_at_stop
                || (!is_terminal && bus.arrival_secs <= ARRIVING_SECS),
            expected: Expectation { is_terminal, ready, advised: depart, if_followed, if_ignored },
        }
    }
}
