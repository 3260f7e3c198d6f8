//! `simulate`, and its comparison of policies on the demo's corridor.

mod support;

use serde_json::Value;
use support::headwayd;
use tempfile::TempDir;

fn run(folder: &TempDir, args: &str) -> Result<Value, String> {
    let output = headwayd().current_dir(folder).args(args.split(' ')).output().unwrap();
    if output.status.success() {
        Ok(serde_json::from_slice(&output.stdout).unwrap_or_default())
    } else {
        Err(String::from_utf8(output.stderr).unwrap())
    }
}

fn compare(args: &str) -> Value {
    run(&TempDir::new().unwrap(), &format!("simulate --compare --json {args}")).unwrap()
}

/// A figure's change from the timetable's, as a share of it.
#[derive(Debug, serde::Deserialize)]
struct Change {
    mean: f64,
    /// Half the width of the 95% interval.
    margin: f64,
}

impl Change {
    fn of(comparison: &Value, figure: &str) -> Self {
        serde_json::from_value(comparison["policies"][1]["figures"][figure]["change"].clone()).unwrap()
    }

    fn at_worst(&self) -> f64 {
        self.mean + self.margin
    }
}

/// Plans with holds must cut the excess wait by at least this share.
const EXCESS_WAIT_CHANGE: f64 = -0.4;

fn assert_waits_fall_beyond_the_noise(comparison: &Value) {
    let excess_wait = Change::of(comparison, "excess_wait_secs");
    assert!(excess_wait.mean < EXCESS_WAIT_CHANGE && excess_wait.at_worst() < 0.0, "{excess_wait:?}");
    let mean_wait = Change::of(comparison, "mean_wait_secs");
    assert!(mean_wait.at_worst() < 0.0, "{mean_wait:?}");
}

#[test]
fn live_control_with_holding_cuts_waits_and_cost_on_a_bad_day() {
    let comparison = compare("--policy live_holding --seeds 12");
    assert_waits_fall_beyond_the_noise(&comparison);
    // Twelve seeds cannot tell the cost's fall from the noise, so only its mean is checked.
    let cost = Change::of(&comparison, "cost_per_hour");
    assert!(cost.mean < -0.03, "{cost:?}");
}

#[test]
fn live_control_with_holding_cuts_waits_and_costs_no_more_on_a_calm_day() {
    let comparison = compare("--policy live_holding --seeds 12 --calm");
    assert_waits_fall_beyond_the_noise(&comparison);
    let cost = Change::of(&comparison, "cost_per_hour");
    assert!(cost.at_worst() < 0.01, "{cost:?}");
}

#[test]
fn with_regular_service_the_model_is_within_five_percent() {
    let comparison = compare("--policy planned --regular --seeds 3");
    let total = comparison["model"].as_array().unwrap().last().unwrap();
    assert_eq!(total["term"], "total");
    let [predicted, realised] = ["predicted", "realised"].map(|side| total[side]["mean"].as_f64().unwrap());
    assert!((predicted / realised - 1.0).abs() < 0.05, "{total}");
}

#[test]
fn every_policy_runs_and_changes_the_day() {
    let comparison = compare("--seeds 1 --until 08:30");
    let policies = comparison["policies"].as_array().unwrap();
    assert_eq!(policies.len(), 8);
    for policy in &policies[1..] {
        let change = policy["figures"]["cost_per_hour"]["change"]["mean"].as_f64().unwrap();
        assert_ne!(change, 0.0, "{}", policy["policy"]);
        assert_eq!(policy["figures"]["unfinished_journeys"]["mean"], 0.0);
    }
}

#[test]
fn an_invented_city_has_its_buses_and_replays() {
    let folder = TempDir::new().unwrap();
    let day = run(&folder, "simulate --city 50 --from 08:00 --until 09:00 --out city --json").unwrap();
    assert_eq!(day["bus_hours"], 50.0);
    let files = "--positions city/vehicle_locations.csv --taps city/fare_transactions.csv";
    run(&folder, &format!("replay --config city/simulated.toml {files} --out out")).unwrap();
    let summary: Value =
        serde_json::from_slice(&std::fs::read(folder.path().join("out/summary.json")).unwrap()).unwrap();
    assert!(day["positions"].as_u64() > Some(0) && day["taps"].as_u64() > Some(0), "{day}");
    assert_eq!([&summary["positions"]["read"], &summary["taps"]["read"]], [&day["positions"], &day["taps"]]);
    assert!(
        summary["matched_share"].as_f64() > Some(0.8) && summary["corridors"]["all"]["resilience"].is_f64()
    );
}

#[test]
fn mistakes_are_named() {
    for (args, expected) in [
        ("--incident surge:X@07:00+10", "no bus route \"X\""),
        ("--incident dead_signal:opra@07:00+10", "did you mean `opera`?"),
        ("--incident brakedown:T@07:00+10", "did you mean `breakdown`?"),
        ("--incident surge:T@7", "HH:MM+MINUTES"),
        ("--from 20:00 --until 21:00", "no bus runs"),
        ("--ignoring-share 2", "out of range"),
    ] {
        let message = run(&TempDir::new().unwrap(), &format!("simulate --out day {args}")).unwrap_err();
        assert!(message.contains(expected), "{message}");
    }
}
