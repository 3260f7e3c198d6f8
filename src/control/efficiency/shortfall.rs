//! C_T, the price of what is really running, and why it is more than C_T0.
//!
//! Each route is priced as it runs, and then with one fault after another put right. Each step's saving is that
//! cause's part, so the parts add up to C_T − C_T0.

use super::PricingContext;
use super::scenario::Fit;
use crate::base::ids::RouteId;
use crate::base::time::MINUTE_SECS;
use crate::engine::estimate::measurement::{Measurement, RouteMeasure};
use crate::model::Scenario;
use crate::model::profile::{Conditions, Profile, random_wait};
use crate::optimize::LowestCost;

/// The wait at random counts as this many riders against the transfer waits measured.
const TRANSFER_PRIOR_RIDERS: f64 = 10.0;
/// Time between a rider's two taps beyond this many mean waits was spent on an errand.
const MAX_TRANSFER_WAITS: f64 = 2.0;

named_enum! {
    /// Why a route costs more than it need.
    pub enum Cause {
        Bunching "bunching" "buses are unevenly spaced",
        MissingBuses "missing_buses" "buses that the plan pays for are not running",
        SlowRunning "slow_running" "buses cannot keep the planned headway",
        SignalDelay "signal_delay" "buses are stopping at priority signals",
        Transfers "transfers" "connections between routes are badly timed",
        Demand "demand" "there are more riders than the headway suits",
        OverService "over_service" "there are more buses than the riders need",
    }
}

/// Money a minute. A part is negative where the best plan would serve a route worse, for another's sake.
#[derive(Clone, Debug, PartialEq)]
pub struct Part {
    pub route: RouteId,
    pub cause: Cause,
    pub cost: f64,
}

/// C_T, and its excess over the lowest cost by route and cause. `scenario` is the attainable one.
pub fn price(
    pricing: &PricingContext,
    measurement: &Measurement,
    scenario: &Scenario,
    lowest: &LowestCost,
) -> (f64, Vec<Part>) {
    let profiles = Profile::all(scenario, Conditions::slice(0));
    let (mut cost, mut best_untimed, mut parts) = (0.0, 0.0, Vec::new());
    for ((route, profile), best) in measurement.routes.iter().zip(&profiles).zip(&lowest.plan.routes) {
        let steps = steps(pricing, route, profile, best.headway);
        let best_cost = profile.costs(&profile.at(best.headway), false).total;
        let after = steps.iter().skip(1).map(|&(_, cost)| cost).chain([best_cost]);
        let id = &pricing.network[route.route].id;
        parts.extend(steps.iter().zip(after).map(|(&(cause, before), after)| Part {
            route: id.clone(),
            cause,
            cost: before - after,
        }));
        cost += steps[0].1;
        best_untimed += best_cost;
    }
    // What timing saves in the best plan is shared out by the riders who change to each route.
    let all_changing: f64 = profiles.iter().map(Profile::changing).sum();
    let timed = parts.iter_mut().filter(|part| part.cause == Cause::Transfers).zip(&profiles);
    for (part, profile) in timed.filter(|_| all_changing > 0.0) {
        part.cost += (best_untimed - lowest.optimality.value) * profile.changing() / all_changing;
    }
    parts.retain(|part| part.cost.abs() > 1e-9);
    parts.sort_by(|a, b| b.cost.total_cmp(&a.cost));
    (cost, parts)
}

/// Each cause, with the route's cost before it is put right.
fn steps(
    pricing: &PricingContext,
    route: &RouteMeasure,
    profile: &Profile,
    best_headway: f64,
) -> [(Cause, f64); 5] {
    let (fit, costs) = (Fit::new(pricing, route), &pricing.settings.costs);
    let (measured, planned) = (profile.at(fit.measured_headway), profile.at(fit.planned_headway));
    let signal_minutes = || route.calls.iter().map(|call| call.signal_delay_secs / MINUTE_SECS);
    let signal_cost = costs.in_vehicle_value
        * signal_minutes().zip(&profile.load).map(|(delay, load)| delay * load).sum::<f64>();

    // Every bus that is paid for costs its price, running or not.
    let buses = fit.paid_buses.max((fit.round_trip / fit.measured_headway).min(route.tracked_buses.into()));
    let at_measured = profile.costs(&measured, false);
    let regular =
        at_measured.total - at_measured.operating - at_measured.signal_delay + measured.bus_cost * buses;
    let wait = random_wait(fit.measured_headway, fit.measured_sd);
    let spread_cost = |sd: f64| {
        costs.wait_value
            * profile.boardings
            * (random_wait(fit.measured_headway, sd) - random_wait(fit.measured_headway, profile.headway_sd))
    };
    let irregular = regular + spread_cost(fit.measured_sd);
    let transfer_wait = (route.transfer_wait.shrunk(wait * MINUTE_SECS, TRANSFER_PRIOR_RIDERS) / MINUTE_SECS)
        .min(MAX_TRANSFER_WAITS * wait);
    let with_transfers = irregular + costs.wait_value * profile.changing() * (transfer_wait - wait);

    let at_planned = profile.costs(&planned, false);
    let as_planned =
        at_planned.total - at_planned.operating - at_planned.signal_delay + planned.bus_cost * fit.paid_buses;
    let is_short = f64::from(route.tracked_buses) < fit.paid_buses - 0.5;
    // Each missing bus doubles one gap, and that much of the spread is its doing.
    let doubled_share =
        if is_short { (fit.paid_buses / f64::from(route.tracked_buses) - 1.0).min(0.5) } else { 0.0 };
    let holes_sd = if route.tracked_buses == 0 {
        fit.measured_sd
    } else {
        fit.planned_headway * (doubled_share * (1.0 - doubled_share)).sqrt()
    };
    let unavoidable_sd = libm::hypot(profile.headway_sd, holes_sd).min(fit.measured_sd);
    let is_over_served = best_headway >= fit.planned_headway
        && as_planned > profile.costs(&profile.at(best_headway), false).total;
    [
        (Cause::SignalDelay, with_transfers + signal_cost),
        (Cause::Transfers, with_transfers),
        (Cause::Bunching, irregular),
        (
            if is_short { Cause::MissingBuses } else { Cause::SlowRunning },
            regular + spread_cost(unavoidable_sd),
        ),
        (if is_over_served { Cause::OverService } else { Cause::Demand }, as_planned),
    ]
}
