//! Rates a corridor each minute, and keeps its record over the service period.

use std::ops::Range;
use std::sync::Arc;

use jiff::ToSpan;

use super::pricing::PricingContext;
use super::rate::{Rate, Reading};
use super::rating::{self, MEASURED_MINUTES};
use super::timing::{self, Timing, TimingSearch};
use crate::base::threads::apart_from_searches;
use crate::base::time::{MINUTE_SECS, Time};
use crate::engine::estimate::measurement::Measurement;
use crate::engine::estimate::rolling::{Moment, Rolling, Sums};
use crate::engine::output::{Absence, CorridorSnapshot};
use crate::engine::settings::Settings;
use crate::model::{Plan, Resilience, Scenario};
use crate::network::Network;
use crate::optimize::{LowestCost, Optimizer};

/// A search takes time in proportion to the flows between buses, so a corridor with many is searched less often.
const TRANSFERS_SEARCHED_PER_MINUTE: usize = 50;
const MAX_SEARCH_MINUTES: usize = 30;
/// A usual rate rests on at least this many minutes of earlier days.
const MIN_USUAL_MINUTES: f64 = 20.0;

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
    /// The search that the latest minute asked for, until the controller takes it. The gauge asks each minute until it
    /// is given a timing.
    pub timing_search: Option<TimingSearch>,
    /// The rate by hour and kind of day.
    pub usual: Rolling,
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
        let mut usual_efficiency = None;
        if let Ok(efficiency) = rate.as_ref().map(Rate::efficiency) {
            self.resilience = Some(Resilience::after(self.resilience, efficiency, MEASURED_MINUTES));
            self.history.push((snapshot.time, efficiency));
            usual_efficiency = self.compare_with_usual(pricing.network, snapshot.time, efficiency);
        }
        self.latest.insert(Reading {
            time: snapshot.time,
            rate,
            usual_efficiency,
            routes: snapshot.routes.clone(),
        })
    }

    /// Learns from a minute's rate, and returns the mean rate in the same hour of earlier days of the same kind.
    fn compare_with_usual(&mut self, network: &Network, time: Time, efficiency: f64) -> Option<f64> {
        let now = Moment { time, utc_offset_secs: network.zone.to_offset(time.timestamp()).seconds().into() };
        self.usual.add(now, Sums::sample(efficiency));
        let earlier = self.usual.same_hour(now);
        if earlier.weight >= MIN_USUAL_MINUTES { earlier.mean() } else { None }
    }

    /// The latest minute's rate, if it had one.
    pub fn efficiency(&self) -> Option<f64> {
        self.latest.as_ref()?.rate.as_ref().ok().map(Rate::efficiency)
    }

    fn rate(&mut self, pricing: &PricingContext, measurement: &Measurement) -> Result<Rate, Absence> {
        let lowest_cost = |scenario: &Arc<Scenario>| {
            let bus_transfers =
                scenario.spec.transfers.iter().filter(|transfer| transfer.from.is_some()).count();
            let search_minutes = (bus_transfers / TRANSFERS_SEARCHED_PER_MINUTE).min(MAX_SEARCH_MINUTES);
            self.lowest_cost(scenario, measurement.time, search_minutes)
        };
        let rate = rating::rate(pricing, measurement, lowest_cost);
        let awaits_first_timing = self.timing.is_none() && self.timing_search.is_some();
        rate.ok_or(if awaits_first_timing { Absence::WarmingUp } else { Absence::Implausible })
    }

    /// Between searches, timing is taken to save the same share of the untimed cost as it did at the last one.
    pub(super) fn lowest_cost(
        &mut self,
        scenario: &Arc<Scenario>,
        now: Time,
        search_minutes: usize,
    ) -> Option<LowestCost> {
        if search_minutes <= 1 {
            return self.search(scenario);
        }
        let untimed = apart_from_searches(|| Optimizer::lowest_untimed_cost(scenario));
        let Some(mut lowest) = untimed else { return self.search(scenario) };
        if self.timing.is_none_or(|(time, _)| now.secs_since(time) >= search_minutes as f64 * MINUTE_SECS) {
            self.timing_search = Some(TimingSearch {
                time: now,
                scenario: scenario.clone(),
                untimed_cost: lowest.optimality.value,
                warm_start: self.warm_start.clone(),
            });
        }
        let (_, share) = self.timing?;
        lowest.optimality.value *= share;
        Some(lowest)
    }

    /// Takes the outcome of a timing search, which counts from the next minute.
    pub fn handle_timing(&mut self, found: Timing) {
        self.timing = Some((found.time, found.cost_share));
        self.warm_start = found.plan;
    }

    fn search(&mut self, scenario: &Scenario) -> Option<LowestCost> {
        let optimizer = Optimizer::resuming(self.warm_start.take());
        let (lowest, plan) = apart_from_searches(|| timing::search(scenario, optimizer))?;
        self.warm_start = plan;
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
