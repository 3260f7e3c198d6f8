//! What every part of tracking is given: the network, the settings and what a ping says of its bus.

use super::matcher::Matcher;
use crate::engine::settings::Tracking;
use crate::network::{Network, PatternIdx, RouteIdx, TripIdx};

/// A context is what all vehicles' trackers share and only read.
pub struct Context<'a> {
    pub network: &'a Network,
    pub settings: &'a Tracking,
    /// Whether a ping with no trip or route may still be of a bus in service.
    pub match_unassigned: bool,
}

impl<'a> Context<'a> {
    pub(super) fn matcher(&self, pattern: PatternIdx) -> Matcher<'a> {
        Matcher { pattern: &self.network[pattern], max_offset_m: self.settings.max_offset_m }
    }
}

/// A label is what a ping says that its bus is doing, as far as the timetable knows those ids.
#[derive(Clone, Copy, Debug, Default, PartialEq)]
pub struct Label {
    pub trip: Option<TripIdx>,
    pub route: Option<RouteIdx>,
    /// The ping names a trip that the bus has finished, or that the road and the time say it is not on.
    pub is_trip_disbelieved: bool,
}
