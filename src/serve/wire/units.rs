//! Times, rates and distances as the API gives them.

use prost_types::Timestamp;

use crate::base::time::Time;
use crate::network::Pattern;

/// The model's rates are per minute, and most of the API's are per hour.
pub const MINUTES_PER_HOUR: f64 = 60.0;
const MILLIS_PER_SEC: i64 = 1_000;
const NANOS_PER_MILLI: i32 = 1_000_000;

/// This is always `Some`, since every timestamp field of a message is an `Option`.
pub fn timestamp(time: Time) -> Option<Timestamp> {
    Some(Timestamp {
        seconds: time.millis().div_euclid(MILLIS_PER_SEC),
        nanos: time.millis().rem_euclid(MILLIS_PER_SEC) as i32 * NANOS_PER_MILLI,
    })
}

/// This is `None` for a time that is out of range.
pub fn time_of(timestamp: Timestamp) -> Option<Time> {
    let millis = timestamp.seconds.checked_mul(MILLIS_PER_SEC)?;
    Time::from_millis(millis.checked_add((timestamp.nanos / NANOS_PER_MILLI).into())?)
}

/// Converts a distance along a pattern's shape to whole metres from its first stop.
pub fn distance_m(pattern: &Pattern, along_m: f64) -> f64 {
    (along_m - pattern.calls[0].along_m).max(0.0).round()
}
