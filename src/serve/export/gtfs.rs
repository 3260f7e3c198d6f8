//! A plan as a GTFS feed.

use std::collections::{BTreeMap, BTreeSet};
use std::error::Error;
use std::io::{Cursor, Write};

use zip::ZipWriter;
use zip::write::SimpleFileOptions;

use super::service_time::{format_date, format_time, service_date};
use crate::base::geo::Point;
use crate::control::context::CorridorContext;
use crate::control::gauge::period_at;
use crate::network::shape::Shape;
use crate::network::{Agency, Network, RouteIdx, StopIdx};
use crate::service::Trip;

/// This stands for the id that a feed's only agency may lack.
const UNNAMED_AGENCY: &str = "1";
const SERVICE_ID: &str = "plan";
/// The `exception_type` of a date on which a service runs.
const SERVICE_ADDED: u8 = 1;

type Table = csv::Writer<Vec<u8>>;

/// Returns a zipped feed of the trips that start in the rest of the period.
///
/// Ids are left as they are, so that the feed can be joined with the agency's own.
pub fn gtfs_zip(context: &CorridorContext) -> Result<Vec<u8>, Box<dyn Error>> {
    let network = context.network;
    let date = service_date(context);
    let span = context.now..period_at(network, context.settings, context.now).end;
    let mut dates = table("service_id,date,exception_type")?;
    dates.serialize((SERVICE_ID, format_date(date), SERVICE_ADDED))?;

    let mut trips = table("route_id,service_id,trip_id,direction_id,trip_headsign,shape_id,block_id")?;
    let mut stop_times = table(
        "trip_id,arrival_time,departure_time,stop_id,stop_sequence,timepoint,pickup_type,drop_off_type",
    )?;
    let mut routes = BTreeSet::from_iter(context.corridor.routes.iter().copied());
    let mut stops = BTreeSet::new();
    let mut shapes = BTreeMap::new();
    let mut used_ids = BTreeSet::new();
    for trip in context.corridor.routes.iter().flat_map(|&route| context.service.trips(route, &span)) {
        let pattern = &network[trip.pattern];
        let listing = trip.listing(network);
        let trip_id = unique_trip_id(network, &trip, &mut used_ids);
        let direction = listing.direction.unwrap_or(pattern.direction);
        let shape_id = if pattern.is_sketched { None } else { listing.shape.as_deref() };
        trips.serialize((
            &network[listing.route].id,
            SERVICE_ID,
            &trip_id,
            direction,
            &listing.headsign,
            shape_id,
            trip.block.as_deref(),
        ))?;
        routes.insert(listing.route);
        shapes.extend(shape_id.map(|id| (id, &*pattern.shape)));
        for (index, call) in pattern.calls.iter().enumerate().filter(|&(index, _)| trip.serves(index)) {
            let arrival = format_time(network, date, trip.arrival(index));
            let departure = format_time(network, date, trip.departure(index));
            let timepoint = u8::from(trip.is_timing_point(network, index));
            let access = [call.pickup as u8, call.drop_off as u8];
            let stop_id = &network[call.stop].id;
            stop_times.serialize((
                &trip_id,
                arrival,
                departure,
                stop_id,
                call.sequence,
                timepoint,
                access,
            ))?;
            stops.insert(call.stop);
        }
    }

    let mut files = vec![
        ("agency.txt", agency_table(network, &routes)?),
        ("calendar_dates.txt", dates),
        ("routes.txt", routes_table(network, &routes)?),
        ("trips.txt", trips),
        ("stop_times.txt", stop_times),
        ("stops.txt", stops_table(network, stops)?),
    ];
    if !shapes.is_empty() {
        files.push(("shapes.txt", shapes_table(network, shapes)?));
    }
    zipped(files)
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

fn agency_id(agency: &Agency) -> &str {
    if agency.id.is_empty() { UNNAMED_AGENCY } else { &agency.id }
}

fn agency_table(network: &Network, routes: &BTreeSet<RouteIdx>) -> Result<Table, csv::Error> {
    let mut table = table("agency_id,agency_name,agency_url,agency_timezone")?;
    for index in routes.iter().map(|&route| network[route].agency).collect::<BTreeSet<_>>() {
        let agency = &network.agencies[index];
        table.serialize((agency_id(agency), &agency.name, &agency.url, network.zone.iana_name()))?;
    }
    Ok(table)
}

fn routes_table(network: &Network, routes: &BTreeSet<RouteIdx>) -> Result<Table, csv::Error> {
    let mut table = table("route_id,agency_id,route_short_name,route_long_name,route_type")?;
    for route in routes.iter().map(|&route| &network[route]) {
        let agency_id = agency_id(&network.agencies[route.agency]);
        // A route must have one name or the other.
        let short_name = if route.long_name.is_empty() { &route.name } else { &route.short_name };
        table.serialize((&route.id, agency_id, short_name, &route.long_name, route.route_type))?;
    }
    Ok(table)
}

fn degrees(network: &Network, point: Point) -> [String; 2] {
    let position = network.map.lat_lon(point);
    [position.latitude, position.longitude].map(|degrees| format!("{degrees:.6}"))
}

fn stops_table(network: &Network, stops: BTreeSet<StopIdx>) -> Result<Table, csv::Error> {
    let mut table = table("stop_id,stop_name,stop_lat,stop_lon")?;
    for stop in stops.into_iter().map(|stop| &network[stop]) {
        table.serialize((&stop.id, &stop.name, degrees(network, stop.point.unwrap_or_default())))?;
    }
    Ok(table)
}

fn shapes_table(network: &Network, shapes: BTreeMap<&str, &Shape>) -> Result<Table, csv::Error> {
    let mut table = table("shape_id,shape_pt_lat,shape_pt_lon,shape_pt_sequence")?;
    for (id, shape) in shapes {
        for (sequence, &point) in shape.points().iter().enumerate() {
            table.serialize((id, degrees(network, point), sequence))?;
        }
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
