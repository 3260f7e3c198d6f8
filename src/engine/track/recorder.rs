//! Turns a run's passing of marks, in order, into observations.

use jiff::civil::Date;

use super::context::Context;
use super::matcher::{Fix, STOP_RADIUS_M};
use super::motion::{braking_loss_secs, starting_loss_secs};
use super::observation::{Halt, Observation, Passage, Visit};
use super::path;
use crate::base::time::Time;
use crate::network::schedule::MAX_LAYOVER_SECS;
use crate::network::{Mark, MarkKind, Pattern, PatternIdx, StopIdx, TripIdx};

/// A dwell that has used this share of a priority window is flagged, while there is still time to act.
pub const AT_RISK_SHARE: f64 = 0.6;
/// A new run's first visit repeats the last one if it is at the same stop within this long.
const SAME_VISIT_SECS: f64 = 60.0;

/// This is a vehicle's latest visit, which the next run must not repeat or precede.
#[derive(Clone, Copy, Debug)]
pub struct LastVisit {
    pub pattern: PatternIdx,
    pub stop: StopIdx,
    pub time: Time,
    pub ended_trip: bool,
}

/// A recorder is a run's progress through its pattern's marks. It reports each stop, link and signal passed.
#[derive(Clone, Debug)]
pub struct Recorder {
    pub pattern: PatternIdx,
    pub trip: Option<TripIdx>,
    pub service_date: Date,
    pub began: Time,
    /// The first mark not yet left behind.
    pub next_mark: usize,
    pub last_visit: Option<LastVisit>,
    /// The stop that the bus is at.
    pub open_visit: Option<OpenVisit>,
    /// When the current link began, moved later by any wait at a signal. Absent if it was not seen whole.
    pub link_began: Option<Time>,
    pub extra_dwell_secs: Option<f64>,
    /// How late the bus reached its latest stop, if a priority signal follows that.
    pub late_secs: Option<f64>,
    /// Time seen standing in the queue for the next signal.
    pub queued_secs: Option<f64>,
    pub visits: u32,
    /// The latest call that the bus did not visit, if it has visited none since.
    pub bypassed: Option<usize>,
}

/// An open visit is one whose bus has not yet left the stop.
#[derive(Clone, Copy, Debug)]
pub struct OpenVisit {
    pub since: Time,
    pub saw_arrival: bool,
    pub last_seen: Time,
    pub is_at_risk: bool,
}

impl Recorder {
    pub fn new(
        pattern: PatternIdx,
        trip: Option<TripIdx>,
        service_date: Date,
        began: Time,
        last_visit: Option<LastVisit>,
    ) -> Self {
        Self {
            pattern,
            trip,
            service_date,
            began,
            next_mark: 0,
            last_visit,
            open_visit: None,
            link_began: None,
            extra_dwell_secs: None,
            late_secs: None,
            queued_secs: None,
            visits: 0,
            bypassed: None,
        }
    }

    pub fn is_complete(&self, pattern: &Pattern) -> bool {
        self.next_mark + usize::from(self.open_visit.is_some()) >= pattern.marks.len()
    }

    fn mark<'a>(&self, context: &Context<'a>) -> Option<&'a Mark> {
        context.network[self.pattern].marks.get(self.next_mark)
    }

    fn call(&self, context: &Context) -> Option<usize> {
        match self.mark(context)?.kind {
            MarkKind::Call(call) => Some(call),
            _ => None,
        }
    }

    /// Moves on to the mark `until` off the shape, serving the stops that the line through `fixes` passes in order.
    pub fn follow_fixes(
        &mut self,
        context: &Context,
        mut fixes: &[Fix],
        until: usize,
        out: &mut Vec<Observation>,
    ) {
        let pattern = &context.network[self.pattern];
        let mut time =
            fixes.first().map(|fix| fix.time).or(self.last_visit.map(|last| last.time)).unwrap_or(self.began);
        while self.next_mark < until {
            self.break_link();
            let Some(call) = self.call(context) else {
                self.cross(context, time, None, 0.0, out);
                continue;
            };
            match path::first_pass(fixes, pattern.calls[call].point) {
                Some(path::StopPass { arrival, departure, segment }) => {
                    self.open_visit.get_or_insert(OpenVisit {
                        since: arrival.max(time.min(departure)),
                        saw_arrival: call > 0,
                        last_seen: departure,
                        is_at_risk: true,
                    });
                    self.depart(context, departure, out);
                    fixes = &fixes[segment..];
                    time = departure;
                }
                None if self.open_visit.is_some() => self.close_visit(context, None, out),
                None if self.visits == 0 => self.next_mark += 1,
                None => self.bypass(context, time, out),
            }
        }
        self.break_link();
    }

    fn break_link(&mut self) {
        self.link_began = None;
        self.extra_dwell_secs = None;
        self.late_secs = None;
        self.queued_secs = None;
    }

    fn end_link(&mut self, context: &Context, time: Time, out: &mut Vec<Observation>) {
        let link = self.mark(context).and_then(|mark| mark.link);
        if let Some((link, began)) = link.zip(self.link_began.take()) {
            out.push(Observation::Traversal {
                link,
                route: context.network[self.pattern].route,
                time,
                running_secs: time.secs_since(began).max(0.0),
            });
        }
    }

    pub fn arrive(&mut self, context: &Context, time: Time, saw_arrival: bool, out: &mut Vec<Observation>) {
        self.end_link(context, time, out);
        self.open_visit = Some(OpenVisit { since: time, saw_arrival, last_seen: time, is_at_risk: false });
        self.queued_secs = None;
    }

    /// The bus is still at its stop.
    pub fn remain(&mut self, context: &Context, time: Time, out: &mut Vec<Observation>) {
        let network = context.network;
        let Some(call) = self.call(context) else { return };
        let Some(open_visit) = &mut self.open_visit else { return };
        open_visit.last_seen = time;
        let pattern = &network[self.pattern];
        let reached = if call == 0 { time } else { open_visit.since };
        self.late_secs = match (self.trip, pattern.priority_signals_after(call).next()) {
            (Some(trip), Some(_)) => network[trip].late_secs(call, self.service_date, &network.zone, reached),
            _ => None,
        };
        // A wait at the first stop is a layover, and requests no priority.
        if call == 0 {
            return;
        }
        let trip = self.trip.map_or_else(|| network.typical_trip(pattern), |trip| &network[trip]);
        let extra_secs =
            time.secs_since(open_visit.since) - trip.dwell_secs(call, context.settings.default_dwell_secs);
        self.extra_dwell_secs = Some(extra_secs.max(0.0));
        if open_visit.is_at_risk {
            return;
        }
        for mark in pattern.marks_after(call) {
            if let MarkKind::Signal { signal, has_priority: true } = mark.kind
                && extra_secs >= AT_RISK_SHARE * network[signal].window_secs
                && network[signal].is_open_to(self.late_secs)
            {
                open_visit.is_at_risk = true;
                out.push(Observation::AtRisk { signal, route: pattern.route, time });
            }
        }
    }

    pub fn depart(&mut self, context: &Context, time: Time, out: &mut Vec<Observation>) {
        let is_last = self.is_complete(&context.network[self.pattern]);
        self.remain(context, time, out);
        self.close_visit(context, if is_last { None } else { Some(time) }, out);
        self.link_began = Some(time);
    }

    /// The run is over, and the bus may still be at a stop.
    pub fn end(&mut self, context: &Context, out: &mut Vec<Observation>) {
        if self.open_visit.is_some() {
            self.close_visit(context, None, out);
        }
    }

    fn close_visit(&mut self, context: &Context, departure: Option<Time>, out: &mut Vec<Observation>) {
        let call = self.call(context);
        let open_visit = self.open_visit.take();
        self.next_mark += 1;
        let (Some(call), Some(open_visit)) = (call, open_visit) else { return };
        let pattern = &context.network[self.pattern];
        let stop = pattern.calls[call].stop;
        let ended_trip = call == pattern.last_call();
        let time = departure.unwrap_or(if ended_trip { open_visit.since } else { open_visit.last_seen });
        let mut arrival = (open_visit.saw_arrival || departure.is_none()).then_some(open_visit.since);

        // A run is found from fixes that the run before may have used too.
        if self.visits == 0
            && let Some(last) = self.last_visit
        {
            let since_secs = time.secs_since(last.time);
            let turns_round = call == 0 && last.ended_trip;
            let is_repeat = last.stop == stop && open_visit.since.secs_since(last.time) < SAME_VISIT_SECS;
            if !turns_round && (since_secs <= 0.0 || is_repeat) {
                return;
            }
            if turns_round
                && context.network[last.pattern].route == pattern.route
                && since_secs <= MAX_LAYOVER_SECS
            {
                out.push(Observation::Layover { pattern: self.pattern, time, secs: since_secs.max(0.0) });
            }
            arrival = if turns_round && last.stop == stop {
                Some(last.time.min(time))
            } else {
                arrival.map(|arrival| arrival.max(last.time).min(time))
            };
        }
        self.visits += 1;
        self.bypassed = None;
        self.last_visit = Some(LastVisit { pattern: self.pattern, stop, time, ended_trip });
        let Self { pattern, trip, service_date, began: run_began, visits: ordinal, .. } = *self;
        out.push(Observation::Visit(Visit {
            pattern,
            call,
            trip,
            service_date,
            run_began,
            ordinal,
            arrival,
            departure,
            time,
        }));
    }

    /// A stop that the bus seemed to bypass may only come later than its shape has it.
    pub fn revisit(&mut self, context: &Context, fix: &Fix, out: &mut Vec<Observation>) {
        let Some(bypassed) = self.bypassed else { return };
        let call = &context.network[self.pattern].calls[bypassed];
        if self.open_visit.is_none() && call.point.distance_m(fix.point) <= STOP_RADIUS_M {
            let reached = std::mem::replace(&mut self.next_mark, call.mark);
            self.open_visit = Some(OpenVisit {
                since: fix.time,
                saw_arrival: false,
                last_seen: fix.time,
                is_at_risk: false,
            });
            self.close_visit(context, Some(fix.time), out);
            self.next_mark = reached;
        }
    }

    /// The bus went round this stop, or passed it unseen.
    pub fn bypass(&mut self, context: &Context, time: Time, out: &mut Vec<Observation>) {
        self.bypassed = self.call(context);
        if let Some(call) = self.bypassed {
            out.push(Observation::Unseen { pattern: self.pattern, calls: call..call + 1, time });
        }
        self.next_mark += 1;
        self.break_link();
    }

    /// Ends one link and starts the next at another route's stop, charging each what stopping would have cost.
    pub fn drive_past(&mut self, context: &Context, time: Time, cruise_mps: f64, out: &mut Vec<Observation>) {
        self.end_link(context, time.plus_secs(braking_loss_secs(cruise_mps)), out);
        self.link_began = Some(time.plus_secs(-starting_loss_secs(cruise_mps)));
        self.next_mark += 1;
    }

    pub fn queue(&mut self, secs: f64) {
        *self.queued_secs.get_or_insert(0.0) += secs;
    }

    /// `unseen_secs` is the time lost at the signal between the fixes on either side, if they were close enough.
    pub fn cross(
        &mut self,
        context: &Context,
        time: Time,
        unseen_secs: Option<f64>,
        cruise_mps: f64,
        out: &mut Vec<Observation>,
    ) {
        let kind = self.mark(context).map(|mark| mark.kind);
        self.next_mark += 1;
        let Some(MarkKind::Signal { signal, has_priority }) = kind else { return };
        if self.visits == 0 && unseen_secs.is_none() {
            return;
        }
        let stopping_secs = braking_loss_secs(cruise_mps) + starting_loss_secs(cruise_mps);
        let halt = match (self.queued_secs.take(), unseen_secs) {
            (Some(queued_secs), unseen_secs) => {
                let standing_secs = queued_secs + unseen_secs.unwrap_or(0.0);
                Some(Halt { standing_secs, delay_secs: standing_secs + stopping_secs })
            }
            (None, Some(lost_secs)) if lost_secs > stopping_secs => {
                Some(Halt { standing_secs: lost_secs - stopping_secs, delay_secs: lost_secs })
            }
            (None, Some(_)) => Some(Halt { standing_secs: 0.0, delay_secs: 0.0 }),
            (None, None) => None,
        };
        self.link_began =
            self.link_began.map(|began| began.plus_secs(halt.map_or(0.0, |halt| halt.delay_secs)));
        out.push(Observation::Passage(Passage {
            signal,
            pattern: self.pattern,
            has_priority,
            time,
            halt,
            extra_dwell_secs: self.extra_dwell_secs,
            late_secs: self.late_secs,
        }));
    }
}
