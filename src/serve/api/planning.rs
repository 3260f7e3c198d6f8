//! The calls that work on the forecast without changing anything.

use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering};

use tonic::Status;

use super::network_api::{Api, blocking};
use crate::base::time::HOUR_SECS;
use crate::control::active_plan::{ActivePlan, PlanSource, RouteServicePlan};
use crate::control::efficiency::PricingContext;
use crate::control::plan_state::PlanState;
use crate::control::planning_scenario::{PlanningScenario, WhatIf};
use crate::control::view::CorridorView;
use crate::model::{Breach, Costs, Evaluation, InvalidInput, Resilience, RoutePlan, Slack};
use crate::optimize::{Method, OptimizeError, Optimizer};
use crate::proto::v1;
use crate::serve::errors::{invalid, stopping, too_little_data};
use crate::serve::export;
use crate::serve::wire::timestamp;

const METHODS: [(v1::Method, Method); 5] = [
    (v1::Method::Planned, Method::Planned),
    (v1::Method::Uncoordinated, Method::Uncoordinated),
    (v1::Method::CoordinatedAverage, Method::CoordinatedAverage),
    (v1::Method::CoordinatedPeak, Method::CoordinatedPeak),
    (v1::Method::Resilient, Method::Resilient),
];

/// A forecast serves for the hour that it is about, even if the rate has gone since.
fn planning(
    api: &Api,
    view: &CorridorView,
    plan_state: &PlanState,
    what_if: &WhatIf,
) -> Result<PlanningScenario, Status> {
    let now = api.shared.now();
    let forecast = view.forecast.clone().filter(|forecast| now.secs_since(forecast.time) < HOUR_SECS);
    let forecast = forecast.ok_or_else(|| {
        let is_due =
            || Status::failed_precondition("warming_up: the next minute's rate will bring a forecast");
        api.shared.rate(view).err().map_or_else(is_due, too_little_data)
    })?;
    let (network, settings) = (&view.network, &view.settings);
    let pricing = PricingContext {
        network,
        settings,
        corridor: view.corridor(),
        in_force: &plan_state.in_force(now.max(plan_state.active.start.unwrap_or(now))),
    };
    PlanningScenario::new(&pricing, &view.schedule_at(forecast.time), plan_state, forecast, what_if)
        .map_err(invalid)
}

fn refused(error: OptimizeError, pinned: &[&str]) -> Status {
    match error {
        OptimizeError::Invalid(error) => invalid(error),
        other if pinned.is_empty() => Status::failed_precondition(other.to_string()),
        other => Status::failed_precondition(format!("{other}; try unpinning {}", pinned.join(" or "))),
    }
}

/// Runs a search in its turn. If the call is dropped, by its deadline or its client, the search winds up at once.
async fn search<T: Send + 'static>(
    api: &Api,
    work: impl FnOnce(&Api, Optimizer) -> Result<T, Status> + Send + 'static,
) -> Result<T, Status> {
    struct CancelOnDrop(Arc<AtomicBool>);
    impl Drop for CancelOnDrop {
        fn drop(&mut self) {
            self.0.store(true, Ordering::Relaxed);
        }
    }
    let _place = api
        .queueing
        .try_acquire()
        .map_err(|_| Status::resource_exhausted("too many searches are waiting; try again"))?;
    let turn = api.searching.clone().acquire_owned().await.map_err(stopping)?;
    let cancel = CancelOnDrop(Arc::default());
    let (api, optimizer) = (api.clone(), Optimizer::new().cancelled_by(cancel.0.clone()));
    blocking(move || {
        let _turn = turn;
        work(&api, optimizer)
    })
    .await
}

fn priced(
    view: &CorridorView,
    planning: &PlanningScenario,
    evaluation: &Evaluation,
    period: Resilience,
) -> v1::PricedPlan {
    let route = |entry: &RoutePlan| {
        let calls = planning
            .scenario
            .route_index(&entry.id)
            .map_or(&[][..], |route| &planning.scenario.spec.routes[route].calls);
        let slack = |slack: &Slack| v1::Slack {
            call: slack.call as u32,
            minutes: slack.minutes,
            stop_id: calls[slack.call].stop.clone(),
        };
        v1::RouteTerms {
            route_id: entry.id.clone(),
            headway_minutes: entry.headway,
            offset_minutes: entry.offset,
            slacks: entry.slacks.iter().map(slack).collect(),
        }
    };
    let service_plan =
        Costs::mean(&evaluation.slices).into_iter().map(|(name, cost)| (name.to_owned(), cost));
    v1::PricedPlan {
        coordinated: evaluation.plan.coordinated,
        routes: evaluation.plan.routes.iter().map(route).collect(),
        resilience: period.resilience,
        lowest_efficiency: period.lowest_rate,
        cost_per_minute: service_plan.collect(),
        vehicles: evaluation.vehicles(),
        expected_misses_per_hour: planning.expected_misses_per_hour(&view.network, &evaluation.plan),
        breaches: evaluation.breaches.iter().map(Breach::to_string).collect(),
        ..v1::PricedPlan::default()
    }
}

pub async fn optimize(
    api: &Api,
    view: CorridorView,
    request: v1::OptimizeRequest,
) -> Result<v1::OptimizeResponse, Status> {
    let asked =
        v1::Method::try_from(request.method).map_err(|_| Status::invalid_argument("method: is not known"))?;
    if request.demand_factor.is_some_and(|factor| !(0.0..=100.0).contains(&factor)) {
        return Err(Status::invalid_argument("demand_factor: must be from 0 to 100"));
    }
    for (route, &minutes) in &request.pinned_headway_minutes {
        check_pin(&view, route, Some(minutes))
            .map_err(|problem| Status::invalid_argument(format!("pinned_headway_minutes: {problem}")))?;
    }
    if let Some(route) = request
        .pinned_offset_minutes
        .keys()
        .find(|&route| !request.pinned_headway_minutes.contains_key(route))
    {
        let route: String = route.chars().take(80).collect();
        return Err(Status::invalid_argument(format!(
            "pinned_offset_minutes: route {route:?} has no pinned headway"
        )));
    }
    search(api, move |api, mut optimizer| {
        let what_if = WhatIf {
            demand_factor: request.demand_factor,
            pinned_headways: request.pinned_headway_minutes,
            pinned_offsets: request.pinned_offset_minutes,
        };
        let plan_state = api.plans.get(&view.corridor().name);
        let planning = planning(api, &view, &plan_state, &what_if)?;
        let pinned: Vec<_> = plan_state.pins.keys().map(|route| &**route).collect();
        let constraints = request
            .fleet
            .into_iter()
            .fold(planning.constraints(), |constraints, fleet| constraints.fleet(fleet));
        let wanted =
            || METHODS.into_iter().filter(|&(wire, _)| asked == wire || asked == v1::Method::Unspecified);
        let methods: Vec<_> = wanted().map(|(_, method)| method).collect();
        let answer = optimizer
            .optimize(&planning.scenario, &methods, &constraints)
            .map_err(|error| refused(error, &pinned))?;
        let plans = wanted().map(|(wire, method)| {
            let outcome = &answer.methods[&method];
            let optimality_gap = outcome.optimality.map(|found| found.gap);
            v1::PricedPlan {
                method: wire.into(),
                optimality_gap,
                ..priced(&view, &planning, &outcome.evaluation, outcome.period)
            }
        });
        Ok(v1::OptimizeResponse {
            plans: plans.collect(),
            forecast_time: timestamp(planning.forecast.time),
            fleet: request.fleet.or(planning.scenario.spec.max_vehicles).unwrap_or(0),
            extra_bus_saving_per_hour: methods
                .contains(&Method::Resilient)
                .then(|| answer.one_more_bus.as_ref().map_or(0.0, |extra| 60.0 * extra.saving)),
        })
    })
    .await
}

/// What is wrong with holding a route at a headway.
pub fn check_pin(view: &CorridorView, route: &str, headway_minutes: Option<f64>) -> Result<(), String> {
    if !view.corridor().routes.iter().any(|&known| *view.network[known].id == *route) {
        return Err(format!("the corridor has no route {:?}", route.chars().take(80).collect::<String>()));
    }
    let step = view.settings.planning.slack_step_minutes;
    match headway_minutes {
        Some(minutes)
            if !(1.0..=240.0).contains(&minutes) || crate::model::whole_steps(minutes, step).is_none() =>
        {
            Err(format!("the headway of route {route} must be a multiple of {step} minutes, from 1 to 240"))
        }
        _ => Ok(()),
    }
}

fn entries(routes: Vec<v1::RouteTerms>) -> Vec<RoutePlan> {
    let slacks = |route: &v1::RouteTerms| {
        route.slacks.iter().map(|slack| Slack { call: slack.call as usize, minutes: slack.minutes }).collect()
    };
    routes
        .into_iter()
        .map(|route| RoutePlan {
            slacks: slacks(&route),
            id: route.route_id,
            headway: route.headway_minutes,
            offset: route.offset_minutes,
        })
        .collect()
}

/// The model's field names, as the request has them.
fn invalid_terms(error: InvalidInput) -> Status {
    let renamed = [(".id", ".route_id"), (".headway", ".headway_minutes"), (".offset", ".offset_minutes")];
    invalid(InvalidInput::new(
        renamed.into_iter().fold(error.field, |field, (ours, theirs)| field.replace(ours, theirs)),
        error.problem,
    ))
}

pub async fn evaluate(
    api: &Api,
    view: CorridorView,
    request: v1::EvaluateRequest,
) -> Result<v1::EvaluateResponse, Status> {
    search(api, move |api, mut optimizer| {
        let planning = planning(api, &view, &api.plans.get(&view.corridor().name), &WhatIf::default())?;
        let plan = planning.amended(&entries(request.routes), request.coordinated);
        crate::model::evaluate(&planning.scenario, &plan).map_err(invalid_terms)?;
        let lowest_costs = optimizer
            .optimize(&planning.scenario, &[], &Default::default())
            .map_err(|error| refused(error, &[]))?
            .lowest_cost;
        let (evaluation, period) = planning.score(&plan, &lowest_costs).map_err(invalid_terms)?;
        Ok(v1::EvaluateResponse {
            plan: Some(priced(&view, &planning, &evaluation, period)),
            forecast_time: timestamp(planning.forecast.time),
        })
    })
    .await
}

/// A caller's routes as terms that the fleet can run.
pub fn service_plan(
    api: &Api,
    view: &CorridorView,
    plan_state: &PlanState,
    routes: Vec<v1::RouteTerms>,
) -> Result<Vec<RouteServicePlan>, Status> {
    if routes.is_empty() {
        return Err(Status::invalid_argument("routes: name at least one"));
    }
    for (index, route) in routes.iter().enumerate() {
        check_pin(view, &route.route_id, None)
            .map_err(|problem| Status::invalid_argument(format!("routes[{index}].route_id: {problem}")))?;
        check_pin(view, &route.route_id, Some(route.headway_minutes)).map_err(|problem| {
            Status::invalid_argument(format!("routes[{index}].headway_minutes: {problem}"))
        })?;
    }
    let (planning, entries) = (planning(api, view, plan_state, &WhatIf::default())?, entries(routes));
    let evaluation = crate::model::evaluate(&planning.scenario, &planning.amended(&entries, false))
        .map_err(invalid_terms)?;
    let vehicles = planning
        .vehicles(&evaluation, |route| entries.iter().any(|entry| entry.id == evaluation.routes[route].id));
    let fleet = planning.fleet(view.corridor().spare_buses);
    if vehicles > fleet {
        return Err(Status::failed_precondition(Breach::Fleet { vehicles, limit: fleet }.to_string()));
    }
    let placed = entries.iter().filter_map(|entry| Some((planning.scenario.route_index(&entry.id)?, entry)));
    Ok(placed
        .map(|(route, entry)| {
            planning.service_plan(&view.network, route, entry, evaluation.routes[route].vehicles)
        })
        .collect())
}

pub async fn export(
    api: &Api,
    view: CorridorView,
    request: v1::ExportPlanRequest,
) -> Result<v1::ExportPlanResponse, Status> {
    search(api, move |api, _| {
        let (plan_state, now) = (api.plans.get(&view.corridor().name), api.shared.now());
        let schedule = api.shared.schedule(&view, now);
        let context = view.context(&schedule, now);
        let active = match (request.proposal_id, request.routes.is_empty()) {
            (0, true) => ActivePlan::clone(&plan_state.active),
            (0, false) => plan_state.with_service_plans(
                &context,
                &service_plan(api, &view, &plan_state, request.routes)?,
                PlanSource::Manual,
            )?,
            (id, _) => plan_state.with_service_plans(
                &context,
                &plan_state.proposal_with(id, now)?.service_plans,
                PlanSource::Proposal,
            )?,
        };
        let gtfs_zip =
            export::gtfs_zip(&context, &active).map_err(|error| Status::internal(error.to_string()))?;
        Ok(v1::ExportPlanResponse { gtfs_zip })
    })
    .await
}
