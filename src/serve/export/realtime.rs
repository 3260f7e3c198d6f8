//! Predictions and the plan in force as a GTFS-Realtime feed of trip updates.

use prost::Message;
use rustc_hash::FxHashMap;

use super::service_time::{format_date, format_time, service_date};
use crate::base::time::{HOUR_SECS, Time};
use crate::control::context::CorridorContext;
use crate::forecast::predict::{StopPrediction, TripPrediction};
use crate::formats::gtfs_realtime::{
    FeedEntity, FeedHeader, FeedMessage, StopTimeEvent, StopTimeUpdate, TripDescriptor, TripUpdate,
    VehicleDescriptor,
};
use crate::network::{Call, Network, PatternIdx, RouteIdx, TripIdx};
use crate::service::LONGEST_TRIP_SECS;
use crate::service::Trip;

const UPDATES_AHEAD_SECS: f64 = 2.0 * HOUR_SECS;
/// The value of `FeedHeader.Incrementality` for a feed that replaces the one before.
const FULL_DATASET: i32 = 0;

/// These are the values of `TripDescriptor.ScheduleRelationship` that the feed needs.
#[derive(Clone, Copy, PartialEq)]
enum Relationship {
    Scheduled = 0,
    /// The trip runs at a frequency, with no exact times.
    Unscheduled = 2,
    /// Unlike a cancelled trip, it is not shown to riders.
    Deleted = 7,
    New = 8,
}

/// These are the values of `StopTimeUpdate.ScheduleRelationship` that the feed needs, apart from its default.
#[derive(Clone, Copy)]
enum StopRelationship {
    NoData = 2,
    Unscheduled = 3,
}

/// This tells a trip from every other of its day.
type TripKey = (PatternIdx, Time, Option<TripIdx>);

fn key(trip: &Trip) -> TripKey {
    (trip.pattern, trip.start, trip.printed_as())
}

/// Encodes the feed. The plan's own trips are new, and the timetable's trips that they replace are deleted.
pub fn trip_updates(context: &CorridorContext, predictions: &[TripPrediction]) -> Vec<u8> {
    let mut predicted = FxHashMap::default();
    for prediction in predictions {
        if let Some(trip) = &prediction.trip {
            predicted.insert(key(trip), prediction);
        }
    }
    let mut entities = Vec::new();
    for &route in &context.corridor.routes {
        entities.extend(route_entities(context, route, &predicted));
    }
    let header = FeedHeader {
        gtfs_realtime_version: Some("2.0".to_owned()),
        incrementality: Some(FULL_DATASET),
        timestamp: Some(context.now.unix_secs() as u64),
    };
    FeedMessage { header: Some(header), entity: entities }.encode_to_vec()
}

fn route_entities(
    context: &CorridorContext,
    route: RouteIdx,
    predicted: &FxHashMap<TripKey, &TripPrediction>,
) -> Vec<FeedEntity> {
    let now = context.now;
    let span = now.plus_secs(-LONGEST_TRIP_SECS)..now.plus_secs(UPDATES_AHEAD_SECS);
    let mut entities = Vec::new();
    for trip in context.service.trips(route, &span) {
        let prediction = predicted.get(&key(&trip)).copied();
        // Leaving out a timetabled trip says that nothing is known of it. A new one must be listed to exist at all.
        if prediction.is_some() || (trip.run.is_none() && trip.end() >= now) {
            entities.push(entity(context, &trip, relationship(context.network, &trip), prediction));
        }
    }
    for trip in context.service.cancelled_trips(route, &span).iter().filter(|trip| trip.end() >= now) {
        entities.push(entity(context, trip, Relationship::Deleted, None));
    }
    entities
}

fn relationship(network: &Network, trip: &Trip) -> Relationship {
    match trip.printed_as() {
        None => Relationship::New,
        Some(printed) if network[printed].has_exact_times() => Relationship::Scheduled,
        Some(_) => Relationship::Unscheduled,
    }
}

fn entity(
    context: &CorridorContext,
    trip: &Trip,
    relationship: Relationship,
    prediction: Option<&TripPrediction>,
) -> FeedEntity {
    let network = context.network;
    let route_id = &network[network[trip.pattern].route].id;
    let date = trip.run.map_or(service_date(context), |run| run.date);
    let descriptor = TripDescriptor {
        trip_id: Some(trip.id(network).into()),
        start_time: Some(format_time(network, date, trip.start).into()),
        start_date: Some(format_date(date).into()),
        schedule_relationship: Some(relationship as i32),
        route_id: Some(route_id.as_bytes().into()),
        direction_id: (relationship == Relationship::New).then_some(trip.direction(network).into()),
    };
    let stops = prediction.map_or(&[][..], |prediction| &prediction.stops);
    let stop_time_update = match relationship {
        Relationship::Deleted => Vec::new(),
        Relationship::New => new_trip_stops(network, trip, stops),
        Relationship::Scheduled => timetabled_trip_stops(network, trip, stops, None),
        Relationship::Unscheduled => {
            timetabled_trip_stops(network, trip, stops, Some(StopRelationship::Unscheduled))
        }
    };
    let vehicle = |prediction: &TripPrediction| VehicleDescriptor {
        id: Some(prediction.vehicle.as_bytes().into()),
        label: None,
    };
    let measured = prediction.map_or(context.now, |prediction| prediction.located.min(context.now));
    FeedEntity {
        id: Some(format!("{}@{}", trip.id(network), unix_secs(trip.start)).into()),
        trip_update: Some(TripUpdate {
            trip: Some(descriptor),
            stop_time_update,
            vehicle: prediction.map(vehicle),
            timestamp: Some(unix_secs(measured) as u64),
        }),
        ..FeedEntity::default()
    }
}

/// A consumer carries the last delay on to later stops, unless the next is marked as having no data.
fn timetabled_trip_stops(
    network: &Network,
    trip: &Trip,
    predictions: &[StopPrediction],
    relationship: Option<StopRelationship>,
) -> Vec<StopTimeUpdate> {
    let calls = &network[trip.pattern].calls;
    let mut updates = Vec::new();
    for (index, prediction) in predictions.iter().enumerate() {
        let schedule_relationship = relationship.map(|relationship| relationship as i32);
        updates.push(StopTimeUpdate {
            schedule_relationship,
            ..stop_update(network, &calls[prediction.call], Some(prediction))
        });
        let is_next_predicted =
            predictions.get(index + 1).is_some_and(|next| next.call == prediction.call + 1);
        // Every update of an unscheduled trip must be marked as unscheduled.
        if !is_next_predicted && relationship.is_none() {
            updates.extend(calls.get(prediction.call + 1).map(|call| stop_update(network, call, None)));
        }
    }
    updates
}

/// A new trip lists every stop with its planned times, whether or not it has a prediction.
fn new_trip_stops(network: &Network, trip: &Trip, predictions: &[StopPrediction]) -> Vec<StopTimeUpdate> {
    let mut updates = Vec::new();
    for (index, call) in network[trip.pattern].calls.iter().enumerate() {
        let mut update =
            stop_update(network, call, predictions.iter().find(|prediction| prediction.call == index));
        update.arrival.get_or_insert_default().scheduled_time = Some(unix_secs(trip.arrival(index)));
        update.departure.get_or_insert_default().scheduled_time = Some(unix_secs(trip.departure(index)));
        updates.push(update);
    }
    updates
}

fn stop_update(network: &Network, call: &Call, prediction: Option<&StopPrediction>) -> StopTimeUpdate {
    let place = StopTimeUpdate {
        stop_sequence: Some(call.sequence),
        stop_id: Some(network[call.stop].id.as_bytes().into()),
        ..StopTimeUpdate::default()
    };
    let Some(prediction) = prediction else {
        return StopTimeUpdate { schedule_relationship: Some(StopRelationship::NoData as i32), ..place };
    };
    let half_interval_secs = (prediction.latest.secs_since(prediction.earliest) / 2.0).ceil() as i32;
    let event = |time: Time, uncertainty| StopTimeEvent {
        time: Some(unix_secs(time)),
        uncertainty,
        scheduled_time: None,
    };
    // An uncertainty of 0 says that a time is certain, which the departure of a standing bus is not.
    let departure_uncertainty = if prediction.has_arrived { None } else { Some(half_interval_secs) };
    StopTimeUpdate {
        arrival: Some(event(prediction.arrival, Some(half_interval_secs))),
        departure: Some(event(prediction.departure, departure_uncertainty)),
        ..place
    }
}

fn unix_secs(time: Time) -> i64 {
    time.unix_secs() as i64
}
