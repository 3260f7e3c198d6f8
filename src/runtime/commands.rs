//! The commands that a running network's engine takes.

use std::sync::Arc;
use std::sync::atomic::Ordering;

use tokio::sync::{Mutex, mpsc, oneshot};

use super::reload_checks;
use super::shared_state::SharedState;
use crate::base::problem::{Findings, Problem};
use crate::engine::Engine;
use crate::event::Stream;
use crate::ingest::intake::{Batch, Input};
use crate::ingest::load::LoadedNetwork;
use crate::ingest::payload::Decoder;
use crate::proto::v1::PushEventsRequest;

/// This error means that the engine has stopped, and takes no more commands.
#[derive(Debug)]
pub struct Stopped;

/// A checked reload refuses a timetable that is out of date, or that does not fit the buses that are running.
#[derive(Clone, Copy, PartialEq)]
pub enum Reload {
    Checked,
    Forced,
}

/// An engine handle reaches a network's engine from any thread. Its commands are queued with the sources' records.
#[derive(Clone)]
pub struct EngineHandle {
    inputs: mpsc::Sender<Input>,
    shared: Arc<SharedState>,
    /// In the order of [`Stream::ALL`].
    decoders: Arc<[Decoder; Stream::ALL.len()]>,
    /// This is held during a reload, so that only one runs at a time.
    reloading: Arc<Mutex<()>>,
}

/// A push session is one client's stream of pushed records.
pub struct PushSession {
    inputs: mpsc::Sender<Input>,
    positions: Decoder,
    taps: Decoder,
    signal_events: Decoder,
    pub received: u64,
}

async fn request<T>(
    inputs: &mpsc::Sender<Input>,
    input: Input,
    answer: oneshot::Receiver<T>,
) -> Result<T, Stopped> {
    inputs.send(input).await.map_err(|_| Stopped)?;
    answer.await.map_err(|_| Stopped)
}

impl EngineHandle {
    pub fn new(
        inputs: mpsc::Sender<Input>,
        shared: Arc<SharedState>,
        decoders: [Decoder; Stream::ALL.len()],
    ) -> Self {
        Self { inputs, shared, decoders: Arc::new(decoders), reloading: Arc::default() }
    }

    /// Runs `ask` on the engine's thread and returns its answer. It must be quick, since records wait meanwhile.
    pub async fn ask<T: Send + 'static>(
        &self,
        ask: impl FnOnce(&Engine) -> T + Send + 'static,
    ) -> Result<T, Stopped> {
        let (reply, answer) = oneshot::channel();
        let input = Input::Ask(Box::new(move |engine| {
            // The caller may have given up waiting.
            let _ = reply.send(ask(engine));
        }));
        request(&self.inputs, input, answer).await
    }

    /// Waits until the holds and plans that follow from the records sent so far are published.
    pub fn settle_blocking(&self) -> Result<(), Stopped> {
        let (reply, settled) = oneshot::channel();
        self.inputs.blocking_send(Input::Settle(reply)).map_err(|_| Stopped)?;
        settled.blocking_recv().map_err(|_| Stopped)
    }

    pub fn send_blocking(&self, batch: Batch) -> Result<(), Stopped> {
        self.inputs.blocking_send(Input::Records(batch)).map_err(|_| Stopped)
    }

    pub fn start_push(&self) -> PushSession {
        let [positions, taps, signal_events] = (*self.decoders).clone();
        PushSession { inputs: self.inputs.clone(), positions, taps, signal_events, received: 0 }
    }

    /// Reads the timetable and signals again, and returns the warnings. If they are refused, the old ones stay.
    pub async fn reload(&self, kind: Reload) -> Result<Result<Findings, Findings>, Stopped> {
        let _guard = self.reloading.lock().await;
        let shared = self.shared.clone();
        let loading =
            tokio::task::spawn_blocking(move || LoadedNetwork::load(&shared.config, Findings::default()));
        let mut outcome = loading.await.map_err(|_| Stopped)?;
        if let Ok((loaded, _)) = &outcome
            && kind == Reload::Checked
            && !loaded.network.trips.is_empty()
        {
            let new = loaded.network.clone();
            let now = self.shared.now();
            if let Some(problem) = self.ask(move |engine| reload_checks::problem(engine, &new, now)).await? {
                outcome = Err(problem.into());
            }
        }
        match outcome {
            Ok((loaded, findings)) if !loaded.network.trips.is_empty() => {
                let (reply, done) = oneshot::channel();
                request(&self.inputs, Input::Reload(loaded, reply), done).await?;
                tracing::info!(
                    warnings = findings.warnings.len(),
                    "the timetable and signals were read again"
                );
                Ok(Ok(findings))
            }
            Ok((_, findings)) | Err(findings) => {
                self.shared.work.reload_failures.fetch_add(1, Ordering::Relaxed);
                tracing::error!(
                    problems = ?findings.to_string(),
                    "the new timetable is refused, and the old one stays"
                );
                Ok(Err(findings))
            }
        }
    }
}

impl PushSession {
    pub async fn send(&mut self, request: &PushEventsRequest) -> Result<(), Stopped> {
        let pings = request.positions.iter().map(|ping| self.positions.location(ping)).collect();
        let taps = request.taps.iter().map(|tap| self.taps.transaction(tap)).collect();
        let events =
            request.signal_events.iter().map(|event| self.signal_events.signal_event(event)).collect();
        let mut batch = Batch::of(Stream::Positions, pings);
        batch.records.extend(Batch::of(Stream::Taps, taps).records);
        batch.records.extend(Batch::of(Stream::SignalEvents, events).records);
        batch.records.sort_by_key(|(_, record)| record.as_ref().ok().map(|event| event.time()));
        self.received += batch.records.len() as u64;
        self.inputs.send(Input::Records(batch)).await.map_err(|_| Stopped)
    }

    /// Returns once everything that was sent is in a checkpoint, or the checkpoint has failed.
    pub async fn save(&self) -> Result<Result<(), Problem>, Stopped> {
        let (reply, saved) = oneshot::channel();
        request(&self.inputs, Input::Checkpoint(reply), saved).await
    }
}
