//! What the optimiser returns.

use std::collections::BTreeMap;
use std::fmt;

use serde::Serialize;

use crate::model::{Evaluation, InvalidInput, Plan, Resilience};

/// Optimality gaps below this share are rounding error.
const PROVED_GAP: f64 = 1e-9;

/// A method is one of the five ways to plan that the paper compares.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash, Serialize)]
#[serde(rename_all = "snake_case")]
#[non_exhaustive]
pub enum Method {
    /// Each route's `planned_headway`, uncoordinated.
    Planned,
    /// The square-root rule (18) on mean values.
    Uncoordinated,
    /// The cheapest coordinated plan for mean values and instant boarding.
    CoordinatedAverage,
    /// The same for the flows of the busiest slice.
    CoordinatedPeak,
    /// The coordinated plan with the greatest R that keeps the caps.
    Resilient,
}

impl Method {
    /// Every method, in the paper's order.
    pub const ALL: &[Self] = &[
        Self::Planned,
        Self::Uncoordinated,
        Self::CoordinatedAverage,
        Self::CoordinatedPeak,
        Self::Resilient,
    ];

    /// The name used in files and on the command line.
    pub fn name(self) -> &'static str {
        match self {
            Self::Planned => "planned",
            Self::Uncoordinated => "uncoordinated",
            Self::CoordinatedAverage => "coordinated_average",
            Self::CoordinatedPeak => "coordinated_peak",
            Self::Resilient => "resilient",
        }
    }
}

impl fmt::Display for Method {
    fn fmt(&self, f: &mut fmt::Formatter) -> fmt::Result {
        f.pad(self.name())
    }
}

/// How good a search's result is known to be.
#[derive(Clone, Copy, Debug, PartialEq, Serialize)]
#[non_exhaustive]
pub struct Optimality {
    /// Whether no plan does better.
    pub proved: bool,
    /// What the search achieved: R for `resilient`, and otherwise the cost that it minimised.
    pub value: f64,
    /// No plan is better than this value.
    pub bound: f64,
    /// The distance from `value` to `bound`, as a share of `value`.
    pub gap: f64,
}

impl Optimality {
    pub(super) fn new(value: f64, bound: f64) -> Self {
        let gap = if value > 0.0 { (value - bound).abs() / value } else { 0.0 };
        if gap < PROVED_GAP {
            Self { proved: true, value, bound: value, gap: 0.0 }
        } else {
            Self { proved: false, value, bound, gap }
        }
    }
}

/// C_T0: the least that one slice can cost.
#[derive(Clone, Debug, PartialEq)]
#[non_exhaustive]
pub struct LowestCost {
    /// A plan that has this cost.
    pub plan: Plan,
    /// The cost, as `value`, and how far from the true least it may be.
    pub optimality: Optimality,
}

/// An outcome is one method's plan, with its costs and its efficiency.
#[derive(Clone, Debug, PartialEq, Serialize)]
#[non_exhaustive]
pub struct Outcome {
    /// The plan, its costs, its buses and the caps and limits that it breaks.
    #[serde(flatten)]
    pub evaluation: Evaluation,
    /// The efficiency rate of each slice.
    pub efficiency: Vec<f64>,
    /// R, with the figures of the paper's Table 5.
    #[serde(flatten)]
    pub period: Resilience,
    /// Absent for the two methods that follow a rule and do not search.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub optimality: Option<Optimality>,
}

/// What the resilient plan would gain from one more bus.
#[derive(Clone, Debug, PartialEq, Serialize)]
#[non_exhaustive]
pub struct ExtraBus {
    /// The fall in mean cost, in money a minute. It is negative if the bus is spent on keeping a cap.
    pub saving: f64,
    /// The plan with that bus.
    pub evaluation: Evaluation,
}

/// An answer holds the plans for a scenario, and the lowest costs that they are scored against.
#[derive(Clone, Debug, PartialEq, Serialize)]
#[non_exhaustive]
pub struct Answer {
    /// C_T0 of each slice.
    pub lowest_cost: Vec<f64>,
    /// How good each of `lowest_cost` is known to be.
    pub lowest_cost_optimality: Vec<Optimality>,
    /// The outcome of each method that was asked for.
    pub methods: BTreeMap<Method, Outcome>,
    /// Absent unless the resilient plan was asked for and one more bus would improve it.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub one_more_bus: Option<ExtraBus>,
}

/// Why there is no answer.
#[derive(Clone, Debug, PartialEq, Eq, thiserror::Error)]
#[non_exhaustive]
pub enum OptimizeError {
    /// An argument does not fit the scenario.
    #[error(transparent)]
    Invalid(#[from] InvalidInput),
    /// No headways within the bounds can be run with the buses allowed.
    #[error(
        "no plan fits: {} needs at least {needed} vehicles, but its limit is {limit}",
        route.as_ref().map_or("the fleet".to_owned(), |route| format!("route {route}"))
    )]
    #[non_exhaustive]
    FleetTooSmall {
        /// The route whose own limit is too low, or none for the limit over all routes.
        route: Option<String>,
        /// The buses allowed.
        limit: u32,
        /// The fewest that any plan needs.
        needed: u32,
    },
}
