//! A program that uses everything that `model` and `optimize` export, and `main`. If it stops compiling, so do others.
//!
//! The annotations pin the types. Add to it at a release, and never change what is here to suit the library.

use std::collections::BTreeMap;
use std::error::Error;
use std::fmt::{Debug, Display};
use std::hash::Hash;
use std::panic::{RefUnwindSafe, UnwindSafe};
use std::process::ExitCode;

use headwayd::model::{
    Breach, Costs, Evaluation, InvalidInput, Level, Plan, Resilience, RouteFigures, RoutePlan, Scenario,
    Slack, efficiency_rate, evaluate,
};
use headwayd::optimize::{
    Answer, Constraints, ExtraBus, LowestCost, Method, Optimality, OptimizeError, Optimizer, Outcome,
};
use serde::Serialize;
use serde::de::DeserializeOwned;

/// One crowded route, and a plan for it that breaks every cap and limit.
pub const TIGHT_SCENARIO: &str = r#"{"max_vehicles": 2, "routes": [{
    "id": "7", "planned_headway": 10, "min_headway": 5, "max_headway": 15, "capacity": 10, "max_vehicles": 1,
    "calls": [
        {"stop": "a", "run": 30, "boardings": 1},
        {"stop": "b", "run": 5, "boardings": 20, "signals": [{"id": "S", "cycle": 2, "window": 0.1}]},
        {"stop": "c", "run": 30, "alightings": 21}
    ]}]}"#;
pub const BREACHING_PLAN: &str = r#"{"coordinated": true,
    "routes": [{"id": "7", "headway": 20, "offset": 3, "slacks": [{"call": 2, "minutes": 1}]}]}"#;

/// Fails to compile unless each type has the traits, and can still be shared between threads.
macro_rules! implements {
    ($($type:ty: [$($traits:tt)+];)*) => {
        $(const _: fn() = {
            fn has_them<T: $($traits)+ + Clone + Debug + Send + Sync + Unpin + UnwindSafe + RefUnwindSafe + 'static>() {}
            has_them::<$type>
        };)*
    };
}

implements! {
    Breach: [PartialEq + Serialize + Display];
    Costs: [Copy + Default + PartialEq + Serialize];
    Evaluation: [PartialEq + Serialize];
    InvalidInput: [Eq + Error];
    Level: [Copy + Ord + Serialize + DeserializeOwned + Display];
    Plan: [PartialEq + Serialize + DeserializeOwned];
    Resilience: [Copy + PartialEq + Serialize + DeserializeOwned];
    RouteFigures: [PartialEq + Serialize];
    RoutePlan: [PartialEq + Serialize + DeserializeOwned];
    Scenario: [Serialize];
    Slack: [Copy + PartialEq + Serialize + DeserializeOwned];
    Answer: [PartialEq + Serialize];
    Constraints: [Default];
    ExtraBus: [PartialEq + Serialize];
    LowestCost: [PartialEq];
    Method: [Copy + Ord + Hash + Serialize + Display];
    Optimality: [Copy + PartialEq + Serialize];
    OptimizeError: [Eq + Error + From<InvalidInput>];
    Optimizer: [Default];
    Outcome: [PartialEq + Serialize];
}

type Optimized<T> = Result<T, OptimizeError>;

// Every function and method, with its signature. `main` is what the binary of the other tests runs.
const _: fn() -> ExitCode = headwayd::main;
const _: fn(f64, f64) -> f64 = efficiency_rate;
const _: fn(&Scenario, &Plan) -> Result<Evaluation, InvalidInput> = evaluate;
const _: fn(f64) -> Level = Level::of;
const _: fn(&Evaluation) -> f64 = Evaluation::mean_cost;
const _: fn(&Evaluation) -> u32 = Evaluation::vehicles;
const _: fn(&str) -> Result<Plan, InvalidInput> = Plan::from_json;
const _: fn(&str) -> Result<Scenario, InvalidInput> = Scenario::from_json;
const _: fn(&Scenario) -> usize = Scenario::slices;
const _: fn(&Scenario) -> f64 = Scenario::slice_minutes;
const _: &[Method] = Method::ALL;
const _: fn(Method) -> &'static str = Method::name;
const _: fn(Constraints, u32) -> Constraints = Constraints::fleet;
const _: fn(Constraints, &str, f64) -> Constraints = Constraints::pin_headway;
const _: fn(Constraints, &str, f64, f64) -> Constraints = Constraints::pin_departures;
const _: fn() -> Optimizer = Optimizer::new;
const _: fn(&mut Optimizer, &Scenario, usize) -> Optimized<LowestCost> = Optimizer::lowest_cost;
const _: fn(&mut Optimizer, &Scenario, Method, &Constraints) -> Optimized<Plan> = Optimizer::plan;
const _: fn(&mut Optimizer, &Scenario, &[Method], &Constraints) -> Optimized<Answer> = Optimizer::optimize;

fn short_of_buses() -> Scenario {
    Scenario::from_json(include_str!("../data/model/short-of-buses/scenario.json")).unwrap()
}

fn breaching_evaluation() -> Evaluation {
    evaluate(&Scenario::from_json(TIGHT_SCENARIO).unwrap(), &Plan::from_json(BREACHING_PLAN).unwrap())
        .unwrap()
}

fn assert_close(found: f64, expected: f64) {
    assert!((found - expected).abs() <= 1e-6 * expected.abs(), "{found} is not {expected}");
}

#[test]
fn a_rate_has_a_level() {
    assert_eq!(efficiency_rate(45.0, 50.0), 0.9);
    for (index, rate) in [0.97, 0.92, 0.87, 0.82, 0.5].into_iter().enumerate() {
        let level = Level::of(rate);
        // This enum is exhaustive, so a new level would break a match like this one.
        let letter = match level {
            Level::A => "A",
            Level::B => "B",
            Level::C => "C",
            Level::D => "D",
            Level::E => "E",
        };
        assert_eq!(level.to_string(), letter);
        assert_eq!(level as usize, index);
    }
}

#[test]
fn a_plan_is_read_and_priced() {
    let evaluation = breaching_evaluation();
    let plan: &Plan = &evaluation.plan;
    let routes: &Vec<RoutePlan> = &plan.routes;
    let slacks: &Vec<Slack> = &routes[0].slacks;
    let figures: &Vec<RouteFigures> = &evaluation.routes;
    let slices: &Vec<Costs> = &evaluation.slices;

    let ids: [&String; 2] = [&routes[0].id, &figures[0].id];
    let minutes: [f64; 3] = [routes[0].headway, routes[0].offset, slacks[0].minutes];
    let is_coordinated: bool = plan.coordinated;
    let call: usize = slacks[0].call;
    let vehicles: u32 = figures[0].vehicles;
    let misses_per_hour: f64 = figures[0].priority_misses_per_hour;
    assert_eq!(ids, ["7", "7"]);
    assert_eq!(minutes, [20.0, 3.0, 1.0]);
    assert!(is_coordinated);
    assert_eq!(call, 2);
    assert_eq!(evaluation.vehicles(), vehicles);
    assert_close(misses_per_hour, 3.0);

    let costs = slices[0];
    let charged: [f64; 10] = [
        costs.operating,
        costs.waiting,
        costs.boarding_delay,
        costs.signal_delay,
        costs.crowding,
        costs.untimed_transfer,
        costs.slack,
        costs.inter_cycle,
        costs.dispatch_delay,
        costs.missed_connection,
    ];
    let credited: f64 = costs.early_catch;
    let total: f64 = costs.total;
    assert!(total > 0.0);
    assert_close(charged.iter().sum::<f64>() - credited, total);
    assert_close(evaluation.mean_cost(), total);
}

#[test]
fn each_breach_can_be_built_and_compared() {
    let evaluation = breaching_evaluation();
    let breaches: &Vec<Breach> = &evaluation.breaches;
    let route = || String::from("7");
    let vehicles: u32 = evaluation.vehicles();
    for expected in [
        Breach::Overload { route: route(), slices: vec![0_usize] },
        Breach::MissedPriority { route: route(), signal: String::from("S"), slices: vec![0_usize] },
        Breach::RouteFleet { route: route(), vehicles, limit: 1_u32 },
        Breach::Fleet { vehicles, limit: 2_u32 },
        Breach::HeadwayBounds { route: route() },
        Breach::SlackLimit { route: route(), call: 2_usize },
    ] {
        assert!(breaches.contains(&expected), "{expected} is not among {breaches:?}");
    }
}

#[test]
fn the_five_methods_are_compared() {
    let scenario = short_of_buses();
    let answer = Optimizer::new().optimize(&scenario, Method::ALL, &Constraints::default()).unwrap();
    let methods: &BTreeMap<Method, Outcome> = &answer.methods;
    for (index, (method, name)) in [
        (Method::Planned, "planned"),
        (Method::Uncoordinated, "uncoordinated"),
        (Method::CoordinatedAverage, "coordinated_average"),
        (Method::CoordinatedPeak, "coordinated_peak"),
        (Method::Resilient, "resilient"),
    ]
    .into_iter()
    .enumerate()
    {
        assert_eq!([method.name(), &method.to_string()], [name, name]);
        assert_eq!(method as usize, index);
        assert!(methods.contains_key(&method), "{name}");
    }

    let best = &methods[&Method::Resilient];
    let evaluation: &Evaluation = &best.evaluation;
    let lowest_costs: &Vec<f64> = &answer.lowest_cost;
    let rates: &Vec<f64> = &best.efficiency;
    assert_eq!(rates.len(), scenario.slices());
    assert_close(rates[0], efficiency_rate(lowest_costs[0], evaluation.slices[0].total));

    let period: Resilience = best.period;
    let minutes_at_level: [f64; 5] = period.minutes_at_level;
    assert_close(period.resilience, rates.iter().sum::<f64>() / rates.len() as f64);
    assert_close(period.lowest_rate, rates.iter().copied().fold(1.0, f64::min));
    assert_close(period.recovery_minutes, minutes_at_level[1..].iter().sum());
    assert_close(minutes_at_level.iter().sum(), scenario.slices() as f64 * scenario.slice_minutes());

    let of_best: Option<Optimality> = best.optimality;
    let of_slices: &Vec<Optimality> = &answer.lowest_cost_optimality;
    let is_proved: bool = of_best.unwrap().proved;
    let gap: f64 = of_slices[0].gap;
    assert!(is_proved && gap < 1e-6);
    assert_close(of_slices[0].value, lowest_costs[0]);
    assert_close(of_slices[0].bound, lowest_costs[0]);

    let extra_bus: &Option<ExtraBus> = &answer.one_more_bus;
    let extra_bus = extra_bus.as_ref().unwrap();
    let with_it: &Evaluation = &extra_bus.evaluation;
    assert_close(extra_bus.saving, evaluation.mean_cost() - with_it.mean_cost());
}

#[test]
fn one_plan_or_one_lowest_cost_can_be_asked_for() {
    let scenario = short_of_buses();
    let mut optimizer = Optimizer::default();
    let constraints =
        Constraints::default().fleet(24).pin_headway("R2", 13.0).pin_departures("R3", 14.0, 3.5);
    let plan = optimizer.plan(&scenario, Method::CoordinatedAverage, &constraints).unwrap();
    assert_eq!([plan.routes[1].headway, plan.routes[2].headway, plan.routes[2].offset], [13.0, 14.0, 3.5]);

    let lowest = optimizer.lowest_cost(&scenario, 1).unwrap();
    let plan: Plan = lowest.plan;
    let optimality: Optimality = lowest.optimality;
    assert_close(evaluate(&scenario, &plan).unwrap().slices[1].total, optimality.value);
}

#[test]
fn errors_can_be_taken_apart() {
    let invalid = Scenario::from_json(r#"{"slices": 0, "routes": []}"#).unwrap_err();
    let field: &String = &invalid.field;
    let problem: &String = &invalid.problem;
    assert_eq!(field, "slices");
    assert_eq!(invalid.to_string(), format!("{field}: {problem}"));
    assert_eq!(OptimizeError::from(invalid.clone()), OptimizeError::Invalid(invalid));

    let refusal =
        Optimizer::new().plan(&short_of_buses(), Method::Resilient, &Constraints::default().fleet(3));
    let Err(OptimizeError::FleetTooSmall { route, limit, needed, .. }) = refusal else {
        panic!("three buses are too few, but gave {refusal:?}");
    };
    let route: Option<String> = route;
    let buses: [u32; 2] = [limit, needed];
    assert_eq!(route, None);
    assert!(buses[0] == 3 && buses[1] > 3, "{buses:?}");
}
