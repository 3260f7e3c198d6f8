//! Finds the diversions that nobody has declared, from buses that miss the same stops by the same road.

use std::collections::BTreeMap;

use super::detour::{Detour, Path};
use crate::base::ids::{RouteId, StopId};
use crate::base::time::{HOUR_SECS, Time};
use crate::network::Network;
use crate::network::schedule::MAX_LAYOVER_SECS;

/// It takes this many buses in a row to show that a route is diverted, and as many to show that it no longer is.
const BUSES_TO_CONFIRM: i32 = 2;
/// A bus that comes this near to a stop could have served it.
const AT_STOP_M: f64 = 60.0;
/// Two paths that come this near to each other, away from the route, are on the same road.
pub const SAME_ROAD_M: f64 = 150.0;
/// A diversion is taken to be over once no bus has taken it for this long.
const UNUSED_SECS: f64 = 2.0 * HOUR_SECS;
const MAX_PER_ROUTE: usize = 8;

/// These are each route's diversions, with those that only one bus has taken so far.
#[derive(Clone, Debug, Default, PartialEq)]
pub struct Diversions {
    pub by_route: BTreeMap<RouteId, Vec<Diversion>>,
}

/// A diversion is a road that a route's buses take, in either direction, in place of a part of their own.
#[derive(Clone, Debug, PartialEq)]
pub struct Diversion {
    pub since: Time,
    pub last_taken: Time,
    /// Whether enough buses in a row have missed one of its stops.
    pub is_confirmed: bool,
    /// For each direction, the latest bus's.
    pub paths: [Path; 2],
    pub stops: Vec<SpannedStop>,
}

/// A spanned stop is one at which buses were due while they were on a diversion.
#[derive(Clone, Debug, PartialEq)]
pub struct SpannedStop {
    pub id: StopId,
    /// The buses that have lately missed it, less those that have come there.
    pub missed: i32,
    /// The buses that were due there, less those that were seen to call.
    pub unseen: i32,
}

impl Diversion {
    pub fn missed_stops(&self) -> impl Iterator<Item = &StopId> {
        self.stops.iter().filter(|stop| stop.missed > 0).map(|stop| &stop.id)
    }

    /// Those at which no bus is seen to call. Buses may still come by some of them, as on the other side of the street.
    pub fn unseen_stops(&self) -> impl Iterator<Item = &StopId> {
        self.stops.iter().filter(|stop| stop.unseen > 0).map(|stop| &stop.id)
    }

    fn count_spanning(&mut self, id: &StopId, is_missed: bool) {
        let step = if is_missed { 1 } else { -1 };
        match self.stops.iter_mut().find(|stop| stop.id == *id) {
            Some(stop) => stop.count(step, 1),
            // Any call of this first bus came before the stop was being watched.
            None => self.stops.push(SpannedStop { id: id.clone(), missed: step, unseen: is_missed.into() }),
        }
    }
}

impl SpannedStop {
    /// A stop that buses serve stays a little below zero, so that one missing report does not close it.
    fn count(&mut self, missed: i32, unseen: i32) {
        self.missed = (self.missed + missed).clamp(-1, BUSES_TO_CONFIRM);
        self.unseen = (self.unseen + unseen).clamp(-1, BUSES_TO_CONFIRM);
    }
}

impl Diversions {
    /// A route's diversions that more than one bus has taken.
    pub fn of_route(&self, route: &str) -> impl Iterator<Item = &Diversion> {
        self.by_route.get(route).into_iter().flatten().filter(|diversion| diversion.is_confirmed)
    }

    pub fn add_detour(&mut self, network: &Network, detour: &Detour) {
        let Detour { left, rejoined, path } = detour;
        // A bus that is away for longer has been to the depot.
        let is_brief = rejoined.time.secs_since(left.time) <= MAX_LAYOVER_SECS;
        if !is_brief {
            return;
        }
        let Some(other_road) = detour.other_road(network) else { return };
        let pattern = &network[left.pattern];
        let diversions = self.by_route.entry(network[pattern.route].id.clone()).or_default();
        // While the tracker is unsure where a bus has come back, it may report one absence several times.
        let begins_alike = |known: &Path| known.points.first() == path.points.first();
        if diversions.iter().flat_map(|known| &known.paths).any(begins_alike) {
            return;
        }
        let is_on_it = |known: &Diversion| {
            known.paths.iter().any(|path| path.distance_m(network, other_road) <= SAME_ROAD_M)
        };
        let mut diversion = match diversions.iter().position(is_on_it) {
            Some(index) => diversions.remove(index),
            None => Diversion {
                since: left.time,
                last_taken: left.time,
                is_confirmed: false,
                paths: Default::default(),
                stops: Vec::new(),
            },
        };
        diversion.last_taken = rejoined.time;
        diversion.paths[usize::from(pattern.direction)] = path.clone();
        // Where the route ends in a loop, a bus may serve a stop of one direction as it sets out in the other.
        let paths = diversion.paths.clone();
        for stop in detour.spanned_stops(network).into_iter().map(|stop| &network[stop]) {
            let is_missed = stop
                .point
                .is_some_and(|point| paths.iter().all(|path| path.distance_m(network, point) > AT_STOP_M));
            diversion.count_spanning(&stop.id, is_missed);
        }
        diversion.is_confirmed |= diversion.stops.iter().any(|stop| stop.missed >= BUSES_TO_CONFIRM);
        diversions.push(diversion);
        diversions.drain(..diversions.len().saturating_sub(MAX_PER_ROUTE));
    }

    pub fn add_visit(&mut self, route: &str, stop: &StopId) {
        for diversion in self.by_route.get_mut(route).into_iter().flatten() {
            if let Some(spanned) = diversion.stops.iter_mut().find(|spanned| spanned.id == *stop) {
                spanned.count(-1, -1);
            }
        }
    }

    /// Forgets those whose stops have their buses back, and those that no bus takes any more.
    pub fn forget_ended(&mut self, now: Time) {
        self.by_route.retain(|_, diversions| {
            diversions.retain(|diversion| {
                diversion.missed_stops().next().is_some()
                    && now.secs_since(diversion.last_taken) <= UNUSED_SECS
            });
            !diversions.is_empty()
        });
    }
}
