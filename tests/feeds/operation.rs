//! Troubles of real operation, in what buses and fare machines report.

use std::collections::BTreeMap;

use crate::rows::{CLEAN, Replay, Row, set, unix_secs, with};
use crate::support::site::Site;
use crate::support::{PINGS, TAPS, sample_until};

fn boarding_stops(replay: &Replay) -> BTreeMap<&String, &String> {
    replay.rides.iter().map(|ride| (&ride["transaction_id"], &ride["boarding_stop_id"])).collect()
}

#[test]
fn trip_numbers_that_now_mean_other_trips_give_way_to_the_road() {
    let site = Site::new();
    let mut trips: Vec<_> = site.rows("gtfs/trips.txt").iter().map(|trip| trip["trip_id"].clone()).collect();
    trips.retain(|trip| !trip.starts_with('M'));
    let site = site.edit_each("pings.csv", |ping| {
        if let Some(index) = trips.iter().position(|trip| *trip == ping["trip_id_scheduled"]) {
            set(ping, "trip_id_scheduled", &trips[(index + trips.len() / 2) % trips.len()]);
        }
    });
    let replay = site.replay("");
    assert!(replay.share_of_visits() > 0.8, "{}", replay.share_of_visits());
    assert!(replay.warnings().contains("another trip than they were signed on to"), "{}", replay.warnings());
}

#[test]
fn a_blank_scheduled_trip_does_not_hide_the_performed_one() {
    let site = Site::new().edit_each("pings.csv", |ping| {
        let trip = ping.insert("trip_id_scheduled".to_owned(), String::new()).unwrap();
        set(ping, "trip_id_performed", trip);
    });
    assert!(site.replay("").visits == CLEAN.visits);
}

#[test]
fn a_fare_machines_error_is_learned_from_its_buses_stops() {
    let site = || {
        Site::new()
            .write("pings.csv", &sample_until(PINGS, "08:00"))
            .write("taps.csv", &sample_until(TAPS, "08:00"))
    };
    let is_late_on_the_trunk =
        |ride: &&Row| ride["route_id"] == "T" && ride["time"][11..].starts_with("07:3");
    let clean = site().replay("");
    let expected: Vec<_> = clean.rides.iter().filter(is_late_on_the_trunk).collect();
    for error_secs in [-240, 100] {
        let replay = site()
            .edit_each("taps.csv", |tap| set(tap, "event_timestamp", unix_secs(tap) + error_secs))
            .replay("");
        let stops = boarding_stops(&replay);
        let right = expected
            .iter()
            .filter(|ride| stops.get(&ride["transaction_id"]) == Some(&&ride["boarding_stop_id"]));
        assert!(expected.len() > 100 && right.count() * 100 > expected.len() * 95, "{error_secs}");
    }
}

#[test]
fn a_second_tap_further_along_a_trip_is_an_exit() {
    let site = Site::new().edit_rows("taps.csv", |taps| {
        let boarded = boarding_stops(&CLEAN);
        for tap in taps.clone().iter().filter(|tap| boarded.contains_key(&tap["transaction_id"])) {
            let mut visits = CLEAN.visits.iter().filter(|visit| {
                visit["vehicle_id"] == tap["vehicle_id"]
                    && visit["actual_arrival_time"] > tap["event_timestamp"]
            });
            if let Some(visit) = visits.find(|visit| visit["stop_id"] != *boarded[&tap["transaction_id"]]) {
                let id = format!("{}-off", tap["transaction_id"]);
                taps.push(with(
                    tap,
                    &[("transaction_id", &id), ("event_timestamp", &visit["actual_arrival_time"])],
                ));
            }
        }
    });
    let rides = site.replay("").rides.len();
    assert!(rides.abs_diff(CLEAN.rides.len()) * 20 < CLEAN.rides.len(), "{rides} of {}", CLEAN.rides.len());
}
