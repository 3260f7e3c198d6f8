//! Tracks a batch of pings in parallel.
//!
//! The fleet is kept in order of route, and cut into shards. A shard's pings are tracked together, so that its buses and
//! their roads stay in the processor's cache. No tracker sees another, so the results do not depend on the threads.

use std::ops::Range;

use rayon::prelude::*;

use super::state::Fleet;
use super::track::Context;
use super::track::observation::Observation;
use super::vehicle::Vehicle;
use crate::base::threads::apart_from_searches;
use crate::event::Ping;
use crate::network::{Network, TripIdx};

/// That is about three of a city's routes.
const SHARD_VEHICLES: usize = 64;
/// Fewer pings than this are tracked sooner than other threads are woken.
const MIN_PARALLEL_PINGS: usize = 2_000;

/// The shards hold the pings that are ready for their trackers, and then what came of them.
#[derive(Default)]
pub struct Shards {
    shards: Vec<Shard>,
    ping_count: usize,
}

#[derive(Default)]
struct Shard {
    pings: Vec<ReadyPing>,
    observations: Vec<Observation>,
}

/// This is where a ping is kept among the shards.
#[derive(Clone, Copy)]
pub struct PingIdx {
    shard: usize,
    place: usize,
}

/// A ready ping is the next of its vehicle, with what tracking has made of it.
pub struct ReadyPing {
    pub ping: Ping,
    /// The vehicle's place in its shard.
    vehicle: usize,
    /// As it was when the ping came.
    match_unassigned: bool,
    /// The trip that the ping signs on to, and whether the bus had another before.
    pub new_trip: Option<(TripIdx, bool)>,
    /// Their places among the shard's.
    observations: Range<usize>,
}

impl Shards {
    /// `vehicle` is a place in the fleet, which must not be put in another order until the ping has been tracked.
    pub fn push(&mut self, vehicle: usize, ping: Ping, match_unassigned: bool) -> PingIdx {
        let shard = vehicle / SHARD_VEHICLES;
        if shard >= self.shards.len() {
            self.shards.resize_with(shard + 1, Shard::default);
        }
        let pings = &mut self.shards[shard].pings;
        let vehicle = vehicle % SHARD_VEHICLES;
        pings.push(ReadyPing { ping, vehicle, match_unassigned, new_trip: None, observations: 0..0 });
        self.ping_count += 1;
        PingIdx { shard, place: pings.len() - 1 }
    }

    pub fn track(&mut self, fleet: &mut Fleet, context: &Context) {
        if self.ping_count == 0 {
            return;
        }
        let mut vehicles: Vec<_> = fleet.values_mut().collect();
        let work = vehicles.chunks_mut(SHARD_VEHICLES).zip(&mut self.shards);
        if self.ping_count >= MIN_PARALLEL_PINGS {
            let work = work.collect::<Vec<_>>().into_par_iter();
            apart_from_searches(|| work.for_each(|(vehicles, shard)| shard.track(vehicles, context)));
        } else {
            for (vehicles, shard) in work {
                shard.track(vehicles, context);
            }
        }
    }

    pub fn get(&self, index: PingIdx) -> (&ReadyPing, &[Observation]) {
        let shard = &self.shards[index.shard];
        let ready = &shard.pings[index.place];
        (ready, &shard.observations[ready.observations.clone()])
    }

    pub fn clear(&mut self) {
        for shard in &mut self.shards {
            shard.pings.clear();
            shard.observations.clear();
        }
        self.ping_count = 0;
    }
}

impl Shard {
    fn track(&mut self, vehicles: &mut [&mut Vehicle], context: &Context) {
        let mut by_vehicle: Vec<_> = self.pings.iter_mut().map(|ready| (ready.vehicle, ready)).collect();
        by_vehicle.sort_by_key(|&(vehicle, _)| vehicle);
        for (vehicle, ready) in by_vehicle {
            let context = Context { match_unassigned: ready.match_unassigned, ..*context };
            let vehicle = &mut vehicles[vehicle];
            let ids = &vehicle.tracker.id_cache;
            ready.new_trip = ids.new_trip(context.network, &ready.ping).map(|trip| (trip, ids.has_trip()));
            vehicle.occupancy_share = ready.ping.occupancy_share;
            let first = self.observations.len();
            vehicle.tracker.handle(&context, &ready.ping, &mut self.observations);
            ready.observations = first..self.observations.len();
            vehicle.has_served |= !ready.observations.is_empty();
        }
    }
}

/// Puts the buses of a route next to each other.
pub fn sort_by_route(fleet: &mut Fleet, network: &Network) {
    fleet.sort_by_cached_key(|_, vehicle| {
        vehicle.tracker.last_visit.map(|visit| network[visit.pattern].route)
    });
}
