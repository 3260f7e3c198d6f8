//! Runs reviews on threads of their own, so that holds and gauges go on meanwhile.

use std::collections::BTreeMap;
use std::sync::mpsc::{Receiver, RecvTimeoutError, sync_channel};
use std::thread::JoinHandle;
use std::time::{Duration, Instant};

use crate::base::time::Time;

/// Data is a backlog if it comes at this many times the pace of the wall clock.
const BACKLOG_PACE: f64 = 2.0;

/// These are the reviews that are running. A corridor has at most one.
#[derive(Default)]
pub struct Reviews(BTreeMap<usize, RunningReview>);

struct RunningReview {
    thread: JoinHandle<()>,
    /// Nothing is sent on this. It is closed when the review ends.
    ended: Receiver<()>,
    started: Instant,
    /// The event time that it is for.
    time: Time,
}

impl Reviews {
    pub fn start(
        &mut self,
        corridor: usize,
        time: Time,
        work: impl FnOnce() + Send + 'static,
    ) -> std::io::Result<()> {
        self.wait_for(corridor);
        let (running, ended) = sync_channel(0);
        let thread = std::thread::Builder::new().name("review".to_owned()).spawn(move || {
            work();
            drop(running);
        })?;
        self.0.insert(corridor, RunningReview { thread, ended, started: Instant::now(), time });
        Ok(())
    }

    pub fn are_running(&self) -> bool {
        self.0.values().any(|review| !review.thread.is_finished())
    }

    pub fn is_running(&self, corridor: usize) -> bool {
        self.0.get(&corridor).is_some_and(|review| !review.thread.is_finished())
    }

    /// Waits for a corridor's review only while `time` is ahead of a live feed's.
    ///
    /// So a live gauge never waits, and a backlog brings the plans that a live feed would have.
    pub fn wait_in_backlog(&mut self, corridor: usize, time: Time) {
        let Some(review) = self.0.get(&corridor) else { return };
        let allowed =
            Duration::try_from_secs_f64(time.secs_since(review.time) / BACKLOG_PACE).unwrap_or_default();
        let waited = review.ended.recv_timeout(allowed.saturating_sub(review.started.elapsed()));
        if waited != Err(RecvTimeoutError::Timeout) {
            self.wait_for(corridor);
        }
    }

    fn wait_for(&mut self, corridor: usize) {
        if let Some(Err(panic)) = self.0.remove(&corridor).map(|review| review.thread.join()) {
            std::panic::resume_unwind(panic);
        }
    }

    pub fn wait_for_all(&mut self) {
        while let Some(&corridor) = self.0.keys().next() {
            self.wait_for(corridor);
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::testkit::at;

    #[test]
    fn a_live_minute_goes_on_beside_a_review_and_a_backlog_waits_for_it() {
        let mut reviews = Reviews::default();
        let (release, released) = sync_channel::<()>(0);
        reviews.start(0, at(0.0), move || assert!(released.recv().is_err())).unwrap();
        reviews.wait_in_backlog(0, at(0.001));
        assert!(reviews.is_running(0) && !reviews.is_running(1));
        drop(release);
        reviews.wait_in_backlog(0, at(3_600.0));
        assert!(!reviews.are_running());
    }
}
