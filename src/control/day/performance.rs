//! Excess wait, punctuality and trips operated, over several routes.

use super::regularity::HeadwayTotals;
use super::trip_counts::TripCount;
use crate::engine::estimate::punctuality::PunctualityRecord;

/// Performance is how some routes have run in a day.
pub struct Performance {
    /// The mean of the frequent routes, each weighed by the time for which its stops were watched.
    pub excess_wait_secs: Option<f64>,
    /// Of the departures for which riders go by printed times.
    pub on_time_share: Option<f64>,
    pub trips: TripCount,
}

impl Performance {
    pub(super) fn of<'a>(routes: impl Iterator<Item = &'a HeadwayTotals>, trips: TripCount) -> Self {
        let mut punctuality = PunctualityRecord::default();
        let mut watched_secs = 0.0;
        let mut weighed_excess = 0.0;
        for route in routes {
            punctuality = punctuality.plus(route.punctuality, 1.0);
            if let Some(excess_secs) = route.excess_wait_secs() {
                watched_secs += route.frequent.0.sum;
                weighed_excess += route.frequent.0.sum * excess_secs;
            }
        }
        Self {
            excess_wait_secs: (watched_secs > 0.0).then(|| weighed_excess / watched_secs),
            on_time_share: punctuality.punctuality().map(|each| each.on_time_share),
            trips,
        }
    }
}
