//! What a dispatch policy can see of the other buses: when each is due at a stop.

use super::doubt::Doubt;
use super::line::Line;
use super::model::{Bus, CorridorModel};
use super::queue::Queue;
use super::ready_bus::ReadyBus;
use super::start::Step;
use super::trips::Onward;
use crate::network::{PatternIdx, TripIdx};
use crate::service::Trip;

/// A bus is followed through its present trip and the next two, which brings it round to where it is.
const TRIPS_FORESEEN: usize = 3;

/// The road is every bus at one moment of a run. Its times are expected ones, whatever luck the run has in store.
pub struct Road<'a> {
    pub(super) model: &'a CorridorModel<'a>,
    pub(super) buses: &'a [Bus],
    pub(super) queues: &'a [Queue],
}

/// An arrival is one bus reaching a stop.
pub struct Arrival {
    pub secs: f64,
    pub sd_secs: f64,
    pub trip: Option<TripIdx>,
}

/// A place is a call of a trip, with the time at which a bus could leave it.
#[derive(Clone, Copy)]
pub(super) struct Place {
    pub line: usize,
    /// Absent if the bus will take whichever trip is next.
    pub trip: Option<usize>,
    pub call: usize,
    pub secs: f64,
}

impl Road<'_> {
    /// When the other buses that leave a bus's stop before it comes round again will be free to, soonest first. At a
    /// terminal, one that keeps to times is not free before its trip's, and nor is one that `ignores_advice`.
    pub fn followers_secs(&self, bus: &ReadyBus, ignores_advice: impl Fn(usize) -> bool) -> Vec<f64> {
        let own = &self.buses[bus.index];
        let here = Place { line: own.line, trip: own.trip, call: bus.call, secs: bus.unadvised_secs };
        let back = self
            .turn_round(own, here)
            .and_then(|next| self.reach(own, next, (own.line, bus.call), f64::INFINITY));
        let back_secs = back.map_or(f64::INFINITY, |back| back.secs);
        let mut turn = own.trip;
        let mut followers = Vec::new();
        for (index, place) in self.others(bus.index, own.line, bus.call, back_secs) {
            let waits_for_trip = bus.call == 0 && (!bus.runs_by_gaps || ignores_advice(index));
            turn = turn.and_then(|trip| self.model.trips[trip].next_on_line);
            let trip = if waits_for_trip { place.trip.or(turn) } else { None };
            followers.push(trip.map_or(place.secs, |trip| place.secs.max(self.model.trips[trip].start_secs)));
        }
        followers.sort_unstable_by(f64::total_cmp);
        followers
    }

    /// When the trip after a bus's own is due to leave its stop.
    pub fn next_due_secs(&self, bus: &ReadyBus) -> Option<f64> {
        let next = self.model.trips[self.buses[bus.index].trip?].next_on_line?;
        Some(self.model.printed_secs(next, bus.call))
    }

    /// The other buses that reach a call of a pattern by `until_secs`, from the latest to have done so in this run.
    /// Their spread is as it is seen at `seen_secs`.
    pub fn arrivals(
        &self,
        bus: &ReadyBus,
        (pattern, call): (PatternIdx, usize),
        seen_secs: f64,
        until_secs: f64,
    ) -> Vec<Arrival> {
        let Some(index) = self.model.find_line(pattern) else { return Vec::new() };
        let line = &self.model.lines[index];
        let stop = &line.stops[call];
        let dwell_secs = stop.usual_dwell_secs();
        let arrival = |trip: Option<usize>, secs: f64| {
            let mut doubt = Doubt::NEW;
            doubt.add_driving((secs - seen_secs).max(0.0), &line.habits);
            let trip = trip.and_then(|trip| self.model.trip_list.trips[trip].printed_as());
            Arrival { secs, sd_secs: doubt.sd_secs(), trip }
        };
        let mut arrivals = Vec::new();
        if let Some(last) = self.queues[stop.queue].last_arrival.filter(|last| last.bus != bus.index) {
            arrivals.push(arrival(last.trip, last.secs));
        }
        for (_, place) in self.others(bus.index, index, call, until_secs + dwell_secs) {
            arrivals.push(arrival(place.trip, place.secs - dwell_secs));
        }
        arrivals
    }

    /// Each of a line's route's buses but one that could leave a call of that line by `until_secs`, soonest first.
    pub(super) fn others(
        &self,
        except: usize,
        line: usize,
        call: usize,
        until_secs: f64,
    ) -> Vec<(usize, Place)> {
        let mut places = Vec::new();
        for &index in self.model.fleet_of(line).iter().filter(|&&index| index != except) {
            let bus = &self.buses[index];
            let place = self.place_of(bus).and_then(|place| self.reach(bus, place, (line, call), until_secs));
            places.extend(place.map(|place| (index, place)));
        }
        places.sort_unstable_by(|(_, a), (_, b)| a.secs.total_cmp(&b.secs));
        places
    }

    /// The next call that a bus will leave, unless it has left service or is about to.
    fn place_of(&self, bus: &Bus) -> Option<Place> {
        let stop = &self.model.lines[bus.line].stops[bus.call];
        let place = Place { line: bus.line, trip: bus.trip, call: bus.call, secs: bus.secs };
        match bus.step {
            Step::Gone => None,
            Step::Arrive => Some(Place { secs: bus.secs + stop.usual_dwell_secs(), ..place }),
            Step::TakeTrip if bus.call > 0 => self.next_start(place),
            Step::Leave | Step::TakeTrip | Step::PullOut => Some(place),
        }
    }

    /// Follows a bus from a place to its next visit to a call of a line; `None` if it is not coming by `until_secs`.
    fn reach(
        &self,
        bus: &Bus,
        mut place: Place,
        (line, call): (usize, usize),
        until_secs: f64,
    ) -> Option<Place> {
        let lines = &self.model.lines;
        for _ in 0..TRIPS_FORESEEN {
            if place.secs > until_secs {
                return None;
            }
            let goal =
                if place.line == line { Some(call) } else { lines[place.line].call_like(&lines[line], call) };
            let is_served =
                |goal: usize| self.model.skipping_trip(place.trip).is_none_or(|trip| trip.serves(goal));
            if let Some(goal) = goal.filter(|&goal| goal >= place.call && is_served(goal)) {
                return Some(self.drive(bus, place, goal)).filter(|place| place.secs <= until_secs);
            }
            place = self.turn_round(bus, place)?;
        }
        None
    }

    /// Takes a bus to the end of its trip, and on to the first stop of its next.
    fn turn_round(&self, bus: &Bus, from: Place) -> Option<Place> {
        let line = &self.model.lines[from.line];
        let last_call = self.model.skipping_trip(from.trip).map_or(line.stops.len() - 1, Trip::last_call);
        let end = self.drive(bus, from, last_call.max(from.call));
        self.next_start(Place { secs: end.secs + line.turnaround_secs, ..end })
    }

    /// The first stop of the trip that follows one that has ended.
    fn next_start(&self, end: Place) -> Option<Place> {
        let line = &self.model.lines[end.line];
        let (line, trip) = match end.trip.map(|trip| self.model.trips[trip].onward) {
            Some(Onward::None) => return None,
            Some(Onward::Trip(next)) if !line.runs_by_gaps || self.model.trips[next].skips_calls => {
                (self.model.trips[next].line, Some(next))
            }
            _ => (line.onward?, None),
        };
        let call = self.model.skipping_trip(trip).map_or(0, Trip::first_call);
        Some(Place { line, trip, call, secs: end.secs })
    }

    /// Takes a bus on to a later call, with the waits for its times that it will make before then.
    fn drive(&self, bus: &Bus, from: Place, to: usize) -> Place {
        if to == from.call {
            return from;
        }
        let line = &self.model.lines[from.line];
        let timed_trip = if line.runs_by_gaps { None } else { from.trip };
        let mut secs = from.secs;
        if from.call == 0 {
            secs = secs.max(self.start_secs(line, timed_trip));
        } else {
            secs += self.crowding_secs(line, from, to);
        }
        let mut call = from.call;
        if let Some(trip) = timed_trip {
            for &timepoint in line.timepoints.iter().filter(|timepoint| (from.call..to).contains(timepoint)) {
                secs += bus.pace * line.usual_secs(call, timepoint);
                secs += line.stops[timepoint].waited_secs(self.model.printed_secs(trip, timepoint) - secs);
                call = timepoint;
            }
        }
        Place { call: to, secs: secs + bus.pace * line.usual_secs(call, to), ..from }
    }

    /// A bus that is ready sooner than this at a line's terminal will wait there.
    fn start_secs(&self, line: &Line, timed_trip: Option<usize>) -> f64 {
        if let Some(trip) = timed_trip {
            return self.model.trips[trip].start_secs + line.habits.start_delay_secs;
        }
        let terminal = &line.stops[0];
        self.queues[terminal.queue]
            .last_departure_secs
            .map_or(f64::MIN, |secs| secs + terminal.usual_gap_secs)
    }

    /// How much longer than usual a bus takes to reach a call, for the gap that it has ahead of it.
    fn crowding_secs(&self, line: &Line, from: Place, to: usize) -> f64 {
        let stop = &line.stops[from.call];
        let Some(left_secs) = self.queues[stop.queue].last_departure_secs else { return 0.0 };
        let extra_gap_secs =
            (from.secs - left_secs - stop.usual_gap_secs).clamp(-stop.usual_gap_secs, stop.usual_gap_secs);
        extra_gap_secs * (line.stops[to].delay_per_gap - stop.delay_per_gap)
    }
}
