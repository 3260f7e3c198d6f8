//! The search for the best timing of transfers, which for a large corridor runs beside the gauge.

use std::sync::{Arc, OnceLock};

use crate::base::time::Time;
use crate::model::{Plan, Scenario};
use crate::optimize::{LowestCost, Optimizer};

/// A warm search can explore so little of a larger network that it gains next to nothing by it.
const MAX_EXPLORED_ROUTES: usize = 100;

/// A timing search finds what good timing would have saved in one minute's scenario.
///
/// It runs once, on whichever thread first asks for its outcome. The gauge asks a minute later, so a shell that asks
/// sooner on another thread spares it the wait, and the rates are the same either way.
#[derive(Debug)]
pub struct TimingSearch {
    pub(super) time: Time,
    scenario: Arc<Scenario>,
    untimed_cost: f64,
    warm_start: Option<Plan>,
    outcome: OnceLock<Option<Timing>>,
}

/// This is what a timing search has found.
#[derive(Debug)]
pub struct Timing {
    /// The lowest cost, over the lowest with no transfer timed.
    pub(super) cost_share: f64,
    pub(super) plan: Option<Plan>,
}

impl TimingSearch {
    pub(super) fn new(
        time: Time,
        scenario: Arc<Scenario>,
        untimed_cost: f64,
        warm_start: Option<Plan>,
    ) -> Self {
        Self { time, scenario, untimed_cost, warm_start, outcome: OnceLock::new() }
    }

    pub fn is_finished(&self) -> bool {
        self.outcome.get().is_some()
    }

    /// Runs the search, or waits for the thread that is running it.
    pub fn outcome(&self) -> Option<&Timing> {
        let search = || {
            let mut optimizer = Optimizer::resuming(self.warm_start.clone());
            if self.scenario.spec.routes.len() > MAX_EXPLORED_ROUTES {
                optimizer = optimizer.only_descending();
            }
            let (lowest, plan) = search(&self.scenario, optimizer)?;
            Some(Timing { cost_share: lowest.optimality.value / self.untimed_cost, plan })
        };
        self.outcome.get_or_init(search).as_ref()
    }
}

/// A gauge starts at most one search in a minute.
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
