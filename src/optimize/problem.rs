//! One search's question, tabulated: what each route may do, and what that costs.

use super::answer::OptimizeError;
use super::fleet::{Bid, allocate};
use super::objective::{Objective, add_scaled};
use super::options::{Choice, Headway, Link, RouteOptions};
use super::question::Question;
use crate::model::gcd;
use crate::model::scenario::Scenario;

/// A problem is a question with every route's options priced.
pub struct Problem<'a> {
    pub scenario: &'a Scenario,
    pub objective: Objective,
    pub routes: Vec<RouteOptions>,
    pub links: Vec<Link<'a>>,
    pub fleet: Option<u32>,
    /// The fewest caps that any plan within the fleet breaks; a solution may break no more.
    pub breaches: u32,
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
        let start = problem.limit_breaches()?;
        Ok((problem, start))
    }

    /// Finds the fewest breaches that the fleet allows, and drops the headways that would exceed them.
    fn limit_breaches(&mut self) -> Result<Vec<Choice>, OptimizeError> {
        let bids: Vec<_> = (0..self.routes.len()).map(|route| self.untimed_bids(route)).collect();
        let least = |of: fn(&Bid) -> u32| bids.iter().map(move |bids| bids.iter().map(of).min().unwrap_or(0));
        let chosen = allocate(&bids, self.fleet).ok_or_else(|| OptimizeError::FleetTooSmall {
            route: None,
            limit: self.fleet.unwrap_or(0),
            needed: least(|bid| bid.vehicles).sum(),
        })?;
        self.breaches = chosen.iter().zip(&bids).map(|(&index, bids)| bids[index].breaches).sum();
        let tradable = self.breaches - least(|bid| bid.breaches).sum::<u32>();
        let mut start = Vec::with_capacity(self.routes.len());
        for ((route, chosen), fewest) in self.routes.iter_mut().zip(chosen).zip(least(|bid| bid.breaches)) {
            let chosen_ticks = route.headways[chosen].ticks;
            route.headways.retain(|headway| headway.breaches <= fewest + tradable);
            let index = route.headways.partition_point(|headway| headway.ticks < chosen_ticks);
            start.push(route.without_slack(index));
        }
        Ok(start)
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

    /// The number of the objective's columns.
    pub fn width(&self) -> usize {
        self.routes[0].headways[0].cost.len()
    }

    /// The wait on a link, given what its two routes do.
    pub fn wait(&self, link: &Link, feeder: &Choice, receiver: &Choice) -> f64 {
        let feeder_ticks = self.routes[link.from].headways[feeder.headway].ticks;
        let headway = &self.routes[link.to].headways[receiver.headway];
        let cycle = gcd(feeder_ticks, headway.ticks);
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

    /// The cost of a solution, in the objective's columns.
    pub fn columns(&self, choices: &[Choice]) -> Vec<f64> {
        let mut sum = vec![0.0; self.width()];
        for (route, choice) in self.routes.iter().zip(choices) {
            let headway = &route.headways[choice.headway];
            add_scaled(&mut sum, &headway.cost, 1.0);
            for (slack, &ticks) in headway.slack.iter().zip(&choice.slacks) {
                add_scaled(&mut sum, &slack.cost_per_tick, f64::from(ticks));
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
            for slack in &mut headway.slack {
                self.objective.blend(&mut slack.cost_per_tick);
            }
        }
        for link in &mut self.links {
            self.objective.blend(&mut link.weight);
        }
    }
}
