//! Starts the servers and the networks behind them, and stops them under a deadline.

mod cluster;
mod control_thread;
mod demo;
mod engine_thread;
mod group;
mod instance;
mod jobs;
mod outputs;
mod sources;
mod storage;
mod tasks;

use std::net::SocketAddr;
use std::sync::Arc;
use std::time::Duration;

use tokio::net::TcpListener;
use tokio::signal::unix::{SignalKind, signal};
use tokio_util::sync::CancellationToken;

pub use self::demo::Demo;
use self::instance::Instance;
use self::storage::Storage;
use self::tasks::Tasks;
use crate::base::problem::{Findings, Problem};
use crate::config::{Cluster, Config};
use crate::ingest::load::LoadedNetwork;
use crate::ingest::{http as poller, kafka};
use crate::serve::auth::Tokens;
use crate::serve::registry::{HostedNetwork, NetworkRegistry, Owner};
use crate::serve::{grpc, http};

/// For replies under way, and in a cluster for the last checkpoints too.
const DRAIN_DEADLINE: Duration = Duration::from_millis(500);
const CLUSTER_DRAIN_DEADLINE: Duration = Duration::from_secs(4);

/// What the daemon runs.
pub enum Role {
    Alone(LoadedNetwork, Option<Box<Demo>>),
    /// Whichever of these networks its cluster gives it.
    Member(Cluster, Vec<Config>),
}

/// The problems that would stop the daemon from starting, found without listening or connecting.
pub fn check(config: &Config, findings: &mut Findings) {
    Tokens::new(config, findings);
    findings.keep(grpc::server(config));
    check_sources(config, findings);
}

/// The same for a network's own sources and output topics.
pub fn check_sources(config: &Config, findings: &mut Findings) {
    findings.keep(poller::headers(config));
    if let Some(topic) = config.topics().next() {
        findings.keep(kafka::check_settings(config, topic));
    }
}

/// `greet` is given the gRPC and HTTP addresses once both are listening.
pub fn run(config: Config, role: Role, greet: impl FnOnce(SocketAddr, SocketAddr)) -> Result<(), Findings> {
    let failed = |error| Problem::new("the system", error, "check the limits on threads and open files");
    let runtime = tokio::runtime::Builder::new_multi_thread().enable_all().build().map_err(failed)?;
    let outcome = runtime.block_on(serve(config, role, greet));
    // Threads that wait on a dead broker or an open stream are left to end with the process.
    runtime.shutdown_background();
    outcome
}

async fn listen(name: &str, address: SocketAddr) -> Result<(TcpListener, SocketAddr), Problem> {
    let listening =
        TcpListener::bind(address).await.and_then(|listener| Ok((listener.local_addr()?, listener)));
    listening.map(|(address, listener)| (listener, address)).map_err(|error| {
        Problem::new(
            format_args!("--{name} {address}"),
            format_args!("cannot listen: {error}"),
            "choose another address or port",
        )
    })
}

fn networks(config: &Config, role: &Role) -> Arc<[HostedNetwork]> {
    match role {
        Role::Alone(loaded, _) => [HostedNetwork::new(
            None,
            loaded.settings.corridors.iter().map(|each| each.name.clone()).collect(),
        )]
        .into(),
        Role::Member(_, networks) => (config.networks.iter().zip(networks))
            .map(|(network, own)| {
                HostedNetwork::new(
                    Some(network.name.clone()),
                    own.corridors.iter().map(|each| each.name.as_str().into()).collect(),
                )
            })
            .collect(),
    }
}

fn start_alone(
    registry: &NetworkRegistry,
    loaded: LoadedNetwork,
    demo: Option<Box<Demo>>,
) -> Result<Instance, Problem> {
    let storage = Storage::open(&registry.config)?;
    let mut instance = Instance::start(&registry.config, loaded, storage, &registry.stopping)?;
    if let Some((demo, api)) = demo.map(|demo| (demo, instance.api.clone())) {
        instance
            .tasks
            .spawn_thread("simulator", move || demo.play(&api).map_err(|problem| problem.to_string()));
    }
    registry.networks[0].set_owner(Owner::Here(instance.api.clone()));
    Ok(instance)
}

async fn serve(
    config: Config,
    role: Role,
    greet: impl FnOnce(SocketAddr, SocketAddr),
) -> Result<(), Findings> {
    let listen_for = |kind| {
        signal(kind).map_err(|error| Problem::new("the system", error, "check the limit on open files"))
    };
    let (mut terminate, mut interrupt, mut hang_up) = (
        listen_for(SignalKind::terminate())?,
        listen_for(SignalKind::interrupt())?,
        listen_for(SignalKind::hangup())?,
    );
    let mut findings = Findings::default();
    let tokens = Arc::new(Tokens::new(&config, &mut findings));
    if !findings.errors.is_empty() {
        return Err(findings);
    }
    let server = grpc::server(&config)?;
    let (grpc_listener, grpc_address) = listen("grpc", config.server.grpc).await?;
    let (http_listener, http_address) = listen("http", config.server.http).await?;
    let registry = NetworkRegistry {
        networks: networks(&config, &role),
        config: Arc::new(config),
        tokens,
        stopping: CancellationToken::new(),
    };

    let mut tasks = Tasks::default();
    let mut alone = match role {
        Role::Alone(loaded, demo) => Some(start_alone(&registry, loaded, demo)?),
        Role::Member(cluster, networks) => {
            let address = cluster.advertise.clone().unwrap_or_else(|| grpc_address.to_string());
            cluster::start(&mut tasks, &registry, &cluster, networks, &address).map(|()| None)?
        }
    };
    let (grpc, http) =
        (grpc::serve(server, grpc_listener, registry.clone()), http::serve(http_listener, registry.clone()));
    tasks.spawn("gRPC server", async { grpc.await.map_err(|error| error.to_string()) });
    tasks.spawn("HTTP server", async { http.await.map_err(|error| error.to_string()) });
    tracing::info!(grpc = %grpc_address, http = %http_address, "listening");
    greet(grpc_address, http_address);

    let outcome = loop {
        tokio::select! {
            _ = terminate.recv() => break Ok(()),
            _ = interrupt.recv() => break Ok(()),
            _ = hang_up.recv() => drop(tokio::spawn({
                let registry = registry.clone();
                async move { registry.reload().await }
            })),
            problem = tasks.failure() => break Err(problem),
            Some(problem) = async { Some(alone.as_mut()?.tasks.failure().await) } => break Err(problem),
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
