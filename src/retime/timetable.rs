//! Printed times, as the agency has them or as they have been changed.

use std::collections::BTreeMap;

use crate::network::{Network, Pattern, TripIdx};

/// Where a feed does not say which stops are timing points, running times are measured about this far apart.
const MEASURING_M: f64 = 2_000.0;

/// These are the printed times of one call, in seconds of the service day.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct CallTimes {
    pub arrival_secs: f64,
    pub departure_secs: f64,
}

/// A timetable is a network's trips, with new times for some.
#[derive(Clone)]
pub struct Timetable<'a> {
    pub network: &'a Network,
    pub changed: BTreeMap<TripIdx, Vec<CallTimes>>,
}

impl<'a> Timetable<'a> {
    pub fn unchanged(network: &'a Network) -> Self {
        Self { network, changed: BTreeMap::new() }
    }

    pub fn at(&self, trip: TripIdx, call: usize) -> CallTimes {
        self.changed.get(&trip).map_or_else(|| self.as_published(trip, call), |times| times[call])
    }

    pub fn at_end(&self, trip: TripIdx) -> CallTimes {
        self.at(trip, self.pattern(trip).last_call())
    }

    pub fn as_published(&self, trip: TripIdx, call: usize) -> CallTimes {
        let start_secs = f64::from(self.network[trip].start_secs);
        let (arrival, departure) = self.network[trip].times[call];
        CallTimes {
            arrival_secs: start_secs + f64::from(arrival),
            departure_secs: start_secs + f64::from(departure),
        }
    }

    pub fn pattern(&self, trip: TripIdx) -> &'a Pattern {
        &self.network[self.network[trip].pattern]
    }
}

/// The calls between which running times are measured: a pattern's two ends, and its timing points.
pub fn timing_calls(pattern: &Pattern) -> Vec<usize> {
    let is_unmarked = pattern.calls.iter().all(|call| call.has_exact_time && !call.is_timepoint);
    let mut calls = vec![0];
    let mut last_m = pattern.calls[0].along_m;
    for (index, call) in pattern.calls.iter().enumerate().take(pattern.last_call()).skip(1) {
        if call.is_timepoint || (is_unmarked && call.along_m - last_m >= MEASURING_M) {
            calls.push(index);
            last_m = call.along_m;
        }
    }
    calls.push(pattern.last_call());
    calls
}
