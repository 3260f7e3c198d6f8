//! One id for several buses, as when a unit has been cloned or left with its factory number.

use std::iter;

use super::is_within_reach;
use crate::base::ids::VehicleId;
use crate::base::time::MINUTE_SECS;
use crate::engine::track::matcher::Fix;
use crate::engine::vehicle::Fleet;
use crate::event::Ping;
use crate::network::Network;

/// An id is shared once it has leapt to another place and trip this often, within this long.
const MIN_LEAPS: usize = 3;
const LEAPS_KEPT_SECS: f64 = 10.0 * MINUTE_SECS;
const MAX_BUSES: usize = 8;

/// If a ping's id is shared, gives it that of the bus that it fits best, such as `7 (2)`.
pub fn tell_apart(network: &Network, fleet: &mut Fleet, ping: &mut Ping) {
    let Some(vehicle) = fleet.get_mut(&ping.vehicle) else { return };
    if !vehicle.is_shared && vehicle.has_label_of(ping) {
        return;
    }
    let fix = Fix::of(network, ping);
    // An old position that is sent again is no other bus's.
    let is_new = |fix: &Fix| !vehicle.tracker.recent_points.has_left(fix.point);
    let is_leap = |latest: Fix| !is_within_reach(&latest, &fix) && is_new(&latest) && is_new(&fix);
    if !vehicle.is_shared && vehicle.latest_fix(network).is_some_and(is_leap) {
        vehicle
            .leaps
            .retain(|time| *time != ping.time && ping.time.secs_since(*time).abs() <= LEAPS_KEPT_SECS);
        vehicle.leaps.push(ping.time);
        vehicle.is_shared = vehicle.leaps.len() >= MIN_LEAPS;
    }
    if vehicle.is_shared {
        ping.vehicle = likeliest_bus(network, fleet, ping, &fix);
    }
}

fn likeliest_bus(network: &Network, fleet: &Fleet, ping: &Ping, fix: &Fix) -> VehicleId {
    let others = (2..=MAX_BUSES).map(|number| format!("{} ({number})", ping.vehicle).as_str().into());
    let ids: Vec<VehicleId> = iter::once(ping.vehicle.clone()).chain(others).collect();
    let mut within_reach = Vec::new();
    for id in &ids {
        if let Some(bus) = fleet.get(id)
            && let Some(latest) = bus.latest_fix(network).filter(|latest| is_within_reach(latest, fix))
        {
            within_reach.push((!bus.has_label_of(ping), latest.point.distance_m(fix.point) as u64, id));
        }
    }
    let nearest = within_reach.into_iter().min().map(|(.., id)| id);
    nearest.or_else(|| ids.iter().find(|&id| !fleet.contains_key(id))).unwrap_or(&ping.vehicle).clone()
}
