//! Keeps a fault that goes on from filling the log.

use std::hash::Hash;
use std::time::{Duration, Instant};

use dashmap::DashMap;

const LOG_EVERY: Duration = Duration::from_secs(30);

/// A log limit remembers when each kind of message was last logged. The kinds must be few.
pub struct LogLimit<Kind = &'static str>(DashMap<Kind, Instant>);

impl<Kind: Eq + Hash> Default for LogLimit<Kind> {
    fn default() -> Self {
        Self(DashMap::new())
    }
}

impl<Kind: Eq + Hash> LogLimit<Kind> {
    /// Returns true at most twice a minute for each kind.
    pub fn allows(&self, kind: Kind) -> bool {
        let is_due = self.0.get(&kind).is_none_or(|last| last.elapsed() >= LOG_EVERY);
        if is_due {
            self.0.insert(kind, Instant::now());
        }
        is_due
    }
}
