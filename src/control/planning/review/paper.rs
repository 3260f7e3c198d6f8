//! The cost model's part in a review: it suggests the resilient plan, and gives the scale for resilience.

use super::search::Search;
use crate::base::time::{HOUR_SECS, MINUTE_SECS};
use crate::control::planning::proposal::PlanScore;
use crate::model::{Plan, RoutePlan, evaluate};
use crate::optimize::{Method, OptimizeError, Optimizer};
use crate::service::{Dispatching, RouteServicePlan};

/// The resilient plan, for the routes that can take turns or must meet a pin. It is absent if there are none.
///
/// The buses are shared out first, and it is then the best plan in which none of them stands idle.
pub(super) fn resilient_plan(search: &Search) -> Result<Option<Vec<RouteServicePlan>>, OptimizeError> {
    let Search { context, planning, .. } = *search;
    let is_open = |&route: &usize| {
        search.may_offer(search.measure(route).route)
            && (search.dispatching(route) != Dispatching::ByBlocks
                || search.unmet_pins().any(|pinned| pinned == route))
    };
    let routes: Vec<_> = planning.movable_routes().filter(is_open).collect();
    if routes.is_empty() {
        return Ok(None);
    }
    let mut optimizer = Optimizer::new().without_extra_bus();
    let for_sharing = planning.for_sharing_buses(&context.settings.planning);
    let shared_out = optimizer.plan(&for_sharing, Method::Resilient, &planning.constraints())?;
    let constraints = planning.without_idling(&evaluate(&planning.scenario, &shared_out)?);
    let plan = optimizer.plan(&planning.scenario, Method::Resilient, &constraints)?;
    let evaluation = evaluate(&planning.scenario, &plan)?;

    let service_plan = |route: usize| {
        let vehicles = evaluation.routes[route].vehicles;
        let mut plan = planning.service_plan(context, route, &evaluation.plan.routes[route], vehicles);
        plan.dispatching = search.dispatching(route);
        // A route's missing buses keep their places, beside those that its departures take.
        if plan.takes_turns() {
            plan.missing_vehicles = search.fleets[route].missing();
            plan.vehicles += plan.missing_vehicles;
        }
        plan
    };
    Ok(Some(routes.into_iter().map(service_plan).collect()))
}

/// The scores of the plan in force and of a proposal. The model gives the first, and the second costs that less the
/// gain that rollouts found.
pub(super) fn scores(
    search: &Search,
    service_plans: &[RouteServicePlan],
    gain_minutes: f64,
) -> Result<[PlanScore; 2], OptimizeError> {
    let Search { context, planning, .. } = *search;
    let mut optimizer = Optimizer::new().without_extra_bus();
    let lowest_costs = optimizer.optimize(&planning.scenario, &[], &planning.constraints())?.lowest_cost;
    let paid_buses = planning.paid_buses(planning.buses_in_force(), &context.settings.planning);
    let score = |plan: &Plan| -> Result<_, OptimizeError> {
        let evaluation = evaluate(&planning.scenario, plan)?;
        let (resilience, cost_per_minute) = planning.paid_score(&evaluation, paid_buses, &lowest_costs);
        let misses_per_hour = planning.expected_misses_per_hour(context.network, plan);
        Ok(PlanScore { resilience, cost_per_minute, misses_per_hour })
    };
    // The plan in force has offsets too, so it gets the better of its scores with and without timed transfers.
    let untimed = score(&planning.running)?;
    let timed = score(&planning.amended(&[], true))?;
    let in_force = if timed.resilience > untimed.resilience { timed } else { untimed };

    let gain_per_minute = gain_minutes * context.settings.costs.wait_value * MINUTE_SECS / HOUR_SECS;
    let cost_per_minute = (in_force.cost_per_minute - gain_per_minute).max(f64::MIN_POSITIVE);
    let entry = |plan: &RouteServicePlan| RoutePlan {
        id: plan.route.to_string(),
        headway: plan.headway_minutes,
        offset: 0.0,
        slacks: Vec::new(),
    };
    let changes: Vec<_> = service_plans.iter().map(entry).collect();
    let proposed = PlanScore {
        resilience: (in_force.resilience * in_force.cost_per_minute / cost_per_minute).min(1.0),
        cost_per_minute,
        misses_per_hour: planning
            .expected_misses_per_hour(context.network, &planning.amended(&changes, false)),
    };
    Ok([in_force, proposed])
}
