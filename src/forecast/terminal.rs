//! Gives each bus at a terminal its next trip.

use super::line::Line;
use super::model::{Bus, CorridorModel};
use super::road::Road;
use super::start::Step;
use super::trips::Onward;
use crate::base::time::MINUTE_SECS;

/// A bus that leaves at most this share of a gap before a departure's time has made that departure.
const EARLY_SHARE: f64 = 0.1;
/// A bus that is to leave its route does so by this time, whatever gap that leaves.
const MAX_SURPLUS_SECS: f64 = 25.0 * MINUTE_SECS;

/// The terminals are the state of a run's dispatchers.
pub(super) struct Terminals {
    /// For each trip.
    is_taken: Vec<bool>,
    /// For each fleet, the buses that have yet to leave it.
    surplus: Vec<u32>,
}

impl Terminals {
    pub fn new(model: &CorridorModel) -> Self {
        Self {
            is_taken: model.trips.iter().map(|trip| trip.is_taken).collect(),
            surplus: model.fleets.iter().map(|fleet| fleet.surplus).collect(),
        }
    }

    /// A route with a bus too many keeps to its times, so that the time to spare builds up until one can go.
    pub fn runs_by_gaps(&self, line: &Line) -> bool {
        line.runs_by_gaps && self.surplus[line.fleet] == 0
    }

    /// Returns the bus at the first stop of its next trip, or else gone.
    pub fn take_trip(&mut self, road: &Road, index: usize) -> Bus {
        let model = road.model;
        let bus = road.buses[index];
        let gone = Bus { step: Step::Gone, ..bus };
        let Some(trip) = self.next_trip(road, &bus) else { return gone };
        let line = model.trips[trip].line;
        let surplus = &mut self.surplus[model.lines[line].fleet];
        if *surplus > 0 {
            let start_secs = model.trips[trip].start_secs.max(bus.secs);
            let has_relief = !road.others(index, line, 0, start_secs).is_empty();
            if has_relief || bus.secs > MAX_SURPLUS_SECS {
                *surplus -= 1;
                return gone;
            }
        }
        self.is_taken[trip] = true;
        let call = model.trip_list.trips[trip].first_call();
        Bus { line, trip: Some(trip), call, step: Step::Leave, load: 0.0, is_load_reported: false, ..bus }
    }

    fn next_trip(&self, road: &Road, bus: &Bus) -> Option<usize> {
        let model = road.model;
        let line = &model.lines[bus.line];
        let ready = model.time().plus_secs(bus.secs);
        let is_dropped = |trip: usize| {
            let is_due = |next: usize| model.trips[next].start_secs <= bus.secs;
            line.is_dispatched && model.trips[trip].next_on_line.is_some_and(is_due)
        };
        if let Some(Onward::Trip(back)) = bus.trip.map(|trip| model.trips[trip].onward)
            && model.trip_list.trips[back].first_call() > 0
            && bus.call > 0
        {
            return Some(back);
        }
        if self.runs_by_gaps(line)
            && !bus.trip.is_some_and(|trip| bus.call == 0 && model.trips[trip].skips_calls)
        {
            // Buses that run ahead of the plan can share a trip, since none of them has made its departure.
            let is_to_come = |trip: usize| {
                let terminal = &model.lines[model.trips[trip].line].stops[0];
                let made_until_secs = road.queues[terminal.queue].last_departure_secs.unwrap_or(f64::MIN)
                    + EARLY_SHARE * terminal.usual_gap_secs;
                model.trips[trip].start_secs > made_until_secs && !is_dropped(trip)
            };
            return model.trip_list.next_from(line.pattern, bus.call, ready, is_to_come);
        }
        match bus.trip {
            Some(trip) if bus.step == Step::PullOut && self.is_taken[trip] => return None,
            Some(trip) if bus.call == 0 => return Some(trip),
            Some(trip) => match model.trips[trip].onward {
                Onward::Trip(next) if !self.is_taken[next] && !is_dropped(next) => return Some(next),
                Onward::Trip(_) | Onward::Any => {}
                Onward::None => return None,
            },
            None => {}
        }
        let is_free = |trip: usize| !self.is_taken[trip] && !model.trips[trip].has_gone && !is_dropped(trip);
        model.trip_list.next_from(line.pattern, bus.call, ready, is_free)
    }
}
