//! `headwayd check`: loads everything, and says what it understood and what is wrong.

mod connections;
mod joins;
mod preview;
mod timetable;

use std::collections::BTreeMap;
use std::fmt;

use serde::Serialize;

use self::connections::{Connection, try_cluster, try_outputs};
use self::joins::Joins;
use self::preview::{Preview, preview};
use self::timetable::NetworkReport;
use super::console::{Outcome, complain, print, print_json};
use super::inputs::Inputs;
use crate::base::problem::Findings;
use crate::config::Config;
use crate::daemon;
use crate::event::Stream;
use crate::ingest::load::LoadedNetwork;

/// A report is all that `check` prints.
#[derive(Default, Serialize)]
struct Report {
    ok: bool,
    #[serde(flatten)]
    inputs: InputsReport,
    /// The networks of a cluster, by name.
    #[serde(skip_serializing_if = "BTreeMap::is_empty")]
    networks: BTreeMap<String, InputsReport>,
    #[serde(flatten)]
    findings: Findings,
}

/// An inputs report is what was understood of one network's timetable and sources.
#[derive(Default, Serialize)]
struct InputsReport {
    #[serde(flatten)]
    network: Option<NetworkReport>,
    sources: BTreeMap<Stream, Preview>,
    #[serde(skip_serializing_if = "Vec::is_empty")]
    connections: Vec<Connection>,
}

pub fn check(inputs: &Inputs, connect: bool, json: bool) -> Outcome {
    let mut report = Report::default();
    if let Some(config) = inputs.config(&mut report.findings) {
        daemon::check(&config, &mut report.findings);
        if let Some(cluster) = &config.cluster {
            if connect {
                report.inputs.connections.push(try_cluster(&config, cluster, &mut report.findings));
            }
            for (name, network) in config.read_networks(&mut report.findings) {
                daemon::check_sources(&network, &mut report.findings);
                report.networks.insert(name, InputsReport::of(&network, connect, &mut report.findings));
            }
        } else {
            report.inputs = InputsReport::of(&config, connect, &mut report.findings);
        }
    }
    report.ok = report.findings.errors.is_empty();
    if json {
        print_json(&report)?;
    } else {
        print(&report)?;
    }
    if !report.ok {
        return Err(report.findings);
    }
    complain(&report.findings);
    Ok(())
}

impl InputsReport {
    fn of(config: &Config, connect: bool, findings: &mut Findings) -> Self {
        let Some(loaded) = LoadedNetwork::attempt(config, findings) else { return Self::default() };
        let mut sources = BTreeMap::new();
        let mut joins = Joins::default();
        for stream in Stream::ALL {
            if let Some(preview) = preview(config, &loaded, stream, connect, &mut joins, findings) {
                sources.insert(stream, preview);
            }
        }
        joins.report(&loaded.network, findings);
        daemon::check_dates(config, &loaded.network, findings);
        let connections = if connect { try_outputs(config, findings) } else { Vec::new() };
        Self { network: Some(NetworkReport::of(&loaded)), sources, connections }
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
            write!(f, "{network}")?;
        }
        for (stream, preview) in &self.sources {
            write!(f, "{:10} {preview}", stream.name())?;
        }
        for connection in &self.connections {
            write!(f, "{connection}")?;
        }
        Ok(())
    }
}
