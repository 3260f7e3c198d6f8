//! The metrics of the streams of records, and of their sources.

use super::scrape::{Metric, Scrape};
use crate::config::Source;
use crate::event::{Rejection, Stream};
use crate::runtime::shared_state::{SharedState, Totals};

pub(super) fn streams(scrape: &Scrape, shared: &SharedState, totals: &Totals) {
    const EVENTS: Metric = ("events_total", "Records read, by whether they were used or why not.");
    for stream in shared.streams() {
        let name = ("stream", stream.name());
        let tally = totals.counts.tally(stream);
        scrape.counter(EVENTS, &[name, ("outcome", "used")], tally.used);
        for reason in Rejection::ALL.iter().filter(|&&reason| reason != Rejection::Unmatched) {
            scrape.counter(
                EVENTS,
                &[name, ("outcome", reason.name())],
                tally.rejected.get(reason).copied().unwrap_or(0),
            );
        }
        scrape.flag(
            ("feed_stale", "1 while a stream brings no usable record."),
            &[name],
            shared.is_stale(stream),
        );
        scrape.gauge(
            ("feed_silence_seconds", "Time since a record was last used."),
            &[name],
            shared.silence(stream).as_secs_f64(),
        );
        source(scrape, shared, stream);
    }
}

fn source(scrape: &Scrape, shared: &SharedState, stream: Stream) {
    let labels = &[("stream", stream.name())];
    let condition = shared.sources.of(stream);
    scrape.flag(("source_failing", "1 while a source cannot be read."), labels, condition.fault.is_some());
    if !matches!(shared.config.feed(stream).source, Some(Source::Kafka(_))) {
        return;
    }
    scrape.gauge(
        ("consumer_lag_records", "Records in Kafka that are still to be read."),
        labels,
        condition.lag_records.map(|lag| lag as f64),
    );
    scrape.counter(
        ("records_lost_total", "Records that Kafka deleted before they were read."),
        labels,
        condition.lost_records,
    );
    scrape.counter(
        (
            "partitions_replaced_total",
            "Partitions that were found to be new, and were read from their start.",
        ),
        labels,
        condition.replaced_partitions,
    );
}

/// Adds the counts of how well positions and taps matched the timetable and the buses.
pub(super) fn matching(scrape: &Scrape, totals: &Totals) {
    let counts = &totals.counts;
    scrape.counter(
        ("positions_matched_total", "Positions that were on a trip's pattern."),
        &[],
        counts.matched_pings,
    );
    for (known, count) in [
        ("true", counts.pings_with_known_trip),
        ("false", counts.pings_with_trip - counts.pings_with_known_trip),
    ] {
        scrape.counter(
            ("trip_ids_total", "Positions that name a trip, by whether the timetable has it."),
            &[("known", known)],
            count,
        );
    }
    scrape.counter(
        ("taps_unmatched_total", "Accepted taps for which no bus turned out to be at a stop."),
        &[],
        totals.unmatched_taps,
    );
    scrape.counter(
        ("taps_unchained_total", "Taps whose card was not remembered, for lack of room."),
        &[],
        totals.unchained_taps,
    );
}
