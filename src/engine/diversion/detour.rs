//! One bus's way from where it left its route to where it came back.

use indexmap::IndexSet;

use crate::base::geo::{LatLon, Point};
use crate::base::time::Time;
use crate::network::{Network, PatternIdx, StopIdx};

/// A path keeps a point at about this interval, and no more than this many.
const STEP_M: f64 = 40.0;
const MAX_POINTS: usize = 300;

/// A path is the places that a bus has reported from, in order.
#[derive(Clone, Debug, Default, PartialEq)]
pub struct Path {
    pub points: Vec<(Time, LatLon)>,
}

/// A detour is a bus's absence from its route, once it is back.
#[derive(Clone, Debug, PartialEq)]
pub struct Detour {
    pub left: Junction,
    /// It may be on the next trip, if the bus has gone round the end of its own.
    pub rejoined: Junction,
    pub path: Path,
}

/// A junction is where and when a bus left a pattern, or was found on one.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Junction {
    pub pattern: PatternIdx,
    pub along_m: f64,
    pub time: Time,
}

impl Path {
    pub fn add(&mut self, network: &Network, time: Time, point: Point) {
        let has_moved = |&(_, last): &(Time, LatLon)| network.map.point(last).distance_m(point) >= STEP_M;
        if self.points.len() < MAX_POINTS && self.points.last().is_none_or(has_moved) {
            self.points.push((time, network.map.lat_lon(point)));
        }
    }

    pub fn distance_m(&self, network: &Network, point: Point) -> f64 {
        let points: Vec<_> = self.points.iter().map(|&(_, position)| network.map.point(position)).collect();
        let to_segments = points.windows(2).map(|pair| point.distance_to_segment_m(pair[0], pair[1]));
        to_segments.chain(points.first().map(|&only| point.distance_m(only))).fold(f64::INFINITY, f64::min)
    }

    /// When the bus was nearest to a point.
    pub fn time_near(&self, network: &Network, point: Point) -> Option<Time> {
        let distance_m = |position: LatLon| network.map.point(position).distance_m(point);
        let nearest = self.points.iter().min_by(|a, b| distance_m(a.1).total_cmp(&distance_m(b.1)));
        nearest.map(|&(time, _)| time)
    }
}

impl Detour {
    /// The stops at which the bus was due meanwhile, in order and each once. It may have come by some of them all the same.
    pub fn spanned_stops(&self, network: &Network) -> IndexSet<StopIdx> {
        let own = &network[self.left.pattern];
        let next = &network[self.rejoined.pattern];
        let left_m = self.left.along_m;
        let rejoined_m = self.rejoined.along_m;
        let ahead = own.calls.iter().filter(|call| call.along_m > left_m);
        let behind = next.calls.iter().filter(|call| call.along_m < rejoined_m);
        if self.left.pattern == self.rejoined.pattern {
            ahead.filter(|call| call.along_m < rejoined_m).map(|call| call.stop).collect()
        } else if own.direction == next.direction {
            // It is back on another branch, so only the stops that both have were its to miss.
            let shared = ahead.filter(|call| behind.clone().any(|other| other.stop == call.stop));
            shared.map(|call| call.stop).collect()
        } else {
            ahead.chain(behind).map(|call| call.stop).collect()
        }
    }

    /// The middle of the part of its path that is away from all of the route's roads. `None` if there is no such part,
    /// as when a bus has only turned round or looped through a terminal.
    pub fn other_road(&self, network: &Network) -> Option<Point> {
        let patterns = &network[network[self.left.pattern].route].patterns;
        let is_away = |point: &Point| !patterns.iter().any(|&pattern| network[pattern].is_near(*point));
        let away: Vec<_> = self
            .path
            .points
            .iter()
            .map(|&(_, position)| network.map.point(position))
            .filter(is_away)
            .collect();
        away.get(away.len() / 2).copied()
    }
}
