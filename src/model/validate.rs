//! Refuses a scenario that makes no sense, naming the field.

use std::ops::RangeInclusive;

use rustc_hash::FxHashMap;

use super::arithmetic::whole_steps;
use super::input::{InvalidInput, within};
use super::series::Series;
use super::spec::{Call, CallName, CallRef, Ends, Parameters, Route, Spec, Transfer};

const MAX_SLICES: usize = 1_440;
const MAX_ROUTES: usize = 2_000;
const MAX_CALLS: usize = 2_000;
const MAX_TRANSFERS: usize = 200_000;
/// The search keeps tables as long as a headway, a slack or a spread is in slack steps.
const MAX_GRID_STEPS: f64 = 3_000.0;
/// Large enough for any currency, and small enough that no product of inputs overflows.
const AMOUNT: RangeInclusive<f64> = 0.0..=1e9;
/// Just under a second.
const SHORTEST_MINUTES: f64 = 0.016;
/// A bus that holds nobody would allow no headway.
const MIN_CAPACITY: f64 = 0.001;
/// From a second to a day.
pub(super) const HEADWAY_MINUTES: RangeInclusive<f64> = SHORTEST_MINUTES..=1_440.0;
/// Up to a week.
pub(super) const MINUTES: RangeInclusive<f64> = 0.0..=10_080.0;

fn count(field: &str, found: usize, range: RangeInclusive<usize>) -> Result<(), InvalidInput> {
    if range.contains(&found) {
        return Ok(());
    }
    let (low, high) = range.into_inner();
    Err(InvalidInput::new(field, format_args!("there are {found}, but there must be from {low} to {high}")))
}

fn series(
    field: &str,
    series: &Series,
    slices: usize,
    range: RangeInclusive<f64>,
) -> Result<(), InvalidInput> {
    match series {
        Series::Constant(value) => within(field, *value, range),
        Series::PerSlice(values) if values.len() != slices => Err(InvalidInput::new(
            field,
            format_args!(
                "has {} values, but `slices` is {slices}; give one number, or one for each slice",
                values.len()
            ),
        )),
        Series::PerSlice(values) => {
            for (slice, value) in values.iter().enumerate() {
                within(format_args!("{field}[{slice}]"), *value, range.clone())?;
            }
            Ok(())
        }
    }
}

/// Checks every field, and resolves the ends of the transfers.
pub(super) fn scenario(spec: &Spec) -> Result<Vec<Ends>, InvalidInput> {
    count("slices", spec.slices, 1..=MAX_SLICES)?;
    within("slice_minutes", spec.slice_minutes, SHORTEST_MINUTES..=*MINUTES.end())?;
    parameters(&spec.parameters).map_err(|error| error.under("parameters"))?;
    count("routes", spec.routes.len(), 1..=MAX_ROUTES)?;
    count("transfers", spec.transfers.len(), 0..=MAX_TRANSFERS)?;

    let mut by_id = FxHashMap::default();
    for (index, each) in spec.routes.iter().enumerate() {
        route(each, spec).map_err(|error| error.under(format_args!("routes[{index}]")))?;
        if let Some(first) = by_id.insert(each.id.as_str(), index) {
            let problem = format!("{:?} is already the id of routes[{first}]", each.id);
            return Err(InvalidInput::new(format_args!("routes[{index}].id"), problem));
        }
    }

    let mut ends = Vec::with_capacity(spec.transfers.len());
    for (index, each) in spec.transfers.iter().enumerate() {
        ends.push(
            transfer(each, spec, &by_id).map_err(|error| error.under(format_args!("transfers[{index}]")))?,
        );
    }
    Ok(ends)
}

fn transfer(transfer: &Transfer, spec: &Spec, by_id: &FxHashMap<&str, usize>) -> Result<Ends, InvalidInput> {
    series("flow", &transfer.flow, spec.slices, AMOUNT)?;
    within("walk", transfer.walk, MINUTES)?;
    let from = match &transfer.from {
        Some(name) => Some(resolve(name, spec, by_id).map_err(|error| error.under("from"))?),
        None => None,
    };
    let to = resolve(&transfer.to, spec, by_id).map_err(|error| error.under("to"))?;
    Ok(Ends { from, to })
}

fn resolve(name: &CallName, spec: &Spec, by_id: &FxHashMap<&str, usize>) -> Result<CallRef, InvalidInput> {
    let Some(&route) = by_id.get(name.route.as_str()) else {
        return Err(InvalidInput::new("route", format_args!("no route has the id {:?}", name.route)));
    };
    call_exists(&spec.routes[route], name.call)?;
    Ok(CallRef { route, call: name.call })
}

pub(super) fn call_exists(route: &Route, call: usize) -> Result<(), InvalidInput> {
    if call < route.calls.len() {
        return Ok(());
    }
    let last = route.calls.len() - 1;
    Err(InvalidInput::new("call", format_args!("is {call}, but route {:?} has calls 0 to {last}", route.id)))
}

fn parameters(parameters: &Parameters) -> Result<(), InvalidInput> {
    within("wait_value", parameters.wait_value, AMOUNT)?;
    within("boarding_delay_value", parameters.boarding_delay_value, AMOUNT)?;
    within("in_vehicle_value", parameters.in_vehicle_value, AMOUNT)?;
    within("boarding_time", parameters.boarding_time, MINUTES)?;
    within("alighting_time", parameters.alighting_time, MINUTES)?;
    within("headway_step", parameters.headway_step, HEADWAY_MINUTES)?;
    within("slack_step", parameters.slack_step, HEADWAY_MINUTES)?;
    if whole_steps(parameters.headway_step, parameters.slack_step).is_none() {
        let problem = format!("must divide `headway_step`, which is {}", parameters.headway_step);
        return Err(InvalidInput::new("slack_step", problem));
    }
    Ok(())
}

fn fits_grid(field: &str, minutes: f64, parameters: &Parameters) -> Result<(), InvalidInput> {
    if minutes / parameters.slack_step <= MAX_GRID_STEPS {
        return Ok(());
    }
    let problem =
        format!("{minutes} is over {MAX_GRID_STEPS} times `slack_step`; lower it, or use a coarser step");
    Err(InvalidInput::new(field, problem))
}

fn route(route: &Route, spec: &Spec) -> Result<(), InvalidInput> {
    within("planned_headway", route.planned_headway, HEADWAY_MINUTES)?;
    within("min_headway", route.min_headway, HEADWAY_MINUTES)?;
    within("max_headway", route.max_headway, HEADWAY_MINUTES)?;
    fits_grid("max_headway", route.max_headway, &spec.parameters)?;
    if route.grid_headways(&spec.parameters).next().is_none() {
        let problem = format!(
            "no multiple of `headway_step` ({}){} lies from `min_headway` ({}) to `max_headway` ({})",
            spec.parameters.headway_step,
            if spec.parameters.clock_face { " that divides 60, as `clock_face` asks," } else { "" },
            route.min_headway,
            route.max_headway,
        );
        return Err(InvalidInput::new("min_headway", problem));
    }
    series("headway_sd", &route.headway_sd, spec.slices, MINUTES)?;
    within("capacity", route.capacity, MIN_CAPACITY..=*AMOUNT.end())?;
    within("vehicle_cost", route.vehicle_cost, AMOUNT)?;
    within("seat_cost", route.seat_cost, AMOUNT)?;
    within("size_factor", route.size_factor, AMOUNT)?;
    count("calls", route.calls.len(), 1..=MAX_CALLS)?;
    for (index, each) in route.calls.iter().enumerate() {
        call(each, spec).map_err(|error| error.under(format_args!("calls[{index}]")))?;
    }
    Ok(())
}

fn call(call: &Call, spec: &Spec) -> Result<(), InvalidInput> {
    series("run", &call.run, spec.slices, MINUTES)?;
    within("dwell", call.dwell, MINUTES)?;
    series("boardings", &call.boardings, spec.slices, AMOUNT)?;
    series("alightings", &call.alightings, spec.slices, AMOUNT)?;
    for (field, minutes) in [("arrival_sd", call.arrival_sd), ("max_slack", call.max_slack)] {
        within(field, minutes, MINUTES)?;
        fits_grid(field, minutes, &spec.parameters)?;
    }
    for (index, signal) in call.signals.iter().enumerate() {
        within(format_args!("signals[{index}].cycle"), signal.cycle, MINUTES)?;
        within(format_args!("signals[{index}].window"), signal.window, 0.0..=signal.cycle)?;
    }
    Ok(())
}
