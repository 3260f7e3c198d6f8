//! The running times to print, from one stand at which a bus waits for its time to the next.
//!
//! What is measured is how far the present times are out, pooled over a pattern's trips in a period. So trips that took
//! the same time still do, and the agency's own finer steps through the period are kept.

use std::collections::{BTreeMap, BTreeSet};
use std::ops::Range;

use super::groups::{Grouping, elapsed_secs};
use super::period::Period;
use super::sheet::Sheet;
use super::traffic::{SAMPLES, percentile};
use crate::network::{PatternIdx, StopIdx};

/// This share of buses reach a timing point in the printed running time.
const ARRIVED_SHARE: f64 = 0.5;
/// Where riders change, more do, since they plan by that time.
const ARRIVED_AT_HUB_SHARE: f64 = 0.85;
/// Only this share have left a stop on the way before its printed time, since an early bus is a missed one.
const GONE_SHARE: f64 = 0.3;
/// So many trips with the same present time are enough to be measured apart from the rest of their period.
const MIN_TRIPS_APART: usize = 4;

/// A pool is the spans of one pattern and period that leave one call, and perhaps only those with one present time.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
struct Pool {
    pattern: PatternIdx,
    period: Period,
    call: usize,
    present_secs: Option<i64>,
}

/// These are the measured running times of a sheet's movable trips.
pub struct RunningTimes<'a> {
    sheet: &'a Sheet<'a>,
    /// For each stage of a pool's spans, how much longer than at present buses take to its end.
    excess_secs: BTreeMap<Pool, Vec<f64>>,
}

/// A span's own pool, and that of its whole period.
fn pools(sheet: &Sheet, span: &Range<usize>) -> [Pool; 2] {
    let first = &sheet.stages[span.start];
    let pattern = sheet.timetable.network[first.trip].pattern;
    let own_secs = present_secs(sheet, span, span.end - 1) as i64;
    [Some(own_secs), None].map(|present_secs| Pool {
        pattern,
        period: sheet.period(span.start),
        call: first.calls.start,
        present_secs,
    })
}

fn present_secs(sheet: &Sheet, span: &Range<usize>, last: usize) -> f64 {
    sheet.stages[last].arrival_secs - sheet.stages[span.start].departure_secs
}

impl<'a> RunningTimes<'a> {
    pub fn measure(grouping: &Grouping<'a>, hubs: &BTreeSet<StopIdx>) -> Self {
        let sheet = grouping.sheet;
        let mut spans = BTreeMap::<Pool, Vec<Range<usize>>>::new();
        for span in grouping.movable.iter().flat_map(|&trip| sheet.spans(trip)) {
            for pool in pools(sheet, &span) {
                spans.entry(pool).or_default().push(span.clone());
            }
        }
        spans.retain(|pool, spans| pool.present_secs.is_none() || spans.len() >= MIN_TRIPS_APART);
        let excess_secs = spans.iter().map(|(&pool, spans)| (pool, excess_secs(grouping, spans, hubs)));
        Self { sheet, excess_secs: excess_secs.collect() }
    }

    /// The time from the start of a span to the end of each of its stages.
    pub fn of(&self, span: &Range<usize>) -> Vec<f64> {
        let [own, period] = pools(self.sheet, span);
        let excess_secs = self.excess_secs.get(&own).unwrap_or_else(|| &self.excess_secs[&period]);
        let mut secs = Vec::new();
        let mut before_secs: f64 = 0.0;
        for (stage, excess_secs) in span.clone().zip(excess_secs) {
            before_secs = before_secs.max(present_secs(self.sheet, span, stage) + excess_secs);
            secs.push(before_secs);
        }
        secs
    }
}

fn excess_secs(grouping: &Grouping, spans: &[Range<usize>], hubs: &BTreeSet<StopIdx>) -> Vec<f64> {
    let sheet = grouping.sheet;
    let stages = spans[0].len();
    let last = spans[0].end - 1;
    let ends_at_hub = hubs.contains(&sheet.pattern(last).calls[sheet.stages[last].calls.end].stop);
    let arrived_share = if ends_at_hub { ARRIVED_AT_HUB_SHARE } else { ARRIVED_SHARE };
    let excess_secs = |count: usize| {
        let mut samples = Vec::with_capacity(spans.len() * SAMPLES);
        for span in spans {
            let present_secs = present_secs(sheet, span, span.start + count - 1);
            samples.extend(
                elapsed_secs(grouping.traffic, &(span.start..span.start + count))
                    .map(|secs| secs - present_secs),
            );
        }
        percentile(&samples, if count == stages { arrived_share } else { GONE_SHARE })
    };
    (1..=stages).map(excess_secs).collect()
}
