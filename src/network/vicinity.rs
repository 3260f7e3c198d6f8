//! Whether a place is on a pattern's roads.

use super::Pattern;
use crate::base::geo::Point;

/// A bus this far from every pattern of its route has left it.
pub const OFF_ROUTE_M: f64 = 200.0;
/// Where the shape is only straight lines between stops, the road may be this far from it, or half a link.
const OFF_SKETCHED_ROUTE_M: f64 = 400.0;

impl Pattern {
    pub fn is_near(&self, point: Point) -> bool {
        if !self.is_sketched {
            return !self.shape.all_passes(point, OFF_ROUTE_M).is_empty();
        }
        self.calls.windows(2).any(|link| {
            let reach_m = OFF_SKETCHED_ROUTE_M.max((link[1].along_m - link[0].along_m) / 2.0);
            let mut is_near = false;
            self.shape.passes(point, link[0].along_m..=link[1].along_m, reach_m, |_| is_near = true);
            is_near
        })
    }
}
