//! What is known of each bus at a minute, including those that have fallen silent or signed off.

use super::track::Context;
use super::track::location::Location;
use super::vehicle::Vehicle;
use crate::base::geo::Point;
use crate::base::ids::VehicleId;
use crate::base::time::Time;
use crate::network::{PatternIdx, StopIdx};

/// A bus report is one vehicle that has lately been in service.
#[derive(Clone, Debug)]
pub struct BusReport {
    pub vehicle: VehicleId,
    /// The pattern that it is on or waiting for, or else the last that it was on.
    pub pattern: PatternIdx,
    /// As of its last ping, however old. It is absent once the bus has signed off.
    pub location: Option<Location>,
    /// Where and when that ping was.
    pub point: Point,
    pub heard: Time,
    /// About how often it reports.
    pub interval_secs: Option<f64>,
    /// The last moment at which it was on its trip's road, if it has left that.
    pub left_road: Option<Time>,
    /// Its last stop and when it was there, unless that ended a trip.
    pub unfinished_at: Option<(StopIdx, Time)>,
}

impl BusReport {
    pub(super) fn of(id: &VehicleId, vehicle: &Vehicle, context: &Context) -> Option<Self> {
        let tracker = &vehicle.tracker;
        let location = tracker.location(context);
        let last_visit = tracker.last_visit;
        let left_run = tracker.run.as_ref().filter(|run| {
            !tracker.unmatched.is_empty() && location.is_some_and(|now| now.pattern == run.recorder.pattern)
        });
        Some(Self {
            vehicle: id.clone(),
            pattern: location.map(|location| location.pattern).or(last_visit.map(|last| last.pattern))?,
            location,
            point: tracker.last_fix?.point,
            heard: vehicle.last_heard()?,
            interval_secs: vehicle.interval_secs,
            left_road: left_run.map(|run| run.last.fix.time),
            unfinished_at: last_visit.filter(|last| !last.ended_trip).map(|last| (last.stop, last.time)),
        })
    }
}
