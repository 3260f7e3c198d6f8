//! What a trip update says of each stop.

use super::descriptor::Relationship;
use crate::base::time::Time;
use crate::forecast::predict::StopPrediction;
use crate::formats::gtfs_realtime::{StopTimeEvent, StopTimeUpdate};
use crate::network::{Call, Network};
use crate::service::{Status, Trip};

/// These are the values of `StopTimeUpdate.ScheduleRelationship` that the feed needs, apart from its default.
#[derive(Clone, Copy)]
enum StopRelationship {
    Skipped = 1,
    NoData = 2,
    Unscheduled = 3,
}

/// `predictions` is absent while the trip has no bus.
pub fn stop_updates(
    network: &Network,
    trip: &Trip,
    relationship: Relationship,
    predictions: Option<&[StopPrediction]>,
) -> Vec<StopTimeUpdate> {
    let mut served = predictions.unwrap_or_default().to_vec();
    served.retain(|stop| trip.serves(stop.call));
    let has_own_times =
        trip.status != Status::Printed || trip.alterations.brings_bus || trip.alterations.vehicle.is_some();
    let mut updates = match relationship {
        Relationship::Canceled => return Vec::new(),
        Relationship::New => new_trip_stops(network, trip, &served),
        Relationship::Scheduled if served.is_empty() && has_own_times => moved_trip_stops(network, trip),
        Relationship::Scheduled => timetabled_trip_stops(network, trip, &served, None),
        Relationship::Unscheduled => {
            timetabled_trip_stops(network, trip, &served, Some(StopRelationship::Unscheduled))
        }
    };
    // This does not carry forward as a delay does, so each stop needs its own.
    for call in trip.skipped_calls().map(|call| &network[trip.pattern].calls[call]) {
        let listed = updates.extract_if(.., |update| update.stop_sequence == Some(call.sequence)).next();
        let schedule_relationship = Some(StopRelationship::Skipped as i32);
        updates
            .push(StopTimeUpdate { schedule_relationship, ..listed.unwrap_or_else(|| place(network, call)) });
    }
    updates.sort_by_key(|update| update.stop_sequence);
    updates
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
        let next_call = (prediction.call + 1..calls.len()).find(|&call| trip.serves(call));
        let is_next_predicted = predictions.get(index + 1).is_some_and(|next| Some(next.call) == next_call);
        // Every update of an unscheduled trip must be marked as unscheduled.
        if !is_next_predicted && relationship.is_none() {
            updates.extend(next_call.map(|call| stop_update(network, &calls[call], None)));
        }
    }
    updates
}

/// Until a moved trip has a bus, it gives its new start and its slacks. A consumer carries those delays on.
fn moved_trip_stops(network: &Network, trip: &Trip) -> Vec<StopTimeUpdate> {
    let calls = &network[trip.pattern].calls;
    let first = (0..calls.len()).find(|&call| trip.serves(call));
    let event = |time: Time| Some(StopTimeEvent { time: Some(unix_secs(time)), ..StopTimeEvent::default() });
    let timed = (0..calls.len())
        .filter(|&call| Some(call) == first || (trip.serves(call) && trip.slack_minutes(call) > 0.0));
    let update = |call: usize| {
        let arrival = if Some(call) == first { trip.departure(call) } else { trip.arrival(call) };
        StopTimeUpdate {
            arrival: event(arrival),
            departure: event(trip.departure(call)),
            ..place(network, &calls[call])
        }
    };
    timed.map(update).collect()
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

fn place(network: &Network, call: &Call) -> StopTimeUpdate {
    StopTimeUpdate {
        stop_sequence: Some(call.sequence),
        stop_id: Some(network[call.stop].id.as_bytes().into()),
        ..StopTimeUpdate::default()
    }
}

fn stop_update(network: &Network, call: &Call, prediction: Option<&StopPrediction>) -> StopTimeUpdate {
    let place = place(network, call);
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
