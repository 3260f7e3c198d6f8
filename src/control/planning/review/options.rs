//! The ways in which one route could be run, and the best of them.

use std::cmp::Ordering;

use super::sharing::{Choice, RouteChoices};
use super::trial::Trial;
use crate::base::time::{HOUR_SECS, MINUTE_SECS, Time};
use crate::control::context::CorridorContext;
use crate::control::holding::compliance::Compliance;
use crate::control::planning::active_plan::ActivePlan;
use crate::control::planning::fleet::RouteFleet;
use crate::control::planning::plan_state::PlanState;
use crate::control::planning::scenario::PlanningScenario;
use crate::control::planning::transition::{CHANGE_OF_ROUTE_SECS, PlanTransition};
use crate::engine::estimate::measurement::{DemandSource, RouteMeasure};
use crate::forecast::rollout::Outcome;
use crate::model::RoutePlan;
use crate::network::schedule::MAX_FREQUENT_HEADWAY_SECS;
use crate::service::RouteServicePlan;

/// A route is tried at the shortest headway that its buses can run, and at those that leave these shares more time.
const RECOVERY_SHARES: [f64; 5] = [0.0, 0.05, 0.1, 0.17, 0.25];
/// A route that gives up a bus has at least this share.
const GIVING_RECOVERY_SHARE: f64 = 0.1;
/// Fixed times leave at least this share while the coming hours are unknown.
const UNKNOWN_HOURS_RECOVERY_SHARE: f64 = 0.25;
/// A bus from another route must first finish its trip and be spared, and then drive over.
const MOVED_BUS_SECS: f64 = 15.0 * MINUTE_SECS + CHANGE_OF_ROUTE_SECS;
/// While the timetable is about to bring out more buses, the route's fleet is not yet what a plan would have.
const PULL_OUT_SECS: f64 = 30.0 * MINUTE_SECS;
/// A route runs by gaps only if at least this share of its drivers follow holds at terminals.
const MIN_SHARE_FOR_GAPS: f64 = 0.6;
/// A plan that runs by gaps is restated if its headway is wrong by more than this share.
const MAX_DRIFT_SHARE: f64 = 0.15;
/// Headways that differ by no more than this share are the same to riders.
const SAME_HEADWAY_SHARE: f64 = 0.02;
/// A route is changed only if that saves at least this share of its riders' cost.
const MIN_SAVING_SHARE: f64 = 0.01;

/// These are the options of one of a planning scenario's routes.
pub(super) struct RouteOptions<'a> {
    pub context: &'a CorridorContext<'a>,
    pub plan_state: &'a PlanState,
    pub planning: &'a PlanningScenario,
    pub index: usize,
    pub fleet: &'a RouteFleet,
    pub compliance: &'a Compliance,
}

impl RouteOptions<'_> {
    fn measure(&self) -> &RouteMeasure {
        &self.planning.forecast.middle_slice().routes[self.index]
    }

    fn id(&self) -> &str {
        &self.planning.scenario.spec.routes[self.index].id
    }

    fn in_force(&self) -> Option<&RouteServicePlan> {
        self.context.plan(self.measure().route)
    }

    /// How many of some number of buses would be out of service. A route with fewer gives up the missing ones first.
    fn missing(&self, vehicles: u32) -> u32 {
        self.fleet.missing().saturating_sub(self.fleet.allotted.saturating_sub(vehicles))
    }

    /// False if the route is pinned, has no bus, or is still filling up from the depot.
    pub fn can_change(&self) -> bool {
        self.fleet.working > 0 && !self.is_filling() && !self.plan_state.pins.contains_key(self.id())
    }

    /// Demand that is not measured is no reason to move a bus.
    pub fn has_measured_demand(&self) -> bool {
        self.measure().demand == DemandSource::Measured
    }

    pub fn is_filling(&self) -> bool {
        let day = self.context.service.timetable.route(self.measure().route);
        let now = self.context.now;
        let soon = day.buses_near(now.plus_secs(PULL_OUT_SECS / 2.0), PULL_OUT_SECS / 2.0);
        self.in_force().is_none() && soon > day.buses_near(now, 0.0) && self.fleet.shortfall() > 0
    }

    /// Why the plan in force no longer says what the route's buses do, if it does not.
    pub fn why_out_of_date(&self) -> Option<String> {
        match self.fleet.allotted.cmp(&self.planning.buses[self.index]) {
            Ordering::Greater => {
                return Some(format!("route {} has kept the bus that it was to give up", self.id()));
            }
            Ordering::Less => {
                return Some(format!("the bus that was to join route {} has not come", self.id()));
            }
            Ordering::Equal => {}
        }
        let plan = self.in_force()?;
        if !self.can_change() {
            return None;
        }
        if !self.can_run_by_gaps() {
            let lacks_extra_bus = self.fleet.was_sent_a_bus && self.fleet.missing() > plan.missing_vehicles;
            return lacks_extra_bus.then(|| format!("route {} lacks the bus that its plan added", self.id()));
        }
        let minutes = self.headway_minutes(self.fleet.allotted - self.fleet.missing(), 0.0)?;
        let has_drifted = (minutes / plan.headway_minutes - 1.0).abs() > MAX_DRIFT_SHARE;
        let change = match self.fleet.missing().cmp(&plan.missing_vehicles) {
            Ordering::Greater => "has lost a bus",
            Ordering::Less => "has a bus back",
            Ordering::Equal if has_drifted => "no longer runs at its planned headway",
            Ordering::Equal => return None,
        };
        Some(format!("route {} {change}", self.id()))
    }

    /// Rolls out each option. `free_buses` is negative if the routes have more buses than there are.
    pub fn best(&self, trial: &Trial, can_move_buses: bool, free_buses: i64) -> RouteChoices {
        let baseline = trial.alone(self.measure().route, &self.plan_state.active);
        let extra_bus =
            self.context.now.plus_secs(if free_buses > 0 { CHANGE_OF_ROUTE_SECS } else { MOVED_BUS_SECS });
        let best_with = |vehicles: u32| self.best_with(trial, &baseline, vehicles, extra_bus);
        let allotted = self.fleet.allotted;
        let cost =
            baseline.iter().map(|outcome| trial.cost_per_hour(outcome)).sum::<f64>() / baseline.len() as f64;
        let least_saving = MIN_SAVING_SHARE * cost;
        // A route that is off its timetable already loses nothing by going over to gaps.
        let goes_over_to_gaps =
            self.in_force().is_some_and(|plan| !plan.runs_by_gaps) && self.can_run_by_gaps();
        let least_saving = if goes_over_to_gaps || self.starts_test() { -least_saving } else { least_saving };
        let same = best_with(allotted)
            .filter(|choice| choice.saving > least_saving || self.why_out_of_date().is_some());
        RouteChoices {
            same: same.unwrap_or(Choice { plan: None, saving: 0.0 }),
            // To keep a bus that has yet to leave is not to move one.
            more: if can_move_buses || (self.fleet.surplus() > 0 && free_buses > 0) {
                best_with(allotted + 1)
            } else {
                None
            },
            // The place of a missing bus is of no use to another route.
            fewer: if (can_move_buses && self.fleet.missing() == 0) || free_buses < 0 {
                best_with(allotted - 1)
            } else {
                None
            },
        }
    }

    fn best_with(
        &self,
        trial: &Trial,
        baseline: &[Outcome],
        vehicles: u32,
        extra_bus: Time,
    ) -> Option<Choice> {
        let mut choices = Vec::new();
        for plan in self.plans(trial, vehicles) {
            let transition = PlanTransition::at(self.context);
            let changes = transition.join_alone(&plan, extra_bus);
            let active = ActivePlan { changes, ..ActivePlan::default() };
            if self.context.under(&active).plan(self.measure().route) == Some(&plan) {
                let saving = trial.cost_saving(baseline, &trial.alone(self.measure().route, &active));
                choices.push(Choice { plan: Some(plan), saving: saving.mean });
            }
        }
        choices.into_iter().max_by(|a, b| a.saving.total_cmp(&b.saving))
    }

    /// The plans for some number of buses.
    fn plans(&self, trial: &Trial, vehicles: u32) -> Vec<RouteServicePlan> {
        let running = vehicles - self.missing(vehicles);
        // A route with no time to spare never has a bus standing that the dispatcher could take.
        let least_share = if running < self.fleet.working { GIVING_RECOVERY_SHARE } else { 0.0 };
        let Some(shortest) = self.headway_minutes(running, least_share) else { return Vec::new() };
        if self.can_run_by_gaps() {
            return vec![RouteServicePlan { runs_by_gaps: true, ..self.plan(vehicles, shortest) }];
        }
        let shares = RECOVERY_SHARES.iter().map(|share| share.max(least_share));
        let mut headways: Vec<_> = shares.filter_map(|share| self.headway_minutes(running, share)).collect();
        let timetabled = self.measure().service.headway_secs / MINUTE_SECS;
        headways.extend(self.grid().find(|&minutes| minutes >= timetabled && timetabled >= shortest));
        headways.sort_by(f64::total_cmp);
        headways.dedup();
        let runs_by_gaps = self.tests_drivers();
        let plans = headways
            .into_iter()
            .map(|minutes| RouteServicePlan { runs_by_gaps, ..self.plan(vehicles, minutes) });
        // Unless it tests drivers, such a plan would only move departures to suit this hour's traffic, and so spoil
        // them for the next.
        let is_worth_trying = |plan: &RouteServicePlan| {
            !self.is_too_tight(trial, plan) && (runs_by_gaps || !self.restates_timetable(plan))
        };
        plans.filter(is_worth_trying).collect()
    }

    /// Whether a plan has the headway and the buses of the timetable that the route is on.
    fn restates_timetable(&self, plan: &RouteServicePlan) -> bool {
        self.in_force().is_none()
            && plan.running_vehicles() == self.fleet.allotted
            && (plan.headway_secs() / self.measure().service.headway_secs - 1.0).abs() <= SAME_HEADWAY_SHARE
    }

    /// Fixed times with the shortest layovers break down if traffic slows, and nothing yet says how much it will. A route
    /// that has lost a bus is in that state already.
    pub fn is_too_tight(&self, trial: &Trial, plan: &RouteServicePlan) -> bool {
        let is_at_risk = self.context.settings.planning.min_layover_minutes.is_some()
            && !trial.knows_later_hours()
            && !(plan.runs_by_gaps && (self.can_run_by_gaps() || self.restates_timetable(plan)))
            && plan.missing_vehicles == 0;
        is_at_risk
            && self
                .headway_minutes(plan.running_vehicles(), UNKNOWN_HOURS_RECOVERY_SHARE)
                .is_none_or(|minutes| plan.headway_minutes < minutes)
    }

    /// Running by gaps follows the traffic between reviews, which fixed times cannot. But it leaves drivers only the
    /// layover that they must have, so that must have been stated.
    fn may_run_by_gaps(&self) -> bool {
        let planning = &self.context.settings.planning;
        planning.min_layover_minutes.is_some()
            && !planning.clock_face
            && self.measure().service.headway_secs <= MAX_FREQUENT_HEADWAY_SECS
    }

    /// Whether a plan may count on the route's drivers to run by gaps.
    pub fn can_run_by_gaps(&self) -> bool {
        self.may_run_by_gaps() && self.compliance.following(self.id()).share(true) >= MIN_SHARE_FOR_GAPS
    }

    /// On an even service, holds are too small to show whether drivers follow them. So a plan lets them leave by gaps,
    /// but has times that work if none of them does.
    fn tests_drivers(&self) -> bool {
        self.may_run_by_gaps() && self.compliance.is_in_doubt()
    }

    pub fn starts_test(&self) -> bool {
        self.tests_drivers() && self.in_force().is_none_or(|plan| !plan.runs_by_gaps)
    }

    /// The headways that the route may have, in minutes. It may need longer ones than the optimiser is allowed.
    fn grid(&self) -> impl Iterator<Item = f64> {
        let spec = &self.planning.scenario.spec;
        let route = &spec.routes[self.index];
        let timetabled = self.measure().service.headway_secs / MINUTE_SECS;
        let longest =
            route.max_headway.max(timetabled * (1.0 + self.context.settings.planning.headway_range));
        let ticks = route.grid_headways_up_to(&spec.parameters, longest);
        ticks.map(|ticks| f64::from(ticks) * spec.parameters.slack_step)
    }

    /// The shortest headway that some buses can run with a share of their round trip to spare.
    fn headway_minutes(&self, buses: u32, recovery_share: f64) -> Option<f64> {
        let needed =
            |minutes: f64| (1.0 + recovery_share) * self.planning.round_trip_minutes(self.index, minutes);
        self.grid().find(|&minutes| needed(minutes) <= f64::from(buses) * minutes)
    }

    /// A plan that carries on from the route's last departure, and has its time to spare at both terminals alike.
    fn plan(&self, vehicles: u32, headway_minutes: f64) -> RouteServicePlan {
        let CorridorContext { network, service, now, .. } = *self.context;
        let missing_vehicles = self.missing(vehicles);
        let entry =
            RoutePlan { id: self.id().to_owned(), headway: headway_minutes, offset: 0.0, slacks: Vec::new() };
        let mut plan = self.planning.service_plan(network, self.index, &entry, vehicles - missing_vehicles);
        let spare_secs = f64::from(plan.vehicles) * plan.headway_secs() - plan.cycle_secs;
        if let Some((start_secs, _)) = plan.legs.get_mut(1) {
            *start_secs += spare_secs / 2.0;
            plan.cycle_secs += (spare_secs / 2.0).floor();
        }
        let before = now.plus_secs(-HOUR_SECS)..PlanTransition::at(self.context).span.start;
        let departures = service.starts(self.measure().route, plan.outward(), &before);
        RouteServicePlan {
            anchor: departures.last().copied().unwrap_or(plan.anchor),
            vehicles,
            missing_vehicles,
            ..plan
        }
    }
}
