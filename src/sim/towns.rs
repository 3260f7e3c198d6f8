//! The networks that need no files: the demo's corridor, and a city of any size.

use super::synthetic::{Line, Place, SyntheticNetwork};
use crate::base::geo::{LatLon, Point};

const MINUTE_SECS: u32 = 60;
const HOUR_SECS: u32 = 3_600;

/// A network with the configuration that goes with it.
pub struct BuiltIn {
    pub blueprint: SyntheticNetwork,
    pub config: &'static str,
}

/// After the paper's second case: a trunk with priority, feeders at its fourth and tenth stops, and a rail station.
/// Its demand makes these headways what the square-root rule gives, and its layovers cover most trips of the peak.
pub fn corridor() -> BuiltIn {
    const TRUNK: [&str; 13] = [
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
    const NORTH: [&str; 9] = [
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
    const SOUTH: [&str; 10] = [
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
    let on_trunk = |index: usize| Point(700.0 * index as f64 - 4_200.0, 0.0);
    let places = |id: &str, names: &[&str], timed: &[usize], point: &dyn Fn(usize) -> Point| {
        let place = |(index, name): (usize, &&str)| Place {
            id: format!("{id}{}", index + 1),
            name: (*name).to_owned(),
            point: point(index),
            is_timing_point: timed.contains(&index),
        };
        names.iter().enumerate().map(place).collect()
    };
    let feeder =
        |id: &str, names: &[&str], (hub, side): (usize, f64), (headway_minutes, buses), first_minute: u32| {
            Line {
                id: id.to_owned(),
                places: places(id, names, &[], &|index| {
                    Point(on_trunk(hub).0, side * (50.0 + 600.0 * (names.len() - 1 - index) as f64))
                }),
                hop_secs: 104,
                headway_secs: headway_minutes * MINUTE_SECS,
                buses,
                service_secs: 5 * HOUR_SECS + first_minute * MINUTE_SECS..11 * HOUR_SECS + 30 * MINUTE_SECS,
                signals: Vec::new(),
            }
        };
    let signals = [(1, "dye-works"), (3, "market"), (6, "station"), (7, "opera"), (10, "customs")];
    let trunk = Line {
        id: "T".to_owned(),
        places: places("T", &TRUNK, &[5, 9], &on_trunk),
        hop_secs: 104,
        headway_secs: 4 * MINUTE_SECS,
        buses: 15,
        service_secs: 5 * HOUR_SECS + 30 * MINUTE_SECS..11 * HOUR_SECS + 30 * MINUTE_SECS,
        signals: signals.map(|(after, id)| (id.to_owned(), after)).into(),
    };
    let blueprint = SyntheticNetwork {
        name: "Simulated corridor",
        time_zone: "Asia/Shanghai",
        centre: LatLon { latitude: 31.22, longitude: 121.44 },
        lines: vec![
            trunk,
            feeder("A", &NORTH, (3, 1.0), (10, 4), 33),
            feeder("B", &SOUTH, (9, -1.0), (15, 3), 31),
        ],
        stations: vec![("rail", "Central Station", Point(0.0, 90.0))],
    };
    BuiltIn { blueprint, config: include_str!("../../config/demo.toml") }
}

/// A grid of routes that cross at their stops. Each has 48 stops and up to 24 buses, and every fifth has priority.
pub fn city(buses: u32) -> BuiltIn {
    const BUSES_A_ROUTE: u32 = 24;
    const PLACES: u32 = 24;
    const SPACING_M: f64 = 600.0;
    const CYCLE_SECS: u32 = 120 * MINUTE_SECS;
    /// A district has this many routes, half of them each way.
    const DISTRICT_ROUTES: u32 = 24;
    let routes = buses.div_ceil(BUSES_A_ROUTE);
    let districts_across = routes.div_ceil(DISTRICT_ROUTES).isqrt();
    let line = |number: u32| {
        let (id, buses) = (format!("R{}", number + 1), (buses + number) / routes);
        let (district, street) = (number / DISTRICT_ROUTES, number % DISTRICT_ROUTES);
        let corner =
            [district % districts_across, district / districts_across].map(|place| place * (PLACES + 1));
        let place = |index: u32| {
            let [east, north] = if street % 2 == 0 { [index, street] } else { [street, index] };
            let metres = |blocks: u32| SPACING_M * f64::from(blocks);
            // Crossing routes stop round the corner from each other.
            let point = Point(
                metres(corner[0] + east) + 40.0 * f64::from(street % 2),
                metres(corner[1] + north) + 40.0 * f64::from(street % 2),
            );
            Place {
                id: format!("{id}-{}", index + 1),
                name: format!("Street {} stop {}", number + 1, index + 1),
                point,
                is_timing_point: false,
            }
        };
        let signals = [5, 11, 17]
            .into_iter()
            .filter(|_| number.is_multiple_of(5))
            .map(|after| (format!("{id}-s{after}"), after));
        let first_secs = 5 * HOUR_SECS + number * 37 % 300;
        Line {
            places: (0..PLACES).map(place).collect(),
            hop_secs: 118,
            headway_secs: CYCLE_SECS / buses,
            buses,
            service_secs: first_secs..first_secs + 18 * HOUR_SECS + 30 * MINUTE_SECS,
            signals: signals.collect(),
            id,
        }
    };
    let blueprint = SyntheticNetwork {
        name: "Simulated city",
        time_zone: "America/New_York",
        centre: LatLon { latitude: 40.5, longitude: -74.2 },
        lines: (0..routes).map(line).collect(),
        stations: Vec::new(),
    };
    BuiltIn { blueprint, config: include_str!("../../config/city.toml") }
}
