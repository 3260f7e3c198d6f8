//! `headwayd run`.

use std::path::PathBuf;

use super::console::{Outcome, complain};
use super::inputs::Inputs;
use super::serving::Serving;
use crate::base::problem::{Findings, Problem};
use crate::config::{Cluster, Config, Source};
use crate::daemon::{self, Daemon, Role};
use crate::ingest::load::LoadedNetwork;
use crate::network::Network;

pub fn run(
    inputs: &Inputs,
    serving: &Serving,
    archive: Option<PathBuf>,
    advertise: Option<String>,
    advertise_url: Option<reqwest::Url>,
) -> Outcome {
    let daemon = Daemon::new()?;
    serving.start_logging()?;
    let mut findings = Findings::default();
    let Some(mut config) = inputs.config(&mut findings) else { return Err(findings) };
    serving.apply(&mut config);
    config.archive.folder = archive.or(config.archive.folder);
    if let Some(cluster) = &mut config.cluster {
        cluster.advertise = advertise.or(cluster.advertise.take());
        cluster.advertise_url = advertise_url.map(String::from);
        let cluster = cluster.clone();
        return run_in_cluster(daemon, config, cluster, findings);
    }
    run_alone(daemon, config, findings)
}

fn run_in_cluster(daemon: Daemon, config: Config, cluster: Cluster, mut findings: Findings) -> Outcome {
    let mut networks = Vec::new();
    for (_, network) in config.read_networks(&mut findings) {
        daemon::check_sources(&network, &mut findings);
        // Any member may come to own any network, so all must load before it joins.
        if let Some(loaded) = LoadedNetwork::attempt(&network, &mut findings) {
            check_dates(&network, &loaded.network, &mut findings);
        }
        networks.push(network);
    }
    if !findings.errors.is_empty() {
        return Err(findings);
    }
    complain(&findings);
    daemon.run(config, Role::Member(cluster, networks), |_, _| ())
}

/// Pushed records may be of any day, as a simulator's are, so their timetable's dates stop nothing.
fn check_dates(config: &Config, network: &Network, findings: &mut Findings) {
    let errors_before = findings.errors.len();
    daemon::check_dates(config, network, findings);
    if matches!(config.positions.source, Some(Source::Push)) {
        findings.warnings.extend(findings.errors.drain(errors_before..));
    }
}

fn run_alone(daemon: Daemon, config: Config, findings: Findings) -> Outcome {
    let (loaded, mut findings) = LoadedNetwork::load(&config, findings)?;
    check_dates(&config, &loaded.network, &mut findings);
    if !findings.errors.is_empty() {
        return Err(findings);
    }
    complain(&findings);
    if config.positions.source.is_none() {
        let remedy = "pass --positions, which may be grpc:// for pushed ones";
        return Err(Problem::new("positions", "no source is given", remedy).into());
    }
    daemon.run(config, Role::Alone(loaded, None), |_, _| ())
}
