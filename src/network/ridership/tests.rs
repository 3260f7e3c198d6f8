//! Counts for the scripted route `busy`, which runs every 6 minutes each way from 08:00 to 13:00.

use super::{StopFlow, read};
use crate::base::problem::Findings;
use crate::network::schedule::Schedule;
use crate::testkit::{Town, service, time};

const TUESDAY: &str = "2026-03-10T09:30:00Z";
const SUNDAY: &str = "2026-03-15T09:30:00Z";

/// The route's flows in riders a minute, and the warnings.
fn flows(table: &str, when: &str) -> (Vec<StopFlow>, String) {
    let network = service::town().build().0;
    let mut findings = Findings::default();
    let ridership = read("counts.csv", table.as_bytes(), &network, None, &mut findings).unwrap();
    let schedule = Schedule::at(&network, time(when), Default::default());
    let flows = ridership.flows(&network, &schedule, network.route("busy").unwrap(), time(when));
    (flows.unwrap_or_default(), findings.to_string())
}

fn hourly_boardings(table: &str, when: &str) -> f64 {
    (60.0 * flows(table, when).0.iter().map(|flow| flow.boardings).sum::<f64>()).round()
}

#[test]
fn a_days_riders_are_shared_among_its_trips() {
    assert_eq!(hourly_boardings("route_id,boardings\nbusy,\"1,500\"\nTotal,1500\n", TUESDAY), 300.0);
}

#[test]
fn the_count_for_this_hour_and_kind_of_day_is_used() {
    let table = "route,day,hour,riders\nbusy,weekday,9,400\nbusy,weekday,10,100\nbusy,weekend,09:00,50\n";
    assert_eq!(hourly_boardings(table, TUESDAY), 400.0);
    assert_eq!(hourly_boardings(table, SUNDAY), 50.0);
}

#[test]
fn a_count_says_nothing_of_a_distant_hour_or_another_kind_of_day() {
    assert!(flows("route,hour,riders\nbusy,12,400\n", TUESDAY).0.is_empty());
    assert!(flows("route,day,riders\nbusy,Saturday,400\n", SUNDAY).0.is_empty());
}

#[test]
fn days_are_averaged_while_stops_and_directions_add_up() {
    let table = "route,date,direction,stop,hour,ons\n\
                 busy,2026-03-02,0,busy0-0,9,10\nbusy,2026-03-02,0,busy0-1,9,30\nbusy,2026-03-02,1,busy1-0,9,100\n\
                 busy,2026-03-03,0,busy0-0,9,20\n";
    assert_eq!(hourly_boardings(table, TUESDAY), 130.0);
}

#[test]
fn gtfs_ride_counts_a_sample_of_trips() {
    let table = "trip_id,stop_id,stop_sequence,record_use,boardings,alightings,service_date\n\
                 busy0-11,busy0-0,1,0,8,0,20260302\nbusy0-11,busy0-5,6,0,0,8,20260302\n\
                 busy0-12,busy0-0,1,0,4,0,20260302\nbusy0-12,busy0-1,2,1,,,20260302\n";
    assert_eq!(hourly_boardings(table, TUESDAY), 60.0);
    assert!((flows(table, TUESDAY).0[1].alightings - 4.0 / 6.0).abs() < 1e-9);
}

#[test]
fn tides_stop_visits_find_their_route_by_their_stops_and_count_both_doors() {
    let table = "service_date,trip_id_performed,stop_id,actual_departure_time,boarding_1,boarding_2\n\
                 2026-03-02,run-7,busy1-0,2026-03-02T09:15:00Z,3,1\n\
                 2026-03-02,run-7,busy1-1,2026-03-02T09:16:10Z,1,0\n";
    assert_eq!(hourly_boardings(table, TUESDAY), 50.0);
    assert!(flows(table, TUESDAY).0.iter().all(|flow| flow.direction == Some(1)));
}

#[test]
fn a_bad_row_is_named_and_the_others_are_used() {
    let table = "route,hour,riders\nbusy,9,120\nbussy,9,5\nbusy,noon,5\nbusy,9,-3\n";
    let warnings = flows(table, TUESDAY).1;
    assert_eq!(hourly_boardings(table, TUESDAY), 120.0);
    for fault in ["is not in the timetable", "is not an hour", "is not a number of riders"] {
        assert!(warnings.contains(fault), "{warnings}");
    }
}

#[test]
fn a_point_that_may_group_thousands_is_refused_unless_other_counts_have_decimals() {
    let table = |other: &str| format!("route;hour;riders\nbusy;9;1.250\nbusy;11;{other}\n");
    let network = service::town().build().0;
    let refusal = read("counts.csv", table("640").as_bytes(), &network, None, &mut Findings::default());
    assert!(refusal.unwrap_err().fault.contains("thousands or thousandths"));
    assert_eq!(hourly_boardings(&table("6.4"), TUESDAY), 1.0);
}

#[test]
fn a_trip_that_is_counted_on_several_undated_days_is_averaged() {
    let days = "busy0-11,busy0-0,1,0,8\nbusy0-11,busy0-1,2,0,4\n".repeat(5);
    let table = format!("trip_id,stop_id,stop_sequence,record_use,boardings\n{days}");
    assert_eq!(hourly_boardings(&table, TUESDAY), 120.0);
}

#[test]
fn a_row_that_only_says_whether_a_trip_ran_is_no_count_of_zero() {
    let table = "trip_id,stop_id,stop_sequence,record_use,boardings\nbusy0-11,busy0-0,1,0,8\nbusy0-12,busy0-0,1,1,0\n";
    assert_eq!(hourly_boardings(table, TUESDAY), 80.0);
}

#[test]
fn each_run_of_a_frequency_is_a_trip_of_its_own() {
    let network = Town::straight().line("frequencies.txt", "t,05:00:00,16:00:00,300").build().0;
    let schedule = Schedule::at(&network, time(TUESDAY), Default::default());
    for clock in ["09:10:00", ""] {
        let runs = format!("t,A,1,3,20260302,{clock}\nt,B,2,2,20260302,{clock}\n").repeat(66);
        let table =
            format!("trip_id,stop_id,stop_sequence,boardings,service_date,service_departure_time\n{runs}");
        let ridership =
            read("counts.csv", table.as_bytes(), &network, None, &mut Findings::default()).unwrap();
        let flows = ridership.flows(&network, &schedule, network.route("1").unwrap(), time(TUESDAY)).unwrap();
        assert_eq!((60.0 * flows.iter().map(|flow| flow.boardings).sum::<f64>()).round(), 60.0);
    }
}
