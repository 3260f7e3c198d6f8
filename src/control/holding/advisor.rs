//! Turns the rule's decisions into advice that a driver can rely on.
//!
//! Once a bus is at its stop, its advice is a [`Promise`], which is not withdrawn until the bus is seen to leave.

use std::collections::BTreeMap;
use std::sync::Arc;

use super::advice::{Decision, Hold, HoldingAdvice, NOTICE_SECS, Reason};
use super::compliance::{Compliance, Expectation};
use super::promise::{Moment, Promise, Promises};
use super::rule::HoldingRule;
use super::spacing::place_buses;
use crate::base::ids::{Key, TripId, VehicleId};
use crate::base::time::{MINUTE_SECS, Time};
use crate::control::changes::instructions;
use crate::control::context::CorridorContext;
use crate::control::operation::operation;
use crate::engine::estimate::measurement::Measurement;
use crate::engine::service_state::ServiceState;
use crate::engine::status::{BusStatus, Condition};
use crate::engine::track::location::Stage;
use crate::engine::track::observation::Visit;
use crate::forecast::dispatch::DispatchPolicy;
use crate::forecast::ready_bus::ReadyBus;
use crate::forecast::{CorridorModel, Road};
use crate::network::Network;
use crate::service::Trip;

/// A bus that is due this soon may be there already, since its last ping is some seconds old.
const ARRIVING_SECS: f64 = 15.0;
/// A bus is given the time of a timing point if it would have to wait this long for it.
const LEAST_WAIT_SECS: f64 = 30.0;
/// A bus this far past its stop has left it, whatever the noise in its position.
const SURELY_LEFT_M: f64 = 150.0;
/// A bus that is this late to leave a terminal may not be going, so the next does not wait for it.
const OVERDUE_SECS: f64 = 3.0 * MINUTE_SECS;
/// A departure is on record by this long after the last advice about it.
const RECORDED_SECS: f64 = 10.0 * MINUTE_SECS;
/// The run reaches the departure of any bus that is within notice of a terminal.
const HORIZON_SECS: f64 = NOTICE_SECS + 10.0 * MINUTE_SECS;

/// An advisor holds the advice that a corridor's drivers have been given.
pub struct Advisor {
    /// How long ago the latest positions are, for drivers.
    pub lag_secs: f64,
    last_round: Option<Time>,
    current: BTreeMap<VehicleId, Advice>,
    /// Those from before a restart, until their buses are advised again.
    restored: Promises,
    /// By bus and call, the last advice and when it was given, until the bus's departure is on record.
    untested: BTreeMap<(VehicleId, Key), (Time, Expectation)>,
}

/// This is one bus's hold, with what is needed to keep it and to test it.
#[derive(Clone)]
struct Advice {
    hold: Hold,
    /// If false, it only repeats the timetable, and is for the driver's eyes alone.
    is_hold: bool,
    terms: Promise,
    /// Whether the bus is at its stop, or may be.
    is_promise: bool,
    /// At a terminal, the start of the trip that it is for.
    trip_start: Option<Time>,
    expected: Expectation,
}

impl Advisor {
    pub fn new(restored: Promises) -> Self {
        Self {
            lag_secs: 0.0,
            last_round: None,
            current: BTreeMap::new(),
            restored,
            untested: BTreeMap::new(),
        }
    }

    pub fn promises(&self) -> Promises {
        let made = self.current.iter().filter(|(_, advice)| advice.is_promise);
        let mut promises = self.restored.clone();
        promises.extend(made.map(|(vehicle, advice)| (vehicle.clone(), advice.terms.clone())));
        promises
    }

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
        self.renew(network, state, &counted, &model, &rule);

        let mut told = HoldingAdvice::default();
        for advice in self.current.values() {
            let list = if advice.is_hold { &mut told.holds } else { &mut told.printed_times };
            let compliance = compliance.measured_share_of_bus(&advice.hold.vehicle);
            list.push(Hold { compliance, ..advice.hold.clone() });
        }
        told.buses = place_buses(context, state, &model, told.times());
        told.instructions = instructions::for_drivers(context, &counted, &model);
        told
    }

    /// `model` is of `counted`, which is the part of `state` that can be counted on.
    fn renew(
        &mut self,
        network: &Network,
        state: &ServiceState,
        counted: &ServiceState,
        model: &CorridorModel,
        rule: &HoldingRule,
    ) {
        let now = state.time;
        let mut promises = std::mem::take(&mut self.current);
        promises.retain(|vehicle, advice| {
            let bus = state
                .buses
                .binary_search_by(|bus| bus.vehicle.cmp(vehicle))
                .ok()
                .map(|index| &state.buses[index]);
            // A driver may switch off on pulling in, before any report shows the bus at its stop.
            let is_switched_off = |other: &BusStatus| {
                other.vehicle == *vehicle && other.condition == Condition::Silent && !other.is_under_way
            };
            advice.is_promise |= advice.hold.call == 0 && state.interrupted.iter().any(is_switched_off);
            advice.is_promise && advice.still_stands(network, bus, now)
        });
        let round_secs = self.last_round.replace(now).map_or(0.0, |last| now.secs_since(last));
        let moment = Moment { now, lag_secs: self.lag_secs, round_secs };
        let restored = &self.restored;
        let mut round = Round {
            network,
            state: counted,
            rule,
            moment,
            promises: &promises,
            restored,
            advice: BTreeMap::new(),
        };
        model.run(&mut round, HORIZON_SECS);
        self.current = round.advice;
        for (vehicle, promise) in promises {
            let is_renewed =
                self.current.get(&vehicle).is_some_and(|advice| advice.terms.call == promise.terms.call);
            if !is_renewed {
                self.current.insert(vehicle, promise);
            }
        }
        self.restored.retain(|vehicle, promise| promise.depart > now && !self.current.contains_key(vehicle));

        self.untested.retain(|_, (given, _)| now.secs_since(*given) <= RECORDED_SECS);
        for (vehicle, advice) in &self.current {
            let place = (vehicle.clone(), advice.terms.call);
            if advice.hold.reason.only_repeats_timetable() {
                self.untested.remove(&place);
            } else {
                self.untested.insert(place, (now, advice.expected));
            }
        }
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
        // Where nobody is spaced from it, leaving it out would only give its trip to the next bus.
        !self.hold.reason.only_repeats_timetable()
            && is_at_terminal
            && self.hold.call == 0
            && now.secs_since(self.expected.if_followed) > OVERDUE_SECS
    }

    /// A promise stands until its time, unless the bus has surely left, and after that while the bus is still there.
    fn still_stands(&self, network: &Network, bus: Option<&BusStatus>, now: Time) -> bool {
        let is_to_come = self.hold.depart.secs_since(now) > 0.0;
        let Some(bus) = bus else { return is_to_come };
        if self.hold.call == 0 && !self.terms.is_for(next_trip(network, bus)) {
            return false;
        }
        // A bus that stays long after a guessed time was not to make that trip.
        let is_still_meant = self.is_hold || now.secs_since(self.hold.depart) <= OVERDUE_SECS;
        let location = bus.location;
        let pattern = &network[location.pattern];
        let stop = pattern.calls.iter().find(|call| call.key == self.terms.call);
        let past_m = match location.stage {
            Stage::Waiting { .. } | Stage::Finished { .. } => {
                return is_to_come || (self.hold.call == 0 && is_still_meant);
            }
            Stage::AtStop { .. } | Stage::Driving { .. } => {
                // Roads double back in a bus station, so a bus that has moved up may be matched far along.
                stop.map(|stop| {
                    (location.along_m(pattern) - stop.along_m).min(stop.point.distance_m(bus.point))
                })
            }
        };
        match past_m {
            Some(past_m) if is_to_come => past_m < SURELY_LEFT_M,
            Some(past_m) => past_m <= 0.0,
            None => is_to_come,
        }
    }
}

fn next_trip<'a>(network: &'a Network, bus: &BusStatus) -> Option<&'a TripId> {
    bus.next_trip.map(|trip| &network[trip].id)
}

/// A round is one pass over the buses, in which each that is near a terminal or control stop is given a time. It is the
/// policy of a run, so that each bus is spaced from the times that those ahead of it were given.
struct Round<'a> {
    network: &'a Network,
    state: &'a ServiceState,
    rule: &'a HoldingRule,
    moment: Moment,
    promises: &'a BTreeMap<VehicleId, Advice>,
    restored: &'a Promises,
    advice: BTreeMap<VehicleId, Advice>,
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
        let due_secs = bus.planned_secs.or(bus.printed_secs.filter(|_| keeps_time))?;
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
