//! The right to speak for a network, which lapses unless it is renewed.

use std::sync::{Mutex, PoisonError};
use std::time::{Duration, Instant, SystemTime};

use tokio_util::sync::CancellationToken;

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
    /// When it was last confirmed, and for how long.
    confirmed: Mutex<Option<(Stamp, Duration)>>,
    pub lost: CancellationToken,
}

impl Lease {
    /// Records that nobody else had claimed the network at this moment.
    pub fn renew(&self, confirmed: Stamp, duration: Duration) {
        *self.confirmed.lock().unwrap_or_else(PoisonError::into_inner) = Some((confirmed, duration));
    }

    pub fn is_held(&self) -> bool {
        let confirmed = *self.confirmed.lock().unwrap_or_else(PoisonError::into_inner);
        !self.lost.is_cancelled() && confirmed.is_none_or(|(stamp, duration)| stamp.is_within(duration))
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_lease_lapses_across_a_suspend() {
        let lease = Lease::default();
        let now = Stamp::now();
        let duration = Duration::from_secs(20);
        let long = 100 * duration;
        lease.renew(Stamp { monotonic: now.monotonic + long, wall: now.wall + long }, duration);
        assert!(lease.is_held());
        lease.renew(Stamp { monotonic: now.monotonic + long, wall: now.wall - long }, duration);
        assert!(!lease.is_held());
    }
}
