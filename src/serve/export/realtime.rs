//! A plan as a GTFS-Realtime feed of trip updates.

use prost::Message;

use super::service_time::{format_date, format_time, service_date};
use crate::base::time::HOUR_SECS;
use crate::control::active_plan::{ActivePlan, TimedStop, Trip, timetabled};
use crate::control::context::CorridorContext;
use crate::control::transition::LONGEST_TRIP_SECS;
use crate::formats::gtfs_realtime::{
    FeedEntity, FeedHeader, FeedMessage, StopTimeEvent, StopTimeUpdate, TripDescriptor, TripUpdate,
};
use crate::network::RouteIdx;

const UPDATES_AHEAD_SECS: f64 = 2.0 * HOUR_SECS;
/// The value of `FeedHeader.Incrementality` for a feed that replaces the one before.
const FULL_DATASET: i32 = 0;

/// These are the values of `TripDescriptor.ScheduleRelationship` that a plan needs.
#[derive(Clone, Copy, PartialEq)]
enum Relationship {
    Scheduled = 0,
    Canceled = 3,
    New = 8,
}

/// Encodes the feed. The plan's own trips are new, and the timetable's trips that they replace are cancelled.
pub fn trip_updates(context: &CorridorContext, active: &ActivePlan) -> Vec<u8> {
    let mut entities = Vec::new();
    for &route in &context.corridor.routes {
        entities.extend(route_entities(context, active, route));
    }
    let header = FeedHeader {
        gtfs_realtime_version: Some("2.0".to_owned()),
        incrementality: Some(FULL_DATASET),
        timestamp: Some(context.now.unix_secs() as u64),
    };
    FeedMessage { header: Some(header), entity: entities }.encode_to_vec()
}

fn route_entities(context: &CorridorContext, active: &ActivePlan, route: RouteIdx) -> Vec<FeedEntity> {
    let now = context.now;
    let span = now.plus_secs(-LONGEST_TRIP_SECS)..now.plus_secs(UPDATES_AHEAD_SECS);
    let planned = active.trips(context.network, context.schedule, route, &span);
    let mut entities = Vec::new();
    for trip in &planned {
        // For a timetabled trip under way, the plan has nothing to add to the agency's own predictions.
        if trip.scheduled.is_some() && trip.start >= now {
            entities.push(entity(context, route, trip, Relationship::Scheduled));
        } else if trip.scheduled.is_none() && trip.end() >= now {
            entities.push(entity(context, route, trip, Relationship::New));
        }
    }
    for run in timetabled(context.schedule, route, &span).filter(|run| run.end >= now) {
        let trip = Trip::timetabled(context.network, run);
        let is_planned =
            planned.iter().any(|other| other.start == trip.start && other.scheduled == trip.scheduled);
        if !is_planned {
            entities.push(entity(context, route, &trip, Relationship::Canceled));
        }
    }
    entities
}

fn entity(context: &CorridorContext, route: RouteIdx, trip: &Trip, relationship: Relationship) -> FeedEntity {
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
    let stop_time_update = if relationship == Relationship::Canceled {
        Vec::new()
    } else {
        trip.timing.stops.iter().map(|stop| stop_time_update(trip, stop)).collect()
    };
    let start_unix_secs = trip.start.millis() / 1_000;
    FeedEntity {
        id: Some(format!("{}@{start_unix_secs}", trip.id(route_id)).into()),
        trip_update: Some(TripUpdate {
            trip: Some(descriptor),
            stop_time_update,
            timestamp: Some(context.now.unix_secs() as u64),
        }),
        ..FeedEntity::default()
    }
}

fn stop_time_update(trip: &Trip, stop: &TimedStop) -> StopTimeUpdate {
    let event = |secs: f64| StopTimeEvent { time: Some(trip.start.plus_secs(secs).unix_secs() as i64) };
    StopTimeUpdate {
        stop_sequence: Some(stop.sequence),
        arrival: Some(event(stop.arrival_secs)),
        departure: Some(event(stop.departure_secs)),
        stop_id: Some(stop.stop.as_bytes().into()),
    }
}
