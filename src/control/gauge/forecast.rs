//! The efficiency rate that the gauge is expected to show later in the hour.
//!
//! Rollouts say how the gaps between buses will change, and the present measurement is priced again with those gaps.

use super::pricing::PricingContext;
use super::rating;
use crate::base::rng::Rng;
use crate::base::threads::apart_from_searches;
use crate::base::time::{HOUR_SECS, MINUTE_SECS, Time};
use crate::engine::estimate::headways;
use crate::engine::estimate::measurement::{Measurement, Regularity, RouteMeasure};
use crate::engine::estimate::rolling::Sums;
use crate::engine::service_state::ServiceState;
use crate::engine::snapshot::FORECAST_SLICE_SECS;
use crate::forecast::dispatch::DispatchPolicy;
use crate::forecast::rollout::{Outcome, RiderTime};
use crate::forecast::{Conditions, CorridorModel};
use crate::optimize::Optimizer;

pub const FORECAST_MINUTES: [u32; 3] = [15, 30, 60];
/// Rollouts leave out supervisors, and so overstate changes. This share of them is believed.
const BELIEVED_SHARE: f64 = 0.4;
/// A forecast may roll out this many buses in all, so a large corridor gets fewer seeds.
const BUS_ROLLOUTS: usize = 12_000;
const MIN_SEEDS: usize = 2;
const MAX_SEEDS: usize = 16;

/// A rate forecast is what is expected of the next hour if nobody steps in.
#[derive(Clone, Debug, PartialEq)]
pub struct RateForecast {
    pub made: Time,
    /// One for each of [`FORECAST_MINUTES`].
    pub rates: [f64; FORECAST_MINUTES.len()],
    /// Absent if there are no riders.
    pub mean_wait_secs: Option<f64>,
    /// The price of riders' waiting and riding over the hour.
    pub rider_cost: f64,
}

/// A forecaster is what one forecast of the rate is made from.
pub struct Forecaster<'a> {
    pub pricing: &'a PricingContext<'a>,
    pub state: &'a ServiceState,
    pub measurement: &'a Measurement,
}

impl Forecaster<'_> {
    /// `efficiency` is the gauge's present rate. `None` if the gaps that are expected cannot be priced.
    pub fn forecast(
        &self,
        model: &CorridorModel,
        policy: &mut impl DispatchPolicy,
        efficiency: f64,
    ) -> Option<RateForecast> {
        let seeds = (BUS_ROLLOUTS / self.state.buses.len().max(1)).clamp(MIN_SEEDS, MAX_SEEDS);
        let outcomes: Vec<_> = (0..seeds)
            .map(|seed| model.rollout(policy, Rng::new(seed as u64), Conditions::EXPECTED, HOUR_SECS))
            .collect();
        let present = self.untimed_rate(self.measurement)?;
        let mut rates = [efficiency; FORECAST_MINUTES.len()];
        for (rate, minutes) in rates.iter_mut().zip(FORECAST_MINUTES) {
            let slices = (f64::from(minutes) * MINUTE_SECS / FORECAST_SLICE_SECS) as usize;
            let mut later = self.measurement.clone();
            for route in &mut later.routes {
                route.regularity = self.typical_regularity(route, &outcomes, slices)?;
            }
            *rate = (efficiency + BELIEVED_SHARE * (self.untimed_rate(&later)? - present)).clamp(0.0, 1.0);
        }
        let total: RiderTime = outcomes.iter().map(Outcome::total).sum();
        Some(RateForecast {
            made: self.state.time,
            rates,
            mean_wait_secs: total.mean_wait_secs(),
            rider_cost: total.cost(&self.pricing.settings.costs) / seeds as f64,
        })
    }

    /// Only changes in this rate are used, so it can do without the search for timed transfers.
    fn untimed_rate(&self, measurement: &Measurement) -> Option<f64> {
        let rate = rating::rate(self.pricing, measurement, |scenario| {
            apart_from_searches(|| Optimizer::lowest_untimed_cost(scenario))
        })?;
        Some(rate.efficiency())
    }

    /// The gauge will see one run of the hour. Pooling all runs' gaps would count the runs' differences as bunching.
    fn typical_regularity(
        &self,
        route: &RouteMeasure,
        outcomes: &[Outcome],
        slices: usize,
    ) -> Option<Regularity> {
        let mut means_secs = Vec::new();
        let mut sds_secs = Vec::new();
        for outcome in outcomes {
            let regularity = self.regularity(route, outcome, slices)?;
            means_secs.push(regularity.mean_secs);
            sds_secs.push(regularity.sd_secs);
        }
        Some(Regularity { mean_secs: median(means_secs)?, sd_secs: median(sds_secs)? })
    }

    /// The gaps that the gauge will have measured after some slices of the hour: the present ones fade as new ones come.
    fn regularity(&self, route: &RouteMeasure, outcome: &Outcome, slices: usize) -> Option<Regularity> {
        let headway_secs = route.service.headway_secs;
        let Regularity { mean_secs, sd_secs } = route.regularity;
        let mut gaps =
            Sums { weight: 1.0, sum: mean_secs, squares: mean_secs * mean_secs + sd_secs * sd_secs };
        let kept = libm::pow(headways::memory(headway_secs), FORECAST_SLICE_SECS / headway_secs);
        for slice in 0..slices {
            let new = self.gaps(route, outcome, slice).times(headway_secs);
            if new.weight > 0.0 {
                gaps = gaps.scaled(kept).plus(new, (1.0 - kept) / new.weight);
            }
        }
        Some(Regularity { mean_secs: gaps.mean()?, sd_secs: gaps.sd()? })
    }

    /// A route's gaps in one slice, in the headways that the timetable will have by then.
    fn gaps(&self, route: &RouteMeasure, outcome: &Outcome, slice: usize) -> Sums {
        let now = self.state.time;
        let then = now.plus_secs((slice as f64 + 0.5) * FORECAST_SLICE_SECS);
        let has_plan = self.pricing.plans.contains_key(&route.route);
        let mut gaps = Sums::default();
        for leg in &self.state.schedule.route(route.route).legs {
            let factor = match leg.headway_secs(now).zip(leg.headway_secs(then)) {
                Some((now_secs, then_secs)) if !has_plan => now_secs / then_secs,
                _ => 1.0,
            };
            if let Some(slices) = outcome.gaps.get(&leg.pattern) {
                gaps = gaps.plus(slices[slice].times(factor), 1.0);
            }
        }
        gaps
    }
}

fn median(mut values: Vec<f64>) -> Option<f64> {
    values.sort_by(f64::total_cmp);
    let upper = values.get(values.len() / 2)?;
    Some(values[(values.len() - 1) / 2].midpoint(*upper))
}
