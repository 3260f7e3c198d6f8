//! An invented network, and its GTFS feed and signals file as text.

use std::collections::BTreeMap;
use std::fmt::{self, Write};
use std::ops::Range;

use crate::base::geo::{LatLon, Map, Point};

/// The timetable's dwell at every stop.
const DWELL_SECS: u32 = 20;
/// Each direction has its own side of the road.
const KERB_M: f64 = 8.0;
/// Every signal has this cycle, and keeps a bus's priority for this long beyond its dwell.
const SIGNAL_CYCLE_SECS: u32 = 120;
const SIGNAL_WINDOW_SECS: u32 = 30;

/// A synthetic network is an invented one, described by its routes and stations.
pub struct SyntheticNetwork {
    pub name: &'static str,
    pub time_zone: &'static str,
    pub centre: LatLon,
    pub routes: Vec<SyntheticRoute>,
    pub stations: Vec<Station>,
}

/// A station is a rail stop, from which riders come to the buses.
pub struct Station {
    pub id: &'static str,
    pub name: &'static str,
    pub point: Point,
}

/// A synthetic route is one that runs out and back along one road.
pub struct SyntheticRoute {
    pub id: String,
    pub stops: Vec<StopPair>,
    /// The running time between any two stops.
    pub hop_secs: u32,
    pub headway_secs: u32,
    pub buses: u32,
    /// When the first and the last round trips may start, in seconds of the day.
    pub service_secs: Range<u32>,
    /// Each priority signal, with the stop that it follows on the way out.
    pub signals: Vec<(String, usize)>,
}

/// A stop pair is the two stops that face each other. Their ids are its own with `o` for outward or `r` for return.
pub struct StopPair {
    pub id: String,
    pub name: String,
    pub point: Point,
    pub is_timing_point: bool,
}

/// A direction is one of the two ways along a route.
#[derive(Clone, Copy)]
struct Direction {
    /// GTFS's `direction_id`.
    id: u32,
    /// Ends the ids of its stops and shape.
    suffix: char,
    /// How far its stops are from the middle of the road.
    kerb_m: f64,
}

const DIRECTIONS: [Direction; 2] =
    [Direction { id: 0, suffix: 'o', kerb_m: -KERB_M }, Direction { id: 1, suffix: 'r', kerb_m: KERB_M }];

/// Each file's path and first line.
const HEADERS: [(&str, &str); 8] = [
    ("gtfs/agency.txt", "agency_name,agency_url,agency_timezone"),
    (
        "gtfs/calendar.txt",
        "service_id,monday,tuesday,wednesday,thursday,friday,saturday,sunday,start_date,end_date",
    ),
    ("gtfs/routes.txt", "route_id,route_short_name,route_type"),
    ("gtfs/stops.txt", "stop_id,stop_name,stop_lat,stop_lon"),
    ("gtfs/shapes.txt", "shape_id,shape_pt_lat,shape_pt_lon,shape_pt_sequence"),
    ("gtfs/trips.txt", "route_id,service_id,trip_id,direction_id,block_id,shape_id"),
    ("gtfs/stop_times.txt", "trip_id,arrival_time,departure_time,stop_id,stop_sequence,timepoint"),
    ("signals.csv", "signal_id,latitude,longitude,route_ids,cycle_secs,window_secs"),
];

impl SyntheticNetwork {
    /// Each file's path and text.
    pub fn files(&self) -> Result<BTreeMap<&'static str, String>, fmt::Error> {
        let mut texts = HEADERS.map(|(_, header)| format!("{header}\n"));
        let [agency, calendar, routes, stops, shapes, trips, times, signals] = &mut texts;
        let map = Map::centred_on(self.centre);
        let degrees = |point: Point| {
            let LatLon { latitude, longitude } = map.lat_lon(point);
            format!("{latitude:.6},{longitude:.6}")
        };
        writeln!(agency, "{},https://example.org,{}", self.name, self.time_zone)?;
        writeln!(calendar, "daily,1,1,1,1,1,1,1,20260101,21981231")?;
        for Station { id, name, point } in &self.stations {
            writeln!(stops, "{id},{name},{}", degrees(*point))?;
        }
        for route in &self.routes {
            writeln!(routes, "{0},{0},3", route.id)?;
            for (id, after) in &route.signals {
                let point = route.stops[*after].point.toward(route.stops[after + 1].point, 0.5);
                writeln!(
                    signals,
                    "{id},{},{},{SIGNAL_CYCLE_SECS},{SIGNAL_WINDOW_SECS}",
                    degrees(point),
                    route.id
                )?;
            }
            for direction in DIRECTIONS {
                let Direction { suffix, kerb_m, .. } = direction;
                for (index, stop) in route.stops_in(direction).enumerate() {
                    let at = degrees(Point(stop.point.0 + kerb_m, stop.point.1 + kerb_m));
                    writeln!(stops, "{}{suffix},{},{at}", stop.id, stop.name)?;
                    writeln!(shapes, "{}{suffix},{at},{index}", route.id)?;
                }
                route.write_trips(direction, trips, times)?;
            }
        }
        Ok(HEADERS.iter().map(|(path, _)| *path).zip(texts).collect())
    }
}

impl SyntheticRoute {
    fn stops_in(&self, direction: Direction) -> impl Iterator<Item = &StopPair> {
        let last = self.stops.len() - 1;
        (0..=last).map(move |index| &self.stops[if direction.id == 0 { index } else { last - index }])
    }

    fn write_trips(&self, direction: Direction, trips: &mut String, times: &mut String) -> fmt::Result {
        let route = &self.id;
        let suffix = direction.suffix;
        let round_trip_starts = self.service_secs.clone().step_by(self.headway_secs as usize);
        for (run, outward_secs) in round_trip_starts.enumerate() {
            // The return starts half a cycle after the way out.
            let start_secs = outward_secs + direction.id * self.buses * self.headway_secs / 2;
            let trip = format!("{route}{suffix}{run}");
            let block = run as u32 % self.buses;
            writeln!(trips, "{route},daily,{trip},{},{route}-{block},{route}{suffix}", direction.id)?;
            for (stop, index) in self.stops_in(direction).zip(0..) {
                let departure_secs = start_secs + index * (self.hop_secs + DWELL_SECS);
                let arrival = clock(departure_secs - DWELL_SECS);
                let departure = clock(departure_secs);
                let sequence = index + 1;
                let timepoint = u8::from(stop.is_timing_point);
                writeln!(times, "{trip},{arrival},{departure},{}{suffix},{sequence},{timepoint}", stop.id)?;
            }
        }
        Ok(())
    }
}

fn clock(secs: u32) -> String {
    format!("{:02}:{:02}:{:02}", secs / 3_600, secs / 60 % 60, secs % 60)
}
