//! Adds a feed's trips to a network, with a pattern for each new sequence of stops.

use std::collections::HashSet;
use std::sync::Arc;

use rustc_hash::FxHashMap;

use super::gtfs::{RawTrip, StopTime};
use super::shape::Shape;
use super::stop_placement::place_stops;
use super::{Call, Network, Pattern, PatternIdx, RouteIdx, StopIdx, Trip, TripIdx};
use crate::base::geo::Point;
use crate::base::ids::Key;
use crate::base::problem::{Findings, Problem};

/// The model's limit on the calls of a round trip is twice this.
const MAX_CALLS: usize = 1_000;
/// Two stops in one place are kept this far apart on a sketched shape, so that every link has a length.
const MIN_SKETCHED_HOP_M: f64 = 0.01;
const DAY_SECS: i32 = 86_400;

/// Trips with the same key share a pattern.
#[derive(PartialEq, Eq, Hash)]
struct PatternKey {
    route: RouteIdx,
    direction: Option<u8>,
    shape: Option<String>,
    /// Each stop with its `stop_sequence`.
    calls: Vec<(StopIdx, u32)>,
}

/// A trip builder holds what the trips added so far can share with the next.
pub struct TripBuilder<'a> {
    /// The file that warnings name.
    place: String,
    shapes: FxHashMap<String, Arc<Shape>>,
    patterns: FxHashMap<PatternKey, PatternIdx>,
    /// The `direction_id` that the feed gives each pattern, if any.
    pub stated_directions: Vec<Option<u8>>,
    /// Most trips share their running times with others.
    timings: HashSet<Arc<[(i32, i32)]>>,
    findings: &'a mut Findings,
}

impl<'a> TripBuilder<'a> {
    pub fn new(place: String, shapes: FxHashMap<String, Arc<Shape>>, findings: &'a mut Findings) -> Self {
        Self {
            place,
            shapes,
            patterns: FxHashMap::default(),
            stated_directions: Vec::new(),
            timings: HashSet::new(),
            findings,
        }
    }

    pub fn add_trip(&mut self, network: &mut Network, mut raw: RawTrip) {
        tidy(network, &mut raw.stop_times);
        if let Err((fault, remedy)) = check_usable(&raw.stop_times) {
            let fault = format!("trip {:?} {fault}, so it is skipped", &*raw.id);
            self.findings.warn(Problem::new(&self.place, fault, remedy));
            return;
        }
        if !network[raw.route].is_bus {
            network.other_trips += 1;
            return;
        }
        let Some(pattern) = self.pattern_for(network, &raw) else {
            let fault = format!("trip {:?} has all its stops in one place, so it is skipped", &*raw.id);
            self.findings.warn(Problem::new(&self.place, fault, "mend the stops' positions"));
            return;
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

    /// The trip's pattern, which is added if it is new. `None` if all its stops are in one place.
    fn pattern_for(&mut self, network: &mut Network, raw: &RawTrip) -> Option<PatternIdx> {
        let key = PatternKey {
            route: raw.route,
            direction: raw.direction,
            shape: raw.shape.clone(),
            calls: raw.stop_times.iter().map(|call| (call.stop, call.sequence)).collect(),
        };
        if let Some(&known) = self.patterns.get(&key) {
            return Some(known);
        }
        let points: Vec<_> = raw.stop_times.iter().filter_map(|call| network[call.stop].point).collect();
        let placed = self.place_on_given_shape(raw, &points);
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
        self.stated_directions.push(raw.direction);
        self.patterns.insert(key, index);
        Some(index)
    }

    /// The feed's shape for a trip and how far along it each stop lies, if there is one that fits.
    fn place_on_given_shape(&mut self, raw: &RawTrip, stops: &[Point]) -> Option<(Arc<Shape>, Vec<f64>)> {
        let shape = self.shapes.get(raw.shape.as_ref()?)?;
        let Some(along_m) = place_stops(shape, stops) else {
            let fault = format!(
                "trip {:?} has stops far from its shape, so straight lines stand in for it",
                &*raw.id
            );
            self.findings.warn(Problem::new(&self.place, fault, "mend the shape, or the trip's shape_id"));
            return None;
        };
        Some((shape.clone(), along_m))
    }
}

/// Puts stop times in order, and drops repeats and stops with no position.
fn tidy(network: &Network, stop_times: &mut Vec<StopTime>) {
    stop_times.sort_by_key(|call| call.sequence);
    stop_times.dedup();
    stop_times.retain(|call| network[call.stop].point.is_some());
    // A wait is sometimes written as two calls in a row at one stop.
    stop_times.dedup_by(|later, kept| {
        if later.stop != kept.stop {
            return false;
        }
        kept.secs = match (kept.secs, later.secs) {
            (Some((arrival, _)), Some((_, departure))) => Some((arrival, departure)),
            _ => kept.secs.or(later.secs),
        };
        true
    });
}

/// The error is a fault and its remedy.
fn check_usable(calls: &[StopTime]) -> Result<(), (&'static str, &'static str)> {
    match calls {
        [] | [_] => Err(("has fewer than two stops", "give it stop times, or remove it from trips.txt")),
        _ if calls.len() > MAX_CALLS => Err(("has over 1000 stops", "split it")),
        [first, .., last] if first.secs.is_none() || last.secs.is_none() => {
            Err(("has no time at its first or last stop", "give times at both ends"))
        }
        _ => Ok(()),
    }
}

/// A shape of straight lines between the stops, and how far along it each lies.
fn sketch(stops: Vec<Point>) -> Option<(Arc<Shape>, Vec<f64>)> {
    let mut along_m = vec![0.0];
    for pair in stops.windows(2) {
        along_m.push(along_m[along_m.len() - 1] + pair[0].distance_m(pair[1]).max(MIN_SKETCHED_HOP_M));
    }
    Some((Arc::new(Shape::new(stops)?), along_m))
}

/// The start of a trip and its times from then, with blanks filled in by distance and none going backward.
fn interpolate(stop_times: &[StopTime], calls: &[Call]) -> (u32, Vec<(i32, i32)>) {
    let (first_arrival_secs, start_secs) = stop_times[0].secs.unwrap_or_default();
    let mut times = vec![((first_arrival_secs as i32 - start_secs as i32).min(0), 0)];
    for (index, stop_time) in stop_times.iter().enumerate().skip(1) {
        let Some((arrival, departure)) = stop_time.secs else { continue };
        let last_timed = times.len() - 1;
        let (_, left_secs) = times[last_timed];
        let since_start = |service_secs: u32| {
            let secs = service_secs as i32 - start_secs as i32;
            // Some feeds go from 23:59 to 00:01 where they should say 24:01.
            if secs > left_secs - DAY_SECS / 2 { secs } else { secs + DAY_SECS }
        };
        let arrival_secs = since_start(arrival).max(left_secs);
        let from_m = calls[last_timed].along_m;
        for blank in &calls[last_timed + 1..index] {
            let share = (blank.along_m - from_m) / (calls[index].along_m - from_m);
            let secs = left_secs + (share * f64::from(arrival_secs - left_secs)).round() as i32;
            times.push((secs, secs));
        }
        times.push((arrival_secs, since_start(departure).max(arrival_secs)));
    }
    (start_secs, times)
}
