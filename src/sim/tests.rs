use std::sync::Arc;

use jiff::civil::date;

use super::compare::compare;
use super::score::Score;
use super::trial::{Policy, Trial, WarmState};
use crate::base::interval::Interval;
use crate::config::simulation::{Conditions, Incident};
use crate::event::Event;
use crate::testkit::{service, settings_for};

/// The scripted town, with nothing random but its riders.
fn trial(adjust: impl FnOnce(&mut Conditions)) -> Trial {
    let network = Arc::new(service::town().build().0);
    let mut conditions = Conditions {
        from: "09:00".parse().ok(),
        until: "12:00".parse().ok(),
        peaks: Vec::new(),
        variability: 0.0,
        ..Conditions::default()
    };
    adjust(&mut conditions);
    Trial::new(network.clone(), &settings_for(&network), conditions, date(2026, 3, 10))
}

fn run(trial: &Trial, seed: u64, policy: Policy) -> (Score, Vec<Event>) {
    let mut all = Vec::new();
    let mut keep = |events: &[Event]| {
        all.extend_from_slice(events);
        Ok(())
    };
    let score = trial.run(seed, policy, &WarmState::default(), &mut keep).unwrap();
    (score, all)
}

fn with_incident(incident: &str) -> Score {
    let incident = Incident::try_from(incident.to_owned()).unwrap();
    run(&trial(|conditions| conditions.incidents.push(incident)), 1, Policy::Planned).0
}

fn calm() -> Score {
    run(&trial(|_| ()), 1, Policy::Planned).0
}

#[test]
fn a_seed_repeats_its_day_and_brings_the_same_riders_under_any_policy() {
    let trial = trial(|conditions| conditions.variability = 2.0);
    let (score, events) = run(&trial, 1, Policy::Holding);
    assert!((score.clone(), events.clone()) == run(&trial, 1, Policy::Holding));
    assert!(events != run(&trial, 2, Policy::Holding).1);
    let timetable = run(&trial, 1, Policy::Planned).0;
    assert_eq!(timetable.journeys, score.journeys);
    assert_ne!(timetable.waited_secs, score.waited_secs);
}

#[test]
fn on_a_regular_day_riders_wait_half_a_headway_and_all_arrive() {
    let score = calm();
    assert!(score.journeys > 2_000, "{score:?}");
    assert_eq!(score.finished_journeys, score.journeys);
    assert!((score.excess_wait_secs / score.journeys as f64).abs() < 8.0, "{score:?}");
    // Ten and eight round trips an hour, with five and four buses.
    assert_eq!((score.trips, score.cancelled_trips, score.bus_secs), (108, 0, 9.0 * 3.0 * 3_600.0));
    assert_eq!((score.priority_passages, score.dwell_misses, score.other_misses), (60, 0, 0));
}

#[test]
fn a_surge_fills_the_buses_and_loses_them_priority() {
    let surge = with_incident("surge:busy@09:30+60x10");
    assert!(surge.journeys > 2 * calm().journeys, "{surge:?}");
    assert!(surge.left_behind > 0, "{surge:?}");
    assert!(surge.dwell_misses > 0, "{surge:?}");
}

#[test]
fn a_breakdown_makes_riders_wait_again_and_strands_none() {
    let calm = calm();
    let breakdown = with_incident("breakdown:busy@09:30+60");
    assert!(breakdown.waits > calm.waits, "{calm:?} {breakdown:?}");
    assert!(breakdown.waited_secs > calm.waited_secs, "{calm:?} {breakdown:?}");
    assert_eq!(breakdown.finished_journeys, calm.journeys);
}

#[test]
fn a_slow_link_lengthens_rides() {
    assert!(with_incident("slow_link:busy0-5@09:00+180x3").aboard_secs > 1.03 * calm().aboard_secs);
}

#[test]
fn a_dead_signal_stops_buses() {
    let dead = with_incident("dead_signal:light@09:00+180");
    assert!(dead.other_misses > 10, "{dead:?}");
    assert!(dead.signal_secs > 0.0, "{dead:?}");
}

#[test]
fn a_short_fleet_cancels_trips() {
    let score = run(&trial(|conditions| conditions.fleet = Some(6)), 1, Policy::Planned).0;
    assert!(score.cancelled_trips > 10 && score.bus_secs <= 6.0 * 3.0 * 3_600.0, "{score:?}");
}

#[test]
fn advice_that_every_driver_ignores_changes_nothing() {
    let trial = trial(|conditions| {
        conditions.variability = 2.0;
        conditions.ignoring_share = 1.0;
    });
    assert_eq!(run(&trial, 1, Policy::Holding).0, run(&trial, 1, Policy::Planned).0);
}

#[test]
fn a_route_that_runs_by_printed_times_is_not_held() {
    let mut trial = trial(|conditions| conditions.variability = 2.0);
    Arc::make_mut(&mut trial.settings).planning.printed_headway_minutes = 5.0;
    let comparison = compare(&trial, &[Policy::Holding], 1..3, &|| ()).unwrap();
    let change = comparison.policies[1].figures["cost_per_hour"].change;
    // A bus is still told its block's next time, which is not its trip's if the dispatcher has swapped two late buses.
    assert!(change.unwrap().mean.abs() < 1e-4, "{change:?}");
}

#[test]
fn a_margin_follows_students_t() {
    let margin = |count: u32| Interval::of((0..count).map(|index| f64::from(index % 2))).margin;
    assert_eq!(margin(1), None);
    for (count, t) in [(2, 12.706), (8, 2.365), (30, 2.045)] {
        assert!((margin(count).unwrap() - t * 0.5 / f64::from(count - 1).sqrt()).abs() < 1e-3);
    }
}
