//! One search's question, tabulated: what each route may do, and what that costs.

use super::OptimizeError;
use super::constraints::{Limits, RouteLimits};
use super::fleet::{Bid, allocate};
use super::objective::{Objective, add_scaled};
use super::waits::Connection;
use crate::model::profile::{Conditions, Operation, Profile};
use crate::model::scenario::Scenario;
use crate::model::{denoise, gcd, vehicles_needed};

/// Which broken caps count before cost.
#[derive(Clone, Copy, Debug)]
pub enum Caps {
    Ignored,
    Capacity,
    CapacityAndPriority,
}

/// The profiles of all routes under some conditions.
pub struct Slice<'a> {
    conditions: Conditions,
    pub profiles: Vec<Profile<'a>>,
}

impl<'a> Slice<'a> {
    pub fn new(scenario: &'a Scenario, conditions: Conditions) -> Self {
        Self { conditions, profiles: Profile::all(scenario, conditions) }
    }
}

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

pub struct Problem<'a> {
    pub scenario: &'a Scenario,
    pub objective: Objective,
    pub routes: Vec<RouteOptions>,
    pub links: Vec<Link<'a>>,
    pub fleet: Option<u32>,
    /// The fewest caps that any plan within the fleet breaks; a solution may break no more.
    pub breaches: u32,
}

pub struct RouteOptions {
    pub headways: Vec<Headway>,
    /// The calls where slack is allowed and could change a transfer, in order.
    pub slots: Vec<usize>,
    /// The links that start or end on this route.
    pub links: Vec<usize>,
    pub pinned_offset: Option<u32>,
    max_vehicles: u32,
    tick_minutes: f64,
}

/// One headway of one route. Costs are in the objective's columns.
pub struct Headway {
    pub ticks: u32,
    pub minutes: f64,
    /// Everything but slack and timed transfers.
    pub cost: Vec<f64>,
    /// For each slot, the cost of a tick of slack and the most ticks that could pay for themselves.
    pub slack: Vec<(Vec<f64>, u32)>,
    /// Buses needed with no slack.
    pub vehicles: u32,
    pub breaches: u32,
    round_trip_minutes: f64,
}

/// A timed transfer, with μ1·flow in the objective's columns.
pub struct Link<'a> {
    pub connection: &'a Connection<'a>,
    pub from: usize,
    pub to: usize,
    /// The slot of the receiving call, if it has one.
    pub slot: Option<usize>,
    pub weight: Vec<f64>,
}

/// What one route does in a solution: an index into its headways, and ticks of offset and of slack by slot.
#[derive(Clone, Debug, PartialEq)]
pub struct Choice {
    pub headway: usize,
    pub offset: u32,
    pub slacks: Vec<u32>,
}

impl RouteOptions {
    /// The buses that a headway needs with this much slack, if the route may have that many.
    pub fn vehicles(&self, headway: usize, slack_ticks: u32) -> Option<u32> {
        let headway = &self.headways[headway];
        if slack_ticks == 0 {
            return Some(headway.vehicles);
        }
        let cycle_minutes = headway.round_trip_minutes + f64::from(slack_ticks) * self.tick_minutes;
        Some(vehicles_needed(cycle_minutes, headway.minutes))
            .filter(|&vehicles| vehicles <= self.max_vehicles)
    }

    pub fn without_slack(&self, headway: usize) -> Choice {
        Choice { headway, offset: self.pinned_offset.unwrap_or(0), slacks: vec![0; self.slots.len()] }
    }

    /// How far `slacks` move the arrival at a call and the departure from it, in ticks.
    pub fn shifts(&self, slacks: &[u32], call: usize) -> (i32, i32) {
        let (mut departure, mut own) = (0, 0);
        for (&at, &ticks) in self.slots.iter().zip(slacks).take_while(|(at, _)| **at <= call) {
            // The offset fixes the departure from call 0, so slack there comes before it.
            departure += if at == 0 { 0 } else { ticks as i32 };
            own = if at == call { ticks as i32 } else { 0 };
        }
        (departure - own, departure)
    }
}

impl Link<'_> {
    pub fn other_end(&self, route: usize) -> usize {
        if self.from == route { self.to } else { self.from }
    }

    pub fn slack_ticks(&self, receiver: &Choice) -> u32 {
        self.slot.map_or(0, |slot| receiver.slacks[slot])
    }
}

impl<'a> Problem<'a> {
    /// Tabulates a question, and gives a first solution that keeps all its limits.
    pub fn new(question: Question<'a>) -> Result<(Self, Vec<Choice>), OptimizeError> {
        let mut links = question.links();
        let mut links_of = vec![Vec::new(); question.limits.routes.len()];
        for (index, link) in links.iter().enumerate() {
            links_of[link.from].push(index);
            if link.to != link.from {
                links_of[link.to].push(index);
            }
        }
        let routes = (links_of.into_iter().enumerate())
            .map(|(route, own)| question.route_options(route, own, &links))
            .collect::<Result<Vec<_>, _>>()?;
        for link in &mut links {
            link.slot = routes[link.to].slots.iter().position(|&call| call == link.connection.to.call);
        }
        let Question { scenario, objective, limits, .. } = question;
        let mut problem = Self { scenario, objective, routes, links, fleet: limits.fleet, breaches: 0 };
        let start = problem.settle_breaches()?;
        Ok((problem, start))
    }

    /// Finds the fewest breaches that the fleet allows, and drops the headways that would exceed them.
    fn settle_breaches(&mut self) -> Result<Vec<Choice>, OptimizeError> {
        let bids: Vec<_> = (0..self.routes.len()).map(|route| self.untimed_bids(route)).collect();
        let least = |of: fn(&Bid) -> u32| bids.iter().map(move |bids| bids.iter().map(of).min().unwrap_or(0));
        let chosen = allocate(&bids, self.fleet).ok_or_else(|| OptimizeError::FleetTooSmall {
            route: None,
            limit: self.fleet.unwrap_or(0),
            needed: least(|bid| bid.vehicles).sum(),
        })?;
        self.breaches = chosen.iter().zip(&bids).map(|(&index, bids)| bids[index].breaches).sum();
        let tradable = self.breaches - least(|bid| bid.breaches).sum::<u32>();
        let start = (self.routes.iter_mut().zip(chosen).zip(least(|bid| bid.breaches))).map(
            |((route, chosen), fewest)| {
                let ticks = route.headways[chosen].ticks;
                route.headways.retain(|headway| headway.breaches <= fewest + tradable);
                route.without_slack(route.headways.partition_point(|headway| headway.ticks < ticks))
            },
        );
        Ok(start.collect())
    }

    /// Each headway's cost if those who transfer in wait half of it, as they do at a random offset.
    pub fn untimed_bids(&self, route: usize) -> Vec<Bid> {
        let inflow: f64 =
            self.links_of(route).filter(|link| link.to == route).map(|link| link.weight[0]).sum();
        let bid = |headway: &Headway| Bid {
            vehicles: headway.vehicles,
            breaches: headway.breaches,
            cost: headway.cost[0] + inflow * headway.minutes / 2.0,
        };
        self.routes[route].headways.iter().map(bid).collect()
    }

    pub fn links_of(&self, route: usize) -> impl Iterator<Item = &Link<'a>> {
        self.routes[route].links.iter().map(|&link| &self.links[link])
    }

    pub fn width(&self) -> usize {
        self.routes[0].headways[0].cost.len()
    }

    /// The wait on a link, given what its two routes do.
    pub fn wait(&self, link: &Link, feeder: &Choice, receiver: &Choice) -> f64 {
        let (from, to) = (&self.routes[link.from], &self.routes[link.to]);
        let headway = &to.headways[receiver.headway];
        let cycle = gcd(from.headways[feeder.headway].ticks, headway.ticks);
        let shift = self.slack_shift(link, &feeder.slacks, &receiver.slacks) + receiver.offset as i32
            - feeder.offset as i32;
        link.connection.row(link.slack_ticks(receiver), cycle).wait(shift, headway.minutes)
    }

    /// What the two routes' slacks add to a link's margin, in ticks.
    pub fn slack_shift(&self, link: &Link, feeder_slacks: &[u32], receiver_slacks: &[u32]) -> i32 {
        let (arrival, _) = self.routes[link.from].shifts(feeder_slacks, link.connection.from.call);
        let (_, departure) = self.routes[link.to].shifts(receiver_slacks, link.connection.to.call);
        departure - arrival
    }

    pub fn columns(&self, choices: &[Choice]) -> Vec<f64> {
        let mut sum = vec![0.0; self.width()];
        for (route, choice) in self.routes.iter().zip(choices) {
            let headway = &route.headways[choice.headway];
            add_scaled(&mut sum, &headway.cost, 1.0);
            for ((cost, _), &ticks) in headway.slack.iter().zip(&choice.slacks) {
                add_scaled(&mut sum, cost, f64::from(ticks));
            }
        }
        for link in &self.links {
            add_scaled(&mut sum, &link.weight, self.wait(link, &choices[link.from], &choices[link.to]));
        }
        sum
    }

    pub fn loss(&self, choices: &[Choice]) -> f64 {
        self.objective.loss(&self.columns(choices))
    }

    /// Re-blends column 0 with the slope of the objective at a solution.
    pub fn linearise_at(&mut self, choices: &[Choice]) {
        let columns = self.columns(choices);
        self.objective.linearise_at(&columns);
        for headway in self.routes.iter_mut().flat_map(|route| &mut route.headways) {
            self.objective.blend(&mut headway.cost);
            headway.slack.iter_mut().for_each(|(cost, _)| self.objective.blend(cost));
        }
        self.links.iter_mut().for_each(|link| self.objective.blend(&mut link.weight));
    }
}

impl<'a> Question<'a> {
    fn links(&self) -> Vec<Link<'a>> {
        let spec = &self.scenario.spec;
        let link = |connection: &'a Connection<'a>| {
            let flow = &spec.transfers[connection.transfer].flow;
            let weights = self
                .priced
                .iter()
                .map(|slice| spec.parameters.wait_value * flow.pick(slice.conditions.flows));
            let (from, to) = (connection.from.route, connection.to.route);
            Link { connection, from, to, slot: None, weight: self.objective.columns(weights) }
        };
        self.connections.iter().map(link).filter(|link| link.weight[0] > 0.0).collect()
    }

    fn route_options(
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
        let (Some(first), Some(last)) = (calls.clone().min(), calls.max()) else { return Vec::new() };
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
        for link in links.iter().filter(|_| !slots.is_empty()) {
            add_scaled(&mut most_gained, &link.weight, link.connection.swing_minutes(minutes));
        }
        let slack = slots.iter().map(|&call| {
            let per_tick =
                priced.iter().map(|(profile, operation)| profile.slack_cost(operation, call) * tick_minutes);
            let per_tick = self.objective.columns(per_tick);
            let repaid = most_gained.iter().zip(&per_tick).map(|(gain, cost)| (gain / cost) as u32).max();
            (per_tick, repaid.unwrap_or(0).min(self.max_slack_ticks(route, call)))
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
