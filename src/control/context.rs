//! The network, settings and time that a corridor's plans are made under.

use std::collections::BTreeMap;

use super::gauge::{InForce, PricingContext};
use super::planning::active_plan::ActivePlan;
use crate::base::ids::RouteId;
use crate::base::time::Time;
use crate::engine::settings::{Corridor, Settings};
use crate::network::schedule::{MAX_FREQUENT_HEADWAY_SECS, Schedule};
use crate::network::{Network, PatternIdx, RouteIdx};

/// A context is one corridor at one moment.
#[derive(Clone, Copy)]
pub struct CorridorContext<'a> {
    pub network: &'a Network,
    pub settings: &'a Settings,
    pub corridor: &'a Corridor,
    pub schedule: &'a Schedule,
    pub now: Time,
}

impl<'a> CorridorContext<'a> {
    /// `index` is the corridor's place in the settings.
    pub fn new(
        network: &'a Network,
        settings: &'a Settings,
        index: usize,
        schedule: &'a Schedule,
        now: Time,
    ) -> Self {
        Self { network, settings, corridor: &settings.corridors[index], schedule, now }
    }

    pub fn pricing(&self, in_force: &'a BTreeMap<RouteId, InForce>) -> PricingContext<'a> {
        PricingContext { network: self.network, settings: self.settings, corridor: self.corridor, in_force }
    }

    /// Whether holds even out a route's gaps. They do not where riders go by printed times, or the route branches.
    pub fn evens_gaps(&self, active: &ActivePlan, route: RouteIdx) -> bool {
        let day = self.schedule.route(route);
        match active.service_plan(&self.network[route].id, self.now) {
            Some(plan) => plan.runs_by_gaps || plan.headway_secs() <= MAX_FREQUENT_HEADWAY_SECS,
            None => day
                .service(self.network, self.now)
                .is_some_and(|service| !self.settings.planning.leaves_alone(day, &service)),
        }
    }

    /// The headway that the plan in force, or else the timetable, has in a pattern's direction.
    pub fn headway_secs(&self, active: &ActivePlan, pattern: PatternIdx) -> Option<f64> {
        match active.service_plan(&self.network[self.network[pattern].route].id, self.now) {
            Some(plan) => Some(plan.headway_secs()),
            None => self.schedule.headway_secs(self.network, pattern, self.now),
        }
    }
}
