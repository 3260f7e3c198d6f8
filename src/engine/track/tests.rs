//! One test for each thing that real positions do.

use jiff::civil::date;

use crate::engine::output::Output;
use crate::engine::priority::{Cause, Verdict};
use crate::event::{Event, Ping};
use crate::testkit::{Bus, Rig, Town, at, place, time};

fn bus() -> Bus {
    Bus::new("bus", at(-60.0), (0.0, 0.0))
}

fn serving(town: &Town, bus: Bus, stops: &str) -> Vec<Ping> {
    bus.wait(60.0).serve(&town.places(stops)).pings
}

fn play(town: &Town, pings: Vec<Ping>) -> Rig {
    Rig::new(town).play(pings, [])
}

fn headways(rig: &Rig) -> Vec<i64> {
    let gaps = rig.outputs.iter().filter_map(|output| match output {
        Output::Visit { gap, visit, .. } if visit.call == 3 => *gap,
        _ => None,
    });
    gaps.map(|gap| (gap.secs / 60.0).round() as i64).collect()
}

#[test]
fn a_trip_is_followed_by_its_id_by_its_route_or_by_geometry_alone() {
    let town = Town::straight();
    for bus in [bus().on_trip("t"), bus().on_route("1"), bus()] {
        let rig = play(&town, serving(&town, bus, "B C D E F"));
        assert_eq!(rig.stops(), "A B C D E F");
        assert!((rig.visits()[2].arrival.unwrap().secs_since(at(120.0))).abs() <= 4.0);
        assert_eq!(rig.links().len(), 5);
    }
}

#[test]
fn with_no_label_the_route_is_told_from_where_the_bus_goes() {
    let town = Town::straight().stop("N", (1_500.0, 800.0)).stop("O", (1_500.0, 1_600.0));
    let town = town.shape("north", &[(0.0, 0.0), (1_500.0, 0.0), (1_500.0, 1_600.0)]).trip(
        "2",
        "u",
        "north",
        8.0,
        "A B C D N O",
    );
    let rig = play(&town, serving(&town, bus(), "B C D N O"));
    assert_eq!(rig.stops(), "A B C D N O");
    assert!(rig.visits().iter().all(|visit| &*rig.network[rig.network[visit.pattern].route].id == "2"));
}

fn square() -> Town {
    let town =
        Town::new(&[("A", (0.0, 0.0)), ("B", (600.0, 0.0)), ("C", (600.0, 600.0)), ("D", (0.0, 600.0))]);
    town.clone().shape("loop", &town.places("A B C D A")).trip("1", "t", "loop", 8.0, "A B C D A")
}

#[test]
fn a_loop_starts_and_ends_at_one_stop() {
    let town = square().trip("1", "next", "loop", 8.1, "A B C D A");
    let lap = town.places("B C D A");
    let rig =
        play(&town, bus().on_trip("t").wait(60.0).serve(&lap).on_trip("next").wait(40.0).serve(&lap).pings);
    assert_eq!(rig.stops(), "A B C D A A B C D A");
    assert_eq!(
        rig.visits().iter().map(|visit| visit.call).collect::<Vec<_>>(),
        [0, 1, 2, 3, 4, 0, 1, 2, 3, 4]
    );
}

#[test]
fn a_stop_passed_out_of_turn_gets_no_visit() {
    let town = Town::new(&[
        ("A", (0.0, 0.0)),
        ("X", (500.0, 5.0)),
        ("B", (1_000.0, 0.0)),
        ("C", (1_000.0, 500.0)),
        ("D", (500.0, 500.0)),
        ("E", (500.0, -500.0)),
    ]);
    let town =
        town.clone().shape("eight", &town.places("A B C D E")).trip("1", "t", "eight", 8.0, "A B C D X E");
    assert_eq!(play(&town, serving(&town, bus().on_trip("t"), "B C D X E")).stops(), "A B C D X E");
}

#[test]
fn a_street_used_twice_is_told_apart_by_progress() {
    let town = Town::straight().shape("back", &[(0.0, 0.0), (1_500.0, 0.0), (0.0, 0.0)]).trip(
        "2",
        "u",
        "back",
        8.0,
        "A B C D C B A",
    );
    assert_eq!(play(&town, serving(&town, bus().on_trip("u"), "B C D C B A")).stops(), "A B C D C B A");
}

#[test]
fn with_no_shape_a_road_that_bends_away_still_fits() {
    let town = Town::straight().edit("trips.txt", "t,east", "t,");
    let bus = bus().on_trip("t").wait(60.0).drive((250.0, 200.0)).serve(&town.places("B C D E F"));
    assert_eq!(play(&town, bus.pings).stops(), "A B C D E F");
}

#[test]
fn a_sunday_trip_at_28_10_is_found_on_monday() {
    let town = Town::straight().trip("1", "owl", "east", 28.0 + 1.0 / 6.0, "A B C").edit(
        "calendar.txt",
        "1,1,1,1,1,1,1",
        "0,0,0,0,0,0,1",
    );
    let rig = play(
        &town,
        serving(&town, Bus::new("bus", time("2026-03-09T04:09:00Z"), (0.0, 0.0)).on_trip("owl"), "B C"),
    );
    assert_eq!(rig.stops(), "A B C");
    assert_eq!(rig.visits()[0].service_date, date(2026, 3, 8));
}

#[test]
fn runs_of_a_frequency_share_a_trip_id() {
    let town = square().line("frequencies.txt", "t,08:00:00,10:00:00,600");
    let lap = town.places("B C D A");
    let rig = play(&town, bus().on_trip("t").wait(60.0).serve(&lap).wait(280.0).serve(&lap).pings);
    let visits = rig.visits();
    assert_eq!(visits.len(), 10);
    assert!(visits.iter().all(|visit| visit.trip.is_some()));
    assert_ne!(visits[0].run_id("bus"), visits[9].run_id("bus"));
}

#[test]
fn a_trip_id_that_no_longer_matches_falls_back_to_the_route() {
    let town = Town::straight();
    let pings = serving(&town, bus().on_trip("last-season").on_route("1"), "B C D E F");
    let sent = pings.len() as u64;
    let rig = play(&town, pings);
    assert_eq!(rig.stops(), "A B C D E F");
    let counts = &rig.engine.state().counts;
    assert_eq!(counts.pings_with_trip, sent);
    assert_eq!(counts.pings_with_known_trip, 0);
}

#[test]
fn two_buses_on_one_trip_both_count_in_headways() {
    let town = Town::straight();
    let pings = [("one", -60.0), ("two", 120.0)]
        .map(|(id, secs)| serving(&town, Bus::new(id, at(secs), (0.0, 0.0)).on_trip("t"), "B C D E F"));
    let rig = play(&town, pings.concat());
    assert_eq!((rig.visits().len(), headways(&rig)), (12, vec![3]));
}

#[test]
fn a_detour_gives_no_visit_and_no_link_time() {
    let town = Town::straight();
    let bus = bus()
        .on_trip("t")
        .wait(60.0)
        .serve(&town.places("B"))
        .drive((700.0, 0.0))
        .drive((700.0, 400.0))
        .drive((1_300.0, 400.0))
        .drive((1_300.0, 0.0));
    let rig = play(&town, bus.serve(&town.places("D E F")).pings);
    assert_eq!(rig.stops(), "A B D E F");
    assert_eq!(rig.links().into_iter().map(|(name, _)| name).collect::<Vec<_>>(), ["A-B", "D-E", "E-F"]);
}

#[test]
fn a_wild_fix_costs_no_visit_and_does_not_end_a_dwell() {
    let town = Town::straight();
    let mut pings = bus()
        .on_trip("t")
        .wait(60.0)
        .serve(&town.places("B"))
        .wait(60.0)
        .serve(&town.places("C D E F"))
        .pings;
    pings[14].position = place(560.0, 0.0);
    pings[22].position = place(900.0, 700.0);
    let rig = play(&town, pings);
    assert_eq!(rig.stops(), "A B C D E F");
    assert!((rig.visits()[1].dwell_secs().unwrap() - 80.0).abs() < 10.0);
}

#[test]
fn a_silence_is_not_interpolated_and_leaves_the_headway_unknown() {
    let town = Town::straight();
    let run = |id, secs: f64| serving(&town, Bus::new(id, at(secs), (0.0, 0.0)).on_route("1"), "B C D E F");
    let mut silent = Bus::new("silent", at(600.0), (0.0, 0.0))
        .on_route("1")
        .wait(60.0)
        .serve(&town.places("B"))
        .go((1_900.0, 0.0), 500.0)
        .serve(&town.places("E F"))
        .pings;
    silent.retain(|ping| !(at(750.0)..at(1_220.0)).contains(&ping.time));
    let rig =
        play(&town, [run("first", 0.0), silent, run("third", 1_200.0), run("fourth", 1_800.0)].concat());
    assert_eq!((rig.visits().len(), headways(&rig)), (22, vec![10]));
}

#[test]
fn a_long_wait_keeps_the_match_and_departure_is_the_final_exit() {
    let town = Town::straight();
    let rig = play(
        &town,
        bus().on_trip("t").wait(60.0).serve(&town.places("B")).wait(900.0).serve(&town.places("C D")).pings,
    );
    assert_eq!(rig.stops(), "A B C D");
    assert!((rig.visits()[1].dwell_secs().unwrap() - 920.0).abs() < 10.0);
}

#[test]
fn signing_on_before_the_terminal_gives_no_visits_on_the_way() {
    let town = square();
    let early = Bus::new("bus", at(-900.0), (600.0, 600.0))
        .on_trip("t")
        .drive((0.0, 600.0))
        .drive((0.0, 0.0))
        .wait(780.0);
    let rig = play(&town, early.serve(&town.places("B C")).pings);
    assert_eq!(rig.stops(), "A B C");
    assert!(rig.visits()[0].departure.unwrap().secs_since(at(0.0)).abs() < 10.0);
}

#[test]
fn parked_and_deadheading_buses_make_no_visits() {
    let town = Town::straight();
    let parked = Bus::new("parked", at(0.0), (500.0, 0.0)).on_trip("t").wait(1_800.0);
    let unlabelled = Bus::new("spare", at(0.0), (0.0, 0.0)).drive((2_500.0, 0.0));
    let wrong_way = Bus::new("back", at(0.0), (2_500.0, 0.0)).on_route("1").drive((0.0, 0.0));
    assert_eq!(play(&town, [parked.pings, unlabelled.pings, wrong_way.pings].concat()).stops(), "");
    assert_eq!(play(&town, bus().go((2_500.0, 0.0), 120.0).pings).stops(), "");
}

#[test]
fn a_short_turn_and_interlining_are_followed() {
    let town = Town::straight().shape("west", &[(2_500.0, 0.0), (0.0, 0.0)]).trip(
        "1",
        "back",
        "west",
        8.2,
        "F E D C B A",
    );
    let turning = serving(&town, bus().on_route("1"), "B C D C B A");
    assert_eq!(play(&town, turning).stops(), "A B C D C B A");

    let town = town.trip("2", "other", "west", 8.15, "F D B");
    let bus = bus().on_trip("t").wait(60.0).serve(&town.places("B C D E F")).on_trip("other").wait(190.0);
    assert_eq!(play(&town, bus.serve(&town.places("D B")).pings).stops(), "A B C D E F F D B");
}

#[test]
fn speeds_in_kilometres_an_hour_or_always_zero_do_no_harm() {
    let town = Town::straight();
    for factor in [3.6, 0.0] {
        let mut pings = serving(&town, bus().on_trip("t"), "B C D E F");
        for ping in &mut pings {
            ping.speed_mps = ping.speed_mps.map(|speed| speed * factor);
        }
        let rig = play(&town, pings);
        assert_eq!(rig.stops(), "A B C D E F");
        assert!((rig.visits()[4].dwell_secs().unwrap() - 20.0).abs() < 10.0);
    }
}

#[test]
fn a_route_that_skips_a_stop_times_both_its_links() {
    let town = Town::straight().trip("X", "express", "east", 8.0, "A C F");
    let links = play(&town, serving(&town, bus().on_trip("express"), "C F")).links();
    assert_eq!(
        links.iter().map(|(name, _)| name.as_str()).collect::<Vec<_>>(),
        ["A-B", "B-C", "C-D", "D-E", "E-F"]
    );
    assert!(links.iter().all(|(_, secs)| (secs - 56.0).abs() < 5.0), "{links:?}");
}

fn signalled() -> Town {
    Town::straight().trip("2", "plain", "east", 8.0, "A B C D E F").signal("light", (750.0, 0.0), "1")
}

fn through_the_signal(trip: &str, dwell_secs: f64, red_secs: f64) -> Vec<Ping> {
    bus()
        .on_trip(trip)
        .wait(60.0)
        .drive((500.0, 0.0))
        .wait(dwell_secs)
        .drive((740.0, 0.0))
        .wait(red_secs)
        .serve(&signalled().places("C D"))
        .pings
}

#[test]
fn slow_traffic_between_sparse_pings_is_not_a_halt_at_a_signal() {
    let crawl = bus().on_trip("t").wait(60.0).drive((500.0, 0.0)).wait(20.0).go((1_000.0, 0.0), 165.0);
    let pings = crawl.serve(&signalled().places("C D")).pings;
    for first in 0..3 {
        let rig = play(&signalled(), pings.iter().skip(first).step_by(3).cloned().collect());
        assert_eq!(rig.passage_verdicts()[0].verdict, Verdict::Passed);
    }
}

#[test]
fn a_miss_has_a_delay_and_a_cause_and_is_left_out_of_the_link_time() {
    for (dwell_secs, red_secs, verdict) in [
        (20.0, 0.0, Verdict::Passed),
        (20.0, 40.0, Verdict::Missed(Cause::Other)),
        (60.0, 40.0, Verdict::Missed(Cause::DwellOverrun)),
    ] {
        let rig = play(&signalled(), through_the_signal("t", dwell_secs, red_secs));
        assert_eq!(
            rig.passage_verdicts().iter().map(|passage| passage.verdict).collect::<Vec<_>>(),
            [verdict]
        );
        assert!((rig.passage_verdicts()[0].delay_secs.unwrap() - red_secs).abs() < 10.0);
        assert!((rig.links()[1].1 - 53.0).abs() < 8.0, "{:?}", rig.links());
    }
}

#[test]
fn only_routes_with_priority_get_a_verdict_and_sparse_pings_an_unknown_one() {
    assert!(play(&signalled(), through_the_signal("plain", 20.0, 40.0)).passage_verdicts().is_empty());
    let sparse = through_the_signal("t", 20.0, 0.0).into_iter().step_by(12).collect();
    assert_eq!(play(&signalled(), sparse).passage_verdicts()[0].verdict, Verdict::Unknown);
}

#[test]
fn at_risk_is_raised_while_the_bus_is_still_at_the_stop() {
    let mut rig = Rig::new(&signalled());
    let flagged_by = through_the_signal("t", 70.0, 0.0).into_iter().find(|ping| {
        rig.send(Event::Ping(ping.clone())).unwrap();
        rig.outputs.iter().any(|output| matches!(output, Output::AtRisk { .. }))
    });
    assert!(flagged_by.unwrap().time < at(50.0 + 70.0));
}

#[test]
fn a_signal_fails_on_repeated_misses_but_not_on_overruns_and_then_recovers() {
    let failing_after = |runs: &[(f64, f64)]| {
        let pings = runs.iter().zip(0..).flat_map(|(&(dwell_secs, red_secs), index)| {
            let shifted = move |ping: Ping| Ping {
                vehicle: index.to_string().as_str().into(),
                time: ping.time.plus_secs(f64::from(index) * 120.0),
                ..ping
            };
            through_the_signal("t", dwell_secs, red_secs).into_iter().map(shifted)
        });
        play(&signalled(), pings.collect()).passage_verdicts().last().unwrap().is_signal_failing
    };
    assert!(!failing_after(&[(70.0, 40.0); 6]));
    assert!(failing_after(&[(20.0, 40.0); 3]));
    assert!(!failing_after(&[&[(20.0, 40.0); 3][..], &[(20.0, 0.0); 8]].concat()));
}

#[test]
fn one_unmatched_fix_does_not_split_the_run_of_a_fast_bus() {
    let town = Town::new(&[("A", (0.0, 0.0)), ("B", (4_000.0, 0.0)), ("C", (8_000.0, 0.0))]);
    let town = town.clone().shape("road", &town.places("A C")).trip("1", "t", "road", 8.0, "A B C");
    let mut pings = bus().on_trip("t").wait(60.0).go((4_000.0, 0.0), 200.0).serve(&town.places("B C")).pings;
    pings[16].position = place(2_000.0, 400.0);
    let rig = play(&town, pings);
    assert_eq!((rig.stops().as_str(), rig.links().len()), ("A B C", 2));
    assert!(rig.visits().iter().all(|visit| visit.run_began == rig.visits()[0].run_began));
}
