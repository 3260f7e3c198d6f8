//! The exact search against trying every plan, on small seeded scenarios.

use headwayd::model::{Breach, Evaluation, Plan, Scenario, efficiency_rate, evaluate};
use headwayd::optimize::{Constraints, Method, OptimizeError, Optimizer};
use rand::{RngExt, SeedableRng};
use rand_pcg::Pcg64;
use serde_json::{Value, json};

const SLICES: usize = 2;
const CALLS: usize = 3;

fn random_scenario(rng: &mut Pcg64) -> Value {
    let count = rng.random_range(1..=3);
    let series = |rng: &mut Pcg64, most: f64| [(); SLICES].map(|()| rng.random_range(0.3 * most..most));
    let routes: Vec<_> = (0..count)
        .map(|route| {
            let slack_calls = [rng.random_range(0..CALLS), rng.random_range(0..CALLS * count)];
            let calls: Vec<_> = (0..CALLS)
                .map(|call| {
                    json!({
                        "stop": "s", "run": series(rng, 6.0), "boardings": series(rng, 2.0), "alightings": series(rng, 2.0),
                        "arrival_sd": rng.random_range(0.0..0.8), "max_slack": u8::from(slack_calls[..if count < 3 { 2 } else { 1 }].contains(&call)),
                        "signals": if rng.random_bool(0.2) { json!([{"id": format!("S{call}"), "cycle": 2, "window": 0.3}]) } else { json!([]) },
                    })
                })
                .collect();
            let shortest = rng.random_range(2..=5);
            json!({
                "id": route.to_string(), "planned_headway": 5, "min_headway": shortest, "max_headway": shortest + if count < 3 { 3 } else { 2 },
                "headway_sd": rng.random_range(0.0..3.0), "capacity": rng.random_range(10..40), "vehicle_cost": rng.random_range(0.2..4.0),
                "max_vehicles": rng.random_bool(0.2).then(|| rng.random_range(3..6)), "calls": calls,
            })
        })
        .collect();
    let end = |rng: &mut Pcg64| json!({"route": rng.random_range(0..count).to_string(), "call": rng.random_range(0..CALLS)});
    let transfers: Vec<_> = (0..2 * count).map(|_| json!({"from": end(rng), "to": end(rng), "flow": series(rng, 1.5), "walk": rng.random_range(0.0..2.0)})).collect();
    let fleet = rng.random_bool(0.5).then(|| count * rng.random_range(3..5));
    json!({"slices": SLICES, "max_vehicles": fleet, "parameters": {"slack_step": 1, "in_vehicle_value": 0.1}, "routes": routes, "transfers": transfers})
}

/// Every coordinated plan. Shifting all offsets together changes nothing, so the first route's is 0.
fn every_plan(scenario: &Value) -> Vec<Plan> {
    let mut plans = vec![Vec::new()];
    for (index, route) in scenario["routes"].as_array().unwrap().iter().enumerate() {
        let mut choices = Vec::new();
        for headway in route["min_headway"].as_u64().unwrap()..=route["max_headway"].as_u64().unwrap() {
            for (offset, set) in (0..if index == 0 { 1 } else { headway })
                .flat_map(|offset| (0..1 << CALLS).map(move |set| (offset, set)))
            {
                let calls = (0..CALLS).filter(|call| set >> call & 1 == 1);
                if calls.clone().all(|call| route["calls"][call]["max_slack"] == 1) {
                    let slacks: Vec<_> = calls.map(|call| json!({"call": call, "minutes": 1})).collect();
                    choices.push(
                        json!({"id": route["id"], "headway": headway, "offset": offset, "slacks": slacks}),
                    );
                }
            }
        }
        plans = plans
            .iter()
            .flat_map(|plan| {
                choices.iter().map(|choice| [plan.as_slice(), std::slice::from_ref(choice)].concat())
            })
            .collect();
    }
    plans
        .iter()
        .map(|routes| Plan::from_json(&json!({"coordinated": true, "routes": routes}).to_string()).unwrap())
        .collect()
}

/// The caps broken, or `None` if a fleet limit is.
fn broken_caps(evaluation: &Evaluation) -> Option<usize> {
    let count = |breach: &Breach| match breach {
        Breach::Overload { slices, .. } | Breach::MissedPriority { slices, .. } => Some(slices.len()),
        _ => None,
    };
    evaluation.breaches.iter().map(count).sum()
}

#[test]
fn the_exact_search_finds_what_brute_force_does() {
    let mut with_slack = 0;
    let mut with_broken_caps = 0;
    let mut infeasible = 0;
    for seed in 0..60 {
        let json = random_scenario(&mut Pcg64::seed_from_u64(seed));
        let scenario = Scenario::from_json(&json.to_string()).unwrap();
        let evaluations = every_plan(&json).into_iter().map(|plan| evaluate(&scenario, &plan).unwrap());
        let allowed: Vec<_> =
            evaluations.filter_map(|evaluation| Some((broken_caps(&evaluation)?, evaluation))).collect();
        let answer = match Optimizer::new().optimize(&scenario, &[Method::Resilient], &Constraints::default())
        {
            Err(OptimizeError::FleetTooSmall { .. }) if allowed.is_empty() => {
                infeasible += 1;
                continue;
            }
            other => other.unwrap(),
        };

        let fewest = allowed.iter().map(|(caps, _)| *caps).min().unwrap();
        let resilience = |evaluation: &Evaluation| {
            let rates = answer
                .lowest_cost
                .iter()
                .zip(&evaluation.slices)
                .map(|(&lowest, costs)| efficiency_rate(lowest, costs.total));
            rates.sum::<f64>() / SLICES as f64
        };
        let greatest = allowed
            .iter()
            .filter(|(caps, _)| *caps == fewest)
            .map(|(_, evaluation)| resilience(evaluation))
            .fold(0.0, f64::max);
        let found = &answer.methods[&Method::Resilient];
        assert!(
            found.optimality.unwrap().proved && broken_caps(&found.evaluation) == Some(fewest),
            "seed {seed}"
        );
        assert!(
            (found.period.resilience - greatest).abs() < 1e-7,
            "seed {seed}: {} is not {greatest}",
            found.period.resilience
        );
        for (slice, lowest) in answer.lowest_cost.iter().enumerate() {
            assert!(
                allowed.iter().all(|(_, evaluation)| evaluation.slices[slice].total > lowest - 1e-6),
                "seed {seed}"
            );
        }
        with_slack += usize::from(found.evaluation.plan.routes.iter().any(|route| !route.slacks.is_empty()));
        with_broken_caps += usize::from(fewest > 0);
    }
    assert!(
        with_slack >= 3 && with_broken_caps >= 3 && infeasible >= 1,
        "the cases are too easy: {with_slack} {with_broken_caps} {infeasible}"
    );
}
