//! One bus on one pass of one pattern: from placed fixes to the times at which it passed each mark.

use serde::{Deserialize, Serialize};

use super::Context;
use super::follow::{BACKWARD_M, Fix, Placed, TERMINAL_M};
use super::log::Log;
use super::motion::{self, Node, Role};
use super::observation::Observation;
use crate::network::geo::Point;
use crate::network::{MarkKind, Pattern};
use crate::time::Time;

/// A bus at rest this near to a stop is serving it.
const STOP_ZONE_M: f64 = 28.0;
/// With no speed to go by, a fix must be nearer.
const BLIND_STOP_ZONE_M: f64 = 18.0;
/// How far back from a signal a queue reaches.
const QUEUE_M: f64 = 100.0;
const AT_REST_MPS: f64 = 1.0;
const USUAL_CRUISE_MPS: f64 = 11.0;
/// Up to this many fixes off the shape, within this long, are noise and not a detour.
const NOISY_FIXES: usize = 2;
const NOISY_SECS: f64 = 65.0;
/// A detour still serves the stops that its fixes pass this closely.
const SERVED_FROM_DETOUR_M: f64 = 40.0;
/// Fixes further apart than this cannot tell a halt at a signal from slow traffic.
const MAX_SIGNAL_GAP_SECS: f64 = 65.0;
/// A bus that was last seen this near the end, and next at the terminal, finished its trip.
const HOME_STRETCH_M: f64 = 500.0;

#[derive(Debug, Serialize, Deserialize)]
pub struct Run {
    pub log: Log,
    pub last: Placed,
    /// The fix before `last`, from which a search starts if the bus leaves the pattern.
    pub before_last: Option<Fix>,
    /// The knot that the log has been written up to.
    settled: Knot,
    /// A later knot, on the move near a stop: the next fix will tell on which side of the stop it was.
    undecided: Option<Knot>,
    cruise_mps: f64,
}

/// A fix as the reconstruction believes it: never going backward, and snapped to the stop that it stands at.
#[derive(Clone, Copy, Debug, Serialize, Deserialize)]
struct Knot {
    time: Time,
    along_m: f64,
    /// Zero when at rest.
    speed_mps: f64,
    /// The mark of the stop that it stands at.
    at: Option<usize>,
}

impl Knot {
    fn node(&self) -> Node {
        Node::new(self.along_m, if self.speed_mps == 0.0 { Role::Standing } else { Role::Moving }, self.speed_mps)
    }
}

impl Run {
    pub fn start(context: &Context, mut log: Log, first: Placed, out: &mut Vec<Observation>) -> Self {
        let pattern = &context.network[log.pattern];
        let speed_mps = first.fix.speed_mps.map_or(USUAL_CRUISE_MPS, f64::from);
        let mut knot = Knot { time: first.fix.time, along_m: first.along_m, speed_mps, at: None };
        let past_start_m = first.along_m - pattern.calls[0].along_m;
        if past_start_m > STOP_ZONE_M && past_start_m <= TERMINAL_M {
            // It has only just left the first stop.
            let since_secs = motion::travel_secs(past_start_m, 0.0, speed_mps, USUAL_CRUISE_MPS);
            knot = Knot { time: knot.time.plus_secs(-since_secs), along_m: pattern.calls[0].along_m, speed_mps: 0.0, at: Some(0) };
        }
        log.next_mark = pattern.marks.partition_point(|mark| mark.along_m < knot.along_m - STOP_ZONE_M);
        let mut run = Self { log, last: first, before_last: None, settled: knot, undecided: None, cruise_mps: USUAL_CRUISE_MPS };
        if knot.at.is_none() {
            run.settled = run.knot(pattern, &first);
        }
        let Knot { along_m, at, time, .. } = run.settled;
        run.log.next_mark = at.unwrap_or_else(|| pattern.marks.partition_point(|mark| mark.along_m < along_m));
        if at.is_some() {
            run.log.arrive(context, time, false, out);
        }
        run
    }

    pub fn along_m(&self) -> f64 {
        self.undecided.unwrap_or(self.settled).along_m
    }

    /// Where the fix is on this run, if it is on it. `strays` are the fixes since the last that was.
    pub fn locate(&self, context: &Context, fix: &Fix, strays: &[Fix]) -> Option<Placed> {
        let route = route_of(self.last.fix.point, strays, fix.point);
        let direct_m = self.last.fix.point.distance_m(fix.point);
        let driven_m = if strays.len() > NOISY_FIXES { route.map(|(from, to)| from.distance_m(to)).sum() } else { direct_m };
        let from = Placed { along_m: self.along_m().min(self.last.along_m + STOP_ZONE_M), ..self.last };
        context.follower(self.log.pattern).after(&from, fix, driven_m).filter(|placed| !self.is_leap(placed))
    }

    /// Whether the speeds reported at both ends rule out getting this far, so that the fix must be wrong.
    fn is_leap(&self, placed: &Placed) -> bool {
        let elapsed_secs = placed.fix.time.secs_since(self.last.fix.time);
        self.last.fix.speed_mps.zip(placed.fix.speed_mps).is_some_and(|(from, to)| {
            placed.along_m - self.last.along_m > (f64::from(from.max(to)) + 0.5 * elapsed_secs) * elapsed_secs + BACKWARD_M
        })
    }

    pub fn advance(&mut self, context: &Context, placed: Placed, strays: &[Fix], out: &mut Vec<Observation>) {
        let pattern = &context.network[self.log.pattern];
        let (elapsed_secs, gone_m) = (placed.fix.time.secs_since(self.last.fix.time), placed.along_m - self.last.along_m);
        self.learn_cruise(placed.fix.speed_mps.map_or(gone_m / elapsed_secs, f64::from));
        let mut knot = self.knot(pattern, &placed);
        if let Some(mut earlier) = self.undecided.take() {
            if knot.at.is_some() {
                earlier.along_m = earlier.along_m.min(knot.along_m - motion::braking_distance_m(earlier.speed_mps)).max(self.settled.along_m);
            }
            self.drive_to(context, earlier, |_| true, out);
            knot.along_m = knot.along_m.max(earlier.along_m);
        }

        let has_moved = gone_m > BACKWARD_M;
        let is_detour = strays.len() > NOISY_FIXES || (!strays.is_empty() && elapsed_secs > NOISY_SECS);
        if has_moved && elapsed_secs > context.settings.silence_secs {
            self.log.lose_sight();
            self.drive_to(context, knot, |_| false, out);
        } else if has_moved && is_detour {
            let route = route_of(self.last.fix.point, strays, placed.fix.point);
            let served = |stop: Point| route.clone().any(|(from, to)| stop.distance_to_segment_m(from, to) <= SERVED_FROM_DETOUR_M);
            self.log.is_detouring = true;
            self.drive_to(context, knot, served, out);
            self.log.is_detouring = false;
            self.log.break_link();
        } else if knot.speed_mps > 0.0 && self.settled.at.is_none() && self.stop_near(pattern, knot.along_m, STOP_ZONE_M).is_some() {
            self.undecided = Some(knot);
        } else {
            self.drive_to(context, knot, |_| true, out);
        }
        self.before_last = Some(self.last.fix);
        self.last = placed;
    }

    /// Tracks the higher speeds: quickly up, and slowly down.
    fn learn_cruise(&mut self, speed_mps: f64) {
        if speed_mps > 0.7 * self.cruise_mps {
            let pace = if speed_mps > self.cruise_mps { 0.3 } else { 0.05 };
            self.cruise_mps += pace * (speed_mps.min(super::follow::MAX_SPEED_MPS) - self.cruise_mps);
        }
    }

    /// The mark of the nearest stop not yet left, if it is within `zone_m`.
    fn stop_near(&self, pattern: &Pattern, along_m: f64, zone_m: f64) -> Option<usize> {
        let ahead = pattern.marks.iter().enumerate().skip(self.log.next_mark).take_while(|(_, mark)| mark.along_m <= along_m + zone_m);
        let stops = ahead.filter(|(_, mark)| matches!(mark.kind, MarkKind::Call(_)) && mark.along_m >= along_m - zone_m);
        stops.min_by(|a, b| (a.1.along_m - along_m).abs().total_cmp(&(b.1.along_m - along_m).abs())).map(|(index, _)| index)
    }

    fn knot(&self, pattern: &Pattern, placed: &Placed) -> Knot {
        let (time, reported_mps) = (placed.fix.time, placed.fix.speed_mps.map(f64::from));
        let has_stayed = time > self.last.fix.time && (placed.along_m - self.last.along_m).abs() < BLIND_STOP_ZONE_M.min(AT_REST_MPS * 1.5 * time.secs_since(self.last.fix.time));
        let at_rest = reported_mps.map_or(has_stayed, |speed| speed < AT_REST_MPS);
        let last_mark = pattern.marks.len() - 1;
        let past_first_m = placed.along_m - pattern.marks[0].along_m;
        let at = if self.log.next_mark == 0 && past_first_m.abs() <= TERMINAL_M && (at_rest || (past_first_m >= 0.0 && past_first_m <= STOP_ZONE_M && self.settled.at.is_none() && time == self.settled.time)) {
            Some(0)
        } else if at_rest && placed.along_m >= pattern.marks[last_mark].along_m - TERMINAL_M {
            self.stop_near(pattern, placed.along_m, STOP_ZONE_M).or(Some(last_mark))
        } else if at_rest {
            self.stop_near(pattern, placed.along_m, STOP_ZONE_M).filter(|&stop| !queues_instead(pattern, stop, placed.along_m))
        } else {
            self.stop_near(pattern, placed.along_m, BLIND_STOP_ZONE_M).filter(|_| reported_mps.is_none())
        };
        if let Some(mark) = at {
            return Knot { time, along_m: pattern.marks[mark].along_m, speed_mps: 0.0, at };
        }
        let speed_mps = if at_rest { 0.0 } else { reported_mps.unwrap_or(self.cruise_mps) };
        let mut along_m = placed.along_m.max(self.settled.along_m);
        if let Some(mark) = self.settled.at {
            // Near a stop the speed says more than the position, whose noise is as large as the distance.
            let pulled_away_m = self.settled.along_m + motion::starting_distance_m(speed_mps);
            if along_m < self.settled.along_m + STOP_ZONE_M {
                if mark == 0 && placed.along_m < self.settled.along_m - BLIND_STOP_ZONE_M {
                    return Knot { time, ..self.settled };
                }
                along_m = pulled_away_m.min(self.settled.along_m + STOP_ZONE_M);
            }
        } else if at_rest && let Some(line_m) = signal_ahead_m(pattern, self.log.next_mark, along_m) {
            along_m = along_m.min(line_m - 0.1).max(self.settled.along_m);
        }
        Knot { time, along_m, speed_mps, at: None }
    }

    /// Writes the log from the settled knot to `to`. Stops on the way get a visit only if `is_served` says so.
    fn drive_to(&mut self, context: &Context, to: Knot, is_served: impl Fn(Point) -> bool, out: &mut Vec<Observation>) {
        let pattern = &context.network[self.log.pattern];
        let from = std::mem::replace(&mut self.settled, to);
        let elapsed_secs = to.time.secs_since(from.time);
        if from.at.is_some() && from.at == to.at {
            return self.log.stay(context, to.time, out);
        }
        let first = self.log.next_mark + usize::from(from.at.is_some());
        let end = to.at.unwrap_or_else(|| first + pattern.marks.iter().skip(first).take_while(|mark| mark.along_m < to.along_m).count());
        let between = pattern.marks.get(first..end).unwrap_or(&[]);
        if between.is_empty() && from.speed_mps > 0.0 && to.speed_mps > 0.0 && signal_ahead_m(pattern, first, to.along_m).is_none() {
            return;
        }

        let mut nodes = Vec::with_capacity(between.len() + 2);
        nodes.push(from.node());
        nodes.extend(between.iter().map(|mark| {
            let role = match mark.kind {
                MarkKind::Call(_) => Role::Stop,
                MarkKind::Signal { .. } => Role::Signal,
                MarkKind::Skipped => Role::Moving,
            };
            Node::new(mark.along_m.max(from.along_m), role, self.cruise_mps)
        }));
        nodes.push(Knot { along_m: to.along_m.max(nodes[nodes.len() - 1].along_m), ..to }.node());
        motion::reconstruct(&mut nodes, elapsed_secs, self.cruise_mps);
        let time = |secs: f64| from.time.plus_secs(secs);

        match from.at {
            Some(_) => self.log.depart(context, time(nodes[0].leave_secs), out),
            None => self.count_queueing(pattern, &nodes[0]),
        }
        for (mark, node) in between.iter().zip(&nodes[1..]) {
            match mark.kind {
                MarkKind::Call(call) if is_served(context.network.call_point(&pattern.calls[call])) => {
                    self.log.arrive(context, time(node.arrive_secs), true, out);
                    self.log.depart(context, time(node.leave_secs), out);
                }
                MarkKind::Call(_) => self.log.bypass(context, time(node.arrive_secs), out),
                MarkKind::Skipped => self.log.drive_past(context, time(node.arrive_secs), self.cruise_mps, out),
                MarkKind::Signal { .. } => {
                    let unseen_secs = (elapsed_secs <= MAX_SIGNAL_GAP_SECS).then(|| node.waited_secs());
                    self.log.cross(context, time(node.leave_secs), unseen_secs, self.cruise_mps, out);
                }
            }
        }
        let end_node = &nodes[nodes.len() - 1];
        self.log.regain_sight();
        match to.at {
            Some(_) => {
                self.log.arrive(context, time(end_node.arrive_secs), is_served(pattern.shape.point_at(to.along_m)) || self.log.is_detouring, out);
                self.log.stay(context, to.time, out);
            }
            None => self.count_queueing(pattern, end_node),
        }
    }

    fn count_queueing(&mut self, pattern: &Pattern, node: &Node) {
        if node.role == Role::Standing && signal_ahead_m(pattern, self.log.next_mark, node.along_m).is_some() {
            self.log.queue(node.waited_secs());
        }
    }

    /// Ends the run. `seen_at` are later positions, which may show that the bus reached its terminal after all.
    pub fn close(mut self, context: &Context, seen_at: impl IntoIterator<Item = Fix>, out: &mut Vec<Observation>) -> Log {
        if let Some(knot) = self.undecided.take() {
            self.drive_to(context, knot, |_| true, out);
        }
        let pattern = &context.network[self.log.pattern];
        let terminal = &pattern.calls[pattern.last_call()];
        let remaining_m = terminal.along_m - self.settled.along_m;
        let at_terminal = |fix: &Fix| {
            let elapsed_secs = fix.time.secs_since(self.settled.time);
            (0.0..=context.settings.silence_secs).contains(&elapsed_secs)
                && fix.point.distance_m(context.network.call_point(terminal)) <= 2.5 * TERMINAL_M
        };
        let witness = seen_at.into_iter().find(at_terminal).filter(|_| remaining_m <= HOME_STRETCH_M);
        if !self.log.is_complete(pattern) && (remaining_m <= TERMINAL_M || witness.is_some()) {
            let needed_secs = motion::travel_secs(remaining_m.max(0.0), self.settled.speed_mps, 0.0, self.cruise_mps);
            let time = self.settled.time.plus_secs(needed_secs.max(1.0));
            self.drive_to(context, Knot { time, along_m: terminal.along_m, speed_mps: 0.0, at: Some(terminal.mark) }, |_| true, out);
        }
        self.log.end(context, out);
        self.log
    }
}

/// The legs of the line from one point to another through some fixes.
fn route_of(from: Point, through: &[Fix], to: Point) -> impl Iterator<Item = (Point, Point)> + Clone {
    let middle = through.iter().map(|fix| fix.point);
    [from].into_iter().chain(middle.clone()).zip(middle.chain([to]))
}

/// The place of the next signal, if a bus standing here could be queueing for it.
fn signal_ahead_m(pattern: &Pattern, next_mark: usize, along_m: f64) -> Option<f64> {
    let near = pattern.marks.iter().skip(next_mark).take_while(|mark| mark.along_m <= along_m + QUEUE_M);
    near.filter(|mark| matches!(mark.kind, MarkKind::Signal { .. })).map(|mark| mark.along_m).find(|&line_m| along_m <= line_m + BLIND_STOP_ZONE_M)
}

/// Whether a bus standing near a stop is nearer still to the stop line of a signal beside it.
fn queues_instead(pattern: &Pattern, stop: usize, along_m: f64) -> bool {
    const STOP_LINE_SETBACK_M: f64 = 12.0;
    let to_stop_m = (pattern.marks[stop].along_m - along_m).abs();
    let beside = pattern.marks.iter().skip(stop.saturating_sub(1)).take(3).filter(|mark| matches!(mark.kind, MarkKind::Signal { .. }));
    beside.into_iter().any(|signal| (signal.along_m - STOP_LINE_SETBACK_M - along_m).abs() + STOP_LINE_SETBACK_M < to_stop_m)
}
