//! The engine's running totals.

use std::collections::BTreeMap;

use crate::base::ids::RouteId;
use crate::event::{Stream, Tally};

/// Buses are bunched when their headway is under this share of the scheduled one, and leave a gap when over this.
const BUNCH_SHARE: f64 = 0.25;
const GAP_SHARE: f64 = 1.5;

/// Counts are totals since the first record.
#[derive(Clone, Debug, Default, PartialEq)]
pub struct Counts {
    pub positions: Tally,
    pub taps: Tally,
    pub signal_events: Tally,
    /// Of the pings used: those that fitted a pattern, named a trip, and named one that the timetable has.
    pub matched_pings: u64,
    pub pings_with_trip: u64,
    pub pings_with_known_trip: u64,
    pub spacing: BTreeMap<RouteId, Spacing>,
}

/// Spacing is the number of headways seen at a route's stops, and how many were bunches and gaps.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct Spacing {
    pub headways: u64,
    pub bunches: u64,
    pub gaps: u64,
}

impl Spacing {
    pub fn is_bunch(secs: f64, scheduled_secs: f64) -> bool {
        secs < BUNCH_SHARE * scheduled_secs
    }

    pub fn is_gap(secs: f64, scheduled_secs: f64) -> bool {
        secs > GAP_SHARE * scheduled_secs
    }

    pub fn count(&mut self, secs: f64, scheduled_secs: f64) {
        self.headways += 1;
        self.bunches += u64::from(Self::is_bunch(secs, scheduled_secs));
        self.gaps += u64::from(Self::is_gap(secs, scheduled_secs));
    }
}

impl Counts {
    pub(super) fn tally_mut(&mut self, stream: Stream) -> &mut Tally {
        match stream {
            Stream::Positions => &mut self.positions,
            Stream::Taps => &mut self.taps,
            Stream::SignalEvents => &mut self.signal_events,
        }
    }

    /// Whether most pings have named one of the timetable's trips.
    pub(super) fn feed_names_trips(&self) -> bool {
        2 * self.pings_with_known_trip > self.positions.used
    }

    pub fn tally(&self, stream: Stream) -> &Tally {
        match stream {
            Stream::Positions => &self.positions,
            Stream::Taps => &self.taps,
            Stream::SignalEvents => &self.signal_events,
        }
    }
}
