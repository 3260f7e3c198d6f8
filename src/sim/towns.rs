//! The networks that need no files: the demo's corridor, and a city of any size.

use super::synthetic::{Station, StopPair, SyntheticNetwork, SyntheticRoute};
use crate::base::geo::{LatLon, Point};

const MINUTE_SECS: u32 = 60;
const HOUR_SECS: u32 = 3_600;

const TRUNK_STOPS: [&str; 13] = [
    "West Gate",
    "Dye Works",
    "Plane Tree Road",
    "Market Cross",
    "Old Canal",
    "University",
    "Central Station",
    "Opera",
    "City Hall",
    "Hospital",
    "Customs House",
    "Ferry Street",
    "Harbour",
];
const NORTH_STOPS: [&str; 9] = [
    "Hill Park",
    "Reservoir",
    "Orchard Lane",
    "High School",
    "Stadium",
    "Kiln Road",
    "Library",
    "Mill Bridge",
    "Market Cross",
];
const SOUTH_STOPS: [&str; 10] = [
    "Salt Marsh",
    "Boatyard",
    "New Estate",
    "Clinic",
    "Brickfield",
    "Gasworks",
    "Temple Street",
    "Long Wall",
    "South Bridge",
    "Hospital",
];
/// The trunk's timing points, and each signal with the stop that it follows, as indices into its stops.
const TRUNK_TIMING_POINTS: [usize; 2] = [5, 9];
const TRUNK_SIGNALS: [(&str, usize); 5] =
    [("dye-works", 1), ("market", 3), ("station", 6), ("opera", 7), ("customs", 10)];
const TRUNK_SPACING_M: f64 = 700.0;
/// The trunk is centred on the station.
const TRUNK_HALF_LENGTH_M: f64 = 4_200.0;
const FEEDER_SPACING_M: f64 = 600.0;
/// A feeder ends this far from the trunk's stop.
const FEEDER_WALK_M: f64 = 50.0;
const CORRIDOR_HOP_SECS: u32 = 104;
const CORRIDOR_END_SECS: u32 = 11 * HOUR_SECS + 30 * MINUTE_SECS;

const CITY_BUSES_PER_ROUTE: u32 = 24;
const CITY_STOPS_PER_DIRECTION: u32 = 24;
/// A district has this many routes, half of them each way.
const DISTRICT_ROUTES: u32 = 24;
const BLOCK_M: f64 = 600.0;
/// Crossing routes stop round the corner from each other, this far apart on each axis.
const CORNER_M: f64 = 40.0;
const CITY_HOP_SECS: u32 = 118;
const CITY_CYCLE_SECS: u32 = 120 * MINUTE_SECS;
const CITY_SERVICE_SECS: u32 = 18 * HOUR_SECS + 30 * MINUTE_SECS;
/// Each route starts this long after the one before, wrapping round, so that their buses do not all leave at once.
const STAGGER_SECS: u32 = 37;
const STAGGER_WRAP_SECS: u32 = 300;
/// One route in this many has priority, at the signals after these stops.
const ROUTES_PER_PRIORITY_ROUTE: u32 = 5;
const CITY_SIGNALS_AFTER: [usize; 3] = [5, 11, 17];

/// A built-in network is a synthetic one, with the configuration that goes with it.
pub struct BuiltIn {
    pub blueprint: SyntheticNetwork,
    pub config: &'static str,
}

/// The paper's second case, roughly: a trunk with priority, feeders at its fourth and tenth stops, and a rail station.
/// Its demand makes these headways what the square-root rule gives, and its layovers cover most trips of the peak.
pub fn corridor() -> BuiltIn {
    let north = Feeder {
        id: "A",
        names: &NORTH_STOPS,
        hub: 3,
        northward: 1.0,
        headway_secs: 10 * MINUTE_SECS,
        buses: 4,
        first_secs: 5 * HOUR_SECS + 33 * MINUTE_SECS,
    };
    let south = Feeder {
        id: "B",
        names: &SOUTH_STOPS,
        hub: 9,
        northward: -1.0,
        headway_secs: 15 * MINUTE_SECS,
        buses: 3,
        first_secs: 5 * HOUR_SECS + 31 * MINUTE_SECS,
    };
    let network = SyntheticNetwork {
        name: "Simulated corridor",
        time_zone: "Asia/Shanghai",
        centre: LatLon { latitude: 31.22, longitude: 121.44 },
        routes: vec![trunk(), north.route(), south.route()],
        stations: vec![Station { id: "rail", name: "Central Station", point: Point(0.0, 90.0) }],
    };
    BuiltIn { blueprint: network, config: include_str!("../../config/demo.toml") }
}

fn trunk() -> SyntheticRoute {
    let mut stops = named_stops("T", &TRUNK_STOPS, |index| Point(trunk_east_m(index), 0.0));
    for index in TRUNK_TIMING_POINTS {
        stops[index].is_timing_point = true;
    }
    SyntheticRoute {
        id: "T".to_owned(),
        stops,
        hop_secs: CORRIDOR_HOP_SECS,
        headway_secs: 4 * MINUTE_SECS,
        buses: 15,
        service_secs: 5 * HOUR_SECS + 30 * MINUTE_SECS..CORRIDOR_END_SECS,
        signals: TRUNK_SIGNALS.map(|(id, after)| (id.to_owned(), after)).into(),
    }
}

fn trunk_east_m(stop: usize) -> f64 {
    TRUNK_SPACING_M * stop as f64 - TRUNK_HALF_LENGTH_M
}

/// A feeder is a route that meets the trunk at a right angle, and ends there.
struct Feeder {
    id: &'static str,
    names: &'static [&'static str],
    /// The trunk's stop at which it ends.
    hub: usize,
    /// 1 if it lies north of the trunk, and -1 if south.
    northward: f64,
    headway_secs: u32,
    buses: u32,
    first_secs: u32,
}

impl Feeder {
    fn route(&self) -> SyntheticRoute {
        let point = |index: usize| {
            let hops_to_hub = self.names.len() - 1 - index;
            Point(
                trunk_east_m(self.hub),
                self.northward * (FEEDER_WALK_M + FEEDER_SPACING_M * hops_to_hub as f64),
            )
        };
        SyntheticRoute {
            id: self.id.to_owned(),
            stops: named_stops(self.id, self.names, point),
            hop_secs: CORRIDOR_HOP_SECS,
            headway_secs: self.headway_secs,
            buses: self.buses,
            service_secs: self.first_secs..CORRIDOR_END_SECS,
            signals: Vec::new(),
        }
    }
}

fn named_stops(route: &str, names: &[&str], point: impl Fn(usize) -> Point) -> Vec<StopPair> {
    let stop = |index: usize| StopPair {
        id: format!("{route}{}", index + 1),
        name: names[index].to_owned(),
        point: point(index),
        is_timing_point: false,
    };
    (0..names.len()).map(stop).collect()
}

/// A grid of routes that cross at their stops. Each has 48 stops and up to 24 buses, and every fifth has priority.
pub fn city(buses: u32) -> BuiltIn {
    let routes = buses.div_ceil(CITY_BUSES_PER_ROUTE);
    let districts_across = routes.div_ceil(DISTRICT_ROUTES).isqrt();
    // This shares the buses out so that no two routes differ by more than one.
    let route = |number: u32| city_route(number, (buses + number) / routes, districts_across);
    let network = SyntheticNetwork {
        name: "Simulated city",
        time_zone: "America/New_York",
        centre: LatLon { latitude: 40.5, longitude: -74.2 },
        routes: (0..routes).map(route).collect(),
        stations: Vec::new(),
    };
    BuiltIn { blueprint: network, config: include_str!("../../config/city.toml") }
}

fn city_route(number: u32, buses: u32, districts_across: u32) -> SyntheticRoute {
    let id = format!("R{}", number + 1);
    let stop = |index: u32| StopPair {
        id: format!("{id}-{}", index + 1),
        name: format!("Street {} stop {}", number + 1, index + 1),
        point: city_point(number, index, districts_across),
        is_timing_point: false,
    };
    let stops = (0..CITY_STOPS_PER_DIRECTION).map(stop).collect();
    let signals = if number.is_multiple_of(ROUTES_PER_PRIORITY_ROUTE) {
        CITY_SIGNALS_AFTER.map(|after| (format!("{id}-s{after}"), after)).into()
    } else {
        Vec::new()
    };
    let first_secs = 5 * HOUR_SECS + number * STAGGER_SECS % STAGGER_WRAP_SECS;
    SyntheticRoute {
        id,
        stops,
        hop_secs: CITY_HOP_SECS,
        headway_secs: CITY_CYCLE_SECS / buses,
        buses,
        service_secs: first_secs..first_secs + CITY_SERVICE_SECS,
        signals,
    }
}

/// A district's even streets run east, and its odd ones north.
fn city_point(route: u32, stop: u32, districts_across: u32) -> Point {
    let district = route / DISTRICT_ROUTES;
    let street = route % DISTRICT_ROUTES;
    let district_blocks = CITY_STOPS_PER_DIRECTION + 1;
    let west_edge = district % districts_across * district_blocks;
    let south_edge = district / districts_across * district_blocks;
    let metres = |blocks: u32| BLOCK_M * f64::from(blocks);
    if street.is_multiple_of(2) {
        Point(metres(west_edge + stop), metres(south_edge + street))
    } else {
        Point(metres(west_edge + street) + CORNER_M, metres(south_edge + stop) + CORNER_M)
    }
}
