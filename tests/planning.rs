//! The model and the optimiser against answers from an independent, exhaustive implementation.

use std::fs;
use std::path::{Path, PathBuf};

use headwayd::model::{Plan, Scenario, efficiency_rate, evaluate};
use headwayd::optimize::{Answer, Constraints, Method, OptimizeError, Optimizer, Outcome};
use serde_json::{Value, json};

fn cases(folder: &str, answer_file: &str) -> Vec<(PathBuf, Scenario, Value)> {
    let root = Path::new(env!("CARGO_MANIFEST_DIR")).join("tests/data").join(folder);
    let folders = fs::read_dir(root).unwrap().map(|entry| entry.unwrap().path());
    let cases: Vec<_> = (folders.filter(|case| case.join("scenario.json").exists()))
        .map(|case| {
            let read = |name| fs::read_to_string(case.join(name)).unwrap();
            let scenario = Scenario::from_json(&read("scenario.json")).unwrap();
            let expected = serde_json::from_str(&read(answer_file)).unwrap();
            (case, scenario, expected)
        })
        .collect();
    assert!(cases.len() >= 2);
    cases
}

/// Everything in `expected` is in `found`, with numbers within 1e-4.
fn assert_covers(found: &Value, expected: &Value, path: &str) {
    match expected {
        Value::Object(fields) => {
            for (key, value) in fields {
                assert_covers(&found[key], value, &format!("{path}.{key}"));
            }
        }
        Value::Array(items) => {
            assert_eq!(found.as_array().map(Vec::len), Some(items.len()), "{path}");
            for (index, item) in items.iter().enumerate() {
                assert_covers(&found[index], item, &format!("{path}[{index}]"));
            }
        }
        Value::Number(number) => {
            let found = found.as_f64().expect(path);
            let expected = number.as_f64().unwrap();
            assert!(
                (found - expected).abs() <= 1e-4 * expected.abs().max(1.0),
                "{path}: {found} is not {expected}"
            );
        }
        _ => assert_eq!(found, expected, "{path}"),
    }
}

fn optimize(scenario: &Scenario) -> Answer {
    Optimizer::new().optimize(scenario, Method::ALL, &Constraints::default()).unwrap()
}

#[test]
fn every_cost_term_matches() {
    for (case, scenario, expected) in cases("model", "expected.json") {
        let evaluations = expected["evaluations"].as_array().unwrap();
        assert!(!evaluations.is_empty(), "{}", case.display());
        for entry in evaluations {
            let plan = Plan::from_json(&entry["plan"].to_string()).unwrap();
            let found = serde_json::to_value(evaluate(&scenario, &plan).unwrap()).unwrap();
            assert_covers(&found, entry, &case.to_string_lossy());
        }
    }
}

#[test]
fn every_method_matches_and_is_proved() {
    for (case, scenario, mut expected) in cases("model", "expected.json") {
        let answer = optimize(&scenario);
        expected.as_object_mut().unwrap().remove("evaluations");
        // Searched plans can tie, so only their R is compared.
        for method in ["coordinated_average", "coordinated_peak", "resilient"] {
            expected["methods"][method].as_object_mut().unwrap().remove("plan");
        }
        assert_covers(&serde_json::to_value(&answer).unwrap(), &expected, &case.to_string_lossy());
        let searched = answer.methods.values().filter_map(|outcome| outcome.optimality);
        assert_eq!(
            searched.chain(answer.lowest_cost_optimality).filter(|each| each.proved).count(),
            3 + scenario.slices()
        );
    }
}

#[test]
fn networks_beat_the_best_known_plans() {
    for (case, scenario, known) in cases("model/large", "best_known.json") {
        let answer = optimize(&scenario);
        let resilient = &answer.methods[&Method::Resilient];
        let known_lowest: Vec<f64> = serde_json::from_value(known["lowest_cost"].clone()).unwrap();
        let rates = known_lowest
            .iter()
            .zip(&resilient.evaluation.slices)
            .map(|(&low, costs)| efficiency_rate(low, costs.total));
        let resilience = rates.sum::<f64>() / known_lowest.len() as f64;
        println!(
            "{}: R is {resilience:.6} against {}; {:?}",
            case.display(),
            known["resilience"],
            resilient.optimality
        );
        assert!(
            resilience >= known["resilience"].as_f64().unwrap() - 5e-7,
            "the file rounds R to six places"
        );
        assert_eq!(resilient.evaluation.breaches, []);
        for (found, known) in answer.lowest_cost_optimality.iter().zip(known_lowest) {
            assert!(
                found.bound <= found.value && found.value <= known * (1.0 + 1e-4),
                "{found:?} against {known}"
            );
        }
    }
}

#[test]
fn the_number_of_threads_changes_nothing() {
    let scenario = Scenario::from_json(include_str!("data/model/large/routes-12/scenario.json")).unwrap();
    let on = |threads| {
        rayon::ThreadPoolBuilder::new().num_threads(threads).build().unwrap().install(|| optimize(&scenario))
    };
    assert_eq!(on(1), on(5));
}

fn three_routes() -> Value {
    serde_json::from_str(include_str!("data/model/short-of-buses/scenario.json")).unwrap()
}

fn scenario(json: &Value) -> Scenario {
    Scenario::from_json(&json.to_string()).unwrap()
}

fn resilient(json: &Value, constraints: &Constraints) -> Outcome {
    Optimizer::new()
        .optimize(&scenario(json), &[Method::Resilient], constraints)
        .unwrap()
        .methods
        .remove(&Method::Resilient)
        .unwrap()
}

#[test]
fn nonsense_is_refused_by_field() {
    for (pointer, value, field) in [
        ("/transfers/0/to/route", json!("R9"), "transfers[0].to.route"),
        ("/transfers/1/from/call", json!(99), "transfers[1].from.call"),
        ("/routes/1/calls/2/boardings", json!([1, 2]), "routes[1].calls[2].boardings"),
        ("/routes/1/calls/2/run", json!([1, 2, -3, 4]), "routes[1].calls[2].run[2]"),
        ("/routes/0/capacity", json!("NaN"), "routes[0].capacity"),
        ("/routes/2/min_headway", json!(40), "routes[2].min_headway"),
        ("/routes/2/id", json!("R1"), "routes[2].id"),
        ("/slices", json!(1_441), "slices"),
        ("/routes/0/calls/2/max_slack", json!(1_501), "routes[0].calls[2].max_slack"),
    ] {
        let mut json = three_routes();
        *json.pointer_mut(pointer).unwrap() = value;
        assert_eq!(Scenario::from_json(&json.to_string()).unwrap_err().field, field);
    }
}

#[test]
fn a_single_route_with_no_demand_runs_as_seldom_as_it_may() {
    let json = json!({"routes": [{"id": "1", "planned_headway": 10, "calls": [{"stop": "a", "run": 30}]}]});
    let best = resilient(&json, &Constraints::default());
    assert_eq!((best.evaluation.plan.routes[0].headway, best.period.resilience), (30.0, 1.0));
}

#[test]
fn pins_and_a_smaller_fleet_hold_and_cost_resilience() {
    let free = resilient(&three_routes(), &Constraints::default());
    let held = resilient(
        &three_routes(),
        &Constraints::default().fleet(24).pin_headway("R2", 13.0).pin_departures("R3", 14.0, 3.5),
    );
    let routes = &held.evaluation.plan.routes;
    assert_eq!((routes[1].headway, routes[2].headway, routes[2].offset), (13.0, 14.0, 3.5));
    assert!(held.evaluation.vehicles() <= 24 && held.period.resilience < free.period.resilience);
}

#[test]
fn too_small_a_fleet_is_told_the_fewest_buses_that_would_do() {
    let with = |fleet| {
        Optimizer::new().optimize(
            &scenario(&three_routes()),
            Method::ALL,
            &Constraints::default().fleet(fleet),
        )
    };
    let Err(OptimizeError::FleetTooSmall { needed, .. }) = with(3) else { panic!("three buses are too few") };
    assert!(with(needed).is_ok() && with(needed - 1).is_err());
}

#[test]
fn one_more_bus_saves_what_the_larger_fleet_does() {
    let mut json = three_routes();
    let answer = optimize(&scenario(&json));
    json["max_vehicles"] = json!(26);
    let saving = answer.methods[&Method::Resilient].evaluation.mean_cost()
        - resilient(&json, &Constraints::default()).evaluation.mean_cost();
    assert!(saving > 0.0 && (answer.one_more_bus.unwrap().saving - saving).abs() < 1e-6);
}

#[test]
fn a_warm_start_reaches_the_cold_answer() {
    let mut json = three_routes();
    let mut warm = Optimizer::new();
    warm.lowest_cost(&scenario(&json), 1).unwrap();
    json["routes"][0]["calls"][3]["run"] = json!(9.0);
    let [warm, cold] = [warm, Optimizer::new()]
        .map(|mut optimizer| optimizer.lowest_cost(&scenario(&json), 1).unwrap().optimality);
    assert!(warm.proved && (warm.value - cold.value).abs() < 1e-9);
}
