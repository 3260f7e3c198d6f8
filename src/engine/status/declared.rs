//! What the dispatcher's changes say of a bus, which its pings cannot.

use super::bus_status::{BusStatus, Condition};
use super::judge::OVERDUE_SECS;
use super::lapses::SAME_PLACE_M;
use crate::base::geo::Point;
use crate::base::time::Time;
use crate::network::Network;
use crate::network::schedule::MAX_LAYOVER_SECS;
use crate::service::{Action, ServiceChange, TripName};

/// Takes a withdrawn bus out of service, and excuses one that is only doing what it has been told.
pub fn apply(network: &Network, change: &ServiceChange, buses: &mut [BusStatus], now: Time) {
    let route_of = |bus: &BusStatus| &network[network[bus.location.pattern].route].id;
    for bus in buses {
        let is_standing_at = |place: Point| {
            matches!(bus.condition, Condition::Stalled | Condition::OffRoute)
                && bus.point.distance_m(place) <= SAME_PLACE_M
                && now.secs_since(bus.since) <= MAX_LAYOVER_SECS
        };
        let is_turning_at =
            |stop: &str| network.stop(stop).and_then(|stop| network[stop].point).is_some_and(is_standing_at);
        let is_in = |trips: &[TripName]| {
            let own = bus.next_trip.or(bus.location.trip).map(|trip| &network[trip]);
            own.is_some_and(|own| own.frequencies.is_empty() && trips.iter().any(|name| name.id == own.id))
        };
        // A bus that had stalled before its trip was changed is probably the reason for that.
        let is_waiting_as_told = bus.condition == Condition::Stalled
            && !bus.is_under_way
            && change.made.secs_since(bus.since) < OVERDUE_SECS;
        bus.condition = match &change.action {
            Action::Cancel { trips } if is_waiting_as_told && is_in(trips) => Condition::Waiting,
            Action::Cancel { trips } if !bus.is_running() && change.made < bus.since && is_in(trips) => {
                Condition::OutOfService
            }
            Action::Move { trip, start, .. }
                if is_waiting_as_told
                    && now.secs_since(*start) < OVERDUE_SECS
                    && is_in(std::slice::from_ref(trip)) =>
            {
                Condition::Waiting
            }
            Action::Withdraw { vehicle, .. } if *vehicle == bus.vehicle => Condition::OutOfService,
            Action::MarkLayover { position, .. } if is_standing_at(network.map.point(*position)) => {
                Condition::Waiting
            }
            Action::ShortTurn { trip, last_stop, .. }
                if trip.route == *route_of(bus) && is_turning_at(last_stop) =>
            {
                Condition::Waiting
            }
            _ => continue,
        };
        bus.is_lost = false;
    }
}
