//! Branch and bound over every coordinated plan: all headways first, then each route's slacks and offset.

use super::bound::{Detail, LowerBounds, RouteBound};
use super::budget::Budget;
use super::objective::{add_scaled, improves};
use super::options::{Choice, Link};
use super::problem::Problem;
use super::waits::Row;
use crate::model::gcd;

// What each step takes from the budget, in table look-ups.
const NODE_WORK: usize = 3;
const ROUTE_BOUND_WORK: usize = 30;
const WORK_PER_SURCHARGE: usize = 4;
const OFFSET_SETUP_WORK: usize = 10;
const SETUP_WORK_PER_LINK: usize = 8;
const OFFSET_WORK_PER_LINK: usize = 2;

/// Improves `best` until it is optimal, and says whether the budget sufficed to prove that.
pub fn prove(problem: &Problem, bounds: &LowerBounds, best: &mut Vec<Choice>, budget: Budget) -> bool {
    let order = connected_order(problem);
    let mut rank = vec![0; order.len()];
    for (position, step) in order.iter().enumerate() {
        rank[step.route] = position;
    }
    let mut search = Search {
        rest: rest_after_each(problem, bounds, &order),
        current: problem.routes.iter().map(|route| route.without_slack(0)).collect(),
        route_bounds: order.iter().map(|_| RouteBound::default()).collect(),
        offset_ranges: vec![1; order.len()],
        best_loss: problem.loss(best),
        scratch: Vec::new(),
        problem,
        bounds,
        order,
        rank,
        best,
        budget,
    };
    search.choose_headway(0, &Totals { cost: vec![0.0; problem.width()], vehicles: 0, breaches: 0 });
    !search.budget.is_spent()
}

/// A step is one place in the order in which routes are decided.
struct Step {
    route: usize,
    /// Where in the order the routes start that this one can be shifted together with.
    group_start: usize,
}

/// Pinned routes, then always the route most tied to those before it, so that transfers are priced early.
fn connected_order(problem: &Problem) -> Vec<Step> {
    let count = problem.routes.len();
    let mut tie = vec![0.0; count];
    let mut left: Vec<_> = (0..count).collect();
    let mut order = Vec::<Step>::new();
    let key = |route: usize, tie: &[f64]| {
        let all_ties: f64 = problem.links_of(route).map(|link| link.weight[0]).sum();
        (problem.routes[route].pinned_offset.is_some(), tie[route], all_ties)
    };
    while let Some(next) =
        (0..left.len()).reduce(|a, b| if key(left[b], &tie) > key(left[a], &tie) { b } else { a })
    {
        let route = left.remove(next);
        let joins = tie[route] > 0.0 || problem.routes[route].pinned_offset.is_some();
        let group_start = match order.last() {
            Some(last) if joins => last.group_start,
            _ => order.len(),
        };
        order.push(Step { route, group_start });
        for link in problem.links_of(route) {
            tie[link.other_end(route)] += link.weight[0];
        }
    }
    order
}

/// Totals are the cost, buses and breaches of several routes together.
#[derive(Clone)]
struct Totals {
    cost: Vec<f64>,
    vehicles: u32,
    breaches: u32,
}

/// For each position, the least that the routes after it need.
fn rest_after_each(problem: &Problem, bounds: &LowerBounds, order: &[Step]) -> Vec<Totals> {
    let mut rest = Totals { cost: vec![0.0; problem.width()], vehicles: 0, breaches: 0 };
    let mut after_each = Vec::new();
    for &Step { route, .. } in order.iter().rev() {
        after_each.push(rest.clone());
        let headways = &problem.routes[route].headways;
        rest.vehicles += headways.iter().map(|headway| headway.vehicles).min().unwrap_or(0);
        rest.breaches += headways.iter().map(|headway| headway.breaches).min().unwrap_or(0);
        for (column, cost) in rest.cost.iter_mut().enumerate() {
            *cost += bounds.alone[route].iter().map(|bound| bound[column]).fold(f64::MAX, f64::min);
        }
    }
    after_each.reverse();
    after_each
}

/// A search is the state of one depth-first branch and bound.
struct Search<'a> {
    problem: &'a Problem<'a>,
    bounds: &'a LowerBounds<'a>,
    order: Vec<Step>,
    /// Each route's position in `order`.
    rank: Vec<usize>,
    rest: Vec<Totals>,
    current: Vec<Choice>,
    /// By position, for the current headways.
    route_bounds: Vec<RouteBound>,
    offset_ranges: Vec<u32>,
    /// Spare column buffers, so that a node allocates nothing.
    scratch: Vec<Vec<f64>>,
    best: &'a mut Vec<Choice>,
    best_loss: f64,
    budget: Budget<'a>,
}

/// A decided link is one whose wait depends on nothing but the offset that is being chosen.
struct DecidedLink<'a> {
    weight: &'a [f64],
    row: &'a Row,
    headway_minutes: f64,
    /// The shift at offset 0.
    shift_ticks: i32,
    direction: i32,
}

impl DecidedLink<'_> {
    /// How much longer the wait is at this offset than its lower bound.
    fn extra_wait_minutes(&self, offset: u32) -> f64 {
        let shift_ticks = self.shift_ticks + self.direction * offset as i32;
        self.row.wait(shift_ticks, self.headway_minutes) - self.row.least_wait(self.headway_minutes)
    }
}

impl<'a> Search<'a> {
    fn is_promising(&mut self, bound: &[f64]) -> bool {
        self.budget.spend(bound.len() + NODE_WORK);
        !self.budget.is_spent() && improves(self.problem.objective.loss(bound), self.best_loss)
    }

    fn fits(&self, vehicles: u32) -> bool {
        self.problem.fleet.is_none_or(|fleet| vehicles <= fleet)
    }

    fn ticks(&self, route: usize) -> u32 {
        self.problem.routes[route].headways[self.current[route].headway].ticks
    }

    fn cycle(&self, link: &Link) -> u32 {
        gcd(self.ticks(link.from), self.ticks(link.to))
    }

    fn choose_headway(&mut self, position: usize, so_far: &Totals) {
        let Some(&Step { route, .. }) = self.order.get(position) else {
            self.time_routes(so_far.vehicles);
            return;
        };
        let mut next = so_far.clone();
        let mut bound = so_far.cost.clone();
        for (index, headway) in self.problem.routes[route].headways.iter().enumerate() {
            let rest = &self.rest[position];
            next.vehicles = so_far.vehicles + headway.vehicles;
            next.breaches = so_far.breaches + headway.breaches;
            if !self.fits(next.vehicles + rest.vehicles)
                || next.breaches + rest.breaches > self.problem.breaches
            {
                continue;
            }
            next.cost.copy_from_slice(&so_far.cost);
            add_scaled(&mut next.cost, &self.bounds.alone[route][index], 1.0);
            bound.copy_from_slice(&next.cost);
            add_scaled(&mut bound, &rest.cost, 1.0);
            if self.is_promising(&bound) {
                self.current[route].headway = index;
                self.choose_headway(position + 1, &next);
            }
        }
    }

    /// With every headway known, so is every link's cycle, which tightens the bounds.
    fn time_routes(&mut self, vehicles: u32) {
        let mut bound = vec![0.0; self.problem.width()];
        for position in 0..self.order.len() {
            let route = self.order[position].route;
            let headway = &self.problem.routes[route].headways[self.current[route].headway];
            let least_wait =
                |link: &Link, slack| link.connection.row(slack, self.cycle(link)).least_wait(headway.minutes);
            let route_bound = self.bounds.route(route, headway, Detail::WithSurcharges, least_wait);
            add_scaled(&mut bound, &route_bound.total, 1.0);
            let surcharges: usize = route_bound.surcharges.iter().map(Vec::len).sum();
            self.budget.spend(ROUTE_BOUND_WORK + WORK_PER_SURCHARGE * surcharges);
            self.route_bounds[position] = route_bound;
        }
        if self.is_promising(&bound) {
            self.narrow_offsets();
            self.choose_slack(0, 0, &bound, vehicles);
        }
    }

    /// An offset only matters modulo its route's *period*, the lcm of its links' cycles. Shifting a whole group
    /// by the periods of the earlier routes changes no wait, which narrows it further.
    fn narrow_offsets(&mut self) {
        let lcm = |a: u32, b: u32| a / gcd(a, b) * b;
        let periods: Vec<_> = (self.order.iter())
            .map(|step| self.problem.links_of(step.route).map(|link| self.cycle(link)).fold(1, lcm))
            .collect();
        for (position, step) in self.order.iter().enumerate() {
            let earlier = periods[step.group_start..position].iter();
            self.offset_ranges[position] = earlier.map(|&period| gcd(period, periods[position])).fold(1, lcm);
        }
    }

    fn choose_slack(&mut self, position: usize, slot: usize, bound: &[f64], vehicles: u32) {
        let Some(&Step { route, .. }) = self.order.get(position) else {
            self.best_loss = self.problem.objective.loss(bound);
            self.best.clone_from(&self.current);
            return;
        };
        let options = &self.problem.routes[route];
        let headway = self.current[route].headway;
        let Some(slack) = options.headways[headway].slack.get(slot) else {
            self.choose_offset(position, bound, vehicles);
            return;
        };
        let earlier_ticks: u32 = self.current[route].slacks[..slot].iter().sum();
        let others = vehicles - options.vehicles(headway, earlier_ticks).unwrap_or(0);
        let mut next = self.scratch.pop().unwrap_or_else(|| bound.to_vec());
        for ticks in 0..=slack.max_ticks {
            let needed = options.vehicles(headway, earlier_ticks + ticks).map(|own| own + others);
            let Some(needed) = needed.filter(|&needed| self.fits(needed)) else { break };
            next.copy_from_slice(bound);
            let surcharges = &self.route_bounds[position].surcharges[slot];
            add_scaled(&mut next, &surcharges[ticks as usize * bound.len()..], 1.0);
            if self.is_promising(&next) {
                self.current[route].slacks[slot] = ticks;
                self.choose_slack(position, slot + 1, &next, needed);
            }
        }
        self.scratch.push(next);
    }

    fn decided_link(&self, link: &'a Link<'a>, route: usize) -> DecidedLink<'a> {
        let feeder = &self.current[link.from];
        let receiver = &self.current[link.to];
        let direction = link.direction(route);
        let other_offset = self.current[link.other_end(route)].offset as i32;
        let slack_shift = self.problem.slack_shift(link, &feeder.slacks, &receiver.slacks);
        DecidedLink {
            weight: &link.weight,
            row: link.connection.row(link.slack_ticks(receiver), self.cycle(link)),
            headway_minutes: self.problem.routes[link.to].headways[receiver.headway].minutes,
            shift_ticks: slack_shift - direction * other_offset,
            direction,
        }
    }

    fn choose_offset(&mut self, position: usize, bound: &[f64], vehicles: u32) {
        let problem = self.problem;
        let route = self.order[position].route;
        let decided: Vec<_> = problem
            .links_of(route)
            .filter(|link| self.rank[link.other_end(route)] <= position)
            .map(|link| self.decided_link(link, route))
            .collect();
        self.budget.spend(OFFSET_SETUP_WORK + SETUP_WORK_PER_LINK * decided.len());
        let offsets =
            problem.routes[route].pinned_offset.map_or(0..self.offset_ranges[position], |pin| pin..pin + 1);
        let mut next = self.scratch.pop().unwrap_or_else(|| bound.to_vec());
        for offset in offsets {
            next.copy_from_slice(bound);
            for link in &decided {
                add_scaled(&mut next, link.weight, link.extra_wait_minutes(offset));
            }
            self.budget.spend(OFFSET_WORK_PER_LINK * decided.len());
            if self.is_promising(&next) {
                self.current[route].offset = offset;
                self.choose_slack(position + 1, 0, &next, vehicles);
            }
        }
        self.scratch.push(next);
    }
}
