//! `headwayd evaluate` prices a plan in a scenario.

use std::path::PathBuf;

use clap::Args;

use super::console::{Outcome, print, print_json};
use super::model_file::{invalid, read};
use crate::formats::text_table::TextTable;
use crate::model::{Costs, Plan, Scenario, evaluate as price};

#[derive(Args)]
pub struct EvaluateArgs {
    /// A scenario file, as replay writes it
    scenario: PathBuf,
    /// A plan file
    plan: PathBuf,
    /// Print JSON
    #[arg(long)]
    json: bool,
}

pub fn evaluate(args: &EvaluateArgs) -> Outcome {
    let (scenario, plan) = (read(&args.scenario, Scenario::from_json)?, read(&args.plan, Plan::from_json)?);
    let evaluation = price(&scenario, &plan).map_err(|error| invalid(&args.plan, &error))?;
    if args.json {
        return print_json(&evaluation);
    }
    let mut costs = TextTable::default();
    costs.row(
        ["cost a minute".to_owned()]
            .into_iter()
            .chain((0..scenario.slices()).map(|slice| format!("slice {slice}"))),
    );
    for (term, (name, _)) in Costs::default().terms().into_iter().enumerate() {
        costs.row(
            [name.to_owned()]
                .into_iter()
                .chain(evaluation.slices.iter().map(|costs| format!("{:.2}", costs.terms()[term].1))),
        );
    }
    let mut routes = TextTable::with_header(&["route", "vehicles", "priority misses an hour"]);
    for route in &evaluation.routes {
        routes.row([
            route.id.clone(),
            route.vehicles.to_string(),
            format!("{:.2}", route.priority_misses_per_hour),
        ]);
    }
    let breaches =
        evaluation.breaches.iter().fold(String::new(), |text, breach| format!("{text}\nbreach: {breach}"));
    print(&format_args!("{costs}\n{routes}{breaches}{}", if breaches.is_empty() { "" } else { "\n" }))
}
