//! The anytime search: best responses by single routes, and seeded ruin-and-recreate around a route.
//!
//! It minimises column 0, and never leaves a solution that breaks a limit.

use rand::seq::{IndexedRandom, SliceRandom};
use rand::{RngExt, SeedableRng};
use rand_pcg::Pcg64Mcg;

use super::budget::Budget;
use super::objective::improves;
use super::options::Choice;
use super::problem::Problem;
use crate::model::gcd;

/// Each descent step is a strict improvement, so this only bounds a long tail of tiny ones.
const MAX_SWEEPS: usize = 20;
/// More neighbours than this are seldom all put back well.
const MAX_LIFTED: usize = 12;
/// The annealing temperature at the start, as a share of a route's mean cost.
const HEAT: f64 = 3e-4;

pub struct LocalSearch<'a> {
    problem: &'a Problem<'a>,
    choices: &'a mut [Choice],
    /// A lifted route keeps its buses, but transfers with it are priced as if its offset were random.
    lifted: Vec<bool>,
    vehicles: u32,
    breaches: u32,
    budget: Budget<'a>,
    cost_by_offset: Vec<f64>,
}

/// Buses and breaches beyond the limits come before cost.
#[derive(Clone, Copy)]
struct Merit {
    excess: u32,
    cost: f64,
}

impl Merit {
    const WORST: Self = Self { excess: u32::MAX, cost: f64::INFINITY };

    fn beats(self, other: Self) -> bool {
        self.excess < other.excess || (self.excess == other.excess && improves(self.cost, other.cost))
    }
}

impl<'a> LocalSearch<'a> {
    pub fn new(problem: &'a Problem<'a>, choices: &'a mut [Choice], budget: Budget<'a>) -> Self {
        let (vehicles, breaches) = (choices.iter().enumerate())
            .map(|(route, choice)| needs(problem, route, choice))
            .fold((0, 0), |sum, each| (sum.0 + each.0, sum.1 + each.1));
        let lifted = vec![false; choices.len()];
        Self { problem, choices, lifted, vehicles, breaches, budget, cost_by_offset: Vec::new() }
    }

    pub fn keeps_limits(&self) -> bool {
        self.excess(self.vehicles, self.breaches) == 0
    }

    /// Lets every route answer the others until none can do better.
    pub fn descend(&mut self) {
        self.settle(&(0..self.choices.len()).collect::<Vec<_>>(), MAX_SWEEPS);
    }

    /// Spends the budget on forcing a route to another headway and rebuilding its neighbourhood around that.
    /// No single route gains by moving toward a pulse, so descent alone never finds one.
    pub fn explore(&mut self, seed: u64) {
        let problem = self.problem;
        let mut rng = Pcg64Mcg::seed_from_u64(seed);
        let mut best = self.choices.to_vec();
        let (mut above_best, heat) = (0.0, HEAT * problem.columns(&best)[0] / best.len() as f64);
        while !self.budget.is_spent() {
            // Drawing a link's end favours hubs, whose headways matter most.
            let by_link = problem.links.choose(&mut rng).filter(|_| rng.random_bool(0.5));
            let route = by_link.map_or_else(|| rng.random_range(0..self.choices.len()), |link| link.to);
            let headway = self.draw_headway(route, &mut rng);
            let group = self.draw_group(route, &mut rng);
            let tolerance = -heat * self.budget.share_left().powi(2) * libm::log(1.0 - rng.random::<f64>());
            above_best += self.rebuild(&group, headway, tolerance);
            if above_best < 0.0 {
                best.clone_from_slice(self.choices);
                above_best = 0.0;
            }
        }
        best.into_iter().enumerate().for_each(|(route, choice)| self.place(route, choice));
        self.descend();
    }

    fn draw_headway(&self, route: usize, rng: &mut Pcg64Mcg) -> usize {
        let options = &self.problem.routes[route];
        let neighbour = options.links.choose(rng).map(|&link| self.problem.links[link].other_end(route));
        let matching = neighbour
            .filter(|_| rng.random_bool(0.2))
            .and_then(|other| options.headways.iter().position(|headway| headway.ticks == self.ticks(other)));
        let reach = rng.random_range(1..=4);
        let current = self.choices[route].headway;
        let nearby = current.saturating_sub(reach)..=(current + reach).min(options.headways.len() - 1);
        matching.unwrap_or_else(|| rng.random_range(nearby))
    }

    /// The route, then a stranger to trade buses with if they are limited, then some of its neighbourhood.
    fn draw_group(&self, route: usize, rng: &mut Pcg64Mcg) -> Vec<usize> {
        let neighbours = |route: usize| self.problem.links_of(route).map(move |link| link.other_end(route));
        let mut near: Vec<_> = neighbours(route).collect();
        near.sort_unstable();
        near.dedup();
        near.shuffle(rng);
        if rng.random_bool(0.3) {
            near.extend(near.clone().into_iter().flat_map(neighbours));
        }
        let stranger = (self.problem.fleet.is_some() && rng.random_bool(0.7))
            .then(|| rng.random_range(0..self.choices.len()));
        // A hub is slow to answer and seldom moves for one of its spokes.
        let degree = |route: usize| self.problem.routes[route].links.len();
        near.retain(|&other| rng.random_range(0..degree(other)) < 2 * degree(route));
        let size = if rng.random_bool(0.3) { 2 * degree(route) } else { rng.random_range(2..=MAX_LIFTED) };
        let mut group = vec![route];
        for other in stranger.into_iter().chain(near) {
            if group.len() < size && !group.contains(&other) {
                group.push(other);
            }
        }
        group
    }

    /// Keeps the rebuilt group unless it adds more than `tolerance`, and returns the change in cost.
    fn rebuild(&mut self, group: &[usize], first_headway: usize, tolerance: f64) -> f64 {
        let before = self.group_cost(group);
        let saved: Vec<_> = group.iter().map(|&route| self.choices[route].clone()).collect();
        group.iter().for_each(|&route| self.lifted[route] = true);
        for (position, &route) in group.iter().enumerate() {
            self.lifted[route] = false;
            self.respond(route, (position == 0).then_some(first_headway));
        }
        self.settle(group, 2);
        let change = self.group_cost(group) - before;
        if self.keeps_limits() && change <= tolerance {
            return change;
        }
        group.iter().zip(saved).for_each(|(&route, choice)| self.place(route, choice));
        0.0
    }

    fn settle(&mut self, routes: &[usize], sweeps: usize) {
        for _ in 0..sweeps {
            if routes.iter().filter(|&&route| self.respond(route, None)).count() == 0 {
                break;
            }
        }
    }

    /// The part of the cost that the routes of a group can change.
    fn group_cost(&mut self, group: &[usize]) -> f64 {
        let mut cost = 0.0;
        for (position, &route) in group.iter().enumerate() {
            cost += self.own_cost(route, &self.choices[route]);
            for link in self
                .problem
                .links_of(route)
                .filter(|link| !group[..position].contains(&link.other_end(route)))
            {
                cost += link.weight[0]
                    * self.problem.wait(link, &self.choices[link.from], &self.choices[link.to]);
                self.budget.spend(10);
            }
        }
        cost
    }

    fn own_cost(&self, route: usize, choice: &Choice) -> f64 {
        let headway = &self.problem.routes[route].headways[choice.headway];
        let slack =
            headway.slack.iter().zip(&choice.slacks).map(|((cost, _), &ticks)| cost[0] * f64::from(ticks));
        headway.cost[0] + slack.sum::<f64>()
    }

    fn ticks(&self, route: usize) -> u32 {
        self.problem.routes[route].headways[self.choices[route].headway].ticks
    }

    fn excess(&self, vehicles: u32, breaches: u32) -> u32 {
        vehicles.saturating_sub(self.problem.fleet.unwrap_or(u32::MAX))
            + breaches.saturating_sub(self.problem.breaches)
    }

    fn place(&mut self, route: usize, choice: Choice) {
        let (old, new) =
            (needs(self.problem, route, &self.choices[route]), needs(self.problem, route, &choice));
        self.vehicles = self.vehicles - old.0 + new.0;
        self.breaches = self.breaches - old.1 + new.1;
        self.choices[route] = choice;
    }

    /// Gives a route its best answer to the others, and says whether that changed it.
    fn respond(&mut self, route: usize, forced_headway: Option<usize>) -> bool {
        let options = &self.problem.routes[route];
        let mut best = (Merit::WORST, self.choices[route].clone());
        let mut trial = best.1.clone();
        if forced_headway.is_none() {
            self.try_choice(route, &trial, &mut best);
            self.vary_slacks(route, &mut trial, &mut best);
        }
        for headway in forced_headway.map_or(0..options.headways.len(), |forced| forced..forced + 1) {
            trial.headway = headway;
            trial.slacks.fill(0);
            self.budget.spend(2);
            if self.try_choice(route, &trial, &mut best) {
                self.vary_slacks(route, &mut trial, &mut best);
            }
        }
        let changed = best.1 != self.choices[route];
        self.place(route, best.1);
        changed
    }

    /// Tries every slack at one slot after another, keeping what helps.
    fn vary_slacks(&mut self, route: usize, trial: &mut Choice, best: &mut (Merit, Choice)) {
        for (slot, &(_, most_ticks)) in
            self.problem.routes[route].headways[trial.headway].slack.iter().enumerate()
        {
            // Routes that share a street have slots and transfers at every stop, and a full pass could take minutes.
            if self.budget.is_overdrawn(self.choices.len()) {
                return;
            }
            let held = trial.slacks[slot];
            for ticks in (0..=most_ticks).filter(|&ticks| ticks != held) {
                trial.slacks[slot] = ticks;
                if !self.try_choice(route, trial, best) && ticks > held {
                    break;
                }
            }
            trial.slacks[slot] = if best.1.headway == trial.headway { best.1.slacks[slot] } else { held };
        }
    }

    /// Keeps a headway and slacks, with their best offset, if they beat `best`. Returns false if they could not
    /// have under any timing, and so neither could more slack.
    fn try_choice(&mut self, route: usize, trial: &Choice, best: &mut (Merit, Choice)) -> bool {
        let (problem, options) = (self.problem, &self.problem.routes[route]);
        let headway = &options.headways[trial.headway];
        let mut cost = self.own_cost(route, trial);
        if !(Merit { excess: 0, cost }).beats(best.0) {
            return false;
        }
        let Some(vehicles) = options.vehicles(trial.headway, trial.slacks.iter().sum()) else { return false };
        let held = needs(problem, route, &self.choices[route]);
        let excess =
            self.excess(self.vehicles - held.0 + vehicles, self.breaches - held.1 + headway.breaches);

        // First the part of each wait that no timing avoids, which rules out most headways.
        let (mut period, mut unavoidable) = (1, 0.0);
        let half_tick_minutes = problem.scenario.spec.parameters.slack_step / 2.0;
        for link in problem.links_of(route) {
            let other = link.other_end(route);
            let other_ticks = if other == route { headway.ticks } else { self.ticks(other) };
            let receiver_ticks = if link.to == route { headway.ticks } else { other_ticks };
            let half_tick_cost = link.weight[0] * half_tick_minutes;
            if self.lifted[other] {
                cost += half_tick_cost * f64::from(receiver_ticks);
            } else {
                let cycle = gcd(headway.ticks, other_ticks);
                unavoidable += half_tick_cost * f64::from(receiver_ticks - cycle);
                if period != headway.ticks {
                    period *= cycle / gcd(period, cycle);
                }
            }
        }
        self.budget.spend(5 + 5 * options.links.len());
        if !(Merit { excess, cost: cost + unavoidable }).beats(best.0) {
            return false;
        }
        let (offset, waits_cost) = self.best_offset(route, trial, period);
        let merit = Merit { excess, cost: cost + waits_cost };
        if merit.beats(best.0) {
            best.0 = merit;
            best.1.slacks.clone_from(&trial.slacks);
            (best.1.headway, best.1.offset) = (trial.headway, offset);
        }
        true
    }

    fn best_offset(&mut self, route: usize, trial: &Choice, period: u32) -> (u32, f64) {
        let problem = self.problem;
        let pinned = problem.routes[route].pinned_offset;
        let first = pinned.unwrap_or(0);
        self.cost_by_offset.clear();
        self.cost_by_offset.resize(if pinned.is_some() { 1 } else { period as usize }, 0.0);
        for link in problem.links_of(route).filter(|link| !self.lifted[link.other_end(route)]) {
            let choice = |end: usize| if end == route { trial } else { &self.choices[end] };
            let (feeder, receiver) = (choice(link.from), choice(link.to));
            let headway = &problem.routes[link.to].headways[receiver.headway];
            let cycle = gcd(problem.routes[link.from].headways[feeder.headway].ticks, headway.ticks);
            let row = link.connection.row(link.slack_ticks(receiver), cycle);
            let direction = i32::from(link.to == route) - i32::from(link.from == route);
            let apart = first as i32 - self.choices[link.other_end(route)].offset as i32;
            let shift = problem.slack_shift(link, &feeder.slacks, &receiver.slacks) + direction * apart;
            row.add_waits(&mut self.cost_by_offset, shift, direction, headway.minutes, link.weight[0]);
            self.budget.spend(10 + self.cost_by_offset.len() / 2);
        }
        let by_offset = (first..).zip(self.cost_by_offset.iter().copied());
        by_offset.min_by(|a, b| a.1.total_cmp(&b.1)).unwrap_or((first, 0.0))
    }
}

/// The buses and breaches of a route's choice.
fn needs(problem: &Problem, route: usize, choice: &Choice) -> (u32, u32) {
    let options = &problem.routes[route];
    let vehicles = options.vehicles(choice.headway, choice.slacks.iter().sum()).unwrap_or(0);
    (vehicles, options.headways[choice.headway].breaches)
}
