//! A fix as the reconstruction believes it: never going backward, and snapped to the stop that it stands at.

use super::matcher::{MatchedFix, STOP_RADIUS_M};
use super::motion::{self, Node, Role};
use crate::base::time::Time;
use crate::network::{Call, MarkKind, Pattern};

/// A bus at rest this far along the road from a stop is serving it. A terminal has the whole stop radius.
pub const STOP_ZONE_M: f64 = 28.0;
/// About three times the noise of a position.
const NOISE_M: f64 = 18.0;
/// How far back from a signal a queue reaches.
const QUEUE_M: f64 = 100.0;
/// From the stop line to the middle of a junction.
const STOP_LINE_SETBACK_M: f64 = 12.0;
/// A bus slower than this is standing.
const AT_REST_MPS: f64 = 1.0;
/// With no reported speed, a bus whose fixes drift slower than this is standing.
const DRIFT_MPS: f64 = 1.5 * AT_REST_MPS;
/// A bus has kept its speed if its mean speed is within this share of it.
const STEADY_SPEED_SHARE: f64 = 0.2;
/// This keeps a bus strictly past the stop that it has left, or before the signal that it waits at.
const CLEARANCE_M: f64 = 0.1;

/// A snapped fix is a bus's place along its pattern, with the noise of the position taken out.
#[derive(Clone, Copy, Debug)]
pub struct SnappedFix {
    pub time: Time,
    pub along_m: f64,
    /// Zero when at rest.
    pub speed_mps: f64,
    /// The mark of the stop that it stands at.
    pub at: Option<usize>,
}

impl SnappedFix {
    pub fn at_stop(call: &Call, time: Time) -> Self {
        Self { time, along_m: call.along_m, speed_mps: 0.0, at: Some(call.mark) }
    }

    /// The fix that a run starts from.
    pub fn first(pattern: &Pattern, matched: &MatchedFix, cruise_mps: f64) -> Self {
        let start = &pattern.calls[0];
        let time = matched.fix.time;
        let speed_mps = matched.fix.speed_mps.map_or(cruise_mps, f64::from);
        let past_start_m = matched.along_m - start.along_m;
        if (0.0..=STOP_RADIUS_M).contains(&past_start_m)
            && matched.fix.point.distance_m(start.point) <= STOP_RADIUS_M
        {
            let is_leaving = past_start_m > NOISE_M && speed_mps >= AT_REST_MPS;
            let since_leaving_secs =
                if is_leaving { motion::travel_secs(past_start_m, 0.0, speed_mps, cruise_mps) } else { 0.0 };
            return Self::at_stop(start, time.plus_secs(-since_leaving_secs));
        }
        let before = Self { time, along_m: matched.along_m, speed_mps, at: None };
        let next_mark = pattern.marks.partition_point(|mark| mark.along_m < matched.along_m - STOP_ZONE_M);
        Snapper { pattern, next_mark, cruise_mps }.after(&before, matched, matched)
    }

    /// The first mark that a bus here has not left behind.
    pub fn next_mark(&self, pattern: &Pattern) -> usize {
        self.at.unwrap_or_else(|| pattern.marks.partition_point(|mark| mark.along_m < self.along_m))
    }

    /// Whether the bus moved at both fixes, and at about its mean speed between them, which leaves no time for a halt.
    pub fn keeps_speed_to(&self, later: &Self) -> bool {
        let mean_mps = (later.along_m - self.along_m) / later.time.secs_since(self.time);
        [self.speed_mps, later.speed_mps].iter().all(|mps| (mean_mps - mps).abs() < STEADY_SPEED_SHARE * mps)
    }

    pub fn node(&self) -> Node {
        let role = if self.speed_mps == 0.0 { Role::Standing } else { Role::Moving };
        Node::new(self.along_m, role, self.speed_mps)
    }
}

/// A snapper is the part of a run's state that snapping a fix needs.
pub struct Snapper<'a> {
    pub pattern: &'a Pattern,
    /// The first mark not yet left behind.
    pub next_mark: usize,
    pub cruise_mps: f64,
}

impl Snapper<'_> {
    /// Snaps `matched`, which follows `last`. The run has been recorded up to `settled`.
    pub fn after(&self, settled: &SnappedFix, last: &MatchedFix, matched: &MatchedFix) -> SnappedFix {
        let time = matched.fix.time;
        let reported_mps = matched.fix.speed_mps.map(f64::from);
        let has_stayed =
            (matched.along_m - last.along_m).abs() < NOISE_M.min(DRIFT_MPS * time.secs_since(last.fix.time));
        let at_rest = reported_mps.map_or(has_stayed, |speed| speed < AT_REST_MPS);
        if let Some(call) = self.stop_served(matched, at_rest) {
            return SnappedFix::at_stop(call, time);
        }
        let speed_mps = if at_rest { 0.0 } else { reported_mps.unwrap_or(self.cruise_mps) };
        let mut along_m = matched.along_m.max(settled.along_m);
        if settled.at == Some(0) && matched.along_m < settled.along_m - NOISE_M {
            // Shunting behind the first stop is no departure.
            return SnappedFix { time, ..*settled };
        } else if settled.at.is_some() && along_m < settled.along_m + STOP_ZONE_M {
            // This near to a stop the speed says more than the position, whose noise is as large as the distance.
            along_m =
                settled.along_m + motion::starting_distance_m(speed_mps).clamp(CLEARANCE_M, STOP_ZONE_M);
        } else if at_rest && let Some(line_m) = signal_ahead_m(self.pattern, self.next_mark, along_m) {
            along_m = along_m.min(line_m - CLEARANCE_M).max(settled.along_m);
        }
        SnappedFix { time, along_m, speed_mps, at: None }
    }

    fn stop_served(&self, matched: &MatchedFix, at_rest: bool) -> Option<&Call> {
        let pattern = self.pattern;
        let along_m = matched.along_m;
        let away_m = |call: &Call| (call.along_m - along_m).abs();
        let near = stop_near(pattern, self.next_mark, along_m);
        let call = if at_rest {
            let terminals = [&pattern.calls[0], &pattern.calls[pattern.last_call()]].into_iter();
            let mut open_terminals =
                terminals.filter(|call| call.mark >= self.next_mark && away_m(call) <= STOP_RADIUS_M);
            near.filter(|call| !self.queues_beside(call, along_m)).or_else(|| open_terminals.next())
        } else {
            // With no speed to go by, being right at a stop is being at rest.
            near.filter(|call| matched.fix.speed_mps.is_none() && away_m(call) <= NOISE_M)
        };
        call.filter(|call| call.point.distance_m(matched.fix.point) <= STOP_RADIUS_M)
    }

    /// Whether a bus standing near a stop is clearly nearer to the stop line of a signal beside it.
    fn queues_beside(&self, call: &Call, along_m: f64) -> bool {
        let beside = self.pattern.marks.iter().skip(call.mark.saturating_sub(1)).take(3);
        let mut lines_m = beside
            .filter(|mark| matches!(mark.kind, MarkKind::Signal { .. }))
            .map(|mark| mark.along_m - STOP_LINE_SETBACK_M);
        lines_m.any(|line_m| (line_m - along_m).abs() + STOP_LINE_SETBACK_M < (call.along_m - along_m).abs())
    }
}

/// The nearest stop not yet left, if a place is in its zone.
pub fn stop_near(pattern: &Pattern, next_mark: usize, along_m: f64) -> Option<&Call> {
    let near = pattern.marks.iter().skip(next_mark).take_while(|mark| mark.along_m <= along_m + STOP_ZONE_M);
    let calls =
        near.filter_map(
            |mark| if let MarkKind::Call(call) = mark.kind { Some(&pattern.calls[call]) } else { None },
        );
    let away_m = |call: &Call| (call.along_m - along_m).abs();
    calls.filter(|call| away_m(call) <= STOP_ZONE_M).min_by(|a, b| away_m(a).total_cmp(&away_m(b)))
}

/// The place of the next signal, if a bus standing here could be queueing for it.
pub fn signal_ahead_m(pattern: &Pattern, next_mark: usize, along_m: f64) -> Option<f64> {
    let near = pattern.marks.iter().skip(next_mark).take_while(|mark| mark.along_m <= along_m + QUEUE_M);
    near.filter(|mark| matches!(mark.kind, MarkKind::Signal { .. }))
        .map(|mark| mark.along_m)
        .find(|&line_m| along_m <= line_m + NOISE_M)
}
