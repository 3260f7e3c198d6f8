//! A corridor's efficiency rate at one minute.

use super::shortfall::{Cause, Part};
use crate::base::time::Time;
use crate::engine::estimate::measurement::DemandSource;
use crate::engine::output::{Absence, RouteStatus};
use crate::model::{Level, efficiency_rate};

/// A reading is a corridor's state at one minute: its rate, or the reason that it has none.
#[derive(Clone, Debug, PartialEq)]
pub struct Reading {
    pub time: Time,
    pub rate: Result<Rate, Absence>,
    /// The corridor's usual rate at this hour on this kind of day. It is given only beside a rate.
    pub usual_efficiency: Option<f64>,
    pub routes: Vec<RouteStatus>,
}

/// A rate is the cost of what is running, beside the lowest cost for the same riders and roads.
#[derive(Clone, Debug, PartialEq)]
pub struct Rate {
    /// C_T and C_T0, in money a minute.
    pub cost: f64,
    pub lowest_cost: f64,
    pub demand: DemandSource,
    /// Largest first; they add up to `cost` less `lowest_cost`.
    pub shortfall: Vec<Part>,
}

impl Rate {
    pub fn efficiency(&self) -> f64 {
        efficiency_rate(self.lowest_cost, self.cost)
    }

    /// The cause whose parts add up to most.
    pub fn leading_cause(&self) -> Option<Cause> {
        let totals = Cause::ALL.map(|cause| (cause, self.cost_of(cause)));
        let costly = totals.into_iter().filter(|&(_, cost)| cost > 0.0);
        let (cause, _) = costly.max_by(|(_, a), (_, b)| a.total_cmp(b))?;
        Some(cause)
    }

    pub fn cost_of(&self, cause: Cause) -> f64 {
        self.shortfall.iter().filter(|part| part.cause == cause).fold(0.0, |sum, part| sum + part.cost)
    }

    pub fn level(&self) -> Level {
        Level::of(self.efficiency())
    }
}
