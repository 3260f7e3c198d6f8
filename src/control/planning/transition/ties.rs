//! What ties a route's buses to their own trips, so that they cannot take its departures in turn.

use std::ops::Range;

use crate::base::time::{HOUR_SECS, Time};
use crate::control::context::CorridorContext;
use crate::network::RouteIdx;
use crate::network::schedule::{Leg, MAX_HEADWAY_SECS, MAX_LAYOVER_SECS, Run};
use crate::service::{LONGEST_TRIP_SECS, RouteServicePlan};

/// A route starts to take turns only if it has no tie for this long.
const UNTIED_SECS: f64 = HOUR_SECS;

/// Whether a new plan may have a route's buses take its departures in turn.
///
/// That takes drivers off their blocks. So if the route has blocks, the agency must have said what break they are due.
pub fn may_take_turns(context: &CorridorContext, route: RouteIdx) -> bool {
    let CorridorContext { network, settings, service, now, .. } = *context;
    let soon = now..now.plus_secs(UNTIED_SECS);
    let has_blocks = service.printed_runs(route, &soon).any(|run| network[run.trip].own_block().is_some());
    let is_untied = || ties(context, route, &soon).next().is_none();
    context.takes_turns(route)
        || !has_blocks
        || (settings.planning.min_layover_minutes.is_some() && is_untied())
}

/// The latest that a bus may leave in turn, if the timetable is to have taken over again by the route's next tie.
pub fn latest_turn(
    context: &CorridorContext,
    route: RouteIdx,
    plan: &RouteServicePlan,
    span: &Range<Time>,
) -> Time {
    let latest_for = |run: &Run| {
        let is_outward = run.pattern(context.network).direction == plan.outward();
        let lead_secs = if is_outward { 0.0 } else { plan.cycle_secs };
        run.start.plus_secs(-lead_secs - plan.headway_secs())
    };
    let ahead = span.start..span.end.plus_secs(LONGEST_TRIP_SECS);
    ties(context, route, &ahead).map(latest_for).fold(span.end, Time::min)
}

/// For each direction, the first trip within a span that needs its own bus.
fn ties<'a>(
    context: &CorridorContext<'a>,
    route: RouteIdx,
    span: &Range<Time>,
) -> impl Iterator<Item = &'a Run> {
    let network = context.network;
    let is_tie = move |leg: &Leg, run: &Run| {
        let trip = &network[run.trip];
        // At the close of service every block ends, whichever trips its bus has made.
        let later = run.end.plus_secs(MAX_LAYOVER_SECS);
        let goes_home_first =
            run.next_trip.is_none() && leg.starts_within(later..later.plus_secs(MAX_HEADWAY_SECS));
        let has_duty = run.is_interlined(network) || run.has_relief(network) || goes_home_first;
        trip.pattern != leg.pattern || (trip.own_block().is_some() && has_duty)
    };
    let legs = context.service.timetable.route(route).legs.iter();
    legs.filter_map(move |leg| leg.runs_within(span.clone()).iter().find(|run| is_tie(leg, run)))
}
