//! Turns the rule's decisions into advice that a driver can rely on.
//!
//! Once a bus is at its stop, its advice is a [`Promise`], which is not withdrawn until the bus is seen to leave.

use std::collections::BTreeMap;
use std::sync::Arc;

use super::advice::{Hold, HoldingAdvice, NOTICE_SECS};
use super::compliance::{Compliance, Expectation};
use super::promise::{Moment, Promises};
use super::round::Round;
use super::rule::HoldingRule;
use super::spacing::place_buses;
use super::standing_advice::Advice;
use crate::base::ids::{Key, VehicleId};
use crate::base::time::{MINUTE_SECS, Time};
use crate::control::changes::instructions;
use crate::control::context::CorridorContext;
use crate::control::operation::operation;
use crate::engine::estimate::measurement::Measurement;
use crate::engine::service_state::ServiceState;
use crate::engine::status::{BusStatus, Condition};
use crate::engine::track::observation::Visit;
use crate::forecast::CorridorModel;
use crate::network::Network;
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
        self.current.retain(|vehicle, advice| {
            let has_other_trip =
                state.bus(vehicle).is_some_and(|bus| advice.is_for_another_trip(context, bus));
            !has_other_trip && !advice.is_overruled(context)
        });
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
            // A driver may switch off on pulling in, before any report shows the bus at its stop.
            let is_switched_off = |other: &BusStatus| {
                other.vehicle == *vehicle && other.condition == Condition::Silent && !other.is_under_way
            };
            advice.is_promise |= advice.hold.call == 0 && state.interrupted.iter().any(is_switched_off);
            advice.is_promise && advice.still_stands(network, state.bus(vehicle), now)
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
