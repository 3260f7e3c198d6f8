//! Adds a feed's trips to a network, with a pattern for each new sequence of stops.

use std::collections::HashSet;
use std::sync::Arc;

use rustc_hash::FxHashMap;

use super::gtfs::RawTrip;
use super::shape::Shape;
use super::stop_placement::place_stops;
use super::stop_times::{carries_nobody, check_usable, drop_closed_calls, exact_times, interpolate, tidy};
use super::{
    Call, CallIdx, EmptyRun, Listing, Network, Pattern, PatternIdx, RouteIdx, StopIdx, Trip, TripIdx,
};
use crate::base::geo::Point;
use crate::base::ids::{Key, TripId};
use crate::base::problem::{Findings, Problem};

/// Two stops in one place are kept this far apart on a sketched shape, so that every link has a length.
const MIN_SKETCHED_HOP_M: f64 = 0.01;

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
    stated_directions: Vec<Option<u8>>,
    empty_runs: Vec<TripId>,
    /// Most trips share their running times with others.
    timings: HashSet<Arc<[(i32, i32)]>>,
    listings: HashSet<Arc<Listing>>,
    findings: &'a mut Findings,
}

impl<'a> TripBuilder<'a> {
    pub fn new(place: String, shapes: FxHashMap<String, Arc<Shape>>, findings: &'a mut Findings) -> Self {
        Self {
            place,
            shapes,
            patterns: FxHashMap::default(),
            stated_directions: Vec::new(),
            empty_runs: Vec::new(),
            timings: HashSet::new(),
            listings: HashSet::new(),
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
        let (_, listed_start_secs) = raw.stop_times[0].secs.unwrap_or_default();
        let listed_end_secs = end_secs(&raw);
        if carries_nobody(&raw.stop_times) {
            if let Some(block) = raw.block {
                let run = EmptyRun {
                    block,
                    service: raw.service,
                    start_secs: listed_start_secs,
                    end_secs: listed_end_secs,
                };
                network.empty_runs.push(run);
            }
            network.empty_run_ids.insert(&raw.id, ());
            self.empty_runs.push(raw.id);
            return;
        }
        drop_closed_calls(&mut raw.stop_times);
        let tail_secs = listed_end_secs.saturating_sub(end_secs(&raw));
        note_mode(network, &raw);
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
        let RawTrip { id, service, block, stints, mut frequencies, listing, .. } = raw;
        let lead_secs = start_secs.saturating_sub(listed_start_secs);
        for frequency in &mut frequencies {
            frequency.start_secs += lead_secs;
            frequency.end_secs += lead_secs;
        }
        let listing = Listing { lead_secs, tail_secs, ..listing };
        let listing = self.listings.get(&listing).cloned().unwrap_or_else(|| listing.into());
        self.listings.insert(listing.clone());
        network.trips.push(Trip {
            id,
            pattern,
            service,
            block,
            stints,
            start_secs,
            times,
            frequencies,
            listing,
        });
    }

    /// Returns the `direction_id` that the feed gives each pattern, if any.
    pub fn finish(self) -> Vec<Option<u8>> {
        if let Some(first) = self.empty_runs.first() {
            let count = self.empty_runs.len();
            let fault = format!(
                "nobody may ride {count} of the trips, such as {:?}, so they are no service",
                &**first
            );
            let remedy = "if they carry riders, mend pickup_type and drop_off_type";
            self.findings.warn(Problem::new(&self.place, fault, remedy));
        }
        self.stated_directions
    }

    /// The trip's pattern, which is added if it is new. `None` if all its stops are in one place.
    fn pattern_for(&mut self, network: &mut Network, raw: &RawTrip) -> Option<PatternIdx> {
        let key = PatternKey {
            route: raw.route,
            direction: raw.direction,
            shape: raw.listing.shape.clone(),
            calls: raw.stop_times.iter().map(|call| (call.stop, call.sequence)).collect(),
        };
        if let Some(&known) = self.patterns.get(&key) {
            return Some(known);
        }
        let points: Vec<_> = raw.stop_times.iter().filter_map(|call| network[call.stop].point).collect();
        let placed = self.place_on_given_shape(raw, &points);
        let is_sketched = placed.is_none();
        let (shape, along_m) = placed.or_else(|| sketch(points.clone()))?;
        let is_exact = exact_times(&raw.stop_times);
        let are_all_exact = !is_exact.contains(&false);
        let calls = raw.stop_times.iter().enumerate().map(|(index, call)| Call {
            point: points[index],
            offset_m: shape.point_at(along_m[index]).distance_m(points[index]),
            stop: call.stop,
            sequence: call.sequence,
            along_m: along_m[index],
            key: Key::default(),
            index: CallIdx::new(0),
            has_exact_time: is_exact[index],
            is_timepoint: call.is_stated_exact.unwrap_or(is_exact[index] && !are_all_exact),
            pickup: call.pickup,
            drop_off: call.drop_off,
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
        let shape = self.shapes.get(raw.listing.shape.as_ref()?)?;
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

fn end_secs(raw: &RawTrip) -> u32 {
    raw.stop_times.last().and_then(|call| call.secs).map_or(0, |(_, departure_secs)| departure_secs)
}

/// Notes at a trip's stops, and at their stations, whether it is a bus that calls.
fn note_mode(network: &mut Network, raw: &RawTrip) {
    let is_bus = network[raw.route].is_bus;
    for call in &raw.stop_times {
        for stop in network[call.stop].station.into_iter().chain([call.stop]) {
            let stop = &mut network.stops[stop.get()];
            stop.has_buses |= is_bus;
            stop.has_other_modes |= !is_bus;
        }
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
