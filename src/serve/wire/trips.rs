//! The message that describes a trip.

use std::ops::Range;

use super::units::timestamp;
use crate::base::time::Time;
use crate::control::context::CorridorContext;
use crate::network::{Network, RouteIdx};
use crate::proto::v1;
use crate::service::{Alterations, LONGEST_TRIP_SECS, Status, Trip, TripName};

/// A route's trips that are on the road at some time in a span, or were to be, each with whether it is cancelled.
pub fn listed_trips(context: &CorridorContext, route: RouteIdx, span: &Range<Time>) -> Vec<(Trip, bool)> {
    let starts = span.start.plus_secs(-LONGEST_TRIP_SECS)..span.end;
    let running = context.service.trips(route, &starts).into_iter().map(|trip| (trip, false));
    let cancelled = context.service.cancelled_trips(route, &starts).into_iter().map(|trip| (trip, true));
    running.chain(cancelled).filter(|(trip, _)| trip.end() >= span.start).collect()
}

pub fn trip(network: &Network, trip: &Trip, is_cancelled: bool) -> v1::Trip {
    let pattern = &network[trip.pattern];
    let stop_name = |call: usize| network[pattern.calls[call].stop].label().to_owned();
    let status = if is_cancelled {
        "cancelled"
    } else if trip.run.is_none() || trip.alterations.is_substitute {
        "added"
    } else if trip.status == Status::Printed && trip.alterations == Alterations::default() {
        "printed"
    } else {
        "changed"
    };
    v1::Trip {
        name: trip_name(network, &TripName::of(network, trip)),
        trip_id: trip.id(network),
        route_id: network[pattern.route].id.to_string(),
        direction_id: pattern.direction.into(),
        status: status.to_owned(),
        block_id: trip.block.as_deref().unwrap_or_default().to_owned(),
        run_id: trip.run_id(network, trip.first_call()).map(ToString::to_string).unwrap_or_default(),
        vehicle_id: trip.alterations.vehicle.as_deref().unwrap_or_default().to_owned(),
        origin: stop_name(trip.first_call()),
        destination: stop_name(trip.last_call()),
        start_time: timestamp(trip.departure(trip.first_call())),
        end_time: timestamp(trip.arrival(trip.last_call())),
        printed_time: trip.run.and_then(|run| timestamp(run.start)),
        skipped_stop_ids: skipped_stop_ids(network, trip),
    }
}

pub(super) fn skipped_stop_ids(network: &Network, trip: &Trip) -> Vec<String> {
    trip.skipped_calls().map(|call| network[network[trip.pattern].calls[call].stop].id.to_string()).collect()
}

/// The runs of a frequency share an id, so theirs is followed by a time.
pub(super) fn trip_name(network: &Network, name: &TripName) -> String {
    if network.trip(&name.id).is_some_and(|trip| !network[trip].frequencies.is_empty()) {
        format!("{}@{}", name.id, name.start.civil(&network.zone).strftime("%H:%M:%S"))
    } else {
        name.id.to_string()
    }
}
