//! Prices a plan, slice by slice and term by term.

use std::collections::BTreeMap;

use serde::Serialize;

use super::arithmetic::{denoise, gcd, vehicles_needed, whole_steps};
use super::breach::Breach;
use super::costs::Costs;
use super::input::InvalidInput;
use super::plan::{Plan, RoutePlan};
use super::profile::{Conditions, Profile};
use super::scenario::{Pick, Route, Scenario};
use super::timed_wait::{Lateness, base_margin};

/// An evaluation is what a plan costs and needs.
#[derive(Clone, Debug, PartialEq, Serialize)]
#[non_exhaustive]
pub struct Evaluation {
    /// The plan that was priced.
    pub plan: Plan,
    /// The cost of each slice.
    pub slices: Vec<Costs>,
    /// Figures for each route, in the scenario's order.
    pub routes: Vec<RouteFigures>,
    /// The caps and limits that the plan breaks.
    pub breaches: Vec<Breach>,
}

impl Evaluation {
    /// The mean of the slices' totals.
    pub fn mean_cost(&self) -> f64 {
        self.slices.iter().map(|costs| costs.total).sum::<f64>() / self.slices.len() as f64
    }

    /// The buses needed over all routes.
    pub fn vehicles(&self) -> u32 {
        self.routes.iter().map(|route| route.vehicles).sum()
    }
}

/// Route figures are what one route needs under a plan.
#[derive(Clone, Debug, PartialEq, Serialize)]
#[non_exhaustive]
pub struct RouteFigures {
    /// The route's id.
    pub id: String,
    /// Buses needed in the slowest slice.
    pub vehicles: u32,
    /// N, averaged over the slices.
    pub priority_misses_per_hour: f64,
}

/// Prices `plan` in every slice of `scenario`. A plan that breaks caps or limits still has a price.
///
/// # Errors
/// Names the field of a plan that does not fit the scenario.
pub fn evaluate(scenario: &Scenario, plan: &Plan) -> Result<Evaluation, InvalidInput> {
    let entries = plan.aligned_with(scenario)?;
    let profiles: Vec<_> =
        (0..scenario.slices()).map(|slice| Profile::all(scenario, Conditions::slice(slice))).collect();
    let mut slices = vec![Costs::default(); scenario.slices()];
    let mut breaches = Vec::new();
    let mut routes = Vec::new();
    for (index, (route, entry)) in scenario.spec.routes.iter().zip(&entries).enumerate() {
        let profiles: Vec<_> = profiles.iter().map(|slice| &slice[index]).collect();
        let figures = add_route(&mut slices, &profiles, entry, plan.coordinated);
        breaches.extend(broken_caps(&profiles, entry));
        breaches.extend(broken_limits(route, entry, figures.vehicles));
        routes.push(figures);
    }
    if plan.coordinated {
        add_timed_transfers(&mut slices, scenario, &entries);
    }
    let slices = slices.into_iter().map(Costs::totalled).collect();
    let mut evaluation = Evaluation { plan: plan.clone(), slices, routes, breaches };
    let vehicles = evaluation.vehicles();
    if let Some(limit) = scenario.spec.max_vehicles.filter(|&limit| vehicles > limit) {
        evaluation.breaches.push(Breach::Fleet { vehicles, limit });
    }
    Ok(evaluation)
}

/// Adds one route's own costs to each slice, given its profile in each.
fn add_route(
    slices: &mut [Costs],
    profiles: &[&Profile],
    entry: &RoutePlan,
    coordinated: bool,
) -> RouteFigures {
    let mut slowest_minutes = 0.0_f64;
    let mut misses = 0.0;
    for (sum, profile) in slices.iter_mut().zip(profiles) {
        let operation = profile.at(entry.headway);
        let costs = profile.costs(&operation, coordinated);
        sum.operating += costs.operating;
        sum.waiting += costs.waiting;
        sum.boarding_delay += costs.boarding_delay;
        sum.signal_delay += costs.signal_delay;
        sum.crowding += costs.crowding;
        sum.untimed_transfer += costs.untimed_transfer;
        for slack in &entry.slacks {
            sum.slack += profile.slack_cost(&operation, slack.call) * slack.minutes;
        }
        slowest_minutes = slowest_minutes.max(operation.round_trip_minutes);
        misses += f64::from(operation.missed_signals);
    }
    RouteFigures {
        id: entry.id.clone(),
        vehicles: vehicles_needed(slowest_minutes + entry.slack_where(|_| true), entry.headway),
        priority_misses_per_hour: misses / profiles.len() as f64 * 60.0 / entry.headway,
    }
}

fn broken_caps(profiles: &[&Profile], entry: &RoutePlan) -> Vec<Breach> {
    let mut overloaded = Vec::new();
    let mut missed = BTreeMap::<&str, Vec<usize>>::new();
    for (slice, profile) in profiles.iter().enumerate() {
        if profile.at(entry.headway).overloaded() {
            overloaded.push(slice);
        }
        for signal in profile.missed_signals(entry.headway) {
            let slices = missed.entry(&signal.id).or_default();
            if slices.last() != Some(&slice) {
                slices.push(slice);
            }
        }
    }
    let mut breaches = Vec::new();
    if !overloaded.is_empty() {
        breaches.push(Breach::Overload { route: entry.id.clone(), slices: overloaded });
    }
    for (signal, slices) in missed {
        breaches.push(Breach::MissedPriority { route: entry.id.clone(), signal: signal.to_owned(), slices });
    }
    breaches
}

fn broken_limits(route: &Route, entry: &RoutePlan, vehicles: u32) -> Vec<Breach> {
    let mut breaches = Vec::new();
    if let Some(limit) = route.max_vehicles.filter(|&limit| vehicles > limit) {
        breaches.push(Breach::RouteFleet { route: route.id.clone(), vehicles, limit });
    }
    if denoise(entry.headway - route.min_headway) < 0.0 || denoise(entry.headway - route.max_headway) > 0.0 {
        breaches.push(Breach::HeadwayBounds { route: route.id.clone() });
    }
    for slack in &entry.slacks {
        if denoise(slack.minutes - route.calls[slack.call].max_slack) > 0.0 {
            breaches.push(Breach::SlackLimit { route: route.id.clone(), call: slack.call });
        }
    }
    breaches
}

/// Adds (13) to (16) to each slice.
fn add_timed_transfers(slices: &mut [Costs], scenario: &Scenario, entries: &[&RoutePlan]) {
    let parameters = &scenario.spec.parameters;
    let departures: Vec<_> = scenario.spec.routes.iter().map(Route::departure_minutes).collect();
    let ticks = |entry: &RoutePlan| whole_steps(entry.headway, parameters.slack_step).unwrap_or(1);
    for (transfer, ends) in scenario.transfers() {
        let Some(from) = ends.from else { continue };
        let to = ends.to;
        let feeder = entries[from.route];
        let receiver = entries[to.route];
        let cycle = f64::from(gcd(ticks(feeder), ticks(receiver))) * parameters.slack_step;
        let shift = receiver.shift_at(to.call) - feeder.shift_at(from.call) + feeder.slack_at(from.call);
        let margin = base_margin(scenario, &departures, from, to, transfer.walk) + shift;
        let gap = (margin - denoise(margin / cycle).floor() * cycle).max(0.0);
        let lateness = Lateness::between(scenario, from, to, receiver.slack_at(to.call));
        let wait = lateness.wait(receiver.headway, cycle, gap);
        for (slice, sum) in slices.iter_mut().enumerate() {
            let weight = parameters.wait_value * transfer.flow.pick(Pick::Slice(slice));
            sum.inter_cycle += weight * wait.scheduled;
            sum.dispatch_delay += weight * wait.dispatch_delay;
            sum.missed_connection += weight * wait.missed;
            sum.early_catch += weight * wait.early_catch;
        }
    }
}
