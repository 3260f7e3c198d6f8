//! The way in to the engine, for every live source.

use std::sync::Arc;

use tokio::sync::{mpsc, oneshot, watch};
use tokio_util::sync::CancellationToken;

use super::health::SourceHealth;
use super::load::LoadedNetwork;
use crate::base::problem::Problem;
use crate::base::time::Time;
use crate::engine::Engine;
use crate::event::offsets::SourceOffsets;
use crate::event::{Record, Rejection, Stream};

pub const BATCH_RECORDS: usize = 1_000;
/// A device's clock may be this far ahead of ours.
const MAX_CLOCK_LEAD_SECS: f64 = 60.0;

/// A batch is the records that a source hands to the engine in one go.
#[derive(Default)]
pub struct Batch {
    pub records: Vec<(Stream, Record)>,
    /// Where the sources stand after these records.
    pub offsets: SourceOffsets,
    pub dead_letters: Vec<DeadLetter>,
    /// The source knows of at least this many positions that are still to come.
    pub waiting_pings: u64,
}

/// A dead letter is a Kafka message that could not be decoded, kept so that it can be published.
pub struct DeadLetter {
    /// The topic, partition and offset.
    pub id: String,
    pub reason: Rejection,
    pub payload: Vec<u8>,
}

/// An input is one item in the queue of the engine's thread.
pub enum Input {
    Records(Batch),
    Reload(LoadedNetwork, oneshot::Sender<()>),
    /// Runs on the engine's thread, so it must be quick.
    Ask(Box<dyn FnOnce(&Engine) + Send>),
    /// Answers once everything before it is on disk.
    Checkpoint(oneshot::Sender<Result<(), Problem>>),
    /// Answers once the holds and plans that follow from everything before it are published.
    Settle(oneshot::Sender<()>),
}

/// An intake is a source's handle on the engine.
#[derive(Clone)]
pub struct Intake {
    /// The queue is bounded, so a source that gets ahead of the engine waits.
    pub inputs: mpsc::Sender<Input>,
    pub health: Arc<SourceHealth>,
    /// The source offsets in the latest checkpoint.
    pub durable: watch::Receiver<SourceOffsets>,
    pub exiting: CancellationToken,
}

impl Intake {
    /// Drops Kafka clients, or leaks them if the process is exiting, because a drop can block for as long as the
    /// broker is down.
    pub fn close_clients<T>(&self, clients: T) {
        if self.exiting.is_cancelled() {
            std::mem::forget(clients);
        }
    }
}

#[expect(clippy::disallowed_methods, reason = "this is the one place that reads the wall clock as a time")]
pub fn wall_time() -> Time {
    Time::of(jiff::Timestamp::now())
}

/// Rejects the events that are ahead of the wall clock, which never moves the engine's own clock.
pub fn reject_future(records: &mut [Record]) {
    let latest = wall_time().plus_secs(MAX_CLOCK_LEAD_SECS);
    for record in records {
        if record.as_ref().is_ok_and(|event| event.time() > latest) {
            *record = Err(Rejection::Future);
        }
    }
}

impl Batch {
    pub fn of(stream: Stream, mut records: Vec<Record>) -> Self {
        reject_future(&mut records);
        Self { records: records.into_iter().map(|record| (stream, record)).collect(), ..Self::default() }
    }
}
