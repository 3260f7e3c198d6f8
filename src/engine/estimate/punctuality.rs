//! How buses' departures compare with their printed times.

use super::rolling::decay;
use crate::base::time::{MINUTE_SECS, Time};
use crate::engine::track::observation::Visit;
use crate::network::Network;
use crate::network::schedule::Schedule;

/// A departure is on time from a minute early to five late, as in the Transit Capacity and Quality of Service Manual.
const MAX_EARLY_SECS: f64 = MINUTE_SECS;
const MAX_LATE_SECS: f64 = 5.0 * MINUTE_SECS;
const HALF_LIFE_SECS: f64 = 20.0 * MINUTE_SECS;
/// Punctuality needs at least this weight of departures.
const MIN_DEPARTURES: f64 = 1.0;

/// Punctuality is a summary of some departures.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Punctuality {
    pub on_time_share: f64,
    /// The share that left too early, and so without riders who came on time.
    pub early_share: f64,
    /// The mean lateness, with none for a departure before its time.
    pub late_secs: f64,
}

/// A punctuality record is the sums that a [`Punctuality`] is made from.
#[derive(Clone, Copy, Debug, Default, PartialEq)]
pub struct PunctualityRecord {
    pub departures: f64,
    pub on_time: f64,
    pub early: f64,
    pub late_secs: f64,
    pub updated: Time,
}

impl Punctuality {
    /// The mean wait of riders who come at the printed time. Those whom a bus leaves behind wait a headway.
    pub fn wait_secs(self, headway_secs: f64) -> f64 {
        (self.late_secs + self.early_share * headway_secs).min(headway_secs)
    }
}

impl PunctualityRecord {
    /// `late_secs` is negative for an early departure.
    pub fn of(time: Time, late_secs: f64) -> Self {
        Self {
            departures: 1.0,
            on_time: is_on_time(late_secs).into(),
            early: (late_secs < -MAX_EARLY_SECS).into(),
            late_secs: late_secs.max(0.0),
            updated: time,
        }
    }

    #[must_use]
    pub fn plus(self, other: Self, weight: f64) -> Self {
        Self {
            departures: self.departures + weight * other.departures,
            on_time: self.on_time + weight * other.on_time,
            early: self.early + weight * other.early,
            late_secs: self.late_secs + weight * other.late_secs,
            updated: self.updated.max(other.updated),
        }
    }

    /// This with an earlier record, which has faded since.
    #[must_use]
    pub fn after(self, earlier: Self, now: Time) -> Self {
        self.plus(earlier, decay(now.secs_since(earlier.updated), HALF_LIFE_SECS))
    }

    pub fn punctuality(self) -> Option<Punctuality> {
        (self.departures >= MIN_DEPARTURES).then(|| Punctuality {
            on_time_share: self.on_time / self.departures,
            early_share: self.early / self.departures,
            late_secs: self.late_secs / self.departures,
        })
    }
}

pub fn is_on_time(late_secs: f64) -> bool {
    (-MAX_EARLY_SECS..=MAX_LATE_SECS).contains(&late_secs)
}

/// How long after its printed time a bus left; `None` where that time is only an estimate, or nobody boards.
pub fn late_secs(network: &Network, schedule: &Schedule, visit: &Visit) -> Option<f64> {
    let call = &network[visit.pattern].calls[visit.call];
    let has_printed_time = call.has_exact_time || visit.call == 0;
    if !has_printed_time || !call.pickup.is_open() {
        return None;
    }
    let departure = visit.departure?;
    let run = schedule.run_at_call(network, visit.pattern, visit.trip, visit.call, departure)?;
    let &(_, due_secs) = network[run.trip].times.get(visit.call)?;
    Some(departure.secs_since(run.start) - f64::from(due_secs))
}
