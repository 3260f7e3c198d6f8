//! Turns the model's headways and slacks into times at stops.

use std::sync::Arc;

use super::scenario::PlanningScenario;
use super::transition::may_take_turns;
use crate::base::time::MINUTE_SECS;
use crate::control::context::CorridorContext;
use crate::engine::estimate::measurement::CallMeasure;
use crate::model::profile::{Conditions, Profile};
use crate::model::scenario::Pick;
use crate::model::{Evaluation, RoutePlan};
use crate::network::Network;
use crate::service::{Dispatching, RouteServicePlan, TimedStop, Timing};

/// Timetables that round to the minute print some hops in no time. A plan gives none less than it takes at this speed.
const TOP_SPEED_MPS: f64 = 20.0;

impl PlanningScenario {
    /// The service plan of each route that is not fixed.
    pub fn movable_service_plans(
        &self,
        context: &CorridorContext,
        evaluation: &Evaluation,
    ) -> Vec<RouteServicePlan> {
        let mut service_plans = Vec::new();
        for route in self.movable_routes() {
            let vehicles = evaluation.routes[route].vehicles;
            service_plans.push(self.service_plan(context, route, &evaluation.plan.routes[route], vehicles));
        }
        service_plans
    }

    /// The round trip of a route at a headway, with the shortest layovers that a plan may have.
    pub fn round_trip_minutes(&self, route: usize, headway_minutes: f64) -> f64 {
        self.profile(route).at(headway_minutes).round_trip_minutes
    }

    fn profile(&self, route: usize) -> Profile<'_> {
        let spec = &self.scenario.spec;
        let conditions = Conditions { boarding_takes_time: true, ..Conditions::idealised(Pick::Mean) };
        Profile::new(&spec.routes[route], &spec.parameters, conditions)
    }

    /// A route's plan as times that its buses can keep: these include the extra dwell that the model expects.
    ///
    /// `vehicles` is what it takes if they work in turn. A route that must keep to its blocks gives up none of its own.
    pub fn service_plan(
        &self,
        context: &CorridorContext,
        route: usize,
        entry: &RoutePlan,
        vehicles: u32,
    ) -> RouteServicePlan {
        let profile = self.profile(route);
        let measure = &self.forecast.middle_slice().routes[route];
        let legs = time_legs(context.network, &profile, &measure.calls, entry);
        let (dispatching, vehicles) = if may_take_turns(context, measure.route) {
            (Dispatching::InTurn, vehicles)
        } else {
            (Dispatching::ByBlocks, measure.service.buses_at(entry.headway * MINUTE_SECS))
        };
        let cycle_minutes = profile.at(entry.headway).round_trip_minutes + entry.slack_where(|_| true);
        RouteServicePlan {
            route: entry.id.as_str().into(),
            headway_minutes: entry.headway,
            anchor: self.forecast.time.plus_secs(entry.offset * MINUTE_SECS),
            slacks: entry.slacks.clone(),
            vehicles,
            missing_vehicles: 0,
            dispatching,
            until: None,
            cycle_secs: (cycle_minutes.min(f64::from(vehicles) * entry.headway) * MINUTE_SECS).floor(),
            legs: legs.into_iter().map(|(start_secs, timing)| (start_secs, Arc::new(timing))).collect(),
        }
    }
}

/// Walks a round trip. Returns each direction's timing, with the seconds from the first departure to its start.
fn time_legs(
    network: &Network,
    profile: &Profile,
    measures: &[CallMeasure],
    entry: &RoutePlan,
) -> Vec<(f64, Timing)> {
    let calls = &profile.route.calls;
    let mut extra_dwell_minutes = vec![0.0; calls.len()];
    let mut signal_delay_minutes = vec![0.0; calls.len()];
    for (call, extra_minutes, stopped_minutes) in profile.delays(entry.headway) {
        extra_dwell_minutes[call] = extra_minutes;
        signal_delay_minutes[call] = stopped_minutes;
    }

    let mut legs: Vec<(f64, Timing)> = Vec::new();
    let mut departure_secs = 0.0;
    for (index, (call, measure)) in calls.iter().zip(measures).enumerate() {
        let slack_minutes = entry.slack_at(index);
        let stay_secs = (call.dwell + extra_dwell_minutes[index] + slack_minutes) * MINUTE_SECS;
        let arrival_secs = if index == 0 {
            -stay_secs
        } else {
            departure_secs + (call.run.mean() + signal_delay_minutes[index - 1]) * MINUTE_SECS
        };
        departure_secs = arrival_secs + stay_secs;

        let pattern = &network[measure.pattern];
        let starts_leg = measure.call == 0;
        if starts_leg {
            legs.push((departure_secs, Timing { direction: pattern.direction, stops: Vec::new() }));
        }
        let Some((start_secs, timing)) = legs.last_mut() else { continue };
        let hop_m =
            pattern.calls[measure.call].along_m - pattern.calls[measure.call.saturating_sub(1)].along_m;
        let soonest_secs =
            timing.stops.last().map_or(0.0, |last| last.departure_secs + (hop_m / TOP_SPEED_MPS).ceil());
        timing.stops.push(TimedStop {
            stop: network[pattern.calls[measure.call].stop].id.clone(),
            arrival_secs: (arrival_secs - *start_secs).round().max(soonest_secs),
            departure_secs: (departure_secs - *start_secs).round().max(soonest_secs),
            slack_minutes,
        });
    }
    legs
}
