//! `check --connect`: tries each live source, output topic and cluster, and changes nothing in any.

use std::fmt;

use serde::Serialize;

use crate::base::problem::{Findings, Problem};
use crate::config::{Cluster, Config, Source, Topic};
use crate::event::Record;
use crate::ingest::http::Poller;
use crate::ingest::payload::Decoder;
use crate::kafka::probe::Probe;

/// A connection is a topic that was tried, and what it allowed.
#[derive(Serialize)]
pub struct Connection {
    purpose: &'static str,
    address: String,
    outcome: &'static str,
}

impl Connection {
    /// `may_write` is absent if the topic failed, and false if writing could not be tried.
    fn new(purpose: &'static str, topic: &Topic, may_write: Option<bool>) -> Self {
        let outcome = match may_write {
            Some(true) => "may be written",
            Some(false) => "exists; these brokers cannot be asked whether it may be written",
            None => "failed",
        };
        Self { purpose, address: topic.to_string(), outcome }
    }
}

impl fmt::Display for Connection {
    fn fmt(&self, f: &mut fmt::Formatter) -> fmt::Result {
        writeln!(f, "{:10} {}\n  {}", self.purpose, self.address, self.outcome)
    }
}

/// Returns some of the latest records of a source that is fetched, or `None` for any other.
pub fn sample(
    config: &Config,
    source: &Source,
    mut decoder: Decoder,
    findings: &mut Findings,
) -> Option<Result<Vec<Record>, Problem>> {
    match source {
        Source::Kafka(topic) => Some(sample_topic(config, topic, &mut decoder, findings)),
        Source::Http(url) => Some(sample_url(config, source, url, decoder)),
        Source::Files(_) | Source::Push => None,
    }
}

fn sample_topic(
    config: &Config,
    topic: &Topic,
    decoder: &mut Decoder,
    findings: &mut Findings,
) -> Result<Vec<Record>, Problem> {
    let probe = Probe::connect(config, topic, &config.kafka.group, "Read")?;
    let payloads = probe.read_latest()?;
    // Only lag tools need the group.
    if let Err(problem) = probe.check_group() {
        findings.warn(problem);
    }
    Ok(payloads.iter().flat_map(|payload| decoder.decode_value(payload.as_deref())).collect())
}

fn sample_url(config: &Config, source: &Source, url: &str, decoder: Decoder) -> Result<Vec<Record>, Problem> {
    let records = Poller::new(config, url, decoder)?.sample();
    records.map_err(|fault| Problem::new(source, fault, "check the URL and positions.headers"))
}

pub fn try_outputs(config: &Config, findings: &mut Findings) -> Vec<Connection> {
    let mut connections = Vec::new();
    for (name, topic) in config.kafka.outputs.named() {
        let probe = Probe::connect(config, topic, &config.kafka.group, "Write");
        let may_write = findings.keep(probe.and_then(|probe| probe.check_writing()));
        connections.push(Connection::new(name, topic, may_write));
    }
    connections
}

pub fn try_cluster(config: &Config, cluster: &Cluster, findings: &mut Findings) -> Connection {
    let topic = &cluster.topic;
    let connect = |group: &str| Probe::connect(config, topic, group, "Read and Write");
    let Some(probe) = findings.keep(connect(&cluster.group)) else {
        return Connection::new("cluster", topic, None);
    };
    let networks = config.networks.len();
    if probe.partitions.len() < networks {
        let fault = format!("has too few partitions for {networks} networks");
        findings.error(Problem::new(topic, fault, "give it one for each"));
    }
    findings.keep(probe.read_latest());
    findings.keep(probe.check_group());
    findings.keep(connect(&cluster.bookmark_group()).and_then(|probe| probe.check_group()));
    Connection::new("cluster", topic, findings.keep(probe.check_writing()))
}
