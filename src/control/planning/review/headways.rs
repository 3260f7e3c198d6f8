//! Suggests headways for each route: with the buses that it has, with one more, and with one fewer.

use std::collections::BTreeSet;

use super::search::Search;
use super::sharing::{Choice, RouteChoices, share_out};
use super::trial::{Part, Trial};
use crate::base::time::MINUTE_SECS;
use crate::control::planning::fleet::RouteFleet;
use crate::control::planning::transition::{CHANGE_OF_ROUTE_SECS, PlanTransition};
use crate::model::RoutePlan;
use crate::service::{Dispatching, RouteServicePlan, Terms};

/// A route is tried at the shortest headway that its buses can run, and at those that leave these shares more time.
const RECOVERY_SHARES: [f64; 5] = [0.0, 0.05, 0.1, 0.17, 0.25];
/// A route that gives up a bus has at least this share, or it would never have a bus standing that could be taken.
const GIVING_RECOVERY_SHARE: f64 = 0.1;
/// A bus from another route must first finish its trip and be spared, and then drive over.
const MOVED_BUS_SECS: f64 = 15.0 * MINUTE_SECS + CHANGE_OF_ROUTE_SECS;

/// The best of each route's headways: with the buses where they do most good and, if that moves any, where they are.
pub(super) fn best(search: &Search, trial: &Trial, spares_taken: usize) -> Vec<Vec<RouteServicePlan>> {
    let free_buses = search.free_buses() - spares_taken as i64;
    let routes = search.planning.movable_routes().map(|index| RouteOptions::new(search, index));
    let routes: Vec<_> = routes.filter(RouteOptions::can_change).collect();
    let has_giver = routes.iter().any(RouteOptions::can_give);
    let choices: Vec<_> = routes.iter().map(|route| route.choices(trial, free_buses, has_giver)).collect();
    let in_force = search.planning.buses_in_force();
    let bus_cost = |more: i64| search.bus_cost_minutes(in_force.saturating_add_signed(more as i32));
    let unmoved = choices.iter().filter_map(|route| route.same.plan.clone()).collect();
    let mut suggestions = vec![share_out(choices, free_buses, search.can_park_buses, bus_cost), unmoved];
    suggestions.dedup();
    suggestions
}

/// These are the options of one of a search's routes.
struct RouteOptions<'a> {
    search: &'a Search<'a>,
    index: usize,
    fleet: &'a RouteFleet,
    dispatching: Dispatching,
}

impl<'a> RouteOptions<'a> {
    fn new(search: &'a Search<'a>, index: usize) -> Self {
        Self { search, index, fleet: &search.fleets[index], dispatching: search.dispatching(index) }
    }

    fn can_change(&self) -> bool {
        let context = self.search.context;
        let route = self.search.measure(self.index).route;
        let is_pinned = self.search.plan_state.pins.contains_key(&context.network[route].id);
        // Buses that are taking turns are not on their blocks.
        let is_off_blocks = self.dispatching == Dispatching::ByBlocks && context.takes_turns(route);
        self.fleet.working > 0 && !is_off_blocks && !is_pinned && self.search.may_offer(route)
    }

    fn can_give(&self) -> bool {
        self.dispatching != Dispatching::ByBlocks
            && self.search.can_move_buses(self.index)
            && self.fleet.missing() == 0
    }

    fn choices(&self, trial: &Trial, free_buses: i64, has_giver: bool) -> RouteChoices {
        let part = trial.part(&BTreeSet::from([self.search.measure(self.index).route]));
        let allotted = self.fleet.allotted;
        let best_with = |vehicles: u32| self.best_with(&part, vehicles, free_buses > 0);
        // A move that was called off must be written into the plan, whatever that gains.
        let is_out_of_date = allotted != self.search.planning.buses[self.index];
        let same = best_with(allotted).filter(|choice| choice.is_clear || is_out_of_date);
        let can_take = self.search.can_move_buses(self.index) && (free_buses > 0 || has_giver);
        // To keep a bus that has yet to leave is not to move one.
        let can_keep =
            self.dispatching != Dispatching::ByBlocks && self.fleet.surplus() > 0 && free_buses > 0;
        RouteChoices {
            same: same.unwrap_or_default(),
            more: if can_take || can_keep { best_with(allotted + 1) } else { None },
            fewer: if self.can_give() { best_with(allotted - 1) } else { None },
        }
    }

    fn best_with(&self, part: &Part, vehicles: u32, has_spare: bool) -> Option<Choice> {
        let transition = PlanTransition::at(self.search.context);
        let extra_bus = if has_spare {
            transition.spare_ready()
        } else {
            self.search.context.now.plus_secs(MOVED_BUS_SECS)
        };
        let mut choices = Vec::new();
        for minutes in self.headways_minutes(vehicles) {
            let terms = Terms { service_plans: vec![self.plan(vehicles, minutes)], ..Terms::default() };
            if let Ok(layouts) = transition.lay_out(&terms, vec![extra_bus]) {
                let score = part.score(layouts, &[]);
                let plan = terms.service_plans.into_iter().next();
                choices.push(Choice { plan, saving: score.gain(), is_clear: score.is_clear() });
            }
        }
        choices.into_iter().max_by(|a, b| a.saving.total_cmp(&b.saving))
    }

    /// How many of some number of buses would be out of service. A route with fewer gives up the missing ones first.
    fn missing(&self, vehicles: u32) -> u32 {
        match self.dispatching {
            // Their blocks are covered, and not left out.
            Dispatching::ByBlocks => 0,
            _ => self.fleet.missing().saturating_sub(self.fleet.allotted.saturating_sub(vehicles)),
        }
    }

    /// The headways that are worth trying with some number of buses.
    fn headways_minutes(&self, vehicles: u32) -> Vec<f64> {
        let service = &self.search.measure(self.index).service;
        let running = vehicles - self.missing(vehicles);
        let least_share = if running < self.fleet.working { GIVING_RECOVERY_SHARE } else { 0.0 };
        let shares = match self.dispatching {
            // Its own buses are tied to the timetable's headway.
            Dispatching::ByBlocks if vehicles <= service.buses => return Vec::new(),
            Dispatching::ByBlocks => {
                let takes_these_buses = |minutes: &f64| service.buses_at(minutes * MINUTE_SECS) == vehicles;
                return self.grid().find(takes_these_buses).into_iter().collect();
            }
            // The gaps will be the shortest that the buses can run, whatever the plan says.
            Dispatching::ByGaps if !self.search.compliance.is_in_doubt() => &RECOVERY_SHARES[..1],
            Dispatching::ByGaps | Dispatching::InTurn => &RECOVERY_SHARES,
        };
        let mut headways: Vec<_> = shares
            .iter()
            .filter_map(|&share| self.shortest_minutes(running, share.max(least_share)))
            .collect();
        headways.dedup();
        headways
    }

    /// The headways that the route may have, in minutes. It may need longer ones than the optimiser is allowed.
    fn grid(&self) -> impl Iterator<Item = f64> {
        let spec = &self.search.planning.scenario.spec;
        let route = &spec.routes[self.index];
        let timetabled = self.search.measure(self.index).service.headway_secs / MINUTE_SECS;
        let longest =
            route.max_headway.max(timetabled * (1.0 + self.search.context.settings.planning.headway_range));
        let ticks = route.grid_headways_up_to(&spec.parameters, longest);
        ticks.map(|ticks| f64::from(ticks) * spec.parameters.slack_step)
    }

    /// The shortest headway that some buses can run with a share of their round trip to spare.
    fn shortest_minutes(&self, buses: u32, recovery_share: f64) -> Option<f64> {
        let needed = |minutes: f64| {
            (1.0 + recovery_share) * self.search.planning.round_trip_minutes(self.index, minutes)
        };
        self.grid().find(|&minutes| needed(minutes) <= f64::from(buses) * minutes)
    }

    /// A plan that carries on from the route's last departure, and has its time to spare at both terminals alike.
    fn plan(&self, vehicles: u32, headway_minutes: f64) -> RouteServicePlan {
        let context = self.search.context;
        let route = self.search.measure(self.index).route;
        let missing_vehicles = self.missing(vehicles);
        let entry = RoutePlan {
            id: context.network[route].id.to_string(),
            headway: headway_minutes,
            offset: 0.0,
            slacks: Vec::new(),
        };
        let mut plan =
            self.search.planning.service_plan(context, self.index, &entry, vehicles - missing_vehicles);
        let spare_secs = f64::from(plan.vehicles) * plan.headway_secs() - plan.cycle_secs;
        if let Some((start_secs, _)) = plan.legs.get_mut(1) {
            *start_secs += spare_secs / 2.0;
            plan.cycle_secs += (spare_secs / 2.0).floor();
        }
        let anchor = PlanTransition::at(context).last_departure(&plan).unwrap_or(plan.anchor);
        RouteServicePlan { anchor, vehicles, missing_vehicles, dispatching: self.dispatching, ..plan }
    }
}
