//! Lower bounds on cost, from letting every transfer have its own best timing.

use rayon::prelude::*;

use super::fleet::{Bid, allocate};
use super::objective::add_scaled;
use super::options::{Headway, Link};
use super::problem::Problem;
use crate::model::gcd;

pub struct Floors<'a> {
    problem: &'a Problem<'a>,
    /// By route and headway: the least that it can cost, with the transfers into it, whatever the others do.
    pub alone: Vec<Vec<Vec<f64>>>,
}

impl<'a> Floors<'a> {
    pub fn new(problem: &'a Problem<'a>) -> Self {
        // The cycles that each route could share with another: the divisors of its headways.
        let common =
            problem.routes.iter().flat_map(|route| &route.headways).fold(0, |all, each| gcd(all, each.ticks));
        let divisors = |ticks: u32| {
            (1..=ticks / common).map(|n| n * common).filter(move |&cycle| ticks.is_multiple_of(cycle))
        };
        let shareable: Vec<Vec<bool>> = (problem.routes.iter())
            .map(|route| {
                let mut cycles = vec![false; route.headways.last().map_or(0, |last| last.ticks as usize + 1)];
                route
                    .headways
                    .iter()
                    .flat_map(|each| divisors(each.ticks))
                    .for_each(|cycle| cycles[cycle as usize] = true);
                cycles
            })
            .collect();

        let floors = Self { problem, alone: Vec::new() };
        let alone = problem.routes.par_iter().with_min_len(16).enumerate().map(|(index, route)| {
            let by_headway = route.headways.iter().map(|headway| {
                let own: Vec<_> = divisors(headway.ticks).collect();
                let least_wait = |link: &Link, slack: u32| {
                    let shared =
                        own.iter().filter(|&&cycle| shareable[link.from].get(cycle as usize) == Some(&true));
                    shared
                        .map(|&cycle| link.connection.row(slack, cycle).floor(headway.minutes))
                        .fold(f64::MAX, f64::min)
                };
                floors.route(index, headway, Detail::TotalOnly, least_wait).total
            });
            by_headway.collect()
        });
        Self { problem, alone: alone.collect() }
    }

    /// The floor of one route at one headway, given the least wait of each link into it at each slack.
    pub fn route(
        &self,
        route: usize,
        headway: &Headway,
        detail: Detail,
        least_wait: impl Fn(&Link, u32) -> f64,
    ) -> RouteFloor {
        let inbound =
            |slot| self.problem.links_of(route).filter(move |link| link.to == route && link.slot == slot);
        let width = headway.cost.len();
        let mut total = headway.cost.clone();
        for link in inbound(None) {
            add_scaled(&mut total, &link.weight, least_wait(link, 0));
        }
        let mut surcharges = Vec::with_capacity(headway.slack.len());
        for (slot, (per_tick, most_ticks)) in headway.slack.iter().enumerate() {
            let mut least = vec![f64::MAX; width];
            let mut by_slack = Vec::new();
            for ticks in 0..=*most_ticks {
                let mut cost: Vec<_> = per_tick.iter().map(|cost| cost * f64::from(ticks)).collect();
                // Waits are costly to tabulate, and slack that is dearer by itself cannot lower the total.
                if detail == Detail::TotalOnly && cost.iter().zip(&least).all(|(cost, least)| cost >= least) {
                    break;
                }
                for link in inbound(Some(slot)) {
                    add_scaled(&mut cost, &link.weight, least_wait(link, ticks));
                }
                least.iter_mut().zip(&cost).for_each(|(least, cost)| *least = least.min(*cost));
                by_slack.append(&mut cost);
            }
            by_slack.chunks_mut(width).for_each(|cost| add_scaled(cost, &least, -1.0));
            add_scaled(&mut total, &least, 1.0);
            surcharges.push(by_slack);
        }
        RouteFloor { total, surcharges }
    }

    /// No solution has a smaller loss than this.
    pub fn root_loss(&self) -> f64 {
        let least = |column: usize| {
            let bids: Vec<Vec<_>> = (self.problem.routes.iter().zip(&self.alone))
                .map(|(route, floors)| {
                    let bid = |(headway, floor): (&Headway, &Vec<f64>)| Bid {
                        vehicles: headway.vehicles,
                        breaches: headway.breaches,
                        cost: floor[column],
                    };
                    route.headways.iter().zip(floors).map(bid).collect()
                })
                .collect();
            let chosen = allocate(&bids, self.problem.fleet).unwrap_or_default();
            chosen.iter().zip(&bids).map(|(&index, bids)| bids[index].cost).sum()
        };
        self.problem.objective.loss(&(0..self.problem.width()).map(least).collect::<Vec<_>>())
    }
}

#[derive(Clone, Copy, PartialEq)]
pub enum Detail {
    TotalOnly,
    WithSurcharges,
}

#[derive(Default)]
pub struct RouteFloor {
    pub total: Vec<f64>,
    /// By slot, then by ticks of slack and column: what fixing that slack adds to `total`.
    pub surcharges: Vec<Vec<f64>>,
}
