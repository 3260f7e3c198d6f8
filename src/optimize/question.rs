//! What a search is asked, and how that is priced into each route's options.

use super::answer::OptimizeError;
use super::constraints::{Limits, RouteLimits};
use super::objective::{Objective, add_scaled};
use super::options::{Headway, Link, RouteOptions, SlackOption};
use super::waits::Connection;
use crate::model::profile::{Conditions, Operation, Profile};
use crate::model::scenario::Scenario;
use crate::model::{denoise, vehicles_needed};

/// Caps are the limits on load and priority whose breaches count before any cost.
#[derive(Clone, Copy, Debug)]
pub enum Caps {
    Ignored,
    Capacity,
    CapacityAndPriority,
}

/// A slice is the profiles of all routes under one set of conditions.
pub struct Slice<'a> {
    conditions: Conditions,
    pub profiles: Vec<Profile<'a>>,
}

impl<'a> Slice<'a> {
    pub fn new(scenario: &'a Scenario, conditions: Conditions) -> Self {
        Self { conditions, profiles: Profile::all(scenario, conditions) }
    }
}

/// A question is everything that defines one search.
pub struct Question<'a> {
    pub scenario: &'a Scenario,
    pub connections: &'a [Connection<'a>],
    pub limits: &'a Limits,
    /// The slices that give costs and caps.
    pub priced: &'a [Slice<'a>],
    /// The slices whose slowest decides how many buses a headway needs.
    pub driven: &'a [Slice<'a>],
    pub caps: Caps,
    pub objective: Objective,
}

impl<'a> Question<'a> {
    /// The timed transfers that have riders, with their slots not yet set.
    pub fn links(&self) -> Vec<Link<'a>> {
        let spec = &self.scenario.spec;
        let link = |connection: &'a Connection<'a>| {
            let flow = &spec.transfers[connection.transfer].flow;
            let weights = self
                .priced
                .iter()
                .map(|slice| spec.parameters.wait_value * flow.pick(slice.conditions.flows));
            Link {
                connection,
                from: connection.from.route,
                to: connection.to.route,
                slot: None,
                weight: self.objective.columns(weights),
            }
        };
        self.connections.iter().map(link).filter(|link| link.weight[0] > 0.0).collect()
    }

    pub fn route_options(
        &self,
        route: usize,
        own: Vec<usize>,
        links: &[Link],
    ) -> Result<RouteOptions, OptimizeError> {
        let RouteLimits { headway_ticks, pinned_offset, max_vehicles } = &self.limits.routes[route];
        let own_links: Vec<_> = own.iter().map(|&link| &links[link]).collect();
        let slots = if pinned_offset.is_some() { Vec::new() } else { self.slots(route, &own_links) };
        let mut headways: Vec<_> =
            headway_ticks.iter().map(|&ticks| self.headway(route, ticks, &slots, &own_links)).collect();
        let needed = headways.iter().map(|headway| headway.vehicles).min().unwrap_or(0);
        let limit = max_vehicles.unwrap_or(u32::MAX);
        if needed > limit {
            let route = Some(self.scenario.spec.routes[route].id.clone());
            return Err(OptimizeError::FleetTooSmall { route, limit, needed });
        }
        headways.retain(|headway| headway.vehicles <= limit);
        let tick_minutes = self.scenario.spec.parameters.slack_step;
        Ok(RouteOptions {
            headways,
            slots,
            links: own,
            pinned_offset: *pinned_offset,
            max_vehicles: limit,
            tick_minutes,
        })
    }

    /// Slack before a route's first transfer does what a free offset does, and slack after its last does nothing.
    fn slots(&self, route: usize, links: &[&Link]) -> Vec<usize> {
        let ends = links.iter().flat_map(|link| [link.connection.from, link.connection.to]);
        let calls = ends.filter(|end| end.route == route).map(|end| end.call);
        let Some(first) = calls.clone().min() else { return Vec::new() };
        let last = calls.max().unwrap_or(first);
        (first..=last).filter(|&call| self.max_slack_ticks(route, call) > 0).collect()
    }

    fn max_slack_ticks(&self, route: usize, call: usize) -> u32 {
        let spec = &self.scenario.spec;
        denoise(spec.routes[route].calls[call].max_slack / spec.parameters.slack_step) as u32
    }

    fn headway(&self, route: usize, ticks: u32, slots: &[usize], links: &[&Link]) -> Headway {
        let tick_minutes = self.scenario.spec.parameters.slack_step;
        let minutes = denoise(f64::from(ticks) * tick_minutes);
        let priced: Vec<(&Profile, Operation)> = self
            .priced
            .iter()
            .map(|slice| &slice.profiles[route])
            .map(|profile| (profile, profile.at(minutes)))
            .collect();
        let cost = self
            .objective
            .columns(priced.iter().map(|(profile, operation)| profile.costs(operation, true).total));

        // Slack that costs more, in every slice, than the route's transfers could gain is never chosen.
        let mut most_gained = vec![0.0; cost.len()];
        if !slots.is_empty() {
            for link in links {
                add_scaled(&mut most_gained, &link.weight, link.connection.swing_minutes(minutes));
            }
        }
        let slack = slots.iter().map(|&call| {
            let per_tick =
                priced.iter().map(|(profile, operation)| profile.slack_cost(operation, call) * tick_minutes);
            let per_tick = self.objective.columns(per_tick);
            let repaid = most_gained.iter().zip(&per_tick).map(|(gain, cost)| (gain / cost) as u32).max();
            let max_ticks = repaid.unwrap_or(0).min(self.max_slack_ticks(route, call));
            SlackOption { cost_per_tick: per_tick, max_ticks }
        });

        let breaches = priced.iter().map(|(_, operation)| match self.caps {
            Caps::Ignored => 0,
            Caps::Capacity => u32::from(operation.overloaded()),
            Caps::CapacityAndPriority => u32::from(operation.overloaded()) + operation.missed_signals,
        });
        let round_trips =
            self.driven.iter().map(|slice| slice.profiles[route].at(minutes).round_trip_minutes);
        let round_trip_minutes = round_trips.fold(0.0, f64::max);
        let vehicles = vehicles_needed(round_trip_minutes, minutes);
        Headway {
            ticks,
            minutes,
            cost,
            slack: slack.collect(),
            vehicles,
            breaches: breaches.sum(),
            round_trip_minutes,
        }
    }
}
