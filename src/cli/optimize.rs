//! `headwayd optimize` compares the planning methods on a scenario.

use std::path::PathBuf;

use clap::Args;

use super::console::{Outcome, print, print_json};
use super::model_file::read;
use super::pin::{Pin, once_each, pin};
use crate::base::problem::Problem;
use crate::formats::text_table::TextTable;
use crate::model::{Costs, Evaluation, Level, Scenario};
use crate::optimize::{Answer, Constraints, Method, Optimality, OptimizeError, Optimizer};

#[derive(Args)]
pub struct OptimizeArgs {
    /// A scenario file, as replay writes it
    scenario: PathBuf,
    /// Plan for this many buses; R still compares with what the scenario's own fleet could do
    #[arg(long, value_name = "BUSES")]
    fleet: Option<u32>,
    /// Hold a route at a headway or, with an offset, to its departures (minutes)
    #[arg(long, value_name = "ROUTE=HEADWAY[@OFFSET]", value_parser = pin)]
    pin: Vec<Pin>,
    /// Print JSON
    #[arg(long)]
    json: bool,
}

pub fn optimize(args: &OptimizeArgs) -> Outcome {
    once_each(&args.pin)?;
    let scenario = read(&args.scenario, Scenario::from_json)?;
    let constraints = args.fleet.into_iter().fold(Constraints::default(), Constraints::fleet);
    let constraints = args.pin.iter().fold(constraints, |constraints, pin| match pin.offset_minutes {
        Some(offset) => constraints.pin_departures(&pin.route, pin.headway_minutes, offset),
        None => constraints.pin_headway(&pin.route, pin.headway_minutes),
    });
    let answer =
        Optimizer::new().optimize(&scenario, Method::ALL, &constraints).map_err(|error| match error {
            OptimizeError::Invalid(error) => Problem::new(error.field, error.problem, "mend the --pin"),
            other => Problem::new(args.scenario.display(), other, "allow more vehicles or longer headways"),
        })?;
    if args.json {
        print_json(&answer)
    } else {
        print(&format_args!("{}\n{}", side_by_side(&answer), notes(&answer)))
    }
}

/// The paper's Tables 2, 3 and 5, with a column for each method.
fn side_by_side(answer: &Answer) -> TextTable {
    let mut grid = TextTable::default();
    grid.row([""].into_iter().chain(answer.methods.keys().map(|method| method.name())));
    let mut section = |title: &str, rows: Vec<(String, Vec<String>)>| {
        grid.row([title]);
        rows.into_iter().for_each(|(name, cells)| grid.row([format!("  {name}")].into_iter().chain(cells)));
    };
    let across = |name: &str, cell: &dyn Fn(&crate::optimize::Outcome) -> String| {
        (name.to_owned(), answer.methods.values().map(cell).collect())
    };
    let routes = answer.methods.values().next().map_or(&[][..], |outcome| &outcome.evaluation.routes);
    let by_route = |cell: &dyn Fn(&Evaluation, usize) -> String| -> Vec<_> {
        routes
            .iter()
            .enumerate()
            .map(|(index, route)| across(&route.id, &|outcome| cell(&outcome.evaluation, index)))
            .collect()
    };
    let timed = |evaluation: &Evaluation, text: String| {
        if evaluation.plan.coordinated && !text.is_empty() { text } else { "-".to_owned() }
    };

    section(
        "headway, min",
        by_route(&|evaluation, route| format!("{:.2}", evaluation.plan.routes[route].headway)),
    );
    section(
        "offset, min",
        by_route(&|evaluation, route| {
            timed(evaluation, format!("{:.2}", evaluation.plan.routes[route].offset))
        }),
    );
    section(
        "slack, min@call",
        by_route(&|evaluation, route| {
            let slacks = evaluation.plan.routes[route]
                .slacks
                .iter()
                .map(|slack| format!("{}@{}", slack.minutes, slack.call));
            timed(evaluation, slacks.collect::<Vec<_>>().join(" "))
        }),
    );
    let mut vehicles = by_route(&|evaluation, route| evaluation.routes[route].vehicles.to_string());
    vehicles.push(across("total", &|outcome| outcome.evaluation.vehicles().to_string()));
    section("vehicles", vehicles);
    let terms = Costs::default().terms().into_iter().enumerate();
    section(
        "mean cost a minute",
        terms
            .map(|(term, (name, _))| {
                across(name, &|outcome| format!("{:.2}", Costs::mean(&outcome.evaluation.slices)[term].1))
            })
            .collect(),
    );
    let misses = |evaluation: &Evaluation| {
        evaluation.routes.iter().map(|route| route.priority_misses_per_hour).sum::<f64>()
    };
    section(
        "resilience",
        vec![
            across("priority misses an hour", &|outcome| format!("{:.2}", misses(&outcome.evaluation))),
            across("R", &|outcome| format!("{:.4}", outcome.period.resilience)),
            across("lowest rate", &|outcome| format!("{:.4}", outcome.period.lowest_rate)),
            across("recovery time, min", &|outcome| outcome.period.recovery_minutes.to_string()),
        ],
    );
    let levels = Level::ALL.map(|level| {
        across(&level.to_string(), &|outcome| outcome.period.minutes_at_level[level as usize].to_string())
    });
    section("minutes at level", levels.into());
    grid
}

fn notes(answer: &Answer) -> String {
    let verdict = |found: Optimality| {
        if found.proved {
            "proved optimal".to_owned()
        } else {
            format!("within {:.2}% of optimal", 100.0 * found.gap)
        }
    };
    let mut lines = Vec::new();
    let loosest = answer.lowest_cost_optimality.iter().copied().max_by(|a, b| a.gap.total_cmp(&b.gap));
    lines.extend(loosest.map(|found| format!("lowest cost of each slice: {}", verdict(found))));
    for (method, outcome) in &answer.methods {
        lines.extend(outcome.optimality.map(|found| format!("{method}: {}", verdict(found))));
        lines.extend(outcome.evaluation.breaches.iter().map(|breach| format!("{method}: {breach}")));
    }
    lines.push(match &answer.one_more_bus {
        Some(extra) if extra.saving > 0.0 => format!("one more bus would save {:.2} a minute", extra.saving),
        Some(_) => "one more bus would break fewer caps, but not lower the cost".to_owned(),
        None => "one more bus would save nothing".to_owned(),
    });
    lines.join("\n") + "\n"
}
