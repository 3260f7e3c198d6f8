//! Plans laid out on a town with blocks. Route `busy` leaves every 6 minutes from 08:00, and has five blocks.

use std::collections::BTreeMap;
use std::sync::Arc;

use proptest::prelude::*;

use super::may_take_turns;
use crate::base::time::{HOUR_SECS, MINUTE_SECS, Time};
use crate::control::context::CorridorContext;
use crate::control::planning::plan_state::{Command, PlanState};
use crate::control::planning::refusal::Refusal;
use crate::engine::settings::Settings;
use crate::network::Network;
use crate::network::schedule::Schedule;
use crate::service::{
    Attribution, Cover, Dispatching, Remedy, RouteServicePlan, Status, Terms, TimedStop, Timing, Trip,
};
use crate::testkit::{Town, at, seeded, service, settings_for};

struct Depot {
    network: Network,
    settings: Settings,
    timetable: Schedule,
}

fn minute(minutes: f64) -> Time {
    at(minutes * MINUTE_SECS)
}

/// Block `busy-1` changes drivers after its 09:21, and `busy-2` on its way at 09:42. Block `busy-3` goes over to
/// route `quiet` for its 10:52.
fn tied_town() -> Town {
    let mut town = service::town_with_blocks();
    let events = "service_id,run_id,piece_id,trip_id,start_time\n\
        daily,early,1,busy1-11,09:21:00\ndaily,late,1,busy0-16,09:36:00\n\
        daily,first,1,busy0-17,09:42:00\ndaily,second,1,busy0-17,09:47:00\ndaily,second,1,,09:55:00\n";
    town.files.insert("run_events.txt", events.to_owned());
    for run in (28..50).step_by(5) {
        for shape in ["busy0", "busy1"] {
            town =
                town.edit("trips.txt", &format!("-{run},{shape},busy-3"), &format!("-{run},{shape},other"));
        }
    }
    town.edit("trips.txt", ",quiet0-23,quiet0,quiet-3", ",quiet0-23,quiet0,busy-3")
}

impl Depot {
    fn new(town: &Town, spare_buses: u32) -> Self {
        let (network, _) = town.build();
        let mut settings = settings_for(&network);
        settings.corridors[0].spare_buses = spare_buses;
        let timetable = Schedule::at(&network, at(0.0), settings.planning.day_starts());
        Self { network, settings, timetable }
    }

    fn context<'a>(&'a self, state: &'a PlanState, now: Time) -> CorridorContext<'a> {
        CorridorContext::new(&self.network, &self.settings, 0, &self.timetable, &state.active, now)
    }

    fn after(&self, state: &PlanState, now: Time, command: &Command) -> Result<PlanState, Refusal> {
        state.after(&self.context(state, now), command, Attribution::default())
    }

    /// Route `busy` by its blocks, at a headway from 09:00.
    fn headway(&self, headway_minutes: f64) -> RouteServicePlan {
        let service =
            self.timetable.route(self.network.route("busy").unwrap()).service(&self.network, minute(60.0));
        RouteServicePlan {
            route: "busy".into(),
            headway_minutes,
            anchor: minute(60.0),
            slacks: Vec::new(),
            vehicles: service.unwrap().buses_at(headway_minutes * MINUTE_SECS),
            missing_vehicles: 0,
            dispatching: Dispatching::ByBlocks,
            until: None,
            cycle_secs: 1_800.0,
            legs: Vec::new(),
        }
    }

    fn set(&self, plan: RouteServicePlan) -> Result<PlanState, Refusal> {
        let terms = Terms { service_plans: vec![plan], ..Terms::default() };
        self.after(&PlanState::default(), minute(59.0), &Command::Set(terms))
    }

    fn cover(&self, block: &str, remedy: Remedy) -> PlanState {
        let covers = vec![Cover { block: block.into(), remedy, until: minute(240.0) }];
        self.after(&PlanState::default(), minute(59.0), &Command::Set(Terms { covers, ..Terms::default() }))
            .unwrap()
    }

    fn trips(&self, state: &PlanState, route: &str) -> Vec<Trip> {
        let service = self.context(state, at(0.0)).service;
        service.trips(self.network.route(route).unwrap(), &(at(0.0)..at(24.0 * HOUR_SECS)))
    }

    /// Route `busy`'s outward departures within some minutes from 08:00, to the nearest minute.
    fn departures(&self, state: &PlanState, minutes: std::ops::Range<f64>) -> Vec<f64> {
        let trips = self.trips(state, "busy").into_iter().filter(|trip| trip.direction(&self.network) == 0);
        trips
            .map(|trip| (trip.start.secs_since(at(0.0)) / MINUTE_SECS).round())
            .filter(|start| minutes.contains(start))
            .collect()
    }

    /// Goes by the trips alone, and not by how they were laid out.
    fn assert_workable(&self, state: &PlanState) {
        let network = &self.network;
        let mut blocks = BTreeMap::<_, Vec<Trip>>::new();
        for trip in ["busy", "quiet"].into_iter().flat_map(|route| self.trips(state, route)) {
            if let Some(run) = trip.run {
                let late_secs = trip.end().secs_since(run.end);
                assert_eq!(
                    (&trip.block, trip.pattern),
                    (&network[run.trip].block, network[run.trip].pattern)
                );
                assert!(trip.start.secs_since(run.start).abs() <= 600.0, "{trip:?}");
                assert!(late_secs <= 0.0 || !run.is_interlined(network), "{trip:?}");
                assert!(
                    late_secs <= 300.0 || !(run.has_relief(network) || run.next_trip.is_none()),
                    "{trip:?}"
                );
                assert!(trip.start >= run.start || run.layover_secs.is_some(), "{trip:?}");
            }
            blocks.entry(trip.block.clone()).or_default().push(trip);
        }
        for trips in blocks.values_mut() {
            trips.sort_by_key(|trip| trip.start);
            for pair in trips.windows(2).filter(|pair| pair.iter().any(|trip| trip.status != Status::Printed))
            {
                assert!(pair[1].start.secs_since(pair[0].end()) >= 60.0, "{pair:?}");
                let is_same_route = network[pair[0].pattern].route == network[pair[1].pattern].route;
                assert!(!is_same_route || pair[0].pattern != pair[1].pattern, "{pair:?}");
            }
        }
    }
}

#[test]
fn a_longer_headway_cancels_whole_round_trips_and_moves_the_rest() {
    let depot = Depot::new(&service::town_with_blocks(), 0);
    let state = depot.set(depot.headway(7.0)).unwrap();
    depot.assert_workable(&state);
    assert_eq!(depot.departures(&state, 60.0..110.0), [60.0, 67.0, 74.0, 81.0, 88.0, 95.0, 102.0, 109.0]);
    assert!(depot.trips(&state, "busy").iter().all(|trip| trip.run.is_some()));
    assert_eq!(depot.departures(&state, 245.0..260.0), [246.0, 252.0, 258.0], "it lasts three hours");
    assert!((minute(240.0)..minute(270.0)).contains(&state.active.end.unwrap()));
}

#[test]
fn a_shorter_headway_has_a_spare_work_a_block_of_its_own_and_is_refused_without_one() {
    let depot = Depot::new(&service::town_with_blocks(), 1);
    let state = depot.set(depot.headway(5.0)).unwrap();
    depot.assert_workable(&state);
    assert_eq!(depot.departures(&state, 90.0..120.0), [90.0, 95.0, 100.0, 105.0, 110.0, 115.0]);
    let [order] = &state.active.layouts["busy"].orders[..] else { panic!() };
    let added: Vec<_> = depot.trips(&state, "busy").into_iter().filter(|trip| trip.run.is_none()).collect();
    assert!(
        added.len() > 8
            && added.iter().all(|trip| trip.block == order.block)
            && added[0].start == order.start
    );

    let depot = Depot::new(&service::town_with_blocks(), 0);
    assert!(matches!(depot.set(depot.headway(5.0)), Err(Refusal::BeyondBlocks { .. })));
}

#[test]
fn a_plan_starts_no_trip_from_its_end() {
    let depot = Depot::new(&service::town_with_blocks(), 0);
    let state = depot.set(RouteServicePlan { until: Some(minute(100.0)), ..depot.headway(7.0) }).unwrap();
    depot.assert_workable(&state);
    let moved: Vec<_> =
        depot.trips(&state, "busy").into_iter().filter(|trip| trip.status != Status::Printed).collect();
    assert!(!moved.is_empty() && moved.iter().all(|trip| trip.run.unwrap().start < minute(100.0)));
}

#[test]
fn slack_is_given_only_where_the_layover_has_the_time() {
    let depot = Depot::new(&service::town_with_blocks(), 0);
    for (slack_minutes, is_given) in [(1.0, true), (2.5, false)] {
        let stop =
            TimedStop { stop: "busy0-4".into(), arrival_secs: 0.0, departure_secs: 0.0, slack_minutes };
        let legs = vec![(0.0, Arc::new(Timing { direction: 0, stops: vec![stop] }))];
        let state = depot.set(RouteServicePlan { legs, ..depot.headway(6.0) }).unwrap();
        depot.assert_workable(&state);
        assert_eq!(depot.trips(&state, "busy").iter().any(|trip| trip.slack_minutes(4) > 0.0), is_given);
    }
}

#[test]
fn the_trips_ahead_of_a_lost_one_share_its_gap() {
    let depot = Depot::new(&service::town_with_blocks(), 0);
    let state = depot.cover("busy-0", Remedy::Spread { trips: 2 });
    depot.assert_workable(&state);
    assert_eq!(depot.departures(&state, 66.0..100.0), [66.0, 72.0, 80.0, 88.0, 96.0]);
}

#[test]
fn a_spare_takes_a_block_over_on_its_other_routes_too() {
    let depot = Depot::new(&tied_town(), 1);
    let state = depot.cover("busy-3", Remedy::Spare { from: minute(172.5) });
    assert_eq!(depot.departures(&state, 72.0..85.0), [72.0, 84.0]);
    assert!(state.active.layouts["busy"].orders.is_empty());
    assert_eq!(state.active.layouts["quiet"].orders[0].start, minute(172.5));
    assert_eq!(depot.context(&state, minute(60.0)).spares_not_covering(), 0);
}

#[test]
fn a_run_is_named_at_each_stop_and_a_relief_is_found_at_a_trips_end_or_on_its_way() {
    let depot = Depot::new(&tied_town(), 0);
    let network = &depot.network;
    let trips = depot.trips(&PlanState::default(), "busy");
    let relieved =
        trips.iter().filter(|trip| trip.run.unwrap().has_relief(network)).map(|trip| trip.id(network));
    assert_eq!(relieved.collect::<Vec<_>>(), ["busy1-11", "busy0-17"]);
    let shared = trips.iter().find(|trip| trip.id(network) == "busy0-17").unwrap();
    assert_eq!(
        [0, 4, 5].map(|call| shared.run_id(network, call).unwrap().to_string()),
        ["first", "first", "second"]
    );
}

#[test]
fn a_route_with_blocks_takes_turns_only_with_a_stated_layover_and_an_hour_free_of_ties() {
    let mut depot = Depot::new(&tied_town(), 0);
    let timetable = PlanState::default();
    let busy = depot.network.route("busy").unwrap();
    assert!(!may_take_turns(&depot.context(&timetable, minute(10.0)), busy));
    depot.settings.planning.min_layover_minutes = Some(2.0);
    assert!(may_take_turns(&depot.context(&timetable, minute(10.0)), busy));
    assert!(!may_take_turns(&depot.context(&timetable, minute(30.0)), busy));
}

proptest! {
    #![proptest_config(seeded(48))]

    #[test]
    fn any_plans_leave_every_block_workable_and_a_revert_restores_the_timetable(
        plans in prop::collection::vec((8..20_u32, 5..50_u32), 1..4),
    ) {
        let depot = Depot::new(&tied_town(), 2);
        let mut state = PlanState::default();
        let mut now = minute(40.0);
        for (half_minutes, life_minutes) in plans {
            let terms = Terms { service_plans: vec![depot.headway(f64::from(half_minutes) / 2.0)], ..Terms::default() };
            state = depot.after(&state, now, &Command::Set(terms)).unwrap_or(state);
            depot.assert_workable(&state);
            now = now.plus_secs(f64::from(life_minutes) * MINUTE_SECS);
        }
        let reverted = depot.after(&state, now, &Command::Revert).unwrap();
        depot.assert_workable(&reverted);
        let later = |state: &PlanState| {
            let trips = depot.trips(state, "busy").into_iter().filter(|trip| trip.start.secs_since(now) > 1.5 * HOUR_SECS);
            trips.map(|trip| (trip.id(&depot.network), trip.start)).collect::<Vec<_>>()
        };
        prop_assert_eq!(later(&reverted), later(&PlanState::default()));
    }
}
