//! Where riders probably change buses, for when there are no taps to say.

use std::collections::BTreeMap;

use rstar::RTree;
use rstar::primitives::GeomWithData;

use super::leg::Leg;
use super::route_day::RouteDay;
use crate::base::geo::WALKING_MPS;
use crate::base::time::MINUTE_SECS;
use crate::network::{Call, ListedTransfer, Network, PatternIdx, RouteIdx, StopIdx};

/// The bays of one hub are within this of each other.
pub const HUB_M: f64 = 150.0;
/// A bus meets another if that leaves within this of its arrival.
const MEETING_SECS: f64 = 10.0 * MINUTE_SECS;
/// Two routes are timed to meet if this share of the trips of the less frequent do.
const MEETING_SHARE: f64 = 0.5;
/// This share of a trip's riders is taken to change, shared equally among its connections.
const CHANGING_SHARE: f64 = 0.25;

/// A likely connection is a change from one route's call to another's that is listed, or that the timetable provides.
#[derive(Clone, Copy, Debug)]
pub struct LikelyConnection {
    pub from: (PatternIdx, usize),
    pub to: (PatternIdx, usize),
    pub walk_secs: f64,
    listed_riders: Option<f64>,
    share: f64,
}

impl LikelyConnection {
    /// Those who change from a trip that has so many riders in all.
    pub fn riders(&self, trip_riders: f64) -> f64 {
        self.listed_riders.unwrap_or(self.share * trip_riders)
    }
}

/// A bay is one call of a leg's main pattern.
#[derive(Clone, Copy)]
struct Bay<'a> {
    network: &'a Network,
    leg: &'a Leg,
    index: usize,
}

impl Bay<'_> {
    fn call(&self) -> &Call {
        &self.network[self.leg.pattern].calls[self.index]
    }

    fn route(&self) -> RouteIdx {
        self.network[self.leg.pattern].route
    }

    fn is_last(&self) -> bool {
        self.index == self.network[self.leg.pattern].last_call()
    }

    fn is_timed(&self) -> bool {
        self.index == 0 || self.is_last() || self.call().is_timepoint
    }

    /// Each run's arrival and departure, as Unix times.
    fn times_secs(&self) -> impl Iterator<Item = (f64, f64)> {
        let runs = self.leg.runs.iter().filter(|run| self.network[run.trip].pattern == self.leg.pattern);
        runs.map(|run| {
            let (arrival, departure) = self.network[run.trip].times[self.index];
            (run.start.unix_secs() + f64::from(arrival), run.start.unix_secs() + f64::from(departure))
        })
    }

    /// `None` if nobody could change from this bay to the other.
    fn connection(&self, to: &Self, listed: Option<&ListedTransfer>) -> Option<LikelyConnection> {
        let can_alight = self.index > 0 && self.call().drop_off.is_open();
        let can_board = !to.is_last() && to.call().pickup.is_open();
        let walk_secs = self.call().point.distance_m(to.call().point) / WALKING_MPS;
        (can_alight && can_board && self.route() != to.route()).then(|| LikelyConnection {
            from: (self.leg.pattern, self.index),
            to: (to.leg.pattern, to.index),
            walk_secs: listed.and_then(|listed| listed.walk_secs).unwrap_or(walk_secs),
            listed_riders: listed.and_then(|listed| listed.riders_per_trip),
            share: 0.0,
        })
    }

    fn meets(&self, to: &Self) -> bool {
        let mut departures: Vec<_> = to.times_secs().map(|(_, departure)| departure).collect();
        departures.sort_by(f64::total_cmp);
        let is_met = |(arrival, _): &(f64, f64)| {
            let next = departures.get(departures.partition_point(|departure| departure < arrival));
            next.is_some_and(|departure| departure - arrival <= MEETING_SECS)
        };
        let fewer_trips = departures.len().min(self.times_secs().count());
        self.times_secs().filter(is_met).count() as f64 >= MEETING_SHARE * fewer_trips as f64
    }
}

/// Those of the user's table, those of `transfers.txt`, and those that the timetable has meet, in that order of trust.
pub(super) fn likely(
    network: &Network,
    routes: &[RouteDay],
    table: &[ListedTransfer],
) -> Vec<LikelyConnection> {
    let bays = bays(network, routes);
    let listed = listed(network, &bays, table.iter().chain(&network.transfers));
    shared_out(listed.into_iter().chain(meetings(&bays)))
}

/// The user's, and the timed ones of `transfers.txt`. Holding for mere meetings delays more riders than it helps.
pub(super) fn awaited(
    network: &Network,
    routes: &[RouteDay],
    table: &[ListedTransfer],
) -> Vec<LikelyConnection> {
    let timed = network.transfers.iter().filter(|transfer| transfer.is_timed);
    shared_out(listed(network, &bays(network, routes), table.iter().chain(timed)))
}

fn bays<'a>(network: &'a Network, routes: &'a [RouteDay]) -> Vec<Bay<'a>> {
    let mut bays = Vec::new();
    for leg in routes.iter().flat_map(|route| &route.legs) {
        bays.extend((0..network[leg.pattern].calls.len()).map(|index| Bay { network, leg, index }));
    }
    bays
}

/// Keeps the first connection between each two directions, and gives it its share of the riders who change.
fn shared_out(candidates: impl IntoIterator<Item = LikelyConnection>) -> Vec<LikelyConnection> {
    let mut by_patterns = BTreeMap::new();
    for connection in candidates {
        by_patterns.entry((connection.from.0, connection.to.0)).or_insert(connection);
    }
    let mut connections: Vec<_> = by_patterns.into_values().collect();
    for of_pattern in connections.chunk_by_mut(|a, b| a.from.0 == b.from.0) {
        let share = CHANGING_SHARE / of_pattern.len() as f64;
        for connection in of_pattern {
            connection.share = share;
        }
    }
    connections
}

fn listed<'a>(
    network: &Network,
    bays: &[Bay],
    transfers: impl Iterator<Item = &'a ListedTransfer>,
) -> Vec<LikelyConnection> {
    let mut by_stop = BTreeMap::<StopIdx, Vec<Bay>>::new();
    for bay in bays {
        let stop = bay.call().stop;
        for place in network[stop].station.into_iter().chain([stop]) {
            by_stop.entry(place).or_default().push(*bay);
        }
    }
    let at = |stop: StopIdx, route: Option<RouteIdx>| {
        let bays = by_stop.get(&stop).into_iter().flatten();
        bays.filter(move |bay| route.is_none_or(|route| bay.route() == route))
    };
    let mut connections = Vec::new();
    for transfer in transfers {
        for from in at(transfer.from_stop, transfer.from_route) {
            let onward = at(transfer.to_stop, transfer.to_route);
            connections.extend(onward.filter_map(|to| from.connection(to, Some(transfer))));
        }
    }
    connections
}

fn meetings(bays: &[Bay]) -> Vec<LikelyConnection> {
    let timed: Vec<_> = bays.iter().filter(|bay| bay.is_timed()).collect();
    let place = |bay: &Bay| [bay.call().point.0, bay.call().point.1];
    let places = timed.iter().enumerate().map(|(index, bay)| GeomWithData::new(place(bay), index));
    let tree = RTree::bulk_load(places.collect());
    let mut connections = Vec::new();
    for from in &timed {
        let near = tree.locate_within_distance(place(from), HUB_M * HUB_M).map(|near| timed[near.data]);
        for to in near {
            if let Some(connection) = from.connection(to, None)
                && from.meets(to)
            {
                connections.push(connection);
            }
        }
    }
    connections
}
