//! The message that describes a plan.

use std::ops::Range;
use std::sync::Arc;

use prost::Message;

use super::changes::service_change;
use super::departures::{DepartureCache, Departures};
use super::trip_changes::{bus_order, trip_change};
use super::units::timestamp;
use crate::base::time::{MINUTE_SECS, Time};
use crate::control::context::CorridorContext;
use crate::control::planning::active_plan::PlanSource;
use crate::control::planning::plan_state::PlanState;
use crate::control::view::CorridorView;
use crate::network::RouteIdx;
use crate::network::schedule::Schedule;
use crate::proto::v1;
use crate::runtime::shared_state::SharedState;
use crate::service::{Order, TripChange};

/// A plan lists the departures of this long ahead, unless the caller asks for another horizon.
pub const DEFAULT_HORIZON_MINUTES: u32 = 120;
const MAX_HORIZON_MINUTES: u32 = 1_440;
/// The next service is looked for this many days ahead.
const DAYS_SEARCHED: usize = 8;

/// A listed plan is a plan with its departures in a span, which can be sent as a message or as that message's bytes.
pub struct ListedPlan {
    /// Its routes have no departures.
    outline: v1::Plan,
    departures: Arc<Departures>,
    span: Range<Time>,
}

/// These are the routes of a `Plan`, each already encoded.
#[derive(Message)]
struct EncodedRoutes {
    #[prost(bytes = "vec", repeated, tag = "6")]
    routes: Vec<Vec<u8>>,
}

impl ListedPlan {
    pub fn into_message(self) -> v1::Plan {
        let mut plan = self.outline;
        for (route, departures) in plan.routes.iter_mut().zip(&self.departures.by_route) {
            route.departures = departures.within(&self.span).to_vec();
        }
        plan
    }

    /// Protobuf reads two messages in a row as one with the fields of both, so the departures need only be copied.
    pub fn into_bytes(mut self) -> Vec<u8> {
        let mut routes = Vec::new();
        for (route, departures) in self.outline.routes.drain(..).zip(&self.departures.by_route) {
            routes.push([&route.encode_to_vec(), departures.encoded_within(&self.span)].concat());
        }
        [self.outline.encode_to_vec(), EncodedRoutes { routes }.encode_to_vec()].concat()
    }
}

/// Returns the plan in force with its coming departures. A horizon of 0 stands for the default.
pub fn plan(
    shared: &SharedState,
    view: &CorridorView,
    plan_state: &PlanState,
    horizon_minutes: u32,
    cache: &DepartureCache,
) -> ListedPlan {
    let horizon_minutes = match horizon_minutes {
        0 => DEFAULT_HORIZON_MINUTES,
        minutes => minutes.min(MAX_HORIZON_MINUTES),
    };
    let (from, schedule) = next_service(shared, view);
    let schedule = view.under(schedule, &plan_state.active);
    let span = from..from.plus_secs(f64::from(horizon_minutes) * MINUTE_SECS);
    let active = &plan_state.active;
    let source = match active.source {
        PlanSource::Timetable => v1::PlanSource::Timetable,
        PlanSource::Proposal => v1::PlanSource::Proposal,
        PlanSource::Manual => v1::PlanSource::Manual,
    };
    // A longer list is not kept, since it would slow every later call.
    let cache = if horizon_minutes <= DEFAULT_HORIZON_MINUTES { cache } else { &DepartureCache::default() };
    let departures = cache.get(view, &schedule, active, &span);
    let context = view.context(&schedule, active, from);
    let routes = view.corridor().routes.iter().zip(&departures.by_route);
    let routes =
        routes.map(|(&route, listed)| route_plan(&context, view, plan_state, route, &listed.changes));
    let outline = v1::Plan {
        corridor: view.corridor().name.to_string(),
        version: active.version,
        source: source.into(),
        start_time: timestamp(active.start.unwrap_or(schedule.span.start)),
        end_time: active.end.and_then(timestamp),
        routes: routes.collect(),
        service_changes: active.changes.iter().map(|change| service_change(&view.network, change)).collect(),
    };
    ListedPlan { outline, departures, span }
}

/// Returns when the corridor is next in service, which may be now, and the schedule of that day.
fn next_service(shared: &SharedState, view: &CorridorView) -> (Time, Arc<Schedule>) {
    let mut from = shared.now();
    let mut schedule = shared.schedule(view, from);
    if shared.is_service_due(view) {
        return (from, schedule);
    }
    for _ in 0..DAYS_SEARCHED {
        let rest_of_day = from..schedule.span.end;
        let legs = view.corridor().routes.iter().flat_map(|&route| &schedule.route(route).legs);
        let starts = legs.flat_map(|leg| &leg.runs).map(|run| run.start);
        if let Some(first) = starts.filter(|start| rest_of_day.contains(start)).min() {
            return (first, schedule);
        }
        from = schedule.span.end;
        schedule = view.schedule_at(from);
    }
    (from, schedule)
}

/// Returns a route's plan as of a time, without its departures.
fn route_plan(
    context: &CorridorContext,
    view: &CorridorView,
    plan_state: &PlanState,
    route: RouteIdx,
    changes: &[TripChange],
) -> v1::RoutePlan {
    let CorridorContext { network, service, now, .. } = *context;
    let id = &network[route].id;
    let (headway_minutes, vehicles) = headway_and_buses(context, route);
    let is_open = |order: &&Order| !view.orders_carried_out.contains(route, order);
    let coming = changes.iter().filter(|change| change.is_to_come(now));
    v1::RoutePlan {
        route_id: id.to_string(),
        headway_minutes,
        vehicles,
        follows_timetable: context.plan(route).is_none() && service.covers(route, now).next().is_none(),
        pinned: plan_state.pins.contains_key(id),
        departures: Vec::new(),
        missing_vehicles: missing_buses(context, route),
        runs_by_gaps: context.runs_by_gaps(route),
        takes_turns: context.takes_turns(route),
        trip_changes: coming.map(|change| trip_change(network, change)).collect(),
        orders: service
            .orders(route, now)
            .iter()
            .filter(is_open)
            .chain(&service.orders_for_added_trips(route, now))
            .map(|order| bus_order(network, order))
            .collect(),
    }
}

/// A route's headway in minutes, if it has one, and its buses. Those that it is without are among them.
pub(super) fn headway_and_buses(context: &CorridorContext, route: RouteIdx) -> (Option<f64>, u32) {
    let CorridorContext { network, service, now, .. } = *context;
    match (context.plan(route), service.timetable.route(route).service(network, now)) {
        (Some(plan), _) => (Some(plan.headway_minutes), plan.vehicles),
        (None, Some(service)) => (Some(service.headway_secs / MINUTE_SECS), service.buses),
        (None, None) => (None, 0),
    }
}

/// The buses that a route's departures do without.
pub(super) fn missing_buses(context: &CorridorContext, route: RouteIdx) -> u32 {
    let cancelled_blocks =
        context.service.covers(route, context.now).filter(|cover| !cover.takes_spare()).count();
    context.plan(route).map_or(0, |plan| plan.missing_vehicles) + cancelled_blocks as u32
}
