//! One possible next hour, and what it would cost riders.

use std::collections::BTreeMap;

use super::dispatch::DispatchPolicy;
use super::dynamics::{Run, StopEvent};
use super::model::CorridorModel;
use crate::base::rng::Rng;
use crate::base::time::MINUTE_SECS;
use crate::engine::estimate::rolling::Sums;
use crate::engine::settings::Costs;
use crate::engine::snapshot::{FORECAST_SLICE_SECS, FORECAST_SLICES};
use crate::network::PatternIdx;

const SLICES: usize = FORECAST_SLICES as usize;
pub const ROLLOUT_SECS: f64 = SLICES as f64 * FORECAST_SLICE_SECS;

/// An outcome is what riders meet in the next hour. Their time after it does not count.
#[derive(Clone, Debug, Default, PartialEq)]
pub struct Outcome {
    /// Those who board, or are still waiting at the end.
    pub riders: f64,
    pub waiting_rider_secs: f64,
    pub riding_rider_secs: f64,
    /// For each pattern and quarter of the hour, the gaps that its buses close, in scheduled headways.
    pub gaps: BTreeMap<PatternIdx, [Sums; SLICES]>,
}

impl Outcome {
    /// The price of riders' time. Every policy runs the same buses, so their cost is left out.
    pub fn cost(&self, costs: &Costs) -> f64 {
        (costs.wait_value * self.waiting_rider_secs + costs.in_vehicle_value * self.riding_rider_secs)
            / MINUTE_SECS
    }

    fn add(&mut self, event: &StopEvent) {
        let within = |secs: f64| secs.clamp(0.0, ROLLOUT_SECS);
        let came_from_secs = event.came_secs.start.min(ROLLOUT_SECS);
        let came_until_secs = event.came_secs.end.min(ROLLOUT_SECS);
        let riders = event.line.stops[event.call].riders_per_sec * (came_until_secs - came_from_secs);
        self.riders += riders;
        self.waiting_rider_secs +=
            riders * (event.departure_secs.min(ROLLOUT_SECS) - came_from_secs.midpoint(came_until_secs));
        let stayed_secs =
            within(event.departure_secs) - within(event.arrival_secs.unwrap_or(event.ready_secs));
        let driven_secs = within(event.next_arrival_secs) - within(event.departure_secs);
        self.riding_rider_secs +=
            (event.load - event.boardings).max(0.0) * stayed_secs + event.load * driven_secs;
    }
}

impl CorridorModel<'_> {
    /// Runs the next hour once. Two policies under one seed meet the same traffic.
    pub fn rollout(&self, policy: &impl DispatchPolicy, seed: Rng) -> Outcome {
        let mut outcome = Outcome::default();
        let mut gaps = vec![[Sums::default(); SLICES]; self.lines.len()];
        let mut run = Run::new(self, policy, seed);
        run.until(ROLLOUT_SECS, |event| {
            outcome.add(event);
            let slice = (event.departure_secs / FORECAST_SLICE_SECS) as usize;
            if let Some((gap_secs, sums)) = event.gap_secs.zip(gaps[event.line_index].get_mut(slice)) {
                *sums = sums.plus(Sums::sample(gap_secs / event.line.stops[event.call].headway_secs), 1.0);
            }
        });
        // Riders still at their stops count too, or else a policy could gain by leaving them there.
        for (queue, start) in run.queues.iter().zip(&self.queues) {
            let queued_secs = (ROLLOUT_SECS - queue.served_until_secs.unwrap_or(0.0)).max(0.0);
            outcome.riders += start.riders_per_sec * queued_secs;
            outcome.waiting_rider_secs += start.riders_per_sec * queued_secs * queued_secs / 2.0;
        }
        outcome.gaps = self.lines.iter().map(|line| line.pattern).zip(gaps).collect();
        outcome
    }
}
