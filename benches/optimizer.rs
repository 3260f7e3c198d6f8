//! Times the optimiser on the reference scenarios, and prints one JSON line for each.
//!
//! `benches/optimizer.py` runs this, adds CP-SAT and prints the table in `docs/performance.md`.

use std::error::Error;
use std::fs;
use std::path::{Path, PathBuf};
use std::time::Instant;

use headwayd::model::Scenario;
use headwayd::optimize::{Constraints, Method, OptimizeError, Optimizer};
use serde_json::{Value, json};

/// Each count of runs is odd, so that the median is one of them.
const ALL_METHODS_RUNS: usize = 3;
const AVERAGE_RUNS: usize = 5;
const WARM_UPDATES: u32 = 21;
/// The fields of a call that drift from minute to minute.
const DRIFTING_FIELDS: [&str; 4] = ["run", "boardings", "alightings", "arrival_sd"];
/// Each follows a sine wave of this amplitude and pace, and so moves by up to 1% a minute.
const DRIFT_SHARE: f64 = 0.05;
const DRIFT_MINUTES_PER_RADIAN: f64 = 5.0;

fn main() -> Result<(), Box<dyn Error>> {
    let root = Path::new(env!("CARGO_MANIFEST_DIR")).join("tests/data/model");
    let mut cases: Vec<PathBuf> = Vec::new();
    for entry in fs::read_dir(&root)?.chain(fs::read_dir(root.join("large"))?) {
        cases.push(entry?.path().join("scenario.json"));
    }
    cases.retain(|path| path.exists());
    cases.sort();
    for path in cases {
        let text = fs::read_to_string(&path)?;
        let scenario = Scenario::from_json(&text)?;
        let free = Constraints::default();
        let (all_methods_secs, answer) =
            median_secs(ALL_METHODS_RUNS, |_| Optimizer::new().optimize(&scenario, Method::ALL, &free))?;
        let (average_secs, _) = median_secs(AVERAGE_RUNS, |_| {
            Optimizer::new().plan(&scenario, Method::CoordinatedAverage, &free)
        })?;

        let drifted = (1..=WARM_UPDATES).map(|minute| drift(&text, minute)).collect::<Result<Vec<_>, _>>()?;
        let mut warm = Optimizer::new();
        let slice = scenario.slices() / 3;
        warm.lowest_cost(&scenario, slice)?;
        let (warm_secs, last) =
            median_secs(drifted.len(), |minute| warm.lowest_cost(&drifted[minute], slice))?;
        let cold = Optimizer::new().lowest_cost(&drifted[drifted.len() - 1], slice)?;

        let line = json!({
            "scenario": path,
            "all_methods_secs": all_methods_secs,
            "warm_update_secs": warm_secs,
            "warm_over_cold_cost": last.optimality.value / cold.optimality.value,
            "average_secs": average_secs,
            "average": answer.methods[&Method::CoordinatedAverage].optimality,
            "resilient": answer.methods[&Method::Resilient].optimality,
        });
        println!("{line}");
    }
    Ok(())
}

/// The median time of `runs` runs, and the last result.
fn median_secs<T>(
    runs: usize,
    mut run: impl FnMut(usize) -> Result<T, OptimizeError>,
) -> Result<(f64, T), OptimizeError> {
    let mut times = Vec::new();
    loop {
        let started = Instant::now();
        let result = run(times.len())?;
        times.push(started.elapsed().as_secs_f64());
        if times.len() == runs {
            times.sort_by(f64::total_cmp);
            return Ok((times[runs / 2], result));
        }
    }
}

/// The scenario some minutes on: every running time, flow and spread has moved, by up to 1% a minute.
fn drift(text: &str, minute: u32) -> Result<Scenario, Box<dyn Error>> {
    let mut scenario: Value = serde_json::from_str(text)?;
    let routes = scenario["routes"].as_array_mut().into_iter().flatten();
    let fields = routes
        .flat_map(|route| route["calls"].as_array_mut())
        .flatten()
        .flat_map(Value::as_object_mut)
        .flatten();
    let drifting = fields.filter(|(key, _)| DRIFTING_FIELDS.contains(&key.as_str()));
    for (index, (_, value)) in (0..).zip(drifting) {
        let phase = f64::from(index);
        let wave = (f64::from(minute) / DRIFT_MINUTES_PER_RADIAN + phase).sin() - phase.sin();
        scale(value, 1.0 + DRIFT_SHARE * wave);
    }
    Ok(Scenario::from_json(&scenario.to_string())?)
}

/// Multiplies a number, or each number of a list.
fn scale(value: &mut Value, factor: f64) {
    if let Value::Array(items) = value {
        for item in items {
            scale(item, factor);
        }
    } else {
        *value = value.as_f64().map_or(Value::Null, |number| json!(number * factor));
    }
}
