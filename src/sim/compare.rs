//! Runs policies on the same seeds, and reports each figure and its paired difference with 95% confidence intervals.

use std::collections::BTreeMap;
use std::fmt;
use std::ops::Range;

use rayon::prelude::*;
use serde::Serialize;

use super::score::{Bill, Score};
use super::trial::{Policy, Stage};
use crate::base::problem::Problem;
use crate::formats::text_table::TextTable;

#[derive(Debug, Serialize)]
pub struct Comparison {
    pub seeds: usize,
    pub date: jiff::civil::Date,
    pub scored_hours: f64,
    pub journeys: Interval,
    /// The timetable comes first.
    pub policies: Vec<Outcome>,
    /// The timetable's cost an hour, term by term. It is empty if the engine could not price every day.
    pub model: Vec<Term>,
}

#[derive(Debug, Serialize)]
pub struct Outcome {
    pub policy: Policy,
    pub figures: BTreeMap<&'static str, Figure>,
}

#[derive(Clone, Copy, Debug, Serialize)]
pub struct Figure {
    #[serde(flatten)]
    pub value: Interval,
    /// The difference from the timetable on the same seed, as a share of the timetable's mean if that is positive.
    pub change: Option<Interval>,
}

#[derive(Debug, Serialize)]
pub struct Term {
    pub term: &'static str,
    pub predicted: Interval,
    pub realised: Interval,
}

#[derive(Clone, Copy, Debug, Serialize)]
pub struct Interval {
    pub mean: f64,
    /// Half the width of the 95% interval. One seed has none.
    pub margin: Option<f64>,
}

impl Interval {
    pub fn of(values: impl Iterator<Item = f64>) -> Self {
        let values: Vec<_> = values.collect();
        let (count, sum) = (values.len() as f64, values.iter().sum::<f64>());
        let variance = values.iter().map(|value| (value - sum / count).powi(2)).sum::<f64>() / (count - 1.0);
        Self {
            mean: sum / count,
            margin: (values.len() > 1).then(|| student_95(values.len() - 1) * (variance / count).sqrt()),
        }
    }

    fn show(self, scale: f64, places: usize) -> String {
        let margin = self.margin.map(|margin| format!(" ±{:.places$}", scale * margin)).unwrap_or_default();
        format!("{:.places$}{margin}", scale * self.mean)
    }
}

/// The 97.5th percentile of Student's t: tabled for few degrees of freedom, and then by Fisher's expansion.
fn student_95(degrees: usize) -> f64 {
    const FEW: [f64; 6] = [12.706, 4.303, 3.182, 2.776, 2.571, 2.447];
    let inverse = 1.0 / degrees as f64;
    FEW.get(degrees - 1)
        .copied()
        .unwrap_or(1.959_964 + inverse * (2.372_27 + inverse * (2.822_5 + inverse * 2.555_8)))
}

/// `progress` is told of each day run.
pub fn compare(
    stage: &Stage,
    policies: &[Policy],
    seeds: Range<u64>,
    progress: &(dyn Fn() + Sync),
) -> Result<Comparison, Problem> {
    let others =
        Policy::ALL.into_iter().filter(|policy| *policy != Policy::Planned && policies.contains(policy));
    let policies: Vec<_> = [Policy::Planned].into_iter().chain(others).collect();
    let day = |seed: u64| -> Result<(Vec<Score>, Option<Bill>), Problem> {
        let experience = stage.watch(seed, &Policy::ALL)?;
        let (timetable, predicted) = stage.predict(seed, &experience)?;
        let others =
            policies[1..].iter().map(|&policy| stage.run(seed, policy, &experience, &mut |_| Ok(())));
        let scores = [Ok(timetable)].into_iter().chain(others).collect::<Result<_, _>>()?;
        progress();
        Ok((scores, predicted))
    };
    let days = seeds.into_par_iter().map(day).collect::<Result<Vec<_>, _>>()?;
    let costs = &stage.settings.costs;
    let outcome = |(index, &policy): (usize, &Policy)| {
        let figure = |(column, (name, _)): (usize, (&'static str, f64))| {
            let values =
                |policy: usize| days.iter().map(move |(scores, _)| scores[policy].figures(costs)[column].1);
            let base = Interval::of(values(0)).mean;
            let changes = values(index).zip(values(0)).map(|(own, timetable)| (own - timetable) / base);
            (
                name,
                Figure {
                    value: Interval::of(values(index)),
                    change: (index > 0 && base > 0.0).then(|| Interval::of(changes)),
                },
            )
        };
        Outcome {
            policy,
            figures: Score::default().figures(costs).into_iter().enumerate().map(figure).collect(),
        }
    };
    let term = |(column, (term, _)): (usize, (&'static str, f64))| {
        let predicted: Option<Vec<_>> =
            days.iter().map(|(_, bill)| Some(bill.as_ref()?.terms()[column].1)).collect();
        let realised = Interval::of(days.iter().map(|(scores, _)| scores[0].bill(costs).terms()[column].1));
        Some(Term { term, predicted: Interval::of(predicted?.into_iter()), realised })
    };
    Ok(Comparison {
        seeds: days.len(),
        date: stage.date,
        scored_hours: days.first().map_or(0.0, |(scores, _)| scores[0].hours),
        journeys: Interval::of(days.iter().map(|(scores, _)| scores[0].journeys as f64)),
        policies: policies.iter().enumerate().map(outcome).collect(),
        model: Bill::default().terms().into_iter().enumerate().filter_map(term).collect(),
    })
}

/// Each column's figure, heading and decimal places.
const COLUMNS: [(&str, &str, usize); 9] = [
    ("cost_per_hour", "cost/h", 0),
    ("cost_with_rides_per_hour", "with rides", 0),
    ("mean_wait_secs", "wait s", 0),
    ("excess_wait_secs", "excess s", 1),
    ("missed_connections", "missed conn.", 0),
    ("left_behind", "left behind", 0),
    ("dwell_misses", "dwell misses", 1),
    ("other_misses", "other misses", 1),
    ("bus_hours", "bus-hours", 1),
];

impl fmt::Display for Comparison {
    fn fmt(&self, f: &mut fmt::Formatter) -> fmt::Result {
        let Self { seeds, date, scored_hours, journeys, .. } = self;
        writeln!(
            f,
            "Simulated: {scored_hours:.2} hours of {date}, about {:.0} journeys, {seeds} paired seeds, ± 95% intervals\n",
            journeys.mean
        )?;
        let header = |first: &'static str| {
            [first].into_iter().chain(COLUMNS.map(|(_, heading, _)| heading)).collect::<Vec<_>>()
        };
        let (mut values, mut changes) =
            (TextTable::with_header(&header("policy")), TextTable::with_header(&header("% change")));
        for Outcome { policy, figures } in &self.policies {
            let name = || [policy.name().to_owned()].into_iter();
            values.row(
                name().chain(COLUMNS.map(|(figure, _, places)| figures[figure].value.show(1.0, places))),
            );
            let change = |(figure, ..): (&str, _, _)| {
                figures[figure].change.map(|change| change.show(100.0, 1)).unwrap_or_default()
            };
            if *policy != Policy::Planned {
                changes.row(name().chain(COLUMNS.map(change)));
            }
        }
        writeln!(f, "{values}")?;
        if self.policies.len() > 1 {
            writeln!(f, "{changes}")?;
        }
        let mut model = TextTable::with_header(&["timetable, cost/h", "model", "realised"]);
        self.model.iter().for_each(|term| {
            model.row([term.term.to_owned(), term.predicted.show(1.0, 0), term.realised.show(1.0, 0)])
        });
        if self.model.is_empty() {
            writeln!(f, "The engine could not price these hours, so no plan was made for them.")
        } else {
            write!(f, "{model}")
        }
    }
}
