//! How the feeds name a trip to riders' apps.

use super::service_time::{format_date, format_time, service_date};
use crate::base::time::Time;
use crate::control::context::CorridorContext;
use crate::formats::gtfs_realtime::TripDescriptor;
use crate::network::{Network, RouteIdx};
use crate::service::{LONGEST_TRIP_SECS, Trip};

/// These are the values of `TripDescriptor.ScheduleRelationship` that the feed needs.
#[derive(Clone, Copy, PartialEq)]
pub enum Relationship {
    Scheduled = 0,
    /// The trip runs at a frequency, with no exact times.
    Unscheduled = 2,
    Canceled = 3,
    New = 8,
}

pub fn relationship(network: &Network, trip: &Trip) -> Relationship {
    match trip.printed_as() {
        Some(_) if trip.alterations.is_substitute => Relationship::New,
        Some(printed) if network[printed].has_exact_times() => Relationship::Scheduled,
        Some(_) => Relationship::Unscheduled,
        None => Relationship::New,
    }
}

/// A new trip's id must not be one of the timetable's, so that of another date's trip is followed by its start.
pub fn published_id(network: &Network, trip: &Trip) -> String {
    match trip.run {
        Some(run) if trip.alterations.is_substitute => {
            format!("{}-{}", trip.id(network), run.start.unix_secs())
        }
        _ => trip.id(network),
    }
}

/// `start` is that by which the feed knows the trip.
pub fn descriptor(
    context: &CorridorContext,
    trip: &Trip,
    relationship: Relationship,
    start: Time,
) -> TripDescriptor {
    let network = context.network;
    let listing = trip.listing(network);
    let date = trip.run.map_or(service_date(context), |run| run.date);
    let direction = listing.direction.unwrap_or(trip.direction(network));
    TripDescriptor {
        trip_id: Some(published_id(network, trip).into()),
        start_time: Some(format_time(network, date, start).into()),
        start_date: Some(format_date(date).into()),
        schedule_relationship: Some(relationship as i32),
        route_id: Some(network[listing.route].id.as_bytes().into()),
        direction_id: (relationship == Relationship::New).then_some(direction.into()),
    }
}

/// The trips that riders' apps show for the rest of the day, and that will not run, in order.
pub fn cancelled_for_riders(context: &CorridorContext, route: RouteIdx) -> Vec<Trip> {
    let CorridorContext { network, service, now, .. } = *context;
    let mut trips =
        service.cancelled_trips(route, &(now.plus_secs(-LONGEST_TRIP_SECS)..service.timetable.span.end));
    trips.retain(|trip| trip.run.is_some_and(|run| !service.timetable.is_substitute(network, &run)));
    let displaced = service.timetable.displaced_runs.iter().filter(|run| run.pattern(network).route == route);
    trips.extend(displaced.map(|run| Trip::printed(network, run)));
    trips.retain(|trip| trip.end() >= now);
    trips.sort_by_key(|trip| trip.start);
    trips
}
