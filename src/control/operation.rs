//! Tells the forward model what the plan in force has the buses do.

use super::context::CorridorContext;
use super::planning::fleet::Census;
use crate::engine::service_state::ServiceState;
use crate::forecast::operation::{Operation, RouteDispatch};
use crate::forecast::trips::span_of_starts;
use crate::network::RouteIdx;

/// The operation of the routes in `state`. Those for which `is_dispatched` holds take their departures in turn, whatever
/// their plans say.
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
        operation.dropped.extend(context.service.dropped_trips(route, &span));
        let fleet = census.fleet(context, route);
        if is_dispatched(route) || context.takes_turns(route) {
            let dispatch = RouteDispatch {
                turnaround_secs: context.settings.turnaround_secs(),
                runs_by_gaps: context.runs_by_gaps(route),
                surplus: if context.takes_turns(route) { fleet.surplus() } else { 0 },
            };
            operation.dispatched.insert(route, dispatch);
        }
        operation.joining.extend(fleet.joining.into_iter().map(|order| (route, order)));
    }
    operation
}
