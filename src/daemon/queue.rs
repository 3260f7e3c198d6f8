//! The queue from the engine thread to the control thread.
//!
//! While the control thread is busy, small outputs are gathered instead of queued, so that the engine goes
//! on. Only a backlog of corridor snapshots holds it up.

use std::sync::Arc;
use std::sync::atomic::{AtomicUsize, Ordering};
use std::sync::mpsc::{Receiver, RecvTimeoutError, SyncSender, sync_channel};
use std::time::Duration;

use tokio::sync::oneshot;

use crate::base::problem::Problem;
use crate::engine::output::Output;
use crate::event::offsets::SourceOffsets;
use crate::ingest::intake::DeadLetter;
use crate::runtime::shared_state::Totals;
use crate::store::EngineCheckpoint;

const MAX_MESSAGES: usize = 64;
/// With this many queued, the control thread is busy.
const BUSY_MESSAGES: usize = 4;
const MAX_GATHERED_OUTPUTS: usize = 100_000;
const MAX_GATHERED_DEAD_LETTERS: usize = 100;

/// A message is what the engine thread hands to the control thread.
pub enum Message {
    Outputs(Vec<Output>, Vec<DeadLetter>),
    Totals(Totals),
    /// The totals carry the new network.
    Reload(Totals, oneshot::Sender<()>),
    Checkpoint(Box<Checkpoint>),
    /// It is answered once every job has ended.
    Settle(oneshot::Sender<()>),
}

/// This is the engine's part of a checkpoint, to which the control thread adds its own.
pub struct Checkpoint {
    /// This is absent when there is no store.
    pub engine: Option<EngineCheckpoint>,
    pub offsets: SourceOffsets,
    pub totals: Arc<Totals>,
    pub reply: Option<oneshot::Sender<Result<(), Problem>>>,
}

/// This error means that the control thread has ended, so the engine must stop too.
#[derive(Debug)]
pub struct Stopped;

/// The outbox is the engine thread's end of the queue.
pub struct Outbox {
    messages: SyncSender<Message>,
    queued: Arc<AtomicUsize>,
    outputs: Vec<Output>,
    dead_letters: Vec<DeadLetter>,
    has_snapshot: bool,
}

/// The inbox is the control thread's end of the queue.
pub struct Inbox {
    messages: Receiver<Message>,
    queued: Arc<AtomicUsize>,
}

pub fn open() -> (Outbox, Inbox) {
    let (sender, receiver) = sync_channel(MAX_MESSAGES);
    let queued = Arc::default();
    let inbox = Inbox { messages: receiver, queued: Arc::clone(&queued) };
    let outbox = Outbox {
        messages: sender,
        queued,
        outputs: Vec::new(),
        dead_letters: Vec::new(),
        has_snapshot: false,
    };
    (outbox, inbox)
}

impl Outbox {
    /// Gathers outputs and dead letters, without sending them yet.
    pub fn add(&mut self, outputs: Vec<Output>, dead_letters: Vec<DeadLetter>) {
        self.has_snapshot |= outputs.iter().any(|output| matches!(output, Output::CorridorSnapshot(_)));
        // Only the newest of these is of any use.
        let is_latest_state = |output: &Output| matches!(output, Output::LatestState(_));
        if outputs.iter().any(is_latest_state) {
            self.outputs.retain(|output| !is_latest_state(output));
        }
        self.outputs.extend(outputs);
        self.dead_letters.extend(dead_letters);
    }

    /// Sends what is gathered, unless the control thread is busy and it can wait. Returns whether it was sent.
    pub fn flush_unless_busy(&mut self) -> Result<bool, Stopped> {
        let can_wait = !self.has_snapshot
            && self.outputs.len() < MAX_GATHERED_OUTPUTS
            && self.dead_letters.len() < MAX_GATHERED_DEAD_LETTERS;
        if can_wait && self.queued.load(Ordering::Relaxed) >= BUSY_MESSAGES {
            return Ok(false);
        }
        self.flush()?;
        Ok(true)
    }

    /// Sends everything gathered, and then the message. This blocks while the queue is full.
    pub fn send(&mut self, message: Message) -> Result<(), Stopped> {
        self.flush()?;
        self.enqueue(message)
    }

    fn flush(&mut self) -> Result<(), Stopped> {
        if self.outputs.is_empty() && self.dead_letters.is_empty() {
            return Ok(());
        }
        self.has_snapshot = false;
        let message =
            Message::Outputs(std::mem::take(&mut self.outputs), std::mem::take(&mut self.dead_letters));
        self.enqueue(message)
    }

    fn enqueue(&self, message: Message) -> Result<(), Stopped> {
        self.queued.fetch_add(1, Ordering::Relaxed);
        self.messages.send(message).map_err(|_| Stopped)
    }
}

impl Inbox {
    pub fn next(&self, timeout: Duration) -> Result<Message, RecvTimeoutError> {
        let message = self.messages.recv_timeout(timeout)?;
        self.queued.fetch_sub(1, Ordering::Relaxed);
        Ok(message)
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::network::{RouteIdx, SignalIdx};
    use crate::testkit::at;

    #[test]
    fn a_busy_control_thread_neither_holds_up_the_engine_nor_loses_anything() {
        let (mut outbox, inbox) = open();
        let count = 10 * MAX_MESSAGES;
        let signal = SignalIdx::new(0);
        let route = RouteIdx::new(0);
        for _ in 0..count {
            let output = Output::AtRisk { vehicle: "bus".into(), signal, route, time: at(0.0) };
            outbox.add(vec![output], Vec::new());
            outbox.flush_unless_busy().unwrap();
            assert!(outbox.queued.load(Ordering::Relaxed) <= BUSY_MESSAGES);
        }
        let mut received = 0;
        while let Ok(Message::Outputs(outputs, _)) = inbox.next(Duration::ZERO) {
            received += outputs.len();
            outbox.flush_unless_busy().unwrap();
        }
        assert_eq!(received, count);
    }
}
