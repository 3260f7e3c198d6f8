//! Moves every bus from stop to stop, in order of time.
//!
//! Riders are a fluid. They arrive at a steady rate and board in turn, so a stop's queue is just the time up to which
//! its riders have been picked up.

use std::cmp::Reverse;
use std::collections::BinaryHeap;
use std::ops::Range;

use super::dispatch::{DispatchPolicy, ReadyBus};
use super::line::{Line, LineStop, QueueStart};
use super::model::{Bus, CorridorModel};
use super::noise::Noise;
use super::start::{Step, TURNAROUND_SECS};
use super::trips::Onward;
use crate::base::time::MINUTE_SECS;
use crate::engine::estimate::habits::LEAVING_DELAY_SECS;

/// However lucky a bus is, it takes this share of a segment's usual running time.
const MIN_RUNNING_SHARE: f64 = 0.3;
/// Riders give up or find another way, so a dwell grows no further than it does at this many headways.
const MAX_CROWDING: f64 = 3.0;
/// A bus that seems earlier than this at a timepoint is on another trip than we think.
const MAX_EARLY_SECS: f64 = 15.0 * MINUTE_SECS;
/// A bus this early takes longer by the first share, and a late one gains at most the second.
const FULL_EASING_SECS: f64 = 5.0 * MINUTE_SECS;
const MAX_EASING: f64 = 0.05;
const MAX_HURRY: f64 = 0.015;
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
    /// On leaving.
    pub load: f64,
    /// When the bus reaches its next stop, or else `departure_secs`.
    pub next_arrival_secs: f64,
}

/// A queue is the riders of one route at one stop.
#[derive(Clone, Copy)]
pub(super) struct Queue {
    last_departure_secs: Option<f64>,
    /// Those who came before this have boarded. It is absent until a bus has left.
    pub served_until_secs: Option<f64>,
}

/// A run is one pass of the model, under one policy and one source of noise.
pub(super) struct Run<'a, P, N> {
    model: &'a CorridorModel<'a>,
    policy: &'a P,
    noise: N,
    is_taken: Vec<bool>,
    pub queues: Vec<Queue>,
}

impl<'a, P: DispatchPolicy, N: Noise> Run<'a, P, N> {
    pub fn new(model: &'a CorridorModel<'a>, policy: &'a P, noise: N) -> Self {
        let queue = |start: &QueueStart| Queue {
            last_departure_secs: start.last_departure_secs,
            served_until_secs: start.last_departure_secs,
        };
        Self {
            model,
            policy,
            noise,
            is_taken: model.trips.iter().map(|trip| trip.is_taken).collect(),
            queues: model.queues.iter().map(queue).collect(),
        }
    }

    /// Takes every step up to `end_secs`, and shows each stop event to `observe`.
    pub fn until(&mut self, end_secs: f64, mut observe: impl FnMut(&StopEvent<'a>)) {
        let mut buses = self.model.buses.clone();
        let mut steps_taken = vec![0; buses.len()];
        let order = |index: usize, bus: &Bus| Reverse(((bus.secs * 1e3) as i64, index));
        let mut pending = BinaryHeap::with_capacity(buses.len());
        for (index, bus) in buses.iter_mut().enumerate() {
            bus.pace *=
                1.0 + self.model.lines[bus.line].habits.pace_sd() * self.noise.draw(index, PACE_EVENT);
            pending.push(order(index, bus));
        }
        while let Some(Reverse((_, index))) = pending.pop() {
            let bus = &mut buses[index];
            if bus.secs > end_secs {
                return;
            }
            steps_taken[index] += 1;
            let is_in_service = match bus.step {
                Step::PullOut | Step::TakeTrip => self.take_trip(bus),
                Step::Arrive | Step::Leave => {
                    observe(&self.serve_stop(index, bus, steps_taken[index]));
                    true
                }
            };
            if is_in_service {
                pending.push(order(index, bus));
            }
        }
    }

    /// Puts a bus at the first stop of its next trip. Returns whether it has one.
    fn take_trip(&mut self, bus: &mut Bus) -> bool {
        let model = self.model;
        let onward = match bus.trip {
            Some(trip) if bus.step == Step::PullOut && self.is_taken[trip] => Onward::None,
            Some(trip) if bus.call == 0 => Onward::Trip(trip),
            Some(trip) => match model.trips[trip].onward {
                Onward::Trip(next) if self.is_taken[next] => Onward::Any,
                onward => onward,
            },
            None => Onward::Any,
        };
        let ready = model.time().plus_secs(bus.secs);
        let next = match onward {
            Onward::Trip(trip) => Some(trip),
            Onward::Any => {
                let is_free = |trip: usize| !self.is_taken[trip] && !model.trips[trip].has_gone;
                model.trip_list.next_from(model.lines[bus.line].pattern, bus.call, ready, is_free)
            }
            Onward::None => None,
        };
        let Some(trip) = next else { return false };
        self.is_taken[trip] = true;
        *bus =
            Bus { line: model.trips[trip].line, trip: next, call: 0, step: Step::Leave, load: 0.0, ..*bus };
        true
    }

    /// Takes a bus through its call, and on toward the next.
    fn serve_stop(&mut self, index: usize, bus: &mut Bus, step: u64) -> StopEvent<'a> {
        let line = &self.model.lines[bus.line];
        let stop = &line.stops[bus.call];
        let queue = self.queues[stop.queue];
        let next_stop = line.stops.get(bus.call + 1);
        let arrival_secs = (bus.step == Step::Arrive).then_some(bus.secs);

        bus.load *= 1.0 - stop.alighting_share;
        // A bus has room for the riders who come in this long.
        let room_secs = if stop.riders_per_sec > 0.0 {
            (line.capacity - bus.load).max(0.0) / stop.riders_per_sec
        } else {
            f64::INFINITY
        };
        let waiting_since_secs = queue.served_until_secs.unwrap_or(bus.secs - stop.headway_secs);
        let queued_secs = |until_secs: f64| (until_secs - waiting_since_secs).clamp(0.0, room_secs);

        let dwell_secs =
            if arrival_secs.is_some() { dwell_secs(stop, bus, queued_secs(bus.secs)) } else { 0.0 };
        let ready_secs = bus.secs + dwell_secs;
        // The step before a first stop took a trip, and left its draw unused.
        let due_secs = self.due_secs(bus, line, || self.noise.draw(index, step - 1));
        let departure_secs = if next_stop.is_some() {
            let ready = ReadyBus {
                pattern: line.pattern,
                call: bus.call,
                ready_secs,
                unadvised_secs: due_secs
                    .map_or(ready_secs, |due_secs| unadvised_secs(stop, bus.call, ready_secs, due_secs)),
                leader_left_secs: queue.last_departure_secs,
            };
            self.policy.departure_secs(&ready).max(ready_secs)
        } else {
            ready_secs
        };

        let served_secs = queued_secs(departure_secs);
        let boardings = stop.riders_per_sec * served_secs;
        self.queues[stop.queue] = Queue {
            last_departure_secs: Some(
                queue.last_departure_secs.map_or(departure_secs, |secs| secs.max(departure_secs)),
            ),
            served_until_secs: Some(waiting_since_secs + served_secs),
        };
        bus.load = if next_stop.is_some() { bus.load + boardings } else { 0.0 };
        let running_secs = next_stop.map_or(0.0, |next| {
            let usual_secs = next.segment(departure_secs).running_secs;
            let pace =
                bus.pace * due_secs.map_or(1.0, |due_secs| timekeeping_pace(due_secs - departure_secs));
            let luck_secs = self.noise.draw(index, step) * next.running_sd_secs;
            (usual_secs * pace + luck_secs).max(MIN_RUNNING_SHARE * usual_secs)
        });
        let event = StopEvent {
            bus: index,
            line,
            line_index: bus.line,
            trip: bus.trip,
            call: bus.call,
            arrival_secs,
            ready_secs,
            departure_secs,
            due_secs,
            gap_secs: queue.last_departure_secs.map(|secs| (departure_secs - secs).max(0.0)),
            boardings,
            came_secs: waiting_since_secs..waiting_since_secs + served_secs,
            load: bus.load,
            next_arrival_secs: departure_secs + running_secs,
        };
        *bus = match next_stop {
            Some(_) => Bus { step: Step::Arrive, call: bus.call + 1, secs: event.next_arrival_secs, ..*bus },
            None => Bus {
                step: Step::TakeTrip,
                secs: departure_secs + TURNAROUND_SECS,
                arrived_secs: Some(departure_secs),
                ..*bus
            },
        };
        event
    }

    /// When a driver who keeps to the trip's times would leave the bus's call.
    fn due_secs(&self, bus: &Bus, line: &Line, luck: impl FnOnce() -> f64) -> Option<f64> {
        let trip = bus.trip?;
        let (_, printed_secs) = self.model.trip_list.trips[trip].times[bus.call];
        let printed_secs = self.model.trips[trip].start_secs + f64::from(printed_secs);
        if bus.call > 0 {
            return Some(printed_secs + LEAVING_DELAY_SECS);
        }
        let mut due_secs = printed_secs + line.habits.start_delay_secs;
        // The trip of a bus that names none is a guess, and its route's usual layover is as good a one.
        if !bus.names_trips
            && let Some((arrived_secs, layover_secs)) = bus.arrived_secs.zip(line.layover_secs)
        {
            due_secs = due_secs.max(bus.secs).midpoint(arrived_secs + layover_secs);
        }
        Some(due_secs + luck() * line.habits.start_variance.sqrt())
    }
}

/// Drivers ease off when they are early, and gain a little when late.
fn timekeeping_pace(early_secs: f64) -> f64 {
    let share = (early_secs - LEAVING_DELAY_SECS) / FULL_EASING_SECS;
    1.0 + (share * MAX_EASING).clamp(-MAX_HURRY, MAX_EASING)
}

/// The dwell of a bus that takes on the riders of `queued_secs`.
fn dwell_secs(stop: &LineStop, bus: &Bus, queued_secs: f64) -> f64 {
    let crowding = (queued_secs / stop.headway_secs).min(MAX_CROWDING);
    (stop.segment(bus.secs).dwell_secs * bus.pace + stop.boarding_secs * (crowding - 1.0)).max(0.0)
}

/// Drivers wait for a trip's start, and for a share of the time that they are early at a timepoint.
fn unadvised_secs(stop: &LineStop, call: usize, ready_secs: f64, due_secs: f64) -> f64 {
    if call == 0 {
        return ready_secs.max(due_secs);
    }
    ready_secs + stop.waiting_share() * (due_secs - ready_secs).clamp(0.0, MAX_EARLY_SECS)
}
