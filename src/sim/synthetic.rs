//! An invented network, and its GTFS feed and signals file as text.

use std::collections::BTreeMap;
use std::fmt::{self, Write};

use crate::base::geo::{LatLon, Map, Point};

const DWELL_SECS: u32 = 20;
/// Each direction has its own side of the road.
const KERB_M: f64 = 8.0;

pub struct SyntheticNetwork {
    pub name: &'static str,
    pub time_zone: &'static str,
    pub centre: LatLon,
    pub lines: Vec<Line>,
    /// Rail stations, with their ids and names.
    pub stations: Vec<(&'static str, &'static str, Point)>,
}

/// A route that runs out and back along one road.
pub struct Line {
    pub id: String,
    pub places: Vec<Place>,
    pub hop_secs: u32,
    pub headway_secs: u32,
    pub buses: u32,
    /// When the first and the last round trips may start, in seconds of the day.
    pub service_secs: std::ops::Range<u32>,
    /// Each priority signal, with the place that it follows on the way out.
    pub signals: Vec<(String, usize)>,
}

/// A pair of stops. Their ids are this with `o` for outward or `r` for return.
pub struct Place {
    pub id: String,
    pub name: String,
    pub point: Point,
    pub is_timing_point: bool,
}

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
        for (id, name, point) in &self.stations {
            writeln!(stops, "{id},{name},{}", degrees(*point))?;
        }
        for line in &self.lines {
            writeln!(routes, "{0},{0},3", line.id)?;
            for (id, after) in &line.signals {
                let point = line.places[*after].point.toward(line.places[after + 1].point, 0.5);
                writeln!(signals, "{id},{},{},120,30", degrees(point), line.id)?;
            }
            for (direction, side, kerb_m) in [(0, 'o', -KERB_M), (1, 'r', KERB_M)] {
                for (index, place) in line.places_in(direction).enumerate() {
                    let at = degrees(Point(place.point.0 + kerb_m, place.point.1 + kerb_m));
                    writeln!(stops, "{}{side},{},{at}", place.id, place.name)?;
                    writeln!(shapes, "{}{side},{at},{index}", line.id)?;
                }
                line.write_trips(direction, side, trips, times)?;
            }
        }
        Ok(HEADERS.iter().map(|(path, _)| *path).zip(texts).collect())
    }
}

impl Line {
    fn places_in(&self, direction: u32) -> impl Iterator<Item = &Place> {
        let last = self.places.len() - 1;
        (0..=last).map(move |index| &self.places[if direction == 0 { index } else { last - index }])
    }

    fn write_trips(&self, direction: u32, side: char, trips: &mut String, times: &mut String) -> fmt::Result {
        let clock = |secs: u32| format!("{:02}:{:02}:{:02}", secs / 3_600, secs / 60 % 60, secs % 60);
        for (run, out_secs) in self.service_secs.clone().step_by(self.headway_secs as usize).enumerate() {
            let (id, start_secs) = (&self.id, out_secs + direction * self.buses * self.headway_secs / 2);
            writeln!(
                trips,
                "{id},daily,{id}{side}{run},{direction},{id}-{},{id}{side}",
                run as u32 % self.buses
            )?;
            for (place, index) in self.places_in(direction).zip(0..) {
                let leave_secs = start_secs + index * (self.hop_secs + DWELL_SECS);
                let (arrival, departure) = (clock(leave_secs - DWELL_SECS), clock(leave_secs));
                let is_timed = u8::from(place.is_timing_point);
                writeln!(
                    times,
                    "{id}{side}{run},{arrival},{departure},{}{side},{},{is_timed}",
                    place.id,
                    index + 1
                )?;
            }
        }
        Ok(())
    }
}
