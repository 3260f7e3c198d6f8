//! Which trips differ between two versions of a route's service.

use std::collections::BTreeMap;

use super::trip::{Alterations, Trip};
use crate::base::time::Time;
use crate::network::{PatternIdx, TripIdx};

/// A trip change is one trip that is moved, added or cancelled.
#[derive(Clone, Debug)]
pub struct TripChange {
    /// As it is to run or, if it is cancelled, as it was.
    pub trip: Trip,
    /// Absent for a trip that is added.
    pub start_before: Option<Time>,
    /// Absent for a trip that is cancelled.
    pub start: Option<Time>,
}

impl TripChange {
    /// Whether the trip has yet to leave, by its old time or its new. One that skips stops counts throughout.
    pub fn is_to_come(&self, now: Time) -> bool {
        self.trip.leaves_riders() || self.start_before.max(self.start) >= Some(now)
    }
}

/// A printed trip is the same one wherever it is moved to. Any other is known by its start.
fn identity(trip: &Trip) -> (Time, PatternIdx, Option<TripIdx>) {
    (trip.run.map_or(trip.start, |run| run.start), trip.pattern, trip.printed_as())
}

/// A closed stop is a matter for the stop, and not for each of the trips that pass it.
fn is_run_alike(a: &Trip, b: &Trip) -> bool {
    let without_closures = |trip: &Trip| Alterations { closed: Vec::new(), ..trip.alterations.clone() };
    a.start == b.start
        && a.times == b.times
        && a.block == b.block
        && without_closures(a) == without_closures(b)
}

/// The changes that turn one list of trips into another, in order of time.
pub fn trip_changes(before: Vec<Trip>, after: Vec<Trip>) -> Vec<TripChange> {
    let mut before: BTreeMap<_, _> = before.into_iter().map(|trip| (identity(&trip), trip)).collect();
    let mut changes = Vec::new();
    for trip in after {
        let old = before.remove(&identity(&trip));
        if !old.as_ref().is_some_and(|old| is_run_alike(old, &trip)) {
            changes.push(TripChange {
                start_before: old.map(|old| old.start),
                start: Some(trip.start),
                trip,
            });
        }
    }
    for trip in before.into_values() {
        changes.push(TripChange { start_before: Some(trip.start), start: None, trip });
    }
    changes.sort_by_key(|change| change.trip.start);
    changes
}
