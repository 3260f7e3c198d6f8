//! The ids in a vehicle's latest ping, looked up. They change once a trip, and the lookups are among a city's trips.

use crate::base::ids::{RouteId, TripId};
use crate::event::Ping;
use crate::network::{Network, RouteIdx, TripIdx};

/// This is a cache of one entry: the ids that a vehicle last sent, and what they refer to.
#[derive(Clone, Debug, Default)]
pub struct IdCache {
    trip_id: Option<TripId>,
    route_id: Option<RouteId>,
    resolved: ResolvedIds,
}

/// These are the trip and route that a ping names, as far as the timetable has them.
#[derive(Clone, Copy, Debug, Default)]
pub struct ResolvedIds {
    pub trip: Option<TripIdx>,
    pub route: Option<RouteIdx>,
    /// The route that the ping names, if that is not its trip's.
    pub other_route: Option<RouteIdx>,
    /// The trip is one that carries nobody.
    pub is_empty_run: bool,
}

impl IdCache {
    pub fn matches(&self, ping: &Ping) -> bool {
        self.trip_id == ping.trip && self.route_id == ping.route
    }

    pub fn resolve(&self, network: &Network, ping: &Ping) -> ResolvedIds {
        if self.matches(ping) {
            return self.resolved;
        }
        let trip = ping.trip.as_deref().and_then(|trip| network.trip(trip));
        let route = match trip {
            Some(trip) => Some(network[network[trip].pattern].route),
            // Where drivers enter only their route, it may come as the trip.
            None => ping.route.as_deref().or(ping.trip.as_deref()).and_then(|route| network.route(route)),
        };
        let is_empty_run =
            trip.is_none() && ping.trip.as_deref().is_some_and(|trip| network.is_empty_run(trip));
        let other_route =
            ping.route.as_deref().and_then(|id| network.route(id)).filter(|&named| Some(named) != route);
        ResolvedIds { trip, route, other_route, is_empty_run }
    }

    pub fn latest(&self) -> ResolvedIds {
        self.resolved
    }

    pub fn has_trip(&self) -> bool {
        self.resolved.trip.is_some()
    }

    /// The timetable's trip that a ping names, unless the ping before named it too.
    pub fn new_trip(&self, network: &Network, ping: &Ping) -> Option<TripIdx> {
        self.resolve(network, ping).trip.filter(|&trip| Some(trip) != self.resolved.trip)
    }

    pub fn remember(&mut self, network: &Network, ping: &Ping) {
        if !self.matches(ping) {
            self.resolved = self.resolve(network, ping);
            self.trip_id.clone_from(&ping.trip);
            self.route_id.clone_from(&ping.route);
        }
    }
}
