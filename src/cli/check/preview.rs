//! Reads one source of records, and says what was understood of it.

use std::collections::BTreeMap;

use serde::Serialize;

use super::joins::Joins;
use crate::base::problem::Findings;
use crate::config::{Config, Source};
use crate::event::card::CardKey;
use crate::event::{Event, Stream, Tally};
use crate::ingest::load::LoadedNetwork;
use crate::ingest::records::RecordFile;

/// Live sources are named but not contacted.
#[derive(Default, Serialize)]
pub struct Preview {
    pub source: String,
    pub columns: BTreeMap<&'static str, String>,
    #[serde(flatten)]
    pub tally: Option<Tally>,
    pub first_time: Option<String>,
    pub last_time: Option<String>,
    pub example: Option<String>,
}

pub fn preview(
    config: &Config,
    loaded: &LoadedNetwork,
    stream: Stream,
    joins: &mut Joins,
    findings: &mut Findings,
) -> Option<Preview> {
    let (feed, network) = (config.feed(stream), &loaded.network);
    let source = feed.source.as_ref()?;
    let mut preview = Preview { source: source.to_string(), ..Preview::default() };
    let Source::File(path) = source else { return Some(preview) };

    let mut tally = Tally::default();
    // No pseudonym is kept or shown, so any key will do.
    let reading = RecordFile { path, feed, decoder: loaded.decoder(config, stream, CardKey([0; 16])) }.read(
        &|_| (),
        &mut |record| {
            let event = record.and_then(|event| event.check(network).map(|()| event));
            tally.count(event.map(|event| {
                joins.add(network, &event);
                preview.example.get_or_insert_with(|| describe(&event, loaded));
            }));
            Ok(())
        },
    );
    let (reading, span) = (findings.keep(reading)?, joins.span(stream));
    let outside = span.outside_timetable(network, source).filter(|_| stream == Stream::Positions);
    reading.verdict(source, &tally).into_iter().chain(outside).for_each(|problem| findings.error(problem));
    reading.notice.into_iter().for_each(|notice| findings.warn(notice));
    let (first_time, last_time) = span
        .0
        .map(|(first, last)| {
            (first.rfc3339(&network.zone).to_string(), last.rfc3339(&network.zone).to_string())
        })
        .unzip();
    Some(Preview {
        columns: reading.columns.into_iter().collect(),
        tally: Some(tally),
        first_time,
        last_time,
        ..preview
    })
}

fn describe(event: &Event, loaded: &LoadedNetwork) -> String {
    let time = event.time().rfc3339(&loaded.network.zone);
    let field =
        |name: &str, value: Option<&str>| value.map(|value| format!(", {name} {value}")).unwrap_or_default();
    match event {
        Event::Ping(ping) => {
            let (at, labels) =
                (ping.position, field("route", ping.route.as_deref()) + &field("trip", ping.trip.as_deref()));
            format!("vehicle {} at {:.5}, {:.5} on {time}{labels}", ping.vehicle, at.latitude, at.longitude)
        }
        Event::Tap(tap) => {
            let place = field("vehicle", tap.vehicle.as_deref())
                + &field("machine", tap.device.as_deref())
                + &field("stop", tap.stop.as_deref());
            format!(
                "{:?} on {time}{place}, {} a card",
                tap.action,
                if tap.card.is_some() { "with" } else { "without" }
            )
        }
    }
}
