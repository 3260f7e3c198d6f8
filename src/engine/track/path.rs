//! The path that a bus took between two fixes on its pattern, when the shape cannot be taken on trust.

use super::matcher::{BACKWARD_M, Fix, MatchedFix, STOP_RADIUS_M};
use crate::base::geo::Point;
use crate::base::time::Time;
use crate::network::{Call, Pattern};

/// Up to this many fixes off the shape, within this long, may be noise and not a detour.
const NOISY_FIXES: usize = 2;
const NOISY_SECS: f64 = 65.0;
/// Fixes are near a stop's road, so a line between them can be a little nearer than the bus came.
const PASSING_M: f64 = 0.85 * STOP_RADIUS_M;
/// Between fixes further apart than this, their line says little about the road.
const SPARSE_SECS: f64 = 45.0;

/// Round corners, a bus averages at most this share of its cruising speed.
const CORNERING_SPEED_SHARE: f64 = 0.85;
/// A stretch of road this many times longer than the straight line has room for a shortcut.
const SHORTCUT_FACTOR: f64 = 1.2;
/// A bus may have gone this many times further than its cruising speed suggests.
const REACH_FACTOR: f64 = 1.2;

/// A stop pass is a bus's time at a stop, judged from its fixes alone.
pub struct StopPass {
    pub arrival: Time,
    pub departure: Time,
    /// The index of the fix that starts the segment on which the bus left.
    pub segment: usize,
}

/// A driven path is the line from one matched fix to the next, through the unmatched fixes between.
pub struct DrivenPath<'a> {
    pub from: MatchedFix,
    /// The fixes between, which were off the pattern.
    pub unmatched: &'a [Fix],
    pub to: MatchedFix,
    pub cruise_mps: f64,
}

fn segments(from: &Fix, through: &[Fix], to: &Fix) -> impl Iterator<Item = (Point, Point)> {
    let middle = through.iter().map(|fix| fix.point);
    [from.point].into_iter().chain(middle.clone()).zip(middle.chain([to.point]))
}

/// The length of the line through the fixes, leaving out those that may be noise.
pub fn driven_m(from: &Fix, unmatched: &[Fix], to: &Fix) -> f64 {
    segments(from, if unmatched.len() > NOISY_FIXES { unmatched } else { &[] }, to)
        .map(|(from, to)| from.distance_m(to))
        .sum()
}

/// The first pass of a stop by the line through `fixes`.
pub fn first_pass(fixes: &[Fix], stop: Point) -> Option<StopPass> {
    let is_at = |fix: &Fix| fix.point.distance_m(stop) <= STOP_RADIUS_M;
    let passes = |pair: &[Fix]| {
        let is_dense = pair[1].time.secs_since(pair[0].time) <= SPARSE_SECS;
        is_at(&pair[0])
            || is_at(&pair[1])
            || (is_dense && stop.distance_to_segment_m(pair[0].point, pair[1].point) <= PASSING_M / 2.0)
    };
    let segment = fixes.windows(2).position(passes)?;
    let from = &fixes[segment];
    let to = &fixes[segment + 1];
    let first = segment + usize::from(!is_at(from));
    match fixes[first..].iter().take_while(|fix| is_at(fix)).count() {
        0 => {
            let time =
                from.time.plus_secs(stop.share_along(from.point, to.point) * to.time.secs_since(from.time));
            Some(StopPass { arrival: time, departure: time, segment })
        }
        count => {
            let last = first + count - 1;
            Some(StopPass { arrival: fixes[first].time, departure: fixes[last].time, segment: last })
        }
    }
}

impl DrivenPath<'_> {
    fn elapsed_secs(&self) -> f64 {
        self.to.fix.time.secs_since(self.from.fix.time)
    }

    pub fn is_detour(&self) -> bool {
        let gone_m = self.to.along_m - self.from.along_m;
        // Too far along a winding road for the time taken: the bus cut across.
        let is_shortcut = gone_m
            > SHORTCUT_FACTOR * self.from.fix.point.distance_m(self.to.fix.point) + BACKWARD_M
            && gone_m > CORNERING_SPEED_SHARE * self.cruise_mps * self.elapsed_secs();
        is_shortcut
            || self.unmatched.len() > NOISY_FIXES
            || (!self.unmatched.is_empty() && self.elapsed_secs() > NOISY_SECS)
    }

    /// Whether the bus served a stop that is off the shape, on a sketched shape, or beside a fix that may be noise.
    pub fn serves(&self, pattern: &Pattern, call: &Call) -> bool {
        let from = self.from.fix.point;
        let to = self.to.fix.point;
        let elapsed_secs = self.elapsed_secs();
        let reach_m = self.cruise_mps * elapsed_secs + STOP_RADIUS_M;
        let unmatched_are_noise =
            self.length_m() > reach_m || call.point.distance_to_segment_m(from, to) <= PASSING_M;
        let is_reachable = from.distance_m(call.point) + call.point.distance_m(to) <= REACH_FACTOR * reach_m;
        let passes_stop = segments(&self.from.fix, self.unmatched, &self.to.fix)
            .any(|(from, to)| call.point.distance_to_segment_m(from, to) <= PASSING_M);
        if passes_stop {
            true
        } else if self.unmatched.is_empty() {
            (elapsed_secs > SPARSE_SECS || pattern.is_sketched) && is_reachable
        } else {
            unmatched_are_noise && call.offset_m <= STOP_RADIUS_M
        }
    }

    fn length_m(&self) -> f64 {
        segments(&self.from.fix, self.unmatched, &self.to.fix).map(|(from, to)| from.distance_m(to)).sum()
    }
}
