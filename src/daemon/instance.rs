//! One network's sources, engine thread and control thread.
//!
//! ```text
//! sources ─▶ engine thread ─▶ control thread ─▶ shared state, store, output topics
//! ```
//!
//! Both queues are bounded. The engine's checkpoints travel in order with its corridor snapshots, so the control thread
//! can add its own state and write one checkpoint that is consistent with both.

use std::sync::Arc;
use std::time::Duration;

use tokio::sync::{mpsc, oneshot, watch};
use tokio_util::sync::CancellationToken;

use super::control_thread::ControlThread;
use super::engine_thread::EngineThread;
use super::outputs::Outputs;
use super::queue;
use super::sources;
use super::storage::Storage;
use super::tasks::Tasks;
use crate::base::problem::Problem;
use crate::config::Config;
use crate::engine::Engine;
use crate::event::Stream;
use crate::ingest::archive::Archive;
use crate::ingest::intake::Intake;
use crate::ingest::load::LoadedNetwork;
use crate::runtime::commands::EngineHandle;
use crate::runtime::shared_plans::SharedPlans;
use crate::runtime::shared_state::{SharedState, Totals};
use crate::serve::api::Api;
use crate::store::StateStore;

const MAX_QUEUED_BATCHES: usize = 8;
const CHECKPOINT_DEADLINE: Duration = Duration::from_secs(3);
const CLOSE_DEADLINE: Duration = Duration::from_millis(400);

/// An instance is one network that is running in this process.
pub struct Instance {
    pub api: Api,
    pub tasks: Tasks,
    store: Option<Arc<dyn StateStore>>,
    /// This closes when the control thread has handled its last message.
    control_done: oneshot::Receiver<()>,
}

impl Instance {
    /// `exiting` is cancelled when the whole process is to end.
    pub fn start(
        config: &Config,
        loaded: LoadedNetwork,
        storage: Storage,
        exiting: &CancellationToken,
    ) -> Result<Self, Problem> {
        let Storage { store, lease, saved, card_key } = storage;
        let archive = Archive::open(&config.archive)?;
        let engine =
            Engine::new(loaded.network.clone(), loaded.settings.clone(), saved.engine).with_forecasts();
        let shared = Arc::new(SharedState::new(config.clone(), Totals::of(&loaded, engine.state()), lease));
        let plans = Arc::new(SharedPlans::new(store.clone(), &loaded.settings.corridors, saved.plans));
        let (inputs, input_queue) = mpsc::channel(MAX_QUEUED_BATCHES);
        let (outbox, inbox) = queue::open();
        let (durable, durable_offsets) = watch::channel(saved.offsets.clone());
        let decoders = Stream::ALL.map(|stream| loaded.decoder(config, stream, card_key));
        let handle = EngineHandle::new(inputs.clone(), shared.clone(), decoders.clone());
        let api = Api::new(shared.clone(), plans.clone(), handle, exiting.child_token());

        let mut tasks = Tasks::default();
        let outputs = Outputs::start(&mut tasks, shared.clone())?;
        let intake = Intake {
            inputs,
            health: shared.sources.clone(),
            durable: durable_offsets,
            exiting: exiting.clone(),
        };
        sources::start(&mut tasks, config, decoders, &intake)?;

        let mut control_thread = ControlThread::new(
            &loaded,
            saved.controllers,
            shared.clone(),
            plans.clone(),
            store.clone(),
            outputs,
            durable,
        );
        let checkpoint_interval = store.as_ref().map(|store| store.checkpoint_interval());
        let engine_thread =
            EngineThread::new(engine, loaded, saved.offsets, shared, plans, outbox, checkpoint_interval)
                .with_archive(archive);
        let (control_running, control_done) = oneshot::channel::<()>();
        tasks.spawn_thread("control", move || {
            control_thread.run(&inbox);
            drop(control_running);
            Ok(())
        });
        let stopping = api.stopping.clone();
        let runtime = tokio::runtime::Handle::current();
        tasks.spawn_thread("engine", move || {
            engine_thread
                .run(&runtime, input_queue, &stopping)
                .map_err(|_| "the control thread has stopped".to_owned())
        });
        Ok(Self { api, tasks, store, control_done })
    }

    /// Stops the network, and writes a last checkpoint, if there is time.
    pub async fn stop(self) {
        self.api.stopping.cancel();
        if tokio::time::timeout(CHECKPOINT_DEADLINE, self.control_done).await.is_err() {
            tracing::warn!(
                "there was no time for a last checkpoint; the next start resumes from the one before"
            );
        }
        if let Some(store) = self.store {
            let closing = tokio::task::spawn_blocking(move || store.close());
            // A store that is not closed only makes the next start slower.
            let _ = tokio::time::timeout(CLOSE_DEADLINE, closing).await;
        }
    }
}
