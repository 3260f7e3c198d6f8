//! The stops that routes are not serving, and the buses that are on their way round them.

use std::collections::{BTreeMap, BTreeSet};

use super::detour::Path;
use super::found::{Diversions, SAME_ROAD_M};
use crate::base::geo::Point;
use crate::base::ids::StopId;
use crate::engine::sighting::Sighting;
use crate::engine::track::location::{Location, Stage};
use crate::network::schedule::MAX_LAYOVER_SECS;
use crate::network::{Network, RouteIdx, StopIdx};
use crate::service::{Action, ServiceChange};

/// A bus may turn off this far before the first stop that it is to miss.
const TURNS_OFF_M: f64 = 1_000.0;
/// A bus on a road that no other has shown is taken to near its goal this fast, as the crow flies.
const DIVERTED_MPS: f64 = 4.0;
/// A diversion takes a bus no further than this, besides the length of what it misses, from where it will rejoin.
const MAX_STRAYING_M: f64 = 2_000.0;

/// These are the closed stops of each route that has any, whether a dispatcher has said so or its buses have shown it.
#[derive(Default)]
pub struct Closures(BTreeMap<RouteIdx, Closure>);

#[derive(Default)]
struct Closure {
    stops: BTreeSet<StopIdx>,
    /// Those at which diverted buses are not seen to call.
    unseen_stops: BTreeSet<StopIdx>,
    /// The ways round them that buses have taken, in each direction.
    paths: [Vec<Path>; 2],
}

impl Closures {
    pub fn new<'a>(
        network: &Network,
        found: &Diversions,
        changes: impl Iterator<Item = &'a ServiceChange>,
    ) -> Self {
        let mut closures = BTreeMap::<RouteIdx, Closure>::new();
        let stop = |id: &StopId| network.stop(id);
        for change in changes {
            let Action::CloseStops { routes, stops } = &change.action else { continue };
            for route in routes.iter().filter_map(|id| network.route(id)) {
                closures.entry(route).or_default().stops.extend(stops.iter().filter_map(stop));
            }
        }
        for id in found.by_route.keys() {
            let Some(route) = network.route(id) else { continue };
            for diversion in found.of_route(id) {
                let closure = closures.entry(route).or_default();
                closure.stops.extend(diversion.missed_stops().filter_map(stop));
                closure.unseen_stops.extend(diversion.unseen_stops().filter_map(stop));
                for (paths, path) in closure.paths.iter_mut().zip(&diversion.paths) {
                    paths.push(path.clone());
                }
            }
        }
        Self(closures)
    }

    pub fn contains(&self, route: RouteIdx, stop: StopIdx) -> bool {
        self.0.get(&route).is_some_and(|closure| closure.stops.contains(&stop))
    }

    /// Whether buses may not be calling at a stop, although it is not known to be closed.
    pub fn doubts(&self, route: RouteIdx, stop: StopIdx) -> bool {
        self.0.get(&route).is_some_and(|closure| closure.unseen_stops.contains(&stop))
    }

    /// If a bus has left its route to go round closed stops: where it will be back, and in how many seconds.
    pub fn rejoining(&self, network: &Network, bus: &Sighting) -> Option<(Location, f64)> {
        let left = bus.location;
        let pattern = &network[left.pattern];
        let closure = self.0.get(&pattern.route)?;
        if !bus.is_off_route || bus.heard.secs_since(left.time) > MAX_LAYOVER_SECS {
            return None;
        }
        let left_m = left.along_m(pattern);
        let is_closed = |call: &usize| closure.stops.contains(&pattern.calls[*call].stop);
        let first = (pattern.call_before(left_m)..pattern.calls.len()).find(is_closed)?;
        let open = (first..pattern.calls.len()).find(|call| !is_closed(call));
        let goal = &pattern.calls[open.unwrap_or(pattern.last_call())];
        let away_m = bus.point.distance_m(goal.point);
        if pattern.calls[first].along_m - left_m > TURNS_OFF_M
            || away_m > goal.along_m - left_m + MAX_STRAYING_M
        {
            return None;
        }
        let mut paths = closure.paths[usize::from(pattern.direction)].iter();
        let known_secs = paths.find_map(|path| secs_along(network, path, bus.point, goal.point));
        // It is just short of that stop, and so is still promised there.
        let stage = Stage::Driving { along_m: goal.along_m - 1.0, is_standing: false, left: None };
        Some((Location { time: bus.heard, stage, ..left }, known_secs.unwrap_or(away_m / DIVERTED_MPS)))
    }
}

/// How long an earlier bus took between two points, if it came by the first.
fn secs_along(network: &Network, path: &Path, from: Point, to: Point) -> Option<f64> {
    if path.distance_m(network, from) > SAME_ROAD_M {
        return None;
    }
    Some(path.time_near(network, to)?.secs_since(path.time_near(network, from)?).max(0.0))
}
