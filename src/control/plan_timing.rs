//! Turns the model's headways and slacks into times at stops.

use std::sync::Arc;

use super::active_plan::{RouteServicePlan, TimedStop, Timing};
use super::planning_scenario::PlanningScenario;
use crate::base::time::MINUTE_SECS;
use crate::model::profile::{Conditions, Profile};
use crate::model::scenario::Pick;
use crate::model::{Evaluation, RoutePlan};
use crate::network::Network;

impl PlanningScenario {
    pub fn moved_service_plans(&self, network: &Network, evaluation: &Evaluation) -> Vec<RouteServicePlan> {
        self.moved()
            .map(|route| {
                self.service_plan(
                    network,
                    route,
                    &evaluation.plan.routes[route],
                    evaluation.routes[route].vehicles,
                )
            })
            .collect()
    }

    /// A route's plan as times that its buses can keep: these include the extra dwell that the model expects.
    pub fn service_plan(
        &self,
        network: &Network,
        route: usize,
        entry: &RoutePlan,
        vehicles: u32,
    ) -> RouteServicePlan {
        let spec = &self.scenario.spec;
        let calls = &spec.routes[route].calls;
        let profile = Profile::new(
            &spec.routes[route],
            &spec.parameters,
            Conditions { boarding_takes_time: true, ..Conditions::idealised(Pick::Mean) },
        );
        let mut delays = vec![(0.0, 0.0); calls.len()];
        profile.delays(entry.headway).for_each(|(call, extra, stopped)| delays[call] = (extra, stopped));

        let (mut legs, mut left_secs) = (Vec::<(f64, Timing)>::new(), 0.0);
        for (index, (call, measure)) in calls.iter().zip(self.measures(route)).enumerate() {
            let stay_secs = (call.dwell + delays[index].0 + entry.slack_at(index)) * MINUTE_SECS;
            let arrival_secs = if index == 0 {
                -stay_secs
            } else {
                left_secs + (call.run.mean() + delays[index - 1].1) * MINUTE_SECS
            };
            left_secs = arrival_secs + stay_secs;
            let pattern = &network[measure.pattern];
            if measure.call == 0 {
                legs.push((left_secs, Timing { direction: pattern.direction, stops: Vec::new() }));
            }
            let Some((start_secs, timing)) = legs.last_mut() else { continue };
            let (own, slack_minutes) = (&pattern.calls[measure.call], entry.slack_at(index));
            timing.stops.push(TimedStop {
                stop: network[own.stop].id.clone(),
                sequence: own.sequence,
                arrival_secs: (arrival_secs - *start_secs).max(0.0).round(),
                departure_secs: (left_secs - *start_secs).round(),
                slack_minutes,
                is_timing_point: measure.call == 0 || own.is_timepoint || slack_minutes > 0.0,
            });
        }
        let cycle_minutes = profile.at(entry.headway).round_trip_minutes + entry.slack_where(|_| true);
        RouteServicePlan {
            route: entry.id.as_str().into(),
            headway_minutes: entry.headway,
            anchor: self.forecast.time.plus_secs(entry.offset * MINUTE_SECS),
            slacks: entry.slacks.clone(),
            vehicles,
            cycle_secs: (cycle_minutes.min(f64::from(vehicles) * entry.headway) * MINUTE_SECS).floor(),
            legs: legs.into_iter().map(|(start_secs, timing)| (start_secs, Arc::new(timing))).collect(),
        }
    }
}
