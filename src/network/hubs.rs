//! Finds the stops where riders can change between bus routes.

use rstar::RTree;
use rstar::primitives::GeomWithData;

use super::{Network, StopIdx};

/// Across a street or round a corner.
const NEARBY_M: f64 = 100.0;

pub fn mark(network: &mut Network, stated_transfers: &[(StopIdx, StopIdx)]) {
    let calls = network
        .patterns
        .iter()
        .flat_map(|pattern| pattern.calls.iter().map(|call| (call.stop, pattern.route)));
    let mut served: Vec<_> = calls.collect();
    served.sort_unstable();
    served.dedup();
    let place = |stop: StopIdx| network[stop].point.map_or([0.0; 2], |point| [point.0, point.1]);
    let tree =
        RTree::bulk_load(served.iter().map(|&(stop, route)| GeomWithData::new(place(stop), route)).collect());
    let meets_another = served.iter().filter(|&&(stop, route)| {
        tree.locate_within_distance(place(stop), NEARBY_M * NEARBY_M).any(|other| other.data != route)
    });
    let stated = stated_transfers.iter().flat_map(|&(from, to)| [from, to]);
    for stop in meets_another.map(|&(stop, _)| stop).chain(stated).collect::<Vec<_>>() {
        network.stops[stop.get()].is_hub = true;
    }
}
