//! The right to speak for a network, which lapses unless it is renewed.

use std::sync::{Mutex, PoisonError};
use std::time::{Duration, Instant, SystemTime};

use tokio_util::sync::CancellationToken;

/// A new owner waits this long after its claim, by when the old one's lease has lapsed.
pub const LEASE_DURATION: Duration = Duration::from_secs(4);
const RECHECK_EVERY: Duration = Duration::from_millis(20);

/// A stamp is a moment on two clocks. The monotonic one stands still while the machine is suspended, and the
/// wall clock can be set back.
#[derive(Clone, Copy)]
pub struct Stamp {
    monotonic: Instant,
    wall: SystemTime,
}

impl Stamp {
    #[expect(clippy::disallowed_methods, reason = "a lease is about real time")]
    pub fn now() -> Self {
        Self { monotonic: Instant::now(), wall: SystemTime::now() }
    }

    fn is_within(self, duration: Duration) -> bool {
        self.monotonic.elapsed() < duration && Self::now().wall < self.wall + duration
    }
}

/// A lease is a member's right to act for a network. The default never lapses, which suits a daemon that runs
/// alone.
#[derive(Default)]
pub struct Lease {
    confirmed: Mutex<Option<Stamp>>,
    pub lost: CancellationToken,
}

impl Lease {
    /// Records that nobody else had claimed the network at this moment.
    pub fn renew(&self, confirmed: Stamp) {
        *self.confirmed.lock().unwrap_or_else(PoisonError::into_inner) = Some(confirmed);
    }

    pub fn is_held(&self) -> bool {
        let confirmed = *self.confirmed.lock().unwrap_or_else(PoisonError::into_inner);
        !self.lost.is_cancelled() && confirmed.is_none_or(|confirmed| confirmed.is_within(LEASE_DURATION))
    }

    /// Blocks while the lease is in doubt, and returns whether it is held.
    pub fn wait_until_sure(&self) -> bool {
        while !self.is_held() && !self.lost.is_cancelled() {
            std::thread::sleep(RECHECK_EVERY);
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
        let now = Stamp::now();
        let long = 100 * LEASE_DURATION;
        lease.renew(Stamp { monotonic: now.monotonic + long, wall: now.wall + long });
        assert!(lease.is_held());
        lease.renew(Stamp { monotonic: now.monotonic + long, wall: now.wall - long });
        assert!(!lease.is_held());
    }
}
