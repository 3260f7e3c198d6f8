//! The messages that describe plans, proposals and their history.

use std::ops::Range;
use std::sync::Arc;

use super::units::{MINUTES_PER_HOUR, timestamp};
use crate::base::time::{MINUTE_SECS, Time};
use crate::control::active_plan::{ActivePlan, PlanSource};
use crate::control::plan_state::{Change, PlanState};
use crate::control::proposal::Proposal;
use crate::control::transition::LONGEST_TRIP_SECS;
use crate::control::view::CorridorView;
use crate::network::schedule::Schedule;
use crate::network::{Network, RouteIdx};
use crate::proto::v1;
use crate::runtime::shared_state::SharedState;

/// A plan lists the departures of this long ahead, unless the caller asks for another horizon.
pub const DEFAULT_HORIZON_MINUTES: u32 = 120;
const MAX_HORIZON_MINUTES: u32 = 1_440;
/// The next service is looked for this many days ahead.
const DAYS_SEARCHED: usize = 8;

/// Returns the plan in force with its coming departures. A horizon of 0 stands for the default.
pub fn plan(
    shared: &SharedState,
    view: &CorridorView,
    plan_state: &PlanState,
    horizon_minutes: u32,
) -> v1::Plan {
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
    let routes = view.corridor().routes.iter();
    v1::Plan {
        corridor: view.corridor().name.to_string(),
        version: active.version,
        source: source.into(),
        start_time: timestamp(active.start.unwrap_or(schedule.span.start)),
        end_time: active.end.and_then(timestamp),
        routes: routes.map(|&route| route_plan(&view.network, &schedule, plan_state, route, &span)).collect(),
    }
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

fn route_plan(
    network: &Network,
    schedule: &Schedule,
    plan_state: &PlanState,
    route: RouteIdx,
    span: &Range<Time>,
) -> v1::RoutePlan {
    let id = &network[route].id;
    let service_plan = plan_state.active.service_plan(id, span.start);
    let timetabled = schedule.route(route).service(network, span.start);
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
        departures: departures(network, schedule, &plan_state.active, route, span),
    }
}

/// Returns a route's departures from timing points within `span`, the earliest first.
fn departures(
    network: &Network,
    schedule: &Schedule,
    active: &ActivePlan,
    route: RouteIdx,
    span: &Range<Time>,
) -> Vec<v1::Departure> {
    // A trip that started before the span may still have stops to leave within it.
    let trip_starts = span.start.plus_secs(-LONGEST_TRIP_SECS)..span.end;
    let mut departures = Vec::new();
    for trip in active.trips(network, schedule, route, &trip_starts) {
        if trip.end() < span.start {
            continue;
        }
        let Some((_last, stops)) = trip.timing.stops.split_last() else { continue };
        for (index, stop) in stops.iter().enumerate() {
            let time = trip.start.plus_secs(stop.departure_secs);
            if stop.is_timing_point && span.contains(&time) {
                departures.push(v1::Departure {
                    time: timestamp(time),
                    stop_id: stop.stop.to_string(),
                    direction_id: trip.timing.direction.into(),
                    is_terminal: index == 0,
                    trip_id: trip.id(&network[route].id),
                    slack_minutes: stop.slack_minutes,
                });
            }
        }
    }
    departures.sort_by_key(|departure| departure.time.map(|time| time.seconds));
    departures
}

pub fn proposal(plan_state: &PlanState, proposal: &Proposal) -> v1::Proposal {
    let changes = proposal.service_plans.iter().zip(&proposal.replaced).map(
        |(service_plan, &(headway_minutes_in_force, vehicles_in_force))| v1::RouteChange {
            route_id: service_plan.route.to_string(),
            headway_minutes_in_force,
            headway_minutes: service_plan.headway_minutes,
            vehicles_in_force,
            vehicles: service_plan.vehicles,
            slack_minutes: service_plan.slacks.iter().fold(0.0, |sum, slack| sum + slack.minutes),
        },
    );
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
    }
}

pub fn change(change: &Change) -> v1::Change {
    let Change { version, time, action, summary, by } = change.clone();
    v1::Change { version, time: timestamp(time), action, author: by.author, reason: by.reason, summary }
}
