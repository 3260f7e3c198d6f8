//! The next hour as a scenario, with the constraints of a running service.

use std::collections::BTreeMap;
use std::sync::Arc;

use super::forecast::Forecast;
use super::plan_state::Pin;
use crate::base::ids::RouteId;
use crate::base::time::{HOUR_SECS, MINUTE_SECS, Time};
use crate::control::context::CorridorContext;
use crate::control::gauge::PricingContext;
use crate::control::gauge::scenario::{self, Fit, Purpose};
use crate::engine::estimate::measurement::{CallMeasure, Measurement};
use crate::engine::settings::Planning;
use crate::engine::snapshot::FORECAST_SLICE_SECS;
use crate::model::profile::slowest_round_trip;
use crate::model::scenario::{Pick, Route, Series, Spec};
use crate::model::{
    Evaluation, InvalidInput, Plan, Resilience, RoutePlan, Scenario, efficiency_rate, evaluate, normal_tail,
    vehicles_needed, whole_steps,
};
use crate::network::schedule::RouteDay;
use crate::network::{Network, Signal};
use crate::optimize::Constraints;
use crate::service::RouteServicePlan;

/// This keeps a dwell that never varies from giving a division by zero.
const MIN_LOG_VARIANCE: f64 = 1e-6;

/// A planning scenario is a forecast in the model's form, with what a new plan may and may not change.
pub struct PlanningScenario {
    pub forecast: Arc<Forecast>,
    pub scenario: Scenario,
    /// What is running, with headways lengthened where its buses cannot keep them.
    pub running: Plan,
    /// For each route, whether it keeps the departures that it has.
    pub is_fixed: Vec<bool>,
    /// For each route, the buses that it has now.
    pub buses: Vec<u32>,
    pinned_headways: BTreeMap<String, f64>,
    pinned_offsets: BTreeMap<String, f64>,
}

/// A what-if is a set of changes that a planner wants to try on the forecast.
#[derive(Default)]
pub struct WhatIf {
    pub demand_factor: Option<f64>,
    pub pinned_headways: BTreeMap<String, f64>,
    /// An offset counts only for a route whose headway is pinned too.
    pub pinned_offsets: BTreeMap<String, f64>,
}

impl PlanningScenario {
    pub fn new(
        context: &CorridorContext,
        pins: &BTreeMap<RouteId, Pin>,
        forecast: Arc<Forecast>,
        what_if: &WhatIf,
    ) -> Result<Self, InvalidInput> {
        let pricing = &context.pricing();
        let forecast = match pricing.settings.planning.min_layover_minutes {
            Some(minutes) => Arc::new(forecast.with_layovers(minutes * MINUTE_SECS)),
            None => forecast,
        };
        let slice_minutes = FORECAST_SLICE_SECS / MINUTE_SECS;
        let mut spec = scenario::build(pricing, &forecast.slices, slice_minutes, Purpose::AsMeasured)?.spec;
        let step_minutes = spec.parameters.slack_step;
        let mut running = Plan { coordinated: !pricing.plans.is_empty(), routes: Vec::new() };
        let mut is_fixed = Vec::new();
        let mut buses = Vec::new();
        let mut pinned_headways = what_if.pinned_headways.clone();
        for (index, route) in spec.routes.iter_mut().enumerate() {
            let measure = &forecast.slices[0].routes[index];
            let day = context.service.timetable.route(measure.route);
            let service_plan = context.plan(measure.route);
            let route_buses =
                context.service.planned_buses(measure.route, context.now, measure.service.buses);

            let pin = pins.get(route.id.as_str());
            if let Some(Pin::Headway(minutes)) = pin {
                pinned_headways.entry(route.id.clone()).or_insert(*minutes);
            }
            let is_left_alone =
                service_plan.is_none() && pricing.settings.planning.leaves_alone(&measure.service);
            let keeps_departures =
                !pinned_headways.contains_key(&route.id) && (pin.is_some() || is_left_alone);

            if keeps_departures || pinned_headways.contains_key(&route.id) {
                route.max_vehicles = None;
            }
            let mut entry = as_planned(route, day, service_plan, forecast.time, step_minutes);
            if keeps_departures {
                entry.headway = to_grid(entry.headway, step_minutes).max(step_minutes);
                allow_headway(route, entry.headway);
                // A route that is left alone neither gives buses to the others nor takes theirs.
                let round_trip_minutes =
                    slowest_round_trip(route, &spec.parameters, spec.slices, entry.headway);
                let needed = vehicles_needed(round_trip_minutes, entry.headway);
                spec.max_vehicles =
                    spec.max_vehicles.map(|fleet| (fleet + needed).saturating_sub(route_buses));
            } else {
                let round_trip_minutes = mean_round_trip_minutes(pricing, &forecast, index);
                entry.headway = entry.headway.max(round_trip_minutes / f64::from(route_buses));
                if let Some(&pinned) = pinned_headways.get(&route.id) {
                    allow_headway(route, pinned);
                }
            }
            running.coordinated &= whole_steps(entry.headway, step_minutes).is_some();
            running.routes.push(entry);
            is_fixed.push(keeps_departures);
            buses.push(route_buses);
        }
        if let Some(factor) = what_if.demand_factor {
            scale_demand(&mut spec, factor);
        }
        Ok(Self {
            forecast,
            scenario: Scenario::new(spec)?,
            running,
            is_fixed,
            buses,
            pinned_headways,
            pinned_offsets: what_if.pinned_offsets.clone(),
        })
    }

    /// The buses that the routes have now.
    pub fn buses_in_force(&self) -> u32 {
        self.buses.iter().sum()
    }

    /// The buses that there really are, which differs from the scenario's limit by what fixed routes are short of.
    pub fn fleet(&self, spare_buses: u32) -> u32 {
        self.forecast.slices[0].routes.iter().map(|route| route.service.buses).sum::<u32>() + spare_buses
    }

    /// The buses that are paid for while some number of them run.
    pub fn paid_buses(&self, running: u32, planning: &Planning) -> u32 {
        if planning.release_buses { running } else { running.max(self.fleet(0)) }
    }

    /// The scenario on which to share out the buses. Those that cannot be released cost nothing more to run.
    pub fn for_sharing_buses(&self, planning: &Planning) -> Scenario {
        let mut scenario = self.scenario.clone();
        if !planning.release_buses {
            for route in &mut scenario.spec.routes {
                route.vehicle_cost = 0.0;
            }
        }
        scenario
    }

    /// The buses that the routes would have with some new service plans.
    pub fn buses_with(&self, service_plans: &[RouteServicePlan]) -> u32 {
        let mut buses = self.buses.clone();
        for plan in service_plans {
            if let Some(route) = self.scenario.route_index(&plan.route) {
                buses[route] = plan.vehicles;
            }
        }
        buses.iter().sum()
    }

    /// The optimiser's constraints for the fixed routes and the pins.
    pub fn constraints(&self) -> Constraints {
        let mut constraints = Constraints::default();
        for (route, &is_fixed) in self.running.routes.iter().zip(&self.is_fixed) {
            if is_fixed {
                constraints = constraints.pin_departures(&route.id, route.headway, route.offset);
            }
        }
        for (route, &headway) in &self.pinned_headways {
            // A pin stays while its route is out of service.
            if self.scenario.route_index(route).is_none() {
                continue;
            }
            constraints = match self.pinned_offsets.get(route) {
                Some(&offset) => constraints.pin_departures(route, headway, offset),
                None => constraints.pin_headway(route, headway),
            };
        }
        constraints
    }

    /// What is running, with some routes replaced.
    pub fn amended(&self, changes: &[RoutePlan], coordinated: bool) -> Plan {
        let step_minutes = self.scenario.spec.parameters.slack_step;
        let mut routes = changes.to_vec();
        for route in &self.running.routes {
            if changes.iter().any(|change| change.id == route.id) {
                continue;
            }
            let mut kept = route.clone();
            if coordinated {
                kept.headway = to_grid(kept.headway, step_minutes).max(step_minutes);
            }
            routes.push(kept);
        }
        Plan { coordinated, routes }
    }

    /// A plan's costs, and its resilience against each slice's lowest cost.
    pub fn score(&self, plan: &Plan, lowest_costs: &[f64]) -> Result<(Evaluation, Resilience), InvalidInput> {
        let evaluation = evaluate(&self.scenario, plan)?;
        let rates: Vec<_> = lowest_costs
            .iter()
            .zip(&evaluation.slices)
            .map(|(&lowest, costs)| efficiency_rate(lowest, costs.total))
            .collect();
        Ok((evaluation, Resilience::over(&rates, self.scenario.slice_minutes())))
    }

    /// The resilience and the mean cost a minute when all of `buses` are paid for. The model alone charges only for
    /// the time that they move.
    pub fn paid_score(&self, evaluation: &Evaluation, buses: u32, lowest_costs: &[f64]) -> (f64, f64) {
        let wages = f64::from(buses) * self.scenario.spec.routes[0].vehicle_cost;
        let costs: Vec<_> =
            evaluation.slices.iter().map(|costs| costs.total + (wages - costs.operating).max(0.0)).collect();
        let rates = costs.iter().zip(lowest_costs).map(|(&cost, &lowest)| efficiency_rate(lowest, cost));
        let slices = lowest_costs.len() as f64;
        (rates.sum::<f64>() / slices, costs.iter().sum::<f64>() / slices)
    }

    /// The constraints, with each free route held at the shortest headway that its buses in a plan can run. A bus
    /// that is paid for anyway should not stand idle.
    pub fn without_idling(&self, evaluation: &Evaluation) -> Constraints {
        let spec = &self.scenario.spec;
        let mut constraints = self.constraints();
        for index in self.movable_routes() {
            let route = &spec.routes[index];
            if self.pinned_headways.contains_key(&route.id) {
                continue;
            }
            let entry = &evaluation.plan.routes[index];
            let fits = |&headway: &f64| {
                let cycle_minutes = slowest_round_trip(route, &spec.parameters, spec.slices, headway)
                    + entry.slack_where(|_| true);
                vehicles_needed(cycle_minutes, headway) <= evaluation.routes[index].vehicles
            };
            let mut headways = route
                .grid_headways(&spec.parameters)
                .map(|ticks| f64::from(ticks) * spec.parameters.slack_step);
            constraints = constraints.pin_headway(&route.id, headways.find(fits).unwrap_or(entry.headway));
        }
        constraints
    }

    /// Misses from dwells that overrun a window. The mean dwell seldom does, so this takes the spread into account.
    pub fn expected_misses_per_hour(&self, network: &Network, plan: &Plan) -> f64 {
        let slice = self.forecast.middle_slice();
        let mut misses = 0.0;
        for entry in &plan.routes {
            let Some(index) = self.scenario.route_index(&entry.id) else { continue };
            let route = &slice.routes[index];
            let added_minutes = entry.headway - route.regularity.mean_secs / MINUTE_SECS;
            for call in route.calls.iter().filter(|call| call.dwell_secs > 0.0) {
                let mean_dwell_secs = mean_dwell_secs(slice, call, added_minutes);
                for signal in network[call.pattern].priority_signals_after(call.call) {
                    let chance = miss_chance(call, mean_dwell_secs, &network[signal]);
                    misses += chance * HOUR_SECS / MINUTE_SECS / entry.headway;
                }
            }
        }
        misses
    }

    /// The routes that a plan may move.
    pub fn movable_routes(&self) -> impl Iterator<Item = usize> {
        (0..self.buses.len()).filter(|&route| !self.is_fixed[route])
    }
}

fn to_grid(minutes: f64, step_minutes: f64) -> f64 {
    (minutes / step_minutes).round() * step_minutes
}

/// A route's headway, offset from `now` and slacks, as its service plan or else its timetable has them.
fn as_planned(
    route: &Route,
    day: &RouteDay,
    service_plan: Option<&RouteServicePlan>,
    now: Time,
    step_minutes: f64,
) -> RoutePlan {
    let departure = match service_plan {
        Some(plan) => Some(plan.anchor),
        None => next_departure(day, now),
    };
    let offset_minutes =
        departure.map_or(0.0, |time| (time.secs_since(now) / MINUTE_SECS).rem_euclid(route.planned_headway));
    let mut slacks = service_plan.map(|plan| plan.slacks.clone()).unwrap_or_default();
    // A new timetable may have given the route fewer calls.
    slacks.retain(|slack| slack.call < route.calls.len());
    RoutePlan {
        id: route.id.clone(),
        headway: route.planned_headway,
        offset: to_grid(offset_minutes, step_minutes),
        slacks,
    }
}

fn next_departure(day: &RouteDay, now: Time) -> Option<Time> {
    day.legs.first()?.runs.iter().map(|run| run.start).find(|&start| start >= now)
}

fn mean_round_trip_minutes(pricing: &PricingContext, forecast: &Forecast, route: usize) -> f64 {
    let round_trips = forecast.slices.iter().map(|slice| Fit::new(pricing, &slice.routes[route]).round_trip);
    round_trips.sum::<f64>() / forecast.slices.len() as f64
}

/// Widens a route's limits to take in a headway that it has to keep.
fn allow_headway(route: &mut Route, headway_minutes: f64) {
    route.min_headway = route.min_headway.min(headway_minutes);
    route.max_headway = route.max_headway.max(headway_minutes);
}

fn scale_demand(spec: &mut Spec, factor: f64) {
    let slices = spec.slices;
    let scaled = |flow: &Series| {
        Series::PerSlice((0..slices).map(|slice| factor * flow.pick(Pick::Slice(slice))).collect())
    };
    for call in spec.routes.iter_mut().flat_map(|route| &mut route.calls) {
        call.boardings = scaled(&call.boardings);
        call.alightings = scaled(&call.alightings);
    }
    for transfer in &mut spec.transfers {
        transfer.flow = scaled(&transfer.flow);
    }
}

/// The mean dwell at a call if the headway were `added_minutes` longer. It is at least half the measured one.
fn mean_dwell_secs(slice: &Measurement, call: &CallMeasure, added_minutes: f64) -> f64 {
    let secs_per_minute = call.boardings * slice.boarding_secs + call.alightings * slice.alighting_secs;
    (call.dwell_secs + added_minutes * secs_per_minute).max(call.dwell_secs / 2.0)
}

/// The chance that a dwell overruns a signal's window, and that the bus then meets a red.
fn miss_chance(call: &CallMeasure, mean_dwell_secs: f64, signal: &Signal) -> f64 {
    // Dwells are skewed: lognormal, with the measured coefficient of variation.
    let log_variance = libm::log1p((call.dwell_sd_secs / call.dwell_secs).powi(2)).max(MIN_LOG_VARIANCE);
    let longest_dwell_secs = call.scheduled_dwell_secs + signal.window_secs;
    let z = (libm::log(longest_dwell_secs / mean_dwell_secs) + log_variance / 2.0) / log_variance.sqrt();
    normal_tail(z) * (1.0 - signal.window_secs / signal.cycle_secs)
}
