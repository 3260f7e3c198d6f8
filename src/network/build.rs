//! Turns the tables of a feed into patterns and trips.

use std::collections::HashSet;
use std::sync::Arc;

use rstar::RTree;
use rstar::primitives::{GeomWithData, Rectangle};
use rustc_hash::FxHashMap;

use super::gtfs::{Feed, RawTrip, StopTime};
use super::shape::Shape;
use super::signals::RawSignal;
use super::{
    Call, Index, Network, Pattern, PatternIdx, RouteIdx, Stop, StopIdx, Trip, TripIdx, hubs, links, signals,
};
use crate::base::geo::{Bounds, LatLon, Map, Point};
use crate::base::ids::Key;
use crate::base::problem::{Findings, Problem};

/// The model's limit on the calls of a round trip is twice this.
const MAX_CALLS: usize = 1_000;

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
        let mut builder = Builder {
            place: format!("{}/stop_times.txt", feed.name),
            shapes: shapes.collect(),
            patterns: FxHashMap::default(),
            directions: Vec::new(),
            timings: HashSet::new(),
            findings,
        };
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

type PatternKey = (RouteIdx, Option<u8>, Option<String>, Vec<(StopIdx, u32)>);

struct Builder<'a> {
    place: String,
    shapes: FxHashMap<String, Arc<Shape>>,
    patterns: FxHashMap<PatternKey, PatternIdx>,
    directions: Vec<Option<u8>>,
    /// Most trips share their running times with others.
    timings: HashSet<Arc<[(i32, i32)]>>,
    findings: &'a mut Findings,
}

impl Builder<'_> {
    fn add_trip(&mut self, network: &mut Network, mut raw: RawTrip) {
        raw.stop_times.sort_by_key(|call| call.sequence);
        raw.stop_times.dedup();
        raw.stop_times.retain(|call| network[call.stop].point.is_some());
        // A wait is sometimes written as two calls in a row at one stop.
        raw.stop_times.dedup_by(|later, kept| {
            if later.stop == kept.stop {
                kept.secs = kept
                    .secs
                    .or(later.secs)
                    .zip(later.secs.or(kept.secs))
                    .map(|(first, last)| (first.0, last.1));
            }
            later.stop == kept.stop
        });
        if let Err((fault, remedy)) = usable(&raw.stop_times) {
            return self.findings.warn(Problem::new(
                &self.place,
                format_args!("trip {:?} {fault}, so it is skipped", &*raw.id),
                remedy,
            ));
        }
        if !network[raw.route].is_bus {
            network.other_trips += 1;
            return;
        }
        let Some(pattern) = self.pattern_for(network, &raw) else {
            let fault = format!("trip {:?} has all its stops in one place, so it is skipped", &*raw.id);
            return self.findings.warn(Problem::new(&self.place, fault, "mend the stops' positions"));
        };
        let (start_secs, times) = interpolate(&raw.stop_times, &network[pattern].calls);
        let times = self.timings.get(times.as_slice()).cloned().unwrap_or_else(|| times.into());
        self.timings.insert(times.clone());
        let index = TripIdx::new(network.trips.len());
        network.patterns[pattern.get()].trips.push(index);
        network.trip_ids.insert(&raw.id, index);
        let RawTrip { id, service, block, frequencies, .. } = raw;
        network.trips.push(Trip { id, pattern, service, block, start_secs, times, frequencies });
    }

    fn pattern_for(&mut self, network: &mut Network, raw: &RawTrip) -> Option<PatternIdx> {
        let key = (
            raw.route,
            raw.direction,
            raw.shape.clone(),
            raw.stop_times.iter().map(|call| (call.stop, call.sequence)).collect(),
        );
        if let Some(&known) = self.patterns.get(&key) {
            return Some(known);
        }
        let points: Vec<_> = raw.stop_times.iter().filter_map(|call| network[call.stop].point).collect();
        let given = raw.shape.as_ref().and_then(|id| self.shapes.get(id));
        let placed = given.and_then(|shape| Some((shape.clone(), shape.place(&points)?)));
        if given.is_some() && placed.is_none() {
            let fault = format!(
                "trip {:?} has stops far from its shape, so straight lines stand in for it",
                &*raw.id
            );
            self.findings.warn(Problem::new(&self.place, fault, "mend the shape, or the trip's shape_id"));
        }
        let is_sketched = placed.is_none();
        let (shape, along_m) = placed.or_else(|| sketch(points.clone()))?;
        let calls = raw.stop_times.iter().zip(along_m).zip(points).map(|((call, along_m), point)| Call {
            point,
            offset_m: shape.point_at(along_m).distance_m(point),
            stop: call.stop,
            sequence: call.sequence,
            along_m,
            key: Key::default(),
            is_timepoint: call.is_timepoint,
            mark: 0,
        });
        let calls = calls.collect();
        let index = PatternIdx::new(network.patterns.len());
        network.patterns.push(Pattern {
            route: raw.route,
            direction: 0,
            leg_key: Key::default(),
            shape,
            is_sketched,
            calls,
            marks: Vec::new(),
            trips: Vec::new(),
        });
        self.directions.push(raw.direction);
        self.patterns.insert(key, index);
        Some(index)
    }
}

fn usable(calls: &[StopTime]) -> Result<(), (&'static str, &'static str)> {
    match calls {
        [] | [_] => Err(("has fewer than two stops", "give it stop times, or remove it from trips.txt")),
        _ if calls.len() > MAX_CALLS => Err(("has over 1000 stops", "split it")),
        [first, .., last] if first.secs.is_none() || last.secs.is_none() => {
            Err(("has no time at its first or last stop", "give times at both ends"))
        }
        _ => Ok(()),
    }
}

fn sketch(stops: Vec<Point>) -> Option<(Arc<Shape>, Vec<f64>)> {
    let mut along_m = vec![0.0];
    for pair in stops.windows(2) {
        along_m.push(along_m[along_m.len() - 1] + pair[0].distance_m(pair[1]).max(0.01));
    }
    Some((Arc::new(Shape::new(stops)?), along_m))
}

/// The start of a trip and its times from then, with blanks filled in by distance and none going backward.
fn interpolate(stop_times: &[StopTime], calls: &[Call]) -> (u32, Vec<(i32, i32)>) {
    const DAY: i32 = 86_400;
    let (first_arrival, start_secs) = stop_times[0].secs.unwrap_or_default();
    let mut times = vec![((first_arrival as i32 - start_secs as i32).min(0), 0)];
    for (index, (arrival, departure)) in
        stop_times.iter().enumerate().skip(1).filter_map(|(index, call)| Some((index, call.secs?)))
    {
        let (known, (_, left)) = (times.len() - 1, times[times.len() - 1]);
        // Some feeds go from 23:59 to 00:01 where they should say 24:01.
        let relative = |secs: u32| {
            Some(secs as i32 - start_secs as i32)
                .filter(|&secs| secs > left - DAY / 2)
                .unwrap_or(secs as i32 - start_secs as i32 + DAY)
        };
        let arrival = relative(arrival).max(left);
        for blank in &calls[known + 1..index] {
            let share =
                (blank.along_m - calls[known].along_m) / (calls[index].along_m - calls[known].along_m);
            let secs = left + (share * f64::from(arrival - left)).round() as i32;
            times.push((secs, secs));
        }
        times.push((arrival, relative(departure).max(arrival)));
    }
    (start_secs, times)
}
