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
/// A group that has just been rebuilt needs little more descent.
const REBUILD_SWEEPS: usize = 2;
/// More neighbours than this are seldom all put back well.
const MAX_GROUP_SIZE: usize = 12;
/// The annealing temperature at the start, as a share of a route's mean cost.
const START_TEMPERATURE_SHARE: f64 = 3e-4;
/// How often the route to move is drawn as a link's end. That favours hubs, whose headways matter most.
const DRAW_BY_LINK_CHANCE: f64 = 0.5;
/// How often a route tries a neighbour's headway, which could time every transfer between them.
const MATCH_NEIGHBOUR_CHANCE: f64 = 0.2;
/// Otherwise it moves by at most this many places in its list of headways.
const MAX_HEADWAY_JUMP: usize = 4;
/// How often a group reaches the neighbours of neighbours.
const SECOND_RING_CHANCE: f64 = 0.3;
/// How often a group includes any other route to trade buses with, when the fleet is limited.
const TRADE_CHANCE: f64 = 0.7;
/// How often a group's size follows the route's number of links, so that a hub can move with all its spokes.
const WHOLE_HUB_CHANCE: f64 = 0.3;

// What each step takes from the budget, in table look-ups.
const HEADWAY_WORK: usize = 2;
const CHOICE_WORK: usize = 5;
const CHOICE_WORK_PER_LINK: usize = 5;
const WAIT_WORK: usize = 10;

/// A local search is a solution that is being improved in place, with the budget for doing so.
pub struct LocalSearch<'a> {
    problem: &'a Problem<'a>,
    choices: &'a mut [Choice],
    /// A removed route keeps its buses, but transfers with it are priced as if its offset were random.
    removed: Vec<bool>,
    /// Over all routes.
    usage: Usage,
    budget: Budget<'a>,
    cost_by_offset: Vec<f64>,
}

/// Usage is the buses that some routes need, and the caps that they break.
#[derive(Clone, Copy, Default)]
struct Usage {
    vehicles: u32,
    breaches: u32,
}

impl Usage {
    fn of(problem: &Problem, route: usize, choice: &Choice) -> Self {
        let options = &problem.routes[route];
        Self {
            vehicles: options.vehicles(choice.headway, choice.slacks.iter().sum()).unwrap_or(0),
            breaches: options.headways[choice.headway].breaches,
        }
    }

    /// This total after one route's part of it changes from `old` to `new`.
    fn replacing(self, old: Self, new: Self) -> Self {
        Self {
            vehicles: self.vehicles - old.vehicles + new.vehicles,
            breaches: self.breaches - old.breaches + new.breaches,
        }
    }
}

/// A candidate is the best choice found so far for one route.
struct Candidate {
    score: Score,
    choice: Choice,
}

/// A score orders a route's choices. Buses and breaches beyond the limits come before cost.
#[derive(Clone, Copy)]
struct Score {
    excess: u32,
    cost: f64,
}

impl Score {
    const WORST: Self = Self { excess: u32::MAX, cost: f64::INFINITY };

    fn beats(self, other: Self) -> bool {
        self.excess < other.excess || (self.excess == other.excess && improves(self.cost, other.cost))
    }
}

impl<'a> LocalSearch<'a> {
    pub fn new(problem: &'a Problem<'a>, choices: &'a mut [Choice], budget: Budget<'a>) -> Self {
        let mut usage = Usage::default();
        for (route, choice) in choices.iter().enumerate() {
            let own = Usage::of(problem, route, choice);
            usage.vehicles += own.vehicles;
            usage.breaches += own.breaches;
        }
        let removed = vec![false; choices.len()];
        Self { problem, choices, removed, usage, budget, cost_by_offset: Vec::new() }
    }

    pub fn keeps_limits(&self) -> bool {
        self.excess(self.usage) == 0
    }

    /// Gives every route its best response to the others, until none can do better.
    pub fn descend(&mut self) {
        self.descend_among(&(0..self.choices.len()).collect::<Vec<_>>(), MAX_SWEEPS);
    }

    /// Spends the budget on forcing a route to another headway and rebuilding its neighbourhood around that.
    /// No single route gains by moving toward a pulse, so descent alone never finds one.
    pub fn explore(&mut self, seed: u64) {
        let problem = self.problem;
        let mut rng = Pcg64Mcg::seed_from_u64(seed);
        let mut best = self.choices.to_vec();
        let mut above_best = 0.0;
        let start_temperature = START_TEMPERATURE_SHARE * problem.columns(&best)[0] / best.len() as f64;
        while !self.budget.is_spent() {
            let route = self.draw_route(&mut rng);
            let headway = self.draw_headway(route, &mut rng);
            let group = self.draw_group(route, &mut rng);
            let temperature = start_temperature * self.budget.share_left().powi(2);
            let tolerance = -temperature * libm::log(1.0 - rng.random::<f64>());
            above_best += self.rebuild(&group, headway, tolerance);
            if above_best < 0.0 {
                best.clone_from_slice(self.choices);
                above_best = 0.0;
            }
        }
        for (route, choice) in best.into_iter().enumerate() {
            self.place(route, choice);
        }
        self.descend();
    }

    fn draw_route(&self, rng: &mut Pcg64Mcg) -> usize {
        if let Some(link) = self.problem.links.choose(rng)
            && rng.random_bool(DRAW_BY_LINK_CHANCE)
        {
            return link.to;
        }
        rng.random_range(0..self.choices.len())
    }

    fn draw_headway(&self, route: usize, rng: &mut Pcg64Mcg) -> usize {
        let options = &self.problem.routes[route];
        let neighbour = options.links.choose(rng).map(|&link| self.problem.links[link].other_end(route));
        let mut matching = None;
        if let Some(other) = neighbour
            && rng.random_bool(MATCH_NEIGHBOUR_CHANCE)
        {
            matching = options.headways.iter().position(|headway| headway.ticks == self.ticks(other));
        }
        let reach = rng.random_range(1..=MAX_HEADWAY_JUMP);
        let current = self.choices[route].headway;
        let nearby = current.saturating_sub(reach)..=(current + reach).min(options.headways.len() - 1);
        matching.unwrap_or_else(|| rng.random_range(nearby))
    }

    /// The route, then another to trade buses with if they are limited, then some of its neighbourhood.
    fn draw_group(&self, route: usize, rng: &mut Pcg64Mcg) -> Vec<usize> {
        let neighbours = |route: usize| self.problem.links_of(route).map(move |link| link.other_end(route));
        let mut near: Vec<_> = neighbours(route).collect();
        near.sort_unstable();
        near.dedup();
        near.shuffle(rng);
        if rng.random_bool(SECOND_RING_CHANCE) {
            near.extend(near.clone().into_iter().flat_map(neighbours));
        }
        let trades = self.problem.fleet.is_some() && rng.random_bool(TRADE_CHANCE);
        let trading_partner = if trades { Some(rng.random_range(0..self.choices.len())) } else { None };
        // A hub is slow to answer and seldom moves for one of its spokes.
        let degree = |route: usize| self.problem.routes[route].links.len();
        near.retain(|&other| rng.random_range(0..degree(other)) < 2 * degree(route));
        let size = if rng.random_bool(WHOLE_HUB_CHANCE) {
            2 * degree(route)
        } else {
            rng.random_range(2..=MAX_GROUP_SIZE)
        };
        let mut group = vec![route];
        for other in trading_partner.into_iter().chain(near) {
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
        for &route in group {
            self.removed[route] = true;
        }
        for (position, &route) in group.iter().enumerate() {
            self.removed[route] = false;
            let forced_headway = if position == 0 { Some(first_headway) } else { None };
            self.respond(route, forced_headway);
        }
        self.descend_among(group, REBUILD_SWEEPS);
        let change = self.group_cost(group) - before;
        if self.keeps_limits() && change <= tolerance {
            return change;
        }
        for (&route, choice) in group.iter().zip(saved) {
            self.place(route, choice);
        }
        0.0
    }

    fn descend_among(&mut self, routes: &[usize], sweeps: usize) {
        for _ in 0..sweeps {
            let mut changed = false;
            for &route in routes {
                changed |= self.respond(route, None);
            }
            if !changed {
                break;
            }
        }
    }

    /// The part of the cost that the routes of a group can change.
    fn group_cost(&mut self, group: &[usize]) -> f64 {
        let mut cost = 0.0;
        for (position, &route) in group.iter().enumerate() {
            cost += self.own_cost(route, &self.choices[route]);
            for link in self.problem.links_of(route) {
                let is_counted = group[..position].contains(&link.other_end(route));
                if is_counted {
                    continue;
                }
                let wait = self.problem.wait(link, &self.choices[link.from], &self.choices[link.to]);
                cost += link.weight[0] * wait;
                self.budget.spend(WAIT_WORK);
            }
        }
        cost
    }

    fn own_cost(&self, route: usize, choice: &Choice) -> f64 {
        let headway = &self.problem.routes[route].headways[choice.headway];
        let slacks = headway.slack.iter().zip(&choice.slacks);
        let slack_cost: f64 = slacks.map(|(slack, &ticks)| slack.cost_per_tick[0] * f64::from(ticks)).sum();
        headway.cost[0] + slack_cost
    }

    fn ticks(&self, route: usize) -> u32 {
        self.problem.routes[route].headways[self.choices[route].headway].ticks
    }

    fn excess(&self, usage: Usage) -> u32 {
        usage.vehicles.saturating_sub(self.problem.fleet.unwrap_or(u32::MAX))
            + usage.breaches.saturating_sub(self.problem.breaches)
    }

    fn place(&mut self, route: usize, choice: Choice) {
        let old = Usage::of(self.problem, route, &self.choices[route]);
        let new = Usage::of(self.problem, route, &choice);
        self.usage = self.usage.replacing(old, new);
        self.choices[route] = choice;
    }

    /// Gives a route its best response to the others, and says whether that changed it.
    fn respond(&mut self, route: usize, forced_headway: Option<usize>) -> bool {
        let options = &self.problem.routes[route];
        let mut best = Candidate { score: Score::WORST, choice: self.choices[route].clone() };
        let mut trial = best.choice.clone();
        if forced_headway.is_none() {
            self.try_choice(route, &trial, &mut best);
            self.vary_slacks(route, &mut trial, &mut best);
        }
        for headway in forced_headway.map_or(0..options.headways.len(), |forced| forced..forced + 1) {
            trial.headway = headway;
            trial.slacks.fill(0);
            self.budget.spend(HEADWAY_WORK);
            if self.try_choice(route, &trial, &mut best) {
                self.vary_slacks(route, &mut trial, &mut best);
            }
        }
        let changed = best.choice != self.choices[route];
        self.place(route, best.choice);
        changed
    }

    /// Tries every slack at one slot after another, keeping what helps.
    fn vary_slacks(&mut self, route: usize, trial: &mut Choice, best: &mut Candidate) {
        let headway = &self.problem.routes[route].headways[trial.headway];
        for (slot, slack) in headway.slack.iter().enumerate() {
            // Routes that share a street have slots and transfers at every stop, and a full pass could take minutes.
            if self.budget.is_overdrawn(self.choices.len()) {
                return;
            }
            let held = trial.slacks[slot];
            for ticks in (0..=slack.max_ticks).filter(|&ticks| ticks != held) {
                trial.slacks[slot] = ticks;
                if !self.try_choice(route, trial, best) && ticks > held {
                    break;
                }
            }
            trial.slacks[slot] =
                if best.choice.headway == trial.headway { best.choice.slacks[slot] } else { held };
        }
    }

    /// Keeps a headway and slacks, with their best offset, if they beat `best`. Returns false if they could not
    /// have under any timing, and so neither could more slack.
    fn try_choice(&mut self, route: usize, trial: &Choice, best: &mut Candidate) -> bool {
        let problem = self.problem;
        let options = &problem.routes[route];
        let headway = &options.headways[trial.headway];
        let mut cost = self.own_cost(route, trial);
        if !(Score { excess: 0, cost }).beats(best.score) {
            return false;
        }
        let Some(vehicles) = options.vehicles(trial.headway, trial.slacks.iter().sum()) else { return false };
        let held = Usage::of(problem, route, &self.choices[route]);
        let excess = self.excess(self.usage.replacing(held, Usage { vehicles, breaches: headway.breaches }));

        // First the part of each wait that no timing avoids, which rules out most headways.
        let mut period = 1;
        let mut unavoidable = 0.0;
        let half_tick_minutes = problem.scenario.spec.parameters.slack_step / 2.0;
        for link in problem.links_of(route) {
            let other = link.other_end(route);
            let other_ticks = if other == route { headway.ticks } else { self.ticks(other) };
            let receiver_ticks = if link.to == route { headway.ticks } else { other_ticks };
            let half_tick_cost = link.weight[0] * half_tick_minutes;
            if self.removed[other] {
                cost += half_tick_cost * f64::from(receiver_ticks);
            } else {
                let cycle = gcd(headway.ticks, other_ticks);
                unavoidable += half_tick_cost * f64::from(receiver_ticks - cycle);
                if period != headway.ticks {
                    period *= cycle / gcd(period, cycle);
                }
            }
        }
        self.budget.spend(CHOICE_WORK + CHOICE_WORK_PER_LINK * options.links.len());
        if !(Score { excess, cost: cost + unavoidable }).beats(best.score) {
            return false;
        }
        let (offset, waits_cost) = self.best_offset(route, trial, period);
        let score = Score { excess, cost: cost + waits_cost };
        if score.beats(best.score) {
            best.score = score;
            best.choice.slacks.clone_from(&trial.slacks);
            best.choice.headway = trial.headway;
            best.choice.offset = offset;
        }
        true
    }

    /// The offset within `period` at which the route's timed transfers cost least, and that cost.
    fn best_offset(&mut self, route: usize, trial: &Choice, period: u32) -> (u32, f64) {
        let problem = self.problem;
        let pinned = problem.routes[route].pinned_offset;
        let first = pinned.unwrap_or(0);
        self.cost_by_offset.clear();
        self.cost_by_offset.resize(if pinned.is_some() { 1 } else { period as usize }, 0.0);
        for link in problem.links_of(route).filter(|link| !self.removed[link.other_end(route)]) {
            let choice = |end: usize| if end == route { trial } else { &self.choices[end] };
            let feeder = choice(link.from);
            let receiver = choice(link.to);
            let headway = &problem.routes[link.to].headways[receiver.headway];
            let cycle = gcd(problem.routes[link.from].headways[feeder.headway].ticks, headway.ticks);
            let row = link.connection.row(link.slack_ticks(receiver), cycle);
            let direction = link.direction(route);
            let apart = first as i32 - self.choices[link.other_end(route)].offset as i32;
            let shift = problem.slack_shift(link, &feeder.slacks, &receiver.slacks) + direction * apart;
            row.add_waits(&mut self.cost_by_offset, shift, direction, headway.minutes, link.weight[0]);
            self.budget.spend(WAIT_WORK + self.cost_by_offset.len() / 2);
        }
        let by_offset = (first..).zip(self.cost_by_offset.iter().copied());
        by_offset.min_by(|a, b| a.1.total_cmp(&b.1)).unwrap_or((first, 0.0))
    }
}
