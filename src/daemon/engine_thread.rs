//! The thread that owns the engine.

use std::sync::Arc;
use std::sync::atomic::Ordering;
use std::time::{Duration, Instant};

use tokio::runtime::Handle;
use tokio::sync::{mpsc, oneshot};
use tokio_util::sync::CancellationToken;

use super::backlog::BacklogGauge;
use super::queue::{Checkpoint, Message, Outbox, Stopped};
use crate::base::problem::Problem;
use crate::base::time::MINUTE_SECS;
use crate::engine::Engine;
use crate::engine::output::Output;
use crate::event::offsets::SourceOffsets;
use crate::event::{Rejection, Stream};
use crate::ingest::archive::Archive;
use crate::ingest::intake::{Batch, Input};
use crate::ingest::load::LoadedNetwork;
use crate::log_limit::LogLimit;
use crate::runtime::shared_plans::SharedPlans;
use crate::runtime::shared_state::{SharedState, Totals};
use crate::store::EngineCheckpoint;

/// With no store, a checkpoint still tells Kafka how far the topics have been read.
const STORELESS_CHECKPOINT_INTERVAL: Duration = Duration::from_secs(2);
/// Copying a large network's state takes a while, so checkpoints are spaced to take at most this share of the time.
const CHECKPOINT_TIME_SHARE: f64 = 0.005;
const MAX_CHECKPOINT_INTERVAL: Duration = Duration::from_secs(120);
/// Likewise, reading out where every bus is takes at most this share, which matters while a backlog is being read.
const ADVICE_TIME_SHARE: f64 = 0.05;
/// Forecasts start again this long before the end of a backlog, which leaves time for one review.
const FORECAST_LEAD_SECS: f64 = 7.0 * MINUTE_SECS;
const PUBLISH_INTERVAL: Duration = Duration::from_millis(100);

/// The engine thread feeds inputs to the engine, and passes its outputs, totals and checkpoints to the control thread.
pub struct EngineThread {
    engine: Engine,
    loaded: LoadedNetwork,
    offsets: SourceOffsets,
    shared: Arc<SharedState>,
    plans: Arc<SharedPlans>,
    outbox: Outbox,
    totals: Refresh,
    checkpoint: Refresh,
    advice: Refresh,
    backlog: BacklogGauge,
    archive: Option<Archive>,
    archive_log: LogLimit,
    is_catching_up: bool,
    /// The sequence number of the latest priority miss that was published.
    last_miss: Option<u64>,
    /// This is absent when there is no store.
    checkpoint_interval: Option<Duration>,
}

/// A refresh says whether a copy of the engine's state is out of date, and how soon it may be made again.
struct Refresh {
    is_needed: bool,
    not_before: Instant,
}

impl Refresh {
    fn up_to_date(not_before: Instant) -> Self {
        Self { is_needed: false, not_before }
    }

    fn is_due(&self, now: Instant) -> bool {
        self.is_needed && now >= self.not_before
    }
}

impl EngineThread {
    pub fn new(
        engine: Engine,
        loaded: LoadedNetwork,
        offsets: SourceOffsets,
        shared: Arc<SharedState>,
        plans: Arc<SharedPlans>,
        outbox: Outbox,
        checkpoint_interval: Option<Duration>,
    ) -> Self {
        let now = Instant::now();
        Self {
            engine,
            loaded,
            offsets,
            shared,
            plans,
            outbox,
            totals: Refresh::up_to_date(now),
            checkpoint: Refresh::up_to_date(now),
            advice: Refresh::up_to_date(now),
            backlog: BacklogGauge::default(),
            archive: None,
            archive_log: LogLimit::default(),
            is_catching_up: false,
            last_miss: None,
            checkpoint_interval,
        }
    }

    pub fn with_archive(self, archive: Option<Archive>) -> Self {
        Self { archive, ..self }
    }

    /// Runs until the network stops, and then sends a last checkpoint.
    pub fn run(
        mut self,
        runtime: &Handle,
        mut inputs: mpsc::Receiver<Input>,
        stopping: &CancellationToken,
    ) -> Result<(), Stopped> {
        loop {
            let next = runtime.block_on(async {
                stopping.run_until_cancelled(tokio::time::timeout(PUBLISH_INTERVAL, inputs.recv())).await
            });
            self.follow_changes();
            match next {
                None | Some(Ok(None)) => break,
                Some(Ok(Some(input))) => self.handle(input)?,
                Some(Err(_timed_out)) => {}
            }
            self.send_what_is_due()?;
        }
        self.send_checkpoint(None)
    }

    /// A change that has been acknowledged is known here before any later record or question is handled.
    fn follow_changes(&mut self) {
        for (index, corridor) in self.loaded.settings.corridors.iter().enumerate() {
            self.advice.is_needed |=
                self.engine.handle_changes(index, &self.plans.get(&corridor.name).active.changes);
        }
    }

    fn current_totals(&self) -> Totals {
        Totals::of(&self.loaded, self.engine.state())
    }

    fn handle(&mut self, input: Input) -> Result<(), Stopped> {
        match input {
            Input::Records(batch) => {
                self.handle_batch(batch);
                Ok(())
            }
            Input::Ask(question) => {
                question(&self.engine);
                Ok(())
            }
            Input::Checkpoint(reply) => {
                self.pause();
                self.send_checkpoint(Some(reply))
            }
            Input::Settle(reply) => {
                self.pause();
                self.outbox.send(Message::Settle(reply))
            }
            Input::Reload(loaded, reply) => {
                self.engine.handle_network(loaded.network.clone(), loaded.settings.clone());
                self.loaded = loaded;
                self.checkpoint.is_needed = true;
                self.advice.is_needed = true;
                self.outbox.send(Message::Reload(self.current_totals(), reply))
            }
        }
    }

    fn handle_batch(&mut self, batch: Batch) {
        self.check_backlog(batch.waiting_pings);
        self.add_to_archive(&batch);
        let mut was_used = [false; Stream::ALL.len()];
        for (stream, record) in batch.records {
            let outcome = self.engine.handle_record(stream, record);
            self.totals.is_needed = true;
            self.advice.is_needed = true;
            self.checkpoint.is_needed = true;
            // A controller's other events show that its log is alive.
            was_used[stream as usize] |= matches!(outcome, Ok(()) | Err(Rejection::NotPriority));
        }
        if batch.offsets != SourceOffsets::default() {
            self.offsets.advance(batch.offsets);
            self.checkpoint.is_needed = true;
        }
        for stream in Stream::ALL {
            if was_used[stream as usize] {
                self.shared.mark_used(stream);
            }
        }
        self.publish_misses();
        let outputs = self.take_outputs();
        self.outbox.add(outputs, batch.dead_letters);
    }

    /// The service goes on if the archive cannot.
    fn add_to_archive(&mut self, batch: &Batch) {
        let Some(archive) = &mut self.archive else { return };
        let events = batch.records.iter().filter_map(|(_, record)| record.as_ref().ok());
        for (count, problem) in archive.add(&self.loaded, events) {
            self.shared.work.unarchived_records.fetch_add(count as u64, Ordering::Relaxed);
            if self.archive_log.allows("archive") {
                tracing::error!("records are not being archived: {problem}");
            }
        }
    }

    /// Stops forecasts, reviews and holds while they would be out of date before the backlog had been read.
    ///
    /// A corridor that adopts its own plans is priced against them, so with one of those nothing is left out.
    fn check_backlog(&mut self, waiting_pings: u64) {
        let state = self.engine.state();
        let Some(now) = state.now() else { return };
        let behind_secs = self.backlog.secs_behind(now, state.counts.positions.read, waiting_pings);
        self.is_catching_up = behind_secs > FORECAST_LEAD_SECS && !self.loaded.settings.adopts_plans();
        self.engine.set_forecasting(!self.is_catching_up);
    }

    /// Lets the engine put out what holds are worked out from.
    fn pause(&mut self) {
        let started = Instant::now();
        self.engine.handle_pause();
        self.advice = Refresh::up_to_date(started + started.elapsed().div_f64(ADVICE_TIME_SHARE));
        let outputs = self.take_outputs();
        self.outbox.add(outputs, Vec::new());
    }

    /// Misses go straight to the shared state, so that no search on the control thread delays them.
    fn publish_misses(&mut self) {
        let misses = &self.engine.state().signals.misses;
        let last_miss = misses.back().map(|(sequence, _)| *sequence);
        if last_miss != self.last_miss {
            self.last_miss = last_miss;
            self.shared.misses.send_replace(Arc::new(misses.clone()));
        }
    }

    /// Returns the outputs that the control thread needs.
    fn take_outputs(&mut self) -> Vec<Output> {
        let is_needed = |output: &Output| {
            !matches!(output, Output::LinkTime { .. } | Output::AtRisk { .. } | Output::Ride(_))
        };
        self.engine.poll_outputs().filter(is_needed).collect()
    }

    fn send_what_is_due(&mut self) -> Result<(), Stopped> {
        let now = Instant::now();
        if self.advice.is_due(now) && !self.is_catching_up {
            self.pause();
        }
        let is_flushed = self.outbox.flush_unless_busy()?;
        if is_flushed && self.totals.is_due(now) {
            self.totals = Refresh::up_to_date(now + PUBLISH_INTERVAL);
            self.outbox.send(Message::Totals(self.current_totals()))?;
        }
        let is_failing = self.shared.work.is_checkpoint_failing.load(Ordering::Relaxed);
        let is_retry_due = is_failing && now >= self.checkpoint.not_before;
        if self.checkpoint.is_due(now) || is_retry_due {
            self.send_checkpoint(None)?;
        }
        Ok(())
    }

    fn send_checkpoint(
        &mut self,
        reply: Option<oneshot::Sender<Result<(), Problem>>>,
    ) -> Result<(), Stopped> {
        let started = Instant::now();
        let has_store = self.checkpoint_interval.is_some();
        let engine = if has_store { Some(EngineCheckpoint::of(self.engine.state())) } else { None };
        let min_interval = self.checkpoint_interval.unwrap_or(STORELESS_CHECKPOINT_INTERVAL);
        let interval =
            started.elapsed().div_f64(CHECKPOINT_TIME_SHARE).clamp(min_interval, MAX_CHECKPOINT_INTERVAL);
        self.checkpoint = Refresh::up_to_date(started + interval);
        let totals = Arc::new(self.current_totals());
        let checkpoint = Checkpoint { engine, offsets: self.offsets.clone(), totals, reply };
        self.outbox.send(Message::Checkpoint(Box::new(checkpoint)))
    }
}
