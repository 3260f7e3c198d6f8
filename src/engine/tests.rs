use std::ops::Range;
use std::sync::Arc;

use proptest::prelude::*;

use super::Engine;

use super::priority::{PriorityPassage, Signals};
use super::track::observation::{Halt, Passage};
use crate::base::geo::LatLon;
use crate::base::ids::Key;
use crate::event::{Event, Ping, Rejection, Stream};
use crate::network::{LinkIdx, PatternIdx, SignalIdx};
use crate::store::packed_and_unpacked;
use crate::testkit::service::{self, Fate};
use crate::testkit::{Bus, Rig, Town, at, ping, place, seeded, tap};

fn trip() -> Vec<Ping> {
    Bus::new("bus", at(-60.0), (0.0, 0.0))
        .on_trip("t")
        .wait(60.0)
        .serve(&Town::straight().places("B C D E F"))
        .pings
}

fn sent(pings: Vec<Ping>) -> Rig {
    let mut rig = Rig::new(&Town::straight());
    for ping in pings {
        _ = rig.send(Event::Ping(ping));
    }
    rig.end()
}

#[test]
fn a_repeated_or_older_fix_is_dropped_and_is_not_dwell() {
    let clean = trip();
    let polled = clean
        .iter()
        .enumerate()
        .flat_map(|(index, ping)| [ping.clone(), ping.clone(), clean[index.saturating_sub(12)].clone()]);
    let rig = sent(polled.collect());
    assert_eq!(rig.visits(), sent(clean.clone()).visits());
    assert_eq!(
        rig.rejected(Stream::Positions, Rejection::Repeated)
            + rig.rejected(Stream::Positions, Rejection::OutOfOrder),
        2 * clean.len() as u64
    );
}

#[test]
fn a_ping_dated_tomorrow_moves_no_clock_even_when_it_comes_first() {
    for position in [0, 10] {
        let mut pings = trip();
        pings.insert(position, Ping { time: at(86_400.0), ..pings[10].clone() });
        let rig = sent(pings);
        assert_eq!(rig.stops(), "A B C D E F");
        assert!(rig.engine.state().now() < Some(at(600.0)));
        assert_eq!(rig.rejected(Stream::Positions, Rejection::Future), u64::from(position > 0));
    }
}

/// Sends a ping of each of nine parked buses every ten seconds, with those of the first few dated ahead.
fn send_fleet(rig: &mut Rig, span_secs: Range<u32>, fast_buses: u32, ahead_secs: f64) {
    for secs in span_secs.step_by(10) {
        for bus in 0..9 {
            let time = at(f64::from(secs + bus) + if bus < fast_buses { ahead_secs } else { 0.0 });
            _ = rig.send(Event::Ping(ping(&bus.to_string(), time, (0.0, 0.0))));
        }
    }
}

#[test]
fn no_few_vehicles_move_the_clock_whether_they_are_fast_from_the_start_or_later() {
    for ahead_secs in [100.0, 240.0, 300.0, 3_600.0, 86_400.0] {
        for on_time_secs in [0, 300] {
            let mut rig = Rig::new(&Town::straight());
            send_fleet(&mut rig, 0..on_time_secs, 0, 0.0);
            send_fleet(&mut rig, on_time_secs..900, 3, ahead_secs);
            assert_eq!(
                rig.engine.state().now(),
                Some(at(898.0)),
                "{ahead_secs} s ahead after {on_time_secs} s"
            );
            let rejected = rig.rejected(Stream::Positions, Rejection::Future);
            assert_eq!(
                rejected > 150,
                ahead_secs > 240.0,
                "{rejected} of those {ahead_secs} s ahead are rejected"
            );
        }
    }
}

#[test]
fn a_burst_of_pings_dated_tomorrow_moves_no_clock_even_across_a_restart() {
    let mut rig = Rig::new(&Town::straight());
    send_fleet(&mut rig, 0..300, 0, 0.0);
    let state = packed_and_unpacked(rig.engine.state());
    rig.engine = Engine::new(rig.network.clone(), rig.settings.clone(), state);
    for step in 0..30 {
        _ = rig.send(Event::Ping(ping(
            ["0", "1", "new"][step % 3],
            at(86_400.0 + 4.0 * step as f64),
            (0.0, 0.0),
        )));
    }
    send_fleet(&mut rig, 300..400, 0, 0.0);
    assert_eq!(rig.engine.state().now(), Some(at(398.0)));
    assert_eq!(rig.engine.state().counts.positions.rejected, [(Rejection::Future, 30)].into());
}

#[test]
fn the_first_bus_of_a_morning_loses_no_ping_and_carries_the_clock_alone() {
    let mut rig = Rig::new(&Town::straight());
    send_fleet(&mut rig, 0..300, 0, 0.0);
    for ping in Bus::new("early", at(70_000.0), (0.0, 0.0)).wait(600.0).pings {
        _ = rig.send(Event::Ping(ping));
    }
    assert_eq!(rig.engine.state().now(), Some(at(70_590.0)));
    assert_eq!(rig.engine.state().counts.positions.used, 9 * 30 + 60);
    assert_eq!(rig.send(Event::Ping(ping("0", at(400.0), (0.0, 0.0)))), Err(Rejection::TooOld));
}

#[test]
fn positions_outside_the_network_are_rejected_with_a_hint_for_a_swap() {
    let mut rig = Rig::new(&Town::straight());
    let good = ping("bus", at(0.0), (0.0, 0.0));
    let mut send = |position| rig.send(Event::Ping(Ping { position, ..good.clone() }));
    assert_eq!(send(LatLon { latitude: 0.0, longitude: 0.0 }), Err(Rejection::NoPosition));
    assert_eq!(send(good.position.swapped()), Err(Rejection::Swapped));
    assert_eq!(send(LatLon { latitude: 51.0, longitude: 0.1 }), Err(Rejection::OutsideArea));
}

#[test]
fn a_flood_of_new_vehicles_cannot_evict_the_fleet() {
    let flood =
        (0..5_000).map(|index| ping(&format!("ghost{index}"), at(f64::from(index) / 20.0), (0.0, 3_000.0)));
    let rig = Rig::with(&Town::straight(), |settings| settings.tracking.max_vehicles = 50)
        .play(trip().into_iter().chain(flood), []);
    assert_eq!(rig.stops(), "A B C D E F");
    assert!(rig.rejected(Stream::Positions, Rejection::OverLimit) > 4_000);
    assert!(rig.engine.state().fleet.len() <= 50);
}

fn morning() -> Vec<Event> {
    let (pings, taps) = service::events(|_, bus, _| Fate { red_secs: 30.0 * (bus % 2) as f64, ..Fate::CALM });
    let mut events: Vec<_> = pings
        .into_iter()
        .map(Event::Ping)
        .chain(taps.into_iter().map(Event::Tap))
        .filter(|event| event.time() < at(3_600.0))
        .collect();
    events.sort_by_key(Event::time);
    events
}

/// Everything that the engine has said, apart from the warnings that it gives at once.
fn findings(rig: &Rig) -> String {
    let measurements: Vec<_> =
        rig.snapshots().map(|snapshot| (&snapshot.routes, &snapshot.measurement)).collect();
    format!(
        "{:?}{:?}{:?}{:?}{measurements:?}",
        rig.visits(),
        rig.links(),
        rig.passage_verdicts(),
        rig.rides()
    )
}

fn played(events: impl IntoIterator<Item = Event>) -> Rig {
    let mut rig = service::rig();
    for event in events {
        _ = rig.send(event);
    }
    rig.end()
}

#[test]
fn a_checkpoint_at_any_point_changes_nothing() {
    let mut rig = service::rig();
    for (index, event) in morning().into_iter().enumerate() {
        rig.send(event).unwrap();
        if index % 97 == 0 {
            let state = packed_and_unpacked(rig.engine.state());
            rig.engine = Engine::new(rig.network.clone(), rig.settings.clone(), state).with_forecasts();
        }
    }
    let broken = rig.end();
    let unbroken = played(morning());
    assert!(findings(&broken) == findings(&unbroken));
    assert!(broken.engine.state().estimates == unbroken.engine.state().estimates);
}

#[test]
fn a_new_timetable_keeps_what_was_learned_of_unchanged_links() {
    let mut rig = sent(trip());
    let network =
        Arc::new(Town::straight().stop("0", (250.0, 0.0)).edit("stop_times.txt", "A,1", "0,1").build().0);
    rig.engine.handle_network(network.clone(), rig.settings.clone());
    let reader = rig.engine.reader().unwrap();
    let samples: Vec<_> = (0..network.links.len())
        .map(|link| reader.estimates.link(&network, LinkIdx::new(link), reader.now, 0.0).samples)
        .collect();
    assert_eq!(samples, [0, 1, 1, 1, 1]);
}

/// An arbitrary delay that is within the reorder window.
fn delay_secs(seed: u64) -> f64 {
    let hash = Key::default().and(&seed.to_le_bytes()).to_string();
    f64::from(hash.as_bytes()[0] % 40)
}

proptest! {
    #![proptest_config(seeded(12))]

    #[test]
    fn lateness_within_the_reorder_window_changes_nothing(seed: u64) {
        let mut events: Vec<_> = morning().into_iter().zip(0_u64..).collect();
        events.sort_by_cached_key(|(event, index)| event.time().plus_secs(delay_secs(seed ^ index)));
        prop_assert!(findings(&played(events.into_iter().map(|(event, _)| event))) == findings(&played(morning())));
    }

    #[test]
    fn absurd_events_give_finite_figures_and_counts_that_add_up(
        harms in prop::collection::vec((0_usize..2_500, 0_u8..6, -4_000.0..4_000.0_f64), 600),
    ) {
        let mut events = morning();
        for (index, kind, amount) in harms {
            let other = events[(index + amount.abs() as usize) % 2_500].clone();
            match (kind, &mut events[index]) {
                (0, Event::Ping(ping)) => ping.time = ping.time.plus_secs(amount * amount.abs() / 100.0),
                (1, Event::Ping(ping)) => ping.position = place(amount.abs(), amount % 70.0),
                (2, Event::Ping(ping)) => ping.speed_mps = Some(amount.abs() as f32 / 25.0),
                (3, Event::Ping(ping)) => ping.trip = Some(format!("quiet{}-{}", index % 2, index % 9).as_str().into()),
                (4, event) => {
                    let time = event.time().plus_secs(amount);
                    *event = Event::Tap(tap(&index.to_string(), "one card", "busy-1", time));
                }
                (_, event) => *event = other,
            }
        }
        let count = events.len() as u64;
        let rig = played(events);
        let tallies = Stream::ALL.map(|stream| rig.engine.state().counts.tally(stream));
        let counted = tallies.map(|tally| tally.used + tally.rejected.values().sum::<u64>());
        prop_assert_eq!(counted.iter().sum::<u64>(), count);
        prop_assert!(!findings(&rig).contains("NaN") && !findings(&rig).contains("inf"));
        prop_assert!(rig.visits().iter().all(|visit| visit.dwell_secs().is_none_or(|secs| secs >= 0.0)));
        prop_assert!(rig.snapshots().next().is_some());
    }
}

#[test]
fn records_waiting_for_the_clock_are_bounded() {
    let mut rig = Rig::new(&Town::straight());
    let mut tap = tap("", "", "bus", at(0.0));
    tap.id = None;
    tap.card = None;
    for _ in 0..=1_000_000 {
        _ = rig.send(Event::Tap(tap.clone()));
    }
    assert_eq!(rig.rejected(Stream::Taps, Rejection::OverLimit), 1);
    for count in 0..=1_000 {
        _ = rig.send(Event::Ping(ping("bus", at(0.01 * f64::from(count)), (0.0, 0.0))));
    }
    assert_eq!(rig.rejected(Stream::Positions, Rejection::OverLimit), 1);
}

#[test]
fn only_the_latest_thousand_misses_are_kept() {
    let network = Town::straight().signal("light", (750.0, 0.0), "1").build().0;
    let signal = SignalIdx::new(0);
    let pattern = PatternIdx::new(0);
    let halt = Some(Halt { standing_secs: 30.0, delay_secs: 40.0 });
    let passage = Passage {
        signal,
        pattern,
        has_priority: true,
        time: at(0.0),
        halt,
        extra_dwell_secs: None,
        late_secs: None,
    };
    let mut signals = Signals::default();
    for _ in 0..=1_000 {
        signals.handle_passage(PriorityPassage::new(&network, &"bus".into(), &passage));
    }
    assert_eq!((signals.misses.len(), signals.misses[0].0), (1_000, 2));
}
