//! Tracks a batch of pings in parallel.
//!
//! The fleet is kept in order of route, and cut into shards. A shard's pings are tracked together, so that its buses and
//! their roads stay in the processor's cache. No tracker sees another, so the results do not depend on the threads.

use std::ops::Range;

use super::state::Fleet;
use super::track::Context;
use super::track::observation::Observation;
use super::vehicle::Vehicle;
use crate::base::threads;
use crate::event::Ping;
use crate::network::{Network, TripIdx};

/// That is about three of a city's routes.
pub const SHARD_VEHICLES: usize = 64;
/// Fewer pings than this are tracked sooner than other threads are woken.
const MIN_PARALLEL_PINGS: usize = 1_000;

/// The shards hold the pings that are ready for their trackers, and then what came of them.
#[derive(Default)]
pub struct Shards {
    /// In the order in which they became ready.
    pings: Vec<ReadyPing>,
    /// By shard.
    observations: Vec<Vec<Observation>>,
}

/// This is where a ping is kept among the shards.
#[derive(Clone, Copy)]
pub struct PingIdx(usize);

/// A shard is some buses, with the pings that each has to be given.
struct Shard<'a> {
    vehicles: Vec<&'a mut Vehicle>,
    /// Each with its bus's place in `vehicles`.
    pings: Vec<(usize, &'a mut ReadyPing)>,
    observations: &'a mut Vec<Observation>,
}

/// A ready ping is the next of its vehicle, with what tracking has made of it.
pub struct ReadyPing {
    pub ping: Ping,
    /// The vehicle's place in the fleet.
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
        self.pings.push(ReadyPing { ping, vehicle, match_unassigned, new_trip: None, observations: 0..0 });
        PingIdx(self.pings.len() - 1)
    }

    pub fn track(&mut self, fleet: &mut Fleet, context: &Context) {
        let ping_count = self.pings.len();
        if ping_count == 0 {
            return;
        }
        let shard_count = fleet.len().div_ceil(SHARD_VEHICLES);
        self.observations.resize_with(shard_count, Vec::new);
        let mut vehicles = fleet.values_mut();
        let mut shards = Vec::with_capacity(shard_count);
        for observations in &mut self.observations {
            let vehicles = vehicles.by_ref().take(SHARD_VEHICLES).collect();
            shards.push(Shard {
                vehicles,
                pings: Vec::with_capacity(ping_count / shard_count),
                observations,
            });
        }
        for ready in &mut self.pings {
            shards[ready.vehicle / SHARD_VEHICLES].pings.push((ready.vehicle % SHARD_VEHICLES, ready));
        }
        threads::map(shards, ping_count >= MIN_PARALLEL_PINGS, |shard| shard.track(context));
    }

    pub fn get(&self, index: PingIdx) -> (&ReadyPing, &[Observation]) {
        let ready = &self.pings[index.0];
        (ready, &self.observations[ready.vehicle / SHARD_VEHICLES][ready.observations.clone()])
    }

    pub fn clear(&mut self) {
        self.pings.clear();
        for observations in &mut self.observations {
            observations.clear();
        }
    }
}

impl Shard<'_> {
    fn track(mut self, context: &Context) {
        self.pings.sort_by_key(|&(vehicle, _)| vehicle);
        for (vehicle, ready) in self.pings {
            let context = Context { match_unassigned: ready.match_unassigned, ..*context };
            let vehicle = &mut self.vehicles[vehicle];
            let ids = &vehicle.tracker.id_cache;
            ready.new_trip = ids.new_trip(context.network, &ready.ping).map(|trip| (trip, ids.has_trip()));
            vehicle.occupancy_share = ready.ping.occupancy_share;
            let first = self.observations.len();
            vehicle.tracker.handle(&context, &ready.ping, self.observations);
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
