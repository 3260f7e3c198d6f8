//! Learns where a route's buses lay over and end their duties, when the timetable does not say so.

use std::collections::{BTreeMap, BTreeSet, VecDeque};

use super::bus_status::{BusStatus, Condition};
use crate::base::geo::LatLon;
use crate::base::ids::{RouteId, VehicleId};
use crate::base::time::{DAY_SECS, HOUR_SECS, Time};
use crate::engine::standstill::STALLED_SECS;
use crate::network::Network;
use crate::network::schedule::MAX_LAYOVER_SECS;

/// A lapse is usual once its like has been seen this often in the last few days. Once may have been a breakdown.
const USUAL_COUNT: usize = 2;
const DAYS_KEPT: f64 = 8.0;
const MAX_PER_ROUTE: usize = 256;
/// Two lapses are alike if they are this near each other and, for the end of a duty, this near in the time of day.
pub(super) const SAME_PLACE_M: f64 = 250.0;
const SAME_TIME_SECS: f64 = HOUR_SECS;

/// These are each route's recent lapses, in the order in which they were noted.
#[derive(Clone, Debug, Default, PartialEq)]
pub struct Lapses {
    pub by_route: BTreeMap<RouteId, VecDeque<Lapse>>,
}

/// A lapse is a time when a bus was lost in the middle of a trip.
#[derive(Clone, Debug, PartialEq)]
pub struct Lapse {
    pub vehicle: VehicleId,
    pub position: LatLon,
    pub since: Time,
    pub condition: Condition,
    /// How long it lasted, if the bus was back on its route within the longest layover.
    pub lasted_secs: Option<f64>,
}

impl Lapses {
    /// Takes a minute's statuses, by vehicle, before any has been excused.
    pub fn learn(&mut self, network: &Network, buses: &[BusStatus], now: Time) {
        for bus in buses.iter().filter(|bus| bus.is_under_way && bus.is_lost) {
            let lapses = self.by_route.entry(route_id(network, bus).clone()).or_default();
            if !lapses.iter().any(|lapse| lapse.vehicle == bus.vehicle && lapse.since == bus.since) {
                lapses.push_back(Lapse {
                    vehicle: bus.vehicle.clone(),
                    position: position(network, bus),
                    since: bus.since,
                    condition: bus.condition,
                    lasted_secs: None,
                });
            }
        }
        self.by_route.retain(|route, lapses| {
            lapses.retain(|lapse| now.secs_since(lapse.since) < DAYS_KEPT * DAY_SECS);
            lapses.drain(..lapses.len().saturating_sub(MAX_PER_ROUTE));
            for lapse in lapses.iter_mut().filter(|lapse| lapse.is_open(now)) {
                let Ok(index) = buses.binary_search_by(|bus| bus.vehicle.cmp(&lapse.vehicle)) else {
                    continue;
                };
                if buses[index].condition == Condition::Working && route_id(network, &buses[index]) == route {
                    lapse.lasted_secs = Some(now.secs_since(lapse.since));
                }
            }
            !lapses.is_empty()
        });
    }

    /// Gives each bus that is doing what its route's buses usually do there the condition that goes with that.
    pub fn excuse(&self, network: &Network, buses: &mut [BusStatus], now: Time) {
        for bus in buses.iter_mut().filter(|bus| bus.is_under_way && !bus.is_running()) {
            if let Some(condition) = self.usual_condition(network, bus, now) {
                bus.condition = condition;
                bus.is_lost = false;
            }
        }
    }

    fn usual_condition(&self, network: &Network, bus: &BusStatus, now: Time) -> Option<Condition> {
        let lapses = self.by_route.get(route_id(network, bus))?;
        let here = network.map.point(position(network, bus));
        let near =
            lapses.iter().filter(|lapse| network.map.point(lapse.position).distance_m(here) <= SAME_PLACE_M);
        let layovers = near.clone().filter(|lapse| lapse.is_layover_of(now.secs_since(bus.since)));
        if bus.condition == Condition::Stalled && layovers.count() >= USUAL_COUNT {
            return Some(Condition::Waiting);
        }
        // Buses that never came back count once a day, since a failed feed or a blocked road loses many together.
        let ends = near.filter(|lapse| lapse.is_end_of_duty_at(bus.since));
        let days: BTreeSet<_> =
            ends.map(|lapse| lapse.days_before(bus.since)).filter(|&days| days > 0).collect();
        (days.len() >= USUAL_COUNT).then_some(Condition::OutOfService)
    }
}

impl Lapse {
    fn is_open(&self, now: Time) -> bool {
        self.lasted_secs.is_none() && now.secs_since(self.since) <= MAX_LAYOVER_SECS
    }

    fn days_before(&self, time: Time) -> i64 {
        (time.secs_since(self.since) / DAY_SECS).round() as i64
    }

    /// A bus that stays much longer than those before it has stalled after all.
    fn is_layover_of(&self, stood_secs: f64) -> bool {
        self.condition == Condition::Stalled
            && self.lasted_secs.is_some_and(|secs| stood_secs < secs + STALLED_SECS)
    }

    fn is_end_of_duty_at(&self, time: Time) -> bool {
        let off_secs = time.secs_since(self.since) - self.days_before(time) as f64 * DAY_SECS;
        self.lasted_secs.is_none() && off_secs.abs() <= SAME_TIME_SECS
    }
}

fn route_id<'a>(network: &'a Network, bus: &BusStatus) -> &'a RouteId {
    &network[network[bus.location.pattern].route].id
}

/// Where on its route the bus was last known to be.
fn position(network: &Network, bus: &BusStatus) -> LatLon {
    let pattern = &network[bus.location.pattern];
    network.map.lat_lon(pattern.shape.point_at(bus.location.along_m(pattern)))
}
