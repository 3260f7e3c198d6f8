//! Joins the feeds of one download, such as an agency's buses and its trains.

use std::cmp::Reverse;

use rustc_hash::FxHashSet;

use super::feed::Feed;
use super::places::RawStop;
use super::trips::RawTrip;
use crate::base::geo::{LatLon, Map};
use crate::base::problem::{Findings, Problem};
use crate::network::{Agency, ListedTransfer, Route, RouteIdx, ServiceIdx, StopIdx};

/// Two feeds' stops with one id are the same stop if they are this close.
const SAME_STOP_M: f64 = 100.0;

/// A merger adds one feed to those before it.
struct Merger<'a> {
    whole: &'a mut Feed,
    /// The name of the feed that is added, and its place in the order from 1.
    name: &'a str,
    number: usize,
    findings: &'a mut Findings,
}

impl Feed {
    /// Where two feeds use one id for different things, the feed with more bus trips keeps it.
    pub fn merge(mut feeds: Vec<Self>, findings: &mut Findings) -> Option<Self> {
        feeds.sort_by_cached_key(|feed| {
            Reverse(feed.trips.iter().filter(|trip| feed.routes[trip.route.get()].is_bus).count())
        });
        let mut feeds = feeds.into_iter();
        let mut whole = feeds.next()?;
        for (feed, number) in feeds.zip(2..) {
            if feed.zone.iana_name() != whole.zone.iana_name() {
                let fault = format!("has another time zone than {}", whole.name);
                findings.error(Problem::new(&feed.name, fault, "unpack the zip, and give one feed"));
                return None;
            }
            let name = feed.name.clone();
            Merger { whole: &mut whole, name: &name, number, findings }.add(feed);
        }
        Some(whole)
    }
}

impl Merger<'_> {
    fn add(&mut self, feed: Feed) {
        let stations: Vec<_> = feed.stops.iter().map(|stop| stop.station).collect();
        let stops: Vec<_> = feed.stops.into_iter().map(|stop| self.add_stop(stop)).collect();
        for (stop, station) in stops.iter().zip(stations) {
            let known = &mut self.whole.stops[stop.get()].station;
            *known = known.or(station.map(|station| stops[station.get()]));
        }
        let routes: Vec<_> = feed.routes.into_iter().map(|route| self.add_route(route)).collect();
        for agency in feed.agencies {
            let is_taken = self.whole.agencies.iter().any(|known| known.id == agency.id);
            let id = if is_taken { self.own_id(&agency.id) } else { agency.id };
            self.whole.agencies.push(Agency { id, ..agency });
        }
        self.add_trips(feed.trips, &stops, &routes);
        self.whole.calendars.extend(feed.calendars);
        for (id, points) in feed.shapes {
            self.whole.shapes.insert(self.own_id(&id), points);
        }
        for transfer in feed.transfers {
            self.whole.transfers.push(ListedTransfer {
                from_stop: stops[transfer.from_stop.get()],
                to_stop: stops[transfer.to_stop.get()],
                from_route: transfer.from_route.map(|route| routes[route.get()]),
                to_route: transfer.to_route.map(|route| routes[route.get()]),
                ..transfer
            });
        }
    }

    fn own_id(&self, id: &str) -> String {
        format!("{id} (feed {})", self.number)
    }

    fn rename(&mut self, kind: &str, id: &str) -> String {
        let new_id = self.own_id(id);
        let fault = format!("another feed has a different {kind} {id:?}, so this one is called {new_id:?}");
        self.findings.warn(Problem::new(self.name, fault, "if your records name it, give this feed alone"));
        new_id
    }

    fn add_stop(&mut self, mut stop: RawStop) -> StopIdx {
        if let Some(known) = self.whole.stop_ids.get(&stop.id) {
            let positions = self.whole.stops[known.get()].position.zip(stop.position);
            if positions.is_some_and(|(first, second)| distance_m(first, second) <= SAME_STOP_M) {
                return known;
            }
            stop.id = self.rename("stop", &stop.id).as_str().into();
        }
        let index = StopIdx::new(self.whole.stops.len());
        self.whole.stop_ids.insert(&stop.id, index);
        self.whole.stops.push(RawStop { station: None, ..stop });
        index
    }

    /// This comes before the feed's agencies are added.
    fn add_route(&mut self, mut route: Route) -> RouteIdx {
        if let Some(known) = self.whole.route_ids.get(&route.id) {
            let other = &self.whole.routes[known.get()];
            if other.name == route.name && other.is_bus == route.is_bus {
                return known;
            }
            route.id = self.rename("route", &route.id).as_str().into();
        }
        let index = RouteIdx::new(self.whole.routes.len());
        self.whole.route_ids.insert(&route.id, index);
        self.whole.routes.push(Route { agency: self.whole.agencies.len() + route.agency, ..route });
        index
    }

    /// This comes before the feed's calendars are added.
    fn add_trips(&mut self, trips: Vec<RawTrip>, stops: &[StopIdx], routes: &[RouteIdx]) {
        let taken: FxHashSet<_> = self.whole.trips.iter().map(|trip| trip.id.clone()).collect();
        let blocks: FxHashSet<_> = self.whole.trips.iter().filter_map(|trip| trip.block.clone()).collect();
        let services_before = self.whole.calendars.len();
        let renumbered = |service: ServiceIdx| ServiceIdx::new(services_before + service.get());
        for mut trip in trips {
            trip.route = routes[trip.route.get()];
            if self.whole.routes[trip.route.get()].is_bus && taken.contains(&trip.id) {
                trip.id = self.rename("trip", &trip.id).as_str().into();
            }
            trip.service = renumbered(trip.service);
            for stint in &mut trip.stints {
                stint.service = stint.service.map(renumbered);
            }
            if let Some(block) = trip.block.as_mut().filter(|block| blocks.contains(*block)) {
                *block = self.own_id(block).as_str().into();
            }
            trip.listing.route = trip.route;
            trip.listing.shape = trip.listing.shape.map(|id| self.own_id(&id));
            for call in &mut trip.stop_times {
                call.stop = stops[call.stop.get()];
            }
            self.whole.trips.push(trip);
        }
    }
}

fn distance_m(first: LatLon, second: LatLon) -> f64 {
    let map = Map::centred_on(first);
    map.point(first).distance_m(map.point(second))
}
