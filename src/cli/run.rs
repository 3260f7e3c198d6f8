//! `headwayd run`.

use std::net::SocketAddr;
use std::path::PathBuf;

use clap::Args;
use tracing_subscriber::EnvFilter;

use super::console::{Outcome, complain};
use super::inputs::Inputs;
use crate::base::problem::{Findings, Problem};
use crate::config::Config;
use crate::daemon::{self, Role};
use crate::engine::settings::Mode;
use crate::ingest::load::LoadedNetwork;

#[derive(Args)]
pub struct Serving {
    /// Where the gRPC API listens [default: 127.0.0.1:50051]
    #[arg(long, env = "HEADWAYD_GRPC", value_name = "ADDR")]
    grpc: Option<SocketAddr>,
    /// Where the page, /metrics, /healthz and /readyz listen [default: 127.0.0.1:9464]
    #[arg(long, env = "HEADWAYD_HTTP", value_name = "ADDR")]
    http: Option<SocketAddr>,
    /// The folder for checkpoints and plans; without it nothing is kept
    #[arg(long, env = "HEADWAYD_STATE", value_name = "DIR")]
    state: Option<PathBuf>,
    /// Whether proposals wait for approval, for every corridor [default: advise]
    #[arg(long, env = "HEADWAYD_MODE")]
    mode: Option<Mode>,
    /// Listen beyond loopback with no tokens, so that anyone who can connect can change plans
    #[arg(long, env = "HEADWAYD_ALLOW_UNAUTHENTICATED")]
    allow_unauthenticated: bool,
    /// What to log, such as warn or headwayd=debug
    #[arg(long, env = "HEADWAYD_LOG", value_name = "FILTER", default_value = "info")]
    log: String,
    /// Log one JSON object a line
    #[arg(long, env = "HEADWAYD_LOG_JSON")]
    log_json: bool,
}

impl Serving {
    pub fn apply(&self, config: &mut Config) {
        let server = &mut config.server;
        server.grpc = self.grpc.unwrap_or(server.grpc);
        server.http = self.http.unwrap_or(server.http);
        server.state = self.state.clone().or(server.state.take());
        server.allow_unauthenticated |= self.allow_unauthenticated;
        config.mode = self.mode;
    }

    pub fn start_logging(&self) -> Result<(), Problem> {
        let filter = EnvFilter::try_new(&self.log)
            .map_err(|error| Problem::new("--log", error, "give a level, such as info"))?;
        let logger = tracing_subscriber::fmt()
            .with_env_filter(filter)
            .with_writer(std::io::stderr)
            .with_target(false)
            .log_internal_errors(false);
        if self.log_json {
            logger.json().flatten_event(true).init()
        } else {
            logger.init()
        }
        Ok(())
    }
}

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
