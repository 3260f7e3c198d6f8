//! The last hour's stop visits, for time-distance charts.

use std::collections::VecDeque;

use dashmap::DashMap;

use crate::base::ids::{Key, VehicleId};
use crate::base::time::{HOUR_SECS, Time};
use crate::engine::track::observation::Visit;
use crate::network::{Network, Pattern};

/// The bound for one direction of a route, which is enough for a bus a minute at 300 stops.
const MAX_VISITS: usize = 20_000;

/// A trail visit is one bus's stay at one stop.
#[derive(Clone)]
pub struct TrailVisit {
    pub vehicle: VehicleId,
    pub run_began: Time,
    pub call: Key,
    pub arrival: Time,
    pub departure: Time,
}

/// The trails are the recent visits of each route and direction, oldest first.
#[derive(Default)]
pub struct Trails(DashMap<Key, VecDeque<TrailVisit>>);

impl Trails {
    pub fn add(&self, network: &Network, vehicle: &VehicleId, visit: &Visit) {
        let pattern = &network[visit.pattern];
        let mut visits = self.0.entry(pattern.leg_key).or_default();
        while visits.len() >= MAX_VISITS
            || visits.front().is_some_and(|old| visit.time.secs_since(old.departure) > HOUR_SECS)
        {
            visits.pop_front();
        }
        let arrival = match visit.arrival {
            Some(arrival) if visit.call > 0 => arrival,
            _ => visit.time,
        };
        visits.push_back(TrailVisit {
            vehicle: vehicle.clone(),
            run_began: visit.run_began,
            call: pattern.calls[visit.call].key,
            arrival,
            departure: visit.time,
        });
    }

    pub fn of(&self, pattern: &Pattern) -> VecDeque<TrailVisit> {
        self.0.get(&pattern.leg_key).map(|visits| visits.clone()).unwrap_or_default()
    }

    pub fn clear(&self) {
        self.0.clear();
    }
}
