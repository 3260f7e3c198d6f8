//! Builds the forward model from the trips of the plan in force.

use std::sync::Arc;

use super::active_plan::{ActivePlan, ActiveRoutePlan, Timing, kept_runs, timetabled};
use super::view::CorridorView;
use crate::engine::Engine;
use crate::engine::service_state::ServiceState;
use crate::forecast::CorridorModel;
use crate::forecast::trips::{ScheduledTrip, span_of_starts};
use crate::network::{Network, PatternIdx, RouteIdx};

impl CorridorView {
    /// Where the corridor's buses are now. Just after a reload the engine has a newer network than this view, and there
    /// is no answer.
    pub fn service_state(&self, engine: &Engine) -> Option<ServiceState> {
        if self.is_of(engine) { engine.service_state(self.index) } else { None }
    }

    /// The forward model of a service state, whose buses are to make the trips of `active`.
    pub fn model<'a>(&'a self, state: &'a ServiceState, active: &ActivePlan) -> CorridorModel<'a> {
        let network = &*self.network;
        let span = span_of_starts(state.time);
        let mut trips = Vec::new();
        for &route in &self.corridor().routes {
            let route_plan = active.routes.get(&network[route].id);
            let kept = kept_runs(network, &state.schedule, route, route_plan, &span);
            trips.extend(kept.map(|run| ScheduledTrip::timetabled(network, run)));
            if let Some(route_plan) = route_plan {
                trips.extend(planned_trips(network, state, route, route_plan));
            }
        }
        CorridorModel::new(network, &self.settings, state, trips, self.measurement.as_deref())
    }
}

/// A plan names things by id. Its trips whose ids a new timetable lacks are left out.
fn planned_trips(
    network: &Network,
    state: &ServiceState,
    route: RouteIdx,
    route_plan: &ActiveRoutePlan,
) -> Vec<ScheduledTrip> {
    let span = span_of_starts(state.time);
    let mut timings = Vec::new();
    for timing in &route_plan.timings {
        let whole_secs =
            timing.stops.iter().map(|stop| (stop.arrival_secs as i32, stop.departure_secs as i32));
        timings.push(pattern_of(network, state, route, timing).zip(Some(whole_secs.collect::<Arc<[_]>>())));
    }
    let mut trips = Vec::new();
    for planned in route_plan.trips.iter().filter(|trip| span.contains(&trip.start)) {
        if let Some((id, _)) = &planned.scheduled {
            let mut runs = timetabled(&state.schedule, route, &span);
            let run = runs.find(|run| run.start == planned.start && network[run.trip].id == *id);
            trips.extend(run.map(|run| ScheduledTrip::timetabled(network, run)));
        } else if let Some(Some((pattern, times))) = timings.get(planned.timing) {
            trips.push(ScheduledTrip {
                pattern: *pattern,
                start: planned.start,
                times: times.clone(),
                run: None,
            });
        }
    }
    trips
}

/// The route's most used pattern, of those now running, that makes a timing's calls.
fn pattern_of(
    network: &Network,
    state: &ServiceState,
    route: RouteIdx,
    timing: &Timing,
) -> Option<PatternIdx> {
    network[route].patterns.iter().copied().find(|pattern| {
        let stops = network[*pattern].calls.iter().map(|call| &network[call.stop].id);
        state.patterns.contains_key(pattern) && stops.eq(timing.stops.iter().map(|stop| &stop.stop))
    })
}
