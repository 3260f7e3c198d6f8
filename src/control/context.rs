//! The network, settings, service and time that a corridor is controlled under.

use std::collections::BTreeMap;

use super::gauge::PricingContext;
use super::planning::active_plan::ActivePlan;
use crate::base::time::Time;
use crate::engine::settings::{Corridor, Settings};
use crate::network::schedule::{MAX_FREQUENT_HEADWAY_SECS, Schedule};
use crate::network::{Network, PatternIdx, RouteIdx};
use crate::service::{Dispatching, RouteServicePlan, ServiceDay};

/// A context is one corridor at one moment.
#[derive(Clone, Copy)]
pub struct CorridorContext<'a> {
    pub network: &'a Network,
    pub settings: &'a Settings,
    pub corridor: &'a Corridor,
    pub service: ServiceDay<'a>,
    /// When the plan that made the service what it is came into force.
    pub plan_start: Option<Time>,
    pub now: Time,
}

impl<'a> CorridorContext<'a> {
    /// `index` is the corridor's place in the settings.
    pub fn new(
        network: &'a Network,
        settings: &'a Settings,
        index: usize,
        timetable: &'a Schedule,
        active: &'a ActivePlan,
        now: Time,
    ) -> Self {
        let service = active.service(network, timetable);
        Self {
            network,
            settings,
            corridor: &settings.corridors[index],
            service,
            plan_start: active.start,
            now,
        }
    }

    /// The same moment, if another plan were in force.
    #[must_use]
    pub fn under(&self, active: &'a ActivePlan) -> Self {
        let service = active.service(self.network, self.service.timetable);
        Self { service, plan_start: active.start, ..*self }
    }

    pub fn pricing(&self) -> PricingContext<'a> {
        let Self { network, settings, corridor, .. } = *self;
        let mut plans = BTreeMap::new();
        let mut released_buses = BTreeMap::new();
        for &route in &corridor.routes {
            if let Some(plan) = self.plan(route) {
                // Buses that the timetable has added since the plan began were not the plan's to release.
                let then = self.service.timetable.route(route).service(network, plan.anchor);
                released_buses.insert(route, then.map_or(0, |then| then.buses.saturating_sub(plan.vehicles)));
                plans.insert(route, plan);
            }
        }
        PricingContext { network, settings, corridor, plans, released_buses }
    }

    pub fn plan(&self, route: RouteIdx) -> Option<&'a RouteServicePlan> {
        self.service.plan(route, self.now)
    }

    /// The corridor's spare buses, less those that have been sent to take over blocks or to make added trips.
    pub fn spares_not_covering(&self) -> u32 {
        let covering = self.service.all_covers(self.now).iter().filter(|cover| cover.takes_spare()).count();
        self.corridor.spare_buses.saturating_sub(covering as u32 + self.spares_on_added_trips())
    }

    pub fn spares_on_added_trips(&self) -> u32 {
        self.service.changes.iter().filter(|change| change.action.takes_spare()).count() as u32
    }

    /// Whether a plan has a route's buses take its departures in turn.
    pub fn takes_turns(&self, route: RouteIdx) -> bool {
        self.plan(route).is_some_and(RouteServicePlan::takes_turns)
    }

    /// Whether a route's buses may leave before their trips' times.
    pub fn runs_by_gaps(&self, route: RouteIdx) -> bool {
        self.plan(route).is_some_and(|plan| plan.dispatching == Dispatching::ByGaps)
    }

    pub fn headway_secs(&self, pattern: PatternIdx) -> Option<f64> {
        self.service.headway_secs(pattern, self.now)
    }

    /// Whether holds even out a route's gaps. They do not where riders go by printed times, or the route branches.
    pub fn evens_gaps(&self, route: RouteIdx) -> bool {
        let service = || self.service.timetable.route(route).service(self.network, self.now);
        let Some(plan) = self.plan(route) else {
            return service().is_some_and(|service| !self.settings.planning.leaves_alone(&service));
        };
        let is_frequent = plan.headway_secs() <= MAX_FREQUENT_HEADWAY_SECS;
        match plan.dispatching {
            Dispatching::ByGaps => true,
            Dispatching::InTurn => is_frequent,
            Dispatching::ByBlocks => is_frequent && service().is_some_and(|service| !service.is_branched),
        }
    }
}
