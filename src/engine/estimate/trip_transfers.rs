//! How many of one trip's riders change to each other route.
//!
//! People who change buses choose a trip that connects, and take it day after day. So a trip's own earlier runs say far
//! more about who is aboard than its route's mean does.

use crate::base::ids::Key;
use crate::base::time::{HOUR_SECS, Time};
use crate::network::{Call, Trip};

/// Boardings of a trip that are further apart than this are on different days.
const SAME_RUN_SECS: f64 = 12.0 * HOUR_SECS;
/// Each run leaves this much of the weight of those before it, so that about two weeks are remembered.
const KEPT_SHARE: f32 = 0.9;
const MIN_RIDERS: f32 = 0.05;
/// The route's mean counts as this many runs.
const PRIOR_RUNS: f64 = 3.0;

/// These are the fading counts of one trip's runs, and of the riders who changed from them.
#[derive(Clone, Debug, Default, PartialEq)]
pub struct TripTransfers {
    /// A run counts once somebody taps on it, so a day with no taps is not taken for one with no riders.
    pub runs: f32,
    pub last_boarding: Time,
    /// By [`connection_key`].
    pub riders: Vec<(Key, f32)>,
}

/// `None` for a trip that repeats, whose runs have no riders in common.
pub fn trip_key(trip: &Trip) -> Option<Key> {
    trip.frequencies.is_empty().then(|| Key::of(&[&trip.id], 0))
}

pub fn connection_key(from: &Call, to: &Call) -> Key {
    from.key.and(&to.key.0.to_le_bytes())
}

impl TripTransfers {
    pub fn add_boarding(&mut self, time: Time) {
        if time.secs_since(self.last_boarding) > SAME_RUN_SECS {
            self.runs = KEPT_SHARE * self.runs + 1.0;
            for (_, riders) in &mut self.riders {
                *riders *= KEPT_SHARE;
            }
            self.riders.retain(|&(_, riders)| riders >= MIN_RIDERS);
        }
        self.last_boarding = self.last_boarding.max(time);
    }

    pub fn add_transfer(&mut self, connection: Key, riders: f32) {
        match self.riders.iter_mut().find(|(key, _)| *key == connection) {
            Some((_, count)) => *count += riders,
            None => self.riders.push((connection, riders)),
        }
    }

    /// The riders that the trip brings to a connection at `now`, where the route's trips bring `mean_riders`.
    pub fn expected_riders(&self, connection: Key, mean_riders: f64, now: Time) -> f64 {
        // Those on the run that is under way have yet to change.
        let is_under_way = now.secs_since(self.last_boarding) <= SAME_RUN_SECS;
        let runs = f64::from(self.runs) - f64::from(is_under_way);
        let counted = self.riders.iter().find(|(key, _)| *key == connection);
        let riders = counted.map_or(0.0, |&(_, riders)| f64::from(riders));
        (riders + PRIOR_RUNS * mean_riders) / (runs + PRIOR_RUNS)
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::testkit::at;

    const DAY_SECS: f64 = 24.0 * HOUR_SECS;
    const USED: Key = Key(1);
    const UNUSED: Key = Key(2);

    fn after_days(days: u32) -> TripTransfers {
        let mut transfers = TripTransfers::default();
        for day in 0..days {
            transfers.add_boarding(at(f64::from(day) * DAY_SECS));
            transfers.add_boarding(at(f64::from(day) * DAY_SECS + 600.0));
            transfers.add_transfer(USED, 6.0);
        }
        transfers
    }

    #[test]
    fn a_trip_starts_from_its_routes_mean_and_comes_to_go_by_its_own_runs() {
        let expected = |days: u32, connection| {
            after_days(days).expected_riders(connection, 1.0, at(f64::from(days) * DAY_SECS))
        };
        assert_eq!(expected(0, USED), 1.0);
        assert_eq!(expected(1, USED), (6.0 + 3.0) / 4.0);
        assert!(expected(20, USED) > 4.5 && expected(20, UNUSED) < 0.3);
    }

    #[test]
    fn a_run_that_is_under_way_is_not_taken_for_one_from_which_nobody_changed() {
        let mut transfers = after_days(20);
        let now = at(20.0 * DAY_SECS);
        let before = transfers.expected_riders(USED, 6.0, now);
        transfers.add_boarding(now);
        assert!((transfers.expected_riders(USED, 6.0, now) - before).abs() < 1e-3);
    }
}
