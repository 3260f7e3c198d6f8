//! One bus's work that goes on under another id, because a spare has taken over or the id has changed.

use rustc_hash::FxHashMap;

use super::{NOISE_M, is_within_reach};
use crate::base::ids::VehicleId;
use crate::base::time::MINUTE_SECS;
use crate::engine::status::{BusStatus, Condition};
use crate::engine::track::matcher::Fix;
use crate::engine::vehicle::Fleet;
use crate::network::Network;

/// A new id takes over within this long of the old one's last report.
const HANDOVER_SECS: f64 = 2.0 * MINUTE_SECS;

/// Takes out the buses that have fallen silent on a trip which another is now making, and returns their ids.
pub fn take_replaced(network: &Network, fleet: &Fleet, buses: &mut Vec<BusStatus>) -> Vec<VehicleId> {
    let unheard: Vec<_> = buses.iter().filter(|bus| bus.is_unheard && bus.is_under_way).collect();
    if unheard.is_empty() {
        return Vec::new();
    }
    let mut working = FxHashMap::<_, Vec<_>>::default();
    for bus in buses.iter().filter(|bus| bus.condition == Condition::Working) {
        working.entry(bus.location.pattern).or_default().push(bus);
    }
    let mut replaced = Vec::new();
    for bus in unheard {
        let mut others = working.get(&bus.location.pattern).into_iter().flatten();
        if others.any(|other| takes_over(network, fleet, other, bus)) {
            replaced.push(bus.vehicle.clone());
        }
    }
    buses.retain(|bus| replaced.binary_search(&bus.vehicle).is_err());
    replaced
}

fn takes_over(network: &Network, fleet: &Fleet, new: &BusStatus, old: &BusStatus) -> bool {
    let pattern = &network[old.location.pattern];
    let has_its_trip = old
        .location
        .trip
        .is_some_and(|trip| new.location.trip == Some(trip) && network[trip].frequencies.is_empty());
    let last = Fix { time: old.heard, point: old.point, speed_mps: None, heading_degrees: None };
    let appeared_in_its_place =
        fleet.get(&new.vehicle).and_then(|vehicle| vehicle.appeared).is_some_and(|first| {
            let has_other_trip =
                new.location.trip.zip(old.location.trip).is_some_and(|(new, old)| new != old);
            (0.0..=HANDOVER_SECS).contains(&first.time.secs_since(old.heard))
                && is_within_reach(&last, &first)
                && !has_other_trip
        });
    let has_got_as_far = new.location.along_m(pattern) + NOISE_M >= old.location.along_m(pattern);
    has_got_as_far && (has_its_trip || appeared_in_its_place)
}
