//! The call that the drivers' page makes.

use std::collections::BTreeSet;

use tonic::Status;

use super::network_api::Api;
use crate::control::holding::{Hold, HoldingAdvice};
use crate::control::view::CorridorView;
use crate::event::Stream;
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
    let mut reply = v1::ListDriverAdviceResponse {
        time: timestamp(api.shared.now()),
        positions: Some(wire::feed_status(&api.shared, &api.shared.totals(), Stream::Positions)),
        ..Default::default()
    };
    if !request.vehicle_id.is_empty() {
        reply.advice.extend(for_bus(network, advice, &request.vehicle_id));
    } else if !request.stop_id.is_empty() {
        let stop = network.stop(&request.stop_id);
        let is_here = |hold: &&Hold| Some(network[hold.pattern].calls[hold.call].stop) == stop;
        let mut holds: Vec<_> = advice.holds.iter().filter(is_here).collect();
        holds.sort_by_key(|hold| hold.depart);
        reply.advice.extend(holds.iter().filter_map(|hold| for_bus(network, advice, &hold.vehicle)));
        reply.stops.extend(stop.map(|stop| wire::stop(network, stop)));
    } else {
        reply.stops = holding_stops(&view).into_iter().map(|stop| wire::stop(network, stop)).collect();
        reply.vehicle_ids = advice.buses.values().flatten().map(|bus| bus.vehicle.to_string()).collect();
        reply.vehicle_ids.sort();
    }
    Ok(reply)
}

/// Returns `None` for a bus that is not in service, or has stopped reporting, unless it has instructions.
fn for_bus(network: &Network, advice: &HoldingAdvice, vehicle: &str) -> Option<v1::DriverAdvice> {
    let hold = advice.holds.iter().find(|hold| *hold.vehicle == *vehicle);
    let on_line = advice.buses.iter().find_map(|(&pattern, buses)| {
        let index = buses.iter().position(|bus| *bus.vehicle == *vehicle)?;
        Some((pattern, &buses[index], buses.get(index + 1)))
    });
    let instructions = advice.instructions.get(vehicle).cloned().unwrap_or_default();
    let Some(pattern) = hold.map(|hold| hold.pattern).or(on_line.map(|(pattern, ..)| pattern)) else {
        return (!instructions.is_empty()).then(|| v1::DriverAdvice {
            vehicle_id: vehicle.to_owned(),
            instructions,
            ..Default::default()
        });
    };
    let pattern = &network[pattern];
    let (gap_ahead_secs, gap_behind_secs) = match (hold, on_line) {
        // A hold has no gap ahead until a bus has been seen to leave its stop.
        (Some(hold), _) => (Some(hold.gap_ahead_secs).filter(|&secs| secs > 0.0), hold.gap_behind_secs),
        (None, Some((_, bus, behind))) => {
            (bus.gap_ahead_secs, behind.and_then(|behind| behind.gap_ahead_secs))
        }
        (None, None) => (None, None),
    };
    Some(v1::DriverAdvice {
        vehicle_id: vehicle.to_owned(),
        route_name: network[pattern.route].name.clone(),
        destination: network.destination(pattern).to_owned(),
        hold: hold.map(|hold| wire::hold(network, hold)),
        gap_ahead_secs: gap_ahead_secs.map(f64::round),
        gap_behind_secs: gap_behind_secs.map(f64::round),
        headway_secs: on_line.map(|(_, bus, _)| bus.headway_secs.round()),
        instructions,
    })
}

/// The corridor's terminals and control stops.
fn holding_stops(view: &CorridorView) -> BTreeSet<StopIdx> {
    let network = &view.network;
    let patterns = view.corridor().routes.iter().flat_map(|&route| &network[route].patterns);
    let terminals = patterns.map(|&pattern| network[pattern].calls[0].stop);
    terminals.chain(view.settings.holding.control_stops.iter().filter_map(|id| network.stop(id))).collect()
}
