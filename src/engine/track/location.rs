//! The best guess at where a bus is, for forecasts.
//!
//! Visits are recorded only once a run is proved. A forecast cannot wait for that, so it also trusts the search's
//! leading candidate, and the trip that a driver has signed on to.

use super::context::Context;
use super::matcher::{Fix, STOP_RADIUS_M};
use super::recorder::LastVisit;
use super::run::Run;
use super::tracker::Tracker;
use crate::base::time::Time;
use crate::network::schedule::{MAX_LAYOVER_SECS, SAME_TERMINAL_M};
use crate::network::{Pattern, PatternIdx, TripIdx};

/// Fewer fixes than this off the pattern may be noise.
const OFF_PATTERN_FIXES: usize = 2;
/// On a detour, a bus gets along its pattern no faster than this.
const MAX_DETOUR_SPEED_MPS: f64 = 15.0;
/// A bus that names only its route is waiting for a trip if it is this near that trip's first stop.
const AT_TERMINAL_M: f64 = 200.0;

/// A location is a bus's place in its day's work.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Location {
    pub pattern: PatternIdx,
    pub trip: Option<TripIdx>,
    /// When the bus was there.
    pub time: Time,
    pub stage: Stage,
}

/// A stage is how far a bus has got with a pattern.
#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Stage {
    /// It has not left the first stop, and is `away_m` from it.
    Waiting {
        arrived: Option<Time>,
        away_m: f64,
    },
    AtStop {
        call: usize,
        arrived: Time,
    },
    /// It is between two stops, and `left` the earlier one then.
    Driving {
        along_m: f64,
        is_standing: bool,
        left: Option<Time>,
    },
    /// It has reached the last stop, and its next trip is not known.
    Finished {
        arrived: Time,
    },
}

impl Location {
    /// Whether the bus is between its pattern's first stop and its last.
    pub fn is_on_trip(&self) -> bool {
        matches!(self.stage, Stage::AtStop { .. } | Stage::Driving { .. })
    }

    /// A bus that is queuing for its first stop, or standing just past it, has not started.
    fn or_waiting(self, context: &Context, last_visit: Option<LastVisit>) -> Self {
        let Stage::Driving { along_m, is_standing, .. } = self.stage else { return self };
        let past_m = along_m - context.network[self.pattern].calls[0].along_m;
        if past_m > 0.0 && !(is_standing && past_m <= STOP_RADIUS_M) {
            return self;
        }
        let arrived =
            last_visit.map(|last| last.time).filter(|&time| self.time.secs_since(time) <= MAX_LAYOVER_SECS);
        Self { stage: Stage::Waiting { arrived, away_m: past_m.abs() }, ..self }
    }

    /// How far along its pattern the bus is.
    pub fn along_m(&self, pattern: &Pattern) -> f64 {
        match self.stage {
            Stage::Waiting { .. } => pattern.calls[0].along_m,
            Stage::AtStop { call, .. } => pattern.calls[call].along_m,
            Stage::Driving { along_m, .. } => along_m,
            Stage::Finished { .. } => pattern.calls[pattern.last_call()].along_m,
        }
    }
}

impl Tracker {
    /// `None` if the bus is out of service.
    pub fn location(&self, context: &Context) -> Option<Location> {
        let fix = self.last_fix?;
        let under_way = match &self.run {
            Some(run) if self.unmatched.len() < OFF_PATTERN_FIXES => Some(on_run(context, run)),
            Some(run) if self.is_still_due_on(context, &on_run(context, run)) => {
                Some(on_detour(context, run, &fix))
            }
            _ => self.on_leader(context),
        };
        let under_way = under_way.filter(|location| !self.is_ending_again(context, location, &fix));
        under_way
            .map(|location| location.or_waiting(context, self.last_visit))
            .or_else(|| self.between_trips(context, &fix))
    }

    /// Where the bus was when it left the road of its run, if it has.
    pub fn left_run_at(&self, context: &Context) -> Option<Location> {
        if self.unmatched.len() < OFF_PATTERN_FIXES {
            return None;
        }
        Some(on_run(context, self.run.as_ref()?))
    }

    /// Whether a bus that has left a run is still meant to be on it: it names no other work, and has been found on none.
    pub fn is_still_due_on(&self, context: &Context, left: &Location) -> bool {
        let is_on_a_run = self.run.is_some() && self.unmatched.is_empty();
        let is_signed_off = self.run.is_none() && self.unlabelled_pings > 0;
        let names_it = self.label.trip.is_none_or(|trip| left.trip.is_none_or(|own| own == trip))
            && self.label.route.is_none_or(|route| route == context.network[left.pattern].route);
        names_it && !is_signed_off && !is_on_a_run && self.on_leader(context).is_none()
    }

    /// A bus on layover stands beside the road that it came in by, and noise can make it seem to come in once more.
    fn is_ending_again(&self, context: &Context, location: &Location, fix: &Fix) -> bool {
        let Some(last) = self.last_visit.filter(|last| last.ended_trip) else { return false };
        let has_visited_since = self.run.as_ref().is_some_and(|run| run.recorder.visits > 0);
        let pattern = &context.network[location.pattern];
        let done_m = location.along_m(pattern) - pattern.calls[0].along_m;
        let left_m = pattern.calls[pattern.last_call()].along_m - location.along_m(pattern);
        !has_visited_since
            && fix.time.secs_since(last.time) <= MAX_LAYOVER_SECS
            && left_m < SAME_TERMINAL_M.min(done_m)
    }

    fn on_leader(&self, context: &Context) -> Option<Location> {
        let candidate = self.search.leader(context, &self.label)?;
        let is_standing = candidate.last().fix.speed_mps == Some(0.0);
        Some(Location {
            pattern: candidate.pattern,
            trip: self.label.trip.filter(|&trip| context.network[trip].pattern == candidate.pattern),
            time: candidate.last().fix.time,
            stage: Stage::Driving { along_m: candidate.last().along_m, is_standing, left: None },
        })
    }

    fn between_trips(&self, context: &Context, fix: &Fix) -> Option<Location> {
        if self.unlabelled_pings > 0 {
            return None;
        }
        let network = context.network;
        let last = self.last_visit.filter(|last| fix.time.secs_since(last.time) <= MAX_LAYOVER_SECS);
        let away_m = |pattern: PatternIdx| network[pattern].calls[0].point.distance_m(fix.point);
        let waiting_for = |pattern: PatternIdx| Location {
            pattern,
            trip: self.label.trip,
            time: fix.time,
            stage: Stage::Waiting { arrived: last.map(|last| last.time), away_m: away_m(pattern) },
        };
        if let Some(trip) = self.label.trip {
            return Some(waiting_for(network[trip].pattern));
        }
        if let Some(last) = last
            && last.ended_trip
            && self.label.route.is_none_or(|route| route == network[last.pattern].route)
        {
            return Some(Location {
                pattern: last.pattern,
                trip: self.finished_trip.filter(|&trip| network[trip].pattern == last.pattern),
                time: fix.time,
                stage: Stage::Finished { arrived: last.time },
            });
        }
        let mut patterns = network[self.label.route?].patterns.iter().copied();
        patterns.find(|&pattern| away_m(pattern) <= AT_TERMINAL_M).map(waiting_for)
    }
}

fn on_run(context: &Context, run: &Run) -> Location {
    let recorder = &run.recorder;
    let latest = run.undecided.unwrap_or(run.settled);
    let call = context.network[recorder.pattern].call_before(latest.along_m);
    let stage = match latest.at.and(recorder.open_visit) {
        Some(visit) if call == 0 => {
            let arrived = recorder.last_visit.map_or(visit.since, |last| last.time);
            Stage::Waiting { arrived: Some(arrived), away_m: 0.0 }
        }
        Some(visit) => Stage::AtStop { call, arrived: visit.since },
        None => Stage::Driving {
            along_m: latest.along_m,
            is_standing: latest.speed_mps == 0.0,
            left: if recorder.visits > 0 { recorder.last_visit.map(|last| last.time) } else { None },
        },
    };
    Location { pattern: recorder.pattern, trip: recorder.trip, time: run.last.fix.time, stage }
}

/// A bus off its pattern is taken to be heading for the nearest stop that it can have got to.
fn on_detour(context: &Context, run: &Run, fix: &Fix) -> Location {
    let left_m = run.along_m();
    let reach_m = left_m + MAX_DETOUR_SPEED_MPS * fix.time.secs_since(run.last.fix.time);
    let mut along_m = left_m;
    let mut nearest_m = run.last.fix.point.distance_m(fix.point);
    for call in &context.network[run.recorder.pattern].calls {
        let away_m = call.point.distance_m(fix.point);
        if (left_m..reach_m).contains(&call.along_m) && away_m < nearest_m {
            nearest_m = away_m;
            along_m = (call.along_m - away_m).max(left_m);
        }
    }
    let stage = Stage::Driving { along_m, is_standing: false, left: None };
    Location { time: fix.time, stage, ..on_run(context, run) }
}
