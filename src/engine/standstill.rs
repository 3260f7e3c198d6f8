//! How long a bus has been reporting from one place.

use super::track::matcher::Fix;
use crate::base::geo::{LatLon, Map};
use crate::base::time::{MINUTE_SECS, Time};

/// A bus that stays within this of one place is standing.
pub const STANDING_M: f64 = 60.0;
/// Standing for this long is more than traffic.
pub const STALLED_SECS: f64 = 4.5 * MINUTE_SECS;
/// A bus that has stood for that long has moved on only once it is this far away.
pub const MOVED_ON_M: f64 = 120.0;

/// A standstill runs from a bus's first report from a place to its latest. So a long wait between two reports from
/// different places is no standstill.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Standstill {
    pub position: LatLon,
    pub since: Time,
    pub until: Time,
}

impl Standstill {
    pub fn at(map: &Map, fix: &Fix) -> Self {
        Self { position: map.lat_lon(fix.point), since: fix.time, until: fix.time }
    }

    pub fn is_long(self) -> bool {
        self.until.secs_since(self.since) >= STALLED_SECS
    }

    /// The standstill after a fix, which follows one at `previous`.
    #[must_use]
    pub fn after(self, map: &Map, previous: Option<Time>, fix: &Fix) -> Self {
        let stood_secs = self.until.secs_since(self.since);
        let reach_m = if self.is_long() { MOVED_ON_M } else { STANDING_M };
        if map.point(self.position).distance_m(fix.point) <= reach_m {
            return Self { until: fix.time, ..self };
        }
        // One fix from elsewhere may be wrong, unless the bus has had time to get there.
        let may_be_stray = previous == Some(self.until) && fix.time.secs_since(self.until) <= MINUTE_SECS;
        if stood_secs >= MINUTE_SECS && may_be_stray { self } else { Self::at(map, fix) }
    }
}
