//! Small towns, each with one thing that real service has: a hub, a loop, or buses that keep to their own trips.

use super::Hold;
use super::advice::Reason;
use super::tests::Day;
use crate::base::time::{HOUR_SECS, Time};
use crate::engine::settings::Settings;
use crate::event::Event;
use crate::testkit::{Bus, Rig, Town, at, tap};

const HUB_HEADWAY_SECS: f64 = 1_200.0;
const HUB_TRIPS: u32 = 8;
/// The feeder of this trip is late.
const LATE_TRIP: u32 = 5;
const FEEDER: &str = "F0 F1 F2 F3 F4 F5";
const ONWARD: &str = "O0 O1 O2 O3 O4 O5";

fn events(buses: impl IntoIterator<Item = Bus>) -> Vec<Event> {
    buses.into_iter().flat_map(|bus| bus.pings).map(Event::Ping).collect()
}

fn advice_to<'a>(day: &'a Day, vehicle: &str) -> Vec<(Time, &'a Hold)> {
    let mut found = Vec::new();
    for (time, holds) in &day.rounds {
        found.extend(holds.iter().filter(|hold| *hold.vehicle == *vehicle).map(|hold| (*time, hold)));
    }
    found
}

/// A bus that signs on to a trip at its first stop, leaves at `start_secs`, and serves the rest.
fn making(town: &Town, trip: &str, stops: &str, sign_on_secs: f64, start_secs: f64) -> Bus {
    let places = town.places(stops);
    let bus = Bus::new(trip, at(sign_on_secs), places[0]).on_trip(trip);
    bus.wait(start_secs - sign_on_secs).serve(&places[1..])
}

/// The feeder ends beside the onward route's call `hub`, 70 s before the onward bus is due to leave that.
fn hub_town(hub: u32) -> Town {
    let mut town = Town::new(&[]);
    let south_m = -500.0 * f64::from(hub);
    for index in 0..6 {
        let metres = 500.0 * f64::from(index);
        town = town.stop(&format!("F{index}"), (metres, 0.0));
        // The last link is long, so that the corridor always has a bus on the road.
        town =
            town.stop(&format!("O{index}"), (2_510.0, south_m + if index == 5 { 14_000.0 } else { metres }));
    }
    town = town.clone().shape("east", &town.places("F0 F5"));
    town = town.clone().shape("north", &town.places("O0 O5"));
    for trip in 0..HUB_TRIPS {
        let [feeder_secs, onward_secs] = hub_starts_secs(trip, hub);
        town = town.trip("F", &format!("f{trip}"), "east", 8.0 + feeder_secs / HOUR_SECS, FEEDER);
        town = town.trip("O", &format!("o{trip}"), "north", 8.0 + onward_secs / HOUR_SECS, ONWARD);
    }
    let rows = town.files["stop_times.txt"].replace('\n', ",1\n").replacen(",1\n", ",timepoint\n", 1);
    town.files.insert("stop_times.txt", rows.replace(",O4,5,1", ",O4,5,0").replace(",F4,5,1", ",F4,5,0"));
    town
}

fn hub_starts_secs(trip: u32, hub: u32) -> [f64; 2] {
    let feeder_secs = f64::from(trip) * HUB_HEADWAY_SECS;
    [feeder_secs, feeder_secs + 400.0 - 70.0 * f64::from(hub)]
}

/// Six riders change from each feeder, and one more rides each bus for a stop.
fn hub_day(hub: u32, late_secs: f64, adjust: impl FnOnce(&mut Settings)) -> Day {
    day_in(&hub_town(hub), hub, late_secs, adjust)
}

fn day_in(town: &Town, hub: u32, late_secs: f64, adjust: impl FnOnce(&mut Settings)) -> Day {
    let mut all = Vec::new();
    for trip in 0..=LATE_TRIP {
        let [feeder_secs, onward_secs] = hub_starts_secs(trip, hub);
        let [feeder, onward] = [format!("f{trip}"), format!("o{trip}")];
        let left_secs = feeder_secs + if trip == LATE_TRIP { late_secs } else { 0.0 };
        all.extend(events([
            making(town, &feeder, FEEDER, feeder_secs - 600.0, left_secs),
            making(town, &onward, ONWARD, onward_secs - 600.0, onward_secs),
        ]));
        let mut taps = vec![(9, &feeder, left_secs + 270.0), (8, &onward, onward_secs + 270.0)];
        for card in 0..6 {
            taps.push((card, &feeder, left_secs + 60.0));
            taps.extend((trip < LATE_TRIP).then_some((card, &onward, feeder_secs + 390.0)));
        }
        for (card, vehicle, secs) in taps {
            let id = format!("{vehicle}-{card}");
            all.push(Event::Tap(tap(&id, &format!("{trip}-{card}"), vehicle, at(secs))));
        }
    }
    let rig = Rig::with(town, |settings| {
        settings.has_taps = true;
        adjust(settings);
    });
    all.retain(|event| rig.settings.has_taps || matches!(event, Event::Ping(_)));
    Day::of(rig, all)
}

/// How long after its printed time the late feeder's connection is last told to leave the hub, if it is held for it.
fn connection_secs(day: &Day, hub: u32) -> Option<f64> {
    let due = at(f64::from(LATE_TRIP) * HUB_HEADWAY_SECS + 400.0);
    let advice = advice_to(day, &format!("o{LATE_TRIP}"));
    let is_wanted = |hold: &Hold| hold.call == hub as usize && hold.reason == Reason::Connection;
    advice
        .iter()
        .rfind(|(time, hold)| *time <= due && is_wanted(hold))
        .map(|(_, hold)| hold.depart.secs_since(due))
}

#[test]
fn a_bus_waits_for_a_late_feeder_at_a_terminal_or_a_timing_point() {
    for hub in [0, 2] {
        // The feeder comes in 50 s after the bus is due out.
        let secs = connection_secs(&hub_day(hub, 120.0, |_| ()), hub);
        assert!(secs.is_some_and(|secs| (70.0..=180.0).contains(&secs)), "{hub}: {secs:?}");
    }
}

#[test]
fn it_does_not_wait_for_one_that_is_too_late_or_where_that_is_not_allowed() {
    assert_eq!(connection_secs(&hub_day(0, 700.0, |_| ()), 0), None);
    let day = hub_day(2, 120.0, |settings| settings.holding.max_hub_hold_secs = 0.0);
    assert_eq!(connection_secs(&day, 2), None);
}

#[test]
fn without_taps_it_waits_only_for_a_timed_transfer() {
    let held_secs = |transfer_type: u32| {
        let mut town = hub_town(0);
        let rule =
            format!("from_stop_id,to_stop_id,transfer_type,riders_per_trip\nF5,O0,{transfer_type},6\n");
        town.files.insert("transfers.txt", rule);
        connection_secs(&day_in(&town, 0, 120.0, |settings| settings.has_taps = false), 0)
    };
    assert!(held_secs(1).is_some_and(|secs| (70.0..300.0).contains(&secs)), "{:?}", held_secs(1));
    assert_eq!(held_secs(0), None);
}

#[test]
fn each_trips_own_transfers_are_learned_from_taps() {
    let day = hub_day(0, 0.0, |_| ());
    let network = &day.rig.network;
    let riders = |trip: &str| {
        let transfers = day.rig.engine.state().estimates.transfers_from(&network[network.trip(trip)?])?;
        Some(transfers.changes.iter().map(|changes| changes.riders).sum::<f32>())
    };
    assert_eq!([riders("f1"), riders("o1"), riders("f7")], [Some(6.0), Some(0.0), None]);
}

#[test]
fn a_bus_on_an_infrequent_route_is_given_its_printed_time() {
    let day = hub_day(0, 0.0, |_| ());
    let advice = advice_to(&day, "f3");
    assert!(advice.len() > 30);
    for (_, hold) in advice {
        assert_eq!((hold.depart, hold.reason), (at(3.0 * HUB_HEADWAY_SECS), Reason::PrintedTimes));
    }
}

#[test]
fn a_bus_that_is_early_at_a_timing_point_is_given_its_time_and_no_hold() {
    let town = hub_town(0);
    let bus = making(&town, "f1", "F0 F1 F2", HUB_HEADWAY_SECS - 400.0, HUB_HEADWAY_SECS - 200.0).wait(60.0);
    let day = Day::of(Rig::new(&town), events([bus]));
    let advice = &day.corridor.controller.view().advice;
    let times: Vec<_> = advice.printed_times.iter().map(|time| (time.call, time.depart)).collect();
    assert_eq!(times, [(2, at(HUB_HEADWAY_SECS + 140.0))]);
    assert_eq!(advice.holds, []);
}

#[test]
fn a_bus_is_not_spaced_behind_one_that_came_in_first_for_a_later_trip() {
    let stops = "A B C D E F";
    let mut town = Town::straight();
    for trip in 1..12 {
        town = town.trip("1", &format!("t{trip}"), "east", 8.0 + 0.1 * f64::from(trip), stops);
    }
    let buses = (1..12).map(|trip| {
        let start_secs = 360.0 * f64::from(trip);
        let waited_secs = if trip == 7 { 700.0 } else { 200.0 };
        making(&town, &format!("t{trip}"), stops, start_secs - waited_secs, start_secs)
    });
    let day = Day::of(Rig::new(&town), events(buses));
    let advice = advice_to(&day, "t6");
    assert!(advice.len() > 10 && advice.iter().all(|(_, hold)| hold.hold_secs < 20.0), "{advice:?}");
}

#[test]
fn a_bus_is_not_told_its_next_start_until_it_has_passed_that_stop_on_its_way_in() {
    // Trips end with a loop, which calls at L before it comes back there.
    let places = [("A", (0.0, 0.0)), ("B", (900.0, 0.0)), ("L", (1_800.0, 0.0)), ("M", (2_000.0, 200.0))];
    let way_in = "A B L M N";
    let mut town = Town::new(&places).stop("N", (1_800.0, 200.0));
    town = town.clone().shape("in", &town.places(way_in));
    town = town.clone().shape("out", &town.places("L A"));
    for trip in 0..6 {
        let hours = 8.0 + 0.2 * f64::from(trip);
        town = town.trip("1", &format!("in{trip}"), "in", hours, way_in);
        town = town.trip("1", &format!("out{trip}"), "out", hours + 0.15, "L B A");
    }
    let bus = making(&town, "in0", way_in, -120.0, 0.0).wait(60.0);
    let day = Day::of(Rig::new(&town), events([bus]));
    let advice = advice_to(&day, "in0");
    let next_starts: Vec<_> = advice.iter().filter(|(_, hold)| hold.depart >= at(540.0)).collect();
    // It leaves L at 220 s.
    assert!(
        !next_starts.is_empty() && next_starts.iter().all(|(time, _)| *time > at(220.0)),
        "{next_starts:?}"
    );
}
