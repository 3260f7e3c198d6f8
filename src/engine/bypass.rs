//! Finds the stops that a diverted route's buses are missing.

use super::estimate::measure::EstimateReader;
use crate::base::time::{MINUTE_SECS, Time};
use crate::network::{PatternIdx, Trip};

/// A bus is at a stop within this long of when its time at the next one along says.
const DOUBT_SECS: f64 = 5.0 * MINUTE_SECS;

/// For each call of a pattern, whether the latest bus at the nearest served stop on either side did not call there.
///
/// `trip` gives the usual times between the calls.
pub fn bypassed_calls(reader: &EstimateReader, pattern: PatternIdx, trip: &Trip) -> Vec<bool> {
    let count = reader.network[pattern].calls.len();
    let mut is_bypassed = vec![false; count];
    for order in [Vec::from_iter(0..count), Vec::from_iter((0..count).rev())] {
        let mut served = order[0];
        for call in order {
            if was_missed(reader, pattern, trip, served, call) {
                is_bypassed[call] = true;
            } else {
                served = call;
            }
        }
    }
    is_bypassed
}

/// Whether a bus that left `served` should by now have been at `call` too, later than the last that was.
fn was_missed(reader: &EstimateReader, pattern: PatternIdx, trip: &Trip, served: usize, call: usize) -> bool {
    let EstimateReader { network, schedule, estimates, now, .. } = *reader;
    let calls = &network[pattern].calls;
    let Some(last) = estimates.last_departure(&calls[call]) else { return false };
    // Where fewer trips call, buses pass by design.
    let leg = schedule.leg_of(network, pattern);
    let share = |call: usize| leg.and_then(|leg| leg.share_serving(network, pattern, call, now.time));
    if share(call) < share(served) {
        return false;
    }
    let due_there = |left: &Time| left.plus_secs(trip.due_secs(call) - trip.due_secs(served));
    let unserved = last.plus_secs(DOUBT_SECS)..now.time.plus_secs(-DOUBT_SECS);
    estimates.departures(&calls[served]).iter().any(|left| unserved.contains(&due_there(left)))
}
