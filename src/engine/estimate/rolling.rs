//! A quantity's recent, long-run and time-of-day record.

use super::profile::{Profile, slot};
use crate::base::time::{HOUR_SECS, MINUTE_SECS, Time};

/// Recent evidence follows the traffic, and the long run spans a day's service.
pub(super) const RECENT_HALF_LIFE_SECS: f64 = 20.0 * MINUTE_SECS;
const LONG_HALF_LIFE_SECS: f64 = 12.0 * HOUR_SECS;
/// Each new day leaves this much of the weight of earlier days in an hour of the profile.
const PROFILE_MEMORY: f64 = 0.85;
/// How long today's departure from the profile is expected to last.
const DEPARTURE_HALF_LIFE_SECS: f64 = 90.0 * MINUTE_SECS;

pub(super) const MEAN_WEIGHTS: PriorWeights = PriorWeights { timetable: 0.3, long_run: 2.0, usual: 1.0 };
/// A spread needs more samples than a mean, so the long run counts for more there.
const SPREAD_WEIGHT: f64 = 5.0;
const MIN_SPREAD_SAMPLES: u32 = 2;

/// Once there are this many samples, a duration is trimmed to the mean plus the largest of these three margins.
const MIN_TRIM_SAMPLES: u32 = 3;
const TRIM_SDS: f64 = 9.0;
const TRIM_MEANS: f64 = 3.0;
const TRIM_SECS: f64 = 180.0;

/// A capped sample is at most this multiple of what was expected, plus a margin.
const CAP_FACTOR: f64 = 1.5;

/// A weight or rate this small is as good as zero, and is not divided by.
pub(super) const NEGLIGIBLE: f64 = 1e-9;

pub fn decay(elapsed_secs: f64, half_life_secs: f64) -> f64 {
    libm::exp2(-elapsed_secs.max(0.0) / half_life_secs)
}

/// These are how many samples each prior is worth against the evidence above it.
#[derive(Clone, Copy)]
pub struct PriorWeights {
    pub timetable: f64,
    pub long_run: f64,
    pub usual: f64,
}

/// A moment is a time, with what is needed to tell its local hour and kind of day.
#[derive(Clone, Copy, Debug)]
pub struct Moment {
    pub time: Time,
    pub utc_offset_secs: f64,
}

impl Moment {
    #[must_use]
    pub fn at(self, time: Time) -> Self {
        Self { time, ..self }
    }

    fn local_hours(self) -> f64 {
        (self.time.unix_secs() + self.utc_offset_secs) / HOUR_SECS
    }
}

/// These are weighted sums. For a duration the weight counts samples; for a count it is the minutes of exposure.
#[derive(Clone, Copy, Debug, Default, PartialEq)]
pub struct Sums {
    pub weight: f64,
    pub sum: f64,
    pub squares: f64,
}

impl Sums {
    pub fn sample(value: f64) -> Self {
        Self { weight: 1.0, sum: value, squares: value * value }
    }

    #[must_use]
    pub fn plus(self, other: Self, scale: f64) -> Self {
        Self {
            weight: self.weight + scale * other.weight,
            sum: self.sum + scale * other.sum,
            squares: self.squares + scale * other.squares,
        }
    }

    #[must_use]
    pub fn scaled(self, scale: f64) -> Self {
        Self::default().plus(self, scale)
    }

    /// The sums that the samples would have if each were multiplied by `factor`.
    #[must_use]
    pub fn times(self, factor: f64) -> Self {
        Self { weight: self.weight, sum: self.sum * factor, squares: self.squares * factor * factor }
    }

    pub fn mean(self) -> Option<f64> {
        (self.weight > NEGLIGIBLE).then(|| self.sum / self.weight)
    }

    pub fn sd(self) -> Option<f64> {
        self.mean().map(|mean| (self.squares / self.weight - mean * mean).max(0.0).sqrt())
    }

    /// The mean, with `prior` counted as `prior_weight` more.
    pub fn shrunk(self, prior: f64, prior_weight: f64) -> f64 {
        (self.sum + prior * prior_weight) / (self.weight + prior_weight)
    }
}

/// An estimate is a duration as it is expected to be.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Estimate {
    pub mean_secs: f64,
    /// Absent until there are two samples.
    pub sd_secs: Option<f64>,
    pub samples: u32,
}

/// A rolling record is the evidence on one quantity: recent, long-run and by hour of the day.
#[derive(Clone, Debug, Default, PartialEq)]
pub struct Rolling {
    /// The time that `recent` and `long` are weighted for.
    pub updated: Time,
    pub recent: Sums,
    pub long: Sums,
    pub samples: u32,
    /// The current hour joins the profile only when it is over, so that today can be told from the usual.
    pub hour: (i64, Sums),
    pub profile: Profile<Sums>,
}

impl Rolling {
    /// Evidence from the past counts at its own time.
    pub fn add(&mut self, when: Moment, evidence: Sums) {
        let newer_secs = when.time.secs_since(self.updated);
        let fade = |held: Sums, half_life_secs| {
            let factor = decay(newer_secs.abs(), half_life_secs);
            if newer_secs >= 0.0 { evidence.plus(held, factor) } else { held.plus(evidence, factor) }
        };
        self.recent = fade(self.recent, RECENT_HALF_LIFE_SECS);
        self.long = fade(self.long, LONG_HALF_LIFE_SECS);
        self.updated = self.updated.max(when.time);
        self.samples = self.samples.saturating_add(u32::from(evidence.weight > 0.0));

        let hour = when.local_hours() as i64;
        if hour > self.hour.0 {
            let (finished, sums) = std::mem::replace(&mut self.hour, (hour, evidence));
            if sums != Sums::default() {
                let cell = self.cell(finished);
                *cell = sums.plus(*cell, PROFILE_MEMORY);
            }
        } else {
            let cell = if hour == self.hour.0 { &mut self.hour.1 } else { self.cell(hour) };
            *cell = cell.plus(evidence, 1.0);
        }
    }

    pub fn add_duration(&mut self, when: Moment, secs: f64) {
        self.add(when, Sums::sample(self.trimmed_secs(secs)));
    }

    /// One breakdown must not pass for the state of the road, so outliers are trimmed.
    pub fn trimmed_secs(&self, secs: f64) -> f64 {
        match self.long.mean().zip(self.long.sd()) {
            Some((mean, sd)) if self.samples >= MIN_TRIM_SAMPLES => {
                secs.min(mean + (TRIM_SDS * sd).max(TRIM_MEANS * mean).max(TRIM_SECS))
            }
            _ => secs,
        }
    }

    /// Adds a duration, but no more than a little over what was expected. Returns what was added.
    ///
    /// One bus that halts says little of the next. If they all do, what is expected soon rises to meet them.
    pub fn add_capped(&mut self, when: Moment, secs: f64, expected_secs: f64, margin_secs: f64) -> f64 {
        let capped_secs = secs.min(CAP_FACTOR * expected_secs + margin_secs);
        self.add(when, Sums::sample(capped_secs));
        capped_secs
    }

    fn cell(&mut self, hour: i64) -> &mut Sums {
        self.profile.get_mut(slot(hour))
    }

    pub fn recent(&self, now: Time) -> Sums {
        self.recent.scaled(decay(now.secs_since(self.updated), RECENT_HALF_LIFE_SECS))
    }

    /// This is weighted for the latest evidence, and so does not fade overnight.
    pub fn long(&self) -> Sums {
        self.long
    }

    /// What earlier days of this kind saw in this hour, once something has been added in it today.
    pub fn same_hour(&self, when: Moment) -> Sums {
        self.profile.get(slot(when.local_hours() as i64))
    }

    /// What has been seen at this time on this kind of day, between the two nearest hours.
    pub fn profile(&self, when: Moment) -> Sums {
        let hours = when.local_hours() - 0.5;
        let hour = hours as i64;
        let later_share = hours - hour as f64;
        let earlier = self.profile.get(slot(hour)).scaled(1.0 - later_share);
        earlier.plus(self.profile.get(slot(hour + 1)), later_share)
    }

    /// The duration expected `ahead_secs` from `now`: recent samples, shrunk toward the profile, that toward the
    /// long run, and that toward the timetable.
    pub fn expected_secs(
        &self,
        now: Moment,
        ahead_secs: f64,
        scheduled_secs: f64,
        weights: PriorWeights,
    ) -> f64 {
        self.expected_after(self.recent(now.time), now, ahead_secs, scheduled_secs, weights)
    }

    fn expected_after(
        &self,
        recent: Sums,
        now: Moment,
        ahead_secs: f64,
        scheduled_secs: f64,
        weights: PriorWeights,
    ) -> f64 {
        let long_secs = self.long.shrunk(scheduled_secs, weights.timetable);
        let usual = |when: Moment| self.profile(when).shrunk(long_secs, weights.long_run);
        let usual_now = usual(now);
        let present_secs = recent.shrunk(usual_now, weights.usual);
        forecast(present_secs, usual_now, ahead_secs, || usual(now.at(now.time.plus_secs(ahead_secs))))
    }

    /// The expected duration, as costs need it.
    pub fn mean_secs(&self, now: Moment, ahead_secs: f64, scheduled_secs: f64) -> f64 {
        self.expected_secs(now, ahead_secs, scheduled_secs, MEAN_WEIGHTS)
    }

    /// The expected duration, with its spread.
    pub fn duration(&self, now: Moment, ahead_secs: f64, scheduled_secs: f64) -> Estimate {
        let long_scale = SPREAD_WEIGHT / self.long.weight.max(SPREAD_WEIGHT);
        let recent = self.recent(now.time);
        let spread = recent.plus(self.long, long_scale);
        Estimate {
            mean_secs: self.expected_after(recent, now, ahead_secs, scheduled_secs, MEAN_WEIGHTS),
            sd_secs: if self.samples >= MIN_SPREAD_SAMPLES { spread.sd() } else { None },
            samples: self.samples,
        }
    }
}

/// The usual value later on, times what is left by then of the present's departure from the usual.
pub fn forecast(present: f64, usual_now: f64, ahead_secs: f64, usual_then: impl FnOnce() -> f64) -> f64 {
    if ahead_secs <= 0.0 || usual_now <= NEGLIGIBLE {
        return present;
    }
    usual_then() * (1.0 + (present / usual_now - 1.0) * decay(ahead_secs, DEPARTURE_HALF_LIFE_SECS))
}
