//! A plan as GTFS-Realtime TripUpdates, and as a GTFS feed.

use std::collections::BTreeSet;
use std::error::Error;
use std::io::{Cursor, Write};

use jiff::civil::Date;
use prost::Message;
use zip::ZipWriter;
use zip::write::SimpleFileOptions;

use crate::base::time::{HOUR_SECS, Time};
use crate::control::active_plan::{ActivePlan, Trip, timetabled};
use crate::control::context::CorridorContext;
use crate::control::efficiency::period_at;
use crate::control::transition::LONGEST_TRIP_SECS;
use crate::formats::gtfs_realtime::{
    FeedEntity, FeedHeader, FeedMessage, StopTimeEvent, StopTimeUpdate, TripDescriptor, TripUpdate,
};
use crate::network::Network;

const UPDATES_AHEAD_SECS: f64 = 2.0 * HOUR_SECS;
// TripDescriptor.ScheduleRelationship
const SCHEDULED: i32 = 0;
const CANCELED: i32 = 3;
const NEW: i32 = 8;

/// `HH:MM:SS` into a service date, past 24:00 if need be.
fn clock(network: &Network, date: Date, time: Time) -> String {
    let secs = time.secs_since(Time::service_origin(date, &network.zone)).round().max(0.0) as u64;
    format!("{:02}:{:02}:{:02}", secs / 3_600, secs / 60 % 60, secs % 60)
}

fn date_of(context: &CorridorContext) -> Date {
    context.schedule.span.start.civil(&context.network.zone).date()
}

/// Trips of the plan's own are NEW, and the timetable's that they replace are CANCELED.
pub fn trip_updates(context: &CorridorContext, active: &ActivePlan) -> Vec<u8> {
    let (network, now_secs) = (context.network, context.now.unix_secs() as u64);
    let span = context.now.plus_secs(-LONGEST_TRIP_SECS)..context.now.plus_secs(UPDATES_AHEAD_SECS);
    let mut entity = Vec::new();
    for &route in &context.corridor.routes {
        let route_id = &network[route].id;
        let trips = active.trips(network, context.schedule, route, &span);
        let is_kept = |printed: &Trip| {
            trips.iter().any(|trip| trip.start == printed.start && trip.scheduled == printed.scheduled)
        };
        let printed = timetabled(context.schedule, route, &span)
            .filter(|run| run.end >= context.now)
            .map(|run| Trip::timetabled(network, run));
        let cancelled: Vec<_> = printed.filter(|trip| !is_kept(trip)).collect();
        // For a timetabled trip under way, the plan has nothing to add to the agency's own predictions.
        let running = trips
            .iter()
            .filter(|trip| if trip.scheduled.is_some() { trip.start } else { trip.end() } >= context.now);
        let running = running.map(|trip| (trip, if trip.scheduled.is_some() { SCHEDULED } else { NEW }));
        for (trip, relationship) in running.chain(cancelled.iter().map(|trip| (trip, CANCELED))) {
            let date = trip.scheduled.as_ref().map_or(date_of(context), |(_, date)| *date);
            let event =
                |secs: f64| Some(StopTimeEvent { time: Some(trip.start.plus_secs(secs).unix_secs() as i64) });
            let stops =
                trip.timing.stops.iter().filter(|_| relationship != CANCELED).map(|stop| StopTimeUpdate {
                    stop_sequence: Some(stop.sequence),
                    arrival: event(stop.arrival_secs),
                    departure: event(stop.departure_secs),
                    stop_id: Some(stop.stop.as_bytes().into()),
                });
            let descriptor = TripDescriptor {
                trip_id: Some(trip.id(route_id).into()),
                start_time: Some(clock(network, date, trip.start).into()),
                start_date: Some(date.strftime("%Y%m%d").to_string().into()),
                schedule_relationship: Some(relationship),
                route_id: Some(route_id.as_bytes().into()),
                direction_id: (relationship == NEW).then_some(trip.timing.direction.into()),
            };
            entity.push(FeedEntity {
                id: Some(format!("{}@{}", trip.id(route_id), trip.start.millis() / 1_000).into()),
                trip_update: Some(TripUpdate {
                    trip: Some(descriptor),
                    stop_time_update: stops.collect(),
                    timestamp: Some(now_secs),
                }),
                ..FeedEntity::default()
            });
        }
    }
    let header = FeedHeader {
        gtfs_realtime_version: Some("2.0".to_owned()),
        incrementality: Some(0),
        timestamp: Some(now_secs),
    };
    FeedMessage { header: Some(header), entity }.encode_to_vec()
}

/// The trips that start in the rest of the period. Ids are left as they are, to join with the agency's own feed.
pub fn gtfs_zip(context: &CorridorContext, active: &ActivePlan) -> Result<Vec<u8>, Box<dyn Error>> {
    let (network, date) = (context.network, date_of(context));
    let span = context.now..period_at(network, context.settings, context.now).end;
    let table = |header: &str| -> Result<_, csv::Error> {
        let mut table = csv::Writer::from_writer(Vec::new());
        table.write_record(header.split(',')).map(|()| table)
    };
    let mut agency = table("agency_id,agency_name,agency_url,agency_timezone")?;
    agency.serialize(("1", &network.agency.name, &network.agency.url, network.zone.iana_name()))?;
    let mut dates = table("service_id,date,exception_type")?;
    dates.serialize(("plan", date.strftime("%Y%m%d").to_string(), 1))?;
    let mut routes = table("route_id,agency_id,route_short_name,route_type")?;
    let mut trips = table("route_id,service_id,trip_id,direction_id")?;
    let mut times = table("trip_id,arrival_time,departure_time,stop_id,stop_sequence,timepoint")?;
    let (mut served, mut ids) = (BTreeSet::new(), BTreeSet::new());
    for &route in &context.corridor.routes {
        let route_id = &network[route].id;
        routes.serialize((route_id, "1", &network[route].name, 3))?;
        for trip in active.trips(network, context.schedule, route, &span) {
            // The runs of a frequency share an id in the timetable.
            let id = Some(trip.id(route_id))
                .filter(|id| ids.insert(id.clone()))
                .unwrap_or_else(|| Trip { scheduled: None, ..trip.clone() }.id(&trip.id(route_id)));
            trips.serialize((route_id, "plan", &id, trip.timing.direction))?;
            for stop in &trip.timing.stops {
                let [arrival, departure] = [stop.arrival_secs, stop.departure_secs]
                    .map(|secs| clock(network, date, trip.start.plus_secs(secs)));
                times.serialize((
                    &id,
                    arrival,
                    departure,
                    &stop.stop,
                    stop.sequence,
                    u8::from(stop.is_timing_point),
                ))?;
                served.extend(network.stop(&stop.stop));
            }
        }
    }
    let mut stops = table("stop_id,stop_name,stop_lat,stop_lon")?;
    for stop in served.into_iter().map(|stop| &network[stop]) {
        let at = network.map.lat_lon(stop.point.unwrap_or_default());
        stops.serialize((
            &stop.id,
            &stop.name,
            format!("{:.6}", at.latitude),
            format!("{:.6}", at.longitude),
        ))?;
    }

    let mut zip = ZipWriter::new(Cursor::new(Vec::new()));
    for (name, table) in [
        ("agency", agency),
        ("calendar_dates", dates),
        ("routes", routes),
        ("trips", trips),
        ("stop_times", times),
        ("stops", stops),
    ] {
        zip.start_file(format!("{name}.txt"), SimpleFileOptions::default())?;
        zip.write_all(&table.into_inner()?)?;
    }
    Ok(zip.finish()?.into_inner())
}
