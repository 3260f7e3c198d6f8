//! The right to speak for a network, which lapses unless it is renewed.

use std::sync::{Mutex, PoisonError};
use std::time::{Duration, Instant, SystemTime};

use tokio_util::sync::CancellationToken;

/// A new owner waits this long after its claim, by when the old one's lease has lapsed.
pub const TERM: Duration = Duration::from_secs(4);

/// A moment on two clocks, since the steady one stands still while the machine is suspended and the other can be set back.
#[derive(Clone, Copy)]
pub struct Stamp(Instant, SystemTime);

impl Stamp {
    #[expect(clippy::disallowed_methods, reason = "a lease is about real time")]
    pub fn now() -> Self {
        Self(Instant::now(), SystemTime::now())
    }

    fn is_within(self, term: Duration) -> bool {
        self.0.elapsed() < term && Self::now().1 < self.1 + term
    }
}

/// The default never lapses, as befits a daemon that is alone.
#[derive(Default)]
pub struct Lease {
    confirmed: Mutex<Option<Stamp>>,
    pub lost: CancellationToken,
}

impl Lease {
    /// Nobody else had claimed the network at this moment.
    pub fn renew(&self, confirmed: Stamp) {
        *self.confirmed.lock().unwrap_or_else(PoisonError::into_inner) = Some(confirmed);
    }

    pub fn is_held(&self) -> bool {
        let confirmed = *self.confirmed.lock().unwrap_or_else(PoisonError::into_inner);
        !self.lost.is_cancelled() && confirmed.is_none_or(|confirmed| confirmed.is_within(TERM))
    }

    /// Blocks while the lease is in doubt, and returns whether it is held.
    pub fn settle(&self) -> bool {
        while !self.is_held() && !self.lost.is_cancelled() {
            std::thread::sleep(Duration::from_millis(20));
        }
        !self.lost.is_cancelled()
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_lease_lapses_across_a_suspend() {
        let lease = Lease::default();
        lease.renew(Stamp(Instant::now() + 100 * TERM, Stamp::now().1 + 100 * TERM));
        assert!(lease.is_held());
        lease.renew(Stamp(Instant::now() + 100 * TERM, Stamp::now().1 - 100 * TERM));
        assert!(!lease.is_held());
    }
}
