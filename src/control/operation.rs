//! Tells the forward model what the plan in force has the buses do.

use std::sync::Arc;

use super::context::CorridorContext;
use super::planning::active_plan::{ActivePlan, ActiveRoutePlan, Timing, kept_runs, timetabled};
use super::planning::fleet::RouteFleet;
use crate::engine::service_state::ServiceState;
use crate::forecast::operation::{Operation, RouteDispatch};
use crate::forecast::trips::{ScheduledTrip, span_of_starts};
use crate::network::{Network, PatternIdx, RouteIdx};

/// The operation of the routes in `state`. Those on a plan take their departures in turn, and so do
/// those for which `is_dispatched` holds.
pub fn operation(
    context: &CorridorContext,
    state: &ServiceState,
    active: &ActivePlan,
    is_dispatched: impl Fn(RouteIdx) -> bool,
) -> Operation {
    let network = context.network;
    let span = span_of_starts(state.time);
    let working = state.working_buses(network);
    let mut routes: Vec<_> = state.patterns.keys().map(|&pattern| network[pattern].route).collect();
    routes.sort();
    routes.dedup();

    let mut operation = Operation::default();
    for route in routes {
        let route_plan = active.routes.get(&network[route].id);
        let kept = kept_runs(network, &state.schedule, route, route_plan, &span);
        operation.trips.extend(kept.map(|run| ScheduledTrip::timetabled(network, run)));
        if let Some(route_plan) = route_plan {
            operation.trips.extend(planned_trips(network, state, route, route_plan));
        }
        if is_dispatched(route) || active.service_plan(&network[route].id, context.now).is_some() {
            let fleet = RouteFleet::of(context, active, route, working.get(&route).copied().unwrap_or(0));
            operation.dispatched.insert(route, route_dispatch(context, active, route, &fleet));
        }
    }
    operation
}

fn route_dispatch(
    context: &CorridorContext,
    active: &ActivePlan,
    route: RouteIdx,
    fleet: &RouteFleet,
) -> RouteDispatch {
    let turnaround_secs = context.settings.turnaround_secs();
    let Some(plan) = active.service_plan(&context.network[route].id, context.now) else {
        return RouteDispatch { turnaround_secs, ..RouteDispatch::default() };
    };
    let mut mains = context.schedule.route(route).legs.iter().map(|leg| leg.pattern);
    let outward = mains.find(|&main| context.network[main].direction == plan.outward());
    RouteDispatch {
        turnaround_secs,
        runs_by_gaps: plan.runs_by_gaps,
        surplus: fleet.surplus(),
        joining: fleet.joining.iter().filter_map(|&time| Some((outward?, time))).collect(),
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
                slack_calls: slack_calls(&route_plan.timings[planned.timing]),
                run: None,
            });
        }
    }
    trips
}

fn slack_calls(timing: &Timing) -> Vec<usize> {
    (1..timing.stops.len()).filter(|&call| timing.stops[call].slack_minutes > 0.0).collect()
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
