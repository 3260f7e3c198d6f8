//! The headway that the cost model would choose for each route and period, and the buses that it takes.

use std::collections::BTreeMap;

use super::demand::{Demand, total};
use super::period::Period;
use super::traffic::{SAMPLES, mean};
use super::trial::{Conditions, Trial};
use crate::base::time::MINUTE_SECS;
use crate::engine::settings::Settings;
use crate::model::vehicles_needed;
use crate::network::schedule::MAX_HEADWAY_SECS;
use crate::network::{RouteIdx, TripIdx};
use crate::optimize::SquareRootRule;

/// This is the advice for one route in one period.
pub struct HeadwayAdvice {
    pub route: RouteIdx,
    pub period: Period,
    pub riders_per_hour: f64,
    /// As recorded, with the least turnaround at each end.
    pub round_trip_minutes: f64,
    pub present_minutes: f64,
    pub best_minutes: f64,
}

/// These are sums over the trips of one direction.
#[derive(Default)]
struct Direction {
    trips: f64,
    headway_secs: f64,
    running_secs: f64,
    gap_variance: f64,
    riders: f64,
    /// For each trip, the most aboard at once.
    peak_load: f64,
}

impl HeadwayAdvice {
    /// The buses of a route that shares none with another.
    pub fn buses_at(&self, headway_minutes: f64) -> u32 {
        vehicles_needed(self.round_trip_minutes, headway_minutes)
    }

    /// `present` is the present timetable's trial. Only the trips in `demand` are counted.
    pub fn all(conditions: &Conditions, present: &Trial, demand: &Demand, settings: &Settings) -> Vec<Self> {
        let sheet = conditions.sheet;
        let mut routes = BTreeMap::<_, BTreeMap<u8, Direction>>::new();
        for &trip in demand.boardings.keys() {
            let pattern = sheet.timetable.pattern(trip);
            let directions = routes.entry((pattern.route, sheet.trips[&trip].period)).or_default();
            directions.entry(pattern.direction).or_default().add(conditions, present, demand, trip);
        }
        let mut advice = Vec::new();
        for ((route, period), directions) in routes {
            let sum = |part: fn(&Direction) -> f64| directions.values().map(part).sum::<f64>();
            let count = directions.len() as f64;
            let running_minutes = sum(|each| each.running_secs / each.trips) / MINUTE_SECS;
            let riders_per_minute = sum(|each| each.riders / each.headway_secs) * MINUTE_SECS;
            let peak_loads = directions.values().map(|each| each.peak_load / each.headway_secs * MINUTE_SECS);
            let rule = SquareRootRule {
                vehicle_cost: settings.costs.vehicle_cost,
                wait_value: settings.costs.wait_value,
                base_minutes: running_minutes,
                boardings: riders_per_minute,
                headway_sd: (sum(|each| each.gap_variance / each.trips) / count).sqrt() / MINUTE_SECS,
                capacity: settings.costs.capacity_of(&sheet.timetable.network[route].id),
                peak_load: peak_loads.fold(0.0, f64::max),
            };
            advice.push(Self {
                route,
                period,
                riders_per_hour: 60.0 * riders_per_minute,
                round_trip_minutes: running_minutes + count * settings.turnaround_secs() / MINUTE_SECS,
                present_minutes: sum(|each| each.headway_secs / each.trips) / count / MINUTE_SECS,
                best_minutes: rule.headway().floor().clamp(1.0, MAX_HEADWAY_SECS / MINUTE_SECS),
            });
        }
        advice
    }
}

impl Direction {
    fn add(&mut self, conditions: &Conditions, present: &Trial, demand: &Demand, trip: TripIdx) {
        let own = &conditions.sheet.trips[&trip];
        let last = own.stages.end - 1;
        let left_secs = |stage: usize| mean(&present.departures[stage].left_secs);
        self.trips += 1.0;
        self.headway_secs += own.headway_secs;
        self.running_secs +=
            left_secs(last) + mean(&conditions.traffic[last].running_secs) - left_secs(own.stages.start);
        for stage in own.stages.clone() {
            let Some(ahead) = conditions.sheet.stages[stage].ahead else { continue };
            let [own_times, ahead_times] = [stage, ahead].map(|stage| &present.departures[stage]);
            for (secs, ahead_secs) in own_times.left_secs.iter().zip(&ahead_times.left_secs) {
                let excess_secs = secs - ahead_secs - (own_times.printed_secs - ahead_times.printed_secs);
                self.gap_variance += excess_secs.powi(2) / (SAMPLES * own.stages.len()) as f64;
            }
        }
        let calls = &demand.boardings[&trip];
        let mut aboard = 0.0;
        let mut most_aboard: f64 = 0.0;
        for (boardings, alighting) in calls.iter().zip(demand.alightings(trip)) {
            aboard += boardings.riders() - alighting;
            most_aboard = most_aboard.max(aboard);
        }
        self.riders += total(calls);
        self.peak_load += most_aboard;
    }
}
