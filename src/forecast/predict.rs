//! When each bus will reach each stop ahead of it, and how sure that is.

use super::dispatch::DispatchPolicy;
use super::doubt::Doubt;
use super::dynamics::{Run, StopEvent};
use super::model::CorridorModel;
use super::noise::{Conditions, NoNoise};
use crate::base::ids::VehicleId;
use crate::base::time::Time;
use crate::engine::status::BusStatus;
use crate::engine::track::location::Stage;
use crate::network::PatternIdx;
use crate::service::Trip;

/// A rider misses a bus that comes early, and only waits for one that comes late. So times are given a little early.
const EARLY_SDS: f64 = 0.3;
const MAX_EARLY_SECS: f64 = 8.0;
/// The tenth and ninetieth percentiles of an arrival, in standard deviations from its expected time.
const EARLIEST_SDS: f64 = 1.2;
const LATEST_SDS: f64 = 1.25;

/// These are a corridor's predictions at one moment.
#[derive(Clone, Debug, Default)]
pub struct Predictions {
    pub time: Time,
    /// By vehicle, and then by time.
    pub trips: Vec<TripPrediction>,
}

/// A trip prediction is one bus's remaining stops on one trip.
#[derive(Clone, Debug)]
pub struct TripPrediction {
    pub vehicle: VehicleId,
    /// When the bus was last located.
    pub located: Time,
    pub pattern: PatternIdx,
    /// Absent for a bus that fits no scheduled trip.
    pub trip: Option<Trip>,
    /// In order; never empty.
    pub stops: Vec<StopPrediction>,
}

/// A stop prediction is a bus's times at one call. At a trip's first stop, its arrival is its departure.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct StopPrediction {
    pub call: usize,
    pub arrival: Time,
    /// The arrival falls between these four times in five.
    pub earliest: Time,
    pub latest: Time,
    pub departure: Time,
    /// The bus is standing at this stop, so its arrival is a fact.
    pub has_arrived: bool,
}

impl CorridorModel<'_> {
    /// Every running bus's stops in the next `horizon_secs`, apart from those that it may not serve.
    pub fn predict(&self, policy: &mut impl DispatchPolicy, horizon_secs: f64) -> Predictions {
        let mut buses: Vec<_> = self.state.buses.iter().map(|bus| BusPredictor::new(self, bus)).collect();
        Run::new(self, policy, NoNoise, Conditions::EXPECTED).until(horizon_secs, |event| {
            // Buses that have yet to come into service only shape the gaps.
            if let Some(bus) = buses.get_mut(event.bus) {
                bus.add(event);
            }
        });
        let mut trips: Vec<_> = buses.into_iter().flat_map(|bus| bus.trips).collect();
        for trip in &mut trips {
            let calls = &self.state.patterns[&trip.pattern].calls;
            let is_served = |call: usize| {
                let is_open = !calls[call].is_closed && !calls[call].is_in_doubt;
                is_open && trip.trip.as_ref().is_none_or(|trip| trip.serves(call))
            };
            trip.stops.retain(|stop| stop.has_arrived || is_served(stop.call));
        }
        trips.retain(|trip| !trip.stops.is_empty());
        Predictions { time: self.time(), trips }
    }
}

/// A bus predictor gathers one bus's stop events, and follows how the doubt about it grows.
struct BusPredictor<'a> {
    model: &'a CorridorModel<'a>,
    bus: &'a BusStatus,
    doubt: Doubt,
    /// When it left the stop before, or was last located.
    left_secs: f64,
    trips: Vec<TripPrediction>,
}

impl<'a> BusPredictor<'a> {
    fn new(model: &'a CorridorModel<'a>, bus: &'a BusStatus) -> Self {
        Self {
            model,
            bus,
            doubt: Doubt::NEW,
            left_secs: bus.location.time.secs_since(model.time()),
            trips: Vec::new(),
        }
    }

    fn add(&mut self, event: &StopEvent) {
        let habits = event.line.habits;
        let early_secs = event.due_secs.map_or(f64::MIN, |due_secs| due_secs - event.ready_secs);
        let stop = if event.starts_trip {
            self.doubt.add_layover(early_secs, habits.start_variance, self.bus.location.trip.is_some());
            self.stop_prediction(event, event.departure_secs)
        } else {
            let arrival_secs = event.arrival_secs.unwrap_or(event.ready_secs);
            self.doubt.add_driving(arrival_secs - self.left_secs, &habits);
            let stop = self.stop_prediction(event, arrival_secs);
            self.doubt.add_driving(event.ready_secs - arrival_secs, &habits);
            let waiting_share = event.line.stops[event.call].waiting_share();
            self.doubt.add_timepoint(early_secs, waiting_share, event.departure_secs - event.ready_secs);
            stop
        };
        self.left_secs = event.departure_secs;
        match self.trips.last_mut() {
            Some(trip) if !event.starts_trip => trip.stops.push(stop),
            _ => self.trips.push(TripPrediction {
                vehicle: self.bus.vehicle.clone(),
                located: self.bus.location.time,
                pattern: event.line.pattern,
                trip: event.trip.map(|trip| self.model.trip_list.trips[trip].clone()),
                stops: vec![stop],
            }),
        }
    }

    fn stop_prediction(&self, event: &StopEvent, arrival_secs: f64) -> StopPrediction {
        let sd_secs = self.doubt.sd_secs();
        let early_by_secs = (EARLY_SDS * sd_secs).min(MAX_EARLY_SECS);
        // Nothing is put in the past, and each stop comes after the one before.
        let previous = self.trips.last().and_then(|trip| trip.stops.last());
        let floor = previous.map_or(self.model.time(), |stop| stop.departure.plus_secs(1.0));
        let time = |secs: f64| self.model.time().plus_secs(secs.max(0.0).round());
        let arrival = time(arrival_secs - early_by_secs).max(floor);
        let departure = time(event.departure_secs - early_by_secs).max(arrival);
        match self.bus.location.stage {
            Stage::AtStop { call, arrived } if previous.is_none() && call == event.call => {
                let arrival = arrived.whole_secs().min(departure);
                StopPrediction {
                    call: event.call,
                    arrival,
                    earliest: arrival,
                    latest: arrival,
                    departure,
                    has_arrived: true,
                }
            }
            _ => StopPrediction {
                call: event.call,
                arrival,
                earliest: time(arrival_secs - EARLIEST_SDS * sd_secs).min(arrival),
                latest: time(arrival_secs + LATEST_SDS * sd_secs).max(arrival),
                departure,
                has_arrived: false,
            },
        }
    }
}
