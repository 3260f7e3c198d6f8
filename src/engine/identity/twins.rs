//! Two ids for one bus, as when it has two trackers or is in two feeds.

use rustc_hash::FxHashMap;

use super::is_within_reach;
use crate::base::ids::VehicleId;
use crate::base::time::{MINUTE_SECS, Time};
use crate::engine::track::matcher::Fix;
use crate::engine::track::observation::Visit;
use crate::engine::vehicle::Fleet;
use crate::event::Ping;
use crate::network::Network;

/// Two trackers time one visit to within this of each other.
const SAME_TIME_SECS: f64 = 10.0;
/// Two ids are one bus once they have made this many visits in a row together. Buses that are only bunched can stay
/// together for a while, so it takes far more where they do not name the same trip.
const VISITS_ON_ONE_TRIP: u32 = 3;
const VISITS_ON_NO_TRIP: u32 = 25;
/// The second id stands in for the first once that has been unheard for this long.
const STAND_IN_SECS: f64 = 2.0 * MINUTE_SECS;

/// These are the ids that are, or may be, another's twin.
#[derive(Clone, Debug, Default)]
pub struct Twins {
    /// For each of the network's calls.
    last_visits: Vec<Option<(VehicleId, Visit)>>,
    /// For each pair of ids in order, their visits together in a row, and the last of those.
    streaks: FxHashMap<(VehicleId, VehicleId), (u32, Visit)>,
    /// For each id that is set aside, the one that its bus goes by.
    first_ids: FxHashMap<VehicleId, VehicleId>,
}

impl Twins {
    pub fn first_id(&self, vehicle: &VehicleId) -> Option<&VehicleId> {
        self.first_ids.get(vehicle)
    }

    /// Returns whether the visit only repeats that of another id. One that is found to be a twin leaves the fleet.
    pub fn is_second_visit(
        &mut self,
        network: &Network,
        fleet: &mut Fleet,
        vehicle: &VehicleId,
        visit: &Visit,
    ) -> bool {
        self.last_visits.resize(network.call_keys.len(), None);
        let last = &mut self.last_visits[network[visit.pattern].calls[visit.call].index.get()];
        let Some((other, before)) = last.replace((vehicle.clone(), visit.clone())) else { return false };
        let is_near = |a: Time, b: Time| a.secs_since(b).abs() <= SAME_TIME_SECS;
        let [trip, other_trip] =
            [visit.trip, before.trip].map(|trip| trip.filter(|&trip| network[trip].frequencies.is_empty()));
        let are_together = other != *vehicle
            && is_near(visit.time, before.time)
            && visit.arrival.zip(before.arrival).is_none_or(|(a, b)| is_near(a, b))
            && trip.zip(other_trip).is_none_or(|(a, b)| a == b);
        if !are_together {
            return false;
        }
        let pair = (other.clone().min(vehicle.clone()), other.max(vehicle.clone()));
        let follows = |last: &Visit| visit.call == last.call + 1 || visit.call == 0;
        let streak =
            self.streaks.remove(&pair).filter(|(_, last)| follows(last)).map_or(1, |(count, _)| count + 1);
        let is_one_trip = trip.is_some() && trip == other_trip;
        if streak >= if is_one_trip { VISITS_ON_ONE_TRIP } else { VISITS_ON_NO_TRIP } {
            fleet.swap_remove(&pair.1);
            self.first_ids.insert(pair.1, pair.0);
        } else {
            self.streaks.insert(pair, (streak, visit.clone()));
        }
        is_one_trip
    }

    /// Returns whether a ping is of a twin that is still with its first id. One that has parted from that is a bus again.
    pub fn is_second_report(&mut self, network: &Network, fleet: &Fleet, ping: &Ping) -> bool {
        let Some(first_id) = self.first_ids.get(&ping.vehicle) else { return false };
        let is_with_it =
            fleet.get(first_id).and_then(|first| first.latest_fix(network)).is_some_and(|first| {
                ping.time.secs_since(first.time) <= STAND_IN_SECS
                    && is_within_reach(&first, &Fix::of(network, ping))
            });
        if !is_with_it {
            self.first_ids.remove(&ping.vehicle);
        }
        is_with_it
    }

    /// Forgets the vehicles that have left the fleet.
    pub fn keep_only(&mut self, fleet: &Fleet) {
        self.streaks.retain(|(first, second), _| fleet.contains_key(first) && fleet.contains_key(second));
        self.first_ids.retain(|_, first| fleet.contains_key(first));
    }
}
