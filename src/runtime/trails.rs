//! The last hour's stop visits, for time-distance charts.

use std::collections::VecDeque;

use dashmap::DashMap;

use crate::base::ids::{Key, VehicleId};
use crate::base::time::{HOUR_SECS, Time};
use crate::engine::track::observation::Visit;
use crate::network::{Network, Pattern};

/// For one direction of a route: a bus a minute at 300 stops.
const MAX_VISITS: usize = 20_000;

#[derive(Clone)]
pub struct TrailVisit {
    pub vehicle: VehicleId,
    pub run_began: Time,
    pub call: Key,
    pub arrival: Time,
    pub departure: Time,
}

/// By route and direction.
#[derive(Default)]
pub struct Trails(DashMap<Key, VecDeque<TrailVisit>>);

impl Trails {
    pub fn add(&self, network: &Network, vehicle: &VehicleId, visit: &Visit) {
        let pattern = &network[visit.pattern];
        let mut kept = self.0.entry(pattern.leg_key).or_default();
        while kept.len() >= MAX_VISITS
            || kept.front().is_some_and(|old| visit.time.secs_since(old.departure) > HOUR_SECS)
        {
            kept.pop_front();
        }
        kept.push_back(TrailVisit {
            vehicle: vehicle.clone(),
            run_began: visit.run_began,
            call: pattern.calls[visit.call].key,
            arrival: visit.arrival.filter(|_| visit.call > 0).unwrap_or(visit.time),
            departure: visit.time,
        });
    }

    pub fn of(&self, pattern: &Pattern) -> VecDeque<TrailVisit> {
        self.0.get(&pattern.leg_key).map(|kept| kept.clone()).unwrap_or_default()
    }

    pub fn clear(&self) {
        self.0.clear();
    }
}
