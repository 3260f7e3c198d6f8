//! Follows what a bus's tracker does not: whether it is standing, has left its route, or reports seldom.

use std::collections::VecDeque;

use super::diversion::detour::{Detour, Junction, Path};
use super::layover::or_laying_over;
use super::sighting::Sighting;
use super::standstill::{STALLED_SECS, STANDING_M, Standstill};
use super::track::location::{Location, Stage};
use super::track::matcher::Fix;
use super::track::{Context, Tracker};
use crate::base::geo::Point;
use crate::base::time::{MINUTE_SECS, Time};
use crate::network::vicinity::OFF_ROUTE_M;
use crate::network::{Network, TripIdx};

/// A bus that signs off in the middle of a trip may have broken down, if it stops this soon after its last stop.
const ABANDONED_SECS: f64 = 3.0 * MINUTE_SECS;
/// The usual interval between reports is an average over about this long, and over at least this many of them.
const INTERVAL_MEMORY_SECS: f64 = 20.0 * MINUTE_SECS;
const INTERVAL_MEMORY_PINGS: f64 = 4.0;
/// One interval counts as at most this many usual ones, so that a silence does not pass for the bus's habit.
const MAX_INTERVALS: f64 = 4.0;

/// A watch is what is kept of one bus, beside its tracker, to say what it is doing.
#[derive(Clone, Debug, Default, PartialEq)]
pub struct Watch {
    pub standstill: Option<Standstill>,
    /// Where it left its route, while it is off that.
    pub left_route: Option<Location>,
    /// Its way since then.
    pub path: Path,
    /// The length of the interval that a moment usually falls in. Where pings come in bursts, that is the long one.
    pub interval_secs: Option<f64>,
    /// The tracker runs ahead of the watermark. So each minute's last sighting is kept, with the time of the next ping.
    pub superseded: VecDeque<(Time, Option<Sighting>)>,
}

/// This is a bus's report before its latest.
#[derive(Clone, Copy)]
pub struct Previous {
    pub fix: Fix,
    pub trip: Option<TripIdx>,
}

impl Previous {
    /// Between reports that are far apart, a bus can go to its terminal and come back past the same place.
    fn may_have_turned(&self, tracker: &Tracker, fix: &Fix) -> bool {
        let names_another_trip = self.trip.zip(tracker.label.trip).is_some_and(|(old, new)| old != new);
        let headings = self.fix.heading_degrees.zip(fix.heading_degrees);
        let faces_back =
            headings.is_some_and(|(old, new)| ((new - old).rem_euclid(360.0) - 180.0).abs() < 45.0);
        fix.time.secs_since(self.fix.time) >= STALLED_SECS && (names_another_trip || faces_back)
    }
}

impl Watch {
    /// Takes the fix that the tracker has just had, and the one before. Returns the detour that it ends, if any.
    pub fn follow(
        &mut self,
        context: &Context,
        tracker: &Tracker,
        previous: Option<Previous>,
        fix: &Fix,
    ) -> Option<Detour> {
        let map = &context.network.map;
        let has_turned = previous.is_some_and(|previous| previous.may_have_turned(tracker, fix));
        let previous = previous.map(|previous| previous.fix.time);
        self.standstill = Some(match self.standstill {
            Some(standstill) if standstill.is_long() || !has_turned => standstill.after(map, previous, fix),
            _ => Standstill::at(map, fix),
        });
        if let Some(previous) = previous {
            self.interval_secs = Some(usual_interval_secs(self.interval_secs, fix.time.secs_since(previous)));
        }
        let just_left =
            || tracker.left_run_at(context).filter(|left| is_off_route(context.network, left, fix));
        let left = self.left_route.or_else(just_left)?;
        if self.left_route.is_none() {
            // A bus is not known to have left until some fixes after it did.
            let pattern = &context.network[left.pattern];
            self.path.add(context.network, left.time, pattern.shape.point_at(left.along_m(pattern)));
            for earlier in &tracker.unmatched {
                self.path.add(context.network, earlier.time, earlier.point);
            }
        }
        self.path.add(context.network, fix.time, fix.point);
        // Coming near is not enough to be back: the tracker must find the bus on its route again.
        if tracker.is_still_due_on(context, &left) {
            self.left_route = Some(left);
            return None;
        }
        self.left_route = None;
        let path = std::mem::take(&mut self.path);
        let route_of = |location: &Location| context.network[location.pattern].route;
        let rejoined = tracker.location(context).filter(|back| route_of(back) == route_of(&left))?;
        let junction = |place: Location| Junction {
            pattern: place.pattern,
            along_m: place.along_m(&context.network[place.pattern]),
            time: place.time,
        };
        Some(Detour { left: junction(left), rejoined: junction(rejoined), path })
    }

    /// `None` if the bus has not been in service.
    pub fn sighting(
        &self,
        context: &Context,
        tracker: &Tracker,
        occupancy_share: Option<f32>,
    ) -> Option<Sighting> {
        let fix = tracker.last_fix?;
        let standing = self.standstill.map_or(fix.time..fix.time, |each| each.since..each.until);
        let tracked =
            || Some(or_laying_over(context.network, tracker, &fix, &standing, tracker.location(context)?));
        let in_service = self.left_route.or_else(tracked);
        Some(Sighting {
            point: fix.point,
            heard: fix.time,
            location: in_service.or_else(|| signed_off_at(context.network, tracker, &fix, standing.start))?,
            is_signed_on: in_service.is_some(),
            is_off_route: self.left_route.is_some(),
            standing,
            interval_secs: self.interval_secs,
            last_route: tracker.last_visit.map(|last| context.network[last.pattern].route),
            occupancy_share,
        })
    }
}

fn usual_interval_secs(usual_secs: Option<f64>, secs: f64) -> f64 {
    let Some(usual_secs) = usual_secs else { return secs.min(INTERVAL_MEMORY_SECS / INTERVAL_MEMORY_PINGS) };
    let secs = secs.min(MAX_INTERVALS * usual_secs.max(MINUTE_SECS));
    let weight = (secs / INTERVAL_MEMORY_SECS).min(1.0 / INTERVAL_MEMORY_PINGS);
    usual_secs + weight * (secs - usual_secs)
}

/// A bus that keeps to any of its route's roads is still on it, unless that takes it away from all the stops it is due at.
fn is_off_route(network: &Network, left: &Location, fix: &Fix) -> bool {
    let own = &network[left.pattern];
    let left_m = left.along_m(own);
    let nearest_stop_m = |point: Point| {
        let ahead = own.calls.iter().filter(|call| call.along_m >= left_m);
        ahead.map(|call| call.point.distance_m(point)).fold(f64::INFINITY, f64::min)
    };
    let is_receding = nearest_stop_m(fix.point) > nearest_stop_m(own.shape.point_at(left_m)) + OFF_ROUTE_M;
    (is_receding && !own.is_sketched)
        || !network[own.route].patterns.iter().any(|&pattern| network[pattern].is_near(fix.point))
}

/// A bus that has signed off is at the end of its last trip, unless it stopped on the way and is still on the road there.
fn signed_off_at(network: &Network, tracker: &Tracker, fix: &Fix, standing_since: Time) -> Option<Location> {
    let last = tracker.last_visit?;
    let pattern = &network[last.pattern];
    let mut stage = Stage::Finished { arrived: last.time };
    if !last.ended_trip && standing_since.secs_since(last.time) <= ABANDONED_SECS {
        let stop_m = pattern.calls.iter().find(|call| call.stop == last.stop)?.along_m;
        let passes = pattern.shape.all_passes(fix.point, STANDING_M);
        if let Some(pass) = passes.iter().find(|pass| pass.along_m + STANDING_M >= stop_m) {
            stage = Stage::Driving { along_m: pass.along_m, is_standing: true, left: Some(last.time) };
        }
    }
    Some(Location { pattern: last.pattern, trip: None, time: fix.time, stage })
}
