//! Headways for routes that ignore each other.

use rayon::prelude::*;

use super::budget::MIN_ROUTES_PER_TASK;
use super::fleet::{Bid, allocate};
use crate::base::time::MINUTE_SECS;
use crate::model::profile::{Conditions, Profile};
use crate::model::scenario::{Pick, Scenario};
use crate::model::{denoise, vehicles_needed};

/// These are the terms of the paper's square-root rule (18) for one route. Times are in minutes, and flows a minute.
pub(crate) struct SquareRootRule {
    pub vehicle_cost: f64,
    pub wait_value: f64,
    pub base_minutes: f64,
    pub boardings: f64,
    pub headway_sd: f64,
    pub capacity: f64,
    pub peak_load: f64,
}

impl SquareRootRule {
    /// Within capacity. It is infinite for a route with no riders.
    pub fn headway(&self) -> f64 {
        let wait_weight = self.wait_value * self.boardings;
        let balance = if wait_weight > 0.0 {
            2.0 * self.vehicle_cost * self.base_minutes / wait_weight
        } else {
            f64::INFINITY
        };
        (balance + self.headway_sd.powi(2)).sqrt().min(self.capacity / self.peak_load)
    }
}

/// That rule on mean values, within the bounds.
pub fn square_root_headways(scenario: &Scenario) -> Vec<f64> {
    let headway = |profile: &Profile| {
        let route = profile.route;
        let rule = SquareRootRule {
            vehicle_cost: route.vehicle_cost,
            wait_value: scenario.spec.parameters.wait_value,
            base_minutes: profile.base_minutes,
            boardings: profile.boardings,
            headway_sd: profile.headway_sd,
            capacity: route.capacity,
            peak_load: profile.peak_load,
        };
        rule.headway().min(route.max_headway).max(route.min_headway)
    };
    Profile::all(scenario, Conditions::idealised(Pick::Mean)).iter().map(headway).collect()
}

/// The least cost of any headways in whole seconds within the limits, and those headways.
pub fn cheapest(profiles: &[Profile], fleet: Option<u32>) -> Option<(f64, Vec<f64>)> {
    let (bids, headways): (Vec<_>, Vec<_>) =
        profiles.par_iter().with_min_len(MIN_ROUTES_PER_TASK).map(cheapest_by_vehicles).unzip();
    let chosen = allocate(&bids, fleet)?;
    let cost = chosen.iter().zip(&bids).map(|(&index, bids)| bids[index].cost).sum();
    Some((cost, chosen.iter().zip(&headways).map(|(&index, headways)| headways[index]).collect()))
}

/// The best headway of each stretch that needs the same number of buses.
fn cheapest_by_vehicles(profile: &Profile) -> (Vec<Bid>, Vec<f64>) {
    let route = profile.route;
    let mut bids = Vec::<Bid>::new();
    let mut headways = Vec::new();
    let shortest_secs = denoise(route.min_headway * MINUTE_SECS).ceil() as u32;
    let longest_secs = denoise(route.max_headway * MINUTE_SECS) as u32;
    for headway_secs in shortest_secs..=longest_secs {
        let headway = f64::from(headway_secs) / MINUTE_SECS;
        let operation = profile.at(headway);
        let vehicles = vehicles_needed(operation.round_trip_minutes, headway);
        if route.max_vehicles.is_some_and(|limit| vehicles > limit) {
            continue;
        }
        let bid = Bid { vehicles, breaches: 0, cost: profile.costs(&operation, false).total };
        if let Some(last) = bids.last().filter(|last| last.vehicles == vehicles) {
            if last.cost <= bid.cost {
                continue;
            }
            bids.pop();
            headways.pop();
        }
        bids.push(bid);
        headways.push(headway);
    }
    (bids, headways)
}
