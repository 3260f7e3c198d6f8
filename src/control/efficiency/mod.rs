//! The live efficiency rate of a corridor, and its resilience over the service period.

pub mod period;
pub mod scenario;
pub mod shortfall;

use std::collections::BTreeMap;
use std::ops::Range;

use jiff::ToSpan;

use self::scenario::Purpose;
use self::shortfall::{Cause, Part};
use crate::base::ids::RouteId;
use crate::base::time::{MINUTE_SECS, Time};
use crate::engine::estimate::measurement::{DemandSource, Measurement};
use crate::engine::output::{Absence, CorridorSnapshot, RouteStatus};
use crate::engine::settings::{Corridor, Settings};
use crate::model::{Level, Plan, Resilience, Scenario, efficiency_rate};
use crate::network::Network;
use crate::optimize::{LowestCost, Optimizer};

/// A search takes time in proportion to the flows between buses, so a corridor with many is searched less often.
const CHANGES_SEARCHED_A_MINUTE: usize = 50;
const MAX_SEARCH_MINUTES: usize = 30;

/// What a measurement is priced against.
#[derive(Clone, Copy)]
pub struct PricingContext<'a> {
    pub network: &'a Network,
    pub settings: &'a Settings,
    pub corridor: &'a Corridor,
    /// The routes that run to an adopted plan; the rest run to the timetable.
    pub in_force: &'a BTreeMap<RouteId, InForce>,
}

impl<'a> PricingContext<'a> {
    /// A corridor with no adopted plan.
    pub fn of_timetable(network: &'a Network, settings: &'a Settings, corridor: usize) -> Self {
        static NONE: BTreeMap<RouteId, InForce> = BTreeMap::new();
        Self { network, settings, corridor: &settings.corridors[corridor], in_force: &NONE }
    }
}

#[derive(Clone, Copy, Debug)]
pub struct InForce {
    pub headway_minutes: f64,
    pub buses: f64,
}

/// A corridor at one minute.
#[derive(Clone, Debug, PartialEq)]
pub struct Reading {
    pub time: Time,
    pub rate: Result<Rate, Absence>,
    pub routes: Vec<RouteStatus>,
}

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
        totals
            .into_iter()
            .filter(|&(_, cost)| cost > 0.0)
            .max_by(|a, b| a.1.total_cmp(&b.1))
            .map(|(cause, _)| cause)
    }

    pub fn cost_of(&self, cause: Cause) -> f64 {
        self.shortfall.iter().filter(|part| part.cause == cause).fold(0.0, |sum, part| sum + part.cost)
    }

    pub fn level(&self) -> Level {
        Level::of(self.efficiency())
    }
}

#[derive(Clone, Debug, Default, PartialEq)]
pub struct Gauge {
    pub latest: Option<Reading>,
    pub period: Range<Time>,
    /// Absent until the period has had a rate.
    pub resilience: Option<Resilience>,
    /// Every rated minute of the period.
    pub history: Vec<(Time, f64)>,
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
        let rate = snapshot
            .measurement
            .as_ref()
            .map_err(|&absence| absence)
            .and_then(|measurement| self.rate(pricing, measurement));
        if let Ok(efficiency) = rate.as_ref().map(Rate::efficiency) {
            self.resilience = Some(Resilience::after(self.resilience, efficiency, 1.0));
            self.history.push((snapshot.time, efficiency));
        }
        self.latest.insert(Reading { time: snapshot.time, rate, routes: snapshot.routes.clone() })
    }

    fn rate(&mut self, pricing: &PricingContext, measurement: &Measurement) -> Result<Rate, Absence> {
        let scenario = scenario::build(pricing, std::slice::from_ref(measurement), 1.0, Purpose::Attainable)
            .map_err(|_| Absence::Implausible)?;
        let changes = measurement.transfers.iter().filter(|transfer| transfer.from.is_some()).count();
        let search_minutes = (changes / CHANGES_SEARCHED_A_MINUTE).min(MAX_SEARCH_MINUTES);
        let lowest =
            self.lowest_cost(&scenario, measurement.time, search_minutes).ok_or(Absence::Implausible)?;
        let (cost, mut shortfall) = shortfall::price(pricing, measurement, &scenario, &lowest);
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
    fn lowest_cost(&mut self, scenario: &Scenario, now: Time, search_minutes: usize) -> Option<LowestCost> {
        let Some(mut lowest) =
            (search_minutes > 1).then(|| Optimizer::lowest_untimed_cost(scenario)).flatten()
        else {
            return self.search(scenario);
        };
        let is_recent = |&(time, _): &(Time, f64)| now.secs_since(time) < search_minutes as f64 * MINUTE_SECS;
        let (time, share) = match self.timing.filter(is_recent) {
            Some(timing) => timing,
            None => (now, self.search(scenario)?.optimality.value / lowest.optimality.value),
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
    let dates = (-1..=1).map(|days| today.saturating_add(days.days()));
    let starts = dates.flat_map(|date| {
        settings
            .planning
            .period_starts
            .iter()
            .map(move |&at| Time::local(date.to_datetime(at), &network.zone))
    });
    let (before, after): (Vec<_>, Vec<_>) = starts.partition(|&start| start <= time);
    before.into_iter().max().unwrap_or(time)..after.into_iter().min().unwrap_or(time.next_minute())
}

#[cfg(test)]
mod tests;
