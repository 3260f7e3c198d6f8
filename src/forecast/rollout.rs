//! One possible future, and what it would cost riders.

use std::collections::BTreeMap;
use std::iter::Sum;
use std::ops::Add;

use super::dispatch::DispatchPolicy;
use super::dynamics::{Inconvenienced, Run, StopEvent};
use super::model::CorridorModel;
use super::noise::Conditions;
use super::queue::{LeftBehind, Queue};
use super::transfers::TransferLog;
use crate::base::rng::Rng;
use crate::base::time::MINUTE_SECS;
use crate::engine::estimate::rolling::Sums;
use crate::engine::settings::Costs;
use crate::engine::snapshot::{FORECAST_SLICE_SECS, FORECAST_SLICES};
use crate::network::{PatternIdx, RouteIdx};

const SLICES: usize = FORECAST_SLICES as usize;
/// By this last share of a rollout, a change of plan has taken its full effect.
pub const SETTLED_SHARE: f64 = 1.0 / 3.0;

/// Rider time is what riders spend within a rollout. Their time after it does not count.
#[derive(Clone, Copy, Debug, Default, PartialEq)]
pub struct RiderTime {
    /// Those who board, or are still waiting at the end.
    pub riders: f64,
    pub waiting_secs: f64,
    /// The part of the waiting that is due to the timing of connections. It is negative if they are well timed.
    pub connecting_secs: f64,
    /// The part of the waiting that comes after a bus has put riders off, or passed them by.
    pub left_behind_secs: f64,
    pub riding_secs: f64,
}

impl RiderTime {
    pub fn cost(&self, costs: &Costs) -> f64 {
        (costs.wait_value * self.waiting_secs + costs.in_vehicle_value * self.riding_secs) / MINUTE_SECS
    }

    #[must_use]
    pub fn scaled(&self, factor: f64) -> Self {
        Self {
            riders: factor * self.riders,
            waiting_secs: factor * self.waiting_secs,
            connecting_secs: factor * self.connecting_secs,
            left_behind_secs: factor * self.left_behind_secs,
            riding_secs: factor * self.riding_secs,
        }
    }

    /// Absent if there are no riders.
    pub fn mean_wait_secs(&self) -> Option<f64> {
        (self.riders > 0.0).then(|| self.waiting_secs / self.riders)
    }

    /// Riders still at their stops count too, or else a policy could gain by leaving them there.
    fn add_queue(&mut self, queue: &Queue, end_secs: f64) {
        let queued_secs = (end_secs - queue.served_until_secs.unwrap_or(0.0)).max(0.0);
        self.riders += queue.riders_per_sec * queued_secs;
        self.waiting_secs += queue.riders_per_sec * queued_secs * queued_secs / 2.0;
        self.add_left_behind(queue.put_off, queue.passed_by, end_secs);
    }

    fn add_left_behind(&mut self, put_off: LeftBehind, passed_by: LeftBehind, until_secs: f64) {
        self.waiting_secs += put_off.waited_secs(until_secs);
        self.left_behind_secs += put_off.waited_secs(until_secs) + passed_by.waited_secs(until_secs);
    }

    fn add_connections(&mut self, extra_secs: f64) {
        self.waiting_secs += extra_secs;
        self.connecting_secs += extra_secs;
    }

    fn add_event(&mut self, event: &StopEvent, riders_per_sec: f64, end_secs: f64) {
        let came_from_secs = event.came_secs.start.min(end_secs);
        let came_until_secs = event.came_secs.end.min(end_secs);
        let riders = riders_per_sec * (came_until_secs - came_from_secs);
        self.riders += riders;
        self.waiting_secs +=
            riders * (event.departure_secs.min(end_secs) - came_from_secs.midpoint(came_until_secs));
        self.add_left_behind(event.picked_up, event.passed_by, event.departure_secs.min(end_secs));

        let within = |secs: f64| secs.clamp(0.0, end_secs);
        let stayed_secs =
            within(event.departure_secs) - within(event.arrival_secs.unwrap_or(event.ready_secs));
        let driven_secs = within(event.next_arrival_secs) - within(event.departure_secs);
        self.riding_secs += (event.load - event.boardings - event.picked_up.riders).max(0.0) * stayed_secs
            + event.load * driven_secs;
    }
}

impl Add for RiderTime {
    type Output = Self;

    fn add(self, other: Self) -> Self {
        Self {
            riders: self.riders + other.riders,
            waiting_secs: self.waiting_secs + other.waiting_secs,
            connecting_secs: self.connecting_secs + other.connecting_secs,
            left_behind_secs: self.left_behind_secs + other.left_behind_secs,
            riding_secs: self.riding_secs + other.riding_secs,
        }
    }
}

impl Sum for RiderTime {
    fn sum<I: Iterator<Item = Self>>(parts: I) -> Self {
        parts.fold(Self::default(), Add::add)
    }
}

/// An outcome is what happened in one rollout.
#[derive(Clone, Debug, PartialEq)]
pub struct Outcome {
    pub routes: BTreeMap<RouteIdx, RiderTime>,
    /// The part of that time that falls in the last [`SETTLED_SHARE`] of the rollout.
    pub settled: BTreeMap<RouteIdx, RiderTime>,
    /// For each pattern, when its buses leave its first stop, or would have to if they start short.
    pub starts_secs: BTreeMap<PatternIdx, Vec<f64>>,
    /// For each pattern and quarter of the first hour, the gaps that its buses close, in scheduled headways.
    pub gaps: BTreeMap<PatternIdx, [Sums; SLICES]>,
    pub inconvenienced: Inconvenienced,
}

impl Outcome {
    pub fn total(&self) -> RiderTime {
        self.routes.values().copied().sum()
    }
}

impl CorridorModel<'_> {
    /// Runs the corridor once, up to `end_secs`. Two policies under one seed meet the same traffic.
    pub fn rollout(
        &self,
        policy: &mut impl DispatchPolicy,
        seed: Rng,
        conditions: Conditions,
        end_secs: f64,
    ) -> Outcome {
        let mut times = vec![RiderTime::default(); self.lines.len()];
        let settled_secs = (1.0 - SETTLED_SHARE) * end_secs;
        let mut unsettled = times.clone();
        let mut starts_secs = vec![Vec::new(); self.lines.len()];
        let mut gaps = vec![[Sums::default(); SLICES]; self.lines.len()];
        let mut log = TransferLog::new(&self.transfers);
        let mut run = Run::new(self, policy, seed, conditions);
        run.until(end_secs, |event| {
            let queue = event.line.stops[event.call].queue;
            let riders_per_sec = conditions.demand_factor * self.queues[queue].riders_per_sec;
            times[event.line_index].add_event(
                event,
                riders_per_sec,
                end_secs.min(event.line.last_start_secs),
            );
            unsettled[event.line_index].add_event(
                event,
                riders_per_sec,
                settled_secs.min(event.line.last_start_secs),
            );
            if event.starts_trip {
                let skipped_secs = self.skipping_trip(event.trip).map_or(0, |trip| trip.times[event.call].1);
                starts_secs[event.line_index].push(event.departure_secs - f64::from(skipped_secs));
            }
            log.add(queue, event.arrival_secs.unwrap_or(event.ready_secs), event.departure_secs);
            let slice = (event.departure_secs / FORECAST_SLICE_SECS) as usize;
            // Nobody waits at the last stop, so the gauge does not measure its gaps.
            let is_last_stop = event.call + 1 == event.line.stops.len();
            if !is_last_stop
                && let Some((gap_secs, sums)) = event.gap_secs.zip(gaps[event.line_index].get_mut(slice))
            {
                *sums = sums.plus(Sums::sample(gap_secs / event.line.headway_secs), 1.0);
            }
        });
        for queue in &run.queues {
            let last_start_secs = self.lines[queue.line].last_start_secs;
            times[queue.line].add_queue(queue, end_secs.min(last_start_secs));
            unsettled[queue.line].add_queue(queue, settled_secs.min(last_start_secs));
        }
        for transfer in &self.transfers {
            let extra_secs = conditions.demand_factor * log.extra_rider_secs(transfer);
            let line = self.queues[transfer.to].line;
            times[line].add_connections(extra_secs);
            unsettled[line].add_connections((1.0 - SETTLED_SHARE) * extra_secs);
        }

        let settled = times.iter().zip(unsettled).map(|(&time, unsettled)| time + unsettled.scaled(-1.0));
        let patterns = || self.lines.iter().map(|line| line.pattern);
        Outcome {
            routes: self.by_route(times.iter().copied()),
            settled: self.by_route(settled),
            starts_secs: patterns().zip(starts_secs).collect(),
            gaps: patterns().zip(gaps).collect(),
            inconvenienced: run.inconvenienced,
        }
    }

    fn by_route(&self, by_line: impl Iterator<Item = RiderTime>) -> BTreeMap<RouteIdx, RiderTime> {
        let mut routes = BTreeMap::<_, RiderTime>::new();
        for (line, time) in self.lines.iter().zip(by_line) {
            let sum = routes.entry(line.route).or_default();
            *sum = *sum + time;
        }
        routes
    }
}
