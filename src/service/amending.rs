//! What each action does to a trip.

use super::action::Action;
use super::change::ServiceChange;
use super::cover::Cover;
use super::trip::{Status, Trip};
use super::trip_name::TripName;
use crate::network::Network;

/// Applies some changes to a trip in their order, and returns whether it still runs. `covers` are its route's.
pub(super) fn amend(
    network: &Network,
    trip: &mut Trip,
    changes: &[&ServiceChange],
    covers: &[Cover],
) -> bool {
    // An added trip is named by its start, so every name is matched before anything is altered.
    let unamended = trip.clone();
    let is_named = |name: &TripName| name.is(network, &unamended);
    let pattern = &network[trip.pattern];
    let mut is_cancelled = false;
    let mut has_bus = true;
    for change in changes {
        match &change.action {
            Action::Cancel { trips } => is_cancelled |= trips.iter().any(is_named),
            Action::Move { trip: name, start, slack } if is_named(name) => {
                trip.start = *start;
                if trip.status == Status::Printed {
                    trip.status = Status::OnBlock;
                }
                if let Some((stop, minutes)) = slack
                    && let Some(call) = network.call_at(pattern, stop, 1)
                {
                    trip.add_slack(call, *minutes);
                }
            }
            Action::ShortTurn { trip: name, last_stop, .. } if is_named(name) => {
                trip.alterations.turns_at = network.call_at(pattern, last_stop, 1);
            }
            Action::ShortTurn { trip: name, back, .. } if is_named(&back.trip) => {
                let call = network.call_at(pattern, &back.first_stop, 0);
                trip.alterations.taken_up = call.map(|call| (call, name.start));
            }
            Action::Express { trip: name, from, to } if is_named(name) => {
                if let Some(from) = network.call_at(pattern, from, 0)
                    && let Some(to) = network.call_at(pattern, to, from + 1)
                {
                    trip.alterations.express = from + 1..to;
                }
            }
            Action::CloseStops { stops, .. } => {
                for (index, call) in pattern.calls.iter().enumerate() {
                    if trip.arrival(index) < change.end && stops.contains(&network[call.stop].id) {
                        trip.alterations.closed.push(index);
                    }
                }
            }
            Action::Assign { vehicle, trips } => {
                if let Some(place) = trips.iter().position(is_named) {
                    trip.alterations.vehicle = Some(vehicle.clone());
                    trip.alterations.brings_bus = place == 0;
                    has_bus = true;
                }
            }
            Action::Withdraw { trips, .. } if unamended.start < change.end && trips.iter().any(is_named) => {
                trip.alterations.vehicle = None;
                has_bus = covers.iter().any(|cover| cover.gives_spare_to(&unamended));
            }
            _ => {}
        }
    }
    // One stop makes no journey.
    let has_stops = (0..pattern.calls.len()).filter(|&call| trip.serves(call)).nth(1).is_some();
    has_bus && has_stops && !is_cancelled
}
