//! How a change names a trip, so that the name outlives the timetable that it was made under.

use super::trip::Trip;
use crate::base::ids::{RouteId, TripId};
use crate::base::time::{HOUR_SECS, Time};
use crate::network::Network;

/// A trip that a new timetable prints further than this from its old time is another trip.
pub(super) const MAX_REPRINTED_SECS: f64 = HOUR_SECS;

/// A trip name picks out one dated journey, whether it is printed or added.
#[derive(Clone, Debug, PartialEq)]
pub struct TripName {
    pub route: RouteId,
    pub id: TripId,
    /// Its printed start, if it has one. That tells apart the runs of a frequency, and one day's trip from the next's.
    pub start: Time,
}

impl TripName {
    pub fn of(network: &Network, trip: &Trip) -> Self {
        Self {
            route: network[network[trip.pattern].route].id.clone(),
            id: trip.id(network).as_str().into(),
            start: trip.run.map_or(trip.start, |run| run.start),
        }
    }

    pub fn is(&self, network: &Network, trip: &Trip) -> bool {
        let Some(run) = trip.run else { return self.start == trip.start && *self.id == trip.id(network) };
        let printed = &network[run.trip];
        let leeway_secs = if printed.frequencies.is_empty() { MAX_REPRINTED_SECS } else { 0.0 };
        run.start.secs_since(self.start).abs() <= leeway_secs && printed.id == self.id
    }
}
