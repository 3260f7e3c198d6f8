//! What happens only with a large fleet or a long backlog.

use std::collections::BTreeMap;
use std::fs;
use std::path::Path;

use headwayd::proto::v1::{GetEfficiencyHistoryRequest, OptimizeRequest};
use tempfile::TempDir;

use crate::support::daemon::Daemon;
use crate::support::kafka::RecordCounts;
use crate::support::{PINGS, headwayd, sample_network, sample_until, stdout_of};

/// Replays a folder's city, and returns every file that is written.
fn replayed(city: &Path, threads: &str) -> BTreeMap<String, Vec<u8>> {
    let out = TempDir::new().unwrap();
    let args = "replay --no-plans --gtfs gtfs --signals signals.csv \
                --positions vehicle_locations.csv --taps fare_transactions.csv --out";
    stdout_of(
        headwayd().current_dir(city).env("RAYON_NUM_THREADS", threads).args(args.split(' ')).arg(out.path()),
    );
    let files = fs::read_dir(&out).unwrap().map(|entry| entry.unwrap());
    files.map(|file| (file.file_name().into_string().unwrap(), fs::read(file.path()).unwrap())).collect()
}

/// Returns the rates in some rows of `efficiency.csv`.
fn rates<'a>(rows: impl Iterator<Item = &'a str>) -> Vec<f64> {
    rows.map(|row| row.split(',').nth(4).unwrap().parse().unwrap()).collect()
}

fn assert_history_is(daemon: &Daemon, expected: &[f64]) {
    let request = GetEfficiencyHistoryRequest::default();
    let history =
        daemon.grpc(async |client| client.get_efficiency_history(request).await.unwrap().into_inner());
    // At the end of its files, replay does not wait for late pings, and so may rate one more minute.
    assert!(
        (expected.len() - 1..=expected.len()).contains(&history.points.len()),
        "{}",
        history.points.len()
    );
    for (point, expected) in history.points.iter().zip(expected) {
        assert!((point.efficiency - expected).abs() < 1e-6, "{point:?} {expected}");
    }
}

#[test]
fn a_city_gives_the_same_bytes_on_any_number_of_threads_and_in_any_order() {
    let city = TempDir::new().unwrap();
    // That is enough buses for reading out to go parallel, and more pings than replay holds back to put them in order.
    stdout_of(
        headwayd().args("simulate --city 2400 --from 07:00 --until 07:45 --out".split(' ')).arg(city.path()),
    );
    let on_one = replayed(city.path(), "1");
    assert!(on_one["efficiency.csv"].len() > 500 && on_one["stop_visits.csv"].len() > 1_000_000);
    assert!(replayed(city.path(), "4") == on_one);

    let path = city.path().join("vehicle_locations.csv");
    let text = fs::read_to_string(&path).unwrap();
    let mut rows: Vec<_> = text.lines().collect();
    assert!(rows.len() > 140_000, "{}", rows.len());
    let time = |row: &str| row.split(',').nth(1).unwrap().to_owned();
    let earliest = rows[1..].iter().map(|row| time(row)).min().unwrap();
    rows[1..].sort_by_cached_key(|row| time(row) == earliest);
    fs::write(&path, rows.join("\n")).unwrap();
    assert!(replayed(city.path(), "4") == on_one);
}

#[test]
fn a_long_backlog_is_not_reviewed_until_near_its_end_and_is_rated_as_ever() {
    let folder = TempDir::new().unwrap();
    let morning = sample_until(PINGS, "09:00");
    let (header, rows) = morning.split_once('\n').unwrap();
    let days: Vec<_> =
        (10..20).map(|day| rows.trim_end().replace("2026-03-10", &format!("2026-03-{day}"))).collect();
    let positions = folder.path().join("positions.csv");
    fs::write(&positions, format!("{header}\n{}", days.join("\n"))).unwrap();
    let config = format!(
        "{}positions = {{ source = '{}', stale_secs = 3600 }}",
        sample_network(),
        positions.display()
    );
    fs::write(folder.path().join("headwayd.toml"), config).unwrap();
    stdout_of(
        headwayd().current_dir(&folder).args("replay --no-plans --config headwayd.toml --out out".split(' ')),
    );
    let replayed = fs::read_to_string(folder.path().join("out/efficiency.csv")).unwrap();
    let expected = rates(replayed.lines().filter(|row| row.starts_with("2026-03-19")));

    let daemon = Daemon::start(folder, &["run", "--config", "headwayd.toml", "--log", "headwayd=debug"]);
    daemon.wait_for(RecordCounts { positions: days.len() * rows.lines().count(), taps: 0 });
    daemon.grpc(async |client| client.optimize(OptimizeRequest::default()).await.unwrap());
    assert!(expected.len() > 100);
    assert_history_is(&daemon, &expected);
    let log = daemon.log();
    let reviews_on = |date: &str| {
        let reviews = log.lines().filter(|line| line.contains("the plan was reviewed"));
        reviews.filter(|line| line.contains(&format!("time={date}"))).count()
    };
    assert_eq!(reviews_on("2026-03-11"), 0);
    assert!(reviews_on("2026-03-19") > 0);
}

/// The daemon searches the timing of transfers on another thread, and replay does not.
#[test]
fn the_daemon_rates_a_city_as_replay_does() {
    let city = TempDir::new().unwrap();
    stdout_of(
        headwayd().args("simulate --city 1200 --from 07:00 --until 08:00 --out".split(' ')).arg(city.path()),
    );
    let efficiency = String::from_utf8(replayed(city.path(), "1").remove("efficiency.csv").unwrap()).unwrap();
    let expected = rates(efficiency.lines().skip(1));
    assert!(expected.len() > 35, "{efficiency}");

    let count = |file| fs::read_to_string(city.path().join(file)).unwrap().lines().count() - 1;
    let records =
        RecordCounts { positions: count("vehicle_locations.csv"), taps: count("fare_transactions.csv") };
    let args = "run --gtfs gtfs --signals signals.csv --positions vehicle_locations.csv --taps fare_transactions.csv";
    let daemon = Daemon::start(city, &args.split(' ').collect::<Vec<_>>());
    daemon.wait_for(records);
    assert_history_is(&daemon, &expected);
}

#[test]
fn a_large_file_that_is_nearly_in_order_needs_no_temporary_folder() {
    // That is more than can be sorted in memory. They are far from any route, and so are soon dealt with.
    let positions = 510_000;
    let mut text = "vehicle_id,event_timestamp,latitude,longitude\n".to_owned();
    for row in 1..positions {
        text += &format!("bus,{},1,1\n", 1_773_100_000 + row / 100 - row % 7);
    }
    text += "bus,soon,1,1\n";
    let folder = TempDir::new().unwrap();
    fs::write(folder.path().join("positions.csv"), text).unwrap();
    let config = format!("{}positions.source = 'positions.csv'", sample_network());
    fs::write(folder.path().join("headwayd.toml"), config).unwrap();
    let mut command = headwayd();
    command.env("TMPDIR", folder.path().join("missing")).args(["run", "--config", "headwayd.toml"]);
    Daemon::spawn(folder, command).wait_for(RecordCounts { positions, taps: 0 });
}
