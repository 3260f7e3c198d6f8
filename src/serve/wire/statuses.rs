//! The messages that say how a corridor is running.

use super::forecasts::{forecast, prediction_accuracy};
use super::proposals::proposal;
use super::signals::{long_dwells, signal_status};
use super::units::timestamp;
use crate::control::day::Performance;
use crate::control::gauge::shortfall::Part;
use crate::control::gauge::{Gauge, Rate};
use crate::control::holding::suggest;
use crate::control::planning::plan_state::PlanState;
use crate::control::planning::proposal::Proposal;
use crate::control::view::CorridorView;
use crate::engine::output::{Absence, RouteStatus};
use crate::event::Stream;
use crate::network::Signal;
use crate::proto::v1;
use crate::runtime::shared_state::{SharedState, Totals};
use crate::service::RouteServicePlan;

pub fn status(shared: &SharedState, view: &CorridorView, plan_state: &PlanState) -> v1::Status {
    let totals = shared.totals();
    let now = shared.now();
    let is_fresh = !shared.is_stale(Stream::Positions);
    let routes = view.gauge.latest.iter().flat_map(|reading| &reading.routes);
    let schedule = shared.schedule(view, now);
    let context = view.context(&schedule, &plan_state.active, now);
    let plan_of = |status: &RouteStatus| context.plan(view.network.route(&status.route)?);
    let is_in_corridor =
        |signal: &&Signal| signal.routes.iter().any(|route| view.corridor().routes.contains(route));
    let signals = view.network.signals.iter().filter(is_in_corridor);
    let warnings = totals.warnings.iter().cloned().chain(shared.output_problems());
    v1::Status {
        routes: routes.map(|route| route_status(view, route, plan_of(route), is_fresh)).collect(),
        signals: signals.map(|signal| signal_status(view, &totals, signal, now)).collect(),
        feeds: shared.streams().map(|stream| feed_status(shared, &totals, stream)).collect(),
        plan_version: plan_state.active.version,
        proposal: open_proposal(shared, plan_state).map(|open| proposal(&context, plan_state, open)),
        open_incidents: view.open_incidents(plan_state).count() as u32,
        silent_vehicles: totals.signals.radios.silent().map(ToString::to_string).collect(),
        long_dwells: long_dwells(view),
        forecast: shared.rate_forecast(view).map(forecast),
        prediction_accuracy: prediction_accuracy(&view.prediction_scores, is_fresh),
        suggested_control_stops: suggested_control_stops(view, plan_state),
        today: Some(performance(&view.logbook.today.performance())),
        warnings: warnings.map(|problem| problem.to_string()).collect(),
        ..reading(&view.corridor().name, &view.gauge, shared.rate(view))
    }
}

fn performance(performance: &Performance) -> v1::Performance {
    v1::Performance {
        excess_wait_secs: performance.excess_wait_secs.map(f64::round),
        on_time_share: performance.on_time_share,
        trips_due: performance.trips.due,
        trips_operated: performance.trips.seen,
    }
}

/// Returns the proposal that could be approved now. None can while positions are stale.
pub fn open_proposal<'a>(shared: &SharedState, plan_state: &'a PlanState) -> Option<&'a Proposal> {
    if shared.is_stale(Stream::Positions) {
        return None;
    }
    plan_state.open_proposal(shared.now()).map(|proposal| &**proposal)
}

fn suggested_control_stops(view: &CorridorView, plan_state: &PlanState) -> Vec<v1::SuggestedStop> {
    let Some(demand) = &view.measurement else { return Vec::new() };
    let network = &view.network;
    let schedule = view.schedule_at(demand.time);
    let mut stops = Vec::new();
    for (pattern, call) in
        suggest::control_stops(&view.context(&schedule, &plan_state.active, demand.time), demand)
    {
        let pattern = &network[pattern];
        let stop = &network[pattern.calls[call].stop];
        stops.push(v1::SuggestedStop {
            route_id: network[pattern.route].id.to_string(),
            direction_id: pattern.direction.into(),
            stop_id: stop.id.to_string(),
            name: stop.name.clone(),
        });
    }
    stops
}

/// Returns the part of a status that event time alone decides.
pub fn reading(corridor: &str, gauge: &Gauge, rate: Result<&Rate, Absence>) -> v1::Status {
    let known = rate.ok();
    v1::Status {
        corridor: corridor.to_owned(),
        time: gauge.latest.as_ref().and_then(|reading| timestamp(reading.time)),
        efficiency: known.map(Rate::efficiency),
        usual_efficiency: known.and(gauge.latest.as_ref()).and_then(|reading| reading.usual_efficiency),
        level: known.map(|rate| rate.level().to_string()).unwrap_or_default(),
        absent_reason: rate.err().map(|absence| absence.name().to_owned()).unwrap_or_default(),
        absent_explanation: rate.err().map(|absence| absence.meaning().to_owned()).unwrap_or_default(),
        cost_per_minute: known.map(|rate| rate.cost),
        lowest_cost_per_minute: known.map(|rate| rate.lowest_cost),
        demand: known.map_or("unknown", |rate| rate.demand.name()).to_owned(),
        shortfall: known.iter().flat_map(|rate| &rate.shortfall).map(shortfall).collect(),
        leading_cause: known
            .and_then(Rate::leading_cause)
            .map(|cause| cause.name().to_owned())
            .unwrap_or_default(),
        period: gauge.resilience.map(|period| v1::Period {
            start_time: timestamp(gauge.period.start),
            resilience: period.resilience,
            lowest_efficiency: period.lowest_rate,
            minutes_at_level: period.minutes_at_level.into(),
            recovery_minutes: period.recovery_minutes,
        }),
        ..v1::Status::default()
    }
}

fn shortfall(part: &Part) -> v1::Shortfall {
    v1::Shortfall {
        route_id: part.route.to_string(),
        cause: part.cause.name().to_owned(),
        cost_per_minute: part.cost,
        explanation: part.cause.meaning().to_owned(),
    }
}

/// Unless positions are fresh, only the timetable's figures are given.
fn route_status(
    view: &CorridorView,
    route: &RouteStatus,
    plan: Option<&RouteServicePlan>,
    is_fresh: bool,
) -> v1::RouteStatus {
    let regularity = if is_fresh { route.regularity } else { None };
    let punctuality = if is_fresh { route.punctuality() } else { None };
    let planned_headway_secs = plan.map(RouteServicePlan::headway_secs).or(route.scheduled_headway_secs);
    let on_plan = RouteStatus { scheduled_headway_secs: planned_headway_secs, regularity, ..route.clone() };
    let listed = view.network.route(&route.route).map(|index| &view.network[index]);
    v1::RouteStatus {
        route_name: listed.map(|route| route.name.clone()).unwrap_or_default(),
        route_long_name: listed.map(|route| route.long_name.clone()).unwrap_or_default(),
        planned_headway_secs,
        planned_buses: plan.map_or(route.scheduled_buses, |plan| plan.vehicles),
        excess_wait_on_plan_secs: on_plan.excess_wait_secs(),
        route_id: route.route.to_string(),
        scheduled_headway_secs: route.scheduled_headway_secs,
        headway_secs: regularity.map(|gaps| gaps.mean_secs),
        headway_cv: regularity.map(|gaps| gaps.sd_secs / gaps.mean_secs),
        excess_wait_secs: if is_fresh { route.excess_wait_secs() } else { None },
        on_time_share: punctuality.map(|each| each.on_time_share),
        early_share: punctuality.map(|each| each.early_share),
        lateness_secs: punctuality.map(|each| each.late_secs),
        scheduled_buses: route.scheduled_buses,
        scheduled_trips: route.scheduled_trips,
        priced: route.is_priced && is_fresh,
        observed_buses: is_fresh.then_some(route.tracked_buses),
        observed_trips: is_fresh.then_some(route.tracked_trips),
        hold_compliance: view.compliance.measured_share(&route.route),
    }
}

pub fn feed_status(shared: &SharedState, totals: &Totals, stream: Stream) -> v1::FeedStatus {
    let tally = totals.counts.tally(stream);
    let rejected = tally.rejected.iter().map(|(reason, &count)| (reason.name().to_owned(), count));
    let condition = shared.sources.of(stream);
    let latest = if stream == Stream::Positions { totals.now } else { None };
    v1::FeedStatus {
        latest_time: latest.and_then(timestamp),
        age_secs: latest.map(|latest| shared.age_secs(latest).round()),
        stream: stream.name().to_owned(),
        stale: shared.is_stale(stream),
        silent_secs: shared.silence(stream).as_secs() as f64,
        read: tally.read,
        used: tally.used,
        rejected: rejected.collect(),
        error: condition.fault.unwrap_or_default(),
        lag_records: condition.lag_records,
        lost_records: condition.lost_records,
    }
}
