use std::sync::Arc;

use super::Watch;
use super::active_plan::Origin;
use super::efficiency::Setting;
use super::plan_state::{Command, Desk, Pin, Refusal, Scene, Signature};
use super::planning_scenario::{Forecast, Outlook, WhatIf};
use crate::base::time::Time;
use crate::engine::output::Survey;
use crate::engine::settings::{Mode, Settings};
use crate::model::evaluate;
use crate::testkit::service::{self, Fate};
use crate::testkit::{Rig, at};

/// From 09:00 the busy route has four times its riders, and is worth a bus from the quiet one.
fn surge(adjust: impl FnOnce(&mut Settings)) -> Rig {
    let (pings, taps) = service::events(|route, _, minute| Fate {
        demand_factor: if route == "busy" && minute >= 60.0 { 4.0 } else { 1.0 },
        ..Fate::CALM
    });
    let rig = Rig::with(&service::town(), |settings| {
        settings.has_taps = true;
        adjust(settings);
    });
    rig.play(pings, taps)
}

fn scene<'a>(rig: &'a Rig, survey: &'a Survey) -> Scene<'a> {
    Scene {
        network: &rig.network,
        settings: &rig.settings,
        corridor: &rig.settings.corridors[0],
        schedule: &survey.schedule,
        now: survey.time,
    }
}

/// Follows the day from `desk` until `is_done`.
fn follow(rig: &Rig, mut desk: Desk, is_done: impl Fn(&Desk) -> bool) -> (Desk, Scene<'_>) {
    let mut watch = Watch::default();
    let last = rig.surveys().find(|survey| {
        let forecast = (!survey.forecast.is_empty())
            .then(|| Arc::new(Forecast { time: survey.time, slices: survey.forecast.clone() }));
        let advice = watch.handle_survey(&scene(rig, survey), &desk, survey, forecast.as_ref()).unwrap();
        desk = advice
            .and_then(|advice| desk.advised(&scene(rig, survey), desk.orders.version, advice))
            .unwrap_or(desk.clone());
        is_done(&desk)
    });
    (desk, scene(rig, last.or(rig.surveys().last()).unwrap()))
}

fn proposed(rig: &Rig) -> (Desk, Scene<'_>) {
    let (desk, scene) = follow(rig, Desk::default(), |desk| desk.proposal.is_some());
    assert!(desk.proposal.is_some());
    (desk, scene)
}

fn apply(desk: &Desk, scene: &Scene, command: &Command) -> Desk {
    desk.after(scene, command, Signature { author: "dispatcher".to_owned(), ..Signature::default() }).unwrap()
}

fn starts(desk: &Desk, scene: &Scene, route: &str, direction: u8) -> Vec<Time> {
    let trips = desk.orders.trips(
        scene.network,
        scene.schedule,
        scene.network.route(route).unwrap(),
        &(at(0.0)..at(86_400.0)),
    );
    trips.iter().filter(|trip| trip.timing.direction == direction).map(|trip| trip.start).collect()
}

fn assert_even(desk: &Desk, scene: &Scene, route: &str, shortest_minutes: f64, longest_minutes: f64) {
    for direction in 0..2 {
        let gaps: Vec<_> = starts(desk, scene, route, direction)
            .windows(2)
            .map(|pair| pair[1].secs_since(pair[0]) / 60.0)
            .collect();
        assert!(
            gaps.len() > 15 && gaps.iter().all(|gap| (shortest_minutes..=longest_minutes).contains(gap)),
            "{route} {direction}: {gaps:?}"
        );
    }
}

#[test]
fn a_calm_day_brings_no_proposal() {
    let (pings, taps) = service::events(|_, _, _| Fate::CALM);
    assert_eq!(follow(&service::rig().play(pings, taps), Desk::default(), |_| false).0.proposals_made, 0);
}

#[test]
fn a_surge_brings_a_proposal_that_moves_a_bus_and_waits_for_approval() {
    let rig = surge(|_| ());
    let (desk, scene) = proposed(&rig);
    let proposal = desk.proposal.clone().unwrap();
    assert_eq!(proposal.terms.iter().map(|terms| terms.vehicles).collect::<Vec<_>>(), [6, 3]);
    assert!(
        proposal.proposed.resilience >= proposal.in_force.resilience + 0.01 && proposal.made > at(3_600.0)
    );
    assert_eq!(desk.orders.version, 1);

    let late = Scene { now: proposal.expires, ..scene };
    assert_eq!(
        desk.after(&late, &Command::Approve { proposal: 1 }, Signature::default()),
        Err(Refusal::NotOpen(1))
    );
    let rejected = apply(&desk, &scene, &Command::Reject { proposal: 1 });
    assert_eq!((rejected.orders.version, rejected.proposal.is_none(), rejected.history.len()), (1, true, 1));
}

#[test]
fn the_seam_has_no_double_departure_no_long_gap_and_no_extra_bus() {
    let rig = surge(|_| ());
    let (desk, scene) = proposed(&rig);
    let desk = apply(&desk, &scene, &Command::Approve { proposal: 1 });
    assert_eq!((desk.orders.version, desk.orders.source), (2, Origin::Proposal));
    assert_even(&desk, &scene, "busy", 2.5, 8.0);
    assert_even(&desk, &scene, "quiet", 5.0, 15.0);

    let out_at = |time: Time, route: &str| {
        let cycle_secs = desk.orders.terms(route, scene.now).unwrap().cycle_secs;
        starts(&desk, &scene, route, 0)
            .iter()
            .filter(|&&start| start <= time && time.secs_since(start) < cycle_secs - 1.0)
            .count()
    };
    assert!(
        (0..300)
            .map(|minute| at(60.0 * f64::from(minute)))
            .all(|time| out_at(time, "busy") + out_at(time, "quiet") <= 9)
    );
    let (terms, last) = (
        desk.orders.terms("busy", scene.now).unwrap(),
        *starts(&desk, &scene, "busy", 0).iter().nth_back(2).unwrap(),
    );
    assert_eq!(
        last.secs_since(terms.anchor).rem_euclid(terms.headway_minutes * 60.0),
        0.0,
        "it has eased onto its offset"
    );

    for route in ["busy", "quiet"] {
        assert!(
            starts(&desk, &scene, route, 0).last() >= starts(&Desk::default(), &scene, route, 0).last(),
            "the last bus still runs"
        );
    }

    let later = Scene { now: scene.now.plus_secs(3_000.0), ..scene };
    let reverted = apply(&desk, &later, &Command::Revert);
    assert_eq!((reverted.orders.version, reverted.in_force(at(14_400.0)).len()), (3, 0));
    assert_even(&reverted, &later, "busy", 2.4, 9.0);
    assert_even(&reverted, &later, "quiet", 3.7, 15.0);
    for route in ["busy", "quiet"] {
        assert_eq!(
            starts(&reverted, &later, route, 0).len(),
            starts(&reverted, &later, route, 1).len(),
            "every return has a bus"
        );
    }
    assert_eq!(
        starts(&reverted, &later, "busy", 0).last(),
        starts(&Desk::default(), &later, "busy", 0).last()
    );
}

#[test]
fn infrequent_and_pinned_routes_are_left_alone() {
    let spare = |settings: &mut Settings| settings.corridors[0].spare_buses = 1;
    let moved = |desk: Desk| {
        desk.proposal.unwrap().terms.iter().map(|terms| terms.route.to_string()).collect::<Vec<_>>()
    };
    let printed = surge(|settings| {
        spare(settings);
        settings.planning.printed_headway_minutes = 7.0;
    });
    assert_eq!(moved(proposed(&printed).0), ["busy"]);
    let pinned = Desk { pins: [("quiet".into(), Pin::Departures)].into(), ..Desk::default() };
    assert_eq!(moved(follow(&surge(spare), pinned, |desk| desk.proposal.is_some()).0), ["busy"]);
}

#[test]
fn in_auto_a_plan_has_a_minimum_life_and_ends_with_its_period() {
    let rig = surge(|settings| {
        settings.corridors[0].mode = Mode::Auto;
        settings.planning.period_starts.push(jiff::civil::time(11, 0, 0, 0));
    });
    let (desk, scene) =
        follow(&rig, Desk::default(), |desk| desk.history.iter().any(|change| change.action == "period_end"));
    for route in ["busy", "quiet"] {
        let returns = starts(&desk, &scene, route, 1);
        let around = returns.windows(2).filter(|pair| (at(9_000.0)..at(14_400.0)).contains(&pair[0]));
        assert!(
            around.map(|pair| pair[1].secs_since(pair[0])).all(|gap| (145.0..=900.0).contains(&gap)),
            "{returns:?}"
        );
    }
    let changes: Vec<_> = desk.history.iter().collect();
    let (end, adopted) = changes.split_last().unwrap();
    assert!(
        !adopted.is_empty()
            && adopted.windows(2).all(|pair| pair[1].time.secs_since(pair[0].time) >= 1_200.0)
    );
    assert_eq!(
        (end.time, desk.orders.source, desk.orders.version),
        (at(10_800.0), Origin::Timetable, changes.len() as u64 + 1)
    );
}

#[test]
fn shorter_layovers_buy_frequency_and_buses_that_are_paid_for_stay_in_service() {
    let calm = |release_buses: bool| {
        let (pings, taps) = service::events(|_, _, _| Fate::CALM);
        let rig = Rig::with(&service::town(), |settings| {
            (settings.has_taps, settings.costs.vehicle_cost) = (true, 12.0);
            (settings.planning.min_layover_minutes, settings.planning.release_buses) =
                (Some(0.5), release_buses);
        });
        let rig = rig.play(pings, taps);
        proposed(&rig).0.proposal.unwrap()
    };
    let (kept, released) = (calm(false), calm(true));
    assert!(released.vehicles < 9 && kept.vehicles == 9);
    assert!(kept.terms[0].headway_minutes < 6.0);
}

#[test]
fn only_the_latest_thousand_changes_are_kept() {
    let rig = surge(|_| ());
    let scene = scene(&rig, rig.surveys().next().unwrap());
    let desk =
        (0..=1_000).fold(Desk::default(), |desk, _| apply(&desk, &scene, &Command::Pin("busy".into(), None)));
    assert_eq!((desk.history.len(), desk.history[0].version), (1_000, 3));
}

#[test]
fn a_running_headway_a_hair_off_the_grid_can_be_priced() {
    let rig = surge(|_| ());
    let (desk, scene) = proposed(&rig);
    let mut terms = desk.proposal.as_ref().unwrap().terms.clone();
    terms.iter_mut().for_each(|terms| terms.headway_minutes += 9e-7);
    let desk = apply(&desk, &scene, &Command::Set(terms));
    let Scene { network, settings, corridor, schedule, .. } = scene;
    let later = rig.surveys().filter(|survey| survey.time > scene.now && !survey.forecast.is_empty());
    for survey in later.take(12) {
        let setting = Setting { network, settings, corridor, in_force: &desk.in_force(survey.time) };
        let forecast = Arc::new(Forecast { time: survey.time, slices: survey.forecast.clone() });
        let outlook = Outlook::new(&setting, schedule, &desk, forecast, &WhatIf::default()).unwrap();
        evaluate(&outlook.scenario, &outlook.running).unwrap();
    }
}
