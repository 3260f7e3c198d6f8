//! Buses on the scripted route `busy`: every 6 minutes, stops 500 m apart, and a signal after the fifth.

use std::sync::Arc;

use super::advice::Reason;
use super::compliance::{Compliance, Expectation};
use super::{Hold, suggest};
use crate::base::time::{HOUR_SECS, Time};
use crate::control::controller::{ControllerState, CorridorController, corridor_of};
use crate::control::planning::plan_state::PlanState;
use crate::control::unattended::UnattendedCorridor;
use crate::engine::output::Output;
use crate::engine::settings::Settings;
use crate::event::{Event, Ping};
use crate::network::PatternIdx;
use crate::testkit::service::{self, Fate};
use crate::testkit::{Rig, at, place};

/// A day is the advice after each event, with the controller as it ended.
pub(super) struct Day {
    pub rig: Rig,
    pub corridor: UnattendedCorridor,
    pub rounds: Vec<(Time, Vec<Hold>)>,
}

impl Day {
    fn play(mut pings: Vec<Ping>, control_stop: usize, adjust: impl FnOnce(&mut Settings)) -> Self {
        let rig = Rig::with(&service::town(), |settings| {
            settings.holding.control_stops = [format!("busy0-{control_stop}")].into();
            adjust(settings);
        });
        pings.retain(|ping| ping.vehicle.starts_with("busy") && ping.time < at(6_000.0));
        Self::of(rig, pings.into_iter().map(Event::Ping).collect())
    }

    pub fn of(mut rig: Rig, mut events: Vec<Event>) -> Self {
        let mut corridor = UnattendedCorridor::all(&rig.network, &rig.settings).remove(0);
        events.sort_by_key(Event::time);
        let mut rounds = Vec::new();
        for round in events.chunk_by(|a, b| a.time() == b.time()) {
            for event in round {
                rig.engine.handle_record(event.stream(), Ok(event.clone())).unwrap();
            }
            rig.engine.handle_pause();
            for output in rig.engine.poll_outputs() {
                if corridor_of(&output, &rig.network, &rig.settings).is_some() {
                    corridor.handle_output(&output).unwrap();
                }
            }
            rounds.push((round[0].time(), corridor.controller.view().advice.holds.clone()));
        }
        Self { rig, corridor, rounds }
    }

    /// Every piece of advice for an outward call, with its time, once the estimates have settled.
    fn advice_at(&self, call: usize) -> Vec<(Time, &Hold)> {
        let mut found = Vec::new();
        for (time, holds) in self.rounds.iter().filter(|(time, _)| *time > at(3_000.0)) {
            let is_ours = |hold: &&Hold| hold.call == call && self.rig.network[hold.pattern].direction == 0;
            found.extend(holds.iter().filter(is_ours).map(|hold| (*time, hold)));
        }
        found
    }
}

fn pings(late_minutes: impl Fn(f64) -> f64) -> Vec<Ping> {
    service::events(|_, _, minute| Fate { late_minutes: late_minutes(minute), ..Fate::CALM }).0
}

/// Every piece of advice that a bus had for a call while it stood there, when round trips start late by `late_minutes`.
fn advice(call: usize, late_minutes: impl Fn(f64) -> f64, adjust: impl FnOnce(&mut Settings)) -> Vec<Hold> {
    let day = Day::play(pings(late_minutes), call, adjust);
    let holds: Vec<_> = day
        .advice_at(call)
        .into_iter()
        .map(|(_, hold)| hold.clone())
        .filter(|hold| hold.is_at_stop)
        .collect();
    assert!(!holds.is_empty());
    holds
}

fn longest(holds: &[Hold]) -> &Hold {
    holds.iter().max_by(|a, b| a.hold_secs.total_cmp(&b.hold_secs)).unwrap()
}

fn late_at(when: f64, minutes: f64) -> impl Fn(f64) -> f64 {
    move |minute| if minute == when { minutes } else { 0.0 }
}

/// Advice to a bus that is ready at once.
fn expecting(is_terminal: bool, advised_secs: f64, unadvised_secs: f64) -> Expectation {
    let advised = at(advised_secs);
    Expectation { is_terminal, ready: at(0.0), advised, if_followed: advised, if_ignored: at(unadvised_secs) }
}

#[test]
fn even_buses_are_not_held() {
    for call in [0, 2] {
        assert!(longest(&advice(call, |_| 0.0, |_| ())).hold_secs < 20.0);
    }
}

#[test]
fn a_bus_behind_a_late_one_shares_its_short_gap_with_the_three_behind_it() {
    let holds = advice(0, late_at(60.0, 3.0), |_| ());
    let hold = longest(&holds);
    assert_eq!((&*hold.vehicle, hold.reason), ("busy-1", Reason::Spacing));
    // Four gaps of 360 s are 180 s short between them, so each should be 315 s.
    assert!((hold.hold_secs - 135.0).abs() < 20.0 && (hold.gap_ahead_secs - 315.0).abs() < 20.0, "{hold:?}");
}

#[test]
fn the_more_riders_come_for_a_printed_time_the_shorter_the_hold() {
    let holds = |printed_minutes: f64| {
        advice(0, late_at(60.0, 3.0), |settings| settings.planning.printed_headway_minutes = printed_minutes)
    };
    // With a bus every 6 minutes, none of the riders come for a time, then an eighth, a half and all.
    let [none, few, half, all] = [15.0, 8.0, 6.0, 4.0].map(holds);
    let few_secs = longest(&few).hold_secs;
    assert!(0.0 < few_secs && few_secs < longest(&none).hold_secs - 15.0, "{few_secs}");
    assert_eq!((longest(&half).hold_secs, longest(&all).hold_secs), (0.0, 0.0));
    assert!(half.iter().any(|hold| hold.reason == Reason::NoGain));
    assert!(all.iter().all(|hold| hold.reason == Reason::PrintedTimes));
}

#[test]
fn a_hold_that_would_make_the_next_trip_late_is_shorter() {
    let held_secs = |layover_secs: f64| {
        let holds =
            advice(0, late_at(60.0, 3.0), |settings| settings.holding.min_layover_secs = layover_secs);
        let own = holds.into_iter().filter(|hold| &*hold.vehicle == "busy-1");
        own.map(|hold| hold.hold_secs).fold(0.0, f64::max)
    };
    // The timetable leaves about 200 s at each end.
    assert!(held_secs(190.0) < held_secs(0.0) - 25.0, "{} and {}", held_secs(190.0), held_secs(0.0));
}

#[test]
fn a_bus_is_counted_on_as_far_as_its_own_driver_follows_holds() {
    let mut compliance = Compliance::default();
    let expected = expecting(true, 90.0, 0.0);
    for (vehicle, left_secs, tests) in [("keen", 90.0, 20), ("deaf", 0.0, 4), ("a", 90.0, 4), ("b", 90.0, 4)]
    {
        for _ in 0..tests {
            compliance.add(&"busy".into(), &vehicle.into(), &expected, at(left_secs));
        }
    }
    let chance = |vehicle: &str| {
        compliance.following("busy").chance(true, compliance.of_bus(&vehicle.into())).unwrap()
    };
    assert!(chance("keen") > 0.95 && chance("deaf") < 0.3);
    assert!(
        (0.75..28.0 / 32.0).contains(&chance("new")),
        "it is between the shares of the drivers and of the tests"
    );
    assert_eq!(compliance.measured_share_of_bus(&"deaf".into()), Some(0.0));
    assert_eq!(compliance.measured_share_of_bus(&"new".into()), None);

    compliance.fade(at(48.0 * HOUR_SECS));
    assert!(compliance.buses.is_empty());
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
fn a_bus_that_reports_being_full_is_held_for_less_than_an_empty_one() {
    let held_secs = |share: f32| {
        let mut pings = pings(late_at(60.0, 3.0));
        for ping in &mut pings {
            ping.occupancy_share = Some(share);
        }
        let day = Day::play(pings, 2, |settings| settings.tracking.min_coverage = 0.5);
        let standing = day.advice_at(2).into_iter().filter(|(_, hold)| hold.is_at_stop);
        standing.map(|(_, hold)| hold.hold_secs).fold(0.0, f64::max)
    };
    assert!(held_secs(1.0) < held_secs(0.0) - 30.0, "{} and {}", held_secs(1.0), held_secs(0.0));
}

#[test]
fn a_hold_ends_before_the_priority_window_does() {
    let holds = advice(4, late_at(60.0, 3.0), |settings| settings.costs.in_vehicle_value = 0.0);
    // T0 is 20 s and the window 30 s, and the bus takes about 18 s to load.
    assert!(
        (5.0..25.0).contains(&longest(&holds).hold_secs) && longest(&holds).reason == Reason::PriorityWindow
    );
}

#[test]
fn a_near_time_never_moves_and_a_far_one_never_jumps_to_now() {
    // The bus ahead leaves later and later, so the even time for the bus behind keeps changing.
    let day = Day::play(pings(|minute| if minute >= 54.0 { minute % 18.0 / 4.0 } else { 0.0 }), 2, |_| ());
    let mut near = 0;
    let mut moved = 0;
    for pair in day.rounds.windows(2) {
        let [(_, before), (now, after)] = pair else { unreachable!() };
        for old in before.iter().filter(|hold| hold.is_at_stop && hold.depart > *now) {
            let Some(new) = after.iter().find(|new| (&new.vehicle, new.call) == (&old.vehicle, old.call))
            else {
                continue;
            };
            if old.depart.secs_since(*now) <= 60.0 {
                assert_eq!(new.depart, old.depart);
                near += 1;
            } else {
                assert!(new.depart.secs_since(*now) >= 30.0, "{old:?} became {new:?}");
                moved += usize::from(new.depart != old.depart);
            }
        }
    }
    assert!(near > 100 && moved > 10, "{near} near times, and {moved} far ones that moved");
}

#[test]
fn advice_outlasts_stray_and_missing_pings() {
    // The bus for 09:00 waits at its terminal from about 08:56:30.
    let mut pings = pings(|_| 0.0);
    let is_waiting_bus = |ping: &Ping, from_secs: f64, until_secs: f64| {
        &*ping.vehicle == "busy-0" && (at(from_secs)..at(until_secs)).contains(&ping.time)
    };
    for ping in pings.iter_mut().filter(|ping| is_waiting_bus(ping, 3_450.0, 3_460.0)) {
        ping.position = place(70.0, 5.0);
    }
    pings.retain(|ping| !is_waiting_bus(ping, 3_490.0, 3_590.0));
    let day = Day::play(pings, 2, |_| ());
    for (time, holds) in day.rounds.iter().filter(|(time, _)| (at(3_420.0)..at(3_595.0)).contains(time)) {
        let hold = holds.iter().find(|hold| &*hold.vehicle == "busy-0").unwrap();
        assert!(hold.call == 0 && hold.depart.secs_since(at(3_600.0)).abs() <= 15.0, "{time:?}: {hold:?}");
    }
}

#[test]
fn a_bus_that_does_not_leave_stops_holding_up_the_next() {
    let day = Day::play(pings(late_at(60.0, 14.0)), 2, |_| ());
    let is_next_bus = |(time, hold): &&(Time, &Hold)| &*hold.vehicle == "busy-1" && *time < at(3_960.0);
    let advice = day.advice_at(0);
    let (_, last) = advice.iter().rfind(is_next_bus).unwrap();
    assert!(last.depart.secs_since(at(3_960.0)) < 30.0, "{last:?}");
}

#[test]
fn drivers_who_ignore_holds_are_seen_to_and_are_not_counted_on() {
    let day = Day::play(pings(|minute| if minute % 12.0 == 0.0 { 2.5 } else { 0.0 }), 2, |_| ());
    let compliance = &day.corridor.controller.view().compliance;
    assert!(compliance.measured_share("busy").unwrap() < 0.35, "{compliance:?}");
    assert_eq!(compliance.following("busy").share(true), 0.0);
    assert_eq!(compliance.measured_share("quiet"), None);
}

#[test]
fn plans_count_on_only_the_compliance_that_is_clear_of_chance() {
    let after = |left_secs: &[f64]| {
        let mut compliance = Compliance::default();
        let expected = expecting(false, 60.0, 0.0);
        for (bus, &secs) in left_secs.iter().enumerate() {
            compliance.add(&"busy".into(), &format!("busy-{bus}").as_str().into(), &expected, at(secs));
        }
        compliance.following("busy").share(false)
    };
    assert_eq!(after(&[]), 0.0);
    assert_eq!(after(&[61.0, 58.0]), 0.0);
    assert_eq!(after(&[61.0; 8]), 1.0);
    assert!((after(&[61.0, 5.0, 55.0, 70.0].repeat(8)) - 0.75).abs() < 0.01);
    assert_eq!(after(&[61.0, 5.0, 2.0, 20.0].repeat(8)), 0.0);
}

#[test]
fn compliance_is_in_doubt_until_it_is_clear_or_terminals_have_been_well_tested() {
    let is_in_doubt_after = |left_secs: &[f64]| {
        let mut compliance = Compliance::default();
        let expected = expecting(true, 0.0, 200.0);
        for (bus, &secs) in left_secs.iter().enumerate() {
            compliance.add(&"busy".into(), &format!("busy-{bus}").as_str().into(), &expected, at(secs));
        }
        compliance.is_in_doubt()
    };
    assert!(is_in_doubt_after(&[]));
    assert!(is_in_doubt_after(&[200.0; 9]));
    assert!(!is_in_doubt_after(&[200.0; 10]));
    assert!(!is_in_doubt_after(&[0.0; 3]));
}

#[test]
fn one_driver_who_is_tested_often_does_not_speak_for_the_rest() {
    let expected = expecting(true, 0.0, 200.0);
    let mut compliance = Compliance::default();
    for bus in 0..9 {
        compliance.add(&"busy".into(), &format!("busy-{bus}").as_str().into(), &expected, at(0.0));
        compliance.add(&"busy".into(), &"deaf".into(), &expected, at(200.0));
    }
    assert!(compliance.measured_share("busy") > Some(0.65));
    assert_eq!(compliance.measured_share_of_bus(&"deaf".into()), Some(0.0));
}

#[test]
fn compliance_that_is_no_longer_tested_fades_until_it_is_unknown() {
    let (pings, taps) = service::events(|_, _, _| Fate::CALM);
    let rig = service::rig().play(pings, taps);
    let first = rig.snapshots().next().unwrap();
    let expected = Expectation {
        is_terminal: true,
        ready: first.time,
        advised: first.time,
        if_followed: first.time,
        if_ignored: first.time.plus_secs(-200.0),
    };
    let mut state = ControllerState::default();
    for bus in ["a", "b", "c", "d", "e"] {
        Arc::make_mut(&mut state.compliance).add(&"busy".into(), &bus.into(), &expected, first.time);
    }
    let mut controller = CorridorController::new(rig.network.clone(), rig.settings.clone(), 0, state);
    let mut shares_after = |hours: f64| {
        let time = first.time.plus_secs(hours * HOUR_SECS);
        let snapshot = rig.snapshots().find(|snapshot| snapshot.time == time).unwrap();
        controller
            .handle_output(&Output::CorridorSnapshot(Box::new(snapshot.clone())), &PlanState::default());
        let compliance = &controller.view().compliance;
        (compliance.measured_share("busy"), compliance.clear_share())
    };
    assert_eq!(shares_after(1.0), (Some(1.0), Some(1.0)));
    assert_eq!(shares_after(4.0), (None, None));
}

#[test]
fn control_stops_are_suggested_early_in_each_direction_and_never_before_a_priority_signal() {
    let suggested = |control_stops: &[&str]| {
        let (pings, taps) = service::events(|_, _, _| Fate::CALM);
        let rig = Rig::with(&service::town(), |settings| {
            settings.has_taps = true;
            settings.holding.control_stops = control_stops.iter().map(|&id| id.to_owned()).collect();
        });
        let rig = rig.play(pings, taps);
        let snapshot = rig.snapshots().nth(120).unwrap();
        let corridor = UnattendedCorridor::all(&rig.network, &rig.settings).remove(0);
        let active = &corridor.plan_state.active;
        let context = corridor.controller.view().context(&snapshot.schedule, active, snapshot.time);
        let calls = suggest::control_stops(&context, snapshot.measurement.as_ref().unwrap());
        let stop_id = |(pattern, call): (PatternIdx, usize)| {
            rig.network[rig.network[pattern].calls[call].stop].id.to_string()
        };
        calls.into_iter().map(stop_id).collect::<Vec<_>>()
    };
    let stops = suggested(&[]);
    assert_eq!(stops.len(), 4);
    assert!(
        stops.iter().all(|id| ["-2", "-3", "-4"].iter().any(|end| id.ends_with(end)) && id != "busy0-4"),
        "{stops:?}"
    );
    assert!(suggested(&["busy0-2"]).is_empty());
}
