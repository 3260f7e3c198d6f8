//! One direction of a route on one operating day.

use std::collections::BTreeMap;
use std::ops::Range;

use rustc_hash::FxHashSet;

use super::runs::Run;
use crate::base::time::{HOUR_SECS, MINUTE_SECS, Time};
use crate::network::{Network, PatternIdx, TripIdx};

/// A longer gap between departures is a break in service, and no headway.
pub const MAX_HEADWAY_SECS: f64 = 2.5 * HOUR_SECS;

pub struct Leg {
    pub pattern: PatternIdx,
    /// Every trip in this direction, on any pattern, by start.
    pub runs: Vec<Run>,
    /// The starts of `runs`, packed for searching, with the seconds and number of the headways before each.
    starts: Vec<Time>,
    headways_before: Vec<(f64, f64)>,
    /// The share of `runs` that are on `pattern`.
    pub main_share: f64,
    /// For each call of `pattern`, the other patterns that do not serve it.
    skipped_by: Vec<Vec<PatternIdx>>,
}

impl Leg {
    pub(super) fn new(network: &Network, runs: Vec<Run>, day: &Range<Time>) -> Option<Self> {
        let mut uses = BTreeMap::<PatternIdx, (u32, u32)>::new();
        for run in &runs {
            let (today, all) = uses.entry(network[run.trip].pattern).or_default();
            *today += u32::from(day.contains(&run.start));
            *all += 1;
        }
        let (&pattern, _) =
            uses.iter().rev().max_by_key(|(pattern, uses)| (**uses, network[**pattern].calls.len()))?;
        let mut skipped_by = vec![Vec::new(); network[pattern].calls.len()];
        for &other in uses.keys() {
            let served: FxHashSet<_> = network[other].calls.iter().map(|call| call.key).collect();
            let calls = network[pattern].calls.iter().zip(&mut skipped_by);
            calls
                .filter(|(call, _)| !served.contains(&call.key))
                .for_each(|(_, patterns)| patterns.push(other));
        }
        let starts: Vec<_> = runs.iter().map(|run| run.start).collect();
        let mut headways_before = vec![(0.0, 0.0)];
        for gap_secs in starts.windows(2).map(|pair| pair[1].secs_since(pair[0])) {
            let (secs, count) = headways_before[headways_before.len() - 1];
            headways_before.push(if gap_secs <= MAX_HEADWAY_SECS {
                (secs + gap_secs, count + 1.0)
            } else {
                (secs, count)
            });
        }
        Some(Self {
            pattern,
            main_share: f64::from(uses[&pattern].1) / runs.len() as f64,
            runs,
            starts,
            headways_before,
            skipped_by,
        })
    }

    /// How many runs start before a time.
    fn position(&self, time: Time) -> usize {
        self.starts.partition_point(|&start| start < time)
    }

    /// The share of the runs around `time` that serve one of the pattern's calls.
    pub fn served_share(&self, network: &Network, call: usize, time: Time) -> f64 {
        let skipping = &self.skipped_by[call];
        if self.main_share == 1.0 || skipping.is_empty() {
            return 1.0;
        }
        let position = |offset_secs: f64| self.position(time.plus_secs(offset_secs));
        let around = &self.runs[position(-1.5 * HOUR_SECS)..position(0.5 * HOUR_SECS)];
        let serving = around.iter().filter(|run| !skipping.contains(&network[run.trip].pattern)).count();
        (serving as f64).max(0.5) / (around.len() as f64).max(0.5)
    }

    /// The runs that the buses now on the road and about to leave belong to, with one more on either side.
    fn around(&self, time: Time) -> Range<usize> {
        let position = |offset_secs: f64| self.position(time.plus_secs(offset_secs));
        let (first, last) = (position(-40.0 * MINUTE_SECS), position(10.0 * MINUTE_SECS));
        first.saturating_sub(if last == self.runs.len() { 2 } else { 1 })
            ..self.runs.len().min(last.max(1) + 1)
    }

    pub fn headway_secs(&self, time: Time) -> Option<f64> {
        let around = self.around(time);
        let (first, last) =
            (self.headways_before.get(around.start)?, self.headways_before.get(around.end.checked_sub(1)?)?);
        let (sum, count) = (last.0 - first.0, last.1 - first.1);
        (sum > 0.0).then(|| (sum / count).max(MINUTE_SECS))
    }

    pub(super) fn layover_secs(&self, time: Time) -> f64 {
        let mean = |runs: &[Run]| {
            let known: Vec<_> = runs.iter().filter_map(|run| run.layover_secs).collect();
            (!known.is_empty()).then(|| known.iter().sum::<f64>() / known.len() as f64)
        };
        mean(&self.runs[self.around(time)]).or_else(|| mean(&self.runs)).unwrap_or(0.0)
    }

    pub(super) fn nearest_trip(&self, network: &Network, time: Time) -> Option<TripIdx> {
        let nearest = |runs: &[Run]| {
            let on_pattern = runs.iter().filter(|run| network[run.trip].pattern == self.pattern);
            on_pattern
                .min_by_key(|run| (run.start.millis() + run.end.millis() - 2 * time.millis()).abs())
                .map(|run| run.trip)
        };
        nearest(&self.runs[self.around(time)]).or_else(|| nearest(&self.runs))
    }

    pub fn under_way(&self, time: Time) -> u32 {
        let started = &self.runs[..self.runs.partition_point(|run| run.start <= time)];
        started.iter().filter(|run| time < run.end).count() as u32
    }

    /// Whether any run starts within a span.
    pub fn starts_within(&self, span: Range<Time>) -> bool {
        self.starts.get(self.position(span.start)).is_some_and(|&start| start < span.end)
    }
}
