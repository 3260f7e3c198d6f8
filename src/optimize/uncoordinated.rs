//! Headways for routes that ignore each other.

use rayon::prelude::*;

use super::budget::MIN_ROUTES_PER_TASK;
use super::fleet::{Bid, allocate};
use crate::base::time::MINUTE_SECS;
use crate::model::profile::{Conditions, Profile};
use crate::model::scenario::{Pick, Scenario};
use crate::model::{denoise, vehicles_needed};

/// The paper's square-root rule (18) on mean values, within capacity and then the bounds.
pub fn square_root_headways(scenario: &Scenario) -> Vec<f64> {
    let wait_value = scenario.spec.parameters.wait_value;
    let rule = |profile: &Profile| {
        let route = profile.route;
        let wait_weight = wait_value * profile.boardings;
        let balance = if wait_weight > 0.0 {
            2.0 * route.vehicle_cost * profile.base_minutes / wait_weight
        } else {
            f64::INFINITY
        };
        let headway = (balance + profile.headway_sd.powi(2)).sqrt().min(route.capacity / profile.peak_load);
        headway.min(route.max_headway).max(route.min_headway)
    };
    Profile::all(scenario, Conditions::idealised(Pick::Mean)).iter().map(rule).collect()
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
