//! Runs policies on the same seeds, and reports each figure and its paired difference with 95% confidence intervals.

use std::collections::BTreeMap;
use std::fmt;
use std::iter;
use std::ops::Range;

use jiff::civil::Date;
use rayon::prelude::*;
use serde::Serialize;

use super::score::{Bill, Score};
use super::trial::{Policy, Trial};
use crate::base::ids::RouteId;
use crate::base::interval::Interval;
use crate::base::problem::Problem;
use crate::engine::settings::Costs;
use crate::formats::text_table::TextTable;

/// A comparison is the outcome of each policy over the same seeds.
#[derive(Debug, Serialize)]
pub struct Comparison {
    pub seeds: usize,
    pub date: Date,
    pub scored_hours: f64,
    pub journeys: Interval,
    /// The timetable comes first.
    pub policies: Vec<Outcome>,
    /// The timetable's cost an hour, term by term. It is empty if the engine could not price every day.
    pub model: Vec<Term>,
}

/// An outcome is one policy's figures, by name.
#[derive(Debug, Serialize)]
pub struct Outcome {
    pub policy: Policy,
    pub figures: BTreeMap<&'static str, Figure>,
    /// For each route whose blocks could not run the policy's plan, the seeds on which it kept its timetable.
    pub refused_routes: BTreeMap<RouteId, u32>,
}

/// A figure is one measure of a policy, over all the seeds.
#[derive(Clone, Copy, Debug, Serialize)]
pub struct Figure {
    #[serde(flatten)]
    pub value: Interval,
    /// The difference from the timetable on the same seed, as a share of the timetable's mean if that is positive.
    pub change: Option<Interval>,
}

/// A term is one part of the timetable's cost, as the model priced it and as it turned out.
#[derive(Debug, Serialize)]
pub struct Term {
    pub term: &'static str,
    pub predicted: Interval,
    pub realised: Interval,
}

/// A seed's result is its day under every policy.
struct SeedResult {
    /// By policy. The timetable comes first.
    scores: Vec<Score>,
    /// The model's price for the timetable's day.
    predicted: Option<Bill>,
}

/// Runs the timetable and `policies` on each seed, and calls `progress` as each seed is done.
pub fn compare(
    trial: &Trial,
    policies: &[Policy],
    seeds: Range<u64>,
    progress: &(dyn Fn() + Sync),
) -> Result<Comparison, Problem> {
    let others: Vec<_> = Policy::ALL
        .into_iter()
        .filter(|policy| *policy != Policy::Planned && policies.contains(policy))
        .collect();
    let results = seeds
        .into_par_iter()
        .map(|seed| run_seed(trial, &others, seed, progress))
        .collect::<Result<Vec<_>, _>>()?;

    let costs = &trial.settings.costs;
    let mut outcomes = Vec::new();
    for (index, policy) in iter::once(Policy::Planned).chain(others).enumerate() {
        let mut refused_routes = BTreeMap::new();
        for route in results.iter().flat_map(|result| &result.scores[index].refused_routes) {
            *refused_routes.entry(route.clone()).or_default() += 1;
        }
        outcomes.push(Outcome { policy, figures: figures(&results, index, costs), refused_routes });
    }
    Ok(Comparison {
        seeds: results.len(),
        date: trial.date,
        scored_hours: results.first().map_or(0.0, |result| result.scores[0].hours),
        journeys: Interval::of(results.iter().map(|result| result.scores[0].journeys as f64)),
        policies: outcomes,
        model: model_terms(&results, costs),
    })
}

/// Runs the timetable, and then the `others`.
fn run_seed(trial: &Trial, others: &[Policy], seed: u64, progress: &dyn Fn()) -> Result<SeedResult, Problem> {
    let warm_state = trial.warm_up(seed, &Policy::ALL)?;
    let (timetable, predicted) = trial.predict(seed, &warm_state)?;
    let mut scores = vec![timetable];
    for &policy in others {
        scores.push(trial.run(seed, policy, &warm_state, &mut |_| Ok(()))?);
    }
    progress();
    Ok(SeedResult { scores, predicted })
}

/// `policy` is an index into each result's scores.
fn figures(results: &[SeedResult], policy: usize, costs: &Costs) -> BTreeMap<&'static str, Figure> {
    let mut figures = BTreeMap::new();
    for (column, (name, _)) in Score::default().figures(costs).into_iter().enumerate() {
        let values =
            |policy: usize| results.iter().map(move |result| result.scores[policy].figures(costs)[column].1);
        let timetable_mean = Interval::of(values(0)).mean;
        let changes =
            values(policy).zip(values(0)).map(|(own, timetable)| (own - timetable) / timetable_mean);
        let change = (policy > 0 && timetable_mean > 0.0).then(|| Interval::of(changes));
        figures.insert(name, Figure { value: Interval::of(values(policy)), change });
    }
    figures
}

fn model_terms(results: &[SeedResult], costs: &Costs) -> Vec<Term> {
    let predicted: Option<Vec<_>> = results.iter().map(|result| result.predicted).collect();
    let Some(predicted) = predicted else { return Vec::new() };
    let realised: Vec<_> = results.iter().map(|result| result.scores[0].bill(costs)).collect();
    let mut terms = Vec::new();
    for (column, (term, _)) in Bill::default().terms().into_iter().enumerate() {
        let interval = |bills: &[Bill]| Interval::of(bills.iter().map(|bill| bill.terms()[column].1));
        terms.push(Term { term, predicted: interval(&predicted), realised: interval(&realised) });
    }
    terms
}

/// A column is one figure as it is printed.
struct Column {
    figure: &'static str,
    heading: &'static str,
    places: usize,
}

const COLUMNS: [Column; 9] = [
    Column { figure: "cost_per_hour", heading: "cost/h", places: 0 },
    Column { figure: "cost_with_rides_per_hour", heading: "with rides", places: 0 },
    Column { figure: "mean_wait_secs", heading: "wait s", places: 0 },
    Column { figure: "excess_wait_secs", heading: "excess s", places: 1 },
    Column { figure: "missed_connections", heading: "missed conn.", places: 0 },
    Column { figure: "left_behind", heading: "left behind", places: 0 },
    Column { figure: "dwell_misses", heading: "dwell misses", places: 1 },
    Column { figure: "other_misses", heading: "other misses", places: 1 },
    Column { figure: "bus_hours", heading: "bus-hours", places: 1 },
];

impl Comparison {
    fn values_table(&self) -> TextTable {
        let mut table = policy_table("policy");
        for Outcome { policy, figures, .. } in &self.policies {
            let cells = COLUMNS.map(|column| figures[column.figure].value.show(1.0, column.places));
            table.row(iter::once(policy.name().to_owned()).chain(cells));
        }
        table
    }

    fn changes_table(&self) -> TextTable {
        let percent = |figure: Figure| figure.change.map(|change| change.show(100.0, 1)).unwrap_or_default();
        let mut table = policy_table("% change");
        for Outcome { policy, figures, .. } in &self.policies {
            if *policy != Policy::Planned {
                let cells = COLUMNS.map(|column| percent(figures[column.figure]));
                table.row(iter::once(policy.name().to_owned()).chain(cells));
            }
        }
        table
    }

    fn model_table(&self) -> TextTable {
        let mut table = TextTable::with_header(&["timetable, cost/h", "model", "realised"]);
        for term in &self.model {
            table.row([term.term.to_owned(), term.predicted.show(1.0, 0), term.realised.show(1.0, 0)]);
        }
        table
    }
}

fn policy_table(first_heading: &'static str) -> TextTable {
    let headings: Vec<_> = iter::once(first_heading).chain(COLUMNS.map(|column| column.heading)).collect();
    TextTable::with_header(&headings)
}

impl fmt::Display for Comparison {
    fn fmt(&self, f: &mut fmt::Formatter) -> fmt::Result {
        let Self { seeds, date, scored_hours, journeys, .. } = self;
        writeln!(
            f,
            "Simulated: {scored_hours:.2} hours of {date}, about {:.0} journeys, {seeds} paired seeds, ± 95% intervals\n",
            journeys.mean
        )?;
        writeln!(f, "{}", self.values_table())?;
        if self.policies.len() > 1 {
            writeln!(f, "{}", self.changes_table())?;
        }
        for Outcome { policy, refused_routes, .. } in &self.policies {
            for (route, refused) in refused_routes {
                writeln!(
                    f,
                    "{}: route {route} kept its timetable on {refused} of {seeds} seeds, as its blocks could not run the plan.",
                    policy.name()
                )?;
            }
        }
        if self.model.is_empty() {
            writeln!(f, "The engine could not price these hours, so no plan was made for them.")
        } else {
            write!(f, "{}", self.model_table())
        }
    }
}
