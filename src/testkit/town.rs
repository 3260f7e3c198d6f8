//! Writes a small GTFS feed in memory, in metres from an invented origin.

use std::collections::BTreeMap;
use std::io::{self, Read};

use crate::base::geo::{LatLon, Map, Point};
use crate::base::problem::Findings;
use crate::network::gtfs::{Feed, Files};
use crate::network::{Network, signals};

/// The timetable and the scripted buses both drive at this speed, and stand this long at a stop.
pub const SPEED_MPS: f64 = 10.0;
pub const DWELL_SECS: f64 = 20.0;

pub fn place(east_m: f64, north_m: f64) -> LatLon {
    Map::centred_on(LatLon { latitude: 40.0, longitude: 10.0 }).lat_lon(Point(east_m, north_m))
}

/// A town is the text of a GTFS feed and a signals file, built up line by line.
#[derive(Clone)]
pub struct Town {
    pub files: BTreeMap<&'static str, String>,
    pub stops: BTreeMap<String, (f64, f64)>,
}

impl Town {
    pub fn new(stops: &[(&str, (f64, f64))]) -> Self {
        let files = [
            ("agency.txt", "agency_name,agency_url,agency_timezone\nTown,https://example.org,UTC"),
            (
                "calendar.txt",
                "service_id,monday,tuesday,wednesday,thursday,friday,saturday,sunday,start_date,end_date\ndaily,1,1,1,1,1,1,1,20260101,20261231",
            ),
            ("routes.txt", "route_id,route_type"),
            ("stops.txt", "stop_id,stop_lat,stop_lon"),
            ("trips.txt", "route_id,service_id,trip_id,shape_id"),
            ("stop_times.txt", "trip_id,arrival_time,departure_time,stop_id,stop_sequence"),
            ("shapes.txt", "shape_id,shape_pt_lat,shape_pt_lon,shape_pt_sequence"),
            ("frequencies.txt", "trip_id,start_time,end_time,headway_secs"),
            ("signals.csv", "signal_id,latitude,longitude,route_ids,cycle_secs,window_secs"),
        ];
        let town = Self {
            files: files.map(|(name, header)| (name, format!("{header}\n"))).into(),
            stops: BTreeMap::new(),
        };
        stops.iter().fold(town, |town, &(id, at)| town.stop(id, at))
    }

    /// Stops A to F, 500 m apart going east, served by trip `t` of route `1` at 08:00.
    pub fn straight() -> Self {
        let stops: Vec<_> = ["A", "B", "C", "D", "E", "F"]
            .into_iter()
            .zip(0..)
            .map(|(id, index)| (id, (500.0 * f64::from(index), 0.0)))
            .collect();
        Self::new(&stops).shape("east", &[(0.0, 0.0), (2_500.0, 0.0)]).trip(
            "1",
            "t",
            "east",
            8.0,
            "A B C D E F",
        )
    }

    pub fn line(mut self, file: &str, line: &str) -> Self {
        *self.files.get_mut(file).unwrap() += &format!("{line}\n");
        self
    }

    pub fn edit(mut self, file: &str, from: &str, to: &str) -> Self {
        let text = self.files.get_mut(file).unwrap();
        assert!(text.contains(from), "{file} lacks {from}");
        *text = text.replace(from, to);
        self
    }

    pub fn stop(mut self, id: &str, at: (f64, f64)) -> Self {
        self.stops.insert(id.to_owned(), at);
        let LatLon { latitude, longitude } = place(at.0, at.1);
        self.line("stops.txt", &format!("{id},{latitude},{longitude}"))
    }

    pub fn shape(self, id: &str, points: &[(f64, f64)]) -> Self {
        points.iter().enumerate().fold(self, |town, (index, at)| {
            let LatLon { latitude, longitude } = place(at.0, at.1);
            town.line("shapes.txt", &format!("{id},{latitude},{longitude},{index}"))
        })
    }

    /// A trip that leaves at `start_hours`, drives straight between `stops`, and stands 20 seconds at each.
    pub fn trip(mut self, route: &str, id: &str, shape: &str, start_hours: f64, stops: &str) -> Self {
        if !self.files["routes.txt"].contains(&format!("\n{route},")) {
            self = self.line("routes.txt", &format!("{route},3"));
        }
        let clock = |secs: f64| {
            format!("{:02}:{:02}:{:02}", secs as u32 / 3_600, secs as u32 / 60 % 60, secs as u32 % 60)
        };
        let mut left_secs = (start_hours * 3_600.0).round() - DWELL_SECS;
        let mut last: Option<(f64, f64)> = None;
        for (index, stop) in stops.split(' ').enumerate() {
            let at = self.stops[stop];
            let arrival_secs = left_secs
                + last.replace(at).map_or(0.0, |last| (at.0 - last.0).hypot(at.1 - last.1) / SPEED_MPS);
            left_secs = arrival_secs + DWELL_SECS;
            self = self.line(
                "stop_times.txt",
                &format!("{id},{},{},{stop},{}", clock(arrival_secs), clock(left_secs), index + 1),
            );
        }
        self.line("trips.txt", &format!("{route},daily,{id},{shape}"))
    }

    pub fn signal(self, id: &str, at: (f64, f64), routes: &str) -> Self {
        let LatLon { latitude, longitude } = place(at.0, at.1);
        self.line("signals.csv", &format!("{id},{latitude},{longitude},{routes},120,30"))
    }

    pub fn places(&self, stops: &str) -> Vec<(f64, f64)> {
        stops.split(' ').map(|stop| self.stops[stop]).collect()
    }

    pub fn try_build(&self) -> (Option<Network>, Findings) {
        let mut findings = Findings::default();
        let signals =
            signals::read("signals.csv", self.files["signals.csv"].as_bytes(), &mut findings).unwrap();
        let network = Feed::read(&mut self.clone(), None, &mut findings)
            .map(|feed| Network::build(feed, signals, &mut findings));
        (network, findings)
    }

    pub fn build(&self) -> (Network, Findings) {
        let (network, findings) = self.try_build();
        assert!(findings.errors.is_empty(), "{findings}");
        (network.unwrap(), findings)
    }
}

impl Files for Town {
    fn name(&self) -> String {
        "town".to_owned()
    }

    fn open(&mut self, file: &str) -> io::Result<Option<Box<dyn Read + '_>>> {
        Ok(self.files.get(file).map(|text| Box::new(text.as_bytes()) as Box<dyn Read>))
    }
}
