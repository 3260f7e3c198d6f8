//! Finds a fix's place on a pattern, given the place of the fix before.

use crate::base::geo::Point;
use crate::base::time::Time;
use crate::event::Ping;
use crate::network::shape::Pass;
use crate::network::{Network, Pattern};

pub const MAX_SPEED_MPS: f64 = 31.3;
/// Noise can put a fix this far behind the one before.
pub const BACKWARD_M: f64 = 50.0;
/// A bus must come this near to a stop to visit it. At a terminal it need not be on the shape.
pub const STOP_RADIUS_M: f64 = 50.0;
/// Straight lines between stops stray from the road by about this share of their length.
const SKETCH_STRAY_SHARE: f64 = 0.35;
const MAX_SKETCH_STRAY_M: f64 = 800.0;

/// A ping on the network's map.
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

/// A fix with its place on a pattern.
#[derive(Clone, Copy, Debug)]
pub struct Placed {
    pub fix: Fix,
    pub along_m: f64,
    pub offset_m: f64,
}

pub struct Follower<'a> {
    pub pattern: &'a Pattern,
    pub max_offset_m: f64,
}

/// How far from a pattern's shape a fix may be, at the widest.
pub fn widest_offset_m(is_sketched: bool, max_offset_m: f64) -> f64 {
    if is_sketched { 2.0 * max_offset_m + MAX_SKETCH_STRAY_M } else { max_offset_m }
}

impl Follower<'_> {
    /// Calls `found` for each place in a stretch where the fix could be.
    fn candidates(&self, fix: &Fix, from_m: f64, to_m: f64, mut found: impl FnMut(Pass)) {
        let (pattern, calls) = (self.pattern, &self.pattern.calls);
        let mut any = false;
        pattern.shape.passes(
            fix.point,
            from_m..=to_m,
            widest_offset_m(pattern.is_sketched, self.max_offset_m),
            |pass| {
                if !pattern.is_sketched || pass.offset_m <= self.sketch_tolerance_m(pass.along_m) {
                    any = true;
                    found(pass);
                }
            },
        );
        for call in [&calls[0], &calls[pattern.last_call()]].into_iter().filter(|_| !any) {
            let offset_m = call.point.distance_m(fix.point);
            if offset_m <= STOP_RADIUS_M && (from_m..=to_m).contains(&call.along_m) {
                found(Pass { along_m: call.along_m, offset_m, direction: Point(0.0, 0.0) });
            }
        }
    }

    fn sketch_tolerance_m(&self, along_m: f64) -> f64 {
        let calls = &self.pattern.calls;
        let call = self.pattern.call_before(along_m).min(calls.len() - 2);
        2.0 * self.max_offset_m
            + (SKETCH_STRAY_SHARE * (calls[call + 1].along_m - calls[call].along_m)).min(MAX_SKETCH_STRAY_M)
    }

    /// Every place on the pattern where a bus with no history could be.
    pub fn anywhere(&self, fix: &Fix, mut found: impl FnMut(Placed)) {
        self.candidates(fix, 0.0, f64::MAX, |pass| {
            found(Placed { fix: *fix, along_m: pass.along_m, offset_m: pass.offset_m })
        });
    }

    /// The likeliest place within reach of `last`. `driven_m` is the length of the line through the fixes since.
    pub fn after(&self, last: &Placed, fix: &Fix, driven_m: f64) -> Option<Placed> {
        let elapsed_secs = fix.time.secs_since(last.fix.time);
        // A road winds, but seldom this much more than the fixes show, unless there was time for a whole spur.
        let winding_m = 2.0 * driven_m + 100.0 + 8.0 * elapsed_secs;
        let reach_m = winding_m.min(MAX_SPEED_MPS * elapsed_secs + BACKWARD_M);
        let heading =
            fix.heading_degrees.filter(|_| fix.speed_mps.is_none_or(|speed| speed > 2.0) && driven_m > 15.0);
        let cost = |pass: &Pass| {
            let gone_m = pass.along_m - last.along_m;
            let facing = heading.map_or(1.0, |degrees| {
                let (east, north) = libm::sincosf(degrees.to_radians());
                f64::from(east) * pass.direction.0 + f64::from(north) * pass.direction.1
            });
            pass.offset_m + 0.1 * (gone_m - driven_m).abs() + 0.5 * (-gone_m).max(0.0) + 20.0 * (1.0 - facing)
        };
        let mut best: Option<Pass> = None;
        self.candidates(fix, last.along_m - BACKWARD_M, last.along_m + reach_m, |pass| {
            if best.is_none_or(|held| cost(&pass) < cost(&held)) {
                best = Some(pass);
            }
        });
        best.map(|pass| Placed { fix: *fix, along_m: pass.along_m, offset_m: pass.offset_m })
    }
}
