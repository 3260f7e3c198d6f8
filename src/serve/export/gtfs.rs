//! A plan as a GTFS feed.

use std::collections::BTreeSet;
use std::error::Error;
use std::io::{Cursor, Write};

use zip::ZipWriter;
use zip::write::SimpleFileOptions;

use super::service_time::{format_date, format_time, service_date};
use crate::control::context::CorridorContext;
use crate::control::gauge::period_at;
use crate::network::{Network, StopIdx};
use crate::service::Trip;

const AGENCY_ID: &str = "1";
const SERVICE_ID: &str = "plan";
/// The `exception_type` of a date on which a service runs.
const SERVICE_ADDED: u8 = 1;
const BUS_ROUTE_TYPE: u8 = 3;

type Table = csv::Writer<Vec<u8>>;

/// Returns a zipped feed of the trips that start in the rest of the period.
///
/// Ids are left as they are, so that the feed can be joined with the agency's own.
pub fn gtfs_zip(context: &CorridorContext) -> Result<Vec<u8>, Box<dyn Error>> {
    let network = context.network;
    let date = service_date(context);
    let span = context.now..period_at(network, context.settings, context.now).end;
    let mut agency = table("agency_id,agency_name,agency_url,agency_timezone")?;
    agency.serialize((AGENCY_ID, &network.agency.name, &network.agency.url, network.zone.iana_name()))?;
    let mut dates = table("service_id,date,exception_type")?;
    dates.serialize((SERVICE_ID, format_date(date), SERVICE_ADDED))?;

    let mut routes = table("route_id,agency_id,route_short_name,route_type")?;
    let mut trips = table("route_id,service_id,trip_id,direction_id")?;
    let mut stop_times = table("trip_id,arrival_time,departure_time,stop_id,stop_sequence,timepoint")?;
    let mut served_stops = BTreeSet::new();
    let mut used_ids = BTreeSet::new();
    for &route in &context.corridor.routes {
        let route_id = &network[route].id;
        routes.serialize((route_id, AGENCY_ID, &network[route].name, BUS_ROUTE_TYPE))?;
        for trip in context.service.trips(route, &span) {
            let trip_id = unique_trip_id(network, &trip, &mut used_ids);
            trips.serialize((route_id, SERVICE_ID, &trip_id, trip.direction(network)))?;
            for (index, call) in network[trip.pattern].calls.iter().enumerate() {
                let arrival = format_time(network, date, trip.arrival(index));
                let departure = format_time(network, date, trip.departure(index));
                let timepoint = u8::from(trip.is_timing_point(network, index));
                let stop_id = &network[call.stop].id;
                stop_times.serialize((&trip_id, arrival, departure, stop_id, call.sequence, timepoint))?;
                served_stops.insert(call.stop);
            }
        }
    }

    zipped([
        ("agency.txt", agency),
        ("calendar_dates.txt", dates),
        ("routes.txt", routes),
        ("trips.txt", trips),
        ("stop_times.txt", stop_times),
        ("stops.txt", stops_table(network, served_stops)?),
    ])
}

fn table(header: &str) -> Result<Table, csv::Error> {
    let mut table = csv::Writer::from_writer(Vec::new());
    table.write_record(header.split(','))?;
    Ok(table)
}

/// The runs of a frequency share an id in the timetable, so all but the first get one that is made from it.
fn unique_trip_id(network: &Network, trip: &Trip, used_ids: &mut BTreeSet<String>) -> String {
    let id = trip.id(network);
    if used_ids.insert(id.clone()) {
        return id;
    }
    format!("{id}-{}-{}", trip.direction(network), trip.start.millis() / 1_000)
}

fn stops_table(network: &Network, stops: BTreeSet<StopIdx>) -> Result<Table, csv::Error> {
    let mut table = table("stop_id,stop_name,stop_lat,stop_lon")?;
    for stop in stops {
        let stop = &network[stop];
        let position = network.map.lat_lon(stop.point.unwrap_or_default());
        let latitude = format!("{:.6}", position.latitude);
        let longitude = format!("{:.6}", position.longitude);
        table.serialize((&stop.id, &stop.name, latitude, longitude))?;
    }
    Ok(table)
}

fn zipped(files: impl IntoIterator<Item = (&'static str, Table)>) -> Result<Vec<u8>, Box<dyn Error>> {
    let mut zip = ZipWriter::new(Cursor::new(Vec::new()));
    for (name, table) in files {
        zip.start_file(name, SimpleFileOptions::default())?;
        zip.write_all(&table.into_inner()?)?;
    }
    Ok(zip.finish()?.into_inner())
}
