//! What a dispatch policy can see of the other buses: when each is due at a stop.

use super::line::Line;
use super::model::{Bus, CorridorModel};
use super::queue::Queue;
use super::start::Step;
use super::trips::Onward;
use crate::network::PatternIdx;

/// A bus is followed through its present trip and the next two, which brings it round to where it is.
const TRIPS_FORESEEN: usize = 3;

/// The road is every bus at one moment of a run. Its times are expected ones, whatever luck the run has in store.
pub struct Road<'a> {
    pub(super) model: &'a CorridorModel<'a>,
    pub(super) buses: &'a [Bus],
    pub(super) queues: &'a [Queue],
}

impl Road<'_> {
    /// When each of a line's route's buses but one could next leave a call of that line, soonest first.
    pub(super) fn others_secs(&self, except: usize, line: usize, call: usize) -> Vec<f64> {
        let others = self.model.fleet_of(line).iter().filter(|&&index| index != except);
        let mut due: Vec<_> =
            others.filter_map(|&index| self.ready_secs(&self.buses[index], line, call)).collect();
        due.sort_unstable_by(f64::total_cmp);
        due
    }

    /// When the latest bus of a pattern's route reached one of its calls in this run, and when each next will.
    pub fn arrivals_secs(&self, pattern: PatternIdx, call: usize) -> Vec<f64> {
        let Some(line) = self.model.find_line(pattern) else { return Vec::new() };
        let stop = &self.model.lines[line].stops[call];
        let dwell_secs = stop.usual_departure_secs - stop.usual_arrival_secs;
        let coming = self.others_secs(usize::MAX, line, call).into_iter().map(|secs| secs - dwell_secs);
        self.queues[stop.queue].last_arrival_secs.into_iter().chain(coming).collect()
    }

    /// When a bus could next leave a call of a line; `None` if it is not coming.
    fn ready_secs(&self, bus: &Bus, goal_line: usize, goal_call: usize) -> Option<f64> {
        let lines = &self.model.lines;
        let mut line = bus.line;
        let mut call = bus.call;
        let stop = &lines[line].stops[call];
        // This is when it could leave `call`.
        let mut secs = match bus.step {
            Step::Gone => return None,
            Step::Arrive => bus.secs + stop.usual_departure_secs - stop.usual_arrival_secs,
            Step::Leave | Step::TakeTrip | Step::PullOut => bus.secs,
        };
        let mut has_turned = bus.step == Step::TakeTrip;
        let is_going_home =
            bus.trip.is_some_and(|trip| matches!(self.model.trips[trip].onward, Onward::None));
        for _ in 0..TRIPS_FORESEEN {
            let own = &lines[line];
            let goal =
                if line == goal_line { Some(goal_call) } else { own.call_like(&lines[goal_line], goal_call) };
            let goal = goal.filter(|&goal| goal >= call && !(has_turned && call > 0));
            if call == 0 && goal_call > 0 {
                secs = secs.max(self.next_departure_secs(own));
            }
            let from = &own.stops[call];
            let gap_secs =
                self.queues[from.queue].last_departure_secs.map_or(from.usual_gap_secs, |left| secs - left);
            let extra_gap_secs =
                (gap_secs - from.usual_gap_secs).clamp(-from.usual_gap_secs, from.usual_gap_secs);
            let extra_gap_secs = if call > 0 { extra_gap_secs } else { 0.0 };
            let driving_secs = |to: usize| {
                let to = &own.stops[to];
                bus.pace * (to.usual_departure_secs - from.usual_departure_secs)
                    + extra_gap_secs * (to.delay_per_gap - from.delay_per_gap)
            };
            if let Some(goal) = goal {
                return Some(secs + driving_secs(goal));
            }
            if is_going_home {
                return None;
            }
            if !has_turned || call == 0 {
                secs += driving_secs(own.stops.len() - 1) + own.turnaround_secs;
            }
            line = own.onward?;
            call = 0;
            has_turned = false;
        }
        None
    }

    /// A bus that is ready sooner than this at a line's terminal will wait there.
    fn next_departure_secs(&self, line: &Line) -> f64 {
        let terminal = &line.stops[0];
        self.queues[terminal.queue]
            .last_departure_secs
            .map_or(f64::MIN, |secs| secs + terminal.usual_gap_secs)
    }
}
