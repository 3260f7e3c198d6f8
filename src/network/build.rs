//! Turns the tables of a feed into patterns and trips.

use std::sync::Arc;

use rstar::RTree;
use rstar::primitives::{GeomWithData, Rectangle};

use super::gtfs::Feed;
use super::shape::Shape;
use super::signals::RawSignal;
use super::trip_builder::TripBuilder;
use super::{Call, Index, Network, Pattern, PatternIdx, Stop, hubs, links, signals};
use crate::base::geo::{Bounds, LatLon, Map, Point};
use crate::base::ids::Key;
use crate::base::problem::Findings;

impl Network {
    pub fn build(mut feed: Feed, raw_signals: Vec<RawSignal>, findings: &mut Findings) -> Self {
        let map = Map::centred_on(centre(&feed));
        let stops = std::mem::take(&mut feed.stops).into_iter().map(|stop| Stop {
            id: stop.id,
            name: stop.name,
            point: stop.position.map(|position| map.point(position)),
            is_hub: false,
        });
        let mut network = Self {
            agency: feed.agency,
            zone: feed.zone,
            map,
            bounds: Bounds::around([]),
            stops: stops.collect(),
            routes: feed.routes,
            patterns: Vec::new(),
            trips: Vec::new(),
            links: Vec::new(),
            signals: Vec::new(),
            calendars: feed.calendars,
            other_trips: 0,
            fingerprint: Key::default(),
            stop_ids: feed.stop_ids,
            route_ids: feed.route_ids,
            trip_ids: Index::default(),
            roads: RTree::new(),
        };
        let shapes = (feed.shapes.into_iter()).filter_map(|(id, points)| {
            Some((id, Arc::new(Shape::new(points.into_iter().map(|at| map.point(at)).collect())?)))
        });
        let place = format!("{}/stop_times.txt", feed.name);
        let mut builder = TripBuilder::new(place, shapes.collect(), findings);
        // Sorted, so that the order of rows in the files changes no index.
        feed.trips.sort_by(|a, b| a.id.cmp(&b.id));
        for trip in feed.trips.into_iter().filter(|trip| !trip.is_repeated) {
            builder.add_trip(&mut network, trip);
        }
        network.arrange_patterns(&builder.directions);
        network.index_roads();
        links::connect(&mut network);
        signals::install(&mut network, raw_signals, findings);
        hubs::mark(&mut network, &feed.transfers);
        network.fingerprint = network.digest();
        network
    }

    fn arrange_patterns(&mut self, stated_directions: &[Option<u8>]) {
        for (index, pattern) in self.patterns.iter_mut().enumerate() {
            pattern.trips.sort_by_key(|trip| self.trips[trip.get()].start_secs);
            self.routes[pattern.route.get()].patterns.push(PatternIdx::new(index));
        }
        for route in 0..self.routes.len() {
            let mut patterns = std::mem::take(&mut self.routes[route].patterns);
            let runs = |pattern: PatternIdx| {
                self[pattern].trips.iter().map(|&trip| self[trip].starts_secs().count()).sum::<usize>()
            };
            patterns
                .sort_by_cached_key(|&pattern| std::cmp::Reverse((runs(pattern), self[pattern].calls.len())));
            for &index in &patterns {
                let inferred = || {
                    stated_directions[patterns[0].get()].unwrap_or(0)
                        ^ u8::from(self.opposes(index, patterns[0]))
                };
                let direction = stated_directions[index.get()].unwrap_or_else(inferred);
                let (route_id, pattern) = (&self.routes[route].id, &mut self.patterns[index.get()]);
                pattern.direction = direction;
                pattern.leg_key = Key::of(&[route_id], direction.into());
                for call in 0..pattern.calls.len() {
                    let stop = pattern.calls[call].stop;
                    let earlier_calls =
                        pattern.calls[..call].iter().filter(|earlier| earlier.stop == stop).count();
                    pattern.calls[call].key = Key::of(
                        &[route_id, &self.stops[stop.get()].id],
                        2 * earlier_calls + usize::from(direction),
                    );
                }
            }
            self.routes[route].patterns = patterns;
        }
    }

    /// Whether a pattern's stops mostly go backward along another's road. The return leg of a loop does not.
    fn opposes(&self, pattern: PatternIdx, main: PatternIdx) -> bool {
        let (pattern, main) = (&self[pattern], &self[main]);
        let nearest = |call: &Call| {
            let distance_m = |other: &Call| other.point.distance_m(call.point);
            main.calls
                .iter()
                .min_by(|a, b| distance_m(a).total_cmp(&distance_m(b)))
                .map_or(0.0, |other| other.along_m)
        };
        let along_m: Vec<_> = pattern.calls.iter().map(nearest).collect();
        let votes: i32 = along_m.windows(2).map(|pair| pair[1].total_cmp(&pair[0]) as i32).sum();
        // The two halves of a circuit may share no road, but each starts where the other ends.
        let ends = |of: &Pattern| (of.calls[0].point, of.calls[of.last_call()].point);
        let ((start, end), (main_start, main_end)) = (ends(pattern), ends(main));
        let returns =
            start.distance_m(main_end) + end.distance_m(main_start) < main_start.distance_m(main_end) / 2.0;
        returns || votes < 0
    }

    fn index_roads(&mut self) {
        let boxes = || {
            let patterns = self.patterns.iter().enumerate();
            patterns.flat_map(|(index, pattern)| {
                pattern.shape.chunks().iter().map(move |chunk| (PatternIdx::new(index), chunk))
            })
        };
        let corner = |point: Point| [point.0, point.1];
        let roads = boxes().map(|(pattern, chunk)| {
            GeomWithData::new(Rectangle::from_corners(corner(chunk.low), corner(chunk.high)), pattern)
        });
        self.roads = RTree::bulk_load(roads.collect());
        self.bounds = Bounds::around(boxes().flat_map(|(_, chunk)| [chunk.low, chunk.high]));
    }

    /// Covers everything that a checkpoint's indices, map points and distances depend on.
    fn digest(&self) -> Key {
        let ids = (self.stops.iter().map(|stop| &*stop.id))
            .chain(self.routes.iter().map(|route| &*route.id))
            .chain(self.signals.iter().map(|signal| &*signal.id));
        let mut key = Key::of(&ids.collect::<Vec<_>>(), self.links.len());
        for trip in &self.trips {
            key = key.and(trip.id.as_bytes()).and(&(trip.pattern.get() as u64).to_le_bytes());
        }
        for pattern in &self.patterns {
            let start = pattern.shape.point_at(0.0);
            let places = [start.0, start.1].into_iter().chain(pattern.marks.iter().map(|mark| mark.along_m));
            let calls =
                pattern.calls.iter().flat_map(|call| [call.mark, call.stop.get()]).map(|index| index as f64);
            key = key.and(&places.chain(calls).flat_map(f64::to_le_bytes).collect::<Vec<_>>());
        }
        key
    }
}

/// The median of the stops, which a few misplaced ones do not move.
fn centre(feed: &Feed) -> LatLon {
    let median = |part: fn(LatLon) -> f64| {
        let mut values: Vec<_> = feed.stops.iter().filter_map(|stop| stop.position.map(part)).collect();
        values.sort_by(f64::total_cmp);
        values.get(values.len() / 2).copied().unwrap_or(0.0)
    };
    LatLon { latitude: median(|at| at.latitude), longitude: median(|at| at.longitude) }
}
