//! Finds a bus that is taking its layover a little short of its terminal, or a little beyond.
//!
//! The tracker takes such a bus to be still ending its last trip, or to have started its next.

use std::ops::Range;

use super::track::Tracker;
use super::track::location::{Location, Stage};
use super::track::matcher::Fix;
use crate::base::time::Time;
use crate::network::Network;

/// Buses lay over within this of their first stop.
const STAND_M: f64 = 100.0;
/// The road may wind this far round a bus station before it leaves.
const STATION_ROAD_M: f64 = 300.0;
/// A bus that has stood for this long just beyond its first stop has not set out.
const SETTLED_SECS: f64 = 45.0;
const WALKING_PACE_MPS: f32 = 2.0;

/// The same location, unless the bus is really waiting to start. `standing` is its time at the place where it is.
pub(super) fn or_laying_over(
    network: &Network,
    tracker: &Tracker,
    fix: &Fix,
    standing: &Range<Time>,
    location: Location,
) -> Location {
    if !location.is_on_trip() || fix.speed_mps.is_some_and(|speed| speed > WALKING_PACE_MPS) {
        return location;
    }
    let own = &network[location.pattern];
    let done_m = location.along_m(own) - own.calls[0].along_m;
    let is_settled = standing.end == fix.time && standing.end.secs_since(standing.start) >= SETTLED_SECS;
    let next_trip = tracker.label.trip.filter(|&named| location.trip.is_some_and(|trip| trip != named));
    let (pattern, trip) = match next_trip {
        Some(trip) if done_m > own.length_m() / 2.0 => (network[trip].pattern, Some(trip)),
        // One that names no trip would be taken to wait for the next, a headway later.
        _ if is_settled && location.trip.is_some() && done_m <= STATION_ROAD_M => {
            (location.pattern, location.trip)
        }
        _ => return location,
    };
    let away_m = network[pattern].calls[0].point.distance_m(fix.point);
    if away_m > STAND_M {
        return location;
    }
    let arrived = tracker.last_visit.map(|_| standing.start);
    Location { pattern, trip, time: fix.time, stage: Stage::Waiting { arrived, away_m } }
}
