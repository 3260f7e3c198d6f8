//! Tells when the engine is so far behind its source that nobody could act on a forecast.

use std::collections::VecDeque;

use crate::base::time::{MINUTE_SECS, Time};

/// A shorter backlog is read in a few seconds, forecasts and all.
const MIN_WAITING_PINGS: u64 = 100_000;
/// The feed's rate is measured over this much event time.
const RATE_SECS: f64 = 15.0 * MINUTE_SECS;

/// A backlog gauge turns a count of waiting pings into event time, at the rate at which the feed has lately sent them.
#[derive(Default)]
pub struct BacklogGauge {
    /// The clock and the count of pings read, about once a minute.
    marks: VecDeque<(Time, u64)>,
    /// This outlasts a night without pings.
    secs_per_ping: f64,
}

impl BacklogGauge {
    /// Returns how far the waiting pings reach past `now`. It is zero if they are few, or their rate is not yet known.
    pub fn secs_behind(&mut self, now: Time, read_pings: u64, waiting_pings: u64) -> f64 {
        if self.marks.back().is_none_or(|&(time, _)| now.secs_since(time) >= MINUTE_SECS) {
            self.marks.retain(|&(time, _)| now.secs_since(time) <= RATE_SECS);
            self.marks.push_back((now, read_pings));
        }
        if let Some(&(since, read_then)) = self.marks.front()
            && now > since
            && read_pings > read_then
        {
            self.secs_per_ping = now.secs_since(since) / (read_pings - read_then) as f64;
        }
        if waiting_pings < MIN_WAITING_PINGS { 0.0 } else { waiting_pings as f64 * self.secs_per_ping }
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::testkit::at;

    #[test]
    fn a_backlog_is_timed_at_the_latest_rate_and_a_small_one_does_not_count() {
        let mut gauge = BacklogGauge::default();
        assert_eq!(gauge.secs_behind(at(0.0), 0, 720_000), 0.0);
        // After a slow first hour, the feed sends 256 pings a second.
        gauge.secs_behind(at(3_600.0), 1_000, 256_000);
        assert_eq!(gauge.secs_behind(at(3_660.0), 16_360, 256_000), 1_000.0);
        assert_eq!(gauge.secs_behind(at(3_660.0), 16_360, 99_000), 0.0);
        assert_eq!(gauge.secs_behind(at(86_400.0), 16_400, 256_000), 1_000.0);
    }
}
