//! Which bus a record is of. Ids and buses are not one to one, so a bus is taken to be what moves along the road.

pub mod shared_ids;
pub mod sign_ons;
pub mod succession;
pub mod twins;

use super::track::matcher::{Fix, MAX_SPEED_MPS};

/// Two fixes of one bus at one moment can be this far apart.
const NOISE_M: f64 = 150.0;

/// Whether one bus could have made both fixes.
fn is_within_reach(first: &Fix, second: &Fix) -> bool {
    first.point.distance_m(second.point) <= NOISE_M + MAX_SPEED_MPS * first.time.secs_since(second.time).abs()
}

#[cfg(test)]
mod tests;
