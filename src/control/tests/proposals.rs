//! When a proposal is made, and what it says.

use super::*;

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

#[test]
fn a_surge_brings_a_proposal_that_moves_a_bus_and_waits_for_approval() {
    let rig = surge(|_| ());
    let (plan_state, context) = proposed(&rig);
    let proposal = plan_state.proposal.clone().unwrap();
    let vehicles: Vec<_> = proposal.terms.service_plans.iter().map(|plan| plan.vehicles).collect();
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
fn infrequent_and_pinned_routes_are_left_alone() {
    let add_spare = |settings: &mut Settings| settings.corridors[0].spare_buses = 1;
    let moved_routes = |plan_state: PlanState| -> Vec<String> {
        let proposal = plan_state.proposal.unwrap();
        proposal.terms.service_plans.iter().map(|plan| plan.route.to_string()).collect()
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
fn a_route_whose_proposal_is_ignored_gets_one_an_hour() {
    let rig = surge(|_| ());
    let made = |id: u64| {
        follow(&rig, PlanState::default(), |plan_state| plan_state.proposals_made == id)
            .0
            .proposal
            .unwrap()
            .made
    };
    assert!((HOUR_SECS..1.3 * HOUR_SECS).contains(&made(2).secs_since(made(1))));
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
    assert!(0.0 < least && least < claim.saved_minutes && claim.saved_minutes < most);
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
    let service = context.under(&plan_state.active).service;
    let [order] = service.orders(context.network.route("busy").unwrap(), context.now) else { panic!() };
    assert!((10.0 * MINUTE_SECS..30.0 * MINUTE_SECS).contains(&order.start.secs_since(context.now)));
    assert!(starts(&plan_state, &context, "busy", OUTWARD).contains(&order.start));
}

#[test]
fn unless_a_layover_is_stated_a_route_that_has_its_buses_does_not_take_turns() {
    let rig = surge(|settings| {
        settings.planning.min_layover_minutes = None;
        settings.corridors[0].spare_buses = 1;
    });
    let proposal = proposed(&rig).0.proposal.unwrap();
    let [plan] = &proposal.terms.service_plans[..] else { panic!("{proposal:?}") };
    assert_eq!((&*plan.route, plan.vehicles, plan.takes_turns()), ("busy", 6, false));
}

#[test]
fn assumed_demand_moves_no_bus() {
    let (pings, _) = service::events(|_, _, _| Fate::CALM);
    let rig = Rig::with(&service::town(), |settings| {
        settings.planning.min_layover_minutes = Some(3.5);
        settings.demand.boardings_per_hour_by_route =
            [("busy".to_owned(), 2_000.0), ("quiet".to_owned(), 20.0)].into();
    });
    let rig = rig.play(pings, []);
    // Measured, a smaller difference in demand than this moves a bus.
    let moves_a_bus = |plan_state: &PlanState| {
        let mut plans =
            plan_state.proposal.iter().flat_map(|open| open.terms.service_plans.iter().zip(&open.replaced));
        plans.any(|(plan, &(_, vehicles))| plan.vehicles != vehicles)
    };
    assert!(moves_a_bus(&proposed(&surge(|_| ())).0));
    assert!(!moves_a_bus(&follow(&rig, PlanState::default(), moves_a_bus).0));
}
