//! The efficiency rate that the gauge is expected to show later in the hour.

use std::slice;

use super::gauge::Gauge;
use super::pricing::PricingContext;
use super::scenario::{self, Purpose};
use super::shortfall;
use crate::base::rng::Rng;
use crate::base::time::{MINUTE_SECS, Time};
use crate::engine::estimate::measurement::{Measurement, Regularity, RouteMeasure};
use crate::engine::estimate::rolling::{Sums, decay};
use crate::engine::snapshot::FORECAST_SLICE_SECS;
use crate::forecast::CorridorModel;
use crate::forecast::dispatch::Unadvised;
use crate::forecast::rollout::Outcome;
use crate::model::efficiency_rate;
use crate::network::schedule::Schedule;
use crate::optimize::Optimizer;

pub fn experiment(pricing: &PricingContext, gauge: &Gauge, model: &CorridorModel, schedule: &Schedule, now: &Measurement, slices: &[Measurement]) -> Option<Vec<f64>> {
    let outcomes: Vec<_> = (0..16).map(|seed| model.rollout(&Unadvised, Rng::new(seed))).collect();
    let rate = |measurement: &Measurement| {
        let scenario = scenario::build(pricing, slice::from_ref(measurement), 1.0, Purpose::Attainable).ok()?;
        let lowest = Optimizer::lowest_untimed_cost(&scenario)?;
        let cost = shortfall::price(pricing, measurement, &scenario, &lowest).cost;
        Some(efficiency_rate(lowest.optimality.value.min(cost), cost))
    };
    let mut out = vec![gauge.latest.as_ref()?.rate.as_ref().ok()?.efficiency(), gauge.history.iter().map(|h| h.1).sum::<f64>() / gauge.history.len() as f64, rate(now)?];
    let mut s = Sums::default(); for h in &gauge.history { s = s.plus(Sums::sample(h.1), decay(now.time.secs_since(h.0), 3600.0)); } out.push(s.mean()?);
    for count in [1, 2, 4] {
        let mut m = now.clone();
        out.push(rate(&m)?);
        for route in &mut m.routes {
            route.regularity = regularity(pricing, schedule, model.time(), route, &outcomes, count);
        }
        out.push(rate(&m)?);
    }
    Some(out)
}

fn regularity(pricing: &PricingContext, schedule: &Schedule, now: Time, route: &RouteMeasure, outcomes: &[Outcome], slices: usize) -> Regularity {
    let h = route.service.headway_secs;
    let r = route.regularity;
    let mut sums = Sums { weight: 1.0, sum: r.mean_secs / h, squares: (r.mean_secs.powi(2) + r.sd_secs.powi(2)) / (h * h) };
    let kept = decay(FORECAST_SLICE_SECS, h.max(12.0 * MINUTE_SECS));
    for slice in 0..slices {
        let mut gaps = Sums::default();
        for leg in &schedule.route(route.route).legs {
            let then = now.plus_secs((slice as f64 + 0.5) * FORECAST_SLICE_SECS);
            let scale = leg.headway_secs(now).zip(leg.headway_secs(then)).map_or(1.0, |(a, b)| a / b);
            for outcome in outcomes {
                if let Some(g) = outcome.gaps.get(&leg.pattern) { let g = g[slice]; gaps = gaps.plus(Sums { weight: g.weight, sum: g.sum * scale, squares: g.squares * scale * scale }, 1.0); }
            }
        }
        if gaps.weight > 0.0 { sums = sums.scaled(kept).plus(gaps, (1.0 - kept) / gaps.weight); }
    }
    Regularity { mean_secs: sums.mean().unwrap_or(1.0) * h, sd_secs: sums.sd().unwrap_or(0.0) * h }
}
