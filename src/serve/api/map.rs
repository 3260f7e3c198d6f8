//! The call that gives a corridor's roads, signals and stops.

use std::collections::{BTreeMap, BTreeSet};

use tonic::Status;

use super::network_api::{Api, blocking};
use crate::control::view::CorridorView;
use crate::network::{MarkKind, Network, Pattern};
use crate::proto::v1;
use crate::serve::wire;

const SHAPE_TOLERANCE_M: f64 = 15.0;

pub async fn map(
    api: &Api,
    view: CorridorView,
    request: v1::GetMapRequest,
) -> Result<v1::GetMapResponse, Status> {
    let shared = api.shared.clone();
    blocking(move || {
        let network = &view.network;
        let schedule = shared.schedule(&view, shared.now());
        let routes = &view.corridor().routes;
        let legs = routes.iter().flat_map(|&route| &schedule.route(route).legs);
        let mut signals = BTreeMap::new();
        let mut stops = BTreeSet::new();
        for pattern in routes.iter().flat_map(|&route| &network[route].patterns).map(|&index| &network[index])
        {
            for mark in &pattern.marks {
                if let MarkKind::Signal { signal, has_priority: true } = mark.kind {
                    signals.entry(signal).or_insert_with(|| pattern.shape.point_at(mark.along_m));
                }
            }
            if request.with_stops {
                stops.extend(pattern.calls.iter().map(|call| call.stop));
            }
        }
        let signals = signals.into_iter().map(|(signal, point)| {
            let (latitude, longitude) = wire::degrees(network, point);
            v1::Place { id: network[signal].id.to_string(), name: String::new(), latitude, longitude }
        });
        Ok(v1::GetMapResponse {
            shapes: legs.map(|leg| shape(network, &network[leg.pattern])).collect(),
            signals: signals.collect(),
            stops: stops.into_iter().map(|stop| wire::stop(network, stop)).collect(),
        })
    })
    .await
}

fn shape(network: &Network, pattern: &Pattern) -> v1::LineShape {
    let mut shape = v1::LineShape {
        route_id: network[pattern.route].id.to_string(),
        direction_id: pattern.direction.into(),
        ..Default::default()
    };
    let served = pattern.calls[0].along_m..pattern.calls[pattern.last_call()].along_m;
    for (along_m, point) in pattern.shape.outline(served, SHAPE_TOLERANCE_M) {
        let (latitude, longitude) = wire::degrees(network, point);
        shape.latitudes.push(latitude);
        shape.longitudes.push(longitude);
        shape.distances_m.push(wire::distance_m(pattern, along_m));
    }
    shape
}
