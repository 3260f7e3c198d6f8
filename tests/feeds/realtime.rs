//! GTFS-Realtime in its spellings, and archives of it.

use std::collections::BTreeMap;

use prost::encoding::{bytes, float, string, uint64};
use serde_json::{Value, json};

use crate::rows::{CLEAN, Row, unix_secs};
use crate::support::site::Site;

const POLL_SECS: i64 = 10;
/// These are the tags of a `VehicleDescriptor`.
const ID: u32 = 1;
const LABEL: u32 = 2;

fn polls(site: &Site) -> BTreeMap<i64, Vec<Row>> {
    let mut polls = BTreeMap::<_, Vec<_>>::new();
    for ping in site.rows("pings.csv") {
        polls.entry(unix_secs(&ping) / POLL_SECS).or_default().push(ping);
    }
    polls
}

fn text_field(tag: u32, text: &str) -> Vec<u8> {
    let mut field = Vec::new();
    string::encode(tag, &text.to_owned(), &mut field);
    field
}

fn message_field(tag: u32, fields: &[Vec<u8>]) -> Vec<u8> {
    let mut field = Vec::new();
    bytes::encode(tag, &fields.concat(), &mut field);
    field
}

fn feed_message(entities: impl IntoIterator<Item = Vec<u8>>) -> Vec<u8> {
    [message_field(1, &[text_field(1, "2.0")])].into_iter().chain(entities).collect::<Vec<_>>().concat()
}

fn vehicle_entity(ping: &Row, descriptor: Vec<u8>) -> Vec<u8> {
    let mut position = Vec::new();
    for (tag, column) in [(1, "latitude"), (2, "longitude"), (3, "heading"), (5, "speed")] {
        float::encode(tag, &ping[column].parse().unwrap(), &mut position);
    }
    let mut time = Vec::new();
    uint64::encode(5, &(unix_secs(ping) as u64), &mut time);
    let trip =
        message_field(1, &[text_field(1, &ping["trip_id_scheduled"]), text_field(5, &ping["route_id"])]);
    let vehicle =
        message_field(4, &[trip, message_field(2, &[position]), time, message_field(8, &[descriptor])]);
    message_field(2, &[text_field(1, &ping["vehicle_id"]), vehicle])
}

/// A site with one file for each poll in the folder `polls`, under names that do not tell their kind.
fn with_poll_files(descriptor: impl Fn(&Row) -> Vec<u8>) -> Site {
    let mut site = Site::new();
    for (poll, pings) in polls(&site) {
        let message = feed_message(pings.iter().map(|ping| vehicle_entity(ping, descriptor(ping))));
        site = site.write_bytes(&format!("polls/{}/{poll}", poll / 100), &message);
    }
    site
}

/// Protobuf's floats keep a position only to a metre or so.
fn assert_same_service(site: &Site) {
    let replay = site.replay("--positions polls");
    assert!(replay.visits.len().abs_diff(CLEAN.visits.len()) * 50 < CLEAN.visits.len());
    assert!(replay.rides.len().abs_diff(CLEAN.rides.len()) * 50 < CLEAN.rides.len());
    assert!((replay.mean_rate() - CLEAN.mean_rate()).abs() < 0.01);
}

#[test]
fn an_archive_may_be_folders_with_a_file_for_each_poll() {
    assert_same_service(&with_poll_files(|ping| text_field(ID, &ping["vehicle_id"])));
}

#[test]
fn a_label_that_buses_share_does_not_make_them_one() {
    assert_same_service(&with_poll_files(|_| text_field(LABEL, "City centre")));
}

#[test]
fn json_is_read_in_either_case_and_inside_a_wrapper() {
    let spellings: [fn(Value) -> String; 3] = [
        |message| message.to_string(),
        |message| message.to_string().replace("trip_id", "tripId").replace("route_id", "routeId"),
        |message| json!({ "status": "OK", "response": message }).to_string(),
    ];
    let entity = |ping: &Row| {
        let number = |column: &str| ping[column].parse::<f64>().unwrap();
        json!({ "id": ping["vehicle_id"], "vehicle": {
            "trip": { "trip_id": ping["trip_id_scheduled"], "route_id": ping["route_id"] },
            "position": {
                "latitude": number("latitude"), "longitude": number("longitude"),
                "bearing": number("heading"), "speed": number("speed"),
            },
            "timestamp": unix_secs(ping).to_string(),
            "vehicle": { "label": "City centre" },
        }})
    };
    for spell in spellings {
        let site = Site::new();
        let lines = polls(&site).into_values().map(|pings| {
            let entities: Vec<_> = pings.iter().map(entity).collect();
            spell(json!({ "header": { "gtfs_realtime_version": "2.0" }, "entity": entities })) + "\n"
        });
        let site = site.write("polls.jsonl", &lines.collect::<String>());
        assert!(site.replay("--positions polls.jsonl").visits == CLEAN.visits);
    }
}

#[test]
fn trip_updates_that_are_given_as_positions_are_named_as_the_mistake() {
    let update = message_field(3, &[message_field(1, &[text_field(1, "T-0-0604")])]);
    let site =
        Site::new().write_bytes("feed.pb", &feed_message([message_field(2, &[text_field(1, "1"), update])]));
    assert!(site.fail("check --positions feed.pb").contains("give the feed of VehiclePositions"));
}

#[test]
fn a_feed_of_millions_of_empty_things_is_refused_in_little_memory() {
    let vehicles = message_field(2, &[message_field(4, &[])]).repeat(8_000_000);
    let stops = message_field(2, &[message_field(3, &[message_field(2, &[]).repeat(16_000_000)])]);
    for (entities, cause) in [(vehicles, "oversized"), (stops, "not_positions")] {
        let site = Site::new().write_bytes("feed.pb", &feed_message([entities]));
        assert!(site.fail_in_little_memory("check --positions feed.pb").contains(cause));
    }
}
