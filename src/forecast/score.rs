//! Compares predictions with the arrivals that follow.

use std::ops::Range;

use rustc_hash::FxHashMap;

use super::predict::Predictions;
use crate::base::ids::{Key, VehicleId};
use crate::base::time::{HOUR_SECS, MINUTE_SECS, Time};
use crate::engine::estimate::rolling::decay;
use crate::engine::track::observation::Visit;
use crate::network::Network;

/// How long before the arrival a prediction was made, in minutes. These are the ETA Accuracy Benchmark's.
pub const HORIZONS_MINUTES: [Range<u32>; 4] = [0..3, 3..6, 6..10, 10..15];
/// A prediction is kept this long. By then its bus has come, or come too late for any horizon.
const KEPT_SECS: f64 = 20.0 * MINUTE_SECS;
const HALF_LIFE_SECS: f64 = HOUR_SECS;
/// Fewer recent arrivals than this give no figure.
const MIN_ARRIVALS: f64 = 20.0;

/// Accuracy is how one horizon's recent predictions have fared.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Accuracy {
    /// The mean absolute error.
    pub error_secs: f64,
    /// The mean error, which is positive when buses come later than predicted.
    pub bias_secs: f64,
    /// The share of arrivals within their 80% interval.
    pub coverage: f64,
}

/// A horizon score is the fading sums behind one horizon's accuracy.
#[derive(Clone, Copy, Debug, Default, PartialEq)]
pub struct HorizonScore {
    /// This count never fades.
    pub scored: u64,
    pub weight: f64,
    pub absolute_error_secs: f64,
    pub error_secs: f64,
    pub within_interval: f64,
    /// The time that the sums are weighted for.
    pub faded: Time,
}

impl HorizonScore {
    pub fn accuracy(&self) -> Option<Accuracy> {
        (self.weight >= MIN_ARRIVALS).then(|| Accuracy {
            error_secs: self.absolute_error_secs / self.weight,
            bias_secs: self.error_secs / self.weight,
            coverage: self.within_interval / self.weight,
        })
    }

    fn add(&mut self, prediction: &Pending, arrival: Time) {
        let error_secs = arrival.secs_since(prediction.arrival);
        self.scored += 1;
        self.weight += 1.0;
        self.absolute_error_secs += error_secs.abs();
        self.error_secs += error_secs;
        self.within_interval += f64::from((prediction.earliest..=prediction.latest).contains(&arrival));
    }

    fn fade(&mut self, now: Time) {
        let kept = decay(now.secs_since(self.faded), HALF_LIFE_SECS);
        self.faded = now;
        self.weight *= kept;
        self.absolute_error_secs *= kept;
        self.error_secs *= kept;
        self.within_interval *= kept;
    }
}

/// One score for each of [`HORIZONS_MINUTES`].
pub type Scores = [HorizonScore; HORIZONS_MINUTES.len()];

/// This is a prediction whose bus has not come yet.
struct Pending {
    made: Time,
    call: Key,
    arrival: Time,
    earliest: Time,
    latest: Time,
}

/// A scorer holds a corridor's predictions until their buses arrive.
pub struct Scorer {
    pub scores: Scores,
    /// In the order in which they were made.
    pending: FxHashMap<VehicleId, Vec<Pending>>,
}

impl Scorer {
    /// Carries on from earlier scores. Predictions that were pending then are never scored.
    pub fn new(scores: Scores) -> Self {
        Self { scores, pending: FxHashMap::default() }
    }

    pub fn handle_predictions(&mut self, network: &Network, predictions: &Predictions) {
        let made = predictions.time;
        for score in &mut self.scores {
            score.fade(made);
        }
        self.pending.retain(|_, pending| {
            pending.retain(|prediction| made.secs_since(prediction.made) <= KEPT_SECS);
            !pending.is_empty()
        });
        for trip in &predictions.trips {
            let pending = self.pending.entry(trip.vehicle.clone()).or_default();
            for stop in trip.stops.iter().filter(|stop| !stop.has_arrived) {
                let call = network[trip.pattern].calls[stop.call].key;
                pending.push(Pending {
                    made,
                    call,
                    arrival: stop.arrival,
                    earliest: stop.earliest,
                    latest: stop.latest,
                });
            }
        }
    }

    pub fn handle_visit(&mut self, network: &Network, vehicle: &VehicleId, visit: &Visit) {
        let seen = if visit.call == 0 { visit.departure } else { visit.arrival };
        let Some((pending, arrival)) = self.pending.get_mut(vehicle).zip(seen.map(Time::whole_secs)) else {
            return;
        };
        let call = network[visit.pattern].calls[visit.call].key;
        // On a short route, one set of predictions can name a call twice. This visit is the first of them.
        let mut last_made = None;
        let is_answered = |prediction: &mut Pending| {
            prediction.call == call && last_made.replace(prediction.made) != Some(prediction.made)
        };
        for prediction in pending.extract_if(.., is_answered) {
            let minutes = arrival.secs_since(prediction.made) / MINUTE_SECS;
            let horizon = HORIZONS_MINUTES.iter().position(|horizon| minutes < f64::from(horizon.end));
            if let Some(horizon) = horizon
                && minutes > 0.0
            {
                self.scores[horizon].add(&prediction, arrival);
            }
        }
    }
}
