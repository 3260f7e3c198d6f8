//! The control loop on a scripted day.

mod changes;
mod jobs;
mod lost_buses;
mod plans;
mod proposals;

use std::ops::RangeInclusive;
use std::sync::{Arc, LazyLock};

use crate::base::time::{HOUR_SECS, MINUTE_SECS, Time};
use crate::control::context::CorridorContext;
use crate::control::controller::{CorridorController, corridor_of};
use crate::control::job::{Job, JobKind, Outcome};
use crate::control::planning::active_plan::{ActivePlan, PlanSource};
use crate::control::planning::forecast::Forecast;
use crate::control::planning::plan_state::{Command, Pin, PlanState};
use crate::control::planning::refusal::Refusal;
use crate::control::planning::scenario::{PlanningScenario, WhatIf};
use crate::control::planning::transition::CHANGE_OF_ROUTE_SECS;
use crate::control::unattended::UnattendedCorridor;
use crate::engine::output::{Absence, CorridorSnapshot, Output};
use crate::engine::settings::{Mode, Settings};
use crate::event::{Ping, Tap};
use crate::model::evaluate;
use crate::network::schedule::Schedule;
use crate::service::{Attribution, Remedy, RouteServicePlan, Status, Trip};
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
        // This is the break that the timetable gives. Trimming the rest is not worth a plan.
        settings.planning.min_layover_minutes = Some(3.5);
        settings.planning.min_gain = 0.02;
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
    proposed_after(rig, at(0.0))
}

fn proposed_after(rig: &Rig, time: Time) -> (PlanState, CorridorContext<'_>) {
    let is_made = |plan_state: &PlanState| plan_state.proposal.as_ref().is_some_and(|open| open.made > time);
    let (plan_state, context) = follow(rig, PlanState::default(), is_made);
    assert!(is_made(&plan_state));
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
