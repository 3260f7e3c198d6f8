//! A plan that a caller gives.

use tonic::Status;

use super::network_api::Api;
use super::planning::{invalid_routes, planning_scenario, route_plan, search};
use super::times::optional_time;
use super::validation::{check_headway, check_route};
use crate::control::planning::active_plan::PlanSource;
use crate::control::planning::plan_state::PlanState;
use crate::control::planning::scenario::WhatIf;
use crate::control::view::CorridorView;
use crate::model::{Breach, evaluate};
use crate::proto::v1;
use crate::serve::wire;
use crate::service::{Attribution, Terms};

/// Turns a caller's routes into terms, if they are valid and the fleet can run them.
pub fn terms(
    api: &Api,
    view: &CorridorView,
    plan_state: &PlanState,
    routes: Vec<v1::RouteTerms>,
    until: &str,
) -> Result<Terms, Status> {
    if routes.is_empty() {
        return Err(Status::invalid_argument("routes: name at least one"));
    }
    for (index, route) in routes.iter().enumerate() {
        let id = &route.route_id;
        check_route(view, &format!("routes[{index}].route_id"), id)?;
        check_headway(view, &format!("routes[{index}].headway_minutes"), id, route.headway_minutes)?;
    }
    let now = api.shared.now();
    let schedule = api.shared.schedule(view, now);
    let context = view.context(&schedule, &plan_state.active, now);
    let until = optional_time(&context, "until", until)?;
    let planning = planning_scenario(api, view, plan_state, &WhatIf::default())?;
    let route_plans: Vec<_> = routes.into_iter().map(route_plan).collect();
    let evaluation =
        evaluate(&planning.scenario, &planning.amended(&route_plans, false)).map_err(invalid_routes)?;
    let mut terms = Terms::default();
    for entry in &route_plans {
        if let Some(route) = planning.scenario.route_index(&entry.id) {
            let mut plan = planning.service_plan(&context, route, entry, evaluation.routes[route].vehicles);
            plan.until = until;
            terms.service_plans.push(plan);
        }
    }
    let vehicles = planning.buses_with(&terms.service_plans);
    let limit = planning.fleet(context.spares_not_covering());
    if vehicles > limit {
        return Err(Status::failed_precondition(Breach::Fleet { vehicles, limit }.to_string()));
    }
    Ok(terms)
}

pub async fn preview(
    api: &Api,
    view: CorridorView,
    request: v1::PreviewPlanRequest,
) -> Result<v1::PreviewPlanResponse, Status> {
    search(api, move |api, _| {
        let plan_state = api.plans.get(&view.corridor().name);
        let terms = terms(api, &view, &plan_state, request.routes, &request.until)?;
        let now = api.shared.now();
        let schedule = api.shared.schedule(&view, now);
        let context = view.context(&schedule, &plan_state.active, now);
        let after = plan_state.with_terms(&context, &terms, PlanSource::Manual, &Attribution::default())?;
        Ok(v1::PreviewPlanResponse { changes: wire::route_changes(&context, &terms, &[], &after) })
    })
    .await
}
