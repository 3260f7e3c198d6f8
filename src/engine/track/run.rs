//! One bus on one pass of one pattern: from placed fixes to the times at which it passed each mark.

use super::context::Context;
use super::matcher::{BACKWARD_M, Fix, MAX_SPEED_MPS, MatchedFix, STOP_RADIUS_M};
use super::motion::{self, Node, Role};
use super::observation::Observation;
use super::path::{self, DrivenPath};
use super::recorder::Recorder;
use super::snap::{self, STOP_ZONE_M, SnappedFix, Snapper, signal_ahead_m};
use crate::network::{Call, Mark, MarkKind, Pattern};

/// A fix this little past a stop may be noise, or a bus pulling up the bay.
const RETURN_M: f64 = 120.0;
/// A run starts from this cruising speed, and then learns its own.
const USUAL_CRUISE_MPS: f64 = 11.0;
/// Fixes further apart than this cannot tell a halt at a signal from slow traffic.
const MAX_SIGNAL_GAP_SECS: f64 = 65.0;
/// A bus that was last seen this near the end, and next at the terminal, finished its trip.
const FINAL_APPROACH_M: f64 = 500.0;
/// Between two fixes, a bus's mean speed can exceed the faster of their speeds by this much for each second.
const SPEED_ALLOWANCE_MPS2: f64 = 0.5;
/// A bus may miss a stop by this multiple of its fixes' offset from the shape, less what noise explains.
const OFFSET_FACTOR: f64 = 1.5;
const OFFSET_NOISE_M: f64 = 15.0;
/// Below this share of its cruising speed, a bus is starting, stopping or held up.
const MIN_CRUISE_SHARE: f64 = 0.7;
/// The cruising speed moves this share of the way toward a higher speed, and toward a lower one.
const CRUISE_GAIN_UP: f64 = 0.3;
const CRUISE_GAIN_DOWN: f64 = 0.05;
/// A terminal's stands are spread wider than a stop.
const TERMINAL_RADIUS_M: f64 = 2.0 * STOP_RADIUS_M;
/// An inferred arrival at the terminal comes at least this long after the last fix, to keep times in order.
const MIN_FINAL_APPROACH_SECS: f64 = 1.0;

/// A run is one bus's pass along one pattern, as far as it has got.
#[derive(Clone, Debug)]
pub struct Run {
    pub recorder: Recorder,
    pub last: MatchedFix,
    /// The fix before `last`, from which a search starts if the bus leaves the pattern.
    pub before_last: Option<Fix>,
    /// The fix up to which the run has been recorded.
    pub settled: SnappedFix,
    /// A later fix near a stop. The next fix will tell whether the bus was arriving, leaving or still there.
    pub undecided: Option<SnappedFix>,
    pub cruise_mps: f64,
}

impl Run {
    /// `earlier` are fixes off the pattern that may have served its first stops, ending with `first`.
    pub fn start(
        context: &Context,
        mut recorder: Recorder,
        earlier: &[Fix],
        first: MatchedFix,
        out: &mut Vec<Observation>,
    ) -> Self {
        let pattern = &context.network[recorder.pattern];
        let settled = SnappedFix::first(pattern, &first, USUAL_CRUISE_MPS);
        let first_mark = settled.next_mark(pattern);
        recorder.follow_fixes(context, earlier, first_mark, out);
        recorder.next_mark = first_mark;
        if settled.at.is_some() {
            recorder.arrive(context, settled.time, false, out);
        }
        Self {
            recorder,
            last: first,
            before_last: None,
            settled,
            undecided: None,
            cruise_mps: USUAL_CRUISE_MPS,
        }
    }

    pub fn along_m(&self) -> f64 {
        self.undecided.unwrap_or(self.settled).along_m
    }

    /// Where the fix is on this run, if it is on it. `unmatched` are the fixes since the last that was.
    pub fn locate(&self, context: &Context, fix: &Fix, unmatched: &[Fix]) -> Option<MatchedFix> {
        let driven_m = path::driven_m(&self.last.fix, unmatched, fix);
        let believed_m = if self.settled.at.is_some() { self.settled.along_m } else { self.along_m() };
        let from = MatchedFix { along_m: believed_m.min(self.last.along_m + STOP_ZONE_M), ..self.last };
        context
            .matcher(self.recorder.pattern)
            .after(&from, fix, driven_m)
            .filter(|matched| !self.is_impossible_jump(matched))
    }

    /// Whether the speeds reported at both ends rule out getting this far, so that the fix must be wrong.
    fn is_impossible_jump(&self, matched: &MatchedFix) -> bool {
        let elapsed_secs = matched.fix.time.secs_since(self.last.fix.time);
        self.last.fix.speed_mps.zip(matched.fix.speed_mps).is_some_and(|(from, to)| {
            let fastest_mps = f64::from(from.max(to)) + SPEED_ALLOWANCE_MPS2 * elapsed_secs;
            matched.along_m - self.last.along_m > fastest_mps * elapsed_secs + BACKWARD_M
        })
    }

    pub fn advance(
        &mut self,
        context: &Context,
        matched: MatchedFix,
        unmatched: &[Fix],
        out: &mut Vec<Observation>,
    ) {
        let pattern = &context.network[self.recorder.pattern];
        let elapsed_secs = matched.fix.time.secs_since(self.last.fix.time);
        let gone_m = matched.along_m - self.last.along_m;
        self.learn_cruise(matched.fix.speed_mps.map_or(gone_m / elapsed_secs, f64::from));
        let snap = |run: &Self| {
            let snapper = Snapper { pattern, next_mark: run.recorder.next_mark, cruise_mps: run.cruise_mps };
            snapper.after(&run.settled, &run.last, &matched)
        };
        let mut snapped = snap(self);
        // A bus that is back at its stop never left it.
        let is_back_at_stop = snapped.at.is_some() && snapped.at == self.settled.at;
        if let Some(mut earlier) = self.undecided.take()
            && !is_back_at_stop
        {
            if snapped.at.is_some() {
                let braking_from_m = snapped.along_m - motion::braking_distance_m(earlier.speed_mps);
                earlier.along_m = earlier.along_m.min(braking_from_m).max(self.settled.along_m);
            }
            self.drive_to(context, earlier, |_| true, out);
            snapped = snap(self);
        }
        let next_mark = self.recorder.next_mark;

        let driven = DrivenPath { from: self.last, unmatched, to: matched, cruise_mps: self.cruise_mps };
        let has_moved = gone_m > BACKWARD_M;
        // A bus on a street beside the shape fits it, but may not come near its stops.
        let max_miss_m = OFFSET_FACTOR * self.last.offset_m.max(matched.offset_m) - OFFSET_NOISE_M;
        let is_surely_served = |call: &Call| {
            !pattern.is_sketched && unmatched.is_empty() && call.offset_m + max_miss_m <= STOP_RADIUS_M
        };
        let are_next_stops_sure = || {
            let first_mark = next_mark + usize::from(self.settled.at.is_some());
            let ahead = &pattern.calls[pattern.calls.partition_point(|call| call.mark < first_mark)..];
            ahead
                .iter()
                .take_while(|call| call.along_m <= snapped.along_m + STOP_ZONE_M)
                .all(is_surely_served)
        };
        let is_in_doubt = match self.settled.at {
            Some(_) => snapped.at.is_none() && matched.along_m < self.settled.along_m + RETURN_M,
            None => snapped.speed_mps > 0.0 && snap::stop_near(pattern, next_mark, snapped.along_m).is_some(),
        };
        if has_moved && elapsed_secs > context.settings.silence_secs && unmatched.is_empty() {
            self.leave_shape(context, &[], snapped, out);
        } else if has_moved && driven.is_detour() {
            self.leave_shape(context, &[&[self.last.fix], unmatched, &[matched.fix]].concat(), snapped, out);
        } else if is_in_doubt && are_next_stops_sure() {
            self.undecided = Some(snapped);
        } else {
            self.drive_to(
                context,
                snapped,
                |call| is_surely_served(call) || driven.serves(pattern, call),
                out,
            );
        }
        self.before_last = Some(self.last.fix);
        self.last = matched;
    }

    /// Tracks the higher speeds: quickly up, and slowly down.
    fn learn_cruise(&mut self, speed_mps: f64) {
        if speed_mps > MIN_CRUISE_SHARE * self.cruise_mps {
            let gain = if speed_mps > self.cruise_mps { CRUISE_GAIN_UP } else { CRUISE_GAIN_DOWN };
            self.cruise_mps += gain * (speed_mps.min(MAX_SPEED_MPS) - self.cruise_mps);
        }
    }

    /// Goes to `to` by a way that only `fixes` tell of; after a silence there are none.
    fn leave_shape(&mut self, context: &Context, fixes: &[Fix], to: SnappedFix, out: &mut Vec<Observation>) {
        self.recorder.follow_fixes(
            context,
            fixes,
            to.next_mark(&context.network[self.recorder.pattern]),
            out,
        );
        self.settled = to;
        if to.at.is_some() && self.recorder.open_visit.is_none() {
            self.recorder.arrive(context, to.time, !fixes.is_empty(), out);
        }
    }

    /// Records the drive from the settled fix to `to`. Stops on the way get a visit only if `is_served` says so.
    fn drive_to(
        &mut self,
        context: &Context,
        to: SnappedFix,
        is_served: impl Fn(&Call) -> bool,
        out: &mut Vec<Observation>,
    ) {
        let pattern = &context.network[self.recorder.pattern];
        let from = std::mem::replace(&mut self.settled, to);
        let elapsed_secs = to.time.secs_since(from.time);
        if from.at.is_some() && from.at == to.at {
            self.recorder.remain(context, to.time, out);
            return;
        }
        let first = self.recorder.next_mark + usize::from(from.at.is_some());
        let end = to.at.unwrap_or_else(|| {
            first + pattern.marks.iter().skip(first).take_while(|mark| mark.along_m < to.along_m).count()
        });
        let between = pattern.marks.get(first..end).unwrap_or(&[]);
        if between.is_empty()
            && from.speed_mps > 0.0
            && to.speed_mps > 0.0
            && signal_ahead_m(pattern, first, to.along_m).is_none()
        {
            return;
        }

        let nodes = self.reconstruct(&from, between, &to);
        let time = |secs: f64| from.time.plus_secs(secs);

        match from.at {
            Some(_) => self.recorder.depart(context, time(nodes[0].leave_secs), out),
            None => self.count_queueing(pattern, &nodes[0]),
        }
        for (mark, node) in between.iter().zip(&nodes[1..]) {
            match mark.kind {
                MarkKind::Call(call) if is_served(&pattern.calls[call]) => {
                    self.recorder.arrive(context, time(node.arrive_secs), true, out);
                    self.recorder.depart(context, time(node.leave_secs), out);
                }
                MarkKind::Call(_) => self.recorder.bypass(context, time(node.arrive_secs), out),
                MarkKind::Skipped => {
                    self.recorder.drive_past(context, time(node.arrive_secs), self.cruise_mps, out);
                }
                MarkKind::Signal { .. } => {
                    let unseen_secs = (elapsed_secs <= MAX_SIGNAL_GAP_SECS).then(|| node.waited_secs());
                    self.recorder.cross(context, time(node.leave_secs), unseen_secs, self.cruise_mps, out);
                }
            }
        }
        let end_node = &nodes[nodes.len() - 1];
        match to.at {
            Some(_) => {
                self.recorder.arrive(context, time(end_node.arrive_secs), true, out);
                self.recorder.remain(context, to.time, out);
            }
            None => self.count_queueing(pattern, end_node),
        }
    }

    /// Times the drive between two fixes: a node for each of them, and one for each mark between.
    fn reconstruct(&self, from: &SnappedFix, between: &[Mark], to: &SnappedFix) -> Vec<Node> {
        // Slow traffic leaves time over too, and a signal must not be blamed for that.
        let signal_role = if from.keeps_speed_to(to) { Role::Moving } else { Role::Signal };
        let mut nodes = Vec::with_capacity(between.len() + 2);
        nodes.push(from.node());
        for mark in between {
            let role = match mark.kind {
                MarkKind::Call(_) => Role::Stop,
                MarkKind::Signal { .. } => signal_role,
                MarkKind::Skipped => Role::Moving,
            };
            nodes.push(Node::new(mark.along_m.max(from.along_m), role, self.cruise_mps));
        }
        let end_m = to.along_m.max(nodes[nodes.len() - 1].along_m);
        nodes.push(SnappedFix { along_m: end_m, ..*to }.node());
        motion::reconstruct(&mut nodes, to.time.secs_since(from.time), self.cruise_mps);
        nodes
    }

    fn count_queueing(&mut self, pattern: &Pattern, node: &Node) {
        if node.role == Role::Standing
            && signal_ahead_m(pattern, self.recorder.next_mark, node.along_m).is_some()
        {
            self.recorder.queue(node.waited_secs());
        }
    }

    /// Ends the run. The `unmatched` since its last fix may have served more of its stops, and they or the fix that
    /// the bus was `next_seen` at may show that it reached its terminal.
    pub fn close(
        mut self,
        context: &Context,
        unmatched: &[Fix],
        next_seen: Option<Fix>,
        out: &mut Vec<Observation>,
    ) -> Recorder {
        if let Some(snapped) = self.undecided.take() {
            self.drive_to(context, snapped, |_| true, out);
        }
        let pattern = &context.network[self.recorder.pattern];
        let terminal = &pattern.calls[pattern.last_call()];
        let remaining_m = terminal.along_m - self.settled.along_m;
        let at_terminal = |fix: &Fix| {
            let elapsed_secs = fix.time.secs_since(self.settled.time);
            (0.0..=context.settings.silence_secs).contains(&elapsed_secs)
                && fix.point.distance_m(terminal.point) <= TERMINAL_RADIUS_M
        };
        // A stop that is off its shape is reached only where a fix shows it.
        let is_near = self.last.fix.point.distance_m(terminal.point) <= STOP_RADIUS_M;
        let has_arrived = is_near
            || (unmatched.iter().chain(&next_seen).any(at_terminal) && terminal.offset_m <= STOP_RADIUS_M);
        if !self.recorder.is_complete(pattern) && remaining_m <= FINAL_APPROACH_M && has_arrived {
            let needed_secs =
                motion::travel_secs(remaining_m.max(0.0), self.settled.speed_mps, 0.0, self.cruise_mps);
            let time = self.settled.time.plus_secs(needed_secs.max(MIN_FINAL_APPROACH_SECS));
            self.drive_to(context, SnappedFix::at_stop(terminal, time), |_| true, out);
        }
        if !self.recorder.is_complete(pattern) && !unmatched.is_empty() {
            let fixes = [&[self.last.fix], unmatched].concat();
            let served = pattern.calls.iter().rfind(|call| {
                call.mark > self.recorder.next_mark && path::first_pass(&fixes[1..], call.point).is_some()
            });
            self.recorder.follow_fixes(context, &fixes, served.map_or(0, |call| call.mark + 1), out);
        }
        self.recorder.end(context, out);
        self.recorder
    }
}
