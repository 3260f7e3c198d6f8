//! The ids in a vehicle's latest ping, looked up. They change once a trip, and the lookups are among a city's trips.

use crate::base::ids::{RouteId, TripId};
use crate::event::Ping;
use crate::network::{Network, RouteIdx, TripIdx};

#[derive(Clone, Debug, Default)]
pub struct Names {
    given: (Option<TripId>, Option<RouteId>),
    found: (Option<TripIdx>, Option<RouteIdx>),
}

impl Names {
    fn are_of(&self, ping: &Ping) -> bool {
        self.given.0 == ping.trip && self.given.1 == ping.route
    }

    /// The trip and route that a ping names, as far as the timetable has them.
    pub fn resolve(&self, network: &Network, ping: &Ping) -> (Option<TripIdx>, Option<RouteIdx>) {
        if self.are_of(ping) {
            return self.found;
        }
        let trip = ping.trip.as_deref().and_then(|trip| network.trip(trip));
        (
            trip,
            trip.map(|trip| network[network[trip].pattern].route)
                .or_else(|| network.route(ping.route.as_deref()?)),
        )
    }

    pub fn remember(&mut self, network: &Network, ping: &Ping) {
        if !self.are_of(ping) {
            *self =
                Self { found: self.resolve(network, ping), given: (ping.trip.clone(), ping.route.clone()) };
        }
    }
}
