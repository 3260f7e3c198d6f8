//! What becomes of a plan once it is in force.

use super::*;

#[test]
fn a_change_of_plan_has_no_double_departure_no_long_gap_and_no_extra_bus() {
    let rig = surge(|_| ());
    let (plan_state, context) = approved(&rig);
    assert_eq!(plan_state.active.version, 2);
    assert_eq!(plan_state.active.source, PlanSource::Proposal);
    assert_gaps_within(&plan_state, &context, "busy", 2.5..=8.0);
    // The bus that is given up leaves two headways, and its relief is given two minutes.
    assert_gaps_within(&plan_state, &context, "quiet", 5.0..=17.0);
    assert_eq!(buses_needed(&PlanState::default(), &context), FLEET);
    assert_eq!(buses_needed(&plan_state, &context), FLEET);

    let plan = service_plan(&plan_state, &context, "busy").unwrap();
    let is_outward =
        |trip: &&Trip| trip.status == Status::InTurn && trip.direction(context.network) == OUTWARD;
    let late_start =
        trips(&plan_state, &context, "busy").iter().filter(is_outward).nth_back(2).unwrap().start;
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
    assert_gaps_within(&reverted, &later, "quiet", 3.7..=17.0);
    for route in ROUTES {
        let count = |direction| starts(&reverted, &later, route, direction).len();
        assert_eq!(count(OUTWARD), count(RETURN), "every return has a bus");
    }
    let last_start = |plan_state: &PlanState| starts(plan_state, &later, "busy", OUTWARD).pop().unwrap();
    assert_eq!(last_start(&reverted), last_start(&PlanState::default()));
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
    for route in ROUTES {
        let own: Vec<_> = adopted.iter().filter(|change| change.summary.contains(route)).collect();
        assert!(own.windows(2).all(|pair| pair[1].time.secs_since(pair[0].time) >= HOUR_SECS), "{own:?}");
    }
    assert_eq!(end.time, at(3.0 * HOUR_SECS));
    assert_eq!(plan_state.active.source, PlanSource::Timetable);
    assert_eq!(plan_state.active.version, changes.len() as u64 + 1);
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
    let mut terms = plan_state.proposal.as_ref().unwrap().terms.clone();
    for plan in &mut terms.service_plans {
        plan.headway_minutes += 9e-7;
    }
    let plan_state = apply(&plan_state, &context, &Command::Set(terms));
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
    let terms = plan_state.proposal.unwrap().terms.clone();
    for direction in [OUTWARD, RETURN] {
        let stops: Vec<_> = (0..8).map(|index| format!("busy{direction}-{index}")).collect();
        let town =
            service::town().trip("busy", "short", &format!("busy{direction}"), 11.52, &stops.join(" "));
        let new = Rig::new(&town);
        let timetable = Schedule::at(&new.network, context.now, new.settings.planning.day_starts());
        let printed = PlanState::default();
        let context =
            CorridorContext::new(&new.network, &new.settings, 0, &timetable, &printed.active, context.now);
        let planned = trips(&apply(&printed, &context, &Command::Set(terms.clone())), &context, "busy");
        let short = planned.iter().find(|trip| trip.id(&new.network) == "short").unwrap();
        let added: Vec<_> = planned.iter().filter(|trip| trip.status == Status::InTurn).collect();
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
    assert!(trips(&reloaded, &context, "quiet").iter().all(|trip| trip.status == Status::Printed));
    assert_eq!(trips(&reloaded, &context, "quiet").len(), 80);
    assert!(reloaded.history.back().unwrap().summary.contains("route quiet no longer fits"));
}
