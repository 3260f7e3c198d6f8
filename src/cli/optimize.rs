//! `headwayd optimize` compares the planning methods on a scenario.

use std::path::PathBuf;

use clap::Args;

use super::console::{Outcome, print, print_json};
use super::model_file::read;
use super::pin::{Pin, parse_pin, refuse_repeated_routes};
use crate::base::problem::Problem;
use crate::formats::text_table::TextTable;
use crate::model::{Costs, Evaluation, Level, Scenario};
use crate::optimize::{self, Answer, Constraints, Method, Optimality, OptimizeError, Optimizer};

#[derive(Args)]
pub struct OptimizeArgs {
    /// A scenario file, as replay writes it
    scenario: PathBuf,
    /// Plan for this many buses; R still compares with what the scenario's own fleet could do
    #[arg(long, value_name = "BUSES")]
    fleet: Option<u32>,
    /// Hold a route at a headway or, with an offset, to its departures (minutes)
    #[arg(long, value_name = "ROUTE=HEADWAY[@OFFSET]", value_parser = parse_pin)]
    pin: Vec<Pin>,
    /// Print JSON
    #[arg(long)]
    json: bool,
}

pub fn optimize(args: &OptimizeArgs) -> Outcome {
    refuse_repeated_routes(&args.pin)?;
    let scenario = read(&args.scenario, Scenario::from_json)?;
    let constraints = constraints(args);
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

/// Returns the constraints that `--fleet` and `--pin` ask for.
fn constraints(args: &OptimizeArgs) -> Constraints {
    let mut constraints = Constraints::default();
    if let Some(buses) = args.fleet {
        constraints = constraints.fleet(buses);
    }
    for pin in &args.pin {
        constraints = match pin.offset_minutes {
            Some(offset_minutes) => {
                constraints.pin_departures(&pin.route, pin.headway_minutes, offset_minutes)
            }
            None => constraints.pin_headway(&pin.route, pin.headway_minutes),
        };
    }
    constraints
}

/// A method table is a table with a column for each planning method, and rows in titled sections.
struct MethodTable<'a> {
    answer: &'a Answer,
    table: TextTable,
}

impl<'a> MethodTable<'a> {
    fn new(answer: &'a Answer) -> Self {
        let mut header = vec![""];
        header.extend(answer.methods.keys().map(|method| method.name()));
        Self { answer, table: TextTable::with_header(&header) }
    }

    fn section(&mut self, title: &str) {
        self.table.row([title]);
    }

    fn row(&mut self, name: &str, cell: impl Fn(&optimize::Outcome) -> String) {
        let mut row = vec![format!("  {name}")];
        row.extend(self.answer.methods.values().map(cell));
        self.table.row(row);
    }

    /// Adds a section with a row for each route. `cell` is given the route's index.
    fn route_section(&mut self, title: &str, cell: impl Fn(&Evaluation, usize) -> String) {
        self.section(title);
        let Some(first) = self.answer.methods.values().next() else { return };
        for (index, route) in first.evaluation.routes.iter().enumerate() {
            self.row(&route.id, |outcome| cell(&outcome.evaluation, index));
        }
    }
}

/// Returns the paper's Tables 2, 3 and 5 as one.
fn side_by_side(answer: &Answer) -> TextTable {
    let mut methods = MethodTable::new(answer);
    methods.route_section("headway, min", |evaluation, route| {
        format!("{:.2}", evaluation.plan.routes[route].headway)
    });
    methods.route_section("offset, min", offset_cell);
    methods.route_section("slack, min@call", slack_cell);
    methods.route_section("vehicles", |evaluation, route| evaluation.routes[route].vehicles.to_string());
    methods.row("total", |outcome| outcome.evaluation.vehicles().to_string());

    methods.section("mean cost a minute");
    for (term, (name, _)) in Costs::default().terms().into_iter().enumerate() {
        methods.row(name, |outcome| {
            let (_, cost) = Costs::mean(&outcome.evaluation.slices)[term];
            format!("{cost:.2}")
        });
    }

    methods.section("resilience");
    methods.row("priority misses an hour", |outcome| format!("{:.2}", misses_per_hour(&outcome.evaluation)));
    methods.row("R", |outcome| format!("{:.4}", outcome.period.resilience));
    methods.row("lowest rate", |outcome| format!("{:.4}", outcome.period.lowest_rate));
    methods.row("recovery time, min", |outcome| outcome.period.recovery_minutes.to_string());

    methods.section("minutes at level");
    for level in Level::ALL {
        methods
            .row(&level.to_string(), |outcome| outcome.period.minutes_at_level[level as usize].to_string());
    }
    methods.table
}

fn offset_cell(evaluation: &Evaluation, route: usize) -> String {
    if !evaluation.plan.coordinated {
        return "-".to_owned();
    }
    format!("{:.2}", evaluation.plan.routes[route].offset)
}

fn slack_cell(evaluation: &Evaluation, route: usize) -> String {
    let slacks = &evaluation.plan.routes[route].slacks;
    if !evaluation.plan.coordinated || slacks.is_empty() {
        return "-".to_owned();
    }
    let texts: Vec<_> = slacks.iter().map(|slack| format!("{}@{}", slack.minutes, slack.call)).collect();
    texts.join(" ")
}

fn misses_per_hour(evaluation: &Evaluation) -> f64 {
    evaluation.routes.iter().map(|route| route.priority_misses_per_hour).sum()
}

fn describe(optimality: Optimality) -> String {
    if optimality.proved {
        "proved optimal".to_owned()
    } else {
        format!("within {:.2}% of optimal", 100.0 * optimality.gap)
    }
}

/// Returns the lines below the table: how near each search came to the optimum, and what another bus is worth.
fn notes(answer: &Answer) -> String {
    let mut lines = Vec::new();
    let widest_gap = answer.lowest_cost_optimality.iter().max_by(|a, b| a.gap.total_cmp(&b.gap));
    if let Some(&optimality) = widest_gap {
        lines.push(format!("lowest cost of each slice: {}", describe(optimality)));
    }
    for (method, outcome) in &answer.methods {
        if let Some(optimality) = outcome.optimality {
            lines.push(format!("{method}: {}", describe(optimality)));
        }
        lines.extend(outcome.evaluation.breaches.iter().map(|breach| format!("{method}: {breach}")));
    }
    lines.push(match &answer.one_more_bus {
        Some(extra) if extra.saving > 0.0 => format!("one more bus would save {:.2} a minute", extra.saving),
        Some(_) => "one more bus would break fewer caps, but not lower the cost".to_owned(),
        None => "one more bus would save nothing".to_owned(),
    });
    lines.join("\n") + "\n"
}
