//! The messages that describe plans, proposals and their history.

use std::ops::Range;
use std::sync::Arc;

use prost::Message;

use super::departures::{DepartureCache, Departures};
use super::units::{MINUTES_PER_HOUR, timestamp};
use crate::base::time::{MINUTE_SECS, Time};
use crate::control::planning::active_plan::PlanSource;
use crate::control::planning::claim::Claim;
use crate::control::planning::plan_state::{Change, PlanState};
use crate::control::planning::proposal::Proposal;
use crate::control::view::CorridorView;
use crate::network::schedule::Schedule;
use crate::network::{Network, RouteIdx};
use crate::proto::v1;
use crate::runtime::shared_state::SharedState;
use crate::service::{RouteServicePlan, ServiceDay};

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
    let routes = view.corridor().routes.iter();
    let routes = routes.map(|&route| route_plan(&view.network, &schedule, plan_state, route, from));
    let outline = v1::Plan {
        corridor: view.corridor().name.to_string(),
        version: active.version,
        source: source.into(),
        start_time: timestamp(active.start.unwrap_or(schedule.span.start)),
        end_time: active.end.and_then(timestamp),
        routes: routes.collect(),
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
    network: &Network,
    schedule: &Schedule,
    plan_state: &PlanState,
    route: RouteIdx,
    time: Time,
) -> v1::RoutePlan {
    let id = &network[route].id;
    let service_plan = ServiceDay::new(network, schedule, &plan_state.active.changes).plan(route, time);
    let timetabled = schedule.route(route).service(network, time);
    let (headway_minutes, vehicles) = match (service_plan, timetabled) {
        (Some(plan), _) => (Some(plan.headway_minutes), plan.vehicles),
        (None, Some(service)) => (Some(service.headway_secs / MINUTE_SECS), service.buses),
        (None, None) => (None, 0),
    };
    v1::RoutePlan {
        route_id: id.to_string(),
        headway_minutes,
        vehicles,
        follows_timetable: service_plan.is_none(),
        pinned: plan_state.pins.contains_key(id),
        departures: Vec::new(),
        missing_vehicles: service_plan.map_or(0, |plan| plan.missing_vehicles),
        runs_by_gaps: service_plan.is_some_and(|plan| plan.runs_by_gaps),
    }
}

pub fn proposal(network: &Network, plan_state: &PlanState, proposal: &Proposal) -> v1::Proposal {
    let changes = proposal.service_plans.iter().zip(&proposal.replaced);
    let changes =
        changes.map(|(service_plan, &replaced)| route_change(network, proposal, service_plan, replaced));
    let saving_per_minute = proposal.in_force.cost_per_minute - proposal.proposed.cost_per_minute;
    v1::Proposal {
        id: proposal.id,
        plan_version: plan_state.active.version,
        create_time: timestamp(proposal.made),
        expire_time: timestamp(proposal.expires),
        reason: proposal.reason.clone(),
        resilience_in_force: proposal.in_force.resilience,
        resilience: proposal.proposed.resilience,
        saving_per_hour: MINUTES_PER_HOUR * saving_per_minute,
        misses_per_hour_in_force: proposal.in_force.misses_per_hour,
        misses_per_hour: proposal.proposed.misses_per_hour,
        changes: changes.collect(),
        vehicles: proposal.vehicles,
        fleet: proposal.fleet,
        claim: proposal.claim.as_ref().map(claim),
    }
}

fn route_change(
    network: &Network,
    proposal: &Proposal,
    service_plan: &RouteServicePlan,
    replaced: (f64, u32),
) -> v1::RouteChange {
    let (headway_minutes_in_force, vehicles_in_force) = replaced;
    let extra_bus = proposal.extra_buses.iter().find(|(route, _)| *route == service_plan.route);
    let first_stop = extra_bus.and(service_plan.legs.first()).and_then(|(_, timing)| timing.stops.first());
    v1::RouteChange {
        route_id: service_plan.route.to_string(),
        headway_minutes_in_force,
        headway_minutes: service_plan.headway_minutes,
        vehicles_in_force,
        vehicles: service_plan.vehicles,
        slack_minutes: service_plan.slacks.iter().fold(0.0, |sum, slack| sum + slack.minutes),
        missing_vehicles: service_plan.missing_vehicles,
        runs_by_gaps: service_plan.runs_by_gaps,
        extra_bus_time: extra_bus.and_then(|&(_, time)| timestamp(time)),
        extra_bus_stop_name: first_stop
            .and_then(|first| network.stop(&first.stop))
            .map(|stop| network[stop].label().to_owned())
            .unwrap_or_default(),
        extra_bus_stop_id: first_stop.map(|stop| stop.stop.to_string()).unwrap_or_default(),
    }
}

fn claim(claim: &Claim) -> v1::Claim {
    let losers = claim.routes.iter().filter(|(_, minutes)| minutes.round() < 0.0);
    v1::Claim {
        saved_minutes_per_hour: claim.saved_minutes.round(),
        least_minutes_per_hour: claim.saved_range.0.round(),
        most_minutes_per_hour: claim.saved_range.1.round(),
        lost_minutes_per_hour: losers.map(|(route, minutes)| (route.to_string(), -minutes.round())).collect(),
        wait_secs_in_force: claim.wait_secs_in_force.round(),
        wait_secs: claim.wait_secs.round(),
        measured_wait_secs: claim.measured.map(|measured| measured.wait_secs.round()),
        measured_minutes: claim.measured.map(|measured| (measured.over_secs / MINUTE_SECS).round()),
    }
}

pub fn change(change: &Change) -> v1::Change {
    v1::Change {
        version: change.version,
        time: timestamp(change.time),
        action: change.action.clone(),
        author: change.by.author.clone(),
        reason: change.by.reason.clone(),
        summary: change.summary.clone(),
        claim: change.claim.as_ref().map(claim),
    }
}
