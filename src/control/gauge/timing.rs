//! The search for the best timing of transfers, which for a large corridor runs beside the gauge.

use std::sync::Arc;

use crate::base::time::Time;
use crate::model::{Plan, Scenario};
use crate::optimize::{LowestCost, Optimizer};

/// A warm search can explore so little of a larger network that it gains next to nothing by it.
const MAX_EXPLORED_ROUTES: usize = 100;

/// A timing search finds what good timing would have saved in one minute's scenario.
#[derive(Clone, Debug)]
pub struct TimingSearch {
    pub time: Time,
    pub(super) scenario: Arc<Scenario>,
    pub(super) untimed_cost: f64,
    pub(super) warm_start: Option<Plan>,
}

/// This is what a timing search has found.
pub struct Timing {
    pub(super) time: Time,
    /// The lowest cost, over the lowest with no transfer timed.
    pub(super) cost_share: f64,
    pub(super) plan: Option<Plan>,
}

impl TimingSearch {
    pub fn run(self) -> Option<Timing> {
        let mut optimizer = Optimizer::resuming(self.warm_start);
        if self.scenario.spec.routes.len() > MAX_EXPLORED_ROUTES {
            optimizer = optimizer.only_descending();
        }
        let (lowest, plan) = search(&self.scenario, optimizer)?;
        Some(Timing { time: self.time, cost_share: lowest.optimality.value / self.untimed_cost, plan })
    }
}

/// A gauge asks for at most one search in a minute.
impl PartialEq for TimingSearch {
    fn eq(&self, other: &Self) -> bool {
        self.time == other.time
    }
}

/// Returns the lowest cost, and the plan from which the next search should start.
pub(super) fn search(scenario: &Scenario, mut optimizer: Optimizer) -> Option<(LowestCost, Option<Plan>)> {
    let lowest = optimizer.lowest_cost(scenario, 0).ok()?;
    Some((lowest, optimizer.warm_start().cloned()))
}
