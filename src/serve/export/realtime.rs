//! Predictions and the plan in force as a GTFS-Realtime feed of trip updates.

use prost::Message;
use rustc_hash::FxHashMap;

use super::descriptor::{Relationship, cancelled_for_riders, descriptor, published_id, relationship};
use super::passed_stops::passed_stops;
use super::run_starts::RunStarts;
use super::stop_updates::stop_updates;
use crate::base::ids::VehicleId;
use crate::base::time::{HOUR_SECS, Time};
use crate::control::context::CorridorContext;
use crate::engine::track::observation::Visit;
use crate::engine::vehicle::Progress;
use crate::forecast::predict::{StopPrediction, TripPrediction};
use crate::formats::gtfs_realtime::{
    FeedHeader, TripProperties, TripUpdate, UpdateEntity, UpdatesFeed, VehicleDescriptor,
};
use crate::network::{Network, PatternIdx, TripIdx};
use crate::service::{Alterations, LONGEST_TRIP_SECS, Status, Trip};

const UPDATES_AHEAD_SECS: f64 = 2.0 * HOUR_SECS;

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
                let is_altered = trip.run.is_none() || trip.alterations != Alterations::default();
                let is_news = (is_altered && trip.end() >= now)
                    || (trip.status != Status::Printed && trip.start >= now);
                if working.is_some() || is_news {
                    entities.push(entity(context, &trip, relationship(context.network, &trip), working));
                }
            }
            for trip in &cancelled_for_riders(context, route) {
                entities.push(entity(context, trip, Relationship::Canceled, None));
            }
        }
        // A trip that runs by frequency has no times of its own to give until its bus is predicted.
        entities.retain(says_something);
        let header = FeedHeader::after(
            self.message.header.as_ref(),
            entities != self.message.entity,
            now.unix_secs() as u64,
        );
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

fn says_something(entity: &UpdateEntity) -> bool {
    let Some(update) = &entity.trip_update else { return false };
    let is_cancelled = update
        .trip
        .as_ref()
        .is_some_and(|trip| trip.schedule_relationship == Some(Relationship::Canceled as i32));
    is_cancelled || !update.stop_time_update.is_empty()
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

fn entity(
    context: &CorridorContext,
    trip: &Trip,
    relationship: Relationship,
    working: Option<Working>,
) -> UpdateEntity {
    let network = context.network;
    let listing = trip.listing(network);
    let is_new = relationship == Relationship::New;
    let start = working.as_ref().map_or(trip.listed_start(network), |working| working.start);
    let stop_time_update =
        stop_updates(network, trip, relationship, working.as_ref().map(|working| &working.stops[..]));
    let vehicle = working.as_ref().map(|working| working.vehicle).or(trip.alterations.vehicle.as_ref());
    let headsign = || match listing.headsign.as_str() {
        "" => network.destination(&network[trip.pattern]).to_owned(),
        listed => listed.to_owned(),
    };
    let measured = working.as_ref().map_or(context.now, |working| working.located.min(context.now));
    UpdateEntity {
        id: Some(format!("{}@{}", published_id(network, trip), start.unix_secs() as i64)),
        trip_update: Some(TripUpdate {
            trip: Some(descriptor(context, trip, relationship, start)),
            stop_time_update,
            vehicle: vehicle.map(|id| VehicleDescriptor { id: Some(id.as_bytes().into()), label: None }),
            timestamp: Some(measured.unix_secs() as u64),
            trip_properties: is_new.then(|| TripProperties { trip_headsign: Some(headsign()) }),
        }),
    }
}
