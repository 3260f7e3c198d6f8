//! Troubles in an export of positions.

use jiff::SignedDuration;
use jiff::civil::DateTime;

use crate::rows::{CLEAN, Row, set, unix_secs, with};
use crate::support::site::Site;

type DateAndTime = fn(&Row) -> (String, String);

fn local_time(ping: &Row) -> DateTime {
    ping["event_timestamp"].trim_end_matches("+08:00").parse().unwrap()
}

fn day_secs(ping: &Row) -> i64 {
    local_time(ping).time().duration_since(jiff::civil::Time::midnight()).as_secs()
}

#[test]
fn a_date_and_a_time_of_day_may_be_in_two_columns() {
    let forms: [DateAndTime; 4] = [
        |ping| ("2026-03-10".into(), local_time(ping).time().to_string()),
        |ping| ("10-MAR-26".into(), day_secs(ping).to_string()),
        |ping| {
            (
                "20260309".into(),
                format!("{}{}", local_time(ping).hour() + 24, local_time(ping).strftime(":%M:%S")),
            )
        },
        // A spreadsheet counts days from the end of 1899.
        |ping| ("46091".into(), (day_secs(ping) as f64 / 86_400.0).to_string()),
    ];
    for form in forms {
        let site = Site::new().edit_each("pings.csv", |ping| {
            let (date, time) = form(ping);
            set(ping, "service_date", date);
            set(ping, "event_timestamp", time);
        });
        assert!(site.replay("").visits == CLEAN.visits, "{}", site.read("pings.csv").lines().nth(1).unwrap());
    }
}

#[test]
fn times_in_another_zone_are_noticed_and_can_be_declared() {
    let site = Site::new().edit_each("pings.csv", |ping| {
        set(ping, "event_timestamp", local_time(ping) + SignedDuration::from_hours(3));
    });
    assert!(site.check().contains("3 h after the timetable's times"), "{}", site.check());
    assert!(site.configure("time_zone = 'Pacific/Noumea'", "").replay("").visits == CLEAN.visits);
}

#[test]
fn times_without_seconds_are_pointed_out() {
    let site = Site::new().edit_each("pings.csv", |ping| {
        set(ping, "event_timestamp", local_time(ping).strftime("%Y-%m-%d %H:%M"));
    });
    assert!(site.check().contains("every time is a whole minute"));
}

#[test]
fn a_rounded_time_or_vehicle_is_rejected_and_not_misread() {
    let site = Site::new().edit_rows("pings.csv", |pings| {
        let first = pings[0].clone();
        pings.push(with(&first, &[("event_timestamp", "1.77310E+09")]));
        pings.push(with(&first, &[("vehicle_id", "8.61234E+14")]));
    });
    assert_eq!(site.replay("").summary["positions"]["rejected"]["rounded"], 2);
}

#[test]
fn a_route_may_be_given_as_the_trip_or_by_its_name() {
    let by_route = Site::new().edit_each("pings.csv", |ping| set(ping, "trip_id_scheduled", "")).replay("");
    let as_trip = Site::new().edit_each("pings.csv", |ping| {
        let route = ping.remove("route_id").unwrap();
        set(ping, "trip_id_scheduled", route);
    });
    let by_name = Site::new()
        .edit_each("gtfs/routes.txt", |route| {
            set(route, "route_short_name", format!("{}9", route["route_id"]));
        })
        .edit_each("pings.csv", |ping| {
            set(ping, "trip_id_scheduled", "");
            set(ping, "route_id", format!("{}9", ping["route_id"]));
        });
    assert!(by_route.share_of_visits() > 0.8);
    assert!(as_trip.replay("").visits == by_route.visits);
    assert!(by_name.replay("").visits == by_route.visits);
}

#[test]
fn a_bus_that_is_marked_as_out_of_service_serves_no_stop() {
    let marks = [("T01", "Deadhead"), ("T02", "Pullout"), ("T03", "Other not in service")];
    let site = Site::new().edit_each("pings.csv", |ping| {
        let mark = marks.iter().find(|(bus, _)| ping["vehicle_id"] == *bus);
        set(ping, "trip_type", mark.map_or("In service", |(_, kind)| kind));
    });
    let is_marked = |visit: &&Row| marks.iter().any(|(bus, _)| visit["vehicle_id"] == *bus);
    let visits = site.replay("").visits;
    assert_eq!(visits.iter().filter(is_marked).count(), 0);
    assert_eq!(visits.len(), CLEAN.visits.iter().filter(|visit| !is_marked(visit)).count());
}

#[test]
fn old_positions_that_come_again_under_new_times_are_ignored() {
    let site = Site::new().edit_rows("pings.csv", |pings| {
        let own: Vec<_> = pings.iter().filter(|ping| ping["vehicle_id"] == "T01").cloned().collect();
        for (old, now) in own.iter().zip(&own[20..]).step_by(2) {
            pings.push(with(old, &[("event_timestamp", &(unix_secs(now) + 5).to_string())]));
        }
    });
    site.replay("").assert_like_clean();
}
