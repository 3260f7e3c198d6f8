//! The flags that `run` and `demo` share.

use std::net::SocketAddr;
use std::path::PathBuf;

use clap::Args;
use tracing_subscriber::EnvFilter;

use crate::base::problem::Problem;
use crate::config::Config;
use crate::engine::settings::Mode;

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
    /// Lays the flags over the file's settings.
    pub fn apply(&self, config: &mut Config) {
        let server = &mut config.server;
        server.grpc = self.grpc.unwrap_or(server.grpc);
        server.http = self.http.unwrap_or(server.http);
        if config.cluster.is_none() {
            server.state = self.state.clone().or(server.state.take());
        } else if self.state.is_some() {
            // The image and the systemd unit always give a folder.
            tracing::info!("the state folder is not used, because a cluster keeps its state in Kafka");
        }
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
            logger.json().flatten_event(true).init();
        } else {
            logger.init();
        }
        Ok(())
    }
}
