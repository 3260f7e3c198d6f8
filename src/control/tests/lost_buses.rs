//! What is proposed when a bus is lost.

use super::*;

/// On a timetable with blocks, bus `busy-0` falls silent at 10:07. It works again from `back_minute`.
fn lost_block(spare_buses: u32, mode: Mode, back_minute: f64) -> Rig {
    let away = at(127.0 * MINUTE_SECS)..at(back_minute * MINUTE_SECS);
    let (mut pings, mut taps) = service::events(|_, _, _| Fate { demand_factor: 2.0, ..Fate::CALM });
    pings.retain(|ping| &*ping.vehicle != "busy-0" || !away.contains(&ping.time));
    taps.retain(|tap| tap.vehicle.as_deref() != Some("busy-0") || !away.contains(&tap.time));
    let rig = Rig::with(&service::town_with_blocks(), |settings| {
        settings.has_taps = true;
        settings.corridors[0].spare_buses = spare_buses;
        settings.corridors[0].mode = mode;
    });
    rig.play(pings, taps)
}

#[test]
fn a_spare_takes_over_a_lost_block_at_the_first_trip_that_it_can_reach_when_it_is_approved() {
    let rig = lost_block(1, Mode::Advise, 300.0);
    let (plan_state, context) = proposed_after(&rig, at(127.0 * MINUTE_SECS));
    let proposal = plan_state.proposal.clone().unwrap();
    assert_eq!(proposal.reason, "block busy-0 has lost its bus");
    assert_eq!((proposal.vehicles, proposal.fleet), (FLEET + 1, FLEET + 1));
    for (minute, order_minute) in [(134.0, 150.0), (141.0, 165.0)] {
        let then = CorridorContext { now: at(minute * MINUTE_SECS), ..context };
        let approved = apply(&plan_state, &then, &Command::Approve { proposal: proposal.id });
        let service = then.under(&approved.active).service;
        let [order] = service.orders(rig.network.route("busy").unwrap(), then.now) else { panic!() };
        assert_eq!((order.start, order.block.as_deref()), (at(order_minute * MINUTE_SECS), Some("busy-0")));
    }
}

#[test]
fn a_cancelled_block_gets_its_trips_back_when_its_bus_does_and_needs_no_approval() {
    let rig = lost_block(0, Mode::Auto, 179.0);
    let has = |action: &'static str| {
        move |state: &PlanState| state.history.iter().any(|change| change.action == action)
    };
    let coming_trips = |(plan_state, context): (PlanState, CorridorContext)| {
        let trips = trips(&plan_state, &context, "busy").into_iter();
        trips
            .filter(|trip| trip.block.as_deref() == Some("busy-0") && trip.start > at(200.0 * MINUTE_SECS))
            .count()
    };
    let (covered, context) = follow(&rig, PlanState::default(), has("adopt"));
    assert!(matches!(covered.active.layouts["busy"].covers[0].remedy, Remedy::Spread { .. }));
    assert_eq!(coming_trips((covered, context)), 0);
    let restored = follow(&rig, PlanState::default(), has("restore"));
    assert!(restored.1.now < at(183.0 * MINUTE_SECS));
    assert_eq!(coming_trips(restored), 6);
}

#[test]
fn a_feed_that_stops_loses_no_block() {
    let (mut pings, taps) = service::events(|_, _, _| Fate::CALM);
    let outage = at(127.0 * MINUTE_SECS)..at(150.0 * MINUTE_SECS);
    pings.retain(|ping| !outage.contains(&ping.time));
    let rig = Rig::with(&service::town_with_blocks(), |settings| settings.corridors[0].spare_buses = 1)
        .play(pings, taps);
    assert_eq!(follow(&rig, PlanState::default(), |_| false).0.proposals_made, 0);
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
    let proposal = proposed_after(&rig, lost).0.proposal.unwrap();
    assert!((0.0..=2.0 * MINUTE_SECS).contains(&proposal.made.secs_since(lost)), "{proposal:?}");
    let plan = &proposal.terms.service_plans[0];
    assert_eq!((&*plan.route, plan.missing_vehicles), ("busy", 1));
    assert!(f64::from(plan.running_vehicles()) * plan.headway_minutes >= 25.0, "{plan:?}");
}
