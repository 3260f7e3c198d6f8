//! The next hour as a scenario, with the constraints of a running service.

use std::collections::BTreeMap;
use std::sync::Arc;

use super::efficiency::PricingContext;
use super::efficiency::scenario::{self, Fit, Purpose};
use super::forecast::Forecast;
use super::plan_state::{Pin, PlanState};
use crate::base::time::{HOUR_SECS, MINUTE_SECS};
use crate::engine::estimate::measurement::CallMeasure;
use crate::engine::settings::Planning;
use crate::engine::snapshot::FORECAST_SLICE_SECS;
use crate::model::profile::slowest_round_trip;
use crate::model::scenario::{Pick, Series};
use crate::model::{
    Evaluation, InvalidInput, Plan, Resilience, RoutePlan, Scenario, efficiency_rate, evaluate, normal_tail,
    vehicles_needed, whole_steps,
};
use crate::network::schedule::Schedule;
use crate::network::{MarkKind, Network};
use crate::optimize::Constraints;

/// Holding absorbs a headway that runs this much longer than planned, and a new plan would cost more than it mends.
const MAX_STRETCH: f64 = 0.15;

pub struct PlanningScenario {
    pub forecast: Arc<Forecast>,
    pub scenario: Scenario,
    /// What is running, with headways lengthened where its buses cannot keep them.
    pub running: Plan,
    /// For each route: whether it keeps the departures that it has, its buses, and any pinned headway.
    pub is_fixed: Vec<bool>,
    pub buses: Vec<u32>,
    pinned_headways: BTreeMap<String, f64>,
    pinned_offsets: BTreeMap<String, f64>,
}

/// Overrides for a what-if.
#[derive(Default)]
pub struct WhatIf {
    pub demand_factor: Option<f64>,
    pub pinned_headways: BTreeMap<String, f64>,
    /// Of routes whose headways are pinned too.
    pub pinned_offsets: BTreeMap<String, f64>,
}

impl PlanningScenario {
    pub fn new(
        pricing: &PricingContext,
        schedule: &Schedule,
        plan_state: &PlanState,
        forecast: Arc<Forecast>,
        what_if: &WhatIf,
    ) -> Result<Self, InvalidInput> {
        let forecast = match pricing.settings.planning.min_layover_minutes {
            Some(minutes) => Arc::new(forecast.with_layovers(minutes * MINUTE_SECS)),
            None => forecast,
        };
        let mut spec = scenario::build(
            pricing,
            &forecast.slices,
            FORECAST_SLICE_SECS / MINUTE_SECS,
            Purpose::AsMeasured,
        )?
        .spec;
        let (step, time) = (spec.parameters.slack_step, forecast.time);
        let on_grid = |minutes: f64| (minutes / step).round() * step;
        let (mut running, mut is_fixed, mut buses, mut pinned_headways) =
            (Vec::new(), Vec::new(), Vec::new(), what_if.pinned_headways.clone());
        let mut keeps_timing = !pricing.in_force.is_empty();
        for (index, route) in spec.routes.iter_mut().enumerate() {
            let measure = &forecast.slices[0].routes[index];
            let (day, service_plan) =
                (schedule.route(measure.route), plan_state.active.service_plan(&route.id, time));
            let has = service_plan.map_or(measure.service.buses, |service_plan| service_plan.vehicles);
            let round_trip = forecast
                .slices
                .iter()
                .map(|slice| Fit::new(pricing, &slice.routes[index]).round_trip)
                .sum::<f64>()
                / forecast.slices.len() as f64;
            let headway = route.planned_headway.max(round_trip / f64::from(has));
            let next = service_plan
                .map(|service_plan| service_plan.anchor)
                .or_else(|| day.legs.first()?.runs.iter().map(|run| run.start).find(|&start| start >= time));
            let offset =
                on_grid(next.map_or(0.0, |next| {
                    (next.secs_since(time) / MINUTE_SECS).rem_euclid(route.planned_headway)
                }));
            let slacks = service_plan
                .iter()
                .flat_map(|service_plan| &service_plan.slacks)
                .filter(|slack| slack.call < route.calls.len())
                .copied()
                .collect();

            let is_left_alone = pricing.settings.planning.leaves_alone(day, &measure.service);
            let pin = plan_state.pins.get(route.id.as_str());
            if let Some(Pin::Headway(minutes)) = pin {
                pinned_headways.entry(route.id.clone()).or_insert(*minutes);
            }
            let fixed = !pinned_headways.contains_key(&route.id)
                && (pin.is_some() || (service_plan.is_none() && is_left_alone));
            let headway = if fixed { on_grid(route.planned_headway).max(step) } else { headway };
            if let Some(held) = pinned_headways.get(&route.id).copied().or(fixed.then_some(headway)) {
                (route.min_headway, route.max_headway) =
                    (route.min_headway.min(held), route.max_headway.max(held));
            }
            if fixed {
                // A route that is left alone neither gives buses to the others nor takes theirs.
                let needs = vehicles_needed(
                    slowest_round_trip(route, &spec.parameters, spec.slices, headway),
                    headway,
                );
                spec.max_vehicles = spec.max_vehicles.map(|fleet| (fleet + needs).saturating_sub(has));
            }
            keeps_timing &= whole_steps(headway, step).is_some();
            running.push(RoutePlan { id: route.id.clone(), headway, offset, slacks });
            is_fixed.push(fixed);
            buses.push(has);
        }
        if let Some(factor) = what_if.demand_factor {
            let calls = spec.routes.iter_mut().flat_map(|route| &mut route.calls);
            let flows = calls
                .flat_map(|call| [&mut call.boardings, &mut call.alightings])
                .chain(spec.transfers.iter_mut().map(|each| &mut each.flow));
            flows.for_each(|flow| {
                *flow = Series::PerSlice(
                    (0..spec.slices).map(|slice| factor * flow.pick(Pick::Slice(slice))).collect(),
                )
            });
        }
        let running = Plan { coordinated: keeps_timing, routes: running };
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

    /// The buses that there really are, which differs from the scenario's limit by what fixed routes are short of.
    pub fn fleet(&self, spare_buses: u32) -> u32 {
        self.forecast.slices[0].routes.iter().map(|route| route.service.buses).sum::<u32>() + spare_buses
    }

    /// The scenario on which to share out the buses. Those that cannot be released cost nothing more to run.
    pub fn for_sharing_buses(&self, planning: &Planning) -> Scenario {
        let mut scenario = self.scenario.clone();
        scenario
            .spec
            .routes
            .iter_mut()
            .filter(|_| !planning.release_buses)
            .for_each(|route| route.vehicle_cost = 0.0);
        scenario
    }

    /// The buses that a plan takes, with fixed routes at what they have.
    pub fn vehicles(&self, evaluation: &Evaluation, is_moved: impl Fn(usize) -> bool) -> u32 {
        (0..self.buses.len())
            .map(|route| if is_moved(route) { evaluation.routes[route].vehicles } else { self.buses[route] })
            .sum()
    }

    pub fn constraints(&self) -> Constraints {
        let fixed = self.running.routes.iter().zip(&self.is_fixed).filter(|(_, is_fixed)| **is_fixed);
        let constraints = fixed.fold(Constraints::default(), |all, (route, _)| {
            all.pin_departures(&route.id, route.headway, route.offset)
        });
        let in_service =
            self.pinned_headways.iter().filter(|(route, _)| self.scenario.route_index(route).is_some());
        in_service.fold(constraints, |all, (route, &headway)| match self.pinned_offsets.get(route) {
            Some(&offset) => all.pin_departures(route, headway, offset),
            None => all.pin_headway(route, headway),
        })
    }

    /// What is running, with some routes replaced.
    pub fn amended(&self, changes: &[RoutePlan], coordinated: bool) -> Plan {
        let step = self.scenario.spec.parameters.slack_step;
        let kept =
            self.running.routes.iter().filter(|route| changes.iter().all(|change| change.id != route.id));
        let kept = kept.map(|route| RoutePlan {
            headway: if coordinated { (route.headway / step).round().max(1.0) * step } else { route.headway },
            ..route.clone()
        });
        Plan { coordinated, routes: changes.iter().cloned().chain(kept).collect() }
    }

    pub fn score(&self, plan: &Plan, lowest_costs: &[f64]) -> Result<(Evaluation, Resilience), InvalidInput> {
        let evaluation = evaluate(&self.scenario, plan)?;
        let rates: Vec<_> = lowest_costs
            .iter()
            .zip(&evaluation.slices)
            .map(|(&lowest, costs)| efficiency_rate(lowest, costs.total))
            .collect();
        Ok((evaluation, Resilience::over(&rates, self.scenario.slice_minutes())))
    }

    /// R and the mean cost when all of `buses` are paid for. The model alone charges only for the time that they move.
    pub fn paid_score(&self, evaluation: &Evaluation, buses: u32, lowest_costs: &[f64]) -> (f64, f64) {
        let wages = f64::from(buses) * self.scenario.spec.routes[0].vehicle_cost;
        let costs = || evaluation.slices.iter().map(|costs| costs.total + (wages - costs.operating).max(0.0));
        let rates = costs().zip(lowest_costs).map(|(cost, &lowest)| efficiency_rate(lowest, cost));
        (rates.sum::<f64>() / lowest_costs.len() as f64, costs().sum::<f64>() / lowest_costs.len() as f64)
    }

    /// The constraints, with each free route held at the shortest headway that its buses in a plan can run. A bus
    /// that is paid for anyway should not stand idle.
    pub fn without_idling(&self, evaluation: &Evaluation) -> Constraints {
        let spec = &self.scenario.spec;
        let free =
            spec.routes.iter().enumerate().filter(|(index, route)| {
                !self.is_fixed[*index] && !self.pinned_headways.contains_key(&route.id)
            });
        free.fold(self.constraints(), |constraints, (index, route)| {
            let entry = &evaluation.plan.routes[index];
            let fits = |&headway: &f64| {
                let cycle_minutes = slowest_round_trip(route, &spec.parameters, spec.slices, headway)
                    + entry.slack_where(|_| true);
                vehicles_needed(cycle_minutes, headway) <= evaluation.routes[index].vehicles
            };
            let mut headways = route
                .grid_headways(&spec.parameters)
                .map(|ticks| f64::from(ticks) * spec.parameters.slack_step);
            constraints.pin_headway(&route.id, headways.find(fits).unwrap_or(entry.headway))
        })
    }

    pub(super) fn measures(&self, route: usize) -> &[CallMeasure] {
        &self.forecast.slices[self.forecast.slices.len() / 2].routes[route].calls
    }

    /// Misses from dwells that overrun a window. The mean dwell seldom does, so this takes the spread into account.
    pub fn expected_misses_per_hour(&self, network: &Network, plan: &Plan) -> f64 {
        let slice = &self.forecast.slices[self.forecast.slices.len() / 2];
        let mut misses = 0.0;
        for (entry, route) in
            plan.routes.iter().filter_map(|entry| Some((entry, self.scenario.route_index(&entry.id)?)))
        {
            let more_minutes = entry.headway - slice.routes[route].regularity.mean_secs / MINUTE_SECS;
            for call in self.measures(route).iter().filter(|call| call.dwell_secs > 0.0) {
                let per_minute_secs =
                    call.boardings * slice.boarding_secs + call.alightings * slice.alighting_secs;
                let mean_secs = (call.dwell_secs + more_minutes * per_minute_secs).max(call.dwell_secs / 2.0);
                // Dwells are skewed: lognormal, with the measured coefficient of variation.
                let log_variance = libm::log1p((call.dwell_sd_secs / call.dwell_secs).powi(2)).max(1e-6);
                for mark in network[call.pattern].marks_after(call.call) {
                    let MarkKind::Signal { signal, has_priority: true } = mark.kind else { continue };
                    let (window_secs, cycle_secs) = (network[signal].window_secs, network[signal].cycle_secs);
                    let z = (libm::log((call.scheduled_dwell_secs + window_secs) / mean_secs)
                        + log_variance / 2.0)
                        / log_variance.sqrt();
                    misses += normal_tail(z) * (1.0 - window_secs / cycle_secs) * HOUR_SECS
                        / MINUTE_SECS
                        / entry.headway;
                }
            }
        }
        misses
    }

    /// Whether some route has too few buses for the headway that an adopted plan gives it.
    pub fn is_overstretched(&self, plan_state: &PlanState) -> bool {
        self.moved().map(|route| &self.running.routes[route]).any(|route| {
            let service_plan = plan_state.active.service_plan(&route.id, self.forecast.time);
            service_plan.is_some_and(|service_plan| {
                route.headway > (1.0 + MAX_STRETCH) * service_plan.headway_minutes
            })
        })
    }

    /// The routes that a plan may move.
    pub fn moved(&self) -> impl Iterator<Item = usize> {
        (0..self.buses.len()).filter(|&route| !self.is_fixed[route])
    }
}
