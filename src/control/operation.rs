//! Tells the forward model what the plan in force has the buses do.

use super::context::CorridorContext;
use super::planning::fleet::{Census, RouteFleet};
use crate::engine::service_state::ServiceState;
use crate::forecast::operation::{Operation, RouteDispatch};
use crate::forecast::trips::span_of_starts;
use crate::network::RouteIdx;

/// The operation of the routes in `state`. Those on a plan take their departures in turn, and so do
/// those for which `is_dispatched` holds.
pub fn operation(
    context: &CorridorContext,
    state: &ServiceState,
    is_dispatched: impl Fn(RouteIdx) -> bool,
) -> Operation {
    let network = context.network;
    let span = span_of_starts(state.time);
    let census = Census::of(state);
    let mut routes: Vec<_> = state.patterns.keys().map(|&pattern| network[pattern].route).collect();
    routes.sort();
    routes.dedup();

    let mut operation = Operation::default();
    for route in routes {
        operation.trips.extend(context.service.trips(route, &span));
        if is_dispatched(route) || context.plan(route).is_some() {
            let fleet = census.fleet(context, route);
            operation.dispatched.insert(route, route_dispatch(context, route, &fleet));
        }
    }
    operation
}

fn route_dispatch(context: &CorridorContext, route: RouteIdx, fleet: &RouteFleet) -> RouteDispatch {
    let turnaround_secs = context.settings.turnaround_secs();
    let Some(plan) = context.plan(route) else {
        return RouteDispatch { turnaround_secs, ..RouteDispatch::default() };
    };
    let mut mains = context.service.timetable.route(route).legs.iter().map(|leg| leg.pattern);
    let outward = mains.find(|&main| context.network[main].direction == plan.outward());
    RouteDispatch {
        turnaround_secs,
        runs_by_gaps: plan.runs_by_gaps,
        surplus: fleet.surplus(),
        joining: fleet.joining.iter().filter_map(|&time| Some((outward?, time))).collect(),
    }
}
