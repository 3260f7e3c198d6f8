//! The messages that describe what a change of plan would do, and what earlier ones did.

use super::changes::service_change;
use super::plans::{headway_and_buses, missing_buses};
use super::trip_changes::{between, bus_order, trip_change};
use super::units::{MINUTES_PER_HOUR, timestamp};
use crate::base::time::MINUTE_SECS;
use crate::control::context::CorridorContext;
use crate::control::planning::active_plan::{ActivePlan, PlanSource};
use crate::control::planning::claim::Claim;
use crate::control::planning::plan_state::{Change, PlanState};
use crate::control::planning::proposal::Proposal;
use crate::network::RouteIdx;
use crate::proto::v1;
use crate::service::{Action, Attribution, Dispatching, Terms};

/// Its trips are laid out afresh, so they are those that approving it now would give.
pub fn proposal(context: &CorridorContext, plan_state: &PlanState, proposal: &Proposal) -> v1::Proposal {
    let after =
        plan_state.with_terms(context, &proposal.terms, PlanSource::Proposal, &Attribution::default());
    let after = after.as_ref().unwrap_or(&plan_state.active);
    let new_changes = after.changes.iter().filter(|change| change.id > plan_state.active.changes_made);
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
        changes: route_changes(context, &proposal.terms, &proposal.replaced, after),
        vehicles: proposal.vehicles,
        fleet: proposal.fleet,
        claim: proposal.claim.as_ref().map(claim),
        service_changes: new_changes
            .map(|change| v1::ServiceChange { id: 0, ..service_change(context.network, change) })
            .collect(),
    }
}

/// What some terms do to each route: first those of their service plans, and then those that only their covers and actions touch.
///
/// `replaced` may have the headway and the buses that each service plan was compared with.
pub fn route_changes(
    context: &CorridorContext,
    terms: &Terms,
    replaced: &[(f64, u32)],
    after: &ActivePlan,
) -> Vec<v1::RouteChange> {
    let after = context.under(after);
    let mut changes = Vec::new();
    for (index, plan) in terms.service_plans.iter().enumerate() {
        let Some(route) = context.network.route(&plan.route) else { continue };
        let mut change = v1::RouteChange {
            headway_minutes: plan.headway_minutes,
            vehicles: plan.vehicles,
            slack_minutes: plan.slacks.iter().fold(0.0, |sum, slack| sum + slack.minutes),
            runs_by_gaps: plan.dispatching == Dispatching::ByGaps,
            ..route_change(context, &after, route)
        };
        if let Some(&replaced) = replaced.get(index) {
            (change.headway_minutes_in_force, change.vehicles_in_force) = replaced;
        }
        changes.push(change);
    }
    for &route in &context.corridor.routes {
        let is_listed = changes.iter().any(|change| *change.route_id == *context.network[route].id);
        let is_acted_on =
            terms.actions.iter().flat_map(Action::routes).any(|id| *id == context.network[route].id);
        if !is_listed && (is_acted_on || context.service.layout(route) != after.service.layout(route)) {
            changes.push(route_change(context, &after, route));
        }
    }
    changes.retain(|change| {
        !change.trip_changes.is_empty()
            || !change.orders.is_empty()
            || terms.service_plans.iter().any(|plan| *plan.route == *change.route_id)
    });
    changes
}

fn route_change(before: &CorridorContext, after: &CorridorContext, route: RouteIdx) -> v1::RouteChange {
    let CorridorContext { network, now, .. } = *before;
    let (headway_minutes_in_force, vehicles_in_force) = headway_and_buses(before, route);
    let (headway_minutes, vehicles) = headway_and_buses(after, route);
    let trips = between(before.service, after.service, route, now);
    let [given, all] = [before, after].map(|context| {
        [context.service.orders(route, now), &context.service.orders_for_added_trips(route, now)].concat()
    });
    let orders: Vec<_> =
        all.iter().filter(|order| !given.contains(order)).map(|order| bus_order(network, order)).collect();
    let first_order = orders.first().cloned().unwrap_or_default();
    v1::RouteChange {
        route_id: network[route].id.to_string(),
        headway_minutes_in_force: headway_minutes_in_force.unwrap_or_default(),
        headway_minutes: headway_minutes.unwrap_or_default(),
        vehicles_in_force,
        vehicles,
        missing_vehicles: missing_buses(after, route),
        extra_bus_time: first_order.time,
        extra_bus_stop_id: first_order.stop_id,
        extra_bus_stop_name: first_order.stop_name,
        end_time: trips.iter().map(|change| change.trip.end()).max().and_then(timestamp),
        trip_changes: trips.iter().map(|change| trip_change(network, change)).collect(),
        orders,
        ..v1::RouteChange::default()
    }
}

pub fn claim(claim: &Claim) -> v1::Claim {
    let losers = claim.routes.iter().filter(|(_, minutes)| minutes.round() < 0.0);
    v1::Claim {
        saved_minutes_per_hour: claim.saved_minutes.round(),
        least_minutes_per_hour: claim.saved_range.0.round(),
        most_minutes_per_hour: claim.saved_range.1.round(),
        lost_minutes_per_hour: losers.map(|(route, minutes)| (route.to_string(), -minutes.round())).collect(),
        wait_secs_in_force: claim.wait_secs_in_force.round(),
        wait_secs: claim.wait_secs.round(),
        riders_put_off: claim.riders_put_off.round(),
        riders_passed_by: claim.riders_passed_by.round(),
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
