//! Where a bus can turn short, and what it does next.

use crate::control::context::CorridorContext;
use crate::network::schedule::{MAX_LAYOVER_SECS, SAME_TERMINAL_M};
use crate::service::{Action, Status, Trip, TripName, TurnBack};

/// The calls at which a trip's bus may turn: at the stops that the agency lists, and where the route's other patterns end.
pub fn turning_calls(context: &CorridorContext, trip: &Trip) -> Vec<usize> {
    let network = context.network;
    let pattern = &network[trip.pattern];
    let others = network[pattern.route].patterns.iter().map(|&other| &network[other]);
    let ends: Vec<_> = others
        .filter(|other| other.direction == pattern.direction)
        .map(|other| other.calls[other.last_call()].stop)
        .collect();
    let can_turn = |call: &usize| {
        let stop = pattern.calls[*call].stop;
        ends.contains(&stop)
            || context.settings.planning.short_turn_stops.iter().any(|id| *id == *network[stop].id)
    };
    (1..pattern.last_call()).filter(can_turn).collect()
}

/// The trip that a bus makes after this one, if that is on the same route.
pub fn next_trip(context: &CorridorContext, trip: &Trip) -> Option<Trip> {
    let CorridorContext { network, service, .. } = *context;
    let pattern = &network[trip.pattern];
    let mut later = service
        .trips(pattern.route, &(trip.start.plus_secs(1.0)..trip.end().plus_secs(MAX_LAYOVER_SECS)))
        .into_iter();
    match trip.run {
        Some(run) if trip.status != Status::InTurn => later.find(|next| {
            next.run.is_some_and(|next| Some(next.trip) == run.next_trip && next.start == run.released)
        }),
        _ => {
            let terminal = pattern.calls[pattern.last_call()].point;
            later.find(|next| {
                next.start >= trip.end()
                    && network[next.pattern].calls[0].point.distance_m(terminal) <= SAME_TERMINAL_M
            })
        }
    }
}

/// The action that has a trip's bus turn at a call, and take up its next trip across the road. `None` if that does not
/// come back that way.
pub fn short_turn(context: &CorridorContext, trip: &Trip, call: usize) -> Option<Action> {
    let network = context.network;
    let back = next_trip(context, trip).filter(|next| next.direction(network) != trip.direction(network))?;
    let here = &network[trip.pattern].calls[call];
    let pattern = &network[back.pattern];
    let apart = pattern.calls[1..pattern.last_call()]
        .iter()
        .map(|call| (call.point.distance_m(here.point), call.stop));
    let (_, stop) =
        apart.filter(|&(apart_m, _)| apart_m <= SAME_TERMINAL_M).min_by(|a, b| a.0.total_cmp(&b.0))?;
    Some(Action::ShortTurn {
        trip: TripName::of(network, trip),
        last_stop: network[here.stop].id.clone(),
        back: TurnBack { trip: TripName::of(network, &back), first_stop: network[stop].id.clone() },
    })
}
