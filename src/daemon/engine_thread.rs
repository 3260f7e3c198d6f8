//! The thread that owns the engine.

use std::sync::Arc;
use std::time::{Duration, Instant};

use tokio::runtime::Handle;
use tokio::sync::{mpsc, oneshot};
use tokio_util::sync::CancellationToken;

use super::jobs::{Checkpoint, Job, Outbox, Stopped};
use crate::base::problem::Problem;
use crate::engine::Engine;
use crate::engine::output::Output;
use crate::event::Stream;
use crate::event::offsets::SourceOffsets;
use crate::ingest::intake::{Batch, Input};
use crate::ingest::load::LoadedNetwork;
use crate::runtime::shared_state::{SharedState, Totals};
use crate::store::EngineCheckpoint;

/// With nowhere to keep state, a checkpoint still tells Kafka how far the topics have been read.
const UNKEPT_CHECKPOINT_EVERY: Duration = Duration::from_secs(2);
/// For a large network a snapshot takes a while, so they are spaced to take at most this share of the time.
const SNAPSHOT_SHARE: f64 = 0.005;
const CHECKPOINT_AT_LEAST_EVERY: Duration = Duration::from_secs(120);
const PUBLISH_EVERY: Duration = Duration::from_millis(100);

pub struct EngineThread {
    engine: Engine,
    loaded: LoadedNetwork,
    offsets: SourceOffsets,
    shared: Arc<SharedState>,
    jobs: Outbox,
    /// When the totals and the checkpoint may next be renewed, and whether they are out of date.
    totals: (Instant, bool),
    checkpoint: (Instant, bool),
    last_miss: Option<u64>,
    /// Absent when there is nowhere to keep state.
    checkpoint_interval: Option<Duration>,
}

impl EngineThread {
    pub fn new(
        engine: Engine,
        loaded: LoadedNetwork,
        offsets: SourceOffsets,
        shared: Arc<SharedState>,
        jobs: Outbox,
        checkpoint_interval: Option<Duration>,
    ) -> Self {
        let now = Instant::now();
        Self {
            engine,
            loaded,
            offsets,
            shared,
            jobs,
            totals: (now, false),
            checkpoint: (now, false),
            last_miss: None,
            checkpoint_interval,
        }
    }

    pub fn run(
        mut self,
        runtime: &Handle,
        mut inputs: mpsc::Receiver<Input>,
        stopping: &CancellationToken,
    ) -> Result<(), Stopped> {
        loop {
            let next = runtime.block_on(async {
                stopping.run_until_cancelled(tokio::time::timeout(PUBLISH_EVERY, inputs.recv())).await
            });
            let handled = match next {
                None | Some(Ok(None)) => break,
                Some(Ok(Some(input))) => self.handle(input),
                Some(Err(_idle)) => Ok(()),
            };
            handled.and_then(|()| self.renew())?;
        }
        self.snapshot(None)
    }

    fn handle(&mut self, input: Input) -> Result<(), Stopped> {
        match input {
            Input::Records(batch) => self.handle_batch(batch),
            Input::Ask(question) => {
                question(&self.engine);
                Ok(())
            }
            Input::Checkpoint(reply) => {
                self.jobs.send(Job::Totals(Totals::of(&self.loaded, self.engine.state())))?;
                self.snapshot(Some(reply))
            }
            Input::Reload(loaded, reply) => {
                self.engine.handle_network(loaded.network.clone(), loaded.settings.clone());
                self.loaded = loaded;
                self.shared.trails.clear();
                self.checkpoint.1 = true;
                self.jobs.send(Job::Reload(Totals::of(&self.loaded, self.engine.state()), reply))
            }
        }
    }

    fn handle_batch(&mut self, batch: Batch) -> Result<(), Stopped> {
        let mut was_used = [false; 2];
        for (stream, record) in batch.records {
            self.totals.1 = true;
            self.checkpoint.1 = true;
            was_used[stream as usize] |= self.engine.handle_record(stream, record).is_ok();
        }
        if batch.offsets != SourceOffsets::default() {
            self.offsets.advance(batch.offsets);
            self.checkpoint.1 = true;
        }
        Stream::BOTH
            .into_iter()
            .filter(|&stream| was_used[stream as usize])
            .for_each(|stream| self.shared.mark_used(stream));

        // Misses go straight to the board, so that no search delays them.
        let misses = &self.engine.state().signals.misses;
        if std::mem::replace(&mut self.last_miss, misses.back().map(|(sequence, _)| *sequence))
            != self.last_miss
        {
            self.shared.misses.send_replace(Arc::new(misses.clone()));
        }
        let publishes_visits = self.shared.config.kafka.outputs.stop_visits.is_some();
        let is_wanted = |output: &Output| match output {
            Output::CorridorSnapshot(_) => true,
            Output::PassageVerdict(passage) => passage.verdict.cause().is_some(),
            Output::Visit { .. } => publishes_visits,
            _ => false,
        };
        let leave_trail = |output: &Output| {
            if let Output::Visit { vehicle, visit, .. } = output {
                self.shared.trails.add(&self.loaded.network, vehicle, visit);
            }
        };
        self.jobs.add(self.engine.poll_outputs().inspect(leave_trail).filter(is_wanted), batch.dead_letters);
        Ok(())
    }

    fn renew(&mut self) -> Result<(), Stopped> {
        let now = Instant::now();
        if self.jobs.pass_on()? && self.totals.1 && now >= self.totals.0 {
            self.totals = (now + PUBLISH_EVERY, false);
            self.jobs.send(Job::Totals(Totals::of(&self.loaded, self.engine.state())))?;
        }
        let must_retry =
            self.shared.counters.is_checkpoint_failing.load(std::sync::atomic::Ordering::Relaxed);
        if (self.checkpoint.1 || must_retry) && now >= self.checkpoint.0 {
            self.snapshot(None)
        } else {
            Ok(())
        }
    }

    fn snapshot(&mut self, reply: Option<oneshot::Sender<Result<(), Problem>>>) -> Result<(), Stopped> {
        let started = Instant::now();
        let engine = self.checkpoint_interval.map(|_| EngineCheckpoint::of(self.engine.state()));
        self.checkpoint = (
            started
                + started.elapsed().div_f64(SNAPSHOT_SHARE).clamp(
                    self.checkpoint_interval.unwrap_or(UNKEPT_CHECKPOINT_EVERY),
                    CHECKPOINT_AT_LEAST_EVERY,
                ),
            false,
        );
        self.jobs.send(Job::Checkpoint(Checkpoint { engine, offsets: self.offsets.clone(), reply }))
    }
}
