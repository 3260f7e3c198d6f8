use std::ops::RangeInclusive;
use std::sync::{Arc, LazyLock};

use super::context::CorridorContext;
use super::controller::{CorridorController, corridor_of};
use super::holding::compliance::Compliance;
use super::job::{Job, JobKind, Outcome};
use super::planning::active_plan::{ActivePlan, PlanSource};
use super::planning::forecast::Forecast;
use super::planning::plan_state::{Attribution, Command, Pin, PlanState, Refusal};
use super::planning::review::Reviewer;
use super::planning::scenario::{PlanningScenario, WhatIf};
use super::planning::transition::CHANGE_OF_ROUTE_SECS;
use super::unattended::UnattendedCorridor;
use crate::base::time::{HOUR_SECS, MINUTE_SECS, Time};
use crate::engine::output::{Absence, CorridorSnapshot, Output};
use crate::engine::service_state::ServiceState;
use crate::engine::settings::{Mode, Settings};
use crate::engine::snapshot::is_forecast_minute;
use crate::event::{Ping, Tap};
use crate::model::{Level, evaluate};
use crate::network::schedule::Schedule;
use crate::service::RouteServicePlan;
use crate::service::Trip;
use crate::testkit::service::{self, Fate};
use crate::testkit::{Rig, at};

const ROUTES: [&str; 2] = ["busy", "quiet"];
/// The timetable takes five buses on the busy route and four on the quiet one.
const FLEET: u32 = 9;
const OUTWARD: u8 = 0;
const RETURN: u8 = 1;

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
    static TIMETABLE: LazyLock<ActivePlan> = LazyLock::new(ActivePlan::default);
    CorridorContext::new(&rig.network, &rig.settings, 0, &snapshot.schedule, &TIMETABLE, snapshot.time)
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
    let by = Attribution { author: "dispatcher".to_owned(), ..Attribution::default() };
    plan_state.after(context, command, by).unwrap()
}

fn approved(rig: &Rig) -> (PlanState, CorridorContext<'_>) {
    let (plan_state, context) = proposed(rig);
    (apply(&plan_state, &context, &Command::Approve { proposal: 1 }), context)
}

fn trips(plan_state: &PlanState, context: &CorridorContext, route: &str) -> Vec<Trip> {
    let route = context.network.route(route).unwrap();
    context.under(&plan_state.active).service.trips(route, &(at(0.0)..at(24.0 * HOUR_SECS)))
}

fn service_plan(plan_state: &PlanState, context: &CorridorContext, route: &str) -> Option<RouteServicePlan> {
    context.under(&plan_state.active).plan(context.network.route(route)?).cloned()
}

fn starts(plan_state: &PlanState, context: &CorridorContext, route: &str, direction: u8) -> Vec<Time> {
    let trips = trips(plan_state, context, route);
    trips.iter().filter(|trip| trip.direction(context.network) == direction).map(|trip| trip.start).collect()
}

fn assert_gaps_within(
    plan_state: &PlanState,
    context: &CorridorContext,
    route: &str,
    minutes: RangeInclusive<f64>,
) {
    for direction in [OUTWARD, RETURN] {
        let starts = starts(plan_state, context, route, direction);
        let gaps: Vec<_> = starts.windows(2).map(|pair| pair[1].secs_since(pair[0]) / MINUTE_SECS).collect();
        assert!(gaps.len() > 15, "{route} {direction}: {gaps:?}");
        assert!(gaps.iter().all(|gap| minutes.contains(gap)), "{route} {direction}: {gaps:?}");
    }
}

/// How many buses it takes to run the day's trips, going by their times alone and not by what the plan claims.
fn buses_needed(plan_state: &PlanState, context: &CorridorContext) -> u32 {
    struct Bus {
        route: &'static str,
        next_direction: u8,
        free_from: Time,
    }
    let mut day = Vec::new();
    for route in ROUTES {
        day.extend(trips(plan_state, context, route).into_iter().map(|trip| (route, trip)));
    }
    day.sort_by_key(|(_, trip)| trip.start);

    let mut buses: Vec<Bus> = Vec::new();
    for (route, trip) in day {
        let direction = trip.direction(context.network);
        let can_run = |bus: &Bus| {
            let idle_secs = trip.start.secs_since(bus.free_from);
            let can_change_route = direction == OUTWARD && idle_secs >= CHANGE_OF_ROUTE_SECS;
            bus.next_direction == direction && idle_secs >= 0.0 && (bus.route == route || can_change_route)
        };
        // The route's own bus that came in last is taken first, which leaves a spare one free to change route.
        let able = buses.iter().enumerate().filter(|(_, bus)| can_run(bus));
        if let Some((index, _)) = able.max_by_key(|(_, bus)| (bus.route == route, bus.free_from)) {
            buses.remove(index);
        }
        buses.push(Bus { route, next_direction: 1 - direction, free_from: trip.end() });
    }
    buses.len() as u32
}

#[test]
fn a_calm_day_is_reviewed_and_brings_no_proposal() {
    let (pings, taps) = service::events(|_, _, _| Fate::CALM);
    let rig = service::rig().play(pings, taps);
    let mut corridor = UnattendedCorridor::all(&rig.network, &rig.settings).remove(0);
    for output in &rig.outputs {
        corridor.handle_output(output).unwrap();
    }
    assert!(corridor.controller.state().reviewer.last.is_some());
    assert_eq!(corridor.plan_state.proposals_made, 0);
}

/// Gives a controller some outputs, and returns the jobs that they bring without running any.
fn jobs_from(controller: &mut CorridorController, outputs: &[Output]) -> Vec<Job> {
    let plan_state = PlanState::default();
    outputs.iter().filter_map(|output| controller.handle_output(output, &plan_state).job).collect()
}

/// Splits a day's outputs after the snapshot of a minute.
fn split_after(rig: &Rig, minute: f64) -> (&[Output], &[Output]) {
    let time = at(minute * MINUTE_SECS);
    let is_last =
        |output: &Output| matches!(output, Output::CorridorSnapshot(snapshot) if snapshot.time == time);
    rig.outputs.split_at(rig.outputs.iter().position(is_last).unwrap() + 1)
}

#[test]
fn rates_and_forecasts_go_on_while_a_review_is_out_and_no_second_one_starts() {
    let rig = surge(|_| ());
    let (early, late) = split_after(&rig, 90.0);
    let mut controller = UnattendedCorridor::all(&rig.network, &rig.settings).remove(0).controller;
    assert_eq!(jobs_from(&mut controller, early).len(), 1);
    let view = controller.view();
    assert_eq!(view.gauge.history.last().unwrap().0, at(90.0 * MINUTE_SECS));
    assert_eq!(view.rate_forecast.as_ref().unwrap().made, at(90.0 * MINUTE_SECS));

    assert!(controller.handle_outcome(JobKind::Review, Outcome::Nothing).is_none());
    assert_eq!(jobs_from(&mut controller, late).len(), 1);
}

#[test]
fn a_review_is_stored_as_done_only_once_its_outcome_is_in() {
    let rig = surge(|_| ());
    let mut controller = UnattendedCorridor::all(&rig.network, &rig.settings).remove(0).controller;
    let jobs = jobs_from(&mut controller, split_after(&rig, 40.0).0);
    assert_eq!(controller.state().reviewer.last, None);
    controller.handle_outcome(JobKind::Review, Outcome::Nothing);
    assert_eq!(controller.state().reviewer.last.unwrap().0, jobs[0].ticket().time);
}

#[test]
fn a_late_proposal_is_dropped_if_the_rate_was_lost_meanwhile() {
    let rig = surge(|_| ());
    for is_rate_lost in [false, true] {
        let mut controller = UnattendedCorridor::all(&rig.network, &rig.settings).remove(0).controller;
        let mut outputs = rig.outputs.chunks(1);
        let proposal = loop {
            let Some(review) = jobs_from(&mut controller, outputs.next().unwrap()).pop() else { continue };
            match review.run().unwrap() {
                found @ Outcome::Update(_) => break found,
                nothing => controller.handle_outcome(JobKind::Review, nothing),
            };
        };
        if is_rate_lost {
            let mut snapshot = rig.snapshots().last().unwrap().clone();
            snapshot.measurement = Err(Absence::PositionsStale);
            jobs_from(&mut controller, &[Output::CorridorSnapshot(Box::new(snapshot))]);
        }
        let update = controller.handle_outcome(JobKind::Review, proposal);
        assert_eq!(update.is_none(), is_rate_lost);
    }
}

#[test]
fn a_surge_brings_a_proposal_that_moves_a_bus_and_waits_for_approval() {
    let rig = surge(|_| ());
    let (plan_state, context) = proposed(&rig);
    let proposal = plan_state.proposal.clone().unwrap();
    let vehicles: Vec<_> = proposal.service_plans.iter().map(|plan| plan.vehicles).collect();
    assert_eq!(vehicles, [6, 3]);
    assert_eq!(proposal.vehicles, FLEET);
    assert_eq!(proposal.fleet, FLEET);
    assert!(proposal.proposed.resilience >= proposal.in_force.resilience + 0.01);
    assert!(proposal.made > at(HOUR_SECS));
    assert_eq!(plan_state.active.version, 1);

    let late = CorridorContext { now: proposal.expires, ..context };
    let approval = plan_state.after(&late, &Command::Approve { proposal: 1 }, Attribution::default());
    assert_eq!(approval, Err(Refusal::NotOpen(1)));

    let rejected = apply(&plan_state, &context, &Command::Reject { proposal: 1 });
    assert_eq!(rejected.active.version, 1);
    assert_eq!(rejected.proposal, None);
    assert_eq!(rejected.history.len(), 1);
}

#[test]
fn a_change_of_plan_has_no_double_departure_no_long_gap_and_no_extra_bus() {
    let rig = surge(|_| ());
    let (plan_state, context) = approved(&rig);
    assert_eq!(plan_state.active.version, 2);
    assert_eq!(plan_state.active.source, PlanSource::Proposal);
    assert_gaps_within(&plan_state, &context, "busy", 2.5..=8.0);
    assert_gaps_within(&plan_state, &context, "quiet", 5.0..=15.0);
    assert_eq!(buses_needed(&PlanState::default(), &context), FLEET);
    assert_eq!(buses_needed(&plan_state, &context), FLEET);

    let plan = service_plan(&plan_state, &context, "busy").unwrap();
    let late_start = *starts(&plan_state, &context, "busy", OUTWARD).iter().nth_back(2).unwrap();
    let off_offset_secs = late_start.secs_since(plan.anchor).rem_euclid(plan.headway_secs());
    assert_eq!(off_offset_secs, 0.0, "it has eased onto its offset");

    for route in ROUTES {
        let last_planned = starts(&plan_state, &context, route, OUTWARD).pop().unwrap();
        let last_printed = starts(&PlanState::default(), &context, route, OUTWARD).pop().unwrap();
        assert!(last_planned >= last_printed, "the last bus still runs");
    }
}

#[test]
fn a_reverted_plan_rejoins_the_timetable_evenly() {
    let rig = surge(|_| ());
    let (plan_state, context) = approved(&rig);
    let later = CorridorContext { now: context.now.plus_secs(50.0 * MINUTE_SECS), ..context };
    let reverted = apply(&plan_state, &later, &Command::Revert);
    assert_eq!(reverted.active.version, 3);
    let noon = CorridorContext { now: at(4.0 * HOUR_SECS), ..context };
    assert!(ROUTES.iter().all(|route| service_plan(&reverted, &noon, route).is_none()));
    assert_gaps_within(&reverted, &later, "busy", 2.4..=9.0);
    assert_gaps_within(&reverted, &later, "quiet", 3.7..=15.0);
    for route in ROUTES {
        let count = |direction| starts(&reverted, &later, route, direction).len();
        assert_eq!(count(OUTWARD), count(RETURN), "every return has a bus");
    }
    let last_start = |plan_state: &PlanState| starts(plan_state, &later, "busy", OUTWARD).pop().unwrap();
    assert_eq!(last_start(&reverted), last_start(&PlanState::default()));
}

#[test]
fn infrequent_and_pinned_routes_are_left_alone() {
    let add_spare = |settings: &mut Settings| settings.corridors[0].spare_buses = 1;
    let moved_routes = |plan_state: PlanState| -> Vec<String> {
        let proposal = plan_state.proposal.unwrap();
        proposal.service_plans.iter().map(|plan| plan.route.to_string()).collect()
    };
    let infrequent = surge(|settings| {
        add_spare(settings);
        settings.planning.printed_headway_minutes = 7.0;
    });
    assert_eq!(moved_routes(proposed(&infrequent).0), ["busy"]);

    let pinned = PlanState { pins: [("quiet".into(), Pin::Departures)].into(), ..PlanState::default() };
    let (plan_state, _) = follow(&surge(add_spare), pinned, |plan_state| plan_state.proposal.is_some());
    assert_eq!(moved_routes(plan_state), ["busy"]);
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
    let around_the_end = at(2.5 * HOUR_SECS)..at(4.0 * HOUR_SECS);
    for route in ROUTES {
        let returns = starts(&plan_state, &context, route, RETURN);
        let pairs = returns.windows(2).filter(|pair| around_the_end.contains(&pair[0]));
        let gaps_secs: Vec<_> = pairs.map(|pair| pair[1].secs_since(pair[0])).collect();
        assert!(gaps_secs.len() >= 5, "{gaps_secs:?}");
        assert!(gaps_secs.iter().all(|secs| (145.0..=900.0).contains(secs)), "{gaps_secs:?}");
    }
    let changes: Vec<_> = plan_state.history.iter().collect();
    let (end, adopted) = changes.split_last().unwrap();
    assert!(!adopted.is_empty());
    assert!(adopted.windows(2).all(|pair| pair[1].time.secs_since(pair[0].time) >= 20.0 * MINUTE_SECS));
    assert_eq!(end.time, at(3.0 * HOUR_SECS));
    assert_eq!(plan_state.active.source, PlanSource::Timetable);
    assert_eq!(plan_state.active.version, changes.len() as u64 + 1);
}

#[test]
fn no_review_is_due_until_a_new_plan_has_had_its_minimum_life() {
    let rig = surge(|_| ());
    let (plan_state, context) = approved(&rig);
    let is_due_after = |minutes: f64| {
        let is_then = |state: &&ServiceState| {
            state.time >= context.now.plus_secs(minutes * MINUTE_SECS) && is_forecast_minute(state.time)
        };
        let state = rig.service_states().find(is_then).unwrap();
        let later = CorridorContext { now: state.time, ..context.under(&plan_state.active) };
        Reviewer::default().take_turn(&later, &plan_state, state, &Compliance::default(), Level::A)
    };
    let life_minutes = rig.settings.planning.min_plan_life_minutes;
    assert!(!is_due_after(life_minutes - 5.0));
    assert!(is_due_after(life_minutes));
}

#[test]
fn a_bus_is_parked_only_if_it_can_be_released_and_an_earlier_day_shows_that_it_is_not_needed() {
    let vehicles_proposed = |days: u32, release_buses: bool| {
        let (day_pings, day_taps) = service::events(|_, _, _| Fate::CALM);
        let mut pings = Vec::new();
        let mut taps = Vec::new();
        for secs in (0..days).map(|day| 24.0 * HOUR_SECS * f64::from(day)) {
            pings.extend(
                day_pings.iter().map(|ping| Ping { time: ping.time.plus_secs(secs), ..ping.clone() }),
            );
            taps.extend(day_taps.iter().map(|tap| Tap {
                time: tap.time.plus_secs(secs),
                id: None,
                ..tap.clone()
            }));
        }
        let rig = Rig::with(&service::town(), |settings| {
            settings.has_taps = true;
            settings.costs.vehicle_cost = 12.0;
            settings.planning.min_layover_minutes = Some(0.5);
            settings.planning.release_buses = release_buses;
        });
        let last_day = at(24.0 * HOUR_SECS * f64::from(days - 1));
        let is_of_last_day =
            |plan_state: &PlanState| plan_state.proposal.as_ref().is_some_and(|open| open.made > last_day);
        let proposal = follow(&rig.play(pings, taps), PlanState::default(), is_of_last_day).0.proposal;
        proposal.map_or(FLEET, |proposal| proposal.vehicles)
    };
    assert_eq!(vehicles_proposed(1, true), FLEET);
    assert_eq!(vehicles_proposed(2, false), FLEET);
    assert!(vehicles_proposed(2, true) < FLEET);
}

#[test]
fn a_proposal_states_its_saving_its_losers_and_a_reason_that_fits_what_it_does() {
    let rig = surge(|_| ());
    let proposal = proposed(&rig).0.proposal.unwrap();
    assert!(proposal.reason.starts_with("riders of route busy would"), "{}", proposal.reason);
    let claim = proposal.claim.as_ref().unwrap();
    let (least, most) = claim.saved_range;
    assert!(0.0 < claim.saved_minutes && least < claim.saved_minutes && claim.saved_minutes < most);
    let [(_, busy), (_, quiet)] = claim.routes[..] else { panic!("{claim:?}") };
    assert!(quiet < 0.0 && (busy + quiet - claim.saved_minutes).abs() < 1e-6, "{claim:?}");
    assert!(claim.wait_secs < claim.wait_secs_in_force);
}

#[test]
fn a_spare_bus_is_sent_to_the_route_that_needs_it_with_a_time() {
    let rig = surge(|settings| settings.corridors[0].spare_buses = 1);
    let (plan_state, context) = approved(&rig);
    let proposal = proposed(&rig).0.proposal.unwrap();
    assert_eq!(proposal.vehicles, FLEET + 1);
    let [(route, time)] = &proposal.extra_buses[..] else { panic!("{:?}", proposal.extra_buses) };
    assert_eq!(&**route, "busy");
    assert!((0.0..20.0 * MINUTE_SECS).contains(&time.secs_since(proposal.made)));
    assert!(
        starts(&plan_state, &context, "busy", OUTWARD)
            .iter()
            .any(|start| start.secs_since(*time).abs() <= MINUTE_SECS)
    );
}

#[test]
fn in_auto_an_even_service_tests_its_drivers_with_times_that_work_without_them() {
    let calm_in = |mode| {
        let (pings, taps) = service::events(|_, _, _| Fate::CALM);
        let rig = Rig::with(&service::town(), |settings| {
            settings.has_taps = true;
            settings.planning.min_layover_minutes = Some(2.0);
            settings.corridors[0].mode = mode;
        });
        rig.play(pings, taps)
    };
    let rig = calm_in(Mode::Auto);
    let (plan_state, context) =
        follow(&rig, PlanState::default(), |plan_state| !plan_state.history.is_empty());
    assert_eq!(plan_state.history[0].by.reason, "running by gaps will show whether drivers follow holds");
    let mut tested = 0;
    for (route, timetabled) in ROUTES.into_iter().zip([(6.0, 5), (7.5, 4)]) {
        if let Some(plan) = service_plan(&plan_state, &context, route) {
            assert!(plan.runs_by_gaps);
            assert_eq!((plan.headway_minutes, plan.vehicles), timetabled);
            tested += 1;
        }
    }
    assert!(tested > 0);

    let (plan_state, _) = follow(&calm_in(Mode::Advise), PlanState::default(), |_| false);
    assert_eq!(plan_state.proposals_made, 0);
}

#[test]
fn assumed_demand_moves_no_bus() {
    let (pings, _) = service::events(|_, _, _| Fate::CALM);
    let rig = Rig::with(&service::town(), |settings| {
        settings.demand.boardings_per_hour_by_route =
            [("busy".to_owned(), 2_000.0), ("quiet".to_owned(), 20.0)].into();
    });
    let rig = rig.play(pings, []);
    // Measured, a smaller difference in demand than this moves a bus.
    let moves_a_bus = |plan_state: &PlanState| {
        let mut plans =
            plan_state.proposal.iter().flat_map(|open| open.service_plans.iter().zip(&open.replaced));
        plans.any(|(plan, &(_, vehicles))| plan.vehicles != vehicles)
    };
    assert!(moves_a_bus(&proposed(&surge(|_| ())).0));
    assert!(!moves_a_bus(&follow(&rig, PlanState::default(), moves_a_bus).0));
}

#[test]
fn a_lost_bus_brings_a_review_within_two_minutes_and_a_plan_that_does_without_it() {
    let lost = at(127.0 * MINUTE_SECS + 5.0);
    let (mut pings, mut taps) = service::events(|_, _, _| Fate { demand_factor: 2.0, ..Fate::CALM });
    pings.retain(|ping| &*ping.vehicle != "busy-0" || ping.time < lost);
    taps.retain(|tap| tap.vehicle.as_deref() != Some("busy-0") || tap.time < lost);
    // With these breaks, four buses cannot make the timetable's departures.
    let rig = Rig::with(&service::town(), |settings| {
        settings.has_taps = true;
        settings.planning.min_layover_minutes = Some(3.0);
    });
    let rig = rig.play(pings, taps);
    let proposal = proposed(&rig).0.proposal.unwrap();
    assert!((0.0..=2.0 * MINUTE_SECS).contains(&proposal.made.secs_since(lost)), "{proposal:?}");
    let plan = &proposal.service_plans[0];
    assert_eq!((&*plan.route, plan.missing_vehicles), ("busy", 1));
    assert!(f64::from(plan.running_vehicles()) * plan.headway_minutes >= 25.0, "{plan:?}");
}

#[test]
fn the_wait_that_was_measured_is_recorded_beside_the_claim() {
    let rig = surge(|settings| {
        settings.corridors[0].mode = Mode::Auto;
        settings.planning.min_plan_life_minutes = 600.0;
    });
    let (plan_state, _) = follow(&rig, PlanState::default(), |_| false);
    let measured = plan_state.history[0].claim.as_ref().unwrap().measured.unwrap();
    assert!((88.0..=91.0).contains(&(measured.over_secs / MINUTE_SECS)), "{measured:?}");
    // The scripted buses keep to their timetables, and twelve riders in thirteen are on the busy route.
    assert!((measured.wait_secs - (12.0 * 180.0 + 225.0) / 13.0).abs() < 3.0, "{measured:?}");
}

#[test]
fn only_the_latest_thousand_changes_are_kept() {
    let rig = surge(|_| ());
    let context = context(&rig, rig.snapshots().next().unwrap());
    let mut plan_state = PlanState::default();
    for _ in 0..1_001 {
        plan_state = apply(&plan_state, &context, &Command::Pin("busy".into(), None));
    }
    assert_eq!(plan_state.history.len(), 1_000);
    assert_eq!(plan_state.history[0].version, 3);
}

#[test]
fn a_running_headway_just_off_the_grid_can_be_priced() {
    let rig = surge(|_| ());
    let (plan_state, context) = proposed(&rig);
    let mut service_plans = plan_state.proposal.as_ref().unwrap().service_plans.clone();
    for plan in &mut service_plans {
        plan.headway_minutes += 9e-7;
    }
    let plan_state = apply(&plan_state, &context, &Command::Set(service_plans));
    let later =
        rig.snapshots().filter(|snapshot| snapshot.time > context.now && !snapshot.forecast.is_empty());
    let snapshots: Vec<_> = later.take(12).collect();
    assert_eq!(snapshots.len(), 12);
    for snapshot in snapshots {
        let then = CorridorContext { now: snapshot.time, ..context.under(&plan_state.active) };
        let forecast = Arc::new(Forecast { time: snapshot.time, slices: snapshot.forecast.clone() });
        let planning = PlanningScenario::new(&then, &plan_state.pins, forecast, &WhatIf::default()).unwrap();
        evaluate(&planning.scenario, &planning.running).unwrap();
    }
}

#[test]
fn a_plan_ends_before_a_trip_with_other_stops_and_never_takes_its_place() {
    let rig = surge(|_| ());
    let (plan_state, context) = proposed(&rig);
    let service_plans = plan_state.proposal.unwrap().service_plans.clone();
    for direction in [OUTWARD, RETURN] {
        let stops: Vec<_> = (0..8).map(|index| format!("busy{direction}-{index}")).collect();
        let town =
            service::town().trip("busy", "short", &format!("busy{direction}"), 11.52, &stops.join(" "));
        let new = Rig::new(&town);
        let timetable = Schedule::at(&new.network, context.now, new.settings.planning.day_starts());
        let printed = PlanState::default();
        let context =
            CorridorContext::new(&new.network, &new.settings, 0, &timetable, &printed.active, context.now);
        let planned =
            trips(&apply(&printed, &context, &Command::Set(service_plans.clone())), &context, "busy");
        let short = planned.iter().find(|trip| trip.id(&new.network) == "short").unwrap();
        let added: Vec<_> = planned.iter().filter(|trip| trip.run.is_none()).collect();
        let is_before = |trip: &&Trip| trip.direction(&new.network) != direction || trip.start < short.start;
        assert!(added.len() > 10 && added.iter().all(is_before), "{direction}");
    }
}

#[test]
fn a_reload_ends_only_the_plans_that_no_longer_fit_and_says_so() {
    let rig = surge(|_| ());
    let (plan_state, context) = approved(&rig);
    let renamed =
        service::town().edit("stops.txt", "quiet", "calm").edit("stop_times.txt", ",quiet", ",calm");
    let new = Rig::new(&renamed);
    let timetable = Schedule::at(&new.network, context.now, new.settings.planning.day_starts());
    let context =
        CorridorContext::new(&new.network, &new.settings, 0, &timetable, &plan_state.active, context.now);
    let reloaded = apply(&plan_state, &context, &Command::Reload(new.network.fingerprint));
    assert_eq!(service_plan(&reloaded, &context, "busy"), service_plan(&plan_state, &context, "busy"));
    assert!(trips(&reloaded, &context, "quiet").iter().all(|trip| trip.run.is_some()));
    assert_eq!(trips(&reloaded, &context, "quiet").len(), 80);
    assert!(reloaded.history.back().unwrap().summary.contains("route quiet no longer fits"));
}
