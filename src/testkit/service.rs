//! A scripted day on two separate routes, which a test can disturb.
//!
//! Route `busy` runs every 6 minutes with 5 buses and has a priority signal. Route `quiet` runs every 7.5 with 4.
//! Riders arrive evenly, and each adds 2.5 s to a dwell.

use std::collections::BTreeMap;

use super::{Bus, Rig, Town, at, tap};
use crate::event::{Ping, Tap};

const STOPS: usize = 11;
const SPACING_M: f64 = 500.0;
const SIGNAL_M: f64 = 2_250.0;
const CYCLE_MINUTES: f64 = 30.0;
pub const DAY_MINUTES: f64 = 300.0;
/// A bus reaches its first stop this long before its first trip.
const SIGN_ON_SECS: f64 = 120.0;
/// A dwell is this long, and this much longer for each rider.
const DOOR_SECS: f64 = 14.0;
const BOARDING_SECS: f64 = 2.5;
/// The first rider taps this long after the bus arrives.
const FIRST_TAP_SECS: f64 = 3.0;

struct Route {
    id: &'static str,
    north_m: f64,
    headway_minutes: f64,
    /// At each stop.
    riders_a_minute: f64,
}

const ROUTES: [Route; 2] = [
    Route { id: "busy", north_m: 0.0, headway_minutes: 6.0, riders_a_minute: 0.3 },
    Route { id: "quiet", north_m: 2_000.0, headway_minutes: 7.5, riders_a_minute: 0.1 },
];

/// This is what happens to one round trip.
#[derive(Clone, Copy)]
pub struct Fate {
    pub runs: bool,
    pub late_minutes: f64,
    pub demand_factor: f64,
    pub red_secs: f64,
}

impl Fate {
    pub const CALM: Self = Self { runs: true, late_minutes: 0.0, demand_factor: 1.0, red_secs: 0.0 };
}

fn stop_ids(route: &str, direction: usize) -> Vec<String> {
    (0..STOPS).map(|index| format!("{route}{direction}-{index}")).collect()
}

fn starts(headway_minutes: f64) -> impl Iterator<Item = (usize, f64)> {
    (0..(DAY_MINUTES / headway_minutes) as usize).map(move |run| (run, run as f64 * headway_minutes))
}

pub fn town() -> Town {
    let mut town = Town::new(&[]);
    for Route { id: route, north_m, headway_minutes, .. } in ROUTES {
        for direction in 0..2 {
            let stops = stop_ids(route, direction);
            let shape = format!("{route}{direction}");
            let place = |index: usize| {
                let from_west = if direction == 0 { index } else { STOPS - 1 - index };
                (SPACING_M * from_west as f64, north_m + 10.0 * direction as f64)
            };
            for (index, id) in stops.iter().enumerate() {
                town = town.stop(id, place(index));
            }
            town = town.shape(&shape, &[place(0), place(STOPS - 1)]);
            for (run, minute) in starts(headway_minutes) {
                let start_hours = 8.0 + (minute + direction as f64 * CYCLE_MINUTES / 2.0) / 60.0;
                town = town.trip(route, &format!("{shape}-{run}"), &shape, start_hours, &stops.join(" "));
            }
        }
    }
    town.signal("light", (SIGNAL_M, 5.0), "busy")
}

/// The same town, where each block is named for the bus that works it in [`events`].
pub fn town_with_blocks() -> Town {
    let mut town = town().edit("trips.txt", "shape_id\n", "shape_id,block_id\n");
    for Route { id: route, headway_minutes, .. } in ROUTES {
        let fleet = (CYCLE_MINUTES / headway_minutes) as usize;
        for (run, _) in starts(headway_minutes) {
            for shape in [0, 1].map(|direction| format!("{route}{direction}")) {
                let row = format!(",{shape}-{run},{shape}");
                town =
                    town.edit("trips.txt", &format!("{row}\n"), &format!("{row},{route}-{}\n", run % fleet));
            }
        }
    }
    town
}

/// `fate` is given the route, the bus's number and the minute of the day at which its round trip is due out.
pub fn events(fate: impl Fn(&str, usize, f64) -> Fate) -> (Vec<Ping>, Vec<Tap>) {
    let town = town();
    let mut pings = Vec::new();
    let mut taps = Vec::new();
    for Route { id: route, headway_minutes, riders_a_minute, .. } in ROUTES {
        let fleet = (CYCLE_MINUTES / headway_minutes) as usize;
        // For each stop, when it was last served and the fraction of a rider left waiting.
        let mut queues = BTreeMap::new();
        let mut buses = BTreeMap::<usize, Bus>::new();
        for (run, minute) in starts(headway_minutes) {
            let vehicle = format!("{route}-{}", run % fleet);
            let fate = fate(route, run % fleet, minute);
            let earlier = buses.remove(&(run % fleet));
            if !fate.runs {
                if let Some(bus) = earlier {
                    pings.extend(bus.pings);
                }
                continue;
            }
            let mut bus = earlier.unwrap_or_else(|| {
                Bus::new(&vehicle, at(60.0 * minute - SIGN_ON_SECS), town.stops[&stop_ids(route, 0)[0]])
            });
            for direction in 0..2 {
                bus = bus.on_trip(&format!("{route}{direction}-{run}"));
                let due = at(60.0 * (minute + fate.late_minutes + direction as f64 * CYCLE_MINUTES / 2.0));
                for (index, stop) in stop_ids(route, direction).into_iter().enumerate() {
                    let to = town.stops[&stop];
                    if fate.red_secs > 0.0 && (bus.at.0 - SIGNAL_M) * (to.0 - SIGNAL_M) < 0.0 {
                        let line = (SIGNAL_M + 10.0_f64.copysign(bus.at.0 - SIGNAL_M), to.1);
                        bus = bus.drive(line).wait(fate.red_secs);
                    }
                    let layover_secs = if index == 0 { due.secs_since(bus.now) - 20.0 } else { 0.0 };
                    bus = bus.drive(to).wait(layover_secs.max(0.0));
                    let (served, waiting) =
                        queues.entry(stop).or_insert((bus.now.plus_secs(-60.0 * headway_minutes), 0.5));
                    *waiting +=
                        fate.demand_factor * riders_a_minute * bus.now.secs_since(*served).max(0.0) / 60.0;
                    let riders = if index == STOPS - 1 { 0.0 } else { waiting.floor() };
                    *served = bus.now;
                    *waiting = waiting.fract();
                    for rider in 0..riders as u32 {
                        let id = taps.len().to_string();
                        taps.push(tap(
                            &id,
                            &id,
                            &vehicle,
                            bus.now.plus_secs(FIRST_TAP_SECS + BOARDING_SECS * f64::from(rider)),
                        ));
                    }
                    bus = bus.wait(DOOR_SECS + BOARDING_SECS * riders);
                }
            }
            buses.insert(run % fleet, bus);
        }
        pings.extend(buses.into_values().flat_map(|bus| bus.pings));
    }
    (pings, taps)
}

pub fn rig() -> Rig {
    Rig::with(&town(), |settings| settings.has_taps = true)
}
