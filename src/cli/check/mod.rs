//! `headwayd check`: loads everything, and says what it understood and what is wrong.

mod joins;

use std::collections::BTreeMap;
use std::fmt;

use serde::Serialize;

use self::joins::Joins;
use super::console::{Outcome, print, print_json};
use super::inputs::Inputs;
use crate::base::ids::{CorridorId, RouteId};
use crate::base::problem::Findings;
use crate::config::{Config, Source};
use crate::event::card::CardKey;
use crate::event::{Event, Stream, Tally};
use crate::formats::output::Maybe;
use crate::ingest::load::LoadedNetwork;
use crate::ingest::records::RecordFile;

#[derive(Default, Serialize)]
struct Report {
    ok: bool,
    #[serde(flatten)]
    inputs: InputsReport,
    /// A cluster's, by name.
    #[serde(skip_serializing_if = "BTreeMap::is_empty")]
    networks: BTreeMap<String, InputsReport>,
    #[serde(flatten)]
    findings: Findings,
}

/// What was understood of one network's timetable and sources.
#[derive(Default, Serialize)]
struct InputsReport {
    #[serde(flatten)]
    network: Option<NetworkReport>,
    sources: BTreeMap<Stream, Preview>,
}

#[derive(Serialize)]
struct NetworkReport {
    routes: usize,
    stops: usize,
    trips: usize,
    bus_routes: usize,
    bus_trips: usize,
    patterns: usize,
    links: usize,
    hubs: usize,
    signals: usize,
    time_zone: String,
    first_date: Option<jiff::civil::Date>,
    last_date: Option<jiff::civil::Date>,
    corridors: BTreeMap<CorridorId, Vec<RouteId>>,
}

/// Live sources are named but not contacted.
#[derive(Default, Serialize)]
struct Preview {
    source: String,
    columns: BTreeMap<&'static str, String>,
    #[serde(flatten)]
    tally: Option<Tally>,
    first_time: Option<String>,
    last_time: Option<String>,
    example: Option<String>,
}

pub fn check(inputs: &Inputs, json: bool) -> Outcome {
    let mut report = Report::default();
    if let Some(config) = inputs.config(&mut report.findings) {
        crate::daemon::check(&config, &mut report.findings);
        if config.cluster.is_some() {
            for (name, network) in config.read_networks(&mut report.findings) {
                crate::daemon::check_sources(&network, &mut report.findings);
                report.networks.insert(name, InputsReport::of(&network, &mut report.findings));
            }
        } else {
            report.inputs = InputsReport::of(&config, &mut report.findings);
        }
    }
    report.ok = report.findings.errors.is_empty();
    if json { print_json(&report) } else { print(&report) }?;
    if report.ok {
        super::console::complain(&report.findings);
        return Ok(());
    }
    Err(report.findings)
}

impl InputsReport {
    fn of(config: &Config, findings: &mut Findings) -> Self {
        let Some(loaded) = LoadedNetwork::attempt(config, findings) else { return Self::default() };
        let mut sources = BTreeMap::new();
        let mut joins = Joins::default();
        for stream in Stream::BOTH {
            if let Some(preview) = preview(config, &loaded, stream, &mut joins, findings) {
                sources.insert(stream, preview);
            }
        }
        joins.report(&loaded.network, findings);
        Self { network: Some(NetworkReport::of(&loaded)), sources }
    }
}

impl NetworkReport {
    fn of(LoadedNetwork { network, settings, .. }: &LoadedNetwork) -> Self {
        let dates = || network.calendars.iter().flat_map(|calendar| calendar.landmarks());
        let route_ids = |routes: &[_]| {
            routes.iter().map(|&route: &crate::network::RouteIdx| network[route].id.clone()).collect()
        };
        Self {
            routes: network.routes.len(),
            stops: network.stops.len(),
            trips: network.trips.len() + network.other_trips,
            bus_routes: network.bus_routes().count(),
            bus_trips: network.trips.len(),
            patterns: network.patterns.len(),
            links: network.links.len(),
            hubs: network.stops.iter().filter(|stop| stop.is_hub).count(),
            signals: network.signals.len(),
            time_zone: network.zone.iana_name().unwrap_or_default().to_owned(),
            first_date: dates().min(),
            last_date: dates().max(),
            corridors: settings
                .corridors
                .iter()
                .map(|corridor| (corridor.name.clone(), route_ids(&corridor.routes)))
                .collect(),
        }
    }
}

fn preview(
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

impl fmt::Display for Report {
    fn fmt(&self, f: &mut fmt::Formatter) -> fmt::Result {
        write!(f, "{}", self.inputs)?;
        for (name, inputs) in &self.networks {
            writeln!(f, "network    {name}\n{inputs}")?;
        }
        if self.ok {
            writeln!(f, "No errors.")?;
        }
        Ok(())
    }
}

impl fmt::Display for InputsReport {
    fn fmt(&self, f: &mut fmt::Formatter) -> fmt::Result {
        if let Some(network) = &self.network {
            let NetworkReport {
                routes,
                stops,
                trips,
                bus_routes,
                patterns,
                links,
                hubs,
                signals,
                time_zone,
                ..
            } = network;
            writeln!(
                f,
                "timetable  {routes} routes, {stops} stops, {trips} trips, {} to {}, {time_zone}",
                Maybe(network.first_date),
                Maybe(network.last_date)
            )?;
            writeln!(
                f,
                "buses      {bus_routes} routes, {patterns} patterns, {links} links, {hubs} hub stops, {signals} priority signals"
            )?;
            for (name, routes) in &network.corridors {
                let shown: Vec<_> = routes.iter().take(12).map(|route| &**route).collect();
                writeln!(
                    f,
                    "corridor   {name}: {}{}",
                    shown.join(", "),
                    if shown.len() < routes.len() { ", …" } else { "" }
                )?;
            }
        }
        for (stream, preview) in &self.sources {
            writeln!(f, "{:10} {}", stream.name(), preview.source)?;
            let Some(tally) = &preview.tally else {
                writeln!(f, "  a live source, not contacted")?;
                continue;
            };
            writeln!(f, "  records  {tally}")?;
            let columns = preview.columns.iter().map(|(ours, theirs)| {
                if ours == theirs { theirs.clone() } else { format!("{ours} from {theirs:?}") }
            });
            if !preview.columns.is_empty() {
                writeln!(f, "  columns  {}", columns.collect::<Vec<_>>().join(", "))?;
            }
            if let Some(example) = &preview.example {
                writeln!(
                    f,
                    "  times    {} to {}\n  example  {example}",
                    Maybe(preview.first_time.as_ref()),
                    Maybe(preview.last_time.as_ref())
                )?;
            }
        }
        Ok(())
    }
}
