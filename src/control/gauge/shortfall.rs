//! C_T, the price of what is really running, and why it is more than C_T0.
//!
//! Each route is priced as it runs, and then with one fault after another put right. Each step's saving is that
//! cause's part, so the parts add up to C_T − C_T0.

use super::fit::Fit;
use super::pricing::PricingContext;
use crate::base::ids::RouteId;
use crate::base::time::MINUTE_SECS;
use crate::engine::estimate::measurement::{Measurement, RouteMeasure, Timekeeping};
use crate::engine::settings::Costs;
use crate::model::Scenario;
use crate::model::profile::{Conditions, Profile, random_wait};
use crate::optimize::LowestCost;

/// The wait at random counts as this many riders against the transfer waits measured.
const TRANSFER_PRIOR_RIDERS: f64 = 10.0;
/// Time between a rider's two taps beyond this many mean waits was spent on an errand.
const MAX_TRANSFER_WAITS: f64 = 2.0;
/// A part smaller than this, in money a minute, is rounding error.
const NEGLIGIBLE_COST: f64 = 1e-9;
/// The buses paid for need not be whole, so a route is short only if it lacks more than this many.
const SHORT_BY_BUSES: f64 = 0.5;
/// Buses that are only inferred from a timetable are missing if its headway has grown by this share of what that would do.
const MIN_SHOWN_SHARE: f64 = 0.25;
/// Doubled gaps spread the headways most when they are this share of all.
const MAX_DOUBLED_SHARE: f64 = 0.5;
/// Riders who go by printed times wait about this long for buses that are all on time, which is up to five minutes late.
const ATTAINABLE_LATE_MINUTES: f64 = 2.0;

named_enum! {
    /// A cause is a reason that a route costs more than it need.
    pub enum Cause {
        Bunching "bunching" "buses are unevenly spaced",
        MissingBuses "missing_buses" "buses that the plan pays for are not running",
        SlowRunning "slow_running" "buses cannot keep the planned headway",
        SignalDelay "signal_delay" "buses are stopping at priority signals",
        Transfers "transfers" "connections between routes are badly timed",
        Demand "demand" "there are more riders than the headway suits",
        OverService "over_service" "there are more buses than the riders need",
        Punctuality "punctuality" "infrequent buses are not keeping to their printed times",
    }
}

/// A part is what one cause costs on one route, in money a minute.
///
/// It is negative where the best plan would serve a route worse, for another's sake.
#[derive(Clone, Debug, PartialEq)]
pub struct Part {
    pub route: RouteId,
    pub cause: Cause,
    pub cost: f64,
}

/// These are C_T and C_T0 of some routes, with the difference by route and cause.
#[derive(Default)]
pub struct Priced {
    pub cost: f64,
    pub lowest_cost: f64,
    pub shortfall: Vec<Part>,
}

impl Priced {
    /// Adds other routes, and puts the largest part first.
    pub fn add(&mut self, other: Self) {
        self.cost += other.cost;
        self.lowest_cost += other.lowest_cost;
        self.shortfall.extend(other.shortfall.into_iter().filter(|part| part.cost.abs() > NEGLIGIBLE_COST));
        self.shortfall.sort_by(|a, b| b.cost.total_cmp(&a.cost));
    }

    fn add_route(&mut self, route: &RouteId, steps: &[Step], best_cost: f64) {
        for (index, step) in steps.iter().enumerate() {
            let cost_after = steps.get(index + 1).map_or(best_cost, |next| next.cost_before);
            self.shortfall.push(Part {
                route: route.clone(),
                cause: step.cause,
                cost: step.cost_before - cost_after,
            });
        }
        self.cost += steps[0].cost_before;
        self.lowest_cost += best_cost;
    }
}

/// A step is a cause, with the route's cost before that cause is put right.
struct Step {
    cause: Cause,
    cost_before: f64,
}

/// Prices routes that the best plan may change. `scenario` is the attainable one.
pub fn against_best_plan(
    pricing: &PricingContext,
    measurement: &Measurement,
    scenario: &Scenario,
    lowest: &LowestCost,
) -> Priced {
    let profiles = Profile::all(scenario, Conditions::slice(0));
    let mut priced = Priced::default();
    for ((route, profile), best) in measurement.routes.iter().zip(&profiles).zip(&lowest.plan.routes) {
        let best_cost = profile.costs(&profile.at(best.headway), false).total;
        let route_pricing = RoutePricing::new(pricing, route, profile);
        let mut steps = Vec::from(route_pricing.steps_to_plan());
        steps.push(route_pricing.step_from_plan(best.headway, best_cost));
        priced.add_route(&pricing.network[route.route].id, &steps, best_cost);
    }
    share_timing_saving(&mut priced.shortfall, &profiles, priced.lowest_cost - lowest.optimality.value);
    Priced { lowest_cost: lowest.optimality.value, ..priced }
}

/// Prices routes that keep their buses and their headway. `scenario` is the attainable one.
pub fn against_own_plan(pricing: &PricingContext, measurement: &Measurement, scenario: &Scenario) -> Priced {
    let mut priced = Priced::default();
    for (route, profile) in measurement.routes.iter().zip(&Profile::all(scenario, Conditions::slice(0))) {
        let id = &pricing.network[route.route].id;
        let route_pricing = RoutePricing::new(pricing, route, profile);
        match route.timekeeping {
            Some(timekeeping) => {
                let (steps, best_cost) = route_pricing.steps_to_printed_times(timekeeping);
                priced.add_route(id, &steps, best_cost);
            }
            None => priced.add_route(id, &route_pricing.steps_to_plan(), route_pricing.timetabled_cost()),
        }
    }
    priced
}

/// What timing saves in the best plan is shared out by the riders who change to each route.
fn share_timing_saving(parts: &mut [Part], profiles: &[Profile], saving: f64) {
    let all_changing: f64 = profiles.iter().map(Profile::changing).sum();
    if all_changing > 0.0 {
        let transfer_parts = parts.iter_mut().filter(|part| part.cause == Cause::Transfers);
        for (part, profile) in transfer_parts.zip(profiles) {
            part.cost += saving * profile.changing() / all_changing;
        }
    }
}

/// This is one route as measured and as modelled, with the prices. Its costs are in money a minute.
struct RoutePricing<'a> {
    costs: &'a Costs,
    route: &'a RouteMeasure,
    profile: &'a Profile<'a>,
    /// To the timetable, whatever has been adopted.
    fit: Fit,
    /// The headway and the buses of the plan in force, or else of the timetable. They decide only which cause is blamed.
    planned_headway: f64,
    planned_buses: f64,
    /// The timetable's buses, less those that a plan has released and that have been seen to go.
    paid_buses: f64,
    /// Whether the timetable's blocks or an adopted plan say how many buses it has.
    are_buses_stated: bool,
}

impl<'a> RoutePricing<'a> {
    fn new(pricing: &PricingContext<'a>, route: &'a RouteMeasure, profile: &'a Profile<'a>) -> Self {
        let plan = pricing.plans.get(&route.route);
        let fit = Fit::new(&pricing.without_plans(), route);
        let gone_buses = route.service.buses.saturating_sub(route.tracked_buses + route.lost_buses);
        let released_buses =
            pricing.released_buses.get(&route.route).map_or(0, |&buses| buses.min(gone_buses));
        let kept_buses = route.service.buses - released_buses;
        Self {
            costs: &pricing.settings.costs,
            route,
            profile,
            fit,
            planned_headway: plan.map_or(fit.planned_headway, |plan| plan.headway_minutes),
            planned_buses: plan.map_or(fit.paid_buses, |plan| plan.vehicles.into()),
            paid_buses: fit.paid_buses.min(kept_buses.into()),
            are_buses_stated: plan.is_some() || route.service.has_blocks(pricing.network),
        }
    }

    /// The steps from the route as it runs to the route as it is planned.
    fn steps_to_plan(&self) -> [Step; 4] {
        let fit = &self.fit;
        // Every bus that is paid for costs its price, running or not.
        let running_buses = (fit.round_trip / fit.measured_headway).min(self.route.tracked_buses.into());
        let regular = self.regular_cost(fit.measured_headway, self.paid_buses.max(running_buses));
        let irregular = regular + self.spread_cost(fit.measured_sd);
        let with_transfers = irregular + self.transfer_cost();
        let supply_cause = if self.is_short() { Cause::MissingBuses } else { Cause::SlowRunning };
        [
            Step { cause: Cause::SignalDelay, cost_before: with_transfers + self.signal_cost() },
            Step { cause: Cause::Transfers, cost_before: with_transfers },
            Step { cause: Cause::Bunching, cost_before: irregular },
            Step { cause: supply_cause, cost_before: regular + self.spread_cost(self.unavoidable_sd()) },
        ]
    }

    fn timetabled_cost(&self) -> f64 {
        self.regular_cost(self.fit.planned_headway, self.fit.paid_buses)
    }

    /// The step from the plan to the best headway.
    fn step_from_plan(&self, best_headway: f64, best_cost: f64) -> Step {
        let cost_before = self.regular_cost(self.planned_headway, self.planned_buses);
        let is_over_served = best_headway >= self.planned_headway && cost_before > best_cost;
        Step { cause: if is_over_served { Cause::OverService } else { Cause::Demand }, cost_before }
    }

    /// The steps for a route whose riders go by printed times, and its cost after them. A bus that does not come costs
    /// its riders a headway.
    ///
    /// Such riders still lose the time between when they wish to go and the printed time. The timetabled cost keeps that,
    /// so that the rate does not jump when a route's headway passes 15 minutes.
    fn steps_to_printed_times(&self, timekeeping: Timekeeping) -> ([Step; 3], f64) {
        let headway = self.fit.planned_headway;
        let wait_price = self.costs.wait_value * self.profile.boardings;
        let cost_with = |wait: f64| self.timetabled_cost() + wait_price * wait;
        let wait = timekeeping.punctuality.map_or(ATTAINABLE_LATE_MINUTES, |punctuality| {
            punctuality.wait_secs(headway * MINUTE_SECS) / MINUTE_SECS
        });
        let with_missing = cost_with(wait + timekeeping.missing_share * (headway - wait));
        let steps = [
            Step { cause: Cause::SignalDelay, cost_before: with_missing + self.signal_cost() },
            Step { cause: Cause::MissingBuses, cost_before: with_missing },
            Step { cause: Cause::Punctuality, cost_before: cost_with(wait) },
        ];
        (steps, cost_with(wait.min(ATTAINABLE_LATE_MINUTES)))
    }

    /// The model's cost at a headway, with this many buses paid for and no delay at signals.
    fn regular_cost(&self, headway: f64, buses: f64) -> f64 {
        let operation = self.profile.at(headway);
        let costs = self.profile.costs(&operation, false);
        costs.total - costs.operating - costs.signal_delay + operation.bus_cost * buses
    }

    /// What waiting costs with this spread of headways, beyond what it does with the attainable one.
    fn spread_cost(&self, sd: f64) -> f64 {
        let wait = |sd: f64| random_wait(self.fit.measured_headway, sd);
        self.costs.wait_value * self.profile.boardings * (wait(sd) - wait(self.profile.headway_sd))
    }

    /// What the measured transfer waits cost, beyond those of riders who come at random.
    fn transfer_cost(&self) -> f64 {
        let wait = random_wait(self.fit.measured_headway, self.fit.measured_sd);
        let measured =
            self.route.transfer_wait.shrunk(wait * MINUTE_SECS, TRANSFER_PRIOR_RIDERS) / MINUTE_SECS;
        let transfer_wait = measured.min(MAX_TRANSFER_WAITS * wait);
        self.costs.wait_value * self.profile.changing() * (transfer_wait - wait)
    }

    fn signal_cost(&self) -> f64 {
        let delays = self.route.calls.iter().map(|call| call.signal_delay_secs / MINUTE_SECS);
        let rider_minutes: f64 = delays.zip(&self.profile.load).map(|(delay, load)| delay * load).sum();
        self.costs.in_vehicle_value * rider_minutes
    }

    fn is_short(&self) -> bool {
        let lacking_buses = self.planned_buses - f64::from(self.route.tracked_buses);
        let lengthening = self.fit.measured_headway / self.planned_headway - 1.0;
        let is_plain = self.route.tracked_buses == 0
            || self.route.lost_buses > 0
            || lengthening > MIN_SHOWN_SHARE * lacking_buses / self.planned_buses;
        lacking_buses > SHORT_BY_BUSES && (self.are_buses_stated || is_plain)
    }

    /// The spread of headways that would be left without bunching.
    fn unavoidable_sd(&self) -> f64 {
        libm::hypot(self.profile.headway_sd, self.missing_buses_sd()).min(self.fit.measured_sd)
    }

    /// Each missing bus doubles one gap, and that much of the spread is its doing.
    fn missing_buses_sd(&self) -> f64 {
        if self.route.tracked_buses == 0 {
            return self.fit.measured_sd;
        }
        if !self.is_short() {
            return 0.0;
        }
        let doubled_share =
            (self.planned_buses / f64::from(self.route.tracked_buses) - 1.0).min(MAX_DOUBLED_SHARE);
        self.planned_headway * (doubled_share * (1.0 - doubled_share)).sqrt()
    }
}
