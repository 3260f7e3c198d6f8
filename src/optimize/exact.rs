//! Branch and bound over every coordinated plan: all headways first, then each route's slacks and offset.

use super::bound::{Detail, Floors, RouteFloor};
use super::budget::Budget;
use super::objective::{add_scaled, improves};
use super::options::{Choice, Link};
use super::problem::Problem;
use crate::model::gcd;

/// Improves `best` until it is optimal, and says whether the budget sufficed to prove that.
pub fn prove(problem: &Problem, floors: &Floors, best: &mut Vec<Choice>, budget: Budget) -> bool {
    let order = connected_order(problem);
    let mut rank = vec![0; order.len()];
    for (position, step) in order.iter().enumerate() {
        rank[step.route] = position;
    }
    let mut search = Search {
        rest: rest_after_each(problem, floors, &order),
        current: problem.routes.iter().map(|route| route.without_slack(0)).collect(),
        route_floors: order.iter().map(|_| RouteFloor::default()).collect(),
        offset_ranges: vec![1; order.len()],
        best_loss: problem.loss(best),
        scratch: Vec::new(),
        problem,
        floors,
        order,
        rank,
        best,
        budget,
    };
    search.choose_headway(0, &Totals { cost: vec![0.0; problem.width()], vehicles: 0, breaches: 0 });
    !search.budget.is_spent()
}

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
        let group_start = order.last().filter(|_| joins).map_or(order.len(), |last| last.group_start);
        order.push(Step { route, group_start });
        problem.links_of(route).for_each(|link| tie[link.other_end(route)] += link.weight[0]);
    }
    order
}

#[derive(Clone)]
struct Totals {
    cost: Vec<f64>,
    vehicles: u32,
    breaches: u32,
}

/// For each position, the least that the routes after it need.
fn rest_after_each(problem: &Problem, floors: &Floors, order: &[Step]) -> Vec<Totals> {
    let mut rest = Totals { cost: vec![0.0; problem.width()], vehicles: 0, breaches: 0 };
    let mut after_each = Vec::new();
    for &Step { route, .. } in order.iter().rev() {
        after_each.push(rest.clone());
        let headways = &problem.routes[route].headways;
        rest.vehicles += headways.iter().map(|headway| headway.vehicles).min().unwrap_or(0);
        rest.breaches += headways.iter().map(|headway| headway.breaches).min().unwrap_or(0);
        for (column, cost) in rest.cost.iter_mut().enumerate() {
            *cost += floors.alone[route].iter().map(|floor| floor[column]).fold(f64::MAX, f64::min);
        }
    }
    after_each.reverse();
    after_each
}

struct Search<'a> {
    problem: &'a Problem<'a>,
    floors: &'a Floors<'a>,
    order: Vec<Step>,
    /// Each route's position in `order`.
    rank: Vec<usize>,
    rest: Vec<Totals>,
    current: Vec<Choice>,
    /// By position, for the current headways.
    route_floors: Vec<RouteFloor>,
    offset_ranges: Vec<u32>,
    /// Spare column buffers, so that a node allocates nothing.
    scratch: Vec<Vec<f64>>,
    best: &'a mut Vec<Choice>,
    best_loss: f64,
    budget: Budget<'a>,
}

impl Search<'_> {
    fn promising(&mut self, floor: &[f64]) -> bool {
        self.budget.spend(floor.len() + 3);
        !self.budget.is_spent() && improves(self.problem.objective.loss(floor), self.best_loss)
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
            return self.time_routes(so_far.vehicles);
        };
        let (mut next, mut floor) = (so_far.clone(), so_far.cost.clone());
        for (index, headway) in self.problem.routes[route].headways.iter().enumerate() {
            let rest = &self.rest[position];
            (next.vehicles, next.breaches) =
                (so_far.vehicles + headway.vehicles, so_far.breaches + headway.breaches);
            if !self.fits(next.vehicles + rest.vehicles)
                || next.breaches + rest.breaches > self.problem.breaches
            {
                continue;
            }
            next.cost.copy_from_slice(&so_far.cost);
            add_scaled(&mut next.cost, &self.floors.alone[route][index], 1.0);
            floor.copy_from_slice(&next.cost);
            add_scaled(&mut floor, &rest.cost, 1.0);
            if self.promising(&floor) {
                self.current[route].headway = index;
                self.choose_headway(position + 1, &next);
            }
        }
    }

    /// With every headway known, so is every link's cycle, which tightens the floors.
    fn time_routes(&mut self, vehicles: u32) {
        let mut floor = vec![0.0; self.problem.width()];
        for position in 0..self.order.len() {
            let route = self.order[position].route;
            let headway = &self.problem.routes[route].headways[self.current[route].headway];
            let least_wait =
                |link: &Link, slack| link.connection.row(slack, self.cycle(link)).floor(headway.minutes);
            let route_floor = self.floors.route(route, headway, Detail::WithSurcharges, least_wait);
            add_scaled(&mut floor, &route_floor.total, 1.0);
            self.budget.spend(30 + 4 * route_floor.surcharges.iter().map(Vec::len).sum::<usize>());
            self.route_floors[position] = route_floor;
        }
        if self.promising(&floor) {
            self.narrow_offsets();
            self.choose_slack(0, 0, &floor, vehicles);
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

    fn choose_slack(&mut self, position: usize, slot: usize, floor: &[f64], vehicles: u32) {
        let Some(&Step { route, .. }) = self.order.get(position) else {
            self.best_loss = self.problem.objective.loss(floor);
            return self.best.clone_from(&self.current);
        };
        let options = &self.problem.routes[route];
        let headway = self.current[route].headway;
        let Some(&(_, most_ticks)) = options.headways[headway].slack.get(slot) else {
            return self.choose_offset(position, floor, vehicles);
        };
        let earlier_ticks: u32 = self.current[route].slacks[..slot].iter().sum();
        let others = vehicles - options.vehicles(headway, earlier_ticks).unwrap_or(0);
        let mut next = self.scratch.pop().unwrap_or_else(|| floor.to_vec());
        for ticks in 0..=most_ticks {
            let needed = options.vehicles(headway, earlier_ticks + ticks).map(|own| own + others);
            let Some(needed) = needed.filter(|&needed| self.fits(needed)) else { break };
            next.copy_from_slice(floor);
            add_scaled(
                &mut next,
                &self.route_floors[position].surcharges[slot][ticks as usize * floor.len()..],
                1.0,
            );
            if self.promising(&next) {
                self.current[route].slacks[slot] = ticks;
                self.choose_slack(position, slot + 1, &next, needed);
            }
        }
        self.scratch.push(next);
    }

    fn choose_offset(&mut self, position: usize, floor: &[f64], vehicles: u32) {
        let (problem, route) = (self.problem, self.order[position].route);
        // The links that this offset settles, each with its shift at offset 0 and how the offset moves that.
        let settled: Vec<_> =
            (problem.links_of(route).filter(|link| self.rank[link.other_end(route)] <= position))
                .map(|link| {
                    let (feeder, receiver) = (&self.current[link.from], &self.current[link.to]);
                    let direction = i32::from(link.to == route) - i32::from(link.from == route);
                    let other_offset = self.current[link.other_end(route)].offset as i32;
                    let shift = problem.slack_shift(link, &feeder.slacks, &receiver.slacks)
                        - direction * other_offset;
                    let minutes = problem.routes[link.to].headways[receiver.headway].minutes;
                    (
                        link,
                        link.connection.row(link.slack_ticks(receiver), self.cycle(link)),
                        minutes,
                        shift,
                        direction,
                    )
                })
                .collect();
        self.budget.spend(10 + 8 * settled.len());
        let offsets =
            problem.routes[route].pinned_offset.map_or(0..self.offset_ranges[position], |pin| pin..pin + 1);
        let mut next = self.scratch.pop().unwrap_or_else(|| floor.to_vec());
        for offset in offsets {
            next.copy_from_slice(floor);
            for &(link, row, minutes, shift, direction) in &settled {
                let wait = row.wait(shift + direction * offset as i32, minutes);
                add_scaled(&mut next, &link.weight, wait - row.floor(minutes));
            }
            self.budget.spend(2 * settled.len());
            if self.promising(&next) {
                self.current[route].offset = offset;
                self.choose_slack(position + 1, 0, &next, vehicles);
            }
        }
        self.scratch.push(next);
    }
}
