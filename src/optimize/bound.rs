//! Lower bounds on cost, from letting every transfer have its own best timing.

use rayon::prelude::*;

use super::budget::MIN_ROUTES_PER_TASK;
use super::fleet::{Bid, allocate};
use super::objective::add_scaled;
use super::options::{Headway, Link, RouteOptions};
use super::problem::Problem;
use crate::model::gcd;

/// Lower bounds are the least that each route can cost at each of its headways.
pub struct LowerBounds<'a> {
    problem: &'a Problem<'a>,
    /// By route and headway: the least that it can cost, with the transfers into it, whatever the others do.
    pub alone: Vec<Vec<Vec<f64>>>,
}

impl<'a> LowerBounds<'a> {
    pub fn new(problem: &'a Problem<'a>) -> Self {
        let headways = problem.routes.iter().flat_map(|route| &route.headways);
        let common_ticks = headways.fold(0, |common, headway| gcd(common, headway.ticks));
        let shareable: Vec<_> =
            problem.routes.iter().map(|route| shareable_cycles(route, common_ticks)).collect();

        let mut bounds = Self { problem, alone: Vec::new() };
        let bound_alone = |route: usize, headway: &Headway| {
            let own_cycles: Vec<_> = cycles(headway.ticks, common_ticks).collect();
            let least_wait = |link: &Link, slack: u32| {
                let feeder_has = |cycle: &&u32| shareable[link.from].get(**cycle as usize) == Some(&true);
                let wait = |&cycle: &u32| link.connection.row(slack, cycle).least_wait(headway.minutes);
                own_cycles.iter().filter(feeder_has).map(wait).fold(f64::MAX, f64::min)
            };
            bounds.route(route, headway, Detail::TotalOnly, least_wait).total
        };
        let routes = problem.routes.par_iter().with_min_len(MIN_ROUTES_PER_TASK).enumerate();
        bounds.alone = routes
            .map(|(index, route)| route.headways.iter().map(|headway| bound_alone(index, headway)).collect())
            .collect();
        bounds
    }

    /// The bound of one route at one headway, given the least wait of each link into it at each slack.
    pub fn route(
        &self,
        route: usize,
        headway: &Headway,
        detail: Detail,
        least_wait: impl Fn(&Link, u32) -> f64,
    ) -> RouteBound {
        let inbound =
            |slot| self.problem.links_of(route).filter(move |link| link.to == route && link.slot == slot);
        let width = headway.cost.len();
        let mut total = headway.cost.clone();
        for link in inbound(None) {
            add_scaled(&mut total, &link.weight, least_wait(link, 0));
        }
        let mut surcharges = Vec::with_capacity(headway.slack.len());
        for (slot, slack) in headway.slack.iter().enumerate() {
            let mut least = vec![f64::MAX; width];
            let mut by_slack = Vec::new();
            for ticks in 0..=slack.max_ticks {
                let mut cost: Vec<_> =
                    slack.cost_per_tick.iter().map(|cost| cost * f64::from(ticks)).collect();
                // Waits are costly to tabulate, and slack that is dearer by itself cannot lower the total.
                if detail == Detail::TotalOnly && cost.iter().zip(&least).all(|(cost, least)| cost >= least) {
                    break;
                }
                for link in inbound(Some(slot)) {
                    add_scaled(&mut cost, &link.weight, least_wait(link, ticks));
                }
                for (least, cost) in least.iter_mut().zip(&cost) {
                    *least = least.min(*cost);
                }
                by_slack.append(&mut cost);
            }
            for cost in by_slack.chunks_mut(width) {
                add_scaled(cost, &least, -1.0);
            }
            add_scaled(&mut total, &least, 1.0);
            surcharges.push(by_slack);
        }
        RouteBound { total, surcharges }
    }

    /// No solution has a smaller loss than this.
    pub fn root_loss(&self) -> f64 {
        let columns: Vec<_> =
            (0..self.problem.width()).map(|column| self.least_within_fleet(column)).collect();
        self.problem.objective.loss(&columns)
    }

    /// The least sum of the routes' bounds in one column that the fleet allows.
    fn least_within_fleet(&self, column: usize) -> f64 {
        let bid = |(headway, bound): (&Headway, &Vec<f64>)| Bid {
            vehicles: headway.vehicles,
            breaches: headway.breaches,
            cost: bound[column],
        };
        let mut bids: Vec<Vec<Bid>> = Vec::with_capacity(self.alone.len());
        for (route, bounds) in self.problem.routes.iter().zip(&self.alone) {
            bids.push(route.headways.iter().zip(bounds).map(bid).collect());
        }
        let chosen = allocate(&bids, self.problem.fleet).unwrap_or_default();
        chosen.iter().zip(&bids).map(|(&index, bids)| bids[index].cost).sum()
    }
}

/// The cycles that a headway could share with another: its divisors that are multiples of `common_ticks`.
fn cycles(headway_ticks: u32, common_ticks: u32) -> impl Iterator<Item = u32> {
    let multiples = (1..=headway_ticks / common_ticks).map(move |count| count * common_ticks);
    multiples.filter(move |&cycle| headway_ticks.is_multiple_of(cycle))
}

/// For each number of ticks, whether it is a cycle of any of the route's headways.
fn shareable_cycles(route: &RouteOptions, common_ticks: u32) -> Vec<bool> {
    let mut shareable = vec![false; route.headways.last().map_or(0, |last| last.ticks as usize + 1)];
    for headway in &route.headways {
        for cycle in cycles(headway.ticks, common_ticks) {
            shareable[cycle as usize] = true;
        }
    }
    shareable
}

/// The detail says which parts of a route's bound the caller needs.
#[derive(Clone, Copy, PartialEq)]
pub enum Detail {
    TotalOnly,
    WithSurcharges,
}

/// A route bound is the least that one route can cost at one headway.
#[derive(Default)]
pub struct RouteBound {
    pub total: Vec<f64>,
    /// By slot, then by ticks of slack and column: what fixing that slack adds to `total`.
    pub surcharges: Vec<Vec<f64>>,
}
