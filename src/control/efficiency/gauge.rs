//! Rates a corridor each minute, and keeps its record over the service period.

use std::ops::Range;
use std::slice;

use jiff::ToSpan;

use super::pricing::PricingContext;
use super::rate::{Rate, Reading};
use super::scenario::{self, Purpose};
use super::shortfall::{self, Priced};
use crate::base::time::{MINUTE_SECS, Time};
use crate::engine::estimate::measurement::Measurement;
use crate::engine::output::{Absence, CorridorSnapshot};
use crate::engine::settings::Settings;
use crate::model::{Plan, Resilience, Scenario};
use crate::network::Network;
use crate::optimize::{LowestCost, Optimizer};

/// A search takes time in proportion to the flows between buses, so a corridor with many is searched less often.
const TRANSFERS_SEARCHED_PER_MINUTE: usize = 50;
const MAX_SEARCH_MINUTES: usize = 30;
/// Each snapshot stands for this long.
const SNAPSHOT_MINUTES: f64 = 1.0;

/// A gauge is a corridor's latest reading, and its record over the service period.
#[derive(Clone, Debug, Default, PartialEq)]
pub struct Gauge {
    pub latest: Option<Reading>,
    pub period: Range<Time>,
    /// Absent until the period has had a rate.
    pub resilience: Option<Resilience>,
    /// Every rated minute of the period.
    pub history: Vec<(Time, f64)>,
    /// The best plan of the last search, from which the next begins.
    pub warm_start: Option<Plan>,
    /// For a large corridor: when its timing was last searched, and the lowest cost then over the lowest untimed one.
    pub timing: Option<(Time, f64)>,
}

impl Gauge {
    pub fn handle_snapshot(&mut self, pricing: &PricingContext, snapshot: &CorridorSnapshot) -> &Reading {
        if !self.period.contains(&snapshot.time) {
            self.period = period_at(pricing.network, pricing.settings, snapshot.time);
            self.resilience = None;
            self.history.clear();
        }
        let rate = match &snapshot.measurement {
            Ok(measurement) => self.rate(pricing, measurement),
            Err(absence) => Err(*absence),
        };
        if let Ok(efficiency) = rate.as_ref().map(Rate::efficiency) {
            self.resilience = Some(Resilience::after(self.resilience, efficiency, SNAPSHOT_MINUTES));
            self.history.push((snapshot.time, efficiency));
        }
        self.latest.insert(Reading { time: snapshot.time, rate, routes: snapshot.routes.clone() })
    }

    /// The latest minute's rate, if it had one.
    pub fn efficiency(&self) -> Option<f64> {
        self.latest.as_ref()?.rate.as_ref().ok().map(Rate::efficiency)
    }

    fn rate(&mut self, pricing: &PricingContext, measurement: &Measurement) -> Result<Rate, Absence> {
        let scenario =
            scenario::build(pricing, slice::from_ref(measurement), SNAPSHOT_MINUTES, Purpose::Attainable)
                .map_err(|_| Absence::Implausible)?;
        let bus_transfers = measurement.transfers.iter().filter(|transfer| transfer.from.is_some()).count();
        let search_minutes = (bus_transfers / TRANSFERS_SEARCHED_PER_MINUTE).min(MAX_SEARCH_MINUTES);
        let lowest =
            self.lowest_cost(&scenario, measurement.time, search_minutes).ok_or(Absence::Implausible)?;
        let Priced { cost, mut shortfall } = shortfall::price(pricing, measurement, &scenario, &lowest);
        // What is running is itself a way to run, so nothing is lost when it beats the model's best.
        if cost <= lowest.optimality.value {
            shortfall.clear();
        }
        Ok(Rate {
            cost,
            lowest_cost: lowest.optimality.value.min(cost),
            demand: measurement.demand,
            shortfall,
        })
    }

    /// Between searches, timing is taken to save the same share of the untimed cost as it did at the last one.
    pub(super) fn lowest_cost(
        &mut self,
        scenario: &Scenario,
        now: Time,
        search_minutes: usize,
    ) -> Option<LowestCost> {
        if search_minutes <= 1 {
            return self.search(scenario);
        }
        let Some(mut lowest) = Optimizer::lowest_untimed_cost(scenario) else { return self.search(scenario) };
        let (time, share) = match self.timing {
            Some((time, share)) if now.secs_since(time) < search_minutes as f64 * MINUTE_SECS => {
                (time, share)
            }
            _ => (now, self.search(scenario)?.optimality.value / lowest.optimality.value),
        };
        self.timing = Some((time, share));
        lowest.optimality.value *= share;
        Some(lowest)
    }

    fn search(&mut self, scenario: &Scenario) -> Option<LowestCost> {
        let mut optimizer = Optimizer::resuming(self.warm_start.take());
        let lowest = optimizer.lowest_cost(scenario, 0).ok()?;
        self.warm_start = optimizer.warm_start().cloned();
        Some(lowest)
    }
}

/// The service period that holds a time.
pub fn period_at(network: &Network, settings: &Settings, time: Time) -> Range<Time> {
    let today = time.civil(&network.zone).date();
    let mut starts = Vec::new();
    for days in -1..=1 {
        let date = today.saturating_add(days.days());
        for &clock in &settings.planning.period_starts {
            starts.push(Time::local(date.to_datetime(clock), &network.zone));
        }
    }
    let start = starts.iter().copied().filter(|&start| start <= time).max();
    let end = starts.iter().copied().filter(|&start| start > time).min();
    start.unwrap_or(time)..end.unwrap_or(time.next_minute())
}
