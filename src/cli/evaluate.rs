//! `headwayd evaluate` prices a plan in a scenario.

use std::path::PathBuf;

use clap::Args;

use super::console::{Outcome, print, print_json};
use super::model_file::{invalid, read};
use crate::formats::text_table::TextTable;
use crate::model::{self, Costs, Evaluation, Plan, Scenario};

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
    let scenario = read(&args.scenario, Scenario::from_json)?;
    let plan = read(&args.plan, Plan::from_json)?;
    let evaluation = model::evaluate(&scenario, &plan).map_err(|error| invalid(&args.plan, &error))?;
    if args.json {
        return print_json(&evaluation);
    }
    let mut text = format!("{}\n{}", cost_table(&scenario, &evaluation), route_table(&evaluation));
    for breach in &evaluation.breaches {
        text += &format!("\nbreach: {breach}");
    }
    if !evaluation.breaches.is_empty() {
        text.push('\n');
    }
    print(&text)
}

/// Returns a table with a row for each cost term and a column for each slice.
fn cost_table(scenario: &Scenario, evaluation: &Evaluation) -> TextTable {
    let mut table = TextTable::default();
    let mut header = vec!["cost a minute".to_owned()];
    header.extend((0..scenario.slices()).map(|slice| format!("slice {slice}")));
    table.row(header);
    for (term, (name, _)) in Costs::default().terms().into_iter().enumerate() {
        let mut row = vec![name.to_owned()];
        for costs in &evaluation.slices {
            let (_, cost) = costs.terms()[term];
            row.push(format!("{cost:.2}"));
        }
        table.row(row);
    }
    table
}

fn route_table(evaluation: &Evaluation) -> TextTable {
    let mut table = TextTable::with_header(&["route", "vehicles", "priority misses an hour"]);
    for route in &evaluation.routes {
        let misses = format!("{:.2}", route.priority_misses_per_hour);
        table.row([route.id.clone(), route.vehicles.to_string(), misses]);
    }
    table
}
