//! The stops that an early bus has passed. Until their timetabled times, an app that is not told shows the bus as due.

use crate::base::time::Time;
use crate::engine::track::observation::Visit;
use crate::forecast::predict::StopPrediction;
use crate::service::Trip;

/// A time that was not seen, and is worked out from how early the bus is now, may be this far out.
const GUESS_SECS: f64 = 30.0;

/// The trip's calls before `next` that are not yet due, with when the bus made them. With no `next`, it has finished.
///
/// `visits` are the bus's on this trip, as far as they are known.
pub fn passed_stops(
    trip: &Trip,
    visits: &[Visit],
    next: Option<&StopPrediction>,
    now: Time,
) -> Vec<StopPrediction> {
    let early_secs = next.map_or(0.0, |next| trip.arrival(next.call).secs_since(next.arrival));
    let mut latest = next.map_or(now, |next| now.min(next.arrival.plus_secs(-1.0))).whole_secs();
    let end = next.map_or(trip.times.len(), |next| next.call);
    let mut stops = Vec::new();
    for call in (0..end).rev().take_while(|&call| trip.departure(call) >= now.whole_secs()) {
        let visit = visits.iter().rfind(|visit| visit.call == call);
        let departure = visit
            .map_or(trip.departure(call).plus_secs(-early_secs), |visit| visit.time)
            .whole_secs()
            .min(latest);
        let arrival =
            visit.and_then(|visit| visit.arrival).map_or(departure, |time| time.whole_secs().min(departure));
        let doubt_secs = if visit.is_some() { 0.0 } else { GUESS_SECS };
        stops.push(StopPrediction {
            call,
            arrival,
            earliest: arrival.plus_secs(-doubt_secs),
            latest: arrival.plus_secs(doubt_secs),
            departure,
            has_arrived: true,
        });
        latest = arrival.plus_secs(-1.0);
    }
    stops.reverse();
    stops
}
