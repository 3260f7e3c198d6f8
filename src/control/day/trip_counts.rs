//! How many of the trips that were due have been seen to run.

use std::collections::BTreeMap;

use crate::base::ids::RouteId;
use crate::base::time::MINUTE_SECS;
use crate::control::context::CorridorContext;
use crate::control::incident::{Departure, Detector};

/// A trip is counted this long after its time, so that a late one has been seen.
const COUNTED_AFTER_SECS: f64 = 20.0 * MINUTE_SECS;

/// These are a day's counts, by route and direction.
#[derive(Clone, Debug, Default, PartialEq)]
pub struct TripCounts {
    pub by_direction: BTreeMap<(RouteId, u8), TripCount>,
}

/// This is the trips that were due out while positions were arriving, cancelled ones too, and those that were seen.
#[derive(Clone, Copy, Debug, Default, PartialEq)]
pub struct TripCount {
    pub due: u32,
    pub seen: u32,
}

impl TripCounts {
    /// Counts one more minute's trips. Buses that name theirs are counted by name, and the others by when they left.
    pub(super) fn add_minute(&mut self, context: &CorridorContext, detector: &Detector) {
        let network = context.network;
        let end = context.now.plus_secs(-COUNTED_AFTER_SECS);
        let minute = end.plus_secs(-MINUTE_SECS)..end;
        if detector.feed_since.is_none_or(|since| since > minute.start) {
            return;
        }
        for &route in &context.corridor.routes {
            let id = &network[route].id;
            let departures = detector.departures.get(id).map_or(&[][..], Vec::as_slice);
            let named_trip = |departure: &Departure| {
                let trip = network.trip(departure.trip.as_ref()?)?;
                network[trip].frequencies.is_empty().then_some(trip)
            };
            let mut due = context.service.trips(route, &minute);
            due.extend(context.service.cancelled_trips(route, &minute));
            for trip in due {
                let is_its_own = |named| trip.printed_as().is_some_and(|own| network.are_alike(own, named));
                let count = self.by_direction.entry((id.clone(), trip.direction(network))).or_default();
                count.due += 1;
                count.seen += u32::from(departures.iter().filter_map(named_trip).any(is_its_own));
            }
            for departure in
                departures.iter().filter(|each| minute.contains(&each.time) && named_trip(each).is_none())
            {
                self.by_direction.entry((id.clone(), departure.direction)).or_default().seen += 1;
            }
        }
    }

    pub fn of_route(&self, route: &RouteId) -> TripCount {
        total(self.by_direction.range((route.clone(), 0)..=(route.clone(), u8::MAX)).map(|(_, count)| count))
    }

    pub fn of_all_routes(&self) -> TripCount {
        total(self.by_direction.values())
    }
}

/// An extra bus in one direction makes up for no missing one in another.
fn total<'a>(counts: impl Iterator<Item = &'a TripCount>) -> TripCount {
    let mut total = TripCount::default();
    for count in counts {
        total.due += count.due;
        total.seen += count.seen.min(count.due);
    }
    total
}
