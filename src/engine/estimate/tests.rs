//! One test for each thing that real taps do, and the estimators on their own.

use super::flows::{CallFlows, Shares, alightings};
use super::link::LinkRecord;
use super::measurement::Measurement;
use super::rides::{CameFrom, Ride};
use super::rolling::{Moment, Rolling};
use crate::base::ids::Key;
use crate::event::{Action, Event, Rejection, Stream, Tap};
use crate::testkit::service::{self, Fate};
use crate::testkit::{Bus, Rig, Town, at, tap};

/// Bus `one` serves A to F from 08:00, and is at B from 08:00:50 and C from 08:02:00. Bus `two` leaves C2, across the
/// road from C, at 08:10.
fn two_routes(taps: Vec<Tap>) -> Rig {
    let town = Town::straight()
        .stop("C2", (1_000.0, 40.0))
        .stop("N", (1_000.0, 900.0))
        .stop("metro", (1_100.0, 100.0))
        .stop("far", (2_400.0, 900.0));
    let town = town.trip("2", "u", "", 8.0 + 1.0 / 6.0, "C2 N");
    let one = Bus::new("one", at(-60.0), (0.0, 0.0)).on_trip("t").wait(60.0).serve(&town.places("B C D E F"));
    let two = Bus::new("two", at(500.0), (1_000.0, 40.0)).on_trip("u").wait(100.0).serve(&town.places("N"));
    Rig::with(&town, |settings| settings.has_taps = true).play([one.pings, two.pings].concat(), taps)
}

fn boardings(rig: &Rig) -> Vec<String> {
    let describe = |ride: &Ride| {
        let came_from = match ride.came_from {
            None => String::new(),
            Some(CameFrom::Rail) => "<rail".to_owned(),
            Some(CameFrom::Bus(feeder)) => {
                format!("<{}", rig.network[rig.network[feeder.boarded.pattern].route].id)
            }
        };
        let pattern = &rig.network[ride.boarded.pattern];
        format!(
            "{}@{}{came_from}",
            rig.network[pattern.route].id, rig.network[pattern.calls[ride.boarded.call].stop].id
        )
    };
    rig.rides().into_iter().map(describe).collect()
}

#[test]
fn a_tap_gets_its_route_and_stop_from_its_vehicle_and_time() {
    let rig = two_routes(vec![
        tap("1", "a", "one", at(-30.0)),
        tap("2", "b", "one", at(55.0)),
        tap("3", "c", "one", at(85.0)),
        tap("4", "d", "nobus", at(55.0)),
    ]);
    assert_eq!(boardings(&rig), ["1@A", "1@B", "1@B"]);
    assert_eq!(rig.engine.state().rides.unmatched, 1);
}

#[test]
fn a_repeated_row_counts_once_and_two_riders_on_one_card_both_count() {
    let rig = two_routes(vec![
        tap("1", "a", "one", at(55.0)),
        tap("1", "a", "one", at(55.0)),
        tap("2", "a", "one", at(55.0)),
    ]);
    assert_eq!(boardings(&rig), ["1@B", "1@B"]);
    assert_eq!(rig.rejected(Stream::Taps, Rejection::Repeated), 1);
}

#[test]
fn a_transfer_needs_the_window_and_the_walk() {
    let rail = |card: &str, station: &str, secs| Tap {
        action: Action::Exit,
        vehicle: None,
        stop: Some(station.into()),
        ..tap(&format!("x{card}"), card, "", at(secs))
    };
    let mut taps = vec![
        tap("1", "a", "one", at(55.0)),
        tap("2", "b", "one", at(265.0)),
        rail("c", "metro", 300.0),
        rail("d", "far", 300.0),
        rail("e", "metro", -4_000.0),
    ];
    taps.extend(
        ["a", "b", "c", "d", "e"]
            .into_iter()
            .zip(0..)
            .map(|(card, index)| tap(card, card, "two", at(580.0 + f64::from(index)))),
    );
    assert_eq!(boardings(&two_routes(taps))[2..], ["2@C2<1", "2@C2", "2@C2<rail", "2@C2", "2@C2"]);
}

#[test]
fn a_tap_out_is_no_boarding_and_gives_the_destination() {
    let rig = two_routes(vec![
        tap("1", "a", "one", at(55.0)),
        Tap { action: Action::Exit, ..tap("2", "a", "one", at(185.0)) },
    ]);
    assert_eq!(boardings(&rig), ["1@B"]);
    let calls = &rig.network[rig.visits()[0].pattern].calls;
    let learned: Vec<_> = rig.engine.state().estimates.call(&calls[1]).destinations.shares(0.0).collect();
    assert_eq!(learned, [(calls[3].key, 1.0)]);
}

#[test]
fn the_journey_home_gives_the_destination_of_the_journey_out() {
    let (pings, _) = service::events(|_, _, _| Fate::CALM);
    // Out from the second stop; back, hours later, from across the road from the ninth.
    let rig = service::rig().play(
        pings,
        [tap("1", "a", "busy-0", at(55.0)), tap("2", "a", "busy-0", at(7_200.0 + 900.0 + 120.0))],
    );
    assert_eq!(boardings(&rig), ["busy@busy0-1", "busy@busy1-2"]);
    let calls = &rig.network[rig.network[rig.network.trip("busy0-0").unwrap()].pattern].calls;
    assert_eq!(
        rig.engine.state().estimates.call(&calls[1]).destinations.shares(0.0).collect::<Vec<_>>(),
        [(calls[8].key, 1.0)]
    );
}

fn measured(rig: &Rig, minute: f64) -> &Measurement {
    rig.snapshots().find(|snapshot| snapshot.time == at(60.0 * minute)).unwrap().measurement.as_ref().unwrap()
}

/// The busy route's riders a minute, as a share of the truth.
fn demand_share(rig: &Rig, minute: f64) -> f64 {
    measured(rig, minute).routes[0].calls.iter().map(|call| call.boardings).sum::<f64>() / (20.0 * 0.3)
}

#[test]
fn a_long_gap_fills_a_bus_but_does_not_raise_demand() {
    let (pings, taps) = service::events(|route, bus, minute| Fate {
        runs: route == "quiet" || bus > 1 || minute < 90.0,
        ..Fate::CALM
    });
    let rig = service::rig().play(pings, taps);
    assert!((100..200).all(|minute| (demand_share(&rig, minute.into()) - 1.0).abs() < 0.08));
}

#[test]
fn riders_who_do_not_tap_are_scaled_in() {
    let (pings, taps) = service::events(|_, _, _| Fate::CALM);
    let rig = Rig::with(&service::town(), |settings| {
        settings.has_taps = true;
        settings.demand.tap_share = 0.5;
    })
    .play(pings, taps.into_iter().step_by(2));
    assert!((demand_share(&rig, 200.0) - 1.0).abs() < 0.08);
}

#[test]
fn late_uploads_count_at_their_own_time_and_are_no_fall_in_demand() {
    let (pings, taps) = service::events(|_, _, _| Fate::CALM);
    let upload = |tap: &Tap| {
        if ["busy-0", "busy-1"].contains(&tap.vehicle.as_deref().unwrap()) {
            tap.time.max(at(10_800.0))
        } else {
            tap.time
        }
    };
    let count = taps.len();
    let mut rig = service::rig();
    let mut events: Vec<_> = pings
        .into_iter()
        .map(|ping| (ping.time, Event::Ping(ping)))
        .chain(taps.into_iter().map(|tap| (upload(&tap), Event::Tap(tap))))
        .collect();
    events.sort_by_key(|(sent, _)| *sent);
    for (_, event) in events {
        rig.send(event).unwrap();
    }
    let rig = rig.end();
    assert_eq!(rig.rides().len(), count);
    let shares: Vec<_> = (60..240).map(|minute| demand_share(&rig, minute.into())).collect();
    assert!(shares.iter().all(|share| (share - 1.0).abs() < 0.1), "{shares:.2?}");
}

#[test]
fn boarding_time_is_learned_unless_it_is_configured() {
    let (pings, taps) = service::events(|_, bus, _| Fate { demand_factor: 1.0 + bus as f64, ..Fate::CALM });
    let rig = service::rig().play(pings.clone(), taps.clone());
    assert!((measured(&rig, 240.0).boarding_secs - 2.5).abs() < 0.25);
    let rig = Rig::with(&service::town(), |settings| {
        settings.has_taps = true;
        settings.demand.boarding_secs = Some(6.0);
    })
    .play(pings, taps);
    assert_eq!(measured(&rig, 240.0).boarding_secs, 6.0);
}

#[test]
fn a_flood_of_cards_is_bounded_and_loses_no_boarding() {
    let (pings, taps) = service::events(|_, _, _| Fate::CALM);
    let count = taps.len();
    let rig = Rig::with(&service::town(), |settings| {
        settings.has_taps = true;
        settings.demand.max_cards = count - 1;
    })
    .play(pings, taps);
    assert_eq!(rig.rides().len(), count);
    assert_eq!(rig.engine.state().rides.unchained, 1);
}

#[test]
fn alightings_follow_transfers_then_the_table_then_the_prior() {
    let keys = [0, 1, 2, 3].map(|index| Key::of(&[], index));
    let unknown = Shares::default();
    let mut known = Shares::default();
    known.add(keys[2], 24.0);
    let flows = |first: &Shares<Key>, transferring| {
        let call = |index: usize| CallFlows {
            key: keys[index],
            boardings: if index == 0 { 12.0 } else { 0.0 },
            transferring: if index == 1 { transferring } else { 0.0 },
            destinations: if index == 0 { first } else { &unknown },
            attraction: 1.0,
        };
        alightings(&[0, 1, 2, 3].map(call))
    };
    assert_eq!(flows(&unknown, 0.0), [0.0, 4.0, 4.0, 4.0]);
    assert_eq!(flows(&unknown, 6.0), [0.0, 8.0, 2.0, 2.0]);
    assert_eq!(flows(&known, 0.0), [0.0, 1.0, 10.0, 1.0]);
}

#[test]
fn the_profile_foresees_a_weekday_peak_and_today_scales_it() {
    let moment =
        |day: f64, hour: f64| Moment { time: at(86_400.0 * day + 3_600.0 * hour), utc_offset_secs: 0.0 };
    let mut link = Rolling::default();
    let mut drive = |day: f64, hours: u32, factor: f64| {
        for step in 0..12 * hours {
            link.add_duration(
                moment(day, f64::from(step) / 12.0),
                factor * if (48..72).contains(&step) { 100.0 } else { 60.0 },
            );
        }
        link.duration(moment(day, hours.into()), 7_200.0, 45.0).mean_secs
    };
    // From Tuesday to Thursday the peak is from 12:00 to 14:00.
    for day in [0.0, 1.0, 2.0] {
        drive(day, 10, 1.0);
    }
    let friday = drive(3.0, 3, 1.0);
    let saturday = drive(4.0, 3, 1.0);
    let slow_monday = drive(6.0, 3, 1.5);
    assert!((friday - 100.0).abs() < 5.0, "{friday}");
    assert!(saturday < 70.0, "{saturday}");
    assert!(slow_monday > 105.0, "{slow_monday}");
}

#[test]
fn a_halt_on_a_link_counts_in_its_mean_and_only_partly_in_its_running_time() {
    let now = Moment { time: at(0.0), utc_offset_secs: 0.0 };
    let mut link = LinkRecord::default();
    for secs in [100.0, 100.0, 100.0, 100.0, 390.0] {
        link.add(now, secs, 100.0);
    }
    // The cap is 270 s. The halt is shared among the five buses and the prior's one.
    assert_eq!(link.running.long().mean(), Some(134.0));
    assert_eq!(link.halt_secs(now.time), 20.0);
    assert_eq!(link.estimate(now, 0.0, 100.0).mean_secs, link.running.mean_secs(now, 0.0, 100.0) + 20.0);
    assert!(link.halt_secs(at(4.0 * 3_600.0)) < 0.1);
}
