//! Finds a fix's place on a pattern, given the place of the fix before.

use crate::base::geo::Point;
use crate::base::time::Time;
use crate::event::Ping;
use crate::network::shape::Pass;
use crate::network::{Network, Pattern};

/// No bus goes faster than this, which is 70 mph.
pub const MAX_SPEED_MPS: f64 = 31.3;
/// Noise can put a fix this far behind the one before.
pub const BACKWARD_M: f64 = 50.0;
/// A bus must come this near to a stop to visit it. At a terminal it need not be on the shape.
pub const STOP_RADIUS_M: f64 = 50.0;
/// Straight lines between stops deviate from the road by about this share of their length.
const SKETCH_OFFSET_SHARE: f64 = 0.35;
const MAX_SKETCH_OFFSET_M: f64 = 800.0;
/// Without a shape, the configured offset is widened by this factor.
const SKETCH_OFFSET_FACTOR: f64 = 2.0;

/// A road winds, but is seldom longer than this multiple of the line through the fixes, plus a margin, plus a
/// spur that the bus had time to drive at this speed.
const WINDING_FACTOR: f64 = 2.0;
const WINDING_MARGIN_M: f64 = 100.0;
const SPUR_SPEED_MPS: f64 = 8.0;
/// A heading is noise unless the bus is going this fast and has moved this far.
const MIN_HEADING_SPEED_MPS: f32 = 2.0;
const MIN_HEADING_MOVE_M: f64 = 15.0;
/// A place costs its offset from the shape in metres. To that is added this much for each metre by which progress
/// differs from the distance driven, this much for each metre backward, and this much for facing across the road.
const PROGRESS_MISMATCH_WEIGHT: f64 = 0.1;
const BACKWARD_WEIGHT: f64 = 0.5;
const CROSSWISE_COST_M: f64 = 20.0;

/// A fix is a ping on the network's map.
#[derive(Clone, Copy, Debug)]
pub struct Fix {
    pub time: Time,
    pub point: Point,
    pub speed_mps: Option<f32>,
    pub heading_degrees: Option<f32>,
}

impl Fix {
    pub fn of(network: &Network, ping: &Ping) -> Self {
        Self {
            time: ping.time,
            point: network.map.point(ping.position),
            speed_mps: ping.speed_mps,
            heading_degrees: ping.heading_degrees,
        }
    }
}

/// A matched fix is a fix with its place on a pattern.
#[derive(Clone, Copy, Debug)]
pub struct MatchedFix {
    pub fix: Fix,
    pub along_m: f64,
    pub offset_m: f64,
}

/// A matcher is one pattern with the tolerance within which fixes are matched to it.
pub struct Matcher<'a> {
    pub pattern: &'a Pattern,
    pub max_offset_m: f64,
}

/// How far from a pattern's shape a fix may be, at the widest.
pub fn widest_offset_m(is_sketched: bool, max_offset_m: f64) -> f64 {
    if is_sketched { SKETCH_OFFSET_FACTOR * max_offset_m + MAX_SKETCH_OFFSET_M } else { max_offset_m }
}

impl Matcher<'_> {
    /// Calls `found` for each place in a stretch where the fix could be.
    fn projections(&self, fix: &Fix, from_m: f64, to_m: f64, mut found: impl FnMut(Pass)) {
        let pattern = self.pattern;
        let widest_m = widest_offset_m(pattern.is_sketched, self.max_offset_m);
        let mut is_on_shape = false;
        pattern.shape.passes(fix.point, from_m..=to_m, widest_m, |pass| {
            if !pattern.is_sketched || pass.offset_m <= self.sketch_tolerance_m(pass.along_m) {
                is_on_shape = true;
                found(pass);
            }
        });
        if is_on_shape {
            return;
        }
        for call in [&pattern.calls[0], &pattern.calls[pattern.last_call()]] {
            let offset_m = call.point.distance_m(fix.point);
            if offset_m <= STOP_RADIUS_M && (from_m..=to_m).contains(&call.along_m) {
                found(Pass { along_m: call.along_m, offset_m, direction: Point(0.0, 0.0) });
            }
        }
    }

    fn sketch_tolerance_m(&self, along_m: f64) -> f64 {
        let calls = &self.pattern.calls;
        let call = self.pattern.call_before(along_m).min(calls.len() - 2);
        SKETCH_OFFSET_FACTOR * self.max_offset_m
            + (SKETCH_OFFSET_SHARE * (calls[call + 1].along_m - calls[call].along_m)).min(MAX_SKETCH_OFFSET_M)
    }

    /// Every place on the pattern where a bus with no history could be.
    pub fn anywhere(&self, fix: &Fix, mut found: impl FnMut(MatchedFix)) {
        self.projections(fix, 0.0, f64::MAX, |pass| {
            found(MatchedFix { fix: *fix, along_m: pass.along_m, offset_m: pass.offset_m });
        });
    }

    /// The likeliest place within reach of `last`. `driven_m` is the length of the line through the fixes since.
    pub fn after(&self, last: &MatchedFix, fix: &Fix, driven_m: f64) -> Option<MatchedFix> {
        let elapsed_secs = fix.time.secs_since(last.fix.time);
        let winding_m = WINDING_FACTOR * driven_m + WINDING_MARGIN_M + SPUR_SPEED_MPS * elapsed_secs;
        let reach_m = winding_m.min(MAX_SPEED_MPS * elapsed_secs + BACKWARD_M);
        let is_moving =
            fix.speed_mps.is_none_or(|speed| speed > MIN_HEADING_SPEED_MPS) && driven_m > MIN_HEADING_MOVE_M;
        let heading = if is_moving { fix.heading_degrees } else { None };
        let cost = |pass: &Pass| {
            let gone_m = pass.along_m - last.along_m;
            let facing = heading.map_or(1.0, |degrees| {
                let (east, north) = libm::sincosf(degrees.to_radians());
                f64::from(east) * pass.direction.0 + f64::from(north) * pass.direction.1
            });
            pass.offset_m
                + PROGRESS_MISMATCH_WEIGHT * (gone_m - driven_m).abs()
                + BACKWARD_WEIGHT * (-gone_m).max(0.0)
                + CROSSWISE_COST_M * (1.0 - facing)
        };
        let mut best: Option<Pass> = None;
        self.projections(fix, last.along_m - BACKWARD_M, last.along_m + reach_m, |pass| {
            if best.is_none_or(|held| cost(&pass) < cost(&held)) {
                best = Some(pass);
            }
        });
        best.map(|pass| MatchedFix { fix: *fix, along_m: pass.along_m, offset_m: pass.offset_m })
    }
}
