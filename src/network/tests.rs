use jiff::civil::time as clock;

use super::gtfs::reader::MAX_ROWS;
use super::schedule::Schedule;
use super::*;
use crate::base::geo::{Datum, LatLon};
use crate::testkit::{Town, at, service, time};

fn along_m(network: &Network, trip: &str) -> Vec<i64> {
    let trip = &network[network.trip(trip).unwrap()];
    network[trip.pattern].calls.iter().map(|call| call.along_m.round() as i64).collect()
}

#[test]
fn stops_on_a_street_used_twice_are_placed_in_order() {
    let town = Town::new(&[("A", (0.0, 0.0)), ("B", (400.0, 0.0)), ("C", (1_000.0, 0.0))]);
    let town = town.shape("out-back", &[(0.0, 0.0), (1_000.0, 0.0), (0.0, 0.0)]).trip(
        "1",
        "t",
        "out-back",
        8.0,
        "A B C B A",
    );
    assert_eq!(along_m(&town.build().0, "t"), [0, 400, 1_000, 1_600, 2_000]);
}

#[test]
fn shape_dist_traveled_in_any_unit_changes_nothing() {
    let mut town = Town::straight();
    let times =
        town.files["stop_times.txt"].replace('\n', ",9999\n").replacen(",9999", ",shape_dist_traveled", 1);
    town.files.insert("stop_times.txt", times);
    assert_eq!(along_m(&town.build().0, "t"), [0, 500, 1_000, 1_500, 2_000, 2_500]);
}

#[test]
fn blank_times_are_interpolated_and_sequences_are_labels() {
    let mut town = Town::straight().edit("stop_times.txt", "08:00:50,08:01:10,B,2", ",,B,20").edit(
        "stop_times.txt",
        "08:02:20,C,3",
        "08:02:20,C,35",
    );
    for call in ["D,4", "E,5", "F,6"] {
        town = town.edit("stop_times.txt", call, &format!("{call}00"));
    }
    let network = town.build().0;
    assert_eq!(network.trips[0].times[1], (60, 60));
    assert_eq!(network.patterns[0].calls[2].sequence, 35);
}

#[test]
fn a_repeated_trip_id_and_a_one_stop_trip_are_skipped_with_warnings() {
    let town = Town::straight()
        .trip("1", "twice", "east", 9.0, "A B")
        .trip("1", "twice", "east", 10.0, "C D")
        .trip("1", "lone", "east", 9.0, "A");
    let (network, findings) = town.build();
    assert_eq!(network.trips.len(), 1);
    let warnings = findings.to_string();
    assert!(
        warnings.contains("trips.txt line 4: trip_id \"twice\" is repeated")
            && warnings.contains("\"lone\" has fewer than two stops"),
        "{warnings}"
    );
}

#[test]
fn a_bad_timetable_names_the_file_the_line_and_the_remedy() {
    let (network, findings) = Town::straight().edit("agency.txt", "UTC", "Mars/Olympus").try_build();
    assert!(network.is_none());
    let message = findings.errors[0].to_string();
    assert!(
        message.starts_with("town/agency.txt line 2")
            && message.contains("Mars/Olympus")
            && message.contains("IANA"),
        "{message}"
    );
}

#[test]
fn a_signal_with_a_misspelt_route_gets_a_suggestion() {
    let (_, findings) = service::town().signal("other", (100.0, 0.0), "bussy").try_build();
    assert_eq!(findings.errors[0].remedy, "did you mean `busy`?");
}

#[test]
fn a_route_that_skips_a_stop_shares_its_links() {
    let (network, _) = Town::straight().trip("X", "express", "east", 8.0, "A C F").build();
    assert_eq!(network.links.len(), 5);
    let hubs: Vec<_> = network.stops.iter().filter(|stop| stop.is_hub).map(|stop| &*stop.id).collect();
    assert_eq!(hubs, ["A", "C", "F"]);
}

#[test]
fn another_road_between_the_same_stops_is_another_link() {
    let town = Town::straight()
        .shape("round", &[(0.0, 0.0), (0.0, 900.0), (500.0, 900.0), (500.0, 0.0)])
        .trip("2", "long", "round", 8.0, "A B");
    assert_eq!(town.build().0.links.len(), 6);
}

#[test]
fn service_time_counts_from_noon_less_twelve_hours_when_the_clocks_change() {
    let town =
        Town::straight().edit("agency.txt", "UTC", "Europe/Paris").trip("1", "night", "east", 1.5, "A B");
    let network = town.build().0;
    let starts = |noon: &str| {
        let schedule = Schedule::at(&network, time(noon), clock(0, 0, 0, 0));
        let runs = schedule.route(RouteIdx::new(0)).legs[0]
            .runs
            .iter()
            .filter(|run| schedule.span.contains(&run.start));
        runs.map(|run| run.start.timestamp().to_string()).collect::<Vec<_>>()
    };
    assert_eq!(starts("2026-03-29T12:00:00Z"), ["2026-03-28T23:30:00Z", "2026-03-29T06:00:00Z"]);
    assert_eq!(starts("2026-10-25T12:00:00Z"), ["2026-10-25T00:30:00Z", "2026-10-25T07:00:00Z"]);
}

#[test]
fn directions_headways_and_buses_come_from_a_feed_with_no_directions_or_blocks() {
    let network = service::town().build().0;
    let schedule = Schedule::at(&network, at(7_200.0), clock(3, 0, 0, 0));
    let day = schedule.route(network.route("busy").unwrap());
    let service = day.service(&network, at(7_200.0)).unwrap();
    assert_eq!(day.legs.len(), 2);
    assert_eq!(service.headway_secs, 360.0);
    assert_eq!(service.buses, 5);
    assert_eq!(service.paid_buses, 5.0);
    assert_eq!(day.buses_near(at(-3_600.0), 0.0), 0);
}

#[test]
fn without_blocks_the_peaks_extra_buses_go_home() {
    // A round trip takes 20 minutes with its layovers. It runs every 2 minutes until 09:00, and then every 10.
    let mut town = Town::new(&[("A", (0.0, 0.0)), ("B", (5_100.0, 0.0))]);
    for minute in (0..60).step_by(2).chain((60..240).step_by(10)) {
        let hours = 8.0 + f64::from(minute) / 60.0;
        town = town.trip("1", &format!("out-{minute}"), "", hours, "A B");
        town = town.trip("1", &format!("back-{minute}"), "", hours + 10.0 / 60.0, "B A");
    }
    let network = town.build().0;
    let schedule = Schedule::at(&network, at(0.0), Default::default());
    let buses = |minute: f64| schedule.route(RouteIdx::new(0)).buses_throughout(at(60.0 * minute), 0.0);
    assert_eq!([buses(45.0), buses(105.0), buses(185.0)], [10, 2, 2]);
}

#[test]
fn a_time_is_exact_unless_the_feed_says_that_it_is_not() {
    let exact = |column: &str, values: [&str; 6]| {
        let mut town = Town::straight();
        let lines = town.files["stop_times.txt"].lines().zip([column].into_iter().chain(values));
        let text = lines.map(|(line, value)| format!("{line},{value}\n")).collect();
        town.files.insert("stop_times.txt", text);
        town.build().0.patterns[0].calls.iter().map(|call| u8::from(call.has_exact_time)).collect::<Vec<_>>()
    };
    assert_eq!(exact("stop_headsign", [""; 6]), [1; 6]);
    assert_eq!(exact("timepoint", [""; 6]), [1; 6]);
    assert_eq!(exact("timepoint", ["1", "0", "0", "1", "0", "1"]), [1, 0, 0, 1, 0, 1]);
}

#[test]
fn a_transfer_rule_for_a_station_reaches_its_stops() {
    let mut town = Town::straight().stop("station", (1_000.0, 20.0));
    let stops = town.files["stops.txt"].lines().map(|line| match line.split(',').next().unwrap() {
        "stop_id" => format!("{line},parent_station\n"),
        "C" => format!("{line},station\n"),
        _ => format!("{line},\n"),
    });
    town.files.insert("stops.txt", stops.collect());
    town.files.insert("transfers.txt", "from_stop_id,to_stop_id,transfer_type\nstation,F,0\n".to_owned());
    let network = town.build().0;
    assert_eq!(["B", "C"].map(|stop| network[network.stop(stop).unwrap()].is_hub), [false, true]);
}

#[test]
fn a_garage_at_the_end_of_a_trip_is_no_stop() {
    let mut town = Town::straight();
    let calls = town.files["stop_times.txt"].lines().enumerate().map(|(index, line)| match index {
        0 => format!("{line},pickup_type,drop_off_type\n"),
        1 => format!("{line},1,1\n"),
        _ => format!("{line},0,0\n"),
    });
    town.files.insert("stop_times.txt", calls.collect());
    let network = town.build().0;
    assert_eq!(network.patterns[0].calls.len(), 5);
    assert_eq!(network.trips[0].start_secs, 8 * 3_600 + 70);
}

#[test]
fn gcj02_is_shifted_back_by_some_hundreds_of_metres() {
    // In Shanghai the shift is about 0.002° south and 0.0045° east.
    let wgs84 = Datum::Gcj02.to_wgs84(LatLon { latitude: 31.228, longitude: 121.4785 });
    assert!((wgs84.latitude - 31.23).abs() < 1e-4 && (wgs84.longitude - 121.474).abs() < 1e-4, "{wgs84:?}");
}

#[test]
fn a_file_past_the_limit_on_rows_is_refused() {
    let errors = |rows: usize| {
        let more = "Town,https://example.org,UTC\n".repeat(rows - 1);
        Town::straight().line("agency.txt", &more).try_build().1.errors
    };
    assert!(errors(MAX_ROWS).is_empty());
    assert!(errors(MAX_ROWS + 1)[0].fault.contains(&format!("over {MAX_ROWS} rows")));
}

#[test]
fn a_rule_for_changing_at_a_stop_that_one_route_serves_makes_no_hub() {
    let mut town = Town::straight();
    town.files
        .insert("transfers.txt", "from_stop_id,to_stop_id,transfer_type\nA,A,2\nB,B,0\nC,D,2\n".to_owned());
    let network = town.build().0;
    let hubs: Vec<_> = network.stops.iter().filter(|stop| stop.is_hub).map(|stop| &*stop.id).collect();
    assert_eq!(hubs, ["C", "D"]);
}

#[test]
fn a_route_with_a_night_pattern_has_branches_only_at_night() {
    let mut town = Town::straight();
    for trip in 1..60 {
        let stops = if trip < 36 { "A B C D E F" } else { "A B C D" };
        town = town.trip("1", &format!("t{trip}"), "east", 8.0 + 0.25 * f64::from(trip), stops);
    }
    let network = town.build().0;
    let schedule = Schedule::at(&network, at(0.0), clock(3, 0, 0, 0));
    let is_branched = |hours: f64| {
        let service =
            schedule.route(network.route("1").unwrap()).service(&network, at(3_600.0 * (hours - 8.0)));
        service.unwrap().is_branched
    };
    assert_eq!([10.0, 15.0, 18.0, 21.0].map(is_branched), [false, false, true, true]);
}

/// Route 1 reaches C at 08:02. Route 2 leaves from across the street `minutes` later.
fn connections(minutes: f64, transfers: &str) -> [usize; 2] {
    let town = Town::straight().stop("C2", (1_000.0, 40.0)).stop("N", (1_000.0, 2_000.0));
    let mut town = town.trip("2", "u", "", 8.0 + (2.0 + minutes) / 60.0, "C2 N");
    town.files
        .insert("transfers.txt", format!("from_stop_id,to_stop_id,transfer_type,to_trip_id\n{transfers}"));
    let stop_times = town.files["stop_times.txt"].replace('\n', ",1\n").replacen(",1\n", ",timepoint\n", 1);
    town.files.insert("stop_times.txt", stop_times);
    let (network, _) = town.build();
    let schedule = Schedule::at(&network, at(0.0), clock(3, 0, 0, 0));
    [schedule.likely_connections(&network, &[]).len(), schedule.awaited_connections(&network, &[]).len()]
}

#[test]
fn buses_that_meet_or_are_listed_connect_but_only_a_timed_transfer_is_waited_for() {
    assert_eq!(connections(5.0, ""), [1, 0]);
    assert_eq!(connections(25.0, ""), [0, 0]);
    assert_eq!(connections(25.0, "C,C2,2\n"), [1, 0]);
    assert_eq!(connections(25.0, "C,C2,1\n"), [1, 1]);
    assert_eq!(connections(25.0, "C,C2,1,u\n"), [1, 0]);
    assert_eq!(connections(25.0, "C,C2,3\n"), [0, 0]);
}

#[test]
fn a_transfer_that_cannot_be_used_is_reported() {
    let mut town = Town::straight();
    town.files.insert("transfers.txt", "from_stop_id,to_stop_id,to_route_id\nA,B,99\n".to_owned());
    let (_, findings) = town.build();
    assert!(findings.to_string().contains("names no known route"), "{findings}");
}
