//! Predictions and the plan in force as a GTFS-Realtime feed of trip updates.

use prost::Message;
use rustc_hash::FxHashMap;

use super::passed_stops::passed_stops;
use super::run_starts::RunStarts;
use super::service_time::{format_date, format_time, service_date};
use crate::base::ids::VehicleId;
use crate::base::time::{HOUR_SECS, Time};
use crate::control::context::CorridorContext;
use crate::engine::track::observation::Visit;
use crate::engine::vehicle::Progress;
use crate::forecast::predict::{StopPrediction, TripPrediction};
use crate::formats::gtfs_realtime::{
    FeedHeader, StopTimeEvent, StopTimeUpdate, TripDescriptor, TripProperties, TripUpdate, UpdateEntity,
    UpdatesFeed, VehicleDescriptor,
};
use crate::network::{Call, Network, PatternIdx, TripIdx};
use crate::service::{LONGEST_TRIP_SECS, Status, Trip};

const UPDATES_AHEAD_SECS: f64 = 2.0 * HOUR_SECS;
/// The value of `FeedHeader.Incrementality` for a feed that replaces the one before.
const FULL_DATASET: i32 = 0;

/// These are the values of `TripDescriptor.ScheduleRelationship` that the feed needs.
#[derive(Clone, Copy, PartialEq)]
enum Relationship {
    Scheduled = 0,
    /// The trip runs at a frequency, with no exact times.
    Unscheduled = 2,
    Canceled = 3,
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

/// This is a corridor's feed, with what it must keep to from one message to the next.
#[derive(Default)]
pub struct TripUpdates {
    message: UpdatesFeed,
    starts: RunStarts,
}

/// This is what is known of the bus that makes a trip.
struct Working<'a> {
    vehicle: &'a VehicleId,
    located: Time,
    /// The start by which the feed knows the trip.
    start: Time,
    stops: Vec<StopPrediction>,
}

impl TripUpdates {
    /// A trip that the plan has moved keeps its id. Those that it adds are new, and those that it drops are cancelled.
    pub fn renew(
        &mut self,
        context: &CorridorContext,
        predictions: &[TripPrediction],
        progress: &FxHashMap<VehicleId, Progress>,
    ) {
        let now = context.now;
        let span = now.plus_secs(-LONGEST_TRIP_SECS)..now.plus_secs(UPDATES_AHEAD_SECS);
        let mut workings = self.workings(context, predictions, progress);
        let finished = finished_trips(context.network, progress);
        let mut entities = Vec::new();
        for &route in &context.corridor.routes {
            for trip in context.service.trips(route, &span) {
                let working =
                    workings.remove(&key(&trip)).or_else(|| finished_early(context, &trip, &finished));
                // Riders' apps show the timetable for a trip that is left out. A new one must be listed to exist at all.
                let is_news = match trip.run {
                    Some(_) => trip.status != Status::Printed && trip.start >= now,
                    None => trip.end() >= now,
                };
                if working.is_some() || is_news {
                    entities.push(entity(context, &trip, relationship(context.network, &trip), working));
                }
            }
            for trip in context.service.cancelled_trips(route, &span).iter().filter(|trip| trip.end() >= now)
            {
                entities.push(entity(context, trip, Relationship::Canceled, None));
            }
        }
        // Apps skip a message whose time is not later than the last one's, though the clock can stand still or step back.
        let least_secs = self.time_secs() + u64::from(entities != self.message.entity);
        let header = FeedHeader {
            gtfs_realtime_version: Some("2.0".to_owned()),
            incrementality: Some(FULL_DATASET),
            timestamp: Some(least_secs.max(unix_secs(now) as u64)),
        };
        self.message = UpdatesFeed { header: Some(header), entity: entities };
    }

    /// The time in its header.
    pub fn time_secs(&self) -> u64 {
        self.message.header.as_ref().and_then(|header| header.timestamp).unwrap_or(0)
    }

    pub fn encode(&self) -> Vec<u8> {
        self.message.encode_to_vec()
    }

    fn workings<'a>(
        &mut self,
        context: &CorridorContext,
        predictions: &'a [TripPrediction],
        progress: &FxHashMap<VehicleId, Progress>,
    ) -> FxHashMap<TripKey, Working<'a>> {
        let with_trips: Vec<_> =
            predictions.iter().filter_map(|each| Some((each.trip.as_ref()?, each))).collect();
        let starts = self.starts.renew(context.network, &with_trips, progress);
        let mut workings = FxHashMap::default();
        for ((trip, prediction), start) in with_trips.into_iter().zip(starts) {
            let Some(start) = start else { continue };
            let TripPrediction { vehicle, located, stops, .. } = prediction;
            let first = &predictions[predictions.partition_point(|other| other.vehicle < *vehicle)];
            let mut passed = Vec::new();
            if std::ptr::eq(first, prediction)
                && relationship(context.network, trip) != Relationship::Unscheduled
            {
                let visits = progress.get(vehicle).and_then(|bus| runs(bus).next_back()).unwrap_or_default();
                let is_this_run = visits
                    .last()
                    .is_some_and(|last| last.pattern == trip.pattern && last.call < stops[0].call);
                let printed = trip.as_printed(context.network);
                passed = passed_stops(
                    &printed,
                    if is_this_run { visits } else { &[] },
                    stops.first(),
                    context.now,
                );
            }
            let stops = [&passed[..], stops].concat();
            workings.insert(key(trip), Working { vehicle, located: *located, start, stops });
        }
        workings
    }
}

/// A bus's recent visits, parted by run.
fn runs(bus: &Progress) -> impl DoubleEndedIterator<Item = &[Visit]> {
    bus.visits.chunk_by(|a, b| a.run_began == b.run_began)
}

type FinishedTrips<'a> = FxHashMap<TripIdx, (&'a VehicleId, &'a [Visit])>;

fn finished_trips<'a>(network: &Network, progress: &'a FxHashMap<VehicleId, Progress>) -> FinishedTrips<'a> {
    let mut finished = FinishedTrips::default();
    for (vehicle, bus) in progress {
        for visits in runs(bus) {
            let last = &visits[visits.len() - 1];
            if let Some(trip) = last.trip.filter(|&trip| network[trip].frequencies.is_empty())
                && last.call == network[last.pattern].last_call()
            {
                finished.insert(trip, (vehicle, visits));
            }
        }
    }
    finished
}

fn finished_early<'a>(
    context: &CorridorContext,
    trip: &Trip,
    finished: &FinishedTrips<'a>,
) -> Option<Working<'a>> {
    let &(vehicle, visits) = finished.get(&trip.printed_as()?)?;
    let stops = passed_stops(&trip.as_printed(context.network), visits, None, context.now);
    let located = stops.last()?.arrival;
    Some(Working { vehicle, located, start: trip.listed_start(context.network), stops })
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
    working: Option<Working>,
) -> UpdateEntity {
    let network = context.network;
    let listing = trip.listing(network);
    let is_new = relationship == Relationship::New;
    let date = trip.run.map_or(service_date(context), |run| run.date);
    let start = working.as_ref().map_or(trip.listed_start(network), |working| working.start);
    let descriptor = TripDescriptor {
        trip_id: Some(trip.id(network).into()),
        start_time: Some(format_time(network, date, start).into()),
        start_date: Some(format_date(date).into()),
        schedule_relationship: Some(relationship as i32),
        route_id: Some(network[listing.route].id.as_bytes().into()),
        direction_id: is_new.then_some(listing.direction.unwrap_or(trip.direction(network)).into()),
    };
    let stops = working.as_ref().map_or(&[][..], |working| &working.stops);
    let stop_time_update = match relationship {
        Relationship::Canceled => Vec::new(),
        Relationship::New => new_trip_stops(network, trip, stops),
        Relationship::Scheduled if working.is_none() => moved_trip_stops(network, trip),
        Relationship::Scheduled => timetabled_trip_stops(network, trip, stops, None),
        Relationship::Unscheduled => {
            timetabled_trip_stops(network, trip, stops, Some(StopRelationship::Unscheduled))
        }
    };
    let vehicle =
        |working: &Working| VehicleDescriptor { id: Some(working.vehicle.as_bytes().into()), label: None };
    let headsign = || match listing.headsign.as_str() {
        "" => network.destination(&network[trip.pattern]).to_owned(),
        listed => listed.to_owned(),
    };
    let measured = working.as_ref().map_or(context.now, |working| working.located.min(context.now));
    UpdateEntity {
        id: Some(format!("{}@{}", trip.id(network), unix_secs(start))),
        trip_update: Some(TripUpdate {
            trip: Some(descriptor),
            stop_time_update,
            vehicle: working.as_ref().map(vehicle),
            timestamp: Some(unix_secs(measured) as u64),
            trip_properties: is_new.then(|| TripProperties { trip_headsign: Some(headsign()) }),
        }),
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

/// Until a moved trip has a bus, it gives its new start. A consumer carries that delay on to its other stops.
fn moved_trip_stops(network: &Network, trip: &Trip) -> Vec<StopTimeUpdate> {
    let call = &network[trip.pattern].calls[0];
    let event = || Some(StopTimeEvent { time: Some(unix_secs(trip.start)), ..StopTimeEvent::default() });
    vec![StopTimeUpdate { arrival: event(), departure: event(), ..place(network, call) }]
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
