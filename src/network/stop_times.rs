//! Makes a trip's rows of `stop_times.txt` into calls and times.

use super::gtfs::StopTime;
use super::{Call, Network};
use crate::base::time::DAY_SECS;

/// The model's limit on the calls of a round trip is twice this.
const MAX_CALLS: usize = 1_000;

/// Puts stop times in order, and drops repeats and stops with no position.
pub fn tidy(network: &Network, stop_times: &mut Vec<StopTime>) {
    stop_times.sort_by_key(|call| call.sequence);
    stop_times.dedup();
    stop_times.retain(|call| network[call.stop].point.is_some());
    // A wait is sometimes written as two calls in a row at one stop.
    stop_times.dedup_by(|later, kept| {
        if later.stop != kept.stop {
            return false;
        }
        kept.secs = match (kept.secs, later.secs) {
            (Some((arrival, _)), Some((_, departure))) => Some((arrival, departure)),
            _ => kept.secs.or(later.secs),
        };
        if !kept.pickup.is_open() {
            kept.pickup = later.pickup;
        }
        if !kept.drop_off.is_open() {
            kept.drop_off = later.drop_off;
        }
        true
    });
}

/// The error is a fault and its remedy.
pub fn check_usable(calls: &[StopTime]) -> Result<(), (&'static str, &'static str)> {
    match calls {
        [] | [_] => Err(("has fewer than two stops", "give it stop times, or remove it from trips.txt")),
        _ if calls.len() > MAX_CALLS => Err(("has over 1000 stops", "split it")),
        [first, .., last] if first.secs.is_none() || last.secs.is_none() => {
            Err(("has no time at its first or last stop", "give times at both ends"))
        }
        _ => Ok(()),
    }
}

/// Whether nobody can ride from any stop of a trip to a later one.
pub fn carries_nobody(calls: &[StopTime]) -> bool {
    let first_pickup = calls.iter().position(|call| call.pickup.is_open());
    let last_drop_off = calls.iter().rposition(|call| call.drop_off.is_open());
    match (first_pickup, last_drop_off) {
        (None, None) => true,
        (Some(first), Some(last)) => first >= last,
        // Riders may stay aboard from the block's trip before, or for the next.
        _ => false,
    }
}

/// Drops the places where nobody boards or alights, such as a garage. A trip must still start and end with a time.
pub fn drop_closed_calls(calls: &mut Vec<StopTime>) {
    let is_open = |call: &StopTime| call.pickup.is_open() || call.drop_off.is_open();
    let open: Vec<_> = calls.iter().copied().filter(is_open).collect();
    if check_usable(&open).is_ok() {
        *calls = open;
    }
}

/// For each call, whether its time is exact. With no `timepoint` value it is, unless the trip marks others as exact.
pub fn exact_times(calls: &[StopTime]) -> Vec<bool> {
    let marks_exact_times = calls.iter().any(|call| call.is_stated_exact == Some(true));
    calls
        .iter()
        .map(|call| call.is_stated_exact.unwrap_or(call.secs.is_some() && !marks_exact_times))
        .collect()
}

/// The start of a trip and its times from then, with blanks filled in by distance and none going backward.
pub fn interpolate(stop_times: &[StopTime], calls: &[Call]) -> (u32, Vec<(i32, i32)>) {
    let (first_arrival_secs, start_secs) = stop_times[0].secs.unwrap_or_default();
    let mut times = vec![((first_arrival_secs as i32 - start_secs as i32).min(0), 0)];
    for (index, stop_time) in stop_times.iter().enumerate().skip(1) {
        let Some((arrival, departure)) = stop_time.secs else { continue };
        let last_timed = times.len() - 1;
        let (_, left_secs) = times[last_timed];
        let since_start = |service_secs: u32| {
            let secs = service_secs as i32 - start_secs as i32;
            // Some feeds go from 23:59 to 00:01 where they should say 24:01.
            let day_secs = DAY_SECS as i32;
            if secs > left_secs - day_secs / 2 { secs } else { secs + day_secs }
        };
        let arrival_secs = since_start(arrival).max(left_secs);
        let from_m = calls[last_timed].along_m;
        for blank in &calls[last_timed + 1..index] {
            let share = (blank.along_m - from_m) / (calls[index].along_m - from_m);
            let secs = left_secs + (share * f64::from(arrival_secs - left_secs)).round() as i32;
            times.push((secs, secs));
        }
        times.push((arrival_secs, since_start(departure).max(arrival_secs)));
    }
    (start_secs, times)
}
