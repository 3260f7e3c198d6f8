//! Finds the stops where riders can change between bus routes.

use std::collections::{BTreeMap, BTreeSet};

use rstar::RTree;
use rstar::primitives::GeomWithData;

use super::{Network, StopIdx};

/// Riders will walk this far to change: across a street or round a corner.
const NEARBY_M: f64 = 100.0;

/// Marks as hubs the stops near another route's, and those that `transfers.txt` names by themselves or by their station.
pub fn mark(network: &mut Network) {
    for stop in near_another_route(network) {
        network.stops[stop.get()].is_hub = true;
    }
    // Some feeds give every stop a rule for changing there, whether or not anything else calls.
    let several_routes = with_several_routes(network);
    let is_a_change = |&(from, to): &(StopIdx, StopIdx)| {
        from != to || network[from].has_other_modes || several_routes.contains(&from)
    };
    let listed = network.transfers.iter().map(|transfer| (transfer.from_stop, transfer.to_stop));
    let named: BTreeSet<_> = listed.filter(is_a_change).flat_map(|(from, to)| [from, to]).collect();
    for (index, stop) in network.stops.iter_mut().enumerate() {
        let is_in_named_station = stop.station.is_some_and(|station| named.contains(&station));
        stop.is_hub |= named.contains(&StopIdx::new(index)) || is_in_named_station;
    }
}

/// The stops and stations at which more than one bus route calls.
fn with_several_routes(network: &Network) -> BTreeSet<StopIdx> {
    let mut first_routes = BTreeMap::new();
    let mut stops = BTreeSet::new();
    for pattern in &network.patterns {
        for stop in
            pattern.calls.iter().flat_map(|call| network[call.stop].station.into_iter().chain([call.stop]))
        {
            if *first_routes.entry(stop).or_insert(pattern.route) != pattern.route {
                stops.insert(stop);
            }
        }
    }
    stops
}

fn near_another_route(network: &Network) -> Vec<StopIdx> {
    let mut served = Vec::new();
    for pattern in &network.patterns {
        served.extend(pattern.calls.iter().map(|call| (call.stop, pattern.route)));
    }
    served.sort_unstable();
    served.dedup();
    let place = |stop: StopIdx| network[stop].point.map_or([0.0; 2], |point| [point.0, point.1]);
    let tree =
        RTree::bulk_load(served.iter().map(|&(stop, route)| GeomWithData::new(place(stop), route)).collect());
    let mut stops = Vec::new();
    for (stop, route) in served {
        if tree.locate_within_distance(place(stop), NEARBY_M * NEARBY_M).any(|other| other.data != route) {
            stops.push(stop);
        }
    }
    stops
}
