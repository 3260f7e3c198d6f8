use std::sync::Arc;

use super::detour::{Detour, Junction, Path};
use super::found::Diversions;
use crate::engine::status::Condition;
use crate::event::Ping;
use crate::network::PatternIdx;
use crate::service::{Action, Attribution, ServiceChange};
use crate::testkit::{Bus, Rig, Town, at, place};

const HEADWAY_SECS: f64 = 600.0;
/// The way round stops C and D.
const ROUND: [(f64, f64); 4] = [(600.0, 0.0), (600.0, 600.0), (1_900.0, 600.0), (1_900.0, 0.0)];

fn town() -> Town {
    let later_trip = |town: Town, run: u32| {
        town.trip("1", &format!("t{run}"), "east", 8.0 + f64::from(run) / 6.0, "A B C D E F")
    };
    (1..8).fold(Town::straight(), later_trip)
}

/// One bus for each letter: `d` goes round, and `s` serves every stop.
fn pings(ways: &str) -> Vec<Ping> {
    let town = town();
    let mut pings = Vec::new();
    for (run, way) in ways.chars().enumerate() {
        let mut bus =
            Bus::new(&format!("bus-{run}"), at(run as f64 * HEADWAY_SECS - 60.0), (0.0, 0.0)).on_route("1");
        bus = bus.wait(60.0).serve(&town.places("B"));
        bus =
            if way == 'd' { ROUND.into_iter().fold(bus, Bus::drive) } else { bus.serve(&town.places("C D")) };
        pings.extend(bus.serve(&town.places("E F")).pings);
    }
    pings
}

/// The stops that are said to be missed as the last bus ends its trip.
fn missed_after(ways: &str) -> Vec<String> {
    let mut pings = pings(ways);
    pings.extend(
        Bus::new("next", at(ways.len() as f64 * HEADWAY_SECS - 120.0), (0.0, 0.0))
            .on_route("1")
            .wait(180.0)
            .pings,
    );
    let rig = Rig::new(&town()).play(pings, []);
    let found = &rig.snapshots().last().unwrap().diversions;
    found.iter().flat_map(|(_, diversion)| diversion.missed_stops().map(ToString::to_string)).collect()
}

#[test]
fn two_buses_in_a_row_that_go_round_the_same_stops_are_a_diversion() {
    assert_eq!(missed_after("sdd"), ["C", "D"]);
    assert!(missed_after("ssd").is_empty());
    assert!(missed_after("dsd").is_empty());
}

#[test]
fn it_ends_when_two_buses_in_a_row_have_come_back() {
    assert_eq!(missed_after("dddsd"), ["C", "D"]);
    assert!(missed_after("dddss").is_empty());
}

#[test]
fn a_stop_that_diverted_buses_come_by_is_in_doubt_until_they_are_seen_to_call() {
    let (network, _) = town().build();
    let junction =
        |along_m: f64, secs: f64| Junction { pattern: PatternIdx::new(0), along_m, time: at(secs) };
    let doubted = |calls_at_d: bool| {
        let mut found = Diversions::default();
        for start_secs in [0.0, 600.0, 1_200.0] {
            let mut path = Path::default();
            for (east_m, north_m) in
                [(600.0, 0.0), (600.0, 600.0), (1_500.0, 600.0), (1_500.0, 30.0), (1_900.0, 0.0)]
            {
                path.add(&network, at(start_secs), network.map.point(place(east_m, north_m)));
            }
            if calls_at_d {
                found.add_visit("1", &"D".into());
            }
            let detour = Detour {
                left: junction(600.0, start_secs),
                rejoined: junction(1_900.0, start_secs + 300.0),
                path,
            };
            found.add_detour(&network, &detour);
        }
        let diversion = found.of_route("1").next().unwrap();
        assert_eq!(diversion.missed_stops().map(ToString::to_string).collect::<Vec<_>>(), ["C"]);
        diversion.unseen_stops().map(ToString::to_string).collect::<Vec<_>>()
    };
    assert_eq!(doubted(false), ["C", "D"]);
    assert_eq!(doubted(true), ["C"]);
}

#[test]
fn a_bus_that_cuts_across_to_the_other_direction_misses_a_stop_of_both_only_once() {
    let town = Town::straight().shape("west", &[(2_500.0, 0.0), (0.0, 0.0)]);
    let (network, _) = town.trip("1", "back", "west", 8.5, "F E D C B A").build();
    let patterns = &network[network.route("1").unwrap()].patterns;
    let junction = |first_stop: &str, along_m: f64| {
        let starts_there =
            |pattern: &&PatternIdx| *network[network[**pattern].calls[0].stop].id == *first_stop;
        Junction { pattern: *patterns.iter().find(starts_there).unwrap(), along_m, time: at(0.0) }
    };
    let detour =
        Detour { left: junction("A", 1_600.0), rejoined: junction("F", 900.0), path: Path::default() };
    let stops: Vec<_> = detour.spanned_stops(&network).iter().map(|&stop| &*network[stop].id).collect();
    assert_eq!(stops, ["E", "F"]);
}

/// The conditions that a bus has, and the longest that it is expected to take to rejoin.
fn conditions(rig: &Rig, vehicle: &str) -> (Vec<Condition>, f64) {
    let own: Vec<_> =
        rig.snapshots().flat_map(|snapshot| &snapshot.buses).filter(|bus| *bus.vehicle == *vehicle).collect();
    (own.iter().map(|bus| bus.condition).collect(), own.iter().map(|bus| bus.detour_secs).fold(0.0, f64::max))
}

#[test]
fn a_bus_is_not_off_its_route_on_a_diversion_that_is_known_or_declared() {
    let found = Rig::new(&town()).play(pings("ddd"), []);
    assert!(conditions(&found, "bus-0").0.contains(&Condition::OffRoute));

    let mut declared = Rig::new(&town());
    let action = Action::CloseStops { routes: vec!["1".into()], stops: vec!["C".into(), "D".into()] };
    let change =
        ServiceChange { id: 1, action, by: Attribution::default(), made: at(-600.0), end: at(7_200.0) };
    declared.engine.handle_changes(0, &Arc::new(vec![change]));
    let declared = declared.play(pings("d"), []);
    for (rig, vehicle) in [(&found, "bus-2"), (&declared, "bus-0")] {
        let (conditions, detour_secs) = conditions(rig, vehicle);
        assert!(!conditions.contains(&Condition::OffRoute), "{vehicle}: {conditions:?}");
        assert!((100.0..400.0).contains(&detour_secs), "{vehicle}: {detour_secs}");
    }
}
