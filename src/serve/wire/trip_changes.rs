//! The messages that tell a dispatcher what to do with trips and buses.

use super::trips::skipped_stop_ids;
use super::units::timestamp;
use crate::base::time::Time;
use crate::network::{Network, RouteIdx};
use crate::proto::v1;
use crate::service::{LONGEST_TRIP_SECS, Order, ServiceDay, TripChange, trip_changes};

/// How a route's trips differ between two services. A trip that has left under both of them is not listed.
pub(super) fn between(before: ServiceDay, after: ServiceDay, route: RouteIdx, now: Time) -> Vec<TripChange> {
    let ends = [before, after].map(|service| service.changed_until(route));
    let Some(end) = ends.into_iter().flatten().max() else { return Vec::new() };
    // A trip that is moved across an edge of this span would seem to be added or cancelled.
    let span = now.plus_secs(-LONGEST_TRIP_SECS)..end.plus_secs(LONGEST_TRIP_SECS);
    let mut changes = trip_changes(before.trips(route, &span), after.trips(route, &span));
    changes.retain(|change| change.is_to_come(now));
    changes
}

pub(super) fn trip_change(network: &Network, change: &TripChange) -> v1::TripChange {
    let trip = &change.trip;
    v1::TripChange {
        trip_id: trip.id(network),
        block_id: trip.block.as_deref().unwrap_or_default().to_owned(),
        run_id: trip.run_id(network, 0).map(ToString::to_string).unwrap_or_default(),
        stop_id: network[network[trip.pattern].calls[0].stop].id.to_string(),
        previous_time: change.start_before.and_then(timestamp),
        time: change.start.and_then(timestamp),
        arrival_time: change.start.and_then(|_| timestamp(trip.arrival(trip.last_call()))),
        skipped_stop_ids: skipped_stop_ids(network, trip),
        vehicle_id: trip.alterations.vehicle.as_deref().unwrap_or_default().to_owned(),
    }
}

pub(super) fn bus_order(network: &Network, order: &Order) -> v1::BusOrder {
    v1::BusOrder {
        time: timestamp(order.start),
        stop_id: order.stop.to_string(),
        stop_name: network.stop_label(&order.stop).to_owned(),
        block_id: order.block.as_deref().unwrap_or_default().to_owned(),
    }
}
