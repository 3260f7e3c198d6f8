//! What routes' names tell: which routes are the two directions of one line, and what else a route may be called.

use std::collections::BTreeMap;

use super::feed::Feed;
use super::trips::{RawTrip, StopTime};
use crate::base::geo::{Map, Point};
use crate::network::RouteIdx;

/// A trip's terminals are the places of its first and last stops.
#[derive(Clone, Copy)]
struct Terminals {
    start: Point,
    end: Point,
}

/// This is a route whose trips all run the same way.
struct OneWayRoute {
    route: RouteIdx,
    /// Of its trip with most stops.
    terminals: Terminals,
    direction: Option<u8>,
}

impl Terminals {
    /// Whether each starts about where the other ends. No two loops do.
    fn are_swapped(self, other: Self) -> bool {
        self.start.distance_m(other.end) + self.end.distance_m(other.start)
            < self.start.distance_m(self.end) / 2.0
    }
}

impl Feed {
    /// Joins each pair of one-way routes that share a name and swap terminals. The line takes the lesser id, and
    /// answers to both.
    pub(in crate::network) fn pair_directions(&mut self, map: &Map) {
        let mut by_name = BTreeMap::<_, Vec<_>>::new();
        for route in self.one_way_routes(map) {
            by_name.entry(self.routes[route.route.get()].name.clone()).or_default().push(route);
        }
        let mut moves = BTreeMap::new();
        for mut routes in by_name.into_values() {
            routes.sort_by(|a, b| self.routes[b.route.get()].id.cmp(&self.routes[a.route.get()].id));
            while let Some(out) = routes.pop() {
                if let Some(index) = routes.iter().rposition(|back| out.terminals.are_swapped(back.terminals))
                {
                    let back = routes.remove(index);
                    let direction = out.direction.unwrap_or(0);
                    moves.insert(out.route, (out.route, direction));
                    moves.insert(back.route, (out.route, 1 - direction));
                    self.route_ids.replace(&self.routes[back.route.get()].id, out.route);
                }
            }
        }
        for trip in &mut self.trips {
            if let Some(&(line, direction)) = moves.get(&trip.route) {
                trip.route = line;
                trip.direction = Some(direction);
            }
        }
    }

    fn one_way_routes(&self, map: &Map) -> Vec<OneWayRoute> {
        let mut trips_by_route = BTreeMap::<_, Vec<_>>::new();
        for trip in self.trips.iter().filter(|trip| self.routes[trip.route.get()].is_bus) {
            if let Some(terminals) = self.terminals(trip, map) {
                trips_by_route.entry(trip.route).or_default().push((trip, terminals));
            }
        }
        let mut routes = Vec::new();
        for (route, trips) in trips_by_route {
            let longest = trips.iter().max_by_key(|(trip, _)| (trip.stop_times.len(), &trip.id));
            let Some(&(main, terminals)) = longest else { continue };
            if trips
                .iter()
                .all(|(trip, other)| trip.direction == main.direction && !terminals.are_swapped(*other))
            {
                routes.push(OneWayRoute { route, terminals, direction: main.direction });
            }
        }
        routes
    }

    fn terminals(&self, trip: &RawTrip, map: &Map) -> Option<Terminals> {
        let point =
            |call: &StopTime| self.stops[call.stop.get()].position.map(|position| map.point(position));
        Some(Terminals {
            start: point(trip.stop_times.iter().min_by_key(|call| call.sequence)?)?,
            end: point(trip.stop_times.iter().max_by_key(|call| call.sequence)?)?,
        })
    }

    /// AVL systems often give the name on the blind. It counts where it is one line's, and no route has it as an id.
    pub(in crate::network) fn index_route_names(&mut self) {
        let mut names: Vec<_> = self
            .routes
            .iter()
            .filter_map(|route| Some((&route.name, self.route_ids.get(&route.id)?)))
            .collect();
        names.sort();
        names.dedup();
        for same in names.chunk_by(|a, b| a.0 == b.0) {
            if let [(name, route)] = same {
                self.route_ids.insert(name, *route);
            }
        }
    }
}
