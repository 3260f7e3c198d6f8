//! How the spread of a bus's predicted time grows along its way.
//!
//! It follows the noise of [`super::dynamics`] by formula, which spares running the model hundreds of times.

use crate::engine::estimate::habits::Habits;

/// The error of a bus's last position, as time.
const LOCATION_SD_SECS: f64 = 10.0;
/// The learned variance leaves out long halts, which add this much.
const HALTS_FACTOR: f64 = 1.15;
/// A normal distribution is about as steep as a uniform one this many standard deviations wide.
const NORMAL_WIDTH_SDS: f64 = 3.0;
/// Some drivers wait and some do not, so a wait at a timepoint removes only this much of the spread that it could,
/// and is itself unsure by this share.
const TIMEPOINT_RELIABILITY: f64 = 0.5;
/// Where a bus's next trip is a guess, its departure varies this many times as much.
const GUESSED_TRIP_FACTOR: f64 = 2.0;

/// Doubt is the spread of a bus's time. Luck adds to its variance, and an unknown pace to its standard deviation.
#[derive(Clone, Copy)]
pub(super) struct Doubt {
    variance: f64,
    /// The standard deviation that is due to the bus's pace.
    pace_sd_secs: f64,
}

impl Doubt {
    pub const NEW: Self = Self { variance: LOCATION_SD_SECS * LOCATION_SD_SECS, pace_sd_secs: 0.0 };

    pub fn sd_secs(self) -> f64 {
        (self.variance + self.pace_sd_secs.powi(2)).sqrt()
    }

    pub fn add_driving(&mut self, secs: f64, habits: &Habits) {
        self.variance += HALTS_FACTOR * habits.variance_per_sec * secs;
        self.pace_sd_secs += habits.pace_sd() * secs;
    }

    pub fn add_timepoint(&mut self, early_secs: f64, waiting_share: f64, waited_secs: f64) {
        if waiting_share > 0.0 {
            self.wait(early_secs, TIMEPOINT_RELIABILITY * waiting_share);
            self.variance += (TIMEPOINT_RELIABILITY * waited_secs).powi(2);
        }
    }

    pub fn add_layover(&mut self, early_secs: f64, start_variance: f64, names_trips: bool) {
        self.wait(early_secs, 1.0);
        self.variance += if names_trips { start_variance } else { GUESSED_TRIP_FACTOR * start_variance };
    }

    /// A bus that waits for a printed time forgets that share of its luck so far.
    fn wait(&mut self, early_secs: f64, waiting_share: f64) {
        let chance_of_being_early = (0.5 + early_secs / (NORMAL_WIDTH_SDS * self.sd_secs())).clamp(0.0, 1.0);
        let kept = 1.0 - waiting_share * chance_of_being_early;
        self.variance = (kept * kept * self.variance).max(Self::NEW.variance);
        self.pace_sd_secs *= kept;
    }
}
