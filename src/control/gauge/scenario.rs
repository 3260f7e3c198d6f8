//! Turns measurements into a scenario that reproduces what ran.
//!
//! The model adds its own dwell and extra dwell to `run`, so `run` is the measured time less those at the measured
//! headway. Layovers give way where the buses in service could not otherwise cover that headway.

use std::f64::consts::SQRT_2;

pub use super::fit::Fit;
use super::pricing::PricingContext;
use crate::base::geo::WALKING_MPS;
use crate::base::time::MINUTE_SECS;
use crate::engine::estimate::measurement::{CallMeasure, DemandSource, Measurement, RouteMeasure};
use crate::model::profile::{Conditions, Profile, slowest_of};
use crate::model::scenario::{Call, CallName, Parameters, Route, Series, Signal, Spec, Transfer};
use crate::model::{InvalidInput, Scenario, vehicles_needed};

/// The top band of regularity in the Transit Capacity and Quality of Service Manual.
pub const ATTAINABLE_SD_SHARE: f64 = 0.21;
/// T0 is a setting where the timetable has no dwell, and must leave some of the round trip for driving.
const MAX_DWELL_SHARE: f64 = 0.6;
/// Six decimal places keep the file readable, and are far finer than anything measured.
const ROUNDING_SCALE: f64 = 1e6;
/// A headway that the buses can cover is looked for up to this many times the longest allowed.
const MAX_WIDENING: f64 = 3.0;

/// The purpose is what a scenario is for, which decides whether it keeps the faults that were measured.
#[derive(Clone, Copy, PartialEq)]
pub enum Purpose {
    /// For the lowest cost: regular buses and working signals.
    Attainable,
    /// For plans that will meet the bunching and the signal delay that there are.
    AsMeasured,
}

/// A scenario of one slice for each measurement. They must all have the same routes and calls.
pub fn build(
    pricing: &PricingContext,
    slices: &[Measurement],
    slice_minutes: f64,
    purpose: Purpose,
) -> Result<Scenario, InvalidInput> {
    let latest = slices.last().ok_or_else(|| InvalidInput::new("slices", "nothing has been measured"))?;
    let costs = &pricing.settings.costs;
    let planning = &pricing.settings.planning;
    let parameters = Parameters {
        wait_value: costs.wait_value,
        boarding_delay_value: costs.boarding_delay_value,
        in_vehicle_value: costs.in_vehicle_value,
        boarding_time: latest.boarding_secs / MINUTE_SECS,
        alighting_time: latest.alighting_secs / MINUTE_SECS,
        headway_step: planning.headway_step_minutes,
        slack_step: planning.slack_step_minutes,
        clock_face: planning.clock_face,
    };
    let mut routes = Vec::new();
    let mut fleet = pricing.corridor.spare_buses;
    for index in 0..latest.routes.len() {
        let measures: Vec<_> = slices.iter().map(|slice| &slice.routes[index]).collect();
        let mut route = build_route(pricing, &measures, &parameters, purpose);
        let buses = measures.iter().map(|measure| measure.service.buses).max().unwrap_or(1);
        let is_measured = measures.iter().all(|measure| measure.demand == DemandSource::Measured);
        fleet += fit_to_buses(&mut route, &parameters, slices.len(), buses, is_measured);
        routes.push(route);
    }
    let transfers = build_transfers(pricing, slices, &mut routes);
    Scenario::new(Spec {
        slices: slices.len(),
        slice_minutes,
        max_vehicles: Some(fleet),
        parameters,
        routes,
        transfers,
    })
}

fn series(values: impl ExactSizeIterator<Item = f64>) -> Series {
    let mut rounded = values.map(|value| (value * ROUNDING_SCALE).round() / ROUNDING_SCALE);
    // The gauge's scenario has one slice, and a city's has forty thousand of these each minute.
    if rounded.len() == 1
        && let Some(only) = rounded.next()
    {
        return Series::Constant(only);
    }
    let values: Vec<_> = rounded.collect();
    if values.iter().all(|&value| value == values[0]) {
        Series::Constant(values[0])
    } else {
        Series::PerSlice(values)
    }
}

fn build_route(
    pricing: &PricingContext,
    measures: &[&RouteMeasure],
    parameters: &Parameters,
    purpose: Purpose,
) -> Route {
    let costs = &pricing.settings.costs;
    let planning = &pricing.settings.planning;
    let id = &pricing.network[measures[0].route].id;
    let fits: Vec<_> = measures.iter().map(|measure| Fit::new(pricing, measure)).collect();
    let scheduled = || measures.iter().map(|measure| measure.service.headway_secs / MINUTE_SECS);
    let headway_sd = series(fits.iter().zip(scheduled()).map(|(fit, scheduled)| match purpose {
        Purpose::Attainable => fit.measured_sd.min(ATTAINABLE_SD_SHARE * scheduled),
        Purpose::AsMeasured => fit.measured_sd,
    }));
    let shortest_trip = fits.iter().map(|fit| fit.round_trip).fold(f64::MAX, f64::min);
    let all_dwells: f64 = measures[0].calls.iter().map(|call| call.scheduled_dwell_secs / MINUTE_SECS).sum();
    let dwell_scale = (MAX_DWELL_SHARE * shortest_trip / all_dwells).min(1.0);
    let calls = measures[0].calls.iter().enumerate().map(|(index, measure)| Call {
        dwell: dwell_scale * measure.scheduled_dwell_secs / MINUTE_SECS,
        boardings: series(measures.iter().map(|route| route.calls[index].boardings)),
        alightings: series(measures.iter().map(|route| route.calls[index].alightings)),
        // A gap is the difference of two arrivals.
        arrival_sd: headway_sd.mean() / SQRT_2,
        ..bare_call(pricing, measure)
    });
    let mut route = Route {
        id: id.to_string(),
        planned_headway: series(fits.iter().map(|fit| fit.planned_headway)).mean(),
        min_headway: scheduled().fold(f64::MAX, f64::min) * (1.0 - planning.headway_range),
        max_headway: scheduled().fold(0.0, f64::max) * (1.0 + planning.headway_range),
        calls: calls.collect(),
        headway_sd,
        capacity: costs.capacity_of(id),
        max_vehicles: None,
        vehicle_cost: costs.vehicle_cost,
        seat_cost: costs.seat_cost,
        size_factor: 1.0,
    };
    let runs: Vec<_> = (0..measures.len())
        .map(|slice| run_minutes(&route, parameters, slice, measures[slice], &fits[slice], purpose))
        .collect();
    for (index, call) in route.calls.iter_mut().enumerate() {
        call.run = series(runs.iter().map(|runs| runs[index]));
    }
    route
}

/// A call's name, signals and room for slack.
fn bare_call(pricing: &PricingContext, measure: &CallMeasure) -> Call {
    let network = pricing.network;
    let planning = &pricing.settings.planning;
    let pattern = &network[measure.pattern];
    let stop = &network[pattern.calls[measure.call].stop];
    let allows_slack = match &planning.slack_stops {
        Some(stops) => stops.iter().any(|id| *id == *stop.id),
        None => measure.call == 0 || (stop.is_hub && measure.call != pattern.last_call()),
    };
    let signals = pattern.priority_signals_after(measure.call).map(|signal| &network[signal]);
    let signals = signals.map(|signal| Signal {
        id: signal.id.to_string(),
        cycle: signal.cycle_secs / MINUTE_SECS,
        window: signal.window_secs / MINUTE_SECS,
    });
    Call {
        stop: stop.id.clone().into(),
        max_slack: if allows_slack { planning.max_slack_minutes } else { 0.0 },
        signals: signals.collect(),
        run: Series::default(),
        dwell: 0.0,
        boardings: Series::default(),
        alightings: Series::default(),
        arrival_sd: 0.0,
    }
}

/// Each call's `run` in one slice.
fn run_minutes(
    route: &Route,
    parameters: &Parameters,
    slice: usize,
    measure: &RouteMeasure,
    fit: &Fit,
    purpose: Purpose,
) -> Vec<f64> {
    let profile = Profile::new(route, parameters, Conditions::slice(slice));
    let mut runs: Vec<_> = (measure.calls.iter().zip(&route.calls))
        .map(|(measured, call)| {
            let scale = if measured.call == 0 { fit.layover_scale } else { 1.0 };
            (scale * measured.running_secs + measured.dwell_secs) / MINUTE_SECS - call.dwell
        })
        .collect();
    let count = runs.len();
    for (call, extra_dwell, stopped) in profile.delays(fit.measured_headway.max(fit.planned_headway)) {
        runs[call] -= extra_dwell;
        if purpose == Purpose::AsMeasured {
            runs[(call + 1) % count] -= stopped;
        }
    }
    if purpose == Purpose::AsMeasured {
        for (call, measured) in measure.calls.iter().enumerate() {
            runs[(call + 1) % count] += measured.signal_delay_secs / MINUTE_SECS;
        }
    }
    carry_deficits_forward(&mut runs);
    runs
}

/// Where the model's dwell is more than a hop took, the hops after it make up the difference. It goes round twice,
/// so that the first hops can make up for the last.
fn carry_deficits_forward(runs: &mut [f64]) {
    let count = runs.len();
    let mut deficit = 0.0;
    for index in (1..=2 * count).map(|step| step % count) {
        let left = runs[index] - deficit;
        runs[index] = left.max(0.0);
        deficit = (-left).max(0.0);
    }
}

/// Raises the longest headway allowed until the route's buses can cover one on the grid, and returns how many it
/// needs. That is more than it has only if boarding alone would take up all their time.
///
/// Demand that is not measured is no reason to give a route a bus, or to take one away. So such a route is limited to
/// those that it needs, and to the shortest headway that they can run, or the planned one if that is longer.
fn fit_to_buses(
    route: &mut Route,
    parameters: &Parameters,
    slices: usize,
    buses: u32,
    is_measured: bool,
) -> u32 {
    let profiles: Vec<_> =
        (0..slices).map(|slice| Profile::new(route, parameters, Conditions::slice(slice))).collect();
    let headways_up_to = |limit: f64| {
        route.grid_headways_up_to(parameters, limit).map(|ticks| f64::from(ticks) * parameters.slack_step)
    };
    let needed_at = |headway: f64| vehicles_needed(slowest_of(&profiles, headway), headway).max(buses);
    let mut max_headway = route.max_headway;
    let mut fewest = None;
    for headway in headways_up_to(MAX_WIDENING * route.max_headway + parameters.headway_step) {
        let needed = needed_at(headway);
        if needed < fewest.unwrap_or(u32::MAX) {
            fewest = Some(needed);
            max_headway = max_headway.max(headway);
        }
        if needed == buses {
            break;
        }
    }
    let needed = fewest.unwrap_or(buses);
    if !is_measured {
        let fits = |&headway: &f64| {
            headway + parameters.headway_step / 2.0 > route.planned_headway && needed_at(headway) <= needed
        };
        max_headway = headways_up_to(max_headway).find(fits).unwrap_or(max_headway);
        route.max_vehicles = Some(needed);
    }
    route.max_headway = max_headway;
    needed
}

/// The transfers of all the slices. This also allows slack wherever riders are seen to change buses.
fn build_transfers(pricing: &PricingContext, slices: &[Measurement], routes: &mut [Route]) -> Vec<Transfer> {
    let mut flows = Vec::new();
    for (index, slice) in slices.iter().enumerate() {
        flows.extend(
            slice.transfers.iter().map(|transfer| ((transfer.to, transfer.from), index, transfer.flow)),
        );
    }
    flows.sort_by_key(|&(ends, ..)| ends);
    let planning = &pricing.settings.planning;
    let point = |(route, call): (usize, usize)| {
        let measure = &slices[0].routes[route].calls[call];
        pricing.network[measure.pattern].calls[measure.call].point
    };
    let mut transfers = Vec::new();
    for same_ends in flows.chunk_by(|a, b| a.0 == b.0) {
        let ((to, from), ..) = same_ends[0];
        let flow_in = |slice: usize| {
            same_ends.iter().filter(|&&(_, index, _)| index == slice).fold(0.0, |sum, (.., flow)| sum + flow)
        };
        if from.is_some() && planning.slack_stops.is_none() {
            let (route, call) = to;
            routes[route].calls[call].max_slack = planning.max_slack_minutes;
        }
        let name = |(route, call): (usize, usize)| CallName { route: routes[route].id.as_str().into(), call };
        let walk = from.map_or(0.0, |from| point(from).distance_m(point(to)) / WALKING_MPS / MINUTE_SECS);
        transfers.push(Transfer {
            from: from.map(name),
            to: name(to),
            flow: series((0..slices.len()).map(flow_in)),
            walk,
        });
    }
    transfers
}
