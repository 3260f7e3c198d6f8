//! State that an earlier release stored comes back whole. `tests/data/README.md` says what the fixtures hold.

use std::fs;
use std::io::Read;
use std::path::Path;

use headwayd::proto::v1::{ChangeRequest, OptimizeRequest, PinRouteRequest};
use redb::{ReadOnlyDatabase, ReadableDatabase, ReadableTable, TableDefinition};
use tempfile::TempDir;

use crate::fixture::{Fixture, JOURNAL, Reopened, STATE_FILE};
use crate::support::daemon::Daemon;
use crate::support::kafka::RecordCounts;
use crate::support::{PINGS, TAPS, data, sample_network, sample_records, sample_until};

#[test]
fn a_state_file_comes_back_whole_and_carries_on_from_its_kafka_offsets() {
    for fixture in Fixture::all(STATE_FILE) {
        assert_comes_back_and_carries_on(&fixture);
    }
}

#[test]
fn a_journal_comes_back_whole_and_carries_on_from_its_kafka_offsets() {
    for fixture in Fixture::all(JOURNAL) {
        assert_comes_back_and_carries_on(&fixture);
    }
}

#[test]
fn the_proposal_in_a_state_file_can_be_approved() {
    for fixture in Fixture::all(STATE_FILE) {
        assert_the_proposal_can_be_approved(&fixture);
    }
}

#[test]
fn the_proposal_in_a_journal_can_be_approved() {
    for fixture in Fixture::all(JOURNAL) {
        assert_the_proposal_can_be_approved(&fixture);
    }
}

#[test]
fn files_in_a_state_file_are_not_read_twice() {
    for fixture in Fixture::all(STATE_FILE) {
        assert_files_are_not_read_twice(&fixture);
    }
}

#[test]
fn files_in_a_journal_are_not_read_twice() {
    for fixture in Fixture::all(JOURNAL) {
        assert_files_are_not_read_twice(&fixture);
    }
}

#[test]
fn every_format_up_to_the_one_that_is_written_has_both_fixtures() {
    let mut daemon =
        Daemon::run(&(sample_network() + "positions.source = 'grpc://'\nserver.state = 'state'"));
    daemon.stop();
    let written = format_version(&daemon.folder.path().join("state/headwayd.redb"));
    assert!(written >= 1);
    for version in 1..=written {
        for kind in [STATE_FILE, JOURNAL] {
            let fixture = data(&format!("checkpoints/v{version}{kind}"));
            assert!(fixture.exists(), "make {} with tests/system/make_fixture.py", fixture.display());
        }
    }
}

/// These are the steps that `tests/system/fixture_answers.py` took.
fn assert_comes_back_and_carries_on(fixture: &Fixture) {
    let Reopened { daemon, kafka, .. } = &fixture.reopen_on_kafka();
    fixture.reopened.assert_given_by(daemon, "reopened");

    // A proposal and the latest rate are shown only once positions are fresh.
    let mut records = fixture.records;
    let pings = sample_records(PINGS, &fixture.stored_until, &fixture.carry_on_until);
    let (first_ping, later_pings) = pings.split_at(1);
    kafka.send_records("positions", Some(1), first_ping);
    records.positions += first_ping.len();
    daemon.wait_for(records);
    fixture.after_one_ping.assert_given_by(daemon, "after one ping");

    // Held pings, searches, waiting taps and cards cannot be asked for. They show in what later records bring.
    let taps = sample_records(TAPS, &fixture.stored_until, &fixture.carry_on_until);
    kafka.send_records("taps", Some(0), &taps);
    records.taps += taps.len();
    daemon.wait_for(records);
    kafka.send_records("positions", Some(0), later_pings);
    records.positions += later_pings.len() + fixture.pings_in_doubt;
    daemon.wait_for(records);
    fixture.carried_on.assert_given_by(daemon, "carried on");

    assert_pins_still_bind(daemon);
    assert_a_retry_changes_nothing(daemon);
}

/// Route A is pinned to 12 minutes, and B to its departures, which are every 15.
fn assert_pins_still_bind(daemon: &Daemon) {
    // With this many riders and buses, both routes would otherwise run more often.
    let request = OptimizeRequest { demand_factor: Some(4.0), fleet: Some(40), ..Default::default() };
    let reply = daemon.grpc(async |client| client.optimize(request).await).unwrap().into_inner();
    let routes = &reply.plans.last().unwrap().routes;
    let headways: Vec<_> =
        routes.iter().map(|route| (route.route_id.as_str(), route.headway_minutes)).collect();
    assert_eq!(headways[..2], [("A", 12.0), ("B", 15.0)]);
}

/// No reply shows a request id. Had it been lost, this would be refused for its stale version.
fn assert_a_retry_changes_nothing(daemon: &Daemon) {
    let history = daemon.ctl("history");
    let change = ChangeRequest {
        expected_version: 1,
        request_id: "fourth".to_owned(),
        author: "night office".to_owned(),
        ..Default::default()
    };
    let request = PinRouteRequest { route_id: "A".to_owned(), change: Some(change), ..Default::default() };
    daemon.grpc(async |client| client.pin_route(request).await).unwrap();
    assert_eq!(daemon.ctl("history"), history);
}

/// It is approved as soon as positions are fresh, since later records may rightly withdraw it.
fn assert_the_proposal_can_be_approved(fixture: &Fixture) {
    let Reopened { daemon, kafka, .. } = &fixture.reopen_on_kafka();
    let pings = sample_records(PINGS, &fixture.stored_until, &fixture.carry_on_until);
    kafka.send_records("positions", Some(1), &pings[..1]);
    daemon.wait_for(RecordCounts { positions: fixture.records.positions + 1, ..fixture.records });

    let proposal = &daemon.ctl("proposal")["proposal"];
    let plan = &daemon.ctl(&format!("approve {}", proposal["id"]))["plan"];
    assert_eq!(plan["version"], proposal["plan_version"].as_u64().unwrap() + 1);
    assert_eq!(plan["source"], "PLAN_SOURCE_PROPOSAL");
    let changes = proposal["changes"].as_array().unwrap();
    assert!(!changes.is_empty());
    for change in changes {
        let routes = plan["routes"].as_array().unwrap();
        let route = routes.iter().find(|route| route["route_id"] == change["route_id"]).unwrap();
        assert_eq!(route["headway_minutes"], change["headway_minutes"]);
        assert_eq!(route["vehicles"], change["vehicles"]);
    }
}

fn assert_files_are_not_read_twice(fixture: &Fixture) {
    let folder = TempDir::new().unwrap();
    let mut sources = String::new();
    for (stream, file) in [("positions", PINGS), ("taps", TAPS)] {
        let path = folder.path().join(file.trim_end_matches(".gz"));
        fs::write(&path, sample_until(file, &fixture.files_until)).unwrap();
        sources += &format!("{stream}.source = '{}'\n", path.display());
    }
    let reopened = fixture.reopen_on(&sources);

    // A daemon does not say when it has passed over a file. So a later one, with no state, sets the time to wait.
    let fresh = Daemon::run(&(sample_network() + &sources));
    fresh.wait_for(RecordCounts {
        positions: sample_records(PINGS, "00:00", &fixture.files_until).len(),
        taps: sample_records(TAPS, "00:00", &fixture.files_until).len(),
    });
    fixture.reopened.assert_given_by(&reopened.daemon, "reopened on its files");
    assert_eq!(reopened.daemon.records_read(), fixture.records);
}

/// Every format keeps its version in this one place, so that any release can tell that a file is too new.
fn format_version(state_file: &Path) -> u32 {
    let database = ReadOnlyDatabase::open(state_file).unwrap();
    let values = TableDefinition::<&str, &[u8]>::new("values");
    let table = database.begin_read().unwrap().open_table(values).unwrap();
    let packed = table.get("format_version").unwrap().unwrap();
    let mut bytes = Vec::new();
    flate2::read::GzDecoder::new(packed.value()).read_to_end(&mut bytes).unwrap();
    rmp_serde::from_slice(&bytes).unwrap()
}
