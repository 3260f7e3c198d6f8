//! What a bus's own pings show of it, as of the latest.

use std::ops::Range;

use super::track::location::Location;
use crate::base::geo::Point;
use crate::base::time::Time;
use crate::network::RouteIdx;

/// A sighting is a bus as of one ping. It depends on no other bus, and not on the clock.
#[derive(Clone, Debug, PartialEq)]
pub struct Sighting {
    pub point: Point,
    pub heard: Time,
    /// For a bus that has left its route or signed off, this is where it did so.
    pub location: Location,
    pub is_signed_on: bool,
    pub is_off_route: bool,
    /// From its first report from the place where it is, to its latest.
    pub standing: Range<Time>,
    /// How long it usually goes between reports.
    pub interval_secs: Option<f64>,
    /// The route of its last visit.
    pub last_route: Option<RouteIdx>,
    pub occupancy_share: Option<f32>,
}

impl Sighting {
    pub fn stood_secs(&self) -> f64 {
        self.standing.end.secs_since(self.standing.start)
    }
}
