//! The advice that one bus has, and how long it stands.

use super::advice::Hold;
use super::compliance::Expectation;
use super::promise::Promise;
use crate::base::ids::TripId;
use crate::base::time::{MINUTE_SECS, Time};
use crate::control::context::CorridorContext;
use crate::engine::status::BusStatus;
use crate::engine::track::location::Stage;
use crate::network::Network;
use crate::service::Trip;

/// A bus this far past its stop has left it, whatever the noise in its position.
const SURELY_LEFT_M: f64 = 150.0;
/// A bus that is this late to leave a terminal may not be going, so the next does not wait for it.
const OVERDUE_SECS: f64 = 3.0 * MINUTE_SECS;

/// This is one bus's hold, with what is needed to keep it and to test it.
#[derive(Clone)]
pub(super) struct Advice {
    pub hold: Hold,
    /// If false, it only repeats the timetable, and is for the driver's eyes alone.
    pub is_hold: bool,
    pub terms: Promise,
    /// Whether the bus is at its stop, or may be.
    pub is_promise: bool,
    /// At a terminal, the start of the trip that it is for.
    pub trip_start: Option<Time>,
    pub expected: Expectation,
}

impl Advice {
    /// No promise outlives a dispatcher's order to cancel its trip, move it, or give it to another bus.
    pub fn is_overruled(&self, context: &CorridorContext) -> bool {
        let route = context.network[self.hold.pattern].route;
        let Some(start) = self.trip_start else { return false };
        if context.service.changes_to(route).is_empty() {
            return false;
        }
        let is_its_own = |trip: &Trip| {
            trip.pattern == self.hold.pattern
                && trip.alterations.vehicle.as_ref().is_none_or(|bus| *bus == self.hold.vehicle)
        };
        !context.service.trips(route, &(start.plus_secs(-1.0)..start.plus_secs(1.0))).iter().any(is_its_own)
    }

    /// Where buses take turns, the trip that a driver signs on to has no bearing on their time.
    pub fn is_for_another_trip(&self, context: &CorridorContext, bus: &BusStatus) -> bool {
        self.hold.call == 0
            && !context.takes_turns(context.network[self.hold.pattern].route)
            && !self.terms.is_for(next_trip(context.network, bus))
    }

    pub fn is_overdue(&self, bus: &BusStatus, now: Time) -> bool {
        let is_at_terminal = matches!(bus.location.stage, Stage::Waiting { .. } | Stage::Finished { .. });
        // Where nobody is spaced from it, leaving it out would only give its trip to the next bus.
        !self.hold.reason.only_repeats_timetable()
            && is_at_terminal
            && self.hold.call == 0
            && now.secs_since(self.expected.if_followed) > OVERDUE_SECS
    }

    /// A promise stands until its time, unless the bus has surely left, and after that while the bus is still there.
    pub fn still_stands(&self, network: &Network, bus: Option<&BusStatus>, now: Time) -> bool {
        let is_to_come = self.hold.depart.secs_since(now) > 0.0;
        let Some(bus) = bus else { return is_to_come };
        // A bus that stays long after a guessed time was not to make that trip.
        let is_still_meant = self.is_hold || now.secs_since(self.hold.depart) <= OVERDUE_SECS;
        let location = bus.location;
        let pattern = &network[location.pattern];
        let stop = pattern.calls.iter().find(|call| call.key == self.terms.call);
        let past_m = match location.stage {
            Stage::Waiting { .. } | Stage::Finished { .. } => {
                return is_to_come || (self.hold.call == 0 && is_still_meant);
            }
            Stage::AtStop { .. } | Stage::Driving { .. } => {
                // Roads double back in a bus station, so a bus that has moved up may be matched far along.
                stop.map(|stop| {
                    (location.along_m(pattern) - stop.along_m).min(stop.point.distance_m(bus.point))
                })
            }
        };
        match past_m {
            Some(past_m) if is_to_come => past_m < SURELY_LEFT_M,
            Some(past_m) => past_m <= 0.0,
            None => is_to_come,
        }
    }
}

pub(super) fn next_trip<'a>(network: &'a Network, bus: &BusStatus) -> Option<&'a TripId> {
    bus.next_trip.map(|trip| &network[trip].id)
}
