//! Predictions and the plan in force as a GTFS-Realtime feed of trip updates.

use prost::Message;
use rustc_hash::FxHashMap;

use super::service_time::{format_date, format_time, service_date};
use crate::base::time::{HOUR_SECS, Time};
use crate::control::context::CorridorContext;
use crate::control::planning::active_plan::{ActivePlan, TimedStop, Trip, timetabled};
use crate::control::planning::transition::LONGEST_TRIP_SECS;
use crate::forecast::predict::{StopPrediction, TripPrediction};
use crate::formats::gtfs_realtime::{
    FeedEntity, FeedHeader, FeedMessage, StopTimeEvent, StopTimeUpdate, TripDescriptor, TripUpdate,
    VehicleDescriptor,
};
use crate::network::{Network, RouteIdx};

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

/// A trip's route, direction, start and, unless it is a plan's own, its id in the timetable.
type TripKey<'a> = (RouteIdx, u8, Time, Option<&'a str>);

/// Encodes the feed. The plan's own trips are new, and the timetable's trips that they replace are deleted.
pub fn trip_updates(
    context: &CorridorContext,
    active: &ActivePlan,
    predictions: &[TripPrediction],
) -> Vec<u8> {
    let network = context.network;
    let mut predicted = FxHashMap::default();
    for prediction in predictions {
        if let Some(trip) = &prediction.trip {
            let pattern = &network[trip.pattern];
            let id = trip.run.map(|run| &*network[run.trip].id);
            predicted.insert((pattern.route, pattern.direction, trip.start, id), prediction);
        }
    }
    let mut entities = Vec::new();
    for &route in &context.corridor.routes {
        entities.extend(route_entities(context, active, route, &predicted));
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
    active: &ActivePlan,
    route: RouteIdx,
    predicted: &FxHashMap<TripKey, &TripPrediction>,
) -> Vec<FeedEntity> {
    let now = context.now;
    let span = now.plus_secs(-LONGEST_TRIP_SECS)..now.plus_secs(UPDATES_AHEAD_SECS);
    let planned = active.trips(context.network, context.schedule, route, &span);
    let mut entities = Vec::new();
    for trip in &planned {
        let id = trip.scheduled.as_ref().map(|(id, _)| &**id);
        let prediction = predicted.get(&(route, trip.timing.direction, trip.start, id)).copied();
        // Leaving out a timetabled trip says that nothing is known of it. A new one must be listed to exist at all.
        if prediction.is_some() || (id.is_none() && trip.end() >= now) {
            entities.push(entity(context, route, trip, relationship(context.network, trip), prediction));
        }
    }
    for run in timetabled(context.schedule, route, &span).filter(|run| run.end >= now) {
        let trip = Trip::timetabled(context.network, run);
        let is_planned =
            planned.iter().any(|other| other.start == trip.start && other.scheduled == trip.scheduled);
        if !is_planned {
            entities.push(entity(context, route, &trip, Relationship::Deleted, None));
        }
    }
    entities
}

fn relationship(network: &Network, trip: &Trip) -> Relationship {
    let Some((id, _)) = &trip.scheduled else { return Relationship::New };
    if network.trip(id).is_some_and(|trip| !network[trip].has_exact_times()) {
        Relationship::Unscheduled
    } else {
        Relationship::Scheduled
    }
}

fn entity(
    context: &CorridorContext,
    route: RouteIdx,
    trip: &Trip,
    relationship: Relationship,
    prediction: Option<&TripPrediction>,
) -> FeedEntity {
    let route_id = &context.network[route].id;
    let date = trip.scheduled.as_ref().map_or(service_date(context), |(_, date)| *date);
    let descriptor = TripDescriptor {
        trip_id: Some(trip.id(route_id).into()),
        start_time: Some(format_time(context.network, date, trip.start).into()),
        start_date: Some(format_date(date).into()),
        schedule_relationship: Some(relationship as i32),
        route_id: Some(route_id.as_bytes().into()),
        direction_id: (relationship == Relationship::New).then_some(trip.timing.direction.into()),
    };
    let stops = prediction.map_or(&[][..], |prediction| &prediction.stops);
    let stop_time_update = match relationship {
        Relationship::Deleted => Vec::new(),
        Relationship::New => new_trip_stops(trip, stops),
        Relationship::Scheduled => timetabled_trip_stops(trip, stops, None),
        Relationship::Unscheduled => timetabled_trip_stops(trip, stops, Some(StopRelationship::Unscheduled)),
    };
    let vehicle = |prediction: &TripPrediction| VehicleDescriptor {
        id: Some(prediction.vehicle.as_bytes().into()),
        label: None,
    };
    let measured = prediction.map_or(context.now, |prediction| prediction.located.min(context.now));
    FeedEntity {
        id: Some(format!("{}@{}", trip.id(route_id), unix_secs(trip.start)).into()),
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
    trip: &Trip,
    predictions: &[StopPrediction],
    relationship: Option<StopRelationship>,
) -> Vec<StopTimeUpdate> {
    let stops = &trip.timing.stops;
    let mut updates = Vec::new();
    for prediction in predictions {
        let schedule_relationship = relationship.map(|relationship| relationship as i32);
        updates.push(StopTimeUpdate {
            schedule_relationship,
            ..stop_update(&stops[prediction.call], Some(prediction))
        });
    }
    // Every update of an unscheduled trip must be marked as unscheduled.
    if relationship.is_none() {
        let beyond = predictions.last().and_then(|last| stops.get(last.call + 1));
        updates.extend(beyond.map(|stop| stop_update(stop, None)));
    }
    updates
}

/// A new trip lists every stop with its planned times, whether or not it has a prediction.
fn new_trip_stops(trip: &Trip, predictions: &[StopPrediction]) -> Vec<StopTimeUpdate> {
    let mut updates = Vec::new();
    for (call, stop) in trip.timing.stops.iter().enumerate() {
        let mut update = stop_update(stop, predictions.iter().find(|prediction| prediction.call == call));
        let planned = |secs: f64| Some(unix_secs(trip.start.plus_secs(secs)));
        update.arrival.get_or_insert_default().scheduled_time = planned(stop.arrival_secs);
        update.departure.get_or_insert_default().scheduled_time = planned(stop.departure_secs);
        updates.push(update);
    }
    updates
}

fn stop_update(stop: &TimedStop, prediction: Option<&StopPrediction>) -> StopTimeUpdate {
    let place = StopTimeUpdate {
        stop_sequence: Some(stop.sequence),
        stop_id: Some(stop.stop.as_bytes().into()),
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
