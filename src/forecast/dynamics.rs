//! Moves every bus from stop to stop, in order of time.

use std::cmp::Reverse;
use std::collections::BinaryHeap;
use std::ops::Range;

use super::dispatch::DispatchPolicy;
use super::line::{Line, LineStop};
use super::model::{Bus, CorridorModel};
use super::noise::{Conditions, NoNoise, Noise};
use super::queue::{LastArrival, LeftBehind, Queue};
use super::ready_bus::ReadyBus;
use super::road::Road;
use super::start::Step;
use super::terminal::Terminals;
use crate::base::time::MINUTE_SECS;
use crate::engine::estimate::habits::LEAVING_DELAY_SECS;
use crate::service::Trip;

/// However lucky a bus is, it takes this share of a segment's usual running time.
const MIN_RUNNING_SHARE: f64 = 0.3;
/// Riders give up or find another way, so a dwell grows no further than it does at this many usual gaps.
const MAX_CROWDING: f64 = 3.0;
/// A bus this early takes longer by the first share, and a late one gains at most the second.
const FULL_EASING_SECS: f64 = 5.0 * MINUTE_SECS;
const MAX_EASING: f64 = 0.05;
const MAX_HURRY: f64 = 0.015;
/// A driver who is no later than this to leave a terminal is about to.
const USUAL_OVERSTAY_SECS: f64 = 3.0 * MINUTE_SECS;
/// The event whose draw is a bus's pace.
const PACE_EVENT: u64 = u64::MAX;

/// A stop event is one bus's call at one stop.
pub(super) struct StopEvent<'a> {
    /// An index into the model's buses.
    pub bus: usize,
    pub line: &'a Line,
    pub line_index: usize,
    pub trip: Option<usize>,
    pub call: usize,
    pub starts_trip: bool,
    /// Absent if the bus was already there, as it is at its first stop.
    pub arrival_secs: Option<f64>,
    pub ready_secs: f64,
    pub departure_secs: f64,
    /// When a driver who keeps to the trip's times would leave.
    pub due_secs: Option<f64>,
    /// Since the route's bus ahead left.
    pub gap_secs: Option<f64>,
    pub boardings: f64,
    /// When those who board came to the stop.
    pub came_secs: Range<f64>,
    /// Those who board besides, because an earlier bus put them off here.
    pub picked_up: LeftBehind,
    /// Those of the boardings whom an earlier bus passed by.
    pub passed_by: LeftBehind,
    /// On leaving.
    pub load: f64,
    /// When the bus reaches its next stop, or else `departure_secs`.
    pub next_arrival_secs: f64,
}

/// A run is one pass of the model, under one policy and one source of noise.
pub(super) struct Run<'a, P, N> {
    model: &'a CorridorModel<'a>,
    policy: &'a mut P,
    noise: N,
    conditions: Conditions,
    buses: Vec<Bus>,
    terminals: Terminals,
    pub queues: Vec<Queue>,
    pub inconvenienced: Inconvenienced,
}

/// These are the riders whom a bus has left to the one behind.
#[derive(Clone, Copy, Debug, Default, PartialEq)]
pub struct Inconvenienced {
    pub put_off: f64,
    pub passed_by: f64,
}

impl<'a, P: DispatchPolicy, N: Noise> Run<'a, P, N> {
    pub fn new(model: &'a CorridorModel<'a>, policy: &'a mut P, noise: N, conditions: Conditions) -> Self {
        let mut buses = model.buses.clone();
        for bus in &mut buses {
            bus.own_pace =
                1.0 + model.lines[bus.line].habits.pace_sd() * noise.draw(bus.identity, PACE_EVENT);
        }
        let mut queues = model.queues.clone();
        for queue in &mut queues {
            queue.riders_per_sec *= conditions.demand_factor;
        }
        Self {
            model,
            policy,
            noise,
            conditions,
            buses,
            terminals: Terminals::new(model),
            queues,
            inconvenienced: Inconvenienced::default(),
        }
    }

    /// Takes every step up to `end_secs`, and shows each stop event to `observe`.
    pub fn until(&mut self, end_secs: f64, mut observe: impl FnMut(&StopEvent<'a>)) {
        let mut pending: BinaryHeap<_> = (0..self.buses.len()).map(|index| self.turn(index)).collect();
        while let Some(Reverse((.., index))) = pending.pop() {
            if self.buses[index].secs > end_secs {
                continue;
            }
            match self.buses[index].step {
                Step::PullOut | Step::TakeTrip => {
                    let road = Road { model: self.model, buses: &self.buses, queues: &self.queues };
                    self.buses[index] = self.terminals.take_trip(&road, index);
                }
                Step::Arrive | Step::Leave => observe(&self.serve_stop(index)),
                Step::Gone => continue,
            }
            pending.push(self.turn(index));
        }
    }

    /// A bus's place in the order of steps. Buses that are ready together go in the order in which they came.
    fn turn(&self, index: usize) -> Reverse<(i64, Option<i64>, usize)> {
        let bus = &self.buses[index];
        let mut secs = bus.secs;
        // A bus that waits for its trip's time is not ahead of one that comes in later, and leaves before then.
        if bus.call == 0
            && bus.step == Step::Leave
            && let Some(trip) = bus.trip
            && !self.terminals.runs_by_gaps(&self.model.lines[bus.line])
        {
            secs = secs.max(self.model.trips[trip].start_secs);
        }
        let millis = |secs: f64| (secs * 1e3) as i64;
        Reverse((millis(secs), bus.arrived_secs.map(millis), index))
    }

    /// Takes a bus through its call, and on toward the next.
    fn serve_stop(&mut self, index: usize) -> StopEvent<'a> {
        let bus = self.buses[index];
        let line = &self.model.lines[bus.line];
        let stop = &line.stops[bus.call];
        let queue = self.queues[stop.queue];
        let skipping = self.model.skipping_trip(bus.trip);
        let is_last_stop = bus.call >= skipping.map_or(line.stops.len() - 1, Trip::last_call);
        let arrival_secs = (bus.step == Step::Arrive).then_some(bus.secs);

        let staying = bus.load * (1.0 - stop.alighting_share);
        // A bus has room for the riders who come in this long.
        let room_secs = if queue.riders_per_sec > 0.0 {
            (line.capacity - staying).max(0.0) / queue.riders_per_sec
        } else {
            f64::INFINITY
        };
        let waiting_since_secs = queue.served_until_secs.unwrap_or(bus.secs - stop.usual_gap_secs);
        let queued_secs = |until_secs: f64| (until_secs - waiting_since_secs).clamp(0.0, room_secs);

        let dwell_secs =
            if arrival_secs.is_some() { self.dwell_secs(stop, &bus, queued_secs(bus.secs)) } else { 0.0 };
        let ready_secs = bus.secs + dwell_secs;
        let luck = if bus.call == 0 { self.noise.draw(bus.identity, 2 * bus.stops_served + 1) } else { 0.0 };
        let due_secs = self.due_secs(&bus, line, luck);
        let departure_secs =
            if is_last_stop { ready_secs } else { self.departure_secs(index, ready_secs, due_secs, luck) };

        let served_secs = if is_last_stop { 0.0 } else { queued_secs(departure_secs) };
        // The usual running time has the delay that follows the usual dwell.
        let priority_secs = stop.priority.zip(arrival_secs).map_or(0.0, |(priority, arrival_secs)| {
            priority.delay_secs(departure_secs - arrival_secs)
                - priority.delay_secs(stop.segment(bus.secs).dwell_secs)
        });
        let boardings = queue.riders_per_sec * served_secs;
        let Queue { put_off, passed_by, .. } = &mut self.queues[stop.queue];
        let [picked_up, passed_by] =
            if is_last_stop { Default::default() } else { [put_off, passed_by].map(std::mem::take) };
        let mut load = staying + boardings + picked_up.riders;
        let mut next_call = bus.call + 1;
        let mut running_secs = self.running_secs(&bus, departure_secs, due_secs, priority_secs);
        if let Some(trip) = skipping {
            load -= self.leave_riders(&bus, trip, load, departure_secs);
            while trip.alterations.express.contains(&next_call) {
                let passing = Bus {
                    call: next_call,
                    stops_served: bus.stops_served + (next_call - bus.call) as u64,
                    ..bus
                };
                running_secs += self.running_secs(&passing, departure_secs + running_secs, None, 0.0);
                next_call += 1;
            }
        }
        let event = StopEvent {
            bus: index,
            line,
            line_index: bus.line,
            trip: bus.trip,
            call: bus.call,
            starts_trip: arrival_secs.is_none() && bus.call == skipping.map_or(0, Trip::first_call),
            picked_up,
            passed_by,
            arrival_secs,
            ready_secs,
            departure_secs,
            due_secs,
            gap_secs: queue.last_departure_secs.map(|secs| (departure_secs - secs).max(0.0)),
            boardings,
            came_secs: waiting_since_secs..waiting_since_secs + served_secs,
            load: if is_last_stop { 0.0 } else { load },
            next_arrival_secs: departure_secs + if is_last_stop { 0.0 } else { running_secs },
        };
        // A bus that turns short here is no departure for those who wait.
        if !(is_last_stop && bus.call + 1 < line.stops.len()) {
            self.queues[stop.queue].depart(departure_secs, event.came_secs.end);
        }
        self.queues[stop.queue].last_arrival =
            Some(LastArrival { bus: index, trip: bus.trip, secs: bus.arrived_secs.unwrap_or(bus.secs) });

        let bus =
            Bus { load: event.load, stops_served: bus.stops_served + (next_call - bus.call) as u64, ..bus };
        self.buses[index] = if is_last_stop {
            let secs = departure_secs + line.turnaround_secs;
            Bus { step: Step::TakeTrip, secs, arrived_secs: Some(departure_secs), ..bus }
        } else {
            Bus {
                step: Step::Arrive,
                call: next_call,
                secs: event.next_arrival_secs,
                arrived_secs: None,
                ..bus
            }
        };
        event
    }

    /// Puts off those of a bus's riders whose stops it is about to skip, and returns how many they are.
    fn leave_riders(&mut self, bus: &Bus, trip: &Trip, load: f64, secs: f64) -> f64 {
        let stops = &self.model.lines[bus.line].stops;
        let express = &trip.alterations.express;
        let ahead = if bus.call >= trip.last_call() {
            bus.call + 1..stops.len()
        } else if express.contains(&(bus.call + 1)) {
            bus.call + 1..express.end
        } else {
            0..0
        };
        let behind = if bus.call == trip.first_call() { 0..bus.call } else { 0..0 };
        for call in ahead.clone().chain(behind) {
            // This is when the bus would have been there, had it gone the whole way.
            let passing_secs = secs + self.model.lines[bus.line].usual_secs(bus.call, call);
            let queue = &mut self.queues[stops[call].queue];
            let riders = (queue.riders_at(passing_secs) - queue.passed_by.riders).max(0.0);
            queue.passed_by.add(riders, passing_secs);
            self.inconvenienced.passed_by += riders;
        }
        let through_share: f64 = stops[ahead].iter().map(|stop| 1.0 - stop.alighting_share).product();
        let put_off = load * (1.0 - through_share);
        self.inconvenienced.put_off += put_off;
        self.queues[stops[bus.call].queue].put_off.add(put_off, secs);
        put_off
    }

    /// The dwell of a bus that takes on the riders of `queued_secs`.
    fn dwell_secs(&self, stop: &LineStop, bus: &Bus, queued_secs: f64) -> f64 {
        let crowding = self.conditions.demand_factor * (queued_secs / stop.usual_gap_secs).min(MAX_CROWDING);
        let usual_secs = stop.segment(bus.secs).dwell_secs * bus.pace * bus.own_pace;
        let extra_riders = (bus.load - stop.usual_load) * stop.alighting_share;
        (usual_secs + stop.boarding_secs * (crowding - 1.0) + stop.secs_per_alighting * extra_riders).max(0.0)
    }

    /// From a bus's call to the next, if there is one.
    fn running_secs(&self, bus: &Bus, departure_secs: f64, due_secs: Option<f64>, priority_secs: f64) -> f64 {
        let Some(next) = self.model.lines[bus.line].stops.get(bus.call + 1) else { return 0.0 };
        let usual_secs = next.segment(departure_secs).running_secs;
        let timekeeping = match due_secs {
            Some(due_secs) if self.conditions.drivers_pace_themselves => {
                timekeeping_pace(due_secs - departure_secs)
            }
            _ => 1.0,
        };
        let pace = bus.pace * bus.own_pace * timekeeping * self.conditions.running_factor;
        let luck_secs = self.noise.draw(bus.identity, 2 * bus.stops_served) * next.running_sd_secs;
        (usual_secs * pace + priority_secs + luck_secs).max(MIN_RUNNING_SHARE * usual_secs)
    }

    /// Asks the policy when a bus leaves its call.
    fn departure_secs(&mut self, index: usize, ready_secs: f64, due_secs: Option<f64>, luck: f64) -> f64 {
        let bus = &self.buses[index];
        let line = &self.model.lines[bus.line];
        let stop = &line.stops[bus.call];
        let waits = |trip: &usize| self.model.trip_list.trips[*trip].waits_at(bus.call);
        let planned_secs = bus.trip.filter(waits).map(|trip| self.model.printed_secs(trip, bus.call));
        // Besides the waits that a trip has, drivers wait out a share of their earliness at a timepoint.
        let unadvised_secs = match (due_secs, planned_secs) {
            (Some(due_secs), _) if bus.call == 0 => due_secs,
            (_, Some(planned_secs)) => planned_secs,
            (Some(due_secs), None) => ready_secs + stop.waited_secs(due_secs - ready_secs),
            (None, None) => ready_secs,
        };
        let ready = ReadyBus {
            index,
            pattern: line.pattern,
            call: bus.call,
            arrival_secs: bus.arrived_secs.unwrap_or(bus.secs),
            ready_secs,
            planned_secs,
            printed_secs: bus.trip.map(|trip| self.model.printed_secs(trip, bus.call)),
            unadvised_secs: unadvised_secs.max(ready_secs),
            leader_left_secs: self.queues[stop.queue].last_departure_secs,
            reported_riders: bus.is_load_reported.then_some(bus.load * (1.0 - stop.alighting_share)),
            runs_by_gaps: self.terminals.runs_by_gaps(line),
            driver: self.noise.driver(bus.identity),
            luck,
        };
        let road = Road { model: self.model, buses: &self.buses, queues: &self.queues };
        self.policy.departure_secs(&ready, &road).max(ready_secs)
    }

    /// When a driver who keeps to the trip's times would leave the bus's call.
    fn due_secs(&self, bus: &Bus, line: &Line, luck: f64) -> Option<f64> {
        let printed_secs = self.model.printed_secs(bus.trip?, bus.call);
        if bus.call > 0 {
            return (!self.terminals.runs_by_gaps(line)).then_some(printed_secs + LEAVING_DELAY_SECS);
        }
        let mut due_secs = printed_secs + line.habits.start_delay_secs;
        let mut meant_secs = due_secs;
        // With no dispatcher, the trip of a bus that names none is a guess, and its route's usual layover is as good.
        if !bus.names_trips
            && !line.is_dispatched
            && let Some((arrived_secs, layover_secs)) = bus.arrived_secs.zip(line.layover_secs)
        {
            meant_secs = arrived_secs + layover_secs;
            due_secs = due_secs.max(bus.secs).midpoint(meant_secs);
        }
        // The longer a bus has stayed beyond its time, the longer it will. But it may go at any moment, and riders
        // miss a bus that is early, so it is put back by no more than a usual overstay.
        if let Some(arrived_secs) = bus.arrived_secs {
            let overdue_secs = -meant_secs.max(arrived_secs + line.turnaround_secs);
            if overdue_secs > USUAL_OVERSTAY_SECS {
                due_secs = due_secs.max((overdue_secs - USUAL_OVERSTAY_SECS).min(USUAL_OVERSTAY_SECS));
            }
        }
        Some(due_secs + luck * line.habits.start_variance.sqrt())
    }
}

/// Drivers ease off when they are early, and gain a little when late.
fn timekeeping_pace(early_secs: f64) -> f64 {
    let share = (early_secs - LEAVING_DELAY_SECS) / FULL_EASING_SECS;
    1.0 + (share * MAX_EASING).clamp(-MAX_HURRY, MAX_EASING)
}

impl CorridorModel<'_> {
    /// Shows a policy each bus that is ready within `horizon_secs`, if everything takes its expected time.
    pub fn run(&self, policy: &mut impl DispatchPolicy, horizon_secs: f64) {
        Run::new(self, policy, NoNoise, Conditions::EXPECTED).until(horizon_secs, |_| ());
    }
}
