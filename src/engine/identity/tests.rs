use crate::engine::output::Output;
use crate::engine::status::Condition;
use crate::event::{Ping, Rejection, Stream, Tap};
use crate::testkit::{Bus, Rig, Town, at, tap};

const ALL_STOPS: &str = "A B C D E F";

fn bus(id: &str, trip: &str, start_secs: f64) -> Vec<Ping> {
    let bus = Bus::new(id, at(start_secs - 60.0), (0.0, 0.0)).on_trip(trip).wait(60.0);
    bus.serve(&Town::straight().places("B C D E F")).pings
}

/// A bus that is parked keeps the clock going.
fn parked() -> Vec<Ping> {
    Bus::new("parked", at(-60.0), (0.0, 2_000.0)).wait(1_200.0).pings
}

fn stops_of(rig: &Rig, id: &str) -> usize {
    rig.outputs
        .iter()
        .filter(|output| matches!(output, Output::Visit { vehicle, .. } if **vehicle == *id))
        .count()
}

#[test]
fn a_bus_with_two_trackers_is_one_bus() {
    let second = bus("second", "t", 1.0);
    let rig = Rig::new(&Town::straight()).play(bus("first", "t", 0.0).into_iter().chain(second), []);
    assert_eq!(rig.stops(), ALL_STOPS);
    assert!(rig.rejected(Stream::Positions, Rejection::SecondTracker) > 0);
}

#[test]
fn buses_that_run_together_on_trips_of_their_own_are_two() {
    let town = Town::straight().trip("1", "u", "east", 8.0, ALL_STOPS);
    let rig = Rig::new(&town).play(bus("first", "t", 0.0).into_iter().chain(bus("second", "u", 1.0)), []);
    assert_eq!([stops_of(&rig, "first"), stops_of(&rig, "second")], [6, 6]);
}

#[test]
fn buses_that_share_an_id_are_told_apart() {
    let town = Town::straight().shape("west", &[(2_500.0, 0.0), (0.0, 0.0)]).trip(
        "1",
        "back",
        "west",
        8.0,
        "F E D C B A",
    );
    let back =
        Bus::new("7", at(-55.0), (2_500.0, 0.0)).on_trip("back").wait(60.0).serve(&town.places("E D C B A"));
    let rig = Rig::new(&town).play(bus("7", "t", 0.0).into_iter().chain(back.pings), []);
    assert_eq!([stops_of(&rig, "7"), stops_of(&rig, "7 (2)")], [6, 6]);
}

#[test]
fn nobody_is_silent_when_a_new_id_takes_over_a_trip() {
    for names_trips in [true, false] {
        let mut pings = bus("first", "t", 0.0);
        for ping in &mut pings {
            if ping.time > at(80.0) {
                ping.vehicle = "spare".into();
            }
            if !names_trips {
                ping.route = ping.trip.take().map(|_| "1".into());
            }
        }
        let rig = Rig::new(&Town::straight()).play(pings.into_iter().chain(parked()), []);
        let buses: Vec<_> = rig.snapshots().flat_map(|snapshot| &snapshot.buses).collect();
        assert!(buses.iter().any(|bus| *bus.vehicle == *"spare"));
        assert!(buses.iter().all(|bus| *bus.vehicle != *"first" || bus.condition != Condition::Silent));
    }
}

#[test]
fn a_tap_that_names_only_its_trip_boards_the_bus_of_that_trip() {
    let town = Town::straight().trip("1", "u", "east", 8.01, ALL_STOPS);
    let by_trip = |stop: Option<&str>| Tap {
        vehicle: None,
        trip: Some("u".into()),
        stop: stop.map(Into::into),
        id: None,
        card: None,
        ..tap("", "", "", at(95.0))
    };
    let pings = bus("first", "t", 30.0).into_iter().chain(bus("second", "u", 42.0));
    let rig = Rig::with(&town, |settings| settings.has_taps = true)
        .play(pings, [by_trip(None), by_trip(Some("B"))]);
    let rides: Vec<_> = rig
        .rides()
        .iter()
        .map(|ride| {
            (
                &*ride.vehicle,
                &*rig.network[rig.network[ride.boarded.pattern].calls[ride.boarded.call].stop].id,
            )
        })
        .collect();
    assert_eq!(rides, [("second", "B"); 2]);
}
