//! Finds service that a timetable lists more than once, as when two calendars overlap.

use std::collections::BTreeMap;

use rustc_hash::FxHashMap;

use super::{Network, RouteIdx, StopIdx, Trip, TripIdx};
use crate::base::problem::{Findings, Problem};

/// A few trips at the same times as others are relief buses. This share of a route's trips is a mistake.
const MIN_DUPLICATE_SHARE: f64 = 0.25;
/// This bounds the work for a feed that has a service for each date.
const TRIPS_COMPARED: usize = 8;

/// A journey is what riders can tell a trip by, apart from when it starts.
#[derive(Clone, Copy, PartialEq, Eq, Hash)]
pub struct Journey {
    pub route: RouteIdx,
    ends: [StopIdx; 2],
    calls: usize,
    duration_secs: u32,
}

impl Journey {
    pub fn of(network: &Network, trip: &Trip) -> Self {
        let pattern = &network[trip.pattern];
        Self {
            route: pattern.route,
            ends: [pattern.calls[0].stop, pattern.calls[pattern.last_call()].stop],
            calls: pattern.calls.len(),
            duration_secs: trip.duration_secs() as u32,
        }
    }
}

pub fn are_a_mistake(duplicates: usize, trips: usize) -> bool {
    duplicates as f64 >= MIN_DUPLICATE_SHARE * trips as f64
}

impl Network {
    /// Whether two trips make the same journey at the same time of day.
    pub fn are_alike(&self, first: TripIdx, second: TripIdx) -> bool {
        let key = |trip: TripIdx| (self[trip].start_secs, Journey::of(self, &self[trip]));
        first == second || (self[first].start_secs == self[second].start_secs && key(first) == key(second))
    }
}

/// Names each route whose service is listed more than once.
pub(super) fn warn(network: &Network, feed_name: &str, findings: &mut Findings) {
    let mut alike = FxHashMap::<_, Vec<&Trip>>::default();
    let mut overlaps = FxHashMap::default();
    let mut duplicates = BTreeMap::<_, Vec<_>>::new();
    for trip in &network.trips {
        let journey = Journey::of(network, trip);
        let earlier = alike.entry((journey, trip.starts_secs().next())).or_default();
        let original = earlier.iter().rev().take(TRIPS_COMPARED).find(|other| {
            *overlaps
                .entry((other.service, trip.service))
                .or_insert_with(|| network[other.service].overlaps(&network[trip.service]))
        });
        if let Some(&original) = original {
            duplicates.entry(journey.route).or_default().push((original, trip));
        }
        earlier.push(trip);
    }
    for (route, pairs) in duplicates {
        let patterns = network[route].patterns.iter();
        if are_a_mistake(pairs.len(), patterns.map(|&pattern| network[pattern].trips.len()).sum()) {
            let (original, copy) = pairs[0];
            let fault = format!(
                "{} trips of route {} duplicate others on the same dates, as {:?} does {:?}, and count once",
                pairs.len(),
                network[route].id,
                &*copy.id,
                &*original.id
            );
            findings.warn(Problem::new(
                format_args!("{feed_name}/trips.txt"),
                fault,
                "check for calendars that overlap",
            ));
        }
    }
}
