//! Buses on the scripted route `busy`: every 6 minutes, stops 500 m apart, and a signal after the fifth.

use super::advice::Reason;
use super::{Hold, advise};
use crate::control::active_plan::ActivePlan;
use crate::engine::settings::Settings;
use crate::event::Event;
use crate::testkit::service::{self, Fate};
use crate::testkit::{Rig, at};

/// Every piece of advice that a bus had for a call while it stood there, when round trips start late by `late_minutes`.
fn advice(call: usize, late_minutes: impl Fn(f64) -> f64, adjust: impl FnOnce(&mut Settings)) -> Vec<Hold> {
    let mut rig = Rig::with(&service::town(), |settings| {
        settings.holding.control_stops = [format!("busy0-{call}")].into();
        adjust(settings);
    });
    let (mut pings, _) =
        service::events(|_, _, minute| Fate { late_minutes: late_minutes(minute), ..Fate::CALM });
    pings.retain(|ping| ping.vehicle.starts_with("busy") && ping.time < at(6_000.0));
    pings.sort_by_key(|ping| ping.time);
    let mut holds = Vec::new();
    for ping in pings {
        let is_settled = ping.time > at(3_000.0);
        rig.send(Event::Ping(ping)).unwrap();
        let is_ours = |hold: &Hold| {
            is_settled && hold.is_at_stop && hold.call == call && rig.network[hold.pattern].direction == 0
        };
        holds.extend(advise(&rig.engine, 0, &ActivePlan::default(), None).holds.into_iter().filter(is_ours));
    }
    assert!(!holds.is_empty());
    holds
}

fn longest(holds: &[Hold]) -> &Hold {
    holds.iter().max_by(|a, b| a.hold_secs.total_cmp(&b.hold_secs)).unwrap()
}

fn late_at(when: f64, minutes: f64) -> impl Fn(f64) -> f64 {
    move |minute| if minute == when { minutes } else { 0.0 }
}

#[test]
fn even_buses_are_not_held() {
    for call in [0, 2] {
        assert!(longest(&advice(call, |_| 0.0, |_| ())).hold_secs < 20.0);
    }
}

#[test]
fn a_bus_behind_a_late_one_splits_the_difference_at_the_terminal() {
    let holds = advice(0, late_at(60.0, 3.0), |_| ());
    let hold = longest(&holds);
    assert_eq!((&*hold.vehicle, hold.reason), ("busy-1", Reason::Spacing));
    assert!((hold.hold_secs - 90.0).abs() < 20.0 && (hold.gap_ahead_secs - 270.0).abs() < 20.0, "{hold:?}");
}

#[test]
fn a_hold_is_capped() {
    let holds = advice(0, late_at(60.0, 3.0), |settings| settings.holding.max_terminal_hold_secs = 30.0);
    assert_eq!((longest(&holds).hold_secs, longest(&holds).reason), (30.0, Reason::Cap));
    let holds = advice(2, late_at(60.0, 3.0), |settings| settings.holding.max_hold_secs = 30.0);
    assert!((20.0..=30.0).contains(&longest(&holds).hold_secs) && longest(&holds).reason == Reason::Cap);
}

#[test]
fn the_more_those_aboard_count_the_shorter_the_hold() {
    let held_secs = |value: f64| {
        longest(&advice(2, late_at(60.0, 3.0), |settings| settings.costs.in_vehicle_value = value)).hold_secs
    };
    assert!(held_secs(0.0) > 70.0 && held_secs(8.0) < held_secs(0.0) - 20.0 && held_secs(100.0) == 0.0);
}

#[test]
fn a_hold_ends_before_the_priority_window_does() {
    let holds = advice(4, late_at(60.0, 3.0), |settings| settings.costs.in_vehicle_value = 0.0);
    // T0 is 20 s and the window 30 s, and the bus takes about 18 s to load.
    assert!(
        (5.0..25.0).contains(&longest(&holds).hold_secs) && longest(&holds).reason == Reason::PriorityWindow
    );
}
