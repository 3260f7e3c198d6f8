//! Troubles in the GTFS.

use std::fs;

use crate::rows::{CLEAN, Row, set, with};
use crate::support::site::Site;
use crate::support::zipped;

fn gtfs_zip(site: &Site) -> Vec<u8> {
    let files = fs::read_dir(site.0.path().join("gtfs")).unwrap().map(Result::unwrap);
    zipped(files.map(|file| (file.file_name().into_string().unwrap(), fs::read(file.path()).unwrap())))
}

/// A site with only some of the routes, whose ids each start with their route's.
fn with_routes(is_kept: impl Fn(&str) -> bool) -> Site {
    let mut site = Site::new();
    for (file, column) in
        [("routes", "route_id"), ("trips", "trip_id"), ("stop_times", "trip_id"), ("frequencies", "trip_id")]
    {
        site = site.edit(&format!("gtfs/{file}.txt"), |text| {
            let header = text.lines().next().unwrap();
            let index = header.split(',').position(|name| name == column).unwrap();
            let rows = text.lines().skip(1).filter(|row| is_kept(&row.split(',').nth(index).unwrap()[..1]));
            [header].into_iter().chain(rows).collect::<Vec<_>>().join("\n")
        });
    }
    site
}

/// Lists every bus trip a second time, under the service `second` and with an id that ends in `b`.
fn with_second_service(site: Site, calendar: &str) -> Site {
    let copy = |row: &Row| with(row, &[("trip_id", &format!("{}b", row["trip_id"]))]);
    site.edit("gtfs/calendar.txt", |text| format!("{text}second,{calendar}\n"))
        .edit_rows("gtfs/trips.txt", |trips| {
            let buses = trips.clone().into_iter().filter(|trip| trip["route_id"] != "M");
            trips.extend(buses.map(|trip| with(&copy(&trip), &[("service_id", "second")])));
        })
        .edit_rows("gtfs/stop_times.txt", |calls| {
            calls.extend(calls.clone().iter().filter(|call| !call["trip_id"].starts_with('M')).map(copy));
        })
}

#[test]
fn a_zip_of_feeds_is_one_network_even_if_its_buses_are_split_between_them() {
    let feeds = [
        ("city/trunk.zip".to_owned(), gtfs_zip(&with_routes(|route| route == "T"))),
        ("city/others.zip".to_owned(), gtfs_zip(&with_routes(|route| route != "T"))),
    ];
    Site::new().write_bytes("download.zip", &zipped(feeds)).replay("--gtfs download.zip").assert_like_clean();
}

#[test]
fn a_timetable_that_has_expired_fails_the_check_of_a_live_source_only() {
    let site = Site::new().edit("gtfs/calendar.txt", |text| text.replace("20351231", "20260331"));
    assert!(
        site.fail("check --positions grpc://").contains("has expired: it runs from 2026-01-01 to 2026-03-31")
    );
    site.succeed("check");
}

#[test]
fn an_expired_timetable_whose_trips_the_buses_name_fails_the_check_but_can_be_replayed() {
    let site = Site::new().edit("gtfs/calendar.txt", |text| text.replace("20351231", "20260228"));
    let dates = "the timetable runs from 2026-01-01 to 2026-02-28";
    assert!(site.fail("check").contains(dates));
    let replay = site.replay("");
    assert!(replay.warnings().contains(dates));
    assert!((replay.mean_rate() - CLEAN.mean_rate()).abs() < 0.03);
}

#[test]
fn a_timetable_that_has_not_begun_is_pointed_out() {
    let site = Site::new()
        .edit("gtfs/calendar.txt", |text| text.replace("20260101,20351231", "21000101,21001231"))
        .write("headwayd.toml", "gtfs.source = 'gtfs'\npositions.source = 'grpc://'");
    assert!(site.check().contains("has not begun"), "{}", site.check());
}

#[test]
fn trips_that_run_on_a_day_that_their_calendar_lacks_are_still_the_service() {
    // The day of the sample is a Tuesday.
    let site = Site::new()
        .edit("gtfs/calendar.txt", |text| text.replace("daily,1,1,1,1,1,1,1", "daily,0,0,0,0,0,0,1"));
    let replay = site.replay("");
    assert!(replay.warnings().contains("ran trips that its calendar does not list"));
    assert!(replay.share_of_visits() > 0.95 && (replay.mean_rate() - CLEAN.mean_rate()).abs() < 0.03);
}

#[test]
fn service_that_two_calendars_both_list_counts_once() {
    let site = with_second_service(Site::new(), "1,1,1,1,1,0,0,20260301,20260401");
    assert!(site.check().contains("duplicate others on the same dates"));
    site.replay("").assert_like_clean();
}

#[test]
fn the_same_trips_on_other_days_are_no_duplicates() {
    let site = with_second_service(Site::new(), "1,1,1,1,1,1,1,20360101,20361231");
    assert!(!site.check().contains("duplicate others"));
}

#[test]
fn two_one_way_routes_with_one_name_are_one_line() {
    let one_way = |row: &mut Row, trip_column: &str| {
        if row["route_id"] == "A" && row[trip_column].starts_with("A-1") {
            set(row, "route_id", "A-back");
        }
    };
    let site = Site::new()
        .edit("gtfs/routes.txt", |text| text + "A-back,sim,A,Feeder A,3\n")
        .edit_each("gtfs/trips.txt", |trip| {
            one_way(trip, "trip_id");
            trip.remove("direction_id");
        })
        .edit_each("pings.csv", |ping| one_way(ping, "trip_id_scheduled"));
    let replay = site.replay("");
    replay.assert_like_clean();
    assert!(replay.visits.iter().all(|visit| visit["route_id"] != "A-back"));
}

#[test]
fn shapes_that_run_the_wrong_way_do_no_harm() {
    let site = Site::new().edit_each("gtfs/shapes.txt", |point| {
        set(point, "shape_pt_sequence", 10_000 - point["shape_pt_sequence"].parse::<u32>().unwrap());
    });
    let replay = site.replay("");
    assert!(replay.visits.len() * 100 > CLEAN.visits.len() * 90);
    assert!((replay.mean_rate() - CLEAN.mean_rate()).abs() < 0.02);
}

#[test]
fn a_trip_on_which_nobody_may_ride_is_no_service() {
    let is_empty = |trip: &str| trip.starts_with("T-0-0604");
    let site = Site::new().edit_each("gtfs/stop_times.txt", |call| {
        let kind = u8::from(is_empty(&call["trip_id"]));
        set(call, "pickup_type", kind);
        set(call, "drop_off_type", kind);
    });
    assert!(site.check().contains("nobody may ride 1 of the trips"));
    let first_trip = |visits: &[Row]| {
        let is_on_it = |visit: &&Row| {
            let clock = visit["actual_arrival_time"].get(11..).unwrap_or_default();
            visit["vehicle_id"] == "T01" && ("06:06".."06:20").contains(&clock)
        };
        visits.iter().filter(is_on_it).count()
    };
    assert!(first_trip(&CLEAN.visits) > 5);
    assert_eq!(first_trip(&site.replay("").visits), 0);
}

#[test]
fn nobody_boards_where_pickup_is_forbidden() {
    let boardings = |rides: &[Row]| rides.iter().filter(|ride| ride["boarding_stop_id"] == "1011").count();
    let site = Site::new().edit_each("gtfs/stop_times.txt", |call| {
        set(call, "pickup_type", u8::from(call["stop_id"] == "1011"));
    });
    assert!(boardings(&CLEAN.rides) > 0);
    assert_eq!(boardings(&site.replay("").rides), 0);
}
