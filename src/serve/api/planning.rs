//! The calls that work on the forecast without changing anything.

use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering};

use tonic::Status;

use super::reading::too_little_data;
use super::{Api, blocking, invalid, stopping};
use crate::base::time::HOUR_SECS;
use crate::control::active_plan::{Orders, Origin, Terms};
use crate::control::efficiency::Setting;
use crate::control::plan_state::Desk;
use crate::control::planning_scenario::{Outlook, WhatIf};
use crate::model::{Breach, Costs, Evaluation, InvalidInput, Resilience, RoutePlan, Slack};
use crate::optimize::{Method, OptimizeError, Optimizer};
use crate::proto::v1;
use crate::runtime::shared_state::CorridorView;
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
fn outlook(api: &Api, view: &CorridorView, desk: &Desk, what_if: &WhatIf) -> Result<Outlook, Status> {
    let now = api.board.now();
    let forecast = view.forecast.clone().filter(|forecast| now.secs_since(forecast.time) < HOUR_SECS);
    let forecast = forecast.ok_or_else(|| {
        let is_due =
            || Status::failed_precondition("warming_up: the next minute's rate will bring a forecast");
        api.board.rate(view).err().map_or_else(is_due, too_little_data)
    })?;
    let (network, settings) = (&view.loaded.network, &view.loaded.settings);
    let setting = Setting {
        network,
        settings,
        corridor: view.corridor(),
        in_force: &desk.in_force(now.max(desk.orders.start.unwrap_or(now))),
    };
    Outlook::new(&setting, &view.schedule_at(forecast.time), desk, forecast, what_if).map_err(invalid)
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
    outlook: &Outlook,
    evaluation: &Evaluation,
    period: Resilience,
) -> v1::PricedPlan {
    let route = |entry: &RoutePlan| {
        let calls = outlook
            .scenario
            .route_index(&entry.id)
            .map_or(&[][..], |route| &outlook.scenario.spec.routes[route].calls);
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
    let terms = Costs::mean(&evaluation.slices).into_iter().map(|(name, cost)| (name.to_owned(), cost));
    v1::PricedPlan {
        coordinated: evaluation.plan.coordinated,
        routes: evaluation.plan.routes.iter().map(route).collect(),
        resilience: period.resilience,
        lowest_efficiency: period.lowest_rate,
        cost_per_minute: terms.collect(),
        vehicles: evaluation.vehicles(),
        expected_misses_per_hour: outlook.expected_misses_per_hour(&view.loaded.network, &evaluation.plan),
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
    search(api, move |api, mut optimizer| {
        let what_if =
            WhatIf { demand_factor: request.demand_factor, pinned_headways: request.pinned_headway_minutes };
        let desk = api.desks.get(&view.corridor().name);
        let outlook = outlook(api, &view, &desk, &what_if)?;
        let pinned: Vec<_> = desk.pins.keys().map(|route| &**route).collect();
        let constraints = request
            .fleet
            .into_iter()
            .fold(outlook.constraints(), |constraints, fleet| constraints.fleet(fleet));
        let wanted =
            || METHODS.into_iter().filter(|&(wire, _)| asked == wire || asked == v1::Method::Unspecified);
        let methods: Vec<_> = wanted().map(|(_, method)| method).collect();
        let answer = optimizer
            .optimize(&outlook.scenario, &methods, &constraints)
            .map_err(|error| refused(error, &pinned))?;
        let plans = wanted().map(|(wire, method)| {
            let outcome = &answer.methods[&method];
            let optimality_gap = outcome.optimality.map(|found| found.gap);
            v1::PricedPlan {
                method: wire.into(),
                optimality_gap,
                ..priced(&view, &outlook, &outcome.evaluation, outcome.period)
            }
        });
        Ok(v1::OptimizeResponse {
            plans: plans.collect(),
            forecast_time: timestamp(outlook.forecast.time),
            fleet: request.fleet.or(outlook.scenario.spec.max_vehicles).unwrap_or(0),
            extra_bus_saving_per_hour: methods
                .contains(&Method::Resilient)
                .then(|| answer.one_more_bus.as_ref().map_or(0.0, |extra| 60.0 * extra.saving)),
        })
    })
    .await
}

/// What is wrong with holding a route at a headway.
pub fn check_pin(view: &CorridorView, route: &str, headway_minutes: Option<f64>) -> Result<(), String> {
    if !view.corridor().routes.iter().any(|&known| *view.loaded.network[known].id == *route) {
        return Err(format!("the corridor has no route {:?}", route.chars().take(80).collect::<String>()));
    }
    let step = view.loaded.settings.planning.slack_step_minutes;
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
        let outlook = outlook(api, &view, &api.desks.get(&view.corridor().name), &WhatIf::default())?;
        let plan = outlook.amended(&entries(request.routes), request.coordinated);
        crate::model::evaluate(&outlook.scenario, &plan).map_err(invalid_terms)?;
        let lowest_costs = optimizer
            .optimize(&outlook.scenario, &[], &Default::default())
            .map_err(|error| refused(error, &[]))?
            .lowest_cost;
        let (evaluation, period) = outlook.score(&plan, &lowest_costs).map_err(invalid_terms)?;
        Ok(v1::EvaluateResponse {
            plan: Some(priced(&view, &outlook, &evaluation, period)),
            forecast_time: timestamp(outlook.forecast.time),
        })
    })
    .await
}

/// A caller's routes as terms that the fleet can run.
pub fn terms(
    api: &Api,
    view: &CorridorView,
    desk: &Desk,
    routes: Vec<v1::RouteTerms>,
) -> Result<Vec<Terms>, Status> {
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
    let (outlook, entries) = (outlook(api, view, desk, &WhatIf::default())?, entries(routes));
    let evaluation = crate::model::evaluate(&outlook.scenario, &outlook.amended(&entries, false))
        .map_err(invalid_terms)?;
    let vehicles = outlook
        .vehicles(&evaluation, |route| entries.iter().any(|entry| entry.id == evaluation.routes[route].id));
    let fleet = outlook.fleet(view.corridor().spare_buses);
    if vehicles > fleet {
        return Err(Status::failed_precondition(Breach::Fleet { vehicles, limit: fleet }.to_string()));
    }
    let placed = entries.iter().filter_map(|entry| Some((outlook.scenario.route_index(&entry.id)?, entry)));
    Ok(placed
        .map(|(route, entry)| {
            outlook.terms(&view.loaded.network, route, entry, evaluation.routes[route].vehicles)
        })
        .collect())
}

pub async fn export(
    api: &Api,
    view: CorridorView,
    request: v1::ExportPlanRequest,
) -> Result<v1::ExportPlanResponse, Status> {
    search(api, move |api, _| {
        let (desk, now) = (api.desks.get(&view.corridor().name), api.board.now());
        let schedule = api.board.schedule(&view, now);
        let scene = view.scene(&schedule, now);
        let orders = match (request.proposal_id, request.routes.is_empty()) {
            (0, true) => Orders::clone(&desk.orders),
            (0, false) => {
                desk.with_terms(&scene, &terms(api, &view, &desk, request.routes)?, Origin::Manual)?
            }
            (id, _) => desk.with_terms(&scene, &desk.proposal_with(id, now)?.terms, Origin::Proposal)?,
        };
        let gtfs_zip =
            export::gtfs_zip(&scene, &orders).map_err(|error| Status::internal(error.to_string()))?;
        Ok(v1::ExportPlanResponse { gtfs_zip })
    })
    .await
}
