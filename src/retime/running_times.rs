//! The running times to print, from one stand at which a bus waits for its time to the next.
//!
//! What is measured is how far the present times are out, pooled over a pattern's trips in a period. So trips that took
//! the same time still do, and the agency's own finer steps through the period are kept.

use std::collections::BTreeMap;
use std::ops::Range;

use super::groups::{Grouping, elapsed_secs};
use super::period::Period;
use super::sheet::Sheet;
use super::traffic::{SAMPLES, percentile};
use crate::network::PatternIdx;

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
    excesses: BTreeMap<Pool, Excess>,
}

/// An excess is how much longer than at present the buses of a pool take.
struct Excess {
    /// To the end of each stage but the last.
    on_the_way_secs: Vec<f64>,
    /// To the end of the span, on every invented day, in order of size.
    at_end_secs: Vec<f64>,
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
    pub fn measure(grouping: &Grouping<'a>) -> Self {
        let sheet = grouping.sheet;
        let mut spans = BTreeMap::<Pool, Vec<Range<usize>>>::new();
        for span in grouping.movable.iter().flat_map(|&trip| sheet.spans(trip)) {
            for pool in pools(sheet, &span) {
                spans.entry(pool).or_default().push(span.clone());
            }
        }
        spans.retain(|pool, spans| pool.present_secs.is_none() || spans.len() >= MIN_TRIPS_APART);
        let excesses = spans.iter().map(|(&pool, spans)| (pool, Excess::measure(grouping, spans)));
        Self { sheet, excesses: excesses.collect() }
    }

    /// The time from the start of a span to the end of each of its stages. `arrived_share` of the buses reach its end in that.
    pub fn of(&self, span: &Range<usize>, arrived_share: f64) -> Vec<f64> {
        let [own, period] = pools(self.sheet, span);
        let excess = self.excesses.get(&own).unwrap_or_else(|| &self.excesses[&period]);
        let excess_secs =
            excess.on_the_way_secs.iter().copied().chain([percentile(&excess.at_end_secs, arrived_share)]);
        let mut secs = Vec::new();
        let mut before_secs: f64 = 0.0;
        for (stage, excess_secs) in span.clone().zip(excess_secs) {
            before_secs = before_secs.max(present_secs(self.sheet, span, stage) + excess_secs);
            secs.push(before_secs);
        }
        secs
    }
}

impl Excess {
    fn measure(grouping: &Grouping, spans: &[Range<usize>]) -> Self {
        let samples_secs = |stages: usize| {
            let mut samples = Vec::with_capacity(spans.len() * SAMPLES);
            for span in spans {
                let present_secs = present_secs(grouping.sheet, span, span.start + stages - 1);
                let elapsed_secs = elapsed_secs(grouping.traffic, &(span.start..span.start + stages));
                samples.extend(elapsed_secs.map(|secs| secs - present_secs));
            }
            samples.sort_by(f64::total_cmp);
            samples
        };
        let stages = spans[0].len();
        Self {
            on_the_way_secs: (1..stages).map(|count| percentile(&samples_secs(count), GONE_SHARE)).collect(),
            at_end_secs: samples_secs(stages),
        }
    }
}
