//! The one check of whether some terms may be proposed.

use super::search::Search;
use crate::control::changes::check::check;
use crate::control::planning::plan_state::Pin;
use crate::control::planning::transition::PlanTransition;
use crate::service::{Layouts, RouteServicePlan, Terms};

impl Search<'_> {
    /// The layouts that some terms come to, if they are allowed and can be laid out.
    pub fn check(&self, terms: &Terms) -> Option<Layouts> {
        let in_force = self.buses_with(&Terms::default());
        let fleet = self.planning.fleet(self.context.corridor.spare_buses);
        let fewest = if self.can_park_buses { 0 } else { in_force.min(fleet) };
        let is_allowed = (fewest..=fleet.max(in_force)).contains(&self.buses_with(terms))
            && terms.service_plans.iter().all(|plan| self.allows(plan))
            && terms.actions.iter().all(|action| check(self.context, action).is_ok())
            && self
                .unmet_pins()
                .all(|route| self.pinned_minutes(route) == self.headway_minutes(route, terms));
        if !is_allowed {
            return None;
        }
        let transition = PlanTransition::at(self.context);
        let layouts = transition.lay_out(terms, transition.free_buses()).ok()?;
        // A route that has no departure left would keep a bus that another is counting on.
        terms.service_plans.iter().all(|plan| layouts.contains_key(&plan.route)).then_some(layouts)
    }

    /// A route gains or loses one working bus at a time, unless it is pinned to a headway.
    fn allows(&self, plan: &RouteServicePlan) -> bool {
        let Some(route) = self.planning.scenario.route_index(&plan.route) else { return false };
        let fleet = &self.fleets[route];
        let given = fleet.allotted.saturating_sub(plan.vehicles);
        let taken = plan.vehicles.saturating_sub(fleet.allotted + fleet.surplus());
        // The place of a missing bus is of no use to another route.
        let can_move = self.can_move_buses(route) && (given == 0 || fleet.missing() == 0);
        let is_pinned = self.pinned_minutes(route).is_some();
        self.may_offer(self.measure(route).route) && (is_pinned || given + taken <= u32::from(can_move))
    }

    fn pinned_minutes(&self, route: usize) -> Option<f64> {
        match self.plan_state.pins.get(self.planning.scenario.spec.routes[route].id.as_str())? {
            Pin::Headway(minutes) => Some(*minutes),
            Pin::Departures => None,
        }
    }

    /// The routes that are pinned to a headway that they do not yet run.
    pub fn unmet_pins(&self) -> impl Iterator<Item = usize> {
        let routes = &self.planning.scenario.spec.routes;
        (0..routes.len()).filter(|&route| {
            self.pinned_minutes(route).is_some_and(|minutes| minutes != routes[route].planned_headway)
        })
    }

    fn headway_minutes(&self, route: usize, terms: &Terms) -> Option<f64> {
        let id = &self.planning.scenario.spec.routes[route].id;
        terms.service_plans.iter().find(|plan| *plan.route == **id).map(|plan| plan.headway_minutes)
    }
}
