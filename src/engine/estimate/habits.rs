//! How a route's drivers run against the timetable, and against what was expected of them.

use super::rolling::decay;
use crate::base::time::{HOUR_SECS, MINUTE_SECS, Time};

/// Drivers who wait for a printed time leave about this long after it.
pub const LEAVING_DELAY_SECS: f64 = 45.0;

/// How long each kind of evidence lasts.
pub const PACE_HALF_LIFE_SECS: f64 = HOUR_SECS;
const TIMETABLE_HALF_LIFE_SECS: f64 = 2.0 * HOUR_SECS;
pub const HABIT_HALF_LIFE_SECS: f64 = 24.0 * HOUR_SECS;

/// Each prior counts as this many seconds of driving, or of being early, or this many departures.
const TIMETABLE_PRIOR_SECS: f64 = 100.0 * MINUTE_SECS;
const SPREAD_PRIOR_SECS: f64 = 60.0 * MINUTE_SECS;
const WAITING_PRIOR_SECS: f64 = 10.0 * MINUTE_SECS;
const START_PRIOR_DEPARTURES: f64 = 5.0;
const TURN_PRIOR_DEPARTURES: f64 = 1.0;
/// A turn that is longer than usual may have had a hold in it. Counted in full, holds would lengthen themselves.
const LONGER_TURN_WEIGHT: f64 = 0.15;

/// Where segments vary more, so do whole trips. This is the pace's spread for each unit of `variance_per_sec`.
const PACE_SD_PER_VARIANCE: f64 = 0.009;
const MAX_PACE_SD: f64 = 0.12;

/// A ratio is a quotient of two sums that fade.
#[derive(Clone, Copy, Debug, Default, PartialEq)]
pub struct Ratio {
    pub numerator: f64,
    pub denominator: f64,
    pub updated: Time,
}

impl Ratio {
    #[must_use]
    pub fn faded(self, time: Time, half_life_secs: f64) -> Self {
        let kept = decay(time.secs_since(self.updated), half_life_secs);
        Self {
            numerator: kept * self.numerator,
            denominator: kept * self.denominator,
            updated: time.max(self.updated),
        }
    }

    pub fn add(&mut self, time: Time, half_life_secs: f64, numerator: f64, denominator: f64) {
        *self = self.faded(time, half_life_secs);
        self.numerator += numerator;
        self.denominator += denominator;
    }

    /// The quotient, with `prior` counted as `prior_weight` more of the denominator.
    pub fn shrunk(self, prior: f64, prior_weight: f64) -> f64 {
        (self.numerator + prior * prior_weight) / (self.denominator + prior_weight)
    }
}

/// Habits are what is expected of the drivers in one direction of a route.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Habits {
    /// The time that they take, over the timetable's.
    pub timetable_ratio: f64,
    /// The variance that each second of driving adds to a bus's time, in seconds squared.
    pub variance_per_sec: f64,
    /// The share of its earliness that a bus waits out at a timepoint.
    pub waiting_share: f64,
    /// How long after a trip's start they leave, if they are there in time, and the variance of that.
    pub start_delay_secs: f64,
    pub start_variance: f64,
    /// From the end of one trip to the start of the next, if they are too late to take a break.
    pub turn_secs: f64,
}

impl Habits {
    /// The standard deviation of a bus's pace, beyond what it has shown so far.
    pub fn pace_sd(&self) -> f64 {
        (self.variance_per_sec * PACE_SD_PER_VARIANCE).min(MAX_PACE_SD)
    }
}

impl Default for Habits {
    /// These are about the middle of what has been seen in three cities.
    fn default() -> Self {
        Self {
            timetable_ratio: 1.0,
            variance_per_sec: 9.0,
            waiting_share: 0.6,
            start_delay_secs: LEAVING_DELAY_SECS,
            start_variance: 90.0 * 90.0,
            turn_secs: MINUTE_SECS,
        }
    }
}

/// A habit record is the evidence for [`Habits`], from one direction of a route or from the whole network.
#[derive(Clone, Debug, Default, PartialEq)]
pub struct HabitRecord {
    pub timetable: Ratio,
    pub variance: Ratio,
    pub waiting: Ratio,
    pub start_delay: Ratio,
    pub start_variance: Ratio,
    pub turn: Ratio,
}

impl HabitRecord {
    pub fn habits(&self, prior: Habits) -> Habits {
        Habits {
            timetable_ratio: self.timetable.shrunk(prior.timetable_ratio, TIMETABLE_PRIOR_SECS),
            variance_per_sec: self.variance.shrunk(prior.variance_per_sec, SPREAD_PRIOR_SECS),
            waiting_share: self.waiting.shrunk(prior.waiting_share, WAITING_PRIOR_SECS).clamp(0.0, 1.0),
            start_delay_secs: self.start_delay.shrunk(prior.start_delay_secs, START_PRIOR_DEPARTURES),
            start_variance: self.start_variance.shrunk(prior.start_variance, START_PRIOR_DEPARTURES),
            turn_secs: self.turn.shrunk(prior.turn_secs, TURN_PRIOR_DEPARTURES),
        }
    }

    pub fn add_segment(&mut self, time: Time, secs: f64, expected_secs: f64, timetabled_secs: f64) {
        self.timetable.add(time, TIMETABLE_HALF_LIFE_SECS, secs, timetabled_secs);
        self.variance.add(time, PACE_HALF_LIFE_SECS, (secs - expected_secs).powi(2), expected_secs);
    }

    pub fn add_wait(&mut self, time: Time, waited_secs: f64, early_secs: f64) {
        self.waiting.add(time, HABIT_HALF_LIFE_SECS, waited_secs, early_secs);
    }

    pub fn add_turn(&mut self, time: Time, secs: f64) {
        let is_longer = secs * self.turn.denominator > self.turn.numerator;
        let weight = if is_longer { LONGER_TURN_WEIGHT } else { 1.0 };
        self.turn.add(time, HABIT_HALF_LIFE_SECS, weight * secs, weight);
    }

    pub fn add_start(&mut self, time: Time, delay_secs: f64, expected_secs: f64) {
        self.start_delay.add(time, HABIT_HALF_LIFE_SECS, delay_secs, 1.0);
        self.start_variance.add(time, HABIT_HALF_LIFE_SECS, (delay_secs - expected_secs).powi(2), 1.0);
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_time_to_turn_round_is_learned_from_the_quick_turns_more_than_from_the_held_ones() {
        let mut record = HabitRecord::default();
        for _ in 0..50 {
            record.add_turn(Time::default(), 130.0);
            record.add_turn(Time::default(), 230.0);
        }
        let turn_secs = record.habits(Habits::default()).turn_secs;
        assert!((130.0..150.0).contains(&turn_secs), "{turn_secs}");
    }
}
