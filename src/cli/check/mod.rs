//! `headwayd check`: loads everything, and says what it understood and what is wrong.

mod joins;
mod preview;
mod timetable;

use std::collections::BTreeMap;
use std::fmt;

use serde::Serialize;

use self::joins::Joins;
use self::preview::{Preview, preview};
use self::timetable::NetworkReport;
use super::console::{Outcome, print, print_json};
use super::inputs::Inputs;
use crate::base::problem::Findings;
use crate::config::Config;
use crate::event::Stream;
use crate::formats::output::Maybe;
use crate::ingest::load::LoadedNetwork;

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
