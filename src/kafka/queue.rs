//! The messages for one topic that its brokers have not yet acknowledged.

use std::collections::VecDeque;
use std::sync::{Arc, Condvar, Mutex, MutexGuard, PoisonError};
use std::time::{Duration, Instant};

use crate::base::problem::Problem;
use crate::config::Topic;

const MAX_WAITING_MESSAGES: usize = 500_000;
const MAX_WAITING_BYTES: usize = 256 << 20;

/// An outgoing message is one that is to be written to a topic.
pub struct Outgoing {
    pub key: String,
    pub payload: Vec<u8>,
    pub headers: Vec<(&'static str, String)>,
    /// Whether the message is still worth sending without a payload that is too large for the topic.
    pub is_payload_optional: bool,
}

/// An output queue holds each message, in order, until it has been delivered.
pub struct OutputQueue {
    /// The output's name in the configuration.
    pub name: &'static str,
    pub topic: Topic,
    state: Mutex<State>,
    changed: Condvar,
}

#[derive(Default)]
struct State {
    messages: VecDeque<Arc<Outgoing>>,
    bytes: usize,
    dropped: u64,
    fault: Option<String>,
    is_closed: bool,
}

/// This is how an output stands at one moment.
pub struct OutputHealth {
    pub waiting: usize,
    /// The messages that have found the queue full.
    pub dropped: u64,
    pub problem: Option<Problem>,
}

impl OutputQueue {
    pub fn new(name: &'static str, topic: Topic) -> Self {
        Self { name, topic, state: Mutex::default(), changed: Condvar::new() }
    }

    fn state(&self) -> MutexGuard<'_, State> {
        self.state.lock().unwrap_or_else(PoisonError::into_inner)
    }

    fn wait_while(
        &self,
        timeout: Duration,
        condition: impl FnMut(&mut State) -> bool,
    ) -> MutexGuard<'_, State> {
        let waited = self.changed.wait_timeout_while(self.state(), timeout, condition);
        waited.unwrap_or_else(PoisonError::into_inner).0
    }

    /// Adds a message, or returns false if the queue is full.
    pub fn push(&self, message: Outgoing) -> bool {
        let mut state = self.state();
        if state.messages.len() >= MAX_WAITING_MESSAGES || state.bytes >= MAX_WAITING_BYTES {
            state.dropped += 1;
            return false;
        }
        state.bytes += message.payload.len();
        state.messages.push_back(Arc::new(message));
        if state.messages.len() == 1 {
            self.changed.notify_all();
        }
        true
    }

    /// Waits until every message has been delivered. It fails at once if the topic is known to be failing.
    pub fn flush(&self, deadline: Instant) -> Result<(), Problem> {
        let timeout = deadline.saturating_duration_since(Instant::now());
        let state = self.wait_while(timeout, |state| !state.messages.is_empty() && state.fault.is_none());
        if state.messages.is_empty() {
            return Ok(());
        }
        Err(self.problem(state.fault.as_deref().unwrap_or("the brokers are slow to answer")))
    }

    pub fn health(&self) -> OutputHealth {
        let state = self.state();
        let problem = state.fault.as_deref().map(|fault| self.problem(fault));
        OutputHealth { waiting: state.messages.len(), dropped: state.dropped, problem }
    }

    fn problem(&self, fault: &str) -> Problem {
        let place = format_args!("the {} output, {}", self.name, self.topic);
        Problem::new(place, fault, "its messages and all checkpoints wait until this is mended")
    }

    /// Tells the writer to stop.
    pub fn close(&self) {
        self.state().is_closed = true;
        self.changed.notify_all();
    }

    pub(super) fn is_closed(&self) -> bool {
        self.state().is_closed
    }

    /// Returns up to `count` of the oldest messages, waiting a while if there are none. They stay in the queue.
    pub(super) fn oldest(&self, count: usize, timeout: Duration) -> Vec<Arc<Outgoing>> {
        let state = self.wait_while(timeout, |state| state.messages.is_empty() && !state.is_closed);
        state.messages.iter().take(count).cloned().collect()
    }

    /// Removes the oldest messages, which have been delivered.
    pub(super) fn acknowledge(&self, count: usize) {
        let mut state = self.state();
        let bytes: usize = state.messages.drain(..count).map(|message| message.payload.len()).sum();
        state.bytes -= bytes;
        state.fault = None;
        self.changed.notify_all();
    }

    pub(super) fn fail(&self, fault: String) {
        self.state().fault = Some(fault);
        self.changed.notify_all();
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_full_queue_counts_what_it_drops_and_takes_more_once_it_has_room() {
        let topic = Topic { brokers: "broker:9092".to_owned(), name: "plans".to_owned() };
        let queue = OutputQueue::new("plans", topic);
        let message = || Outgoing {
            key: String::new(),
            payload: vec![0; MAX_WAITING_BYTES / 2],
            headers: Vec::new(),
            is_payload_optional: false,
        };
        assert_eq!([(); 3].map(|()| queue.push(message())), [true, true, false]);
        assert!(queue.flush(Instant::now()).is_err());
        queue.acknowledge(2);
        assert!(queue.flush(Instant::now()).is_ok() && queue.push(message()));
        assert_eq!((queue.health().waiting, queue.health().dropped), (1, 1));
    }
}
