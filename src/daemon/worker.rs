//! Runs a controller's job on a thread of its own.

use std::sync::mpsc::{Receiver, RecvTimeoutError, sync_channel};
use std::thread::JoinHandle;
use std::time::{Duration, Instant};

use crate::control::job::{Outcome, Ticket};

/// Data is a backlog if it comes at this many times the pace of the wall clock.
const BACKLOG_PACE: f64 = 2.0;

/// A worker is a job that is out. If it is dropped, the job runs to its end and nobody hears of it.
pub struct Worker {
    /// The corridor's place in the settings.
    pub corridor: usize,
    pub ticket: Ticket,
    thread: JoinHandle<Outcome>,
    /// Nothing is sent on this. It is closed when the job ends.
    ended: Receiver<()>,
    started: Instant,
}

impl Worker {
    pub fn start(
        corridor: usize,
        ticket: Ticket,
        work: impl FnOnce() -> Outcome + Send + 'static,
    ) -> std::io::Result<Self> {
        let (running, ended) = sync_channel(0);
        let thread = std::thread::Builder::new().name("job".to_owned()).spawn(move || {
            let outcome = work();
            drop(running);
            outcome
        })?;
        Ok(Self { corridor, ticket, thread, ended, started: Instant::now() })
    }

    /// How long to hold back data that is this far past the job. It is zero unless that data is a backlog.
    pub fn patience(&self, data_secs: f64) -> Duration {
        let allowed = Duration::try_from_secs_f64(data_secs / BACKLOG_PACE).unwrap_or_default();
        allowed.saturating_sub(self.started.elapsed())
    }

    pub fn ends_within(&self, patience: Duration) -> bool {
        self.ended.recv_timeout(patience) != Err(RecvTimeoutError::Timeout)
    }

    /// Waits for the job. If it panicked then so does this thread, which stops the daemon.
    pub fn outcome(self) -> Outcome {
        self.thread.join().unwrap_or_else(|panic| std::panic::resume_unwind(panic))
    }
}
