//! `headwayd run`.

use super::console::{Outcome, complain};
use super::inputs::Inputs;
use super::serving::Serving;
use crate::base::problem::{Findings, Problem};
use crate::daemon::{self, Role};
use crate::ingest::load::LoadedNetwork;

pub fn run(inputs: &Inputs, serving: &Serving, advertise: Option<String>) -> Outcome {
    serving.start_logging()?;
    let mut findings = Findings::default();
    let Some(mut config) = inputs.config(&mut findings) else { return Err(findings) };
    serving.apply(&mut config);
    if let Some(cluster) = &mut config.cluster {
        cluster.advertise = advertise.or(cluster.advertise.take());
        let cluster = cluster.clone();
        let mut networks = Vec::new();
        for (_, network) in config.read_networks(&mut findings) {
            daemon::check_sources(&network, &mut findings);
            LoadedNetwork::attempt(&network, &mut findings);
            networks.push(network);
        }
        if !findings.errors.is_empty() {
            return Err(findings);
        }
        complain(&findings);
        return daemon::run(config, Role::Member(cluster, networks), |_, _| ());
    }
    let (loaded, warnings) = LoadedNetwork::load(&config, findings)?;
    complain(&warnings);
    if config.positions.source.is_none() {
        return Err(Problem::new(
            "positions",
            "no source is given",
            "pass --positions, which may be grpc:// for pushed ones",
        )
        .into());
    }
    daemon::run(config, Role::Alone(loaded, None), |_, _| ())
}
