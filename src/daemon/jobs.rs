//! The queue from the engine's thread to the planner's.
//!
//! While the planner is in a long search, small things are gathered instead of queued, so that the engine goes on. Only
//! a backlog of whole surveys holds it up.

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

const MAX_JOBS: usize = 64;
/// With this many queued, the planner is busy.
const BUSY_JOBS: usize = 4;
const MAX_GATHERED_OUTPUTS: usize = 100_000;
const MAX_GATHERED_LETTERS: usize = 100;

pub enum Job {
    Outputs(Vec<Output>, Vec<DeadLetter>),
    Totals(Totals),
    /// The totals carry the new network.
    Reload(Totals, oneshot::Sender<()>),
    Checkpoint(Checkpoint),
}

pub struct Checkpoint {
    /// Absent when there is no state folder.
    pub engine: Option<EngineCheckpoint>,
    pub offsets: SourceOffsets,
    pub reply: Option<oneshot::Sender<Result<(), Problem>>>,
}

/// The planner has gone, and so must the engine.
#[derive(Debug)]
pub struct Stopped;

pub struct Outbox {
    jobs: SyncSender<Job>,
    queued: Arc<AtomicUsize>,
    outputs: Vec<Output>,
    dead_letters: Vec<DeadLetter>,
    has_snapshot: bool,
}

pub struct Inbox {
    jobs: Receiver<Job>,
    queued: Arc<AtomicUsize>,
}

pub fn queue() -> (Outbox, Inbox) {
    let ((sender, jobs), queued) = (sync_channel(MAX_JOBS), Arc::default());
    let inbox = Inbox { jobs, queued: Arc::clone(&queued) };
    (
        Outbox { jobs: sender, queued, outputs: Vec::new(), dead_letters: Vec::new(), has_snapshot: false },
        inbox,
    )
}

impl Outbox {
    pub fn add(&mut self, outputs: impl Iterator<Item = Output>, dead_letters: Vec<DeadLetter>) {
        self.outputs.extend(
            outputs.inspect(|output| self.has_snapshot |= matches!(output, Output::CorridorSnapshot(_))),
        );
        self.dead_letters.extend(dead_letters);
    }

    /// Sends what is gathered, unless it can wait for a busy planner. Returns whether it did.
    pub fn pass_on(&mut self) -> Result<bool, Stopped> {
        let can_wait = !self.has_snapshot
            && self.outputs.len() < MAX_GATHERED_OUTPUTS
            && self.dead_letters.len() < MAX_GATHERED_LETTERS;
        if can_wait && self.queued.load(Ordering::Relaxed) >= BUSY_JOBS {
            return Ok(false);
        }
        self.flush().map(|()| true)
    }

    /// The job goes after everything gathered. This blocks while the queue is full.
    pub fn send(&mut self, job: Job) -> Result<(), Stopped> {
        self.flush()?;
        self.enqueue(job)
    }

    fn flush(&mut self) -> Result<(), Stopped> {
        if self.outputs.is_empty() && self.dead_letters.is_empty() {
            return Ok(());
        }
        self.has_snapshot = false;
        let job = Job::Outputs(std::mem::take(&mut self.outputs), std::mem::take(&mut self.dead_letters));
        self.enqueue(job)
    }

    fn enqueue(&self, job: Job) -> Result<(), Stopped> {
        self.queued.fetch_add(1, Ordering::Relaxed);
        self.jobs.send(job).map_err(|_| Stopped)
    }
}

impl Inbox {
    pub fn next(&self, patience: Duration) -> Result<Job, RecvTimeoutError> {
        self.jobs.recv_timeout(patience).inspect(|_| _ = self.queued.fetch_sub(1, Ordering::Relaxed))
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::network::{RouteIdx, SignalIdx};
    use crate::testkit::at;

    #[test]
    fn a_busy_planner_neither_holds_up_the_engine_nor_loses_anything() {
        let ((mut outbox, inbox), count) = (queue(), 10 * MAX_JOBS);
        let (signal, route) = (SignalIdx::new(0), RouteIdx::new(0));
        for _ in 0..count {
            outbox.add(
                [Output::AtRisk { vehicle: "bus".into(), signal, route, time: at(0.0) }].into_iter(),
                Vec::new(),
            );
            outbox.pass_on().unwrap();
            assert!(outbox.queued.load(Ordering::Relaxed) <= BUSY_JOBS);
        }
        let mut received = 0;
        while let Ok(Job::Outputs(outputs, _)) = inbox.next(Duration::ZERO) {
            received += outputs.len();
            outbox.pass_on().unwrap();
        }
        assert_eq!(received, count);
    }
}
