//! How far a delay to a bus carries: along its trip until it would have waited for a time, and into its next.

use std::ops::Range;

use super::doubt::Doubt;
use super::model::Bus;
use super::ready_bus::ReadyBus;
use super::road::Road;
use crate::model::normal_tail;
use crate::network::PatternIdx;

/// A knock-on is what is left of a delay at the stops that a bus has yet to leave.
pub struct KnockOn {
    /// The rest of its trip, in stretches that each end at a timing point, with the share that is left on each.
    pub stretches: Vec<(Range<usize>, f64)>,
    /// Its next trip, with the share that its layover does not take up. It is absent if the bus has no time to be late for.
    pub next_trip: Option<(PatternIdx, f64)>,
}

impl Road<'_> {
    /// The knock-on of a further second's delay, to a bus that leaves its stop at `leaving_secs`. It will not wait for its
    /// time at the timing points among `advised_calls`.
    pub fn knock_on(&self, ready: &ReadyBus, leaving_secs: f64, advised_calls: &[usize]) -> KnockOn {
        let bus = &self.buses[ready.index];
        let line = &self.model.lines[bus.line];
        let last_call = line.stops.len() - 1;
        let timed_trip = if ready.runs_by_gaps { None } else { bus.trip };
        let Some(trip) = timed_trip else {
            return KnockOn { stretches: vec![(ready.call..last_call, 1.0)], next_trip: None };
        };
        let chance_of_being_late = |secs: f64, due_secs: f64| {
            let mut doubt = Doubt::NEW;
            doubt.add_driving(secs - leaving_secs, &line.habits);
            normal_tail((due_secs - secs) / doubt.sd_secs())
        };

        let mut stretches = Vec::new();
        let mut left_share: f64 = 1.0;
        let mut secs = leaving_secs;
        let mut call = ready.call;
        let is_waited_at = |call: &&usize| **call > ready.call && !advised_calls.contains(call);
        for &timepoint in line.timepoints.iter().filter(is_waited_at) {
            stretches.push((call..timepoint, left_share));
            secs += bus.pace * line.usual_secs(call, timepoint);
            let due_secs = self.model.printed_secs(trip, timepoint);
            let stop = &line.stops[timepoint];
            // A bus that is late at one timing point mostly is at the next, so the shares do not multiply.
            let taken_up = stop.waiting_share() * (1.0 - chance_of_being_late(secs, due_secs));
            left_share = left_share.min(1.0 - taken_up);
            secs += stop.waited_secs(due_secs - secs);
            call = timepoint;
        }
        stretches.push((call..last_call, left_share));

        secs += bus.pace * line.usual_secs(call, last_call) + line.turnaround_secs;
        let next_trip = self
            .next_trip(bus, trip)
            .map(|(pattern, start_secs)| (pattern, left_share.min(chance_of_being_late(secs, start_secs))));
        KnockOn { stretches, next_trip }
    }

    /// The pattern and start of the trip that a bus is meant to make after one.
    fn next_trip(&self, bus: &Bus, trip: usize) -> Option<(PatternIdx, f64)> {
        let turnaround_secs = self.model.lines[bus.line].turnaround_secs;
        let (pattern, start) = self.model.trip_list.meant_next(trip, turnaround_secs)?;
        Some((pattern, start.secs_since(self.model.time())))
    }
}
