//! The call that the drivers' page makes.

use std::collections::BTreeSet;

use tonic::Status;

use super::network_api::Api;
use crate::control::holding::{Hold, HoldingAdvice, PlacedBus};
use crate::control::view::CorridorView;
use crate::event::Stream;
use crate::network::schedule::HUB_M;
use crate::network::{Network, StopIdx};
use crate::proto::v1;
use crate::serve::wire::{self, timestamp};

pub async fn advice(
    api: &Api,
    view: CorridorView,
    request: v1::ListDriverAdviceRequest,
) -> Result<v1::ListDriverAdviceResponse, Status> {
    let network = &*view.network;
    let none = HoldingAdvice::default();
    let advice = if api.shared.is_stale(Stream::Positions) { &none } else { &*view.advice };
    let active = api.plans.get(&view.corridor().name).active.clone();
    let mut reply = v1::ListDriverAdviceResponse {
        time: timestamp(api.shared.now()),
        road_time: timestamp(api.shared.road_time()),
        positions: Some(wire::feed_status(&api.shared, &api.shared.totals(), Stream::Positions)),
        has_plan: !active.layouts.is_empty() || !active.changes.is_empty(),
        ..Default::default()
    };
    if !request.vehicle_id.is_empty() {
        let is_known = |told: &v1::DriverAdvice| told.depart_time.is_some() || !told.instructions.is_empty();
        let is_running = running_buses(advice).any(|bus| *bus.status.vehicle == *request.vehicle_id);
        let told = for_bus(network, advice, &request.vehicle_id);
        reply.advice.extend((is_running || is_known(&told)).then_some(told));
    } else if !request.stop_id.is_empty() {
        let Some(stop) = network.stop(&request.stop_id) else { return Ok(reply) };
        let stops = if request.whole_place { network.place_of(stop) } else { vec![stop] };
        let mut vehicles = leaving(network, advice, &stops);
        if request.whole_place {
            let others: Vec<_> =
                standing_near(network, advice, &stops).filter(|bus| !vehicles.contains(bus)).collect();
            vehicles.extend(others);
            reply.places.push(place(network, stop));
        }
        reply.advice = vehicles.into_iter().map(|vehicle| for_bus(network, advice, vehicle)).collect();
        reply.stops.push(wire::stop(network, stop));
    } else {
        let stops = holding_stops(&view);
        reply.stops = stops.iter().map(|&stop| wire::stop(network, stop)).collect();
        reply.places = network.places(stops).into_iter().map(|stop| place(network, stop)).collect();
        for PlacedBus { status, .. } in running_buses(advice) {
            reply.vehicle_ids.push(status.vehicle.to_string());
            reply.vehicle_labels.insert(status.vehicle.to_string(), status.name().to_owned());
        }
        reply.vehicle_ids.sort();
    }
    Ok(reply)
}

fn running_buses(advice: &HoldingAdvice) -> impl Iterator<Item = &PlacedBus> {
    advice.buses.values().flatten().filter(|bus| bus.status.is_running())
}

fn stop_of(network: &Network, time: &Hold) -> StopIdx {
    network[time.pattern].calls[time.call].stop
}

/// The buses that have a time at any of some stops, the soonest first.
fn leaving<'a>(network: &Network, advice: &'a HoldingAdvice, stops: &[StopIdx]) -> Vec<&'a str> {
    let mut times: Vec<_> = advice.times().filter(|time| stops.contains(&stop_of(network, time))).collect();
    times.sort_by_key(|time| time.depart);
    times.into_iter().map(|time| &*time.vehicle).collect()
}

fn standing_near<'a>(
    network: &Network,
    advice: &'a HoldingAdvice,
    stops: &[StopIdx],
) -> impl Iterator<Item = &'a str> {
    let points: Vec<_> = stops.iter().filter_map(|&stop| network[stop].point).collect();
    let is_near =
        move |bus: &&PlacedBus| points.iter().any(|point| point.distance_m(bus.status.point) <= HUB_M);
    advice.buses.values().flatten().filter(is_near).map(|bus| &*bus.status.vehicle)
}

/// A place goes by its station's name, if it has a station.
fn place(network: &Network, stop: StopIdx) -> v1::Place {
    let name = network[network[stop].station.unwrap_or(stop)].label().to_owned();
    v1::Place { name, ..wire::stop(network, stop) }
}

/// A bus, and the one behind it.
fn find_on_line<'a>(
    advice: &'a HoldingAdvice,
    vehicle: &str,
) -> Option<(&'a PlacedBus, Option<&'a PlacedBus>)> {
    advice.buses.values().find_map(|buses| {
        let index = buses.iter().position(|bus| *bus.status.vehicle == *vehicle)?;
        Some((&buses[index], buses[index + 1..].iter().find(|bus| bus.status.is_running())))
    })
}

fn for_bus(network: &Network, advice: &HoldingAdvice, vehicle: &str) -> v1::DriverAdvice {
    let mut told = v1::DriverAdvice {
        vehicle_id: vehicle.to_owned(),
        label: vehicle.to_owned(),
        instructions: advice.instructions.get(vehicle).cloned().unwrap_or_default(),
        ..Default::default()
    };
    let mut pattern = None;
    if let Some((bus, behind)) = find_on_line(advice, vehicle) {
        pattern = Some(bus.status.location.pattern);
        bus.status.name().clone_into(&mut told.label);
        bus.status.condition.name().clone_into(&mut told.condition);
        bus.status.condition.meaning().clone_into(&mut told.activity);
        told.gap_ahead_secs = bus.gap_ahead_secs.map(f64::round);
        told.gap_behind_secs = behind.and_then(|behind| behind.gap_ahead_secs).map(f64::round);
        told.headway_secs = bus.headway_secs.map(f64::round);
    }
    let is_its_own = |time: &&Hold| *time.vehicle == *vehicle;
    if let Some(time) = advice.times().find(is_its_own) {
        pattern = Some(time.pattern);
        told.hold = advice.holds.iter().find(is_its_own).map(|hold| wire::hold(network, hold));
        told.depart_time = timestamp(time.depart);
        told.stop = Some(wire::stop(network, stop_of(network, time)));
        told.at_stop = time.is_at_stop;
        told.is_trip_guessed = time.call == 0 && told.hold.is_none();
        // There is no gap ahead until a bus has been seen to leave the stop.
        told.gap_ahead_secs = Some(time.gap_ahead_secs.round()).filter(|&secs| secs > 0.0);
        told.gap_behind_secs = time.gap_behind_secs.map(f64::round);
    }
    if let Some(pattern) = pattern.map(|pattern| &network[pattern]) {
        told.route_name.clone_from(&network[pattern.route].name);
        network.destination(pattern).clone_into(&mut told.destination);
    }
    told
}

/// The corridor's terminals and control stops.
fn holding_stops(view: &CorridorView) -> BTreeSet<StopIdx> {
    let network = &view.network;
    let patterns = view.corridor().routes.iter().flat_map(|&route| &network[route].patterns);
    let terminals = patterns.map(|&pattern| network[pattern].calls[0].stop);
    terminals.chain(view.settings.holding.control_stops.iter().filter_map(|id| network.stop(id))).collect()
}
