//! Starts the servers and the networks behind them, and stops them under a deadline.

mod backlog;
mod checks;
mod cluster;
mod control_thread;
mod demo;
mod engine_thread;
mod group;
mod instance;
mod outputs;
mod queue;
mod sources;
mod storage;
mod tasks;
mod worker;

use std::net::SocketAddr;
use std::sync::Arc;
use std::time::Duration;

use tokio::net::TcpListener;
use tokio::runtime::Runtime;
use tokio::signal::unix::{Signal, SignalKind, signal};
use tokio_util::sync::CancellationToken;

pub use self::checks::{check, check_dates, check_sources};
pub use self::demo::Demo;
use self::instance::Instance;
use self::storage::Storage;
use self::tasks::Tasks;
use crate::base::problem::{Findings, Problem};
use crate::config::{Cluster, Config, Member};
use crate::ingest::load::LoadedNetwork;
use crate::runtime::commands::Reload;
use crate::serve::connections::{BoundedListener, ConnectionLimits};
use crate::serve::credentials::Credentials;
use crate::serve::registry::{HostedNetwork, NetworkRegistry, Owner};
use crate::serve::{grpc, http};

/// Replies that are under way get this long to finish when the daemon stops.
const DRAIN_DEADLINE: Duration = Duration::from_millis(500);
/// In a cluster, the last checkpoints are written within the deadline too.
const CLUSTER_DRAIN_DEADLINE: Duration = Duration::from_secs(4);

/// The role says which networks the daemon runs.
pub enum Role {
    /// It runs one network, whose records may come from the demo.
    Alone(LoadedNetwork, Option<Box<Demo>>),
    /// It runs whichever of these networks its cluster gives it.
    Member(Cluster, Vec<Config>),
}

/// A daemon is made before the timetable is read, so that a SIGHUP meanwhile is kept for later and does not kill it.
pub struct Daemon {
    runtime: Runtime,
    hang_up: Signal,
}

impl Daemon {
    pub fn new() -> Result<Self, Problem> {
        let failed = |error| Problem::new("the system", error, "check the limits on threads and open files");
        let runtime = tokio::runtime::Builder::new_multi_thread().enable_all().build().map_err(failed)?;
        let hang_up = runtime.block_on(async { listen_for_signal(SignalKind::hangup()) })?;
        Ok(Self { runtime, hang_up })
    }

    /// Runs until a signal stops it or a task fails.
    ///
    /// `greet` is given the gRPC and HTTP addresses once both are listening.
    pub fn run(
        self,
        config: Config,
        role: Role,
        greet: impl FnOnce(SocketAddr, SocketAddr),
    ) -> Result<(), Findings> {
        let outcome = self.runtime.block_on(serve(config, role, self.hang_up, greet));
        // Threads that wait on a dead broker or an open stream are left to end with the process.
        self.runtime.shutdown_background();
        outcome
    }
}

/// Returns the listener and its address, which has the real port if port 0 was asked for.
async fn listen(name: &str, address: SocketAddr) -> Result<(TcpListener, SocketAddr), Problem> {
    let failed = |error: std::io::Error| {
        Problem::new(
            format_args!("--{name} {address}"),
            format_args!("cannot listen: {error}"),
            "choose another address or port",
        )
    };
    let listener = TcpListener::bind(address).await.map_err(failed)?;
    let bound_address = listener.local_addr().map_err(failed)?;
    Ok((listener, bound_address))
}

fn listen_for_signal(kind: SignalKind) -> Result<Signal, Problem> {
    signal(kind).map_err(|error| Problem::new("the system", error, "check the limit on open files"))
}

fn hosted_networks(config: &Config, role: &Role) -> Arc<[HostedNetwork]> {
    let mut hosted = Vec::new();
    match role {
        Role::Alone(loaded, _) => {
            let corridors = loaded.settings.corridors.iter().map(|corridor| corridor.name.clone());
            hosted.push(HostedNetwork::new(None, corridors.collect()));
        }
        Role::Member(_, network_configs) => {
            for (network, network_config) in config.networks.iter().zip(network_configs) {
                let corridors = network_config.corridors.iter().map(|corridor| corridor.name.as_str().into());
                hosted.push(HostedNetwork::new(Some(network.name.clone()), corridors.collect()));
            }
        }
    }
    hosted.into()
}

fn start_alone(
    registry: &NetworkRegistry,
    loaded: LoadedNetwork,
    demo: Option<Box<Demo>>,
) -> Result<Instance, Problem> {
    let storage = Storage::open(&registry.config)?;
    let mut instance = Instance::start(&registry.config, loaded, storage, &registry.stopping)?;
    if let Some(demo) = demo {
        let api = instance.api.clone();
        instance
            .tasks
            .spawn_thread("simulator", move || demo.play(&api).map_err(|problem| problem.to_string()));
    }
    registry.networks[0].set_owner(Owner::Here(instance.api.clone()));
    Ok(instance)
}

/// Waits for a task of the instance to fail, and forever if there is no instance.
async fn failure_of(instance: Option<&mut Instance>) -> Problem {
    match instance {
        Some(instance) => instance.tasks.failure().await,
        None => std::future::pending().await,
    }
}

/// A member's pages are on the host that it advertises for gRPC.
fn own_url(config: &Config, advertised: &str, http_address: SocketAddr) -> String {
    let scheme = if config.server.tls.as_ref().is_some_and(|tls| tls.http) { "https" } else { "http" };
    let host = advertised.rsplit_once(':').map_or(advertised, |(host, _port)| host);
    format!("{scheme}://{host}:{}/", http_address.port())
}

async fn serve(
    config: Config,
    role: Role,
    mut hang_up: Signal,
    greet: impl FnOnce(SocketAddr, SocketAddr),
) -> Result<(), Findings> {
    let mut terminate = listen_for_signal(SignalKind::terminate())?;
    let mut interrupt = listen_for_signal(SignalKind::interrupt())?;
    let mut findings = Findings::default();
    let credentials = Credentials::read(&config, &mut findings);
    if !findings.errors.is_empty() {
        return Err(findings);
    }
    let (grpc_listener, grpc_address) = listen("grpc", config.server.grpc).await?;
    let (http_listener, http_address) = listen("http", config.server.http).await?;
    let registry = NetworkRegistry {
        networks: hosted_networks(&config, &role),
        config: Arc::new(config),
        credentials,
        stopping: CancellationToken::new(),
    };

    let mut tasks = Tasks::default();
    let mut alone = match role {
        Role::Alone(loaded, demo) => Some(start_alone(&registry, loaded, demo)?),
        Role::Member(cluster, networks) => {
            let address = cluster.advertise.clone().unwrap_or_else(|| grpc_address.to_string());
            let url = cluster
                .advertise_url
                .clone()
                .unwrap_or_else(|| own_url(&registry.config, &address, http_address));
            cluster::start(&mut tasks, &registry, &cluster, networks, &Member { address, url: Some(url) })?;
            None
        }
    };
    let limits = ConnectionLimits::of_this_process();
    let grpc = grpc::serve(BoundedListener::new(grpc_listener, limits.grpc), registry.clone());
    let http = http::serve(BoundedListener::new(http_listener, limits.http), registry.clone());
    tasks.spawn("gRPC server", async { grpc.await.map_err(|error| error.to_string()) });
    tasks.spawn("HTTP server", async { http.await.map_err(|error| error.to_string()) });
    tracing::info!(grpc = %grpc_address, http = %http_address, "listening");
    greet(grpc_address, http_address);

    let outcome = loop {
        tokio::select! {
            _ = terminate.recv() => break Ok(()),
            _ = interrupt.recv() => break Ok(()),
            _ = hang_up.recv() => {
                let registry = registry.clone();
                tokio::spawn(async move { registry.reload(Reload::Checked).await });
            }
            problem = tasks.failure() => break Err(problem),
            problem = failure_of(alone.as_mut()) => break Err(problem),
        }
    };
    tracing::info!("stopping");
    registry.stopping.cancel();
    let deadline = if alone.is_some() { DRAIN_DEADLINE } else { CLUSTER_DRAIN_DEADLINE };
    if let Some(instance) = alone {
        instance.stop().await;
    }
    tasks.drain(deadline).await;
    Ok(outcome?)
}
