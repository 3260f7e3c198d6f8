//! Adds a feed's trips to a network, with a pattern for each new sequence of stops.

use std::collections::HashSet;
use std::sync::Arc;

use rustc_hash::FxHashMap;

use super::gtfs::{RawTrip, StopTime};
use super::shape::Shape;
use super::{Call, Network, Pattern, PatternIdx, RouteIdx, StopIdx, Trip, TripIdx};
use crate::base::geo::Point;
use crate::base::ids::Key;
use crate::base::problem::{Findings, Problem};

/// The model's limit on the calls of a round trip is twice this.
const MAX_CALLS: usize = 1_000;

type PatternKey = (RouteIdx, Option<u8>, Option<String>, Vec<(StopIdx, u32)>);

pub struct TripBuilder<'a> {
    place: String,
    shapes: FxHashMap<String, Arc<Shape>>,
    patterns: FxHashMap<PatternKey, PatternIdx>,
    /// The `direction_id` that the feed gives each pattern, if any.
    pub directions: Vec<Option<u8>>,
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
            directions: Vec::new(),
            timings: HashSet::new(),
            findings,
        }
    }

    pub fn add_trip(&mut self, network: &mut Network, mut raw: RawTrip) {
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
