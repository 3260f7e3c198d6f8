//! The right to speak for a network, which lapses unless it is renewed.

use std::sync::{Mutex, PoisonError};
use std::time::{Duration, Instant};

use tokio_util::sync::CancellationToken;

/// A new owner waits this long after its claim, by when the old one's lease has lapsed.
pub const TERM: Duration = Duration::from_secs(4);

/// The default never lapses, as befits a daemon that is alone.
#[derive(Default)]
pub struct Lease {
    until: Mutex<Option<Instant>>,
    pub lost: CancellationToken,
}

impl Lease {
    /// Nobody else had claimed the network at this moment.
    pub fn renew(&self, confirmed: Instant) {
        *self.until.lock().unwrap_or_else(PoisonError::into_inner) = Some(confirmed + TERM);
    }

    pub fn is_held(&self) -> bool {
        let until = *self.until.lock().unwrap_or_else(PoisonError::into_inner);
        !self.lost.is_cancelled() && until.is_none_or(|until| Instant::now() < until)
    }

    /// Blocks while the lease is in doubt, and returns whether it is held.
    pub fn settle(&self) -> bool {
        while !self.is_held() && !self.lost.is_cancelled() {
            std::thread::sleep(Duration::from_millis(20));
        }
        !self.lost.is_cancelled()
    }
}
