//! A town of two routes, each with one bus. Route 1 reaches the hub just after route 2 has left it.

use std::collections::BTreeSet;
use std::ops::ControlFlow;

use jiff::civil::date;
use proptest::prelude::*;

use super::demand::Demand;
use super::groups::Grouping;
use super::recording::{Boardings, Change, ChangingRiders, RecordedCall, RecordedDay, RecordedTrip};
use super::riders::{Departure, StageRiders};
use super::sheet::Sheet;
use super::traffic::Evidence;
use super::trial::{Conditions, Trial};
use super::*;
use crate::base::rng::Rng;
use crate::formats::output::service_clock;
use crate::testkit::{Town, at, seeded, settings_for};

/// Each route leaves every half hour from 09:00 to 14:30, which is all one period.
const ROUNDS: u32 = 12;

fn options() -> Options {
    let periods = Periods::parse(&["20:00".to_owned()]).unwrap();
    Options { corridor: None, periods, max_move_minutes: 5, adds_slack: true, advises_headways: true }
}

/// Each loop takes ten minutes to its timing point and ten back. Route 2 starts `offset_minutes` after route 1 ends.
fn town(offset_minutes: f64, layover_minutes: f64) -> Town {
    let mut town = Town::new(&[("hub", (0.0, 0.0)), ("E", (3_000.0, 0.0)), ("N", (0.0, 3_000.0))]);
    town.files.insert("routes.txt", "route_id,route_type\n1,3\n2,3\n".to_owned());
    town.files.insert("trips.txt", "route_id,service_id,trip_id,block_id\n".to_owned());
    let header =
        "trip_id,arrival_time,departure_time,stop_id,stop_sequence,timepoint,pickup_type,drop_off_type\n";
    town.files.insert("stop_times.txt", header.to_owned());
    for (route, far, first_minutes) in [("1", "E", 540.0), ("2", "N", 560.0 + offset_minutes)] {
        for round in 0..ROUNDS - u32::from(route == "2") {
            town = town.line("trips.txt", &format!("{route},daily,{route}-{round},block-{route}"));
            for (index, stop) in ["hub", far, "hub"].into_iter().enumerate() {
                let minutes =
                    first_minutes + (20.0 + layover_minutes) * f64::from(round) + 10.0 * index as f64;
                let time = service_clock(60.0 * minutes);
                town = town
                    .line("stop_times.txt", &format!("{route}-{round},{time},{time},{stop},{index},1,0,0"));
            }
        }
    }
    town
}

/// Buses take `running_secs` for each stage, give or take `spread_secs`, and `changing` riders change from each trip of route 1.
fn recording(network: &Network, days: i8, running_secs: f64, spread_secs: f64, changing: f64) -> Recording {
    let timetable = Timetable::unchanged(network);
    let onward = timetable.pattern(network.trip("2-0").unwrap()).calls[0].key;
    let mut recording = Recording::new();
    for number in 0..days {
        let mut day = RecordedDay::default();
        for route in ["1", "2"] {
            let mut free_secs = None::<f64>;
            for trip in (0..ROUNDS).filter_map(|round| network.trip(&format!("{route}-{round}"))) {
                let rng = Rng::new(number as u64).of(trip.get() as u64);
                let layover_secs = free_secs.map(|_| 300.0);
                let mut calls = Vec::new();
                for call in 0..2 {
                    let due_secs = timetable.at(trip, call).departure_secs;
                    let left_secs = free_secs.map_or(due_secs, |secs| due_secs.max(secs + 10.0));
                    calls.push(RecordedCall {
                        call,
                        arrival_secs: free_secs,
                        departure_secs: Some(left_secs),
                    });
                    free_secs = Some(
                        left_secs + running_secs + spread_secs * (2.0 * rng.of(call as u64).uniform() - 1.0),
                    );
                    day.boardings.insert((trip, call), Boardings { from_street: 10.0, from_buses: 0.0 });
                }
                calls.push(RecordedCall { call: 2, arrival_secs: free_secs, departure_secs: None });
                day.trips.push(RecordedTrip { trip, layover_secs, calls });
                if route == "1" {
                    let change = Change { trip, boarded: 1, alighted: 2, onward };
                    day.changes.insert(change, ChangingRiders { riders: changing, walk_secs: 0.0 });
                }
            }
        }
        recording.insert(date(2026, 3, 9 + number), day);
    }
    recording
}

fn retimed<'a>(network: &'a Network, recording: &Recording, options: &Options) -> Retiming<'a> {
    retime(network, &settings_for(network), recording, options, &|_| ControlFlow::Continue(()))
        .continue_value()
        .unwrap()
}

fn departure_secs(timetable: &Timetable, trip: &str, call: usize) -> f64 {
    timetable.at(timetable.network.trip(trip).unwrap(), call).departure_secs
}

#[test]
fn a_connection_that_is_just_missed_is_made_and_the_pattern_stays_regular() {
    let (network, _) = town(-2.0, 10.0).build();
    let retiming = retimed(&network, &recording(&network, 4, 590.0, 20.0, 8.0), &options());
    let day = &retiming.days[0];
    assert_eq!(day.verdict, Verdict::Retimed);
    let waits = day.connections.values().next().unwrap();
    // The last trip has no connection either way, and its wait counts as an hour.
    assert!(waits.wait_secs.before > 1_700.0 && waits.wait_secs.after < 500.0);
    for route in ["1", "2"] {
        let starts: Vec<_> = (0..ROUNDS - 1)
            .map(|round| departure_secs(&retiming.timetable, &format!("{route}-{round}"), 0))
            .collect();
        assert!(starts.windows(2).all(|pair| pair[1] - pair[0] == 1_800.0), "{starts:?}");
    }
    assert!(retiming.left_alone.is_empty());
}

#[test]
fn buses_that_keep_a_timetable_that_suits_their_riders_leave_it_as_it_is() {
    let (network, _) = town(1.0, 10.0).build();
    let retiming = retimed(&network, &recording(&network, 4, 590.0, 0.0, 8.0), &options());
    assert_eq!(retiming.days[0].verdict, Verdict::Unchanged);
    assert!(retiming.timetable.changed.is_empty());
    assert_eq!(BTreeSet::from_iter(retiming.left_alone.into_values()), [LeftAlone::NoClearGain].into());
}

#[test]
fn one_day_proves_nothing() {
    let (network, _) = town(-2.0, 10.0).build();
    let retiming = retimed(&network, &recording(&network, 1, 590.0, 20.0, 8.0), &options());
    assert!(retiming.timetable.changed.is_empty() && retiming.days[0].tests.is_empty());
    assert!(retiming.left_alone.values().any(|&reason| reason == LeftAlone::OneDay));
    assert!(!retiming.days[0].running_times.is_empty());
}

#[test]
fn a_route_that_was_not_seen_keeps_its_times_and_is_listed() {
    let (network, _) = town(-2.0, 10.0).build();
    let is_on_route_2 = |trip: TripIdx| network[trip].id.starts_with('2');
    let mut recording = recording(&network, 4, 590.0, 20.0, 8.0);
    for day in recording.values_mut() {
        day.trips.retain(|trip| !is_on_route_2(trip.trip));
    }
    let retiming = retimed(&network, &recording, &options());
    assert!(!retiming.timetable.changed.is_empty());
    assert!(!retiming.timetable.changed.keys().any(|&trip| is_on_route_2(trip)));
    assert_eq!(retiming.left_alone.len() as u32, ROUNDS - 1);
    assert!(retiming.left_alone.values().all(|&reason| reason == LeftAlone::TooFewRuns));
}

#[test]
fn a_stage_that_always_takes_longer_is_given_its_time() {
    let (network, _) = town(5.0, 9.0).build();
    let timetable = retimed(&network, &recording(&network, 4, 710.0, 5.0, 0.0), &options()).timetable;
    assert_eq!(departure_secs(&timetable, "1-3", 1) - departure_secs(&timetable, "1-3", 0), 720.0);
    assert_eq!(departure_secs(&timetable, "1-3", 2) - departure_secs(&timetable, "1-3", 1), 720.0);
}

#[test]
fn slack_is_added_for_uneven_running_unless_it_is_forbidden() {
    let (network, _) = town(5.0, 9.0).build();
    let mut recording = recording(&network, 4, 600.0, 170.0, 0.0);
    // Nobody rides through the timing point, so waiting there costs nothing.
    for day in recording.values_mut() {
        day.boardings.retain(|&(_, call), _| call == 1);
    }
    let allowed_secs = |options: &Options| {
        let timetable = retimed(&network, &recording, options).timetable;
        departure_secs(&timetable, "1-3", 1) - departure_secs(&timetable, "1-3", 0)
    };
    assert!(allowed_secs(&options()) >= 720.0);
    assert!(allowed_secs(&Options { adds_slack: false, ..options() }) <= 600.0);
}

#[test]
fn no_trip_runs_into_an_empty_run_of_its_block() {
    let town = town(-2.0, 10.0)
        .line("trips.txt", "2,daily,home,block-2")
        .line("stop_times.txt", "home,14:38:00,14:38:00,hub,1,1,1,1\nhome,14:50:00,14:50:00,E,2,1,1,1");
    let (network, _) = town.build();
    let timetable = retimed(&network, &recording(&network, 4, 590.0, 20.0, 8.0), &options()).timetable;
    assert!(!timetable.changed.is_empty());
    assert!(departure_secs(&timetable, "2-10", 2) <= 3_600.0 * 14.0 + 38.0 * 60.0);
}

#[test]
fn the_best_headway_is_the_square_root_rules() {
    let (network, _) = town(1.0, 10.0).build();
    let retiming = retimed(&network, &recording(&network, 2, 590.0, 0.0, 0.0), &options());
    let advice = &retiming.days[0].headways[0];
    assert!((advice.riders_per_hour - 40.0).abs() < 0.1);
    // √(2 × 4 × 19.8 / (1.5 × 2/3)) is 12.6 minutes.
    assert_eq!(advice.best_minutes, 12.0);
    assert_eq!([advice.buses_at(advice.present_minutes), advice.buses_at(advice.best_minutes)], [1, 2]);
}

#[test]
fn a_gain_counts_once_it_is_clear_of_zero_and_has_paid_for_its_buses() {
    let verdict = |saved_minutes: [f64; 3], more_bus_minutes: f64, after_secs: [f64; 3]| {
        let test = |day: usize| DayTest {
            date: date(2026, 3, 9),
            riders_minutes: 10_000.0,
            saved_minutes: saved_minutes[day],
            more_bus_minutes,
            running_error_secs: tables::BeforeAfter { before: 100.0, after: after_secs[day] },
        };
        Verdict::of(&[0, 1, 2].map(test), &Default::default())
    };
    assert_eq!(verdict([100.0, 110.0, 120.0], 0.0, [100.0; 3]), Verdict::Retimed);
    assert_eq!(verdict([100.0, 110.0, 120.0], 40.0, [100.0; 3]), Verdict::Unchanged);
    assert_eq!(verdict([10.0, 110.0, 210.0], 0.0, [60.0, 65.0, 70.0]), Verdict::Refitted);
    assert_eq!(verdict([10.0, 110.0, 210.0], 0.0, [60.0, 95.0, 105.0]), Verdict::Unchanged);
}

#[test]
fn two_buses_that_change_places_make_nobody_wait_longer() {
    let (network, _) = town(0.0, 0.0).build();
    let mut settings = settings_for(&network);
    // Half of the riders then come at random. Time aboard is left out.
    settings.planning.printed_headway_minutes = 20.0;
    settings.costs.in_vehicle_value = 0.0;
    let timetable = Timetable::unchanged(&network);
    let schedule = Schedule::at(&network, at(0.0), settings.planning.day_starts());
    let sheet = Sheet::new(&timetable, &schedule, date(2026, 3, 10), &options().periods);
    let recording = recording(&network, 1, 590.0, 0.0, 0.0);
    let riders = StageRiders::all(
        &sheet,
        &settings,
        &Demand::tapped(&sheet, &Vec::from_iter(recording.values())).unwrap(),
    );
    let cost = |departures: &[Departure]| -> f64 {
        let stages = sheet.stages.iter().enumerate();
        stages.map(|(index, stage)| riders[index].cost(&settings.costs, stage, index, departures)).sum()
    };
    let punctual =
        |printed_secs: f64| Departure { printed_secs, left_secs: [printed_secs; traffic::SAMPLES] };
    let mut departures: Vec<_> = sheet.departures_secs(&timetable).into_iter().map(punctual).collect();
    let in_order = cost(&departures);
    let [first, second] = ["1-4", "1-5"].map(|id| sheet.trips[&network.trip(id).unwrap()].stages.start);
    let early_secs = departures[first].left_secs;
    departures[first].left_secs = departures[second].left_secs;
    assert!(cost(&departures) > in_order + 1.0);
    departures[second].left_secs = early_secs;
    assert!((cost(&departures) - in_order).abs() < 1e-6);
}

/// Route 2 leaves two minutes after route 1 is due in, but only every other time.
#[test]
fn no_arrival_is_printed_so_late_that_it_hides_a_connection_which_buses_mostly_make() {
    let mut town = town(2.0, 10.0);
    for file in ["trips.txt", "stop_times.txt"] {
        let is_kept = |row: &&str| !(1..ROUNDS).step_by(2).any(|round| row.contains(&format!("2-{round},")));
        let rows: Vec<_> = town.files[file].lines().filter(is_kept).collect();
        town.files.insert(file, rows.join("\n") + "\n");
    }
    let (network, _) = town.build();
    let settings = settings_for(&network);
    let present = Timetable::unchanged(&network);
    let schedule = Schedule::at(&network, at(0.0), settings.planning.day_starts());
    let options = options();
    let sheet = Sheet::new(&present, &schedule, date(2026, 3, 10), &options.periods);
    let recording = recording(&network, 5, 590.0, 20.0, 8.0);
    let days: Vec<_> = recording.values().collect();
    let traffic = Evidence::of(&present, &days).traffic(&sheet, 60.0);
    let conditions = Conditions::new(&sheet, &settings, traffic, &Demand::tapped(&sheet, &days).unwrap());
    let movable = sheet.trips.keys().copied().collect();
    let grouping = Grouping {
        sheet: &sheet,
        traffic: &conditions.traffic,
        movable: &movable,
        pauses: &[],
        options: &options,
    };
    let groups = grouping.groups();
    // The more cautious shares print route 1 into the hub as route 2 leaves.
    let print = |shares: &[f64]| {
        let mut timetable = present.clone();
        for (&trip, own) in sheet.trips.iter().filter(|(trip, _)| network[**trip].id.starts_with('1')) {
            let mut times: Vec<_> = (0..3).map(|call| present.at(trip, call)).collect();
            if shares[groups.of_stage[own.stages.end - 1]] > 0.7 {
                times[2].arrival_secs += 120.0;
            }
            timetable.changed.insert(trip, times);
        }
        timetable
    };
    let chosen = print(&arrivals::arrived_shares(&conditions, &groups, print));
    let cautious = print(&vec![0.85; groups.all.len()]);
    assert_eq!(chosen.at_end(network.trip("1-4").unwrap()), present.at_end(network.trip("1-4").unwrap()));
    assert!(
        conditions.bill(&chosen).all_riders_minutes()
            < conditions.bill(&cautious).all_riders_minutes() - 100.0
    );
}

#[test]
fn it_stops_when_it_is_told_to() {
    let (network, _) = town(-2.0, 10.0).build();
    let recording = recording(&network, 4, 590.0, 20.0, 8.0);
    assert!(
        retime(&network, &settings_for(&network), &recording, &options(), &|_| ControlFlow::Break(()))
            .is_break()
    );
}

proptest! {
    #![proptest_config(seeded(24))]

    #[test]
    fn no_time_moves_too_far_or_runs_backward_and_no_layover_is_lost(
        offset_minutes in -8..8_i32,
        layover_minutes in 0..25_u32,
        running_secs in 300.0..900.0,
        spread_secs in 0.0..200.0,
        max_move_minutes in MOVE_MINUTES,
    ) {
        let (network, _) = town(offset_minutes.into(), layover_minutes.into()).build();
        let recording = recording(&network, 3, running_secs, spread_secs, 8.0);
        let timetable = retimed(&network, &recording, &Options { max_move_minutes, ..options() }).timetable;
        for (&trip, times) in &timetable.changed {
            let secs: Vec<_> = times.iter().flat_map(|call| [call.arrival_secs, call.departure_secs]).collect();
            prop_assert!(secs.is_sorted(), "{secs:?}");
            for (call, new) in times.iter().enumerate() {
                let old = timetable.as_published(trip, call);
                let moved_secs = (new.arrival_secs - old.arrival_secs).abs().max((new.departure_secs - old.departure_secs).abs());
                prop_assert!(moved_secs <= 60.0 * f64::from(max_move_minutes));
            }
        }
        let least_minutes = match layover_minutes { 0..10 => layover_minutes.min(2), 10..20 => 10, _ => layover_minutes };
        for route in ["1", "2"] {
            for round in 1..ROUNDS - 1 {
                let ended_secs = departure_secs(&timetable, &format!("{route}-{}", round - 1), 2);
                let left_secs = departure_secs(&timetable, &format!("{route}-{round}"), 0);
                prop_assert!(left_secs - ended_secs >= 60.0 * f64::from(least_minutes));
            }
        }
    }

    #[test]
    fn a_change_saves_what_driving_the_whole_day_again_shows(
        changes in prop::collection::vec(prop::collection::btree_map(0..46_usize, -300.0..300.0, 1..6), 1..4),
    ) {
        let (network, _) = town(-2.0, 1.0).build();
        let settings = settings_for(&network);
        let timetable = Timetable::unchanged(&network);
        let schedule = Schedule::at(&network, at(0.0), settings.planning.day_starts());
        let sheet = Sheet::new(&timetable, &schedule, date(2026, 3, 10), &options().periods);
        let recording = recording(&network, 3, 620.0, 150.0, 8.0);
        let days: Vec<_> = recording.values().collect();
        let traffic = Evidence::of(&timetable, &days).traffic(&sheet, 60.0);
        let conditions = Conditions::new(&sheet, &settings, traffic, &Demand::tapped(&sheet, &days).unwrap());
        let cost = |printed_secs: &[f64]| {
            let trial = Trial::new(&conditions, printed_secs);
            let bill = trial.bill(&trial.waits_secs);
            bill.all_riders_minutes() * conditions.minute_cost() + bill.bus_minutes * 60.0 * settings.costs.vehicle_cost
        };
        let mut printed_secs = sheet.departures_secs(&timetable);
        let mut trial = Trial::new(&conditions, &printed_secs);
        for moves in changes.into_iter().map(Vec::from_iter) {
            let before = cost(&printed_secs);
            let saving = trial.saving(&moves);
            trial.make(&moves);
            for (stage, secs) in moves {
                printed_secs[stage] += secs;
            }
            prop_assert!((before - cost(&printed_secs) - saving).abs() < 1e-3);
        }
    }
}
