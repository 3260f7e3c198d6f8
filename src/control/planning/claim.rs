//! What a proposal is expected to do for riders, and what they then met.

use std::collections::BTreeMap;

use crate::base::ids::RouteId;
use crate::base::time::{MINUTE_SECS, Time};
use crate::engine::estimate::measurement::Measurement;
use crate::engine::estimate::rolling::Sums;
use crate::engine::service_state::MAX_FORECAST_SECS;
use crate::network::RouteIdx;

/// A claim is rolled out, and then measured, for this long.
pub const CLAIM_SECS: f64 = MAX_FORECAST_SECS;
/// A plan that is replaced sooner than this has too few gaps to be judged by.
const MIN_MEASURED_SECS: f64 = 15.0 * MINUTE_SECS;

/// A claim is a forecast of a proposal's effect, beside keeping the plan in force.
#[derive(Clone, Debug, PartialEq)]
pub struct Claim {
    /// What riders save in each hour of the plan's life, in minutes of waiting.
    pub saved_minutes: f64,
    /// The range of that expected saving. One day's luck can take the real one outside it.
    pub saved_range: (f64, f64),
    /// The routes that it changes, each with its part of the saving. A route whose riders lose has a negative part.
    pub routes: Vec<(RouteId, f64)>,
    /// Riders' mean wait without it, and with it.
    pub wait_secs_in_force: f64,
    pub wait_secs: f64,
    /// The riders whom a bus would put off, and those whom it would pass by. Their waits are in the saving.
    pub riders_put_off: f64,
    pub riders_passed_by: f64,
    /// Absent until the plan has been replaced, or has run for [`CLAIM_SECS`].
    pub measured: Option<MeasuredWait>,
}

/// This is the mean wait that riders had while a plan was in force.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct MeasuredWait {
    pub wait_secs: f64,
    pub over_secs: f64,
}

/// A tally gathers the gaps between buses under one version of the plan.
pub struct GapTally {
    pub version: u64,
    since: Time,
    gaps: BTreeMap<RouteIdx, Sums>,
}

impl GapTally {
    pub fn new(version: u64, since: Time) -> Self {
        Self { version, since, gaps: BTreeMap::new() }
    }

    pub fn add(&mut self, route: RouteIdx, gap_secs: f64) {
        let gaps = self.gaps.entry(route).or_default();
        *gaps = gaps.plus(Sums::sample(gap_secs), 1.0);
    }

    /// The wait of riders who come at random, with each route weighed by its demand.
    pub fn measured(&self, demand: &Measurement, now: Time) -> Option<MeasuredWait> {
        let mut waits = Sums::default();
        for route in &demand.routes {
            if let Some(gaps) = self.gaps.get(&route.route).filter(|gaps| gaps.sum > 0.0) {
                let riders = route.calls.iter().map(|call| call.boardings).sum();
                waits = waits.plus(Sums::sample(gaps.squares / gaps.sum / 2.0), riders);
            }
        }
        let over_secs = now.secs_since(self.since);
        (over_secs >= MIN_MEASURED_SECS).then_some(MeasuredWait { wait_secs: waits.mean()?, over_secs })
    }
}
