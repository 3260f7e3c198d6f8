//! What each driver must do that the timetable does not say.

use std::collections::BTreeMap;

use crate::base::ids::VehicleId;
use crate::control::context::CorridorContext;
use crate::engine::service_state::ServiceState;
use crate::engine::status::BusStatus;
use crate::forecast::CorridorModel;
use crate::formats::words::{clock, listed};
use crate::service::{Action, Status, Trip};

/// For each bus that has any, its instructions in the order in which they matter.
pub type Instructions = BTreeMap<VehicleId, Vec<String>>;

/// `model` is of `state`.
pub fn for_drivers(context: &CorridorContext, state: &ServiceState, model: &CorridorModel) -> Instructions {
    let mut instructions = Instructions::new();
    let mut tell =
        |vehicle: &VehicleId, words: String| instructions.entry(vehicle.clone()).or_default().push(words);
    for change in context.service.changes {
        match &change.action {
            Action::Withdraw { vehicle, .. } => tell(vehicle, "Take this bus out of service.".to_owned()),
            Action::Assign { vehicle, trips } => {
                let first = trips.iter().find_map(|name| context.service.trip(name));
                if let Some(trip) = first.filter(|trip| trip.start > context.now) {
                    tell(vehicle, format!("Take over {}.", name(context, &trip)));
                }
            }
            _ => {}
        }
    }
    for (bus, duty) in state.buses.iter().zip(model.duties()) {
        let of_trips = duty.iter().flat_map(|trip| of_trip(context, trip));
        let of_route = [closed_stops(context, state, bus), headway(context, bus)];
        for words in
            lost_trips(context, bus).into_iter().chain(of_trips).chain(of_route.into_iter().flatten())
        {
            tell(&bus.vehicle, words);
        }
    }
    instructions
}

fn stop_name<'a>(context: &CorridorContext<'a>, trip: &Trip, call: usize) -> &'a str {
    let network = context.network;
    network[network[trip.pattern].calls[call].stop].label()
}

fn name(context: &CorridorContext, trip: &Trip) -> String {
    let network = context.network;
    let start = clock(trip.run.map_or(trip.start, |run| run.start), &network.zone);
    format!(
        "the {start} from {} on route {}",
        stop_name(context, trip, 0),
        network[network[trip.pattern].route].name
    )
}

fn of_trip(context: &CorridorContext, trip: &Trip) -> Vec<String> {
    let time = |call: usize| clock(trip.departure(call), &context.network.zone);
    let stop = |call: usize| stop_name(context, trip, call);
    let mut words = Vec::new();
    if trip.status == Status::OnBlock && trip.start > context.now {
        match trip.run {
            Some(run) if run.start == trip.start => {}
            Some(_) => words.push(format!("Leave at {} with {}.", time(0), name(context, trip))),
            None => words.push(format!("Make an extra trip: {}.", name(context, trip))),
        }
    }
    if let Some((call, _)) = trip.alterations.taken_up {
        words.push(format!("Start back from {} at {}.", stop(call), time(call)));
    }
    let express = &trip.alterations.express;
    if !express.is_empty() {
        words.push(format!(
            "Run without stopping from {} to {}. Tell riders before you leave.",
            stop(express.start - 1),
            stop(express.end)
        ));
    }
    if let Some(call) = trip.alterations.turns_at {
        words.push(format!(
            "Turn short at {}. Riders who are going further change there to the next bus.",
            stop(call)
        ));
    }
    words
}

/// Says so if the trip that a bus is on or is about to make has been cancelled, or given to another.
fn lost_trips(context: &CorridorContext, bus: &BusStatus) -> Option<String> {
    let network = context.network;
    let own = [bus.next_trip, bus.location.trip]
        .into_iter()
        .flatten()
        .find(|&trip| network[trip].frequencies.is_empty())?;
    let action = context.service.changes.iter().rev().map(|change| &change.action).find(|action| {
        matches!(action, Action::Cancel { .. } | Action::Assign { .. })
            && action.trips().any(|name| name.id == network[own].id)
    })?;
    let start = clock(action.trips().find(|name| name.id == network[own].id)?.start, &network.zone);
    match action {
        Action::Assign { vehicle, .. } if *vehicle == bus.vehicle => None,
        Action::Assign { .. } => Some(format!("Another bus has been given your {start} trip.")),
        _ => Some(format!("Your {start} trip is cancelled.")),
    }
}

/// The stops ahead of a bus that its route is not serving.
fn closed_stops(context: &CorridorContext, state: &ServiceState, bus: &BusStatus) -> Option<String> {
    let network = context.network;
    let pattern = &network[bus.location.pattern];
    let calls = &state.patterns.get(&bus.location.pattern)?.calls;
    let next_call = pattern.call_before(bus.location.along_m(pattern)) + 1;
    if bus.detour_secs > 0.0 {
        return Some(format!(
            "Follow the diversion, and rejoin the route at {}.",
            network[pattern.calls.get(next_call)?.stop].label()
        ));
    }
    let is_declared = |stop: &str| {
        context.service.changes.iter().any(|change| {
            matches!(&change.action, Action::CloseStops { stops, .. } if stops.iter().any(|id| **id == *stop))
        })
    };
    let closed = (next_call..calls.len())
        .filter(|&call| calls[call].is_closed)
        .map(|call| &network[pattern.calls[call].stop]);
    let names = listed(closed.filter(|stop| is_declared(&stop.id)).map(|stop| stop.label()));
    (!names.is_empty()).then(|| format!("Do not stop at {names}."))
}

fn headway(context: &CorridorContext, bus: &BusStatus) -> Option<String> {
    let route = context.network[bus.location.pattern].route;
    let plan = context.plan(route).filter(|plan| plan.takes_turns())?;
    let name = &context.network[route].name;
    Some(format!(
        "Route {name} is running every {} min. Leave at the times shown here, and not the printed ones.",
        plan.headway_minutes
    ))
}
