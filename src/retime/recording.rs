//! What buses and riders did on each recorded day, gathered from the engine's outputs.

use std::collections::BTreeMap;
use std::sync::Arc;

use jiff::civil::Date;
use rustc_hash::FxHashMap;

use super::timetable::timing_calls;
use crate::base::ids::{Key, VehicleId};
use crate::base::time::Time;
use crate::engine::estimate::rides::{CameFrom, Ride, TripCall};
use crate::engine::output::Output;
use crate::engine::track::observation::Visit;
use crate::network::schedule::{MAX_LAYOVER_SECS, Run, Schedule};
use crate::network::{Network, TripIdx};

/// A recording is some days, by service date.
pub type Recording = BTreeMap<Date, RecordedDay>;

/// A recorded day is the trips that buses made on one service date, and the riders who tapped on them.
#[derive(Default)]
pub struct RecordedDay {
    pub trips: Vec<RecordedTrip>,
    /// By trip and call.
    pub boardings: BTreeMap<(TripIdx, usize), Boardings>,
    pub changes: BTreeMap<Change, ChangingRiders>,
}

/// A recorded trip is one bus's making of a timetabled one.
pub struct RecordedTrip {
    pub trip: TripIdx,
    /// The timetable's wait before it, if the bus had a trip before.
    pub layover_secs: Option<f64>,
    /// One for each of its timing calls.
    pub calls: Vec<RecordedCall>,
}

/// These are the times at which a bus was seen at a call, in seconds of the service day.
#[derive(Clone, Copy)]
pub struct RecordedCall {
    pub call: usize,
    /// At a first stop, this is when the bus ended its trip before.
    pub arrival_secs: Option<f64>,
    pub departure_secs: Option<f64>,
}

/// These are the riders who got on at one call.
#[derive(Clone, Copy, Default)]
pub struct Boardings {
    pub from_street: f64,
    pub from_buses: f64,
}

/// A change is a ride on one trip that goes on by another route.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub struct Change {
    pub trip: TripIdx,
    pub boarded: usize,
    pub alighted: usize,
    /// The call of the other route.
    pub onward: Key,
}

/// These are the riders who make one change.
#[derive(Clone, Copy, Default)]
pub struct ChangingRiders {
    pub riders: f64,
    pub walk_secs: f64,
}

/// A recorder turns the engine's outputs into a recording.
pub struct Recorder<'a> {
    network: &'a Network,
    tap_share: f64,
    schedule: Option<Arc<Schedule>>,
    buses: FxHashMap<VehicleId, Bus>,
    recording: Recording,
}

/// This is what is remembered of a bus from one visit to the next.
#[derive(Default)]
struct Bus {
    /// When tracking of its present trip began, and that trip's date and place in the recording.
    trip: Option<(Time, Date, usize)>,
    ended_trip: Option<Time>,
}

impl Boardings {
    pub fn riders(&self) -> f64 {
        self.from_street + self.from_buses
    }
}

impl RecordedTrip {
    /// From its first stop to its last, if it was seen at both.
    pub fn running_secs(&self) -> Option<f64> {
        Some(self.calls.last()?.arrival_secs? - self.calls.first()?.departure_secs?)
    }
}

impl<'a> Recorder<'a> {
    pub fn new(network: &'a Network, tap_share: f64) -> Self {
        Self { network, tap_share, schedule: None, buses: FxHashMap::default(), recording: Recording::new() }
    }

    pub fn add(&mut self, outputs: impl Iterator<Item = Output>) {
        for output in outputs {
            match output {
                Output::CorridorSnapshot(snapshot) => self.schedule = Some(snapshot.schedule),
                Output::Visit { vehicle, visit, .. } => self.add_visit(vehicle, &visit),
                Output::Ride(ride) => self.add_ride(&ride),
                _ => {}
            }
        }
    }

    pub fn finish(self) -> Recording {
        self.recording
    }

    /// `None` for a bus that is taken to be on a trip of another pattern, whose calls would not match.
    fn run_at(&self, place: TripCall, time: Time) -> Option<Run> {
        let run =
            self.schedule.as_ref()?.run_at_call(self.network, place.pattern, place.trip, place.call, time)?;
        (self.network[run.trip].pattern == place.pattern).then_some(*run)
    }

    fn add_visit(&mut self, vehicle: VehicleId, visit: &Visit) {
        let mut bus = self.buses.remove(&vehicle).unwrap_or_default();
        if bus.trip.is_none_or(|(began, ..)| began != visit.run_began) {
            bus.trip = self.start_trip(visit);
        }
        let ended_trip = bus.ended_trip.take().filter(|&end| visit.time.secs_since(end) <= MAX_LAYOVER_SECS);
        if let Some((_, date, index)) = bus.trip
            && let Some(day) = self.recording.get_mut(&date)
            && let Some(call) = day.trips[index].calls.iter_mut().find(|call| call.call == visit.call)
        {
            let origin = Time::service_origin(date, &self.network.zone);
            let arrival = if visit.call == 0 { ended_trip } else { visit.arrival };
            call.arrival_secs = arrival.map(|time| time.secs_since(origin));
            call.departure_secs = visit.departure.map(|time| time.secs_since(origin));
        }
        if visit.call == self.network[visit.pattern].last_call() {
            bus.ended_trip = visit.arrival;
        }
        self.buses.insert(vehicle, bus);
    }

    fn start_trip(&mut self, visit: &Visit) -> Option<(Time, Date, usize)> {
        let run =
            self.run_at(TripCall { pattern: visit.pattern, trip: visit.trip, call: visit.call }, visit.time)?;
        if !self.network[run.trip].frequencies.is_empty() {
            return None;
        }
        let unseen = |call| RecordedCall { call, arrival_secs: None, departure_secs: None };
        let calls = timing_calls(&self.network[visit.pattern]).into_iter().map(unseen).collect();
        let trips = &mut self.recording.entry(run.date).or_default().trips;
        trips.push(RecordedTrip { trip: run.trip, layover_secs: run.layover_secs, calls });
        Some((visit.run_began, run.date, trips.len() - 1))
    }

    fn add_ride(&mut self, ride: &Ride) {
        let Some(run) = self.run_at(ride.boarded, ride.time) else { return };
        let mut change = None;
        if let Some(CameFrom::Bus(feeder)) = ride.came_from
            && let Some(earlier) = self.run_at(feeder.boarded, feeder.time)
        {
            let onward = self.network[ride.boarded.pattern].calls[ride.boarded.call].key;
            let way = Change {
                trip: earlier.trip,
                boarded: feeder.boarded.call,
                alighted: feeder.alighted,
                onward,
            };
            change = Some((way, feeder.walk_secs));
        }
        let riders = f64::from(ride.riders) / self.tap_share;
        let day = self.recording.entry(run.date).or_default();
        let boardings = day.boardings.entry((run.trip, ride.boarded.call)).or_default();
        if let Some((way, walk_secs)) = change {
            boardings.from_buses += riders;
            day.changes.entry(way).or_insert(ChangingRiders { riders: 0.0, walk_secs }).riders += riders;
        } else {
            boardings.from_street += riders;
        }
    }
}
