//! Wires the sources, the engine, the planner and the servers together, and stops them under a deadline.
//!
//! ```text
//! sources ─▶ engine thread ─▶ planner thread ─▶ board, store, output topics
//! ```
//!
//! Both queues are bounded. The engine's snapshots travel in order with its surveys, so the planner can add its own
//! state and write one checkpoint that is consistent with both.

mod demo;
mod driver;
mod outputs;
mod planner;
mod saved;
mod sources;

use std::net::SocketAddr;
use std::sync::Arc;
use std::time::Duration;

use tokio::net::TcpListener;
use tokio::signal::unix::{SignalKind, signal};
use tokio::sync::{mpsc, oneshot, watch};
use tokio::task::JoinSet;
use tokio_util::sync::CancellationToken;

pub use self::demo::Demo;
use self::driver::Driver;
use self::outputs::Outputs;
use self::planner::Planner;
use self::saved::Saved;
use crate::config::{Config, Source};
use crate::engine::Engine;
use crate::event::Stream;
use crate::ingest::intake::Intake;
use crate::ingest::load::Loaded;
use crate::ingest::{http as poller, kafka};
use crate::problem::{Findings, Problem};
use crate::serve::api::Api;
use crate::serve::auth::Tokens;
use crate::serve::board::{Board, Totals};
use crate::serve::desks::Desks;
use crate::serve::{grpc, http};

/// Batches of records, and jobs for the planner.
const INPUT_QUEUE: usize = 8;
const JOB_QUEUE: usize = 64;
const CHECKPOINT_DEADLINE: Duration = Duration::from_secs(3);
const DRAIN_DEADLINE: Duration = Duration::from_millis(500);

/// Each task ends with its name and any error.
type Tasks = JoinSet<(&'static str, Result<(), String>)>;

/// The problems that would stop the daemon from starting, found without listening or connecting.
pub fn check(config: &Config, findings: &mut Findings) {
    Tokens::new(config, findings);
    findings.keep(grpc::server(config));
    findings.keep(poller::headers(config));
    if let Some(Source::Kafka(topic)) = config
        .positions
        .source
        .iter()
        .chain(&config.taps.source)
        .find(|source| matches!(source, Source::Kafka(_)))
    {
        findings.keep(kafka::check_settings(config, topic));
    }
}

/// `greet` is given the gRPC and HTTP addresses once both are listening.
pub fn run(
    config: Config,
    loaded: Loaded,
    demo: Option<Demo>,
    greet: impl FnOnce(SocketAddr, SocketAddr),
) -> Result<(), Findings> {
    let failed = |error| Problem::new("the system", error, "check the limits on threads and open files");
    let runtime = tokio::runtime::Builder::new_multi_thread().enable_all().build().map_err(failed)?;
    let outcome = runtime.block_on(serve(config, loaded, demo, greet));
    // Threads that wait on a dead broker or an open stream are left to end with the process.
    runtime.shutdown_background();
    outcome
}

async fn listen(name: &str, address: SocketAddr) -> Result<TcpListener, Problem> {
    let listener = TcpListener::bind(address).await;
    listener.map_err(|error| {
        Problem::new(
            format_args!("--{name} {address}"),
            format_args!("cannot listen: {error}"),
            "choose another address or port",
        )
    })
}

async fn serve(
    config: Config,
    loaded: Loaded,
    demo: Option<Demo>,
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
    let tokens = Tokens::new(&config, &mut findings);
    if !findings.errors.is_empty() {
        return Err(findings);
    }
    let server = grpc::server(&config)?;
    let (store, saved) = Saved::open(&config, &loaded)?;
    let (grpc_listener, http_listener) =
        (listen("grpc", config.server.grpc).await?, listen("http", config.server.http).await?);
    let addresses =
        [&grpc_listener, &http_listener].map(|listener| listener.local_addr().unwrap_or(config.server.grpc));

    let engine = Engine::new(loaded.network.clone(), loaded.settings.clone(), saved.engine).with_forecasts();
    let board = Arc::new(Board::new(config.clone(), Totals::of(&loaded, engine.state())));
    let desks = Arc::new(Desks::new(store.clone(), saved.desks));
    let ((inputs, input_queue), (jobs, job_queue)) =
        (mpsc::channel(INPUT_QUEUE), std::sync::mpsc::sync_channel(JOB_QUEUE));
    let (durable, durable_positions) = watch::channel(saved.positions.clone());
    let outputs = Outputs::new(&config, board.clone())?;
    let decoders = Stream::BOTH.map(|stream| loaded.decoder(&config, stream, saved.card_key));
    let api = Api::new(
        board.clone(),
        desks.clone(),
        tokens,
        inputs.clone(),
        decoders.clone(),
        CancellationToken::new(),
    );

    let mut tasks = Tasks::new();
    let planner = Planner::new(&loaded, saved.watches, board.clone(), desks, store.clone(), outputs, durable);
    let driver = Driver::new(engine, loaded, saved.positions, board.clone(), jobs);
    let (stopping, (planner_alive, planner_done)) = (api.stopping.clone(), oneshot::channel::<()>());
    spawn_thread(&mut tasks, "planner", move || {
        planner.run(&job_queue);
        drop(planner_alive);
        Ok(())
    });
    let runtime = tokio::runtime::Handle::current();
    spawn_thread(&mut tasks, "engine", move || {
        driver.run(&runtime, input_queue, &stopping).map_err(|_| "the planner has stopped".to_owned())
    });
    sources::start(
        &mut tasks,
        &config,
        decoders,
        &Intake { inputs, health: board.sources.clone(), durable: durable_positions },
    )?;
    if let Some((demo, api)) = demo.map(|demo| (demo, api.clone())) {
        spawn_thread(&mut tasks, "simulator", move || demo.play(&api).map_err(|problem| problem.to_string()));
    }
    let (grpc_api, http_api) = (api.clone(), api.clone());
    tasks.spawn(async {
        ("gRPC server", grpc::serve(server, grpc_listener, grpc_api).await.map_err(|error| error.to_string()))
    });
    tasks.spawn(async {
        ("HTTP server", http::serve(http_listener, http_api).await.map_err(|error| error.to_string()))
    });
    tracing::info!(grpc = %addresses[0], http = %addresses[1], "listening");
    greet(addresses[0], addresses[1]);

    let outcome = loop {
        tokio::select! {
            _ = terminate.recv() => break Ok(()),
            _ = interrupt.recv() => break Ok(()),
            _ = hang_up.recv() => drop(tokio::spawn({
                let api = api.clone();
                async move { api.reload_network().await }
            })),
            Some(ended) = tasks.join_next() => {
                let (name, result) = ended.unwrap_or_else(|error| ("task", Err(error.to_string())));
                let fault = result.err().unwrap_or_else(|| "it ended".to_owned());
                break Err(Problem::new(format_args!("the {name}"), fault, "the daemon stops, so as not to serve frozen figures"));
            }
        }
    };
    tracing::info!("stopping");
    api.stopping.cancel();
    if tokio::time::timeout(CHECKPOINT_DEADLINE, planner_done).await.is_err() {
        tracing::warn!("there was no time for a last checkpoint; the next start resumes from the one before");
    }
    // Replies under way get a moment to finish; tasks that wait on a dead peer are abandoned.
    let _ = tokio::time::timeout(DRAIN_DEADLINE, async { while tasks.join_next().await.is_some() {} }).await;
    store.iter().for_each(|store| store.close());
    Ok(outcome?)
}

/// Runs blocking work on a thread of its own, as a task that ends when the thread does, even by a panic.
fn spawn_thread(
    tasks: &mut Tasks,
    name: &'static str,
    work: impl FnOnce() -> Result<(), String> + Send + 'static,
) {
    let (report, result) = oneshot::channel();
    let thread = std::thread::Builder::new().name(name.to_owned()).spawn(move || report.send(work()));
    tasks.spawn(async move {
        match thread {
            Ok(_) => (name, result.await.unwrap_or_else(|_| Err("it panicked".to_owned()))),
            Err(error) => (name, Err(error.to_string())),
        }
    });
}
