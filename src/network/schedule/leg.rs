//! One direction of a route on one operating day.

use std::collections::BTreeMap;
use std::ops::Range;

use rustc_hash::FxHashSet;

use super::runs::Run;
use crate::base::time::{HOUR_SECS, MINUTE_SECS, Time};
use crate::network::{Network, PatternIdx, TripIdx};

/// A longer gap between departures is a break in service, and no headway.
pub const MAX_HEADWAY_SECS: f64 = 2.5 * HOUR_SECS;
/// The headway at a time is taken from the runs that start from this long before it to this long after.
const HEADWAY_BEFORE_SECS: f64 = 40.0 * MINUTE_SECS;
const HEADWAY_AFTER_SECS: f64 = 10.0 * MINUTE_SECS;
/// The share of runs that serve a stop is taken over a longer window, since short turns may be few.
const SHARE_BEFORE_SECS: f64 = 1.5 * HOUR_SECS;
const SHARE_AFTER_SECS: f64 = 0.5 * HOUR_SECS;
const HALF_HOUR_SECS: f64 = 0.5 * HOUR_SECS;
/// A count of no runs is raised to this, so that a share is never zero or undefined.
const MIN_RUNS: f64 = 0.5;

/// A leg is the runs of a route in one direction, with the pattern that most of them follow.
pub struct Leg {
    pub pattern: PatternIdx,
    /// Every trip in this direction, on any pattern, by start.
    pub runs: Vec<Run>,
    /// The starts of `runs`, packed for searching.
    starts: Vec<Time>,
    /// For each whole half hour from the first start on, how many runs start before it. It spares most of a search.
    starts_before: Vec<usize>,
    first_start: Time,
    longest_run_secs: f64,
    /// The `start_secs` of their trips, packed likewise.
    trip_starts_secs: Vec<u32>,
    /// For each run, the sum of the headways up to it.
    headways_before: Vec<HeadwaySum>,
    /// Whether all of `runs` are on `pattern`.
    has_one_pattern: bool,
    /// For each call of `pattern`, the other patterns that do not serve it.
    skipped_by: Vec<Vec<PatternIdx>>,
}

#[derive(Clone, Copy, Default)]
struct HeadwaySum {
    secs: f64,
    count: f64,
}

/// This counts the runs on a pattern. Those of the operating day itself matter most.
#[derive(Clone, Copy, Default, PartialEq, Eq, PartialOrd, Ord)]
struct Usage {
    today: u32,
    all: u32,
}

impl Leg {
    /// `None` if there are no runs.
    pub(super) fn new(network: &Network, runs: Vec<Run>, day: &Range<Time>) -> Option<Self> {
        let mut usages = BTreeMap::<PatternIdx, Usage>::new();
        for run in &runs {
            let usage = usages.entry(network[run.trip].pattern).or_default();
            usage.today += u32::from(day.contains(&run.start));
            usage.all += 1;
        }
        // Reversed, so that the first of equal patterns wins.
        let (&pattern, _) =
            usages.iter().rev().max_by_key(|&(&pattern, &usage)| (usage, network[pattern].calls.len()))?;
        let starts: Vec<_> = runs.iter().map(|run| run.start).collect();
        Some(Self {
            pattern,
            has_one_pattern: usages.len() == 1,
            starts_before: count_by_half_hour(&starts),
            first_start: starts[0],
            longest_run_secs: runs.iter().map(|run| run.end.secs_since(run.start)).fold(0.0, f64::max),
            headways_before: sum_headways(&starts),
            skipped_by: skipping_patterns(network, pattern, usages.keys().copied()),
            trip_starts_secs: runs.iter().map(|run| network[run.trip].start_secs).collect(),
            runs,
            starts,
        })
    }

    /// How many runs start before a time.
    fn position(&self, time: Time) -> usize {
        let half_hour = (time.secs_since(self.first_start) / HALF_HOUR_SECS) as usize;
        let Some(&[least, most, ..]) = self.starts_before.get(half_hour..) else { return self.starts.len() };
        least + self.starts[least..most].partition_point(|&start| start < time)
    }

    /// The indices of the runs that start in a window around a time.
    fn starting_near(&self, time: Time, before_secs: f64, after_secs: f64) -> Range<usize> {
        self.position(time.plus_secs(-before_secs))..self.position(time.plus_secs(after_secs))
    }

    /// The share of the runs around `time` that serve one of the pattern's calls.
    pub fn served_share(&self, network: &Network, call: usize, time: Time) -> f64 {
        let skipping = &self.skipped_by[call];
        if skipping.is_empty() {
            return 1.0;
        }
        self.share_around(time, |run| !skipping.contains(&network[run.trip].pattern))
    }

    /// The same, for a call of any pattern in this direction. `None` if the leg's own pattern lacks that call.
    pub fn share_serving(
        &self,
        network: &Network,
        pattern: PatternIdx,
        call: usize,
        time: Time,
    ) -> Option<f64> {
        let own_call = if pattern == self.pattern {
            call
        } else {
            network[self.pattern].calls.iter().position(|own| own.key == network[pattern].calls[call].key)?
        };
        Some(self.served_share(network, own_call, time))
    }

    /// The share of the runs around `time` that are on the leg's own pattern.
    pub(super) fn main_share(&self, network: &Network, time: Time) -> f64 {
        if self.has_one_pattern {
            return 1.0;
        }
        self.share_around(time, |run| network[run.trip].pattern == self.pattern)
    }

    fn share_around(&self, time: Time, is_counted: impl Fn(&Run) -> bool) -> f64 {
        let around = &self.runs[self.starting_near(time, SHARE_BEFORE_SECS, SHARE_AFTER_SECS)];
        let counted = around.iter().filter(|run| is_counted(run)).count();
        (counted as f64).max(MIN_RUNS) / (around.len() as f64).max(MIN_RUNS)
    }

    /// The runs that the buses now on the road and about to leave belong to, with one more on either side.
    fn around(&self, time: Time) -> Range<usize> {
        let near = self.starting_near(time, HEADWAY_BEFORE_SECS, HEADWAY_AFTER_SECS);
        // At either end of the day it takes two from the other side, so that there is still a headway.
        let runs_before = if near.end == self.runs.len() { 2 } else { 1 };
        let end = near.end.max(1) + 1;
        near.start.saturating_sub(runs_before)..end.min(self.runs.len())
    }

    /// The mean headway around a time, if there is service then.
    pub fn headway_secs(&self, time: Time) -> Option<f64> {
        let around = self.around(time);
        let first = self.headways_before.get(around.start)?;
        let last = self.headways_before.get(around.end.checked_sub(1)?)?;
        let sum_secs = last.secs - first.secs;
        let count = last.count - first.count;
        (sum_secs > 0.0).then(|| (sum_secs / count).max(MINUTE_SECS))
    }

    /// The mean layover around a time or, failing that, over the day.
    pub(super) fn layover_secs(&self, time: Time) -> f64 {
        let mean = |runs: &[Run]| {
            let known = || runs.iter().filter_map(|run| run.layover_secs);
            let count = known().count();
            (count > 0).then(|| known().sum::<f64>() / count as f64)
        };
        mean(&self.runs[self.around(time)]).or_else(|| mean(&self.runs)).unwrap_or(0.0)
    }

    /// The trip on the main pattern whose midpoint is nearest to a time.
    pub(super) fn nearest_trip(&self, network: &Network, time: Time) -> Option<TripIdx> {
        let nearest = |runs: &[Run]| {
            let on_pattern =
                runs.iter().filter(|run| self.has_one_pattern || network[run.trip].pattern == self.pattern);
            on_pattern
                .min_by_key(|run| (run.start.millis() + run.end.millis() - 2 * time.millis()).abs())
                .map(|run| run.trip)
        };
        nearest(&self.runs[self.around(time)]).or_else(|| nearest(&self.runs))
    }

    /// How many runs are on the road at a time.
    pub fn under_way(&self, time: Time) -> u32 {
        let recent = &self.runs[self.position(time.plus_secs(-self.longest_run_secs))..];
        let started = recent.iter().take_while(|run| run.start <= time);
        started.filter(|run| time < run.end).count() as u32
    }

    pub fn runs_within(&self, span: Range<Time>) -> &[Run] {
        &self.runs[self.starting_within(span)]
    }

    fn starting_within(&self, span: Range<Time>) -> Range<usize> {
        self.position(span.start)..self.position(span.end.max(span.start))
    }

    /// The runs within a span that are of this trip, or of one that duplicates it.
    pub(super) fn runs_of<'a>(
        &'a self,
        network: &Network,
        trip: TripIdx,
        span: Range<Time>,
    ) -> impl Iterator<Item = &'a Run> {
        let start_secs = network[trip].start_secs;
        let same_start =
            self.starting_within(span).filter(move |&run| self.trip_starts_secs[run] == start_secs);
        same_start.map(|run| &self.runs[run]).filter(move |run| network.are_alike(trip, run.trip))
    }

    /// Whether any run starts within a span.
    pub fn starts_within(&self, span: Range<Time>) -> bool {
        self.starts.get(self.position(span.start)).is_some_and(|&start| start < span.end)
    }
}

/// The last count is of them all.
fn count_by_half_hour(starts: &[Time]) -> Vec<usize> {
    let mut counts = vec![0];
    while counts.last() != Some(&starts.len()) {
        let end = starts[0].plus_secs(counts.len() as f64 * HALF_HOUR_SECS);
        counts.push(starts.partition_point(|&start| start < end));
    }
    counts
}

/// The running sum of the gaps between starts, leaving out breaks in service.
fn sum_headways(starts: &[Time]) -> Vec<HeadwaySum> {
    let mut sum = HeadwaySum::default();
    let mut sums = vec![sum];
    for pair in starts.windows(2) {
        let gap_secs = pair[1].secs_since(pair[0]);
        if gap_secs <= MAX_HEADWAY_SECS {
            sum.secs += gap_secs;
            sum.count += 1.0;
        }
        sums.push(sum);
    }
    sums
}

/// For each call of `main`, those of `patterns` that do not serve it.
fn skipping_patterns(
    network: &Network,
    main: PatternIdx,
    patterns: impl Iterator<Item = PatternIdx>,
) -> Vec<Vec<PatternIdx>> {
    let mut skipped_by = vec![Vec::new(); network[main].calls.len()];
    for pattern in patterns {
        let served: FxHashSet<_> = network[pattern].calls.iter().map(|call| call.key).collect();
        for (call, skipping) in network[main].calls.iter().zip(&mut skipped_by) {
            if !served.contains(&call.key) {
                skipping.push(pattern);
            }
        }
    }
    skipped_by
}
