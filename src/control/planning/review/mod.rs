//! Looks for a better plan. The optimiser and the timetable suggest plans, and rollouts choose among them.
//!
//! Each route's [`options`] are rolled out alone, and the buses are then shared out among them. The plans that result are
//! rolled out whole on fresh seeds, so that a plan is not praised for the luck that got it chosen.

mod options;
mod paper;
mod reason;
mod sharing;
mod trial;
mod trigger;

use std::sync::Arc;

use self::options::RouteOptions;
use self::paper::PaperAnswer;
use self::sharing::LOSS_WEIGHT;
use self::trial::{Comparison, Trial};
pub use self::trigger::Reviewer;
use super::active_plan::{ActivePlan, PlanSource};
use super::fleet::{Census, RouteFleet, call_off_failed_moves};
use super::forecast::Forecast;
use super::plan_state::{Pin, PlanState};
use super::proposal::Proposal;
use super::scenario::{PlanningScenario, WhatIf};
use crate::base::time::{HOUR_SECS, MINUTE_SECS};
use crate::control::context::CorridorContext;
use crate::control::holding::compliance::Compliance;
use crate::control::view::CorridorView;
use crate::engine::service_state::ServiceState;
use crate::engine::settings::Mode;
use crate::forecast::rollout::Outcome;
use crate::optimize::OptimizeError;
use crate::service::RouteServicePlan;

/// A saving counts for this many of its standard deviations less, so that a plan seldom makes a morning worse.
const CAUTION_SDS: f64 = 0.5;

/// This is what one review of one corridor has to work with.
struct Search<'a> {
    context: &'a CorridorContext<'a>,
    plan_state: &'a PlanState,
    planning: &'a PlanningScenario,
    compliance: &'a Compliance,
    /// For each of the scenario's routes.
    fleets: Vec<RouteFleet>,
    /// The buses that there are, with the spares.
    fleet: u32,
    /// False while an earlier move is under way.
    is_settled: bool,
    /// A bus is parked only when an earlier day has shown that it will not soon be wanted.
    can_park_buses: bool,
}

/// A candidate is a plan that has been rolled out whole.
struct Candidate {
    service_plans: Vec<RouteServicePlan>,
    active: ActivePlan,
    vehicles: u32,
    comparison: Comparison,
    /// What the buses that it does without would have cost an hour. It is negative if it takes more.
    bus_saving: f64,
    /// What riders lose an hour on the routes that give up a bus.
    giving_loss: f64,
}

impl Candidate {
    fn saving_per_hour(&self) -> f64 {
        self.comparison.cost_saving.mean + self.bus_saving
    }

    /// The saving, with the caution that moving a bus calls for.
    fn cautious_saving(&self) -> f64 {
        self.saving_per_hour()
            - (LOSS_WEIGHT - 1.0) * self.giving_loss
            - CAUTION_SDS * self.comparison.cost_saving.sd
    }
}

/// The best plan for the coming hours, if its gain is clear or the plan in force cannot go on.
pub fn propose(
    view: &CorridorView,
    plan_state: &PlanState,
    state: &ServiceState,
    forecast: Arc<Forecast>,
) -> Result<Option<Proposal>, OptimizeError> {
    let context = &view.context(&state.schedule, &plan_state.active, state.time);
    let planning = PlanningScenario::new(context, &plan_state.pins, forecast, &WhatIf::default())?;
    if planning.is_fixed.iter().all(|&is_fixed| is_fixed) {
        return Ok(None);
    }
    let search = Search::new(context, plan_state, &planning, &view.compliance, state);
    let paper = PaperAnswer::find(context, &planning)?;
    let trial = Trial::new(context, state, planning.forecast.middle_slice(), &view.compliance);

    let is_short = planning.buses_in_force() > search.fleet;
    let baseline = trial.whole(&plan_state.active);
    let roll_out = |service_plans| search.roll_out(&trial, &baseline, service_plans, is_short);
    let shared_out = if search.has_unmet_pin() { None } else { roll_out(search.share_out(&trial)) };
    let resilient = roll_out(paper.service_plans(context, &planning, &search.fleets));
    // The resilient plan retimes every route, so it must be clearly the better.
    let best = match (shared_out, resilient) {
        (Some(shared_out), Some(resilient)) => {
            let lead = resilient.cautious_saving() - shared_out.cautious_saving();
            if lead > resilient.comparison.cost_saving.noise { resilient } else { shared_out }
        }
        (Some(only), None) | (None, Some(only)) => only,
        (None, None) => return Ok(None),
    };

    let scores = paper.scores(context, &planning, &best.service_plans, best.saving_per_hour())?;
    let is_harmless = scores.gain > -context.settings.planning.min_gain;
    let necessity = if is_short {
        Some("the timetable now has fewer buses than the plan in force takes".to_owned())
    } else if is_harmless {
        search.why_out_of_date().or_else(|| search.why_test(&best.service_plans))
    } else {
        None
    };
    let is_clear = best.cautious_saving() > best.comparison.cost_saving.noise
        && (best.comparison.saves_riders_time() || best.bus_saving > 0.0)
        && scores.gain >= context.settings.planning.min_gain;
    if !is_clear && necessity.is_none() {
        return Ok(None);
    }
    let reason = match necessity {
        Some(necessity) if !is_clear => necessity,
        _ => {
            reason::largest_term(context.network, &best.comparison, best.bus_saving, &context.settings.costs)
        }
    };
    Ok(Some(search.proposal(best, reason, scores)))
}

impl<'a> Search<'a> {
    fn new(
        context: &'a CorridorContext<'a>,
        plan_state: &'a PlanState,
        planning: &'a PlanningScenario,
        compliance: &'a Compliance,
        state: &ServiceState,
    ) -> Self {
        let demand = planning.forecast.middle_slice();
        let census = Census::of(state);
        let mut fleets = Vec::new();
        for (measure, &allotted) in demand.routes.iter().zip(&planning.buses) {
            fleets.push(RouteFleet { allotted, ..census.fleet(context, measure.route) });
        }
        let is_moving_a_bus = fleets.iter().any(|fleet| fleet.surplus() > 0 || !fleet.joining.is_empty());
        let is_settled = plan_state.active.changes.is_empty() || !is_moving_a_bus;
        call_off_failed_moves(&mut fleets);
        Self {
            context,
            plan_state,
            planning,
            compliance,
            fleets,
            fleet: planning.fleet(context.corridor.spare_buses),
            is_settled,
            can_park_buses: state.knows_later_hours() && context.settings.planning.release_buses,
        }
    }

    /// Whether a route is pinned to a headway that it does not yet run. Only the optimiser's plan can bring that about.
    fn has_unmet_pin(&self) -> bool {
        self.planning.scenario.spec.routes.iter().any(|route| {
            matches!(self.plan_state.pins.get(route.id.as_str()), Some(&Pin::Headway(minutes)) if minutes != route.planned_headway)
        })
    }

    fn can_move_buses(&self, route: usize) -> bool {
        self.is_settled && self.route_options(route).has_measured_demand()
    }

    fn why_out_of_date(&self) -> Option<String> {
        self.planning.movable_routes().find_map(|route| self.route_options(route).why_out_of_date())
    }

    /// A plan that only tests drivers is not worth an operator's attention, and waits until all the buses are out.
    fn why_test(&self, service_plans: &[RouteServicePlan]) -> Option<String> {
        let routes = || self.planning.movable_routes().map(|route| self.route_options(route));
        let is_due = self.context.corridor.mode == Mode::Auto
            && service_plans.iter().any(|plan| plan.runs_by_gaps)
            && routes().any(|route| route.starts_test())
            && !routes().any(|route| route.is_filling());
        is_due.then(|| "running by gaps will show whether drivers follow holds".to_owned())
    }

    fn route_options(&self, route: usize) -> RouteOptions<'_> {
        RouteOptions {
            context: self.context,
            plan_state: self.plan_state,
            planning: self.planning,
            index: route,
            fleet: &self.fleets[route],
            compliance: self.compliance,
        }
    }

    /// The best of each route's options, with the buses where they do most good.
    fn share_out(&self, trial: &Trial) -> Vec<RouteServicePlan> {
        let free_buses = i64::from(self.fleet) - i64::from(self.planning.buses_in_force());
        let mut tables = Vec::new();
        for route in self.planning.movable_routes() {
            let options = self.route_options(route);
            if options.can_change() {
                tables.push(options.best(trial, self.can_move_buses(route), free_buses));
            }
        }
        let in_force = self.planning.buses_in_force();
        let bus_cost = |more: i64| self.bus_cost_per_hour(in_force.saturating_add_signed(more as i32));
        sharing::share_out(tables, free_buses, self.can_park_buses, bus_cost)
    }

    fn bus_cost_per_hour(&self, buses: u32) -> f64 {
        let settings = self.context.settings;
        let paid_buses = self.planning.paid_buses(buses, &settings.planning);
        f64::from(paid_buses) * settings.costs.vehicle_cost * HOUR_SECS / MINUTE_SECS
    }

    /// Rolls out a plan beside the `baseline` of the plan in force; `None` if it is not allowed, or cannot be run.
    fn roll_out(
        &self,
        trial: &Trial,
        baseline: &[Outcome],
        service_plans: Vec<RouteServicePlan>,
        is_short: bool,
    ) -> Option<Candidate> {
        let in_force = self.planning.buses_in_force();
        let mut vehicles = in_force;
        for plan in &service_plans {
            vehicles = (vehicles + plan.vehicles).saturating_sub(self.replaced(plan).1);
        }
        let is_allowed = service_plans.iter().all(|plan| self.allows(trial, plan))
            && (self.can_park_buses || vehicles >= in_force);
        if vehicles > self.fleet || !(is_allowed || is_short || self.has_unmet_pin()) {
            return None;
        }
        let active =
            self.plan_state.with_service_plans(self.context, &service_plans, PlanSource::Proposal).ok()?;
        let comparison = trial.compare(baseline, &trial.whole(&active));
        let bus_saving = self.bus_cost_per_hour(in_force) - self.bus_cost_per_hour(vehicles);

        let costs = &self.context.settings.costs;
        let mut giving_loss = 0.0;
        for plan in service_plans.iter().filter(|plan| plan.vehicles < self.allotted(plan)) {
            let [before, after] = comparison.routes.get(&self.context.network.route(&plan.route)?)?;
            giving_loss += (after.time.cost(costs) - before.time.cost(costs)).max(0.0);
        }
        Some(Candidate { service_plans, active, vehicles, comparison, bus_saving, giving_loss })
    }

    /// Whether a route's plan leaves time enough, and moves no more than the one working bus that a review may.
    ///
    /// Rollouts foresee no breakdown or jam, and so overrate fixed times. A route that can run by gaps therefore does.
    fn allows(&self, trial: &Trial, plan: &RouteServicePlan) -> bool {
        let Some(route) = self.planning.scenario.route_index(&plan.route) else { return false };
        let fleet = &self.fleets[route];
        let given = fleet.allotted.saturating_sub(plan.vehicles);
        let taken = plan.vehicles.saturating_sub(fleet.allotted + fleet.surplus());
        let gives_missing_bus = given > 0 && plan.missing_vehicles > 0;
        let options = self.route_options(route);
        given + taken <= u32::from(self.can_move_buses(route))
            && !gives_missing_bus
            && !options.is_too_tight(trial, plan)
            && (plan.runs_by_gaps || !options.can_run_by_gaps())
    }

    /// The buses that a service plan's route has without any move.
    fn allotted(&self, plan: &RouteServicePlan) -> u32 {
        self.planning.scenario.route_index(&plan.route).map_or(0, |route| self.fleets[route].allotted)
    }

    /// The headway in minutes and the buses that a service plan replaces.
    fn replaced(&self, plan: &RouteServicePlan) -> (f64, u32) {
        let scenario = &self.planning.scenario;
        let route = scenario.route_index(&plan.route);
        route.map_or((0.0, 0), |route| {
            (scenario.spec.routes[route].planned_headway, self.planning.buses[route])
        })
    }

    fn proposal(&self, best: Candidate, reason: String, scores: paper::Scores) -> Proposal {
        let now = self.context.now;
        let mut extra_buses = Vec::new();
        for plan in best.service_plans.iter().filter(|plan| plan.vehicles > self.allotted(plan)) {
            let first = best.active.changes.get(&plan.route).and_then(|change| change.joining.last());
            extra_buses.extend(first.map(|&time| (plan.route.clone(), time)));
        }
        Proposal {
            id: self.plan_state.proposals_made + 1,
            made: now,
            expires: now.plus_secs(self.context.settings.planning.proposal_life_minutes * MINUTE_SECS),
            reason,
            in_force: scores.in_force,
            proposed: scores.proposed,
            replaced: best.service_plans.iter().map(|plan| self.replaced(plan)).collect(),
            claim: Some(best.comparison.claim(self.context.network, &best.service_plans)),
            service_plans: best.service_plans,
            vehicles: best.vehicles,
            fleet: self.fleet,
            extra_buses,
        }
    }
}
