//! The messages that say what is expected, and how past expectations have fared.

use super::units::timestamp;
use crate::base::time::MINUTE_SECS;
use crate::control::gauge::forecast::{FORECAST_MINUTES, RateForecast};
use crate::forecast::score::{HORIZONS_MINUTES, Scores};
use crate::proto::v1;

pub fn forecast(forecast: &RateForecast) -> v1::Forecast {
    let rate = |(minutes_ahead, efficiency): (u32, f64)| v1::EfficiencyForecast {
        minutes_ahead,
        time: timestamp(forecast.made.plus_secs(MINUTE_SECS * f64::from(minutes_ahead))),
        efficiency,
    };
    v1::Forecast {
        rates: FORECAST_MINUTES.into_iter().zip(forecast.rates).map(rate).collect(),
        mean_wait_secs: forecast.mean_wait_secs,
        rider_cost: forecast.rider_cost,
    }
}

/// Unless positions are fresh, only the counts are given.
pub fn prediction_accuracy(scores: &Scores, is_fresh: bool) -> Vec<v1::PredictionAccuracy> {
    let mut horizons = Vec::new();
    for (minutes, score) in HORIZONS_MINUTES.iter().zip(scores) {
        let accuracy = if is_fresh { score.accuracy() } else { None };
        horizons.push(v1::PredictionAccuracy {
            from_minutes: minutes.start,
            to_minutes: minutes.end,
            scored: score.scored,
            error_secs: accuracy.map(|accuracy| accuracy.error_secs),
            bias_secs: accuracy.map(|accuracy| accuracy.bias_secs),
            coverage: accuracy.map(|accuracy| accuracy.coverage),
        });
    }
    horizons
}
