//! Rates a measurement: what it costs, beside the least that it could.

use std::slice;
use std::sync::Arc;

use super::pricing::PricingContext;
use super::rate::Rate;
use super::scenario::{self, Purpose};
use super::shortfall::{self, Priced};
use crate::engine::estimate::measurement::{DemandSource, Measurement, RouteMeasure};
use crate::model::Scenario;
use crate::optimize::LowestCost;

/// A measurement stands for this long.
pub const MEASURED_MINUTES: f64 = 1.0;

/// The best plan may change only the routes whose riders are measured and come at random. `lowest_cost` is asked for
/// theirs. Any other route is at its best when it runs as planned. `None` if the measurement is beyond the model's limits.
pub fn rate(
    pricing: &PricingContext,
    measurement: &Measurement,
    lowest_cost: impl FnOnce(&Arc<Scenario>) -> Option<LowestCost>,
) -> Option<Rate> {
    let can_change =
        |route: &RouteMeasure| route.demand == DemandSource::Measured && route.timekeeping.is_none();
    // What could be attained is the same whatever was adopted, or else adopting a plan would move the rate by itself.
    let timetable = pricing.without_plans();
    let attainable = |part: &Measurement| {
        scenario::build(&timetable, slice::from_ref(part), MEASURED_MINUTES, Purpose::Attainable).ok()
    };
    let mut priced = Priced::default();
    if let Some(part) = measurement.part(can_change) {
        let scenario = Arc::new(attainable(&part)?);
        priced.add(shortfall::against_best_plan(pricing, &part, &scenario, &lowest_cost(&scenario)?));
    }
    if let Some(part) = measurement.part(|route| !can_change(route)) {
        priced.add(shortfall::against_own_plan(pricing, &part, &attainable(&part)?));
    }
    let Priced { cost, lowest_cost, mut shortfall } = priced;
    // What is running is itself a way to run, so nothing is lost when it beats the model's best.
    if cost <= lowest_cost {
        shortfall.clear();
    }
    Some(Rate { cost, lowest_cost: lowest_cost.min(cost), demand: measurement.demand(), shortfall })
}
