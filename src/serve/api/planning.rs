//! The calls that work on the forecast without changing anything.

use std::ops::RangeInclusive;
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering};

use tonic::Status;

use super::network_api::{Api, blocking};
use super::validation::{check_headway, check_route};
use crate::base::time::HOUR_SECS;
use crate::control::planning::plan_state::PlanState;
use crate::control::planning::scenario::{PlanningScenario, WhatIf};
use crate::control::view::CorridorView;
use crate::model::{Breach, Costs, Evaluation, InvalidInput, Resilience, RoutePlan, Slack};
use crate::optimize::{Constraints, Method, OptimizeError, Optimizer};
use crate::proto::v1;
use crate::serve::errors::{invalid, shortened, stopping, too_little_data};
use crate::serve::wire::{MINUTES_PER_HOUR, timestamp};

const DEMAND_FACTORS: RangeInclusive<f64> = 0.0..=100.0;
const METHODS: [(v1::Method, Method); 5] = [
    (v1::Method::Planned, Method::Planned),
    (v1::Method::Uncoordinated, Method::Uncoordinated),
    (v1::Method::CoordinatedAverage, Method::CoordinatedAverage),
    (v1::Method::CoordinatedPeak, Method::CoordinatedPeak),
    (v1::Method::Resilient, Method::Resilient),
];

/// Builds the scenario of the latest forecast. That serves for its hour, even if the rate has gone absent since.
pub(super) fn planning_scenario(
    api: &Api,
    view: &CorridorView,
    plan_state: &PlanState,
    what_if: &WhatIf,
) -> Result<PlanningScenario, Status> {
    let now = api.shared.now();
    let forecast = view.forecast.clone().filter(|forecast| now.secs_since(forecast.time) < HOUR_SECS);
    let Some(forecast) = forecast else {
        api.shared.rate(view).map_err(too_little_data)?;
        return Err(Status::failed_precondition("warming_up: the next minute's rate will bring a forecast"));
    };
    let schedule = view.schedule_at(forecast.time);
    let context = view.context(&schedule, &plan_state.active, now);
    PlanningScenario::new(&context, &plan_state.pins, forecast, what_if).map_err(invalid)
}

fn search_failed(error: OptimizeError, pinned: &[&str]) -> Status {
    match error {
        OptimizeError::Invalid(error) => invalid(error),
        other if pinned.is_empty() => Status::failed_precondition(other.to_string()),
        other => Status::failed_precondition(format!("{other}; try unpinning {}", pinned.join(" or "))),
    }
}

/// This sets a search's cancellation flag when it is dropped.
struct CancelOnDrop(Arc<AtomicBool>);

impl Drop for CancelOnDrop {
    fn drop(&mut self) {
        self.0.store(true, Ordering::Relaxed);
    }
}

/// Runs a search in its turn. If the call is dropped, by its deadline or its client, the search ends at once.
pub(super) async fn search<T: Send + 'static>(
    api: &Api,
    work: impl FnOnce(&Api, Optimizer) -> Result<T, Status> + Send + 'static,
) -> Result<T, Status> {
    let _admitted = api
        .admitted_searches
        .try_acquire()
        .map_err(|_| Status::resource_exhausted("too many searches are waiting; try again"))?;
    let running = api.running_searches.clone().acquire_owned().await.map_err(|_| stopping())?;
    let cancel = CancelOnDrop(Arc::default());
    let optimizer = Optimizer::new().cancelled_by(cancel.0.clone());
    let api = api.clone();
    blocking(move || {
        // The permit is held until the work ends, even if the call is dropped before.
        let _running = running;
        work(&api, optimizer)
    })
    .await
}

fn route_terms(planning: &PlanningScenario, plan: &RoutePlan) -> v1::RouteTerms {
    let scenario = &planning.scenario;
    let calls = match scenario.route_index(&plan.id) {
        Some(route) => &scenario.spec.routes[route].calls[..],
        None => &[],
    };
    let slacks = plan.slacks.iter().map(|slack| v1::Slack {
        call: slack.call as u32,
        minutes: slack.minutes,
        stop_id: calls[slack.call].stop.to_string(),
    });
    v1::RouteTerms {
        route_id: plan.id.clone(),
        headway_minutes: plan.headway,
        offset_minutes: plan.offset,
        slacks: slacks.collect(),
    }
}

fn priced_plan(
    view: &CorridorView,
    planning: &PlanningScenario,
    evaluation: &Evaluation,
    period: Resilience,
) -> v1::PricedPlan {
    let costs = Costs::mean(&evaluation.slices).into_iter().map(|(name, cost)| (name.to_owned(), cost));
    v1::PricedPlan {
        coordinated: evaluation.plan.coordinated,
        routes: evaluation.plan.routes.iter().map(|route| route_terms(planning, route)).collect(),
        resilience: period.resilience,
        lowest_efficiency: period.lowest_rate,
        cost_per_minute: costs.collect(),
        vehicles: evaluation.vehicles(),
        expected_misses_per_hour: planning.expected_misses_per_hour(&view.network, &evaluation.plan),
        breaches: evaluation.breaches.iter().map(Breach::to_string).collect(),
        ..v1::PricedPlan::default()
    }
}

fn check_what_if(view: &CorridorView, request: &v1::OptimizeRequest) -> Result<(), Status> {
    if request.demand_factor.is_some_and(|factor| !DEMAND_FACTORS.contains(&factor)) {
        let (least, most) = DEMAND_FACTORS.into_inner();
        return Err(Status::invalid_argument(format!("demand_factor: must be from {least} to {most}")));
    }
    for (route, &minutes) in &request.pinned_headway_minutes {
        check_route(view, "pinned_headway_minutes", route)?;
        check_headway(view, "pinned_headway_minutes", route, minutes)?;
    }
    for route in request.pinned_offset_minutes.keys() {
        if !request.pinned_headway_minutes.contains_key(route) {
            let route = shortened(route);
            return Err(Status::invalid_argument(format!(
                "pinned_offset_minutes: route {route:?} has no pinned headway"
            )));
        }
    }
    Ok(())
}

/// Returns the method that a request names, or all five if it names none.
fn requested_methods(number: i32) -> Result<Vec<(v1::Method, Method)>, Status> {
    let requested =
        v1::Method::try_from(number).map_err(|_| Status::invalid_argument("method: is not known"))?;
    let wants_all = requested == v1::Method::Unspecified;
    Ok(METHODS.into_iter().filter(|&(name, _)| wants_all || name == requested).collect())
}

pub async fn optimize(
    api: &Api,
    view: CorridorView,
    request: v1::OptimizeRequest,
) -> Result<v1::OptimizeResponse, Status> {
    let requested = requested_methods(request.method)?;
    check_what_if(&view, &request)?;
    search(api, move |api, mut optimizer| {
        let what_if = WhatIf {
            demand_factor: request.demand_factor,
            pinned_headways: request.pinned_headway_minutes,
            pinned_offsets: request.pinned_offset_minutes,
        };
        let plan_state = api.plans.get(&view.corridor().name);
        let planning = planning_scenario(api, &view, &plan_state, &what_if)?;
        let pinned: Vec<_> = plan_state.pins.keys().map(|route| &**route).collect();
        let mut constraints = planning.constraints();
        if let Some(fleet) = request.fleet {
            constraints = constraints.fleet(fleet);
        }
        let methods: Vec<_> = requested.iter().map(|&(_, method)| method).collect();
        let answer = optimizer
            .optimize(&planning.scenario, &methods, &constraints)
            .map_err(|error| search_failed(error, &pinned))?;

        let plans = requested.iter().map(|&(name, method)| {
            let outcome = &answer.methods[&method];
            v1::PricedPlan {
                method: name.into(),
                optimality_gap: outcome.optimality.map(|optimality| optimality.gap),
                ..priced_plan(&view, &planning, &outcome.evaluation, outcome.period)
            }
        });
        let saving_per_hour =
            answer.one_more_bus.as_ref().map_or(0.0, |extra| MINUTES_PER_HOUR * extra.saving);
        Ok(v1::OptimizeResponse {
            plans: plans.collect(),
            forecast_time: timestamp(planning.forecast.time),
            fleet: request.fleet.or(planning.scenario.spec.max_vehicles).unwrap_or(0),
            extra_bus_saving_per_hour: methods.contains(&Method::Resilient).then_some(saving_per_hour),
        })
    })
    .await
}

pub(super) fn route_plan(route: v1::RouteTerms) -> RoutePlan {
    let slacks = route.slacks.iter().map(|slack| Slack { call: slack.call as usize, minutes: slack.minutes });
    RoutePlan {
        slacks: slacks.collect(),
        id: route.route_id,
        headway: route.headway_minutes,
        offset: route.offset_minutes,
    }
}

/// Reports an error of the model under the request's names for its fields.
pub(super) fn invalid_routes(error: InvalidInput) -> Status {
    let field = error
        .field
        .replace(".id", ".route_id")
        .replace(".headway", ".headway_minutes")
        .replace(".offset", ".offset_minutes");
    invalid(InvalidInput::new(field, error.problem))
}

pub async fn evaluate(
    api: &Api,
    view: CorridorView,
    request: v1::EvaluateRequest,
) -> Result<v1::EvaluateResponse, Status> {
    search(api, move |api, mut optimizer| {
        let plan_state = api.plans.get(&view.corridor().name);
        let planning = planning_scenario(api, &view, &plan_state, &WhatIf::default())?;
        let route_plans: Vec<_> = request.routes.into_iter().map(route_plan).collect();
        let plan = planning.amended(&route_plans, request.coordinated);
        // A plan that is not valid is refused before any time goes into a search.
        crate::model::evaluate(&planning.scenario, &plan).map_err(invalid_routes)?;
        let lowest_costs = optimizer
            .optimize(&planning.scenario, &[], &Constraints::default())
            .map_err(|error| search_failed(error, &[]))?
            .lowest_cost;
        let (evaluation, period) = planning.score(&plan, &lowest_costs).map_err(invalid_routes)?;
        Ok(v1::EvaluateResponse {
            plan: Some(priced_plan(&view, &planning, &evaluation, period)),
            forecast_time: timestamp(planning.forecast.time),
        })
    })
    .await
}
