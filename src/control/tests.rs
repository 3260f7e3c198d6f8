use std::sync::Arc;

use super::active_plan::PlanSource;
use super::context::CorridorContext;
use super::controller::corridor_of;
use super::efficiency::PricingContext;
use super::forecast::Forecast;
use super::plan_state::{Attribution, Command, Pin, PlanState, Refusal};
use super::planning_scenario::{PlanningScenario, WhatIf};
use super::unattended::UnattendedCorridor;
use crate::base::time::Time;
use crate::engine::output::{CorridorSnapshot, Output};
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

fn context<'a>(rig: &'a Rig, snapshot: &'a CorridorSnapshot) -> CorridorContext<'a> {
    CorridorContext {
        network: &rig.network,
        settings: &rig.settings,
        corridor: &rig.settings.corridors[0],
        schedule: &snapshot.schedule,
        now: snapshot.time,
    }
}

/// Follows the day from `plan_state` until `is_done`.
fn follow(
    rig: &Rig,
    plan_state: PlanState,
    is_done: impl Fn(&PlanState) -> bool,
) -> (PlanState, CorridorContext<'_>) {
    let mut corridor = UnattendedCorridor::all(&rig.network, &rig.settings).remove(0);
    corridor.plan_state = plan_state;
    let mut last = None;
    for output in
        rig.outputs.iter().filter(|output| corridor_of(output, &rig.network, &rig.settings).is_some())
    {
        corridor.handle_output(output).unwrap();
        if let Output::CorridorSnapshot(snapshot) = output {
            last = Some(snapshot);
            if is_done(&corridor.plan_state) {
                break;
            }
        }
    }
    (corridor.plan_state, context(rig, last.unwrap()))
}

fn proposed(rig: &Rig) -> (PlanState, CorridorContext<'_>) {
    let (plan_state, context) = follow(rig, PlanState::default(), |plan_state| plan_state.proposal.is_some());
    assert!(plan_state.proposal.is_some());
    (plan_state, context)
}

fn apply(plan_state: &PlanState, context: &CorridorContext, command: &Command) -> PlanState {
    plan_state
        .after(context, command, Attribution { author: "dispatcher".to_owned(), ..Attribution::default() })
        .unwrap()
}

fn starts(plan_state: &PlanState, context: &CorridorContext, route: &str, direction: u8) -> Vec<Time> {
    let trips = plan_state.active.trips(
        context.network,
        context.schedule,
        context.network.route(route).unwrap(),
        &(at(0.0)..at(86_400.0)),
    );
    trips.iter().filter(|trip| trip.timing.direction == direction).map(|trip| trip.start).collect()
}

fn assert_even(
    plan_state: &PlanState,
    context: &CorridorContext,
    route: &str,
    shortest_minutes: f64,
    longest_minutes: f64,
) {
    for direction in 0..2 {
        let gaps: Vec<_> = starts(plan_state, context, route, direction)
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
    assert_eq!(
        follow(&service::rig().play(pings, taps), PlanState::default(), |_| false).0.proposals_made,
        0
    );
}

#[test]
fn a_surge_brings_a_proposal_that_moves_a_bus_and_waits_for_approval() {
    let rig = surge(|_| ());
    let (plan_state, context) = proposed(&rig);
    let proposal = plan_state.proposal.clone().unwrap();
    assert_eq!(
        proposal.service_plans.iter().map(|service_plan| service_plan.vehicles).collect::<Vec<_>>(),
        [6, 3]
    );
    assert!(
        proposal.proposed.resilience >= proposal.in_force.resilience + 0.01 && proposal.made > at(3_600.0)
    );
    assert_eq!(plan_state.active.version, 1);

    let late = CorridorContext { now: proposal.expires, ..context };
    assert_eq!(
        plan_state.after(&late, &Command::Approve { proposal: 1 }, Attribution::default()),
        Err(Refusal::NotOpen(1))
    );
    let rejected = apply(&plan_state, &context, &Command::Reject { proposal: 1 });
    assert_eq!((rejected.active.version, rejected.proposal.is_none(), rejected.history.len()), (1, true, 1));
}

#[test]
fn the_seam_has_no_double_departure_no_long_gap_and_no_extra_bus() {
    let rig = surge(|_| ());
    let (plan_state, context) = proposed(&rig);
    let plan_state = apply(&plan_state, &context, &Command::Approve { proposal: 1 });
    assert_eq!((plan_state.active.version, plan_state.active.source), (2, PlanSource::Proposal));
    assert_even(&plan_state, &context, "busy", 2.5, 8.0);
    assert_even(&plan_state, &context, "quiet", 5.0, 15.0);

    let out_at = |time: Time, route: &str| {
        let cycle_secs = plan_state.active.service_plan(route, context.now).unwrap().cycle_secs;
        starts(&plan_state, &context, route, 0)
            .iter()
            .filter(|&&start| start <= time && time.secs_since(start) < cycle_secs - 1.0)
            .count()
    };
    assert!(
        (0..300)
            .map(|minute| at(60.0 * f64::from(minute)))
            .all(|time| out_at(time, "busy") + out_at(time, "quiet") <= 9)
    );
    let (service_plan, last) = (
        plan_state.active.service_plan("busy", context.now).unwrap(),
        *starts(&plan_state, &context, "busy", 0).iter().nth_back(2).unwrap(),
    );
    assert_eq!(
        last.secs_since(service_plan.anchor).rem_euclid(service_plan.headway_minutes * 60.0),
        0.0,
        "it has eased onto its offset"
    );

    for route in ["busy", "quiet"] {
        assert!(
            starts(&plan_state, &context, route, 0).last()
                >= starts(&PlanState::default(), &context, route, 0).last(),
            "the last bus still runs"
        );
    }

    let later = CorridorContext { now: context.now.plus_secs(3_000.0), ..context };
    let reverted = apply(&plan_state, &later, &Command::Revert);
    assert_eq!((reverted.active.version, reverted.in_force(at(14_400.0)).len()), (3, 0));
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
        starts(&PlanState::default(), &later, "busy", 0).last()
    );
}

#[test]
fn infrequent_and_pinned_routes_are_left_alone() {
    let spare = |settings: &mut Settings| settings.corridors[0].spare_buses = 1;
    let moved = |plan_state: PlanState| {
        plan_state
            .proposal
            .unwrap()
            .service_plans
            .iter()
            .map(|service_plan| service_plan.route.to_string())
            .collect::<Vec<_>>()
    };
    let printed = surge(|settings| {
        spare(settings);
        settings.planning.printed_headway_minutes = 7.0;
    });
    assert_eq!(moved(proposed(&printed).0), ["busy"]);
    let pinned = PlanState { pins: [("quiet".into(), Pin::Departures)].into(), ..PlanState::default() };
    assert_eq!(moved(follow(&surge(spare), pinned, |plan_state| plan_state.proposal.is_some()).0), ["busy"]);
}

#[test]
fn in_auto_a_plan_has_a_minimum_life_and_ends_with_its_period() {
    let rig = surge(|settings| {
        settings.corridors[0].mode = Mode::Auto;
        settings.planning.period_starts.push(jiff::civil::time(11, 0, 0, 0));
    });
    let (plan_state, context) = follow(&rig, PlanState::default(), |plan_state| {
        plan_state.history.iter().any(|change| change.action == "period_end")
    });
    for route in ["busy", "quiet"] {
        let returns = starts(&plan_state, &context, route, 1);
        let around = returns.windows(2).filter(|pair| (at(9_000.0)..at(14_400.0)).contains(&pair[0]));
        assert!(
            around.map(|pair| pair[1].secs_since(pair[0])).all(|gap| (145.0..=900.0).contains(&gap)),
            "{returns:?}"
        );
    }
    let changes: Vec<_> = plan_state.history.iter().collect();
    let (end, adopted) = changes.split_last().unwrap();
    assert!(
        !adopted.is_empty()
            && adopted.windows(2).all(|pair| pair[1].time.secs_since(pair[0].time) >= 1_200.0)
    );
    assert_eq!(
        (end.time, plan_state.active.source, plan_state.active.version),
        (at(10_800.0), PlanSource::Timetable, changes.len() as u64 + 1)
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
    assert!(kept.service_plans[0].headway_minutes < 6.0);
}

#[test]
fn only_the_latest_thousand_changes_are_kept() {
    let rig = surge(|_| ());
    let context = context(&rig, rig.snapshots().next().unwrap());
    let plan_state = (0..=1_000).fold(PlanState::default(), |plan_state, _| {
        apply(&plan_state, &context, &Command::Pin("busy".into(), None))
    });
    assert_eq!((plan_state.history.len(), plan_state.history[0].version), (1_000, 3));
}

#[test]
fn a_running_headway_a_hair_off_the_grid_can_be_priced() {
    let rig = surge(|_| ());
    let (plan_state, context) = proposed(&rig);
    let mut service_plan = plan_state.proposal.as_ref().unwrap().service_plans.clone();
    service_plan.iter_mut().for_each(|service_plan| service_plan.headway_minutes += 9e-7);
    let plan_state = apply(&plan_state, &context, &Command::Set(service_plan));
    let CorridorContext { network, settings, corridor, schedule, .. } = context;
    let later =
        rig.snapshots().filter(|snapshot| snapshot.time > context.now && !snapshot.forecast.is_empty());
    for snapshot in later.take(12) {
        let pricing =
            PricingContext { network, settings, corridor, in_force: &plan_state.in_force(snapshot.time) };
        let forecast = Arc::new(Forecast { time: snapshot.time, slices: snapshot.forecast.clone() });
        let planning =
            PlanningScenario::new(&pricing, schedule, &plan_state, forecast, &WhatIf::default()).unwrap();
        evaluate(&planning.scenario, &planning.running).unwrap();
    }
}
