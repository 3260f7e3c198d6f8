//! The engine's running totals.

use std::collections::BTreeMap;

use crate::base::ids::RouteId;
use crate::event::{Stream, Tally};

/// Totals since the first record.
#[derive(Clone, Debug, Default, PartialEq)]
pub struct Counts {
    pub positions: Tally,
    pub taps: Tally,
    /// Of the pings used: those that fitted a pattern, named a trip, and named one that the timetable has.
    pub matched_pings: u64,
    pub pings_with_trip: u64,
    pub pings_with_known_trip: u64,
    pub spacing: BTreeMap<RouteId, Spacing>,
}

/// Headways seen at a route's stops: all, those under a quarter of the scheduled one, and those over one and a half.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct Spacing {
    pub headways: u64,
    pub bunches: u64,
    pub gaps: u64,
}

impl Spacing {
    pub fn is_bunch(secs: f64, scheduled_secs: f64) -> bool {
        secs < 0.25 * scheduled_secs
    }

    pub fn is_gap(secs: f64, scheduled_secs: f64) -> bool {
        secs > 1.5 * scheduled_secs
    }

    pub fn count(&mut self, secs: f64, scheduled_secs: f64) {
        self.headways += 1;
        self.bunches += u64::from(Self::is_bunch(secs, scheduled_secs));
        self.gaps += u64::from(Self::is_gap(secs, scheduled_secs));
    }
}

impl Counts {
    pub fn tally(&self, stream: Stream) -> &Tally {
        if stream == Stream::Positions { &self.positions } else { &self.taps }
    }
}
