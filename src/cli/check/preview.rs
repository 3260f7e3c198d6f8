//! Reads one source of records, and says what was understood of it.

use std::collections::BTreeMap;
use std::fmt;

use jiff::civil::Date;
use serde::Serialize;

use super::connections::sample;
use super::joins::Joins;
use crate::base::problem::{Findings, Problem};
use crate::base::text::printable;
use crate::config::{Config, Source};
use crate::event::card::CardKey;
use crate::event::{Event, Record, Stream, Tally};
use crate::formats::output::Maybe;
use crate::ingest::load::LoadedNetwork;
use crate::ingest::records::RecordFiles;

/// A preview is what was understood of one source. Of a live one, it covers only the latest records.
#[derive(Default, Serialize)]
pub struct Preview {
    source: String,
    columns: BTreeMap<&'static str, String>,
    #[serde(flatten)]
    tally: Option<Tally>,
    first_time: Option<String>,
    last_time: Option<String>,
    example: Option<String>,
}

/// Returns `None` if the stream has no source, or it cannot be read. A live source is contacted only with `connect`.
pub fn preview(
    config: &Config,
    loaded: &LoadedNetwork,
    stream: Stream,
    connect: bool,
    joins: &mut Joins,
    findings: &mut Findings,
) -> Option<Preview> {
    let feed = config.feed(stream);
    let network = &loaded.network;
    let source = feed.source.as_ref()?;
    let mut preview = Preview { source: source.to_string(), ..Preview::default() };
    // No pseudonym is kept or shown, so any key will do.
    let decoder = loaded.decoder(config, stream, CardKey([0; 16]));
    let Source::Files(paths) = source else {
        if connect && let Some(records) = sample(config, source, decoder, findings) {
            preview.add_sample(findings.keep(records)?, loaded, findings);
        }
        return Some(preview);
    };

    let mut tally = Tally::default();
    let reading = RecordFiles { paths, feed, decoder }.read(&|_| (), &mut |record| {
        let mut checked = record.and_then(|event| event.check(network).map(|()| event));
        if let Ok(event) = &mut checked {
            if let Event::Ping(ping) = event {
                ping.identify_trip(network);
            }
            joins.add(network, event);
            preview.example.get_or_insert_with(|| describe(event, loaded));
        }
        tally.count(checked.map(drop));
        Ok(())
    });
    let reading = findings.keep(reading)?;

    let span = joins.span(stream);
    if let Some(problem) = reading.dominant_problem(source, &tally) {
        findings.error(problem);
    }
    if stream == Stream::Positions {
        if let Some(problem) = span.outside_timetable(network, source) {
            findings.error(problem);
        }
        for problem in joins.timetable_fit.problems(network, Date::MIN) {
            findings.warn(problem);
        }
    }
    for notice in reading.notices {
        findings.warn(notice);
    }

    if let Some((first, last)) = span.0 {
        preview.first_time = Some(first.rfc3339(&network.zone).to_string());
        preview.last_time = Some(last.rfc3339(&network.zone).to_string());
    }
    preview.columns = reading.columns.into_iter().collect();
    preview.tally = Some(tally);
    Some(preview)
}

impl Preview {
    fn add_sample(&mut self, records: Vec<Record>, loaded: &LoadedNetwork, findings: &mut Findings) {
        let mut tally = Tally::default();
        let mut events = Vec::new();
        for record in records {
            let checked = record.and_then(|event| event.check(&loaded.network).map(|()| event));
            tally.count(checked.map(|event| events.push(event)));
        }
        if let Some(reason) = tally.dominant_fault() {
            let fault = format!("most of its latest records are rejected as {}", reason.name());
            findings.error(Problem::new(&self.source, fault, reason.meaning()));
        }
        events.sort_by_key(Event::time);
        let stamp = |event: &Event| event.time().rfc3339(&loaded.network.zone).to_string();
        self.first_time = events.first().map(stamp);
        self.last_time = events.last().map(stamp);
        self.example = events.last().map(|event| describe(event, loaded));
        self.tally = Some(tally);
    }
}

fn describe(event: &Event, loaded: &LoadedNetwork) -> String {
    let time = event.time().rfc3339(&loaded.network.zone);
    let field =
        |name: &str, value: Option<&str>| value.map(|value| format!(", {name} {value}")).unwrap_or_default();
    match event {
        Event::Ping(ping) => {
            let at = ping.position;
            let labels = field("route", ping.route.as_deref()) + &field("trip", ping.trip.as_deref());
            format!("vehicle {} at {:.5}, {:.5} on {time}{labels}", ping.vehicle, at.latitude, at.longitude)
        }
        Event::Tap(tap) => {
            let place = field("vehicle", tap.vehicle.as_deref())
                + &field("machine", tap.device.as_deref())
                + &field("stop", tap.stop.as_deref());
            let card = if tap.card.is_some() { "with a card" } else { "without a card" };
            format!("{:?} on {time}{place}, {card}", tap.action)
        }
        Event::Signal(event) => {
            format!("event {} on {time}, signal {}, channel {}", event.code, event.signal, event.parameter)
        }
    }
}

impl fmt::Display for Preview {
    fn fmt(&self, f: &mut fmt::Formatter) -> fmt::Result {
        writeln!(f, "{}", printable(&self.source))?;
        let Some(tally) = &self.tally else { return writeln!(f, "  a live source, not contacted") };
        writeln!(f, "  records  {tally}")?;
        if !self.columns.is_empty() {
            let columns: Vec<_> =
                self.columns.iter().map(|(ours, theirs)| describe_column(ours, theirs)).collect();
            writeln!(f, "  columns  {}", columns.join(", "))?;
        }
        if let Some(example) = &self.example {
            let first = Maybe(self.first_time.as_ref());
            let last = Maybe(self.last_time.as_ref());
            writeln!(f, "  times    {first} to {last}")?;
            writeln!(f, "  example  {}", printable(example))?;
        }
        Ok(())
    }
}

fn describe_column(our_name: &str, their_name: &str) -> String {
    if our_name == their_name { our_name.to_owned() } else { format!("{our_name} from {their_name:?}") }
}
