//! The estimators against the last value and the running mean, on a real day of stop times and boardings.

use std::collections::BTreeMap;

use jiff::tz::TimeZone;

use super::demand;
use super::link::LinkRecord;
use super::rolling::{Moment, Rolling, Sums};
use crate::base::time::Time;
use crate::formats::table::times::TimeReader;
use crate::formats::table::{Dialect, Table, required};
use crate::network::schedule::MAX_HEADWAY_SECS;

struct Call {
    time: Time,
    leg: String,
    trip: String,
    sequence: u32,
    stop: String,
    boardings: f64,
}

fn read_day() -> Vec<Call> {
    let path = std::env::var("HEADWAYD_TEST_DATA").expect("HEADWAYD_TEST_DATA names the data folder")
        + "/salvador-2024/od-2024-06-04.csv.gz";
    let columns = [
        &["route_short_name"],
        &["direction_id"],
        &["trip_id"],
        &["pt_sequence"],
        &["stop_id"],
        &["stop_time"],
        &["n-boardings"],
    ]
    .map(|names| required(names));
    let (mut table, [route, direction, trip, sequence, stop, time, boardings]) =
        Table::open(&path, std::fs::File::open(&path).unwrap(), &columns, &Dialect::default()).unwrap();
    let mut times = TimeReader::new(TimeZone::UTC, None);
    let mut calls = Vec::new();
    while let Some(row) = table.next_row().unwrap() {
        calls.push(Call {
            time: times.read(row.raw(time)).unwrap(),
            leg: format!("{} {}", row.raw(route), row.raw(direction)),
            trip: format!("{} {}", row.raw(trip), row.raw(direction)),
            sequence: row.whole(sequence).unwrap(),
            stop: row.raw(stop).to_owned(),
            boardings: row.number(boardings).unwrap(),
        });
    }
    calls.sort_by_key(|call| call.time);
    calls
}

/// This is what each of the predictors remembers of one stop.
#[derive(Default)]
struct StopRecord {
    rolling: Rolling,
    last_served: Option<Time>,
    last_rate: f64,
    rates: Sums,
    last_count: f64,
    counts: Sums,
}

/// These are the errors of the estimator, the last value and the running mean.
#[derive(Default)]
struct Errors([Sums; 3]);

impl Errors {
    fn add(&mut self, predictions: [f64; 3], seen: f64) {
        for (errors, predicted) in self.0.iter_mut().zip(predictions) {
            *errors = errors.plus(Sums::sample((predicted - seen).abs()), 1.0);
        }
    }

    /// The mean absolute and the root mean square errors.
    fn report(&self, what: &str) -> [[f64; 3]; 2] {
        let mean = self.0.map(|each| each.mean().unwrap());
        let root_mean_square = self.0.map(|each| (each.squares / each.weight).sqrt());
        println!(
            "{what}, {} predictions (estimator, last value, running mean): MAE {mean:.3?}, RMSE {root_mean_square:.3?}",
            self.0[0].weight
        );
        [mean, root_mean_square]
    }

    fn assert_estimator_wins(&self, what: &str) {
        assert!(self.report(what).iter().all(|[ours, last, running]| ours < last && ours < running));
    }
}

#[test]
#[ignore = "needs the real data sets; .ci/run runs it"]
fn link_times_beat_the_last_value_and_the_running_mean() {
    let calls = read_day();
    let mut errors = Errors::default();
    let mut before = BTreeMap::<&str, &Call>::new();
    let mut links = BTreeMap::<_, (LinkRecord, f64, Sums)>::new();
    for call in &calls {
        let Some(from) = before.insert(&call.trip, call).filter(|from| from.sequence + 1 == call.sequence)
        else {
            continue;
        };
        let secs = call.time.secs_since(from.time);
        let when = Moment { time: call.time, utc_offset_secs: 0.0 };
        let (link, last, all) = links.entry((&from.stop, &call.stop)).or_default();
        if let Some(mean) = all.mean() {
            // There is no timetable, so the running mean stands in for it.
            errors.add([link.estimate(when, 0.0, mean).mean_secs, *last, mean], secs);
        }
        link.add(when, secs, all.mean().unwrap_or(secs));
        *last = secs;
        *all = all.plus(Sums::sample(secs), 1.0);
    }
    errors.assert_estimator_wins("link seconds");
}

#[test]
#[ignore = "needs the real data sets; .ci/run runs it"]
fn demand_beats_the_last_value_and_the_running_mean() {
    let calls = read_day();
    let mut errors = Errors::default();
    let mut legs = BTreeMap::<&str, BTreeMap<u32, StopRecord>>::new();
    let mut as_counts = Errors::default();
    for call in &calls {
        let stops = legs.entry(&call.leg).or_default();
        let when = Moment { time: call.time, utc_offset_secs: 0.0 };
        let Some(served) = stops.entry(call.sequence).or_default().last_served.replace(call.time) else {
            continue;
        };
        let minutes = call.time.secs_since(served) / 60.0;
        if !(0.1..=MAX_HEADWAY_SECS / 60.0).contains(&minutes) {
            continue;
        }
        let records: Vec<_> = stops.values().map(|stop| &stop.rolling).collect();
        let rate = demand::mean_rate(records.iter().copied())
            .map(|even| demand::rates(&records, even, when, 0.0)[stops.range(..call.sequence).count()]);
        let stop = stops.get_mut(&call.sequence).unwrap();
        if let Some((rate, mean)) = rate.zip(stop.rates.mean()) {
            errors.add([rate, stop.last_rate, mean].map(|rate| rate * minutes), call.boardings);
            as_counts.add([rate * minutes, stop.last_count, stop.counts.mean().unwrap()], call.boardings);
        }
        let evidence = Sums { weight: minutes, sum: call.boardings, squares: 0.0 };
        stop.rolling.add(when, evidence);
        stop.last_rate = call.boardings / minutes;
        stop.rates = stop.rates.plus(evidence, 1.0);
        stop.last_count = call.boardings;
        stop.counts = stop.counts.plus(Sums::sample(call.boardings), 1.0);
    }
    errors.assert_estimator_wins("boardings, against rates times the gap");
    let [[ours, last, running], _] = as_counts.report("boardings, against counts that ignore the gap");
    assert!(ours < last && ours < running);
}
