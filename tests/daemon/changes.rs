//! What happens when a timetable, a source file or a plan changes under the daemon.

use std::fs;
use std::path::Path;

use headwayd::proto::v1::{GetPlanRequest, Plan, WatchPlanRequest};
use serde_json::Value;
use tempfile::TempDir;

use crate::support::daemon::Daemon;
use crate::support::kafka::{Kafka, RecordCounts};
use crate::support::{
    PINGS, TAPS, copy_gtfs, eventually, headwayd, sample_network, sample_records, sample_until, stdout_of,
};

/// Writes the sample up to a time of day, and returns the lines of configuration that read it.
fn sample_files(folder: &Path, until: &str) -> (String, RecordCounts) {
    let mut config = "positions.stale_secs = 3600\n".to_owned();
    for (stream, file) in [("positions", PINGS), ("taps", TAPS)] {
        let path = folder.join(format!("{stream}.csv"));
        fs::write(&path, sample_until(file, until)).unwrap();
        config += &format!("{stream}.source = '{}'\n", path.display());
    }
    let count = |file| sample_records(file, "00:00", until).len();
    (config, RecordCounts { positions: count(PINGS), taps: count(TAPS) })
}

fn has_trip(plan: &Plan, trip_id: &str) -> bool {
    plan.routes.iter().flat_map(|route| &route.departures).any(|departure| departure.trip_id == trip_id)
}

#[test]
fn a_new_timetable_reaches_watchers_and_the_plans_topic() {
    let folder = TempDir::new().unwrap();
    let gtfs = copy_gtfs(folder.path());
    let (sources, records) = sample_files(folder.path(), "07:00");
    let kafka = Kafka::with_topics(&[("plans", 1)]);
    let daemon = Daemon::run(&format!(
        "{sources}gtfs.source = '{}'\nkafka.outputs.plans = '{}'",
        gtfs.display(),
        kafka.url("plans")
    ));
    daemon.wait_for(records);

    let [before, after] = daemon.grpc(async |client| {
        let mut plans = client.watch_plan(WatchPlanRequest::default()).await.unwrap().into_inner();
        let before = plans.message().await.unwrap().unwrap().plan.unwrap();
        let trip_id = &before.routes[0].departures.last().unwrap().trip_id;
        for file in ["trips.txt", "stop_times.txt"] {
            let text = fs::read_to_string(gtfs.join(file)).unwrap();
            fs::write(gtfs.join(file), text.replace(trip_id, "renamed")).unwrap();
        }
        daemon.signal("HUP");
        [before, plans.message().await.unwrap().unwrap().plan.unwrap()]
    });
    assert_eq!((before.version, has_trip(&before, "renamed")), (1, false));
    assert_eq!((after.version, has_trip(&after, "renamed")), (2, true));
    eventually(|| match kafka.read("plans").last() {
        Some(message) if message.json().to_string().contains("renamed") => Ok(()),
        _ => Err("the plans topic lacks the new trip".to_owned()),
    });

    // The same timetable again is no change.
    daemon.ctl("reload");
    let reply = daemon.grpc(async |client| client.get_plan(GetPlanRequest::default()).await);
    assert_eq!(reply.unwrap().into_inner().plan.unwrap().version, 2);
}

#[test]
fn a_plan_that_is_fetched_is_the_one_that_is_watched() {
    let folder = TempDir::new().unwrap();
    let (sources, records) = sample_files(folder.path(), "07:00");
    let daemon = Daemon::run(&format!("{}{sources}", sample_network()));
    daemon.wait_for(records);
    let mut departure_counts = Vec::new();
    for horizon_minutes in [10, 0, 150] {
        // A departure may fall due between the two calls.
        let plan = eventually(|| {
            let [fetched, watched] = daemon.grpc(async |client| {
                let fetched = client.get_plan(GetPlanRequest { horizon_minutes, ..Default::default() }).await;
                let watched =
                    client.watch_plan(WatchPlanRequest { horizon_minutes, ..Default::default() }).await;
                let watched = watched.unwrap().into_inner().message().await.unwrap().unwrap();
                [fetched.unwrap().into_inner().plan.unwrap(), watched.plan.unwrap()]
            });
            if fetched == watched { Ok(fetched) } else { Err(format!("{fetched:?} is not {watched:?}")) }
        });
        departure_counts.push(plan.routes.iter().map(|route| route.departures.len()).sum::<usize>());
    }
    assert!(departure_counts[0] > 0 && departure_counts.is_sorted_by(|a, b| a < b), "{departure_counts:?}");
}

#[test]
fn another_citys_timetable_is_refused_while_buses_run_unless_it_is_forced() {
    let folder = TempDir::new().unwrap();
    let gtfs = copy_gtfs(folder.path());
    let (sources, records) = sample_files(folder.path(), "06:30");
    let daemon = Daemon::run(&format!("{sources}gtfs.source = '{}'", gtfs.display()));
    daemon.wait_for(records);
    let buses = || daemon.ctl("vehicles")["vehicles"].as_array().map_or(0, Vec::len);
    let running = buses();
    assert!(running > 5);

    for file in ["stops.txt", "shapes.txt"] {
        let text = fs::read_to_string(gtfs.join(file)).unwrap();
        fs::write(gtfs.join(file), text.replace(",31.", ",39.")).unwrap();
    }
    let refusal = daemon.ctl_command("reload").output().unwrap();
    assert!(String::from_utf8(refusal.stderr).unwrap().contains("running buses are outside its area"));
    assert_eq!(buses(), running);

    let said = stdout_of(headwayd().args(["ctl", "--grpc", &daemon.grpc_address, "reload", "--force"]));
    assert!(said.starts_with("The reload is done."), "{said}");
    assert_eq!(buses(), 0);
}

#[test]
fn a_corridors_name_is_the_same_however_its_accents_are_typed() {
    let spellings = ["C\u{f4}te", "Co\u{302}te"];
    for configured in spellings {
        let corridor = format!("corridors = [{{ name = '{configured}', routes = ['T'] }}]");
        let daemon = Daemon::run(&format!("{}positions.source = 'grpc://'\n{corridor}", sample_network()));
        for asked in spellings {
            assert!(daemon.ctl(&format!("status --corridor {asked}")).to_string().contains(spellings[0]));
        }
    }
}

#[test]
fn a_replaced_file_with_the_same_name_and_length_is_read_from_its_start() {
    let folder = TempDir::new().unwrap();
    let path = folder.path().join("positions.csv");
    let config = format!(
        "{}positions.source = '{}'\nserver.state = '{}'",
        sample_network(),
        path.display(),
        folder.path().join("state").display()
    );
    let first_day = sample_until(PINGS, "06:30");
    let positions = sample_records(PINGS, "00:00", "06:30").len();
    fs::write(&path, &first_day).unwrap();
    let mut daemon = Daemon::run(&config);
    daemon.wait_for(RecordCounts { positions, taps: 0 });
    daemon.stop();

    fs::write(&path, first_day.replace("-10T", "-11T")).unwrap();
    Daemon::run(&config).wait_for(RecordCounts { positions: 2 * positions, taps: 0 });
}

#[test]
fn the_daemon_and_replay_adopt_the_same_plans() {
    let folder = TempDir::new().unwrap();
    let (sources, records) = sample_files(folder.path(), "10:00");
    let corridor = "corridors = [{ name = 'all', routes = ['T', 'A', 'B'], mode = 'auto', spare_buses = 2 }]";
    let config = format!("{}{sources}{corridor}", sample_network());
    fs::write(folder.path().join("headwayd.toml"), &config).unwrap();
    stdout_of(headwayd().current_dir(&folder).args(["replay", "--config", "headwayd.toml", "--out", "out"]));
    let mut replayed = Vec::new();
    for row in csv::Reader::from_path(folder.path().join("out/plan_changes.csv")).unwrap().records() {
        let row = row.unwrap();
        replayed.push([2, 4, 5].map(|column| row[column].to_owned()));
    }
    assert!(replayed.len() >= 2, "{replayed:?}");

    let daemon = Daemon::run(&config);
    daemon.wait_for(records);
    let text = |value: &Value| value.as_str().map_or_else(|| value.to_string(), str::to_owned);
    let history = daemon.ctl("history");
    let changes = history["changes"].as_array().unwrap().iter();
    let mut adopted: Vec<_> =
        changes.map(|change| ["version", "reason", "summary"].map(|key| text(&change[key]))).collect();
    adopted.sort_by_key(|[version, ..]| version.parse::<u64>().unwrap());
    assert_eq!(adopted, replayed);
}

#[test]
fn ctl_passes_on_a_pinned_offset_and_refuses_a_slack_that_it_would_drop() {
    let folder = TempDir::new().unwrap();
    let (sources, records) = sample_files(folder.path(), "07:30");
    let daemon = Daemon::run(&(sample_network() + &sources));
    daemon.wait_for(records);

    for offset_minutes in [3.0, 7.0] {
        let reply =
            daemon.ctl(&format!("optimize --method resilient --pin T=5@0 --pin A=10@{offset_minutes}"));
        let routes = reply["plans"][0]["routes"].as_array().unwrap();
        let route = routes.iter().find(|route| route["route_id"] == "A").unwrap();
        assert_eq!(route["offset_minutes"], offset_minutes);
    }

    let output = daemon.ctl_command("set A=10 --slack T=1@6").output().unwrap();
    let said = String::from_utf8([output.stdout, output.stderr].concat()).unwrap();
    assert!(!output.status.success() && said.contains("route T is given no headway"), "{said}");
    assert_eq!(daemon.metric("plan_version", &[]), Some(1.0));
}

#[test]
fn a_stale_feed_has_no_count_of_tracked_buses() {
    let folder = TempDir::new().unwrap();
    let (sources, records) = sample_files(folder.path(), "07:00");
    let observed_buses =
        |daemon: &Daemon| daemon.ctl("status")["status"]["routes"][0].get("observed_buses").cloned();

    let fresh = Daemon::run(&(sample_network() + &sources));
    fresh.wait_for(records);
    assert!(observed_buses(&fresh).unwrap().as_u64() > Some(0));
    assert!(fresh.metric("buses_tracked", &[]) > Some(0.0));

    let stale = Daemon::run(&(sample_network() + &sources.replace("= 3600", "= 1")));
    stale.wait_for(records);
    stale.wait_for_metric("feed_stale", &[("stream", "positions")], 1.0);
    assert!(stale.ctl("status")["status"]["routes"][0]["route_id"].is_string());
    assert_eq!(observed_buses(&stale), None);
    assert_eq!(stale.metric("buses_tracked", &[]), None);
}

#[test]
fn check_fails_a_cluster_whose_network_is_broken() {
    let folder = TempDir::new().unwrap();
    let kafka = Kafka::with_topics(&[("state", 1)]);
    let cluster = format!(
        "cluster = {{ group = 'control', topic = '{}' }}\nnetworks = [{{ name = 'city', config = 'city.toml' }}]",
        kafka.url("state")
    );
    fs::write(folder.path().join("cluster.toml"), cluster).unwrap();
    fs::write(folder.path().join("city.toml"), sample_network() + "positions.source = 'pings.csv'").unwrap();
    let check = |pings: &str| {
        fs::write(folder.path().join("pings.csv"), pings).unwrap();
        let output =
            headwayd().current_dir(&folder).args(["check", "--config", "cluster.toml"]).output().unwrap();
        (output.status.success(), String::from_utf8([output.stdout, output.stderr].concat()).unwrap())
    };
    let pings = sample_until(PINGS, "06:30");
    let (passes, said) = check(&pings);
    assert!(passes && said.contains("city"), "{said}");
    let (passes, said) = check(&pings.replacen("latitude", "height", 1));
    assert!(!passes && said.contains("latitude"), "{said}");
}

#[test]
fn the_count_of_scored_predictions_survives_a_reload_and_a_restart() {
    let folder = TempDir::new().unwrap();
    let (sources, records) = sample_files(folder.path(), "07:00");
    let state = folder.path().join("state");
    let config = format!("{}{sources}server.state = '{}'", sample_network(), state.display());
    let scored = |daemon: &Daemon| daemon.metrics().sum("predictions_scored_total", &[]).unwrap();
    let mut daemon = Daemon::run(&config);
    daemon.wait_for(records);
    let before = scored(&daemon);
    assert!(before > 100.0, "{before}");

    daemon.ctl("reload");
    daemon.stop();
    assert!(scored(&Daemon::run(&config)) >= before);
}

#[test]
fn a_reload_that_has_expired_or_loses_a_running_route_is_refused() {
    let folder = TempDir::new().unwrap();
    let gtfs = copy_gtfs(folder.path());
    let (sources, records) = sample_files(folder.path(), "06:30");
    let daemon = Daemon::run(&format!("{sources}gtfs.source = '{}'", gtfs.display()));
    daemon.wait_for(records);
    assert!(daemon.metric("timetable_remaining_seconds", &[]) > Some(9.0 * 365.0 * 86_400.0));
    for (file, from, to, cause) in [
        ("calendar.txt", "20351231", "20260309", "has expired"),
        ("trips.txt", "\nA,", "\nB,", "have buses running, such as A"),
    ] {
        let text = fs::read_to_string(gtfs.join(file)).unwrap();
        fs::write(gtfs.join(file), text.replace(from, to)).unwrap();
        let refusal = String::from_utf8(daemon.ctl_command("reload").output().unwrap().stderr).unwrap();
        assert!(refusal.contains(cause), "{refusal}");
        fs::write(gtfs.join(file), text).unwrap();
    }
    assert_eq!(daemon.metric("reload_failures_total", &[]), Some(2.0));
}

#[test]
fn the_daemon_does_not_start_to_read_a_topic_with_an_expired_timetable() {
    let folder = TempDir::new().unwrap();
    let gtfs = copy_gtfs(folder.path());
    let calendar = fs::read_to_string(gtfs.join("calendar.txt")).unwrap();
    fs::write(gtfs.join("calendar.txt"), calendar.replace("20260101,20351231", "20160101,20161231")).unwrap();
    let kafka = Kafka::with_topics(&[("avl", 1)]);
    let listen = ["--grpc", "127.0.0.1:0", "--http", "127.0.0.1:0"];
    let output = headwayd()
        .args(["run", "--positions", &kafka.url("avl"), "--gtfs"])
        .arg(gtfs)
        .args(listen)
        .output()
        .unwrap();
    assert!(!output.status.success() && String::from_utf8(output.stderr).unwrap().contains("has expired"));
}

#[test]
fn a_name_forges_no_line_in_ctl() {
    let folder = TempDir::new().unwrap();
    let (sources, records) = sample_files(folder.path(), "07:00");
    let pings = sample_until(PINGS, "07:00").replace(",T01,", ",\"T01\nforged\",");
    fs::write(folder.path().join("positions.csv"), pings).unwrap();
    let daemon = Daemon::run(&(sample_network() + &sources));
    daemon.wait_for(records);
    let said = stdout_of(headwayd().args(["ctl", "--grpc", &daemon.grpc_address, "vehicles"]));
    assert!(said.contains("forged") && !said.contains("\nforged"), "{said}");
}
