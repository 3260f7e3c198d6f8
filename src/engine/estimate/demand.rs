//! The rates at which riders arrive at the stops of one direction of a route.
//!
//! One stop sees too few riders to show a surge quickly, so the whole direction's departure from the usual is the
//! prior for each stop's own.

use super::rolling::{Moment, Rolling, Sums, forecast};

/// How many riders each prior is worth against the evidence above it.
const EVEN_SPREAD_RIDERS: f64 = 0.5;
const LONG_RUN_RIDERS: f64 = 3.0;
const DIRECTION_RIDERS: f64 = 5.0;
const STOP_RIDERS: f64 = 12.0;

/// The posterior mean of a Poisson rate under a gamma prior worth `prior_riders`.
fn shrunk_rate(seen: Sums, prior_rate: f64, prior_riders: f64) -> f64 {
    prior_rate * (seen.sum + prior_riders) / (seen.weight * prior_rate + prior_riders)
}

/// The mean rate of a stop, in riders a minute, or `None` if no bus's taps are in yet.
pub fn mean_rate<'a>(stops: impl IntoIterator<Item = &'a Rolling>) -> Option<f64> {
    stops.into_iter().fold(Sums::default(), |all, stop| all.plus(stop.long(), 1.0)).mean()
}

/// Riders a minute at each stop, `ahead_secs` from `now`. `even_rate` stands in where nothing has been seen.
pub fn rates(stops: &[&Rolling], even_rate: f64, now: Moment, ahead_secs: f64) -> Vec<f64> {
    let usual = |stop: &Rolling, when: Moment| {
        let long_rate = shrunk_rate(stop.long(), even_rate, EVEN_SPREAD_RIDERS);
        shrunk_rate(stop.profile(when), long_rate, LONG_RUN_RIDERS)
    };
    let seen: Vec<_> = stops.iter().map(|stop| (stop.recent(now.time), usual(stop, now))).collect();
    let riders: f64 = seen.iter().map(|(recent, _)| recent.sum).sum();
    let usual_riders: f64 = seen.iter().map(|(recent, usual_rate)| recent.weight * usual_rate).sum();
    let busyness = (riders + DIRECTION_RIDERS) / (usual_riders + DIRECTION_RIDERS);
    let then = now.at(now.time.plus_secs(ahead_secs));
    let mut rates = Vec::with_capacity(stops.len());
    for (stop, (recent, usual_rate)) in stops.iter().zip(seen) {
        let present_rate = shrunk_rate(recent, usual_rate * busyness, STOP_RIDERS);
        rates.push(forecast(present_rate, usual_rate, ahead_secs, || usual(stop, then)));
    }
    rates
}
