//! The calls that only read.

use std::collections::BTreeSet;

use tonic::Status;

use super::network_api::Api;
use crate::control::view::CorridorView;
use crate::engine::output::Absence;
use crate::engine::priority::PassageVerdict;
use crate::engine::settings::Mode;
use crate::proto::v1;
use crate::serve::errors::too_little_data;
use crate::serve::wire::{self, timestamp};

pub fn corridors(api: &Api) -> Vec<v1::Corridor> {
    let corridor = |view: CorridorView| {
        let (corridor, network) = (view.corridor(), &view.network);
        v1::Corridor {
            name: corridor.name.to_string(),
            route_ids: corridor.routes.iter().map(|&route| network[route].id.to_string()).collect(),
            mode: if corridor.mode == Mode::Auto { "auto" } else { "advise" }.to_owned(),
            time_zone: network.zone.iana_name().unwrap_or("UTC").to_owned(),
            agency: network.agency.name.clone(),
            simulated: api.shared.config.is_simulated,
        }
    };
    api.shared.corridors().into_iter().map(corridor).collect()
}

pub async fn status(
    api: &Api,
    view: CorridorView,
    _: v1::GetStatusRequest,
) -> Result<v1::GetStatusResponse, Status> {
    Ok(v1::GetStatusResponse {
        status: Some(wire::status(&api.shared, &view, &api.plans.get(&view.corridor().name))),
    })
}

pub async fn efficiency_history(
    _: &Api,
    view: CorridorView,
    _: v1::GetEfficiencyHistoryRequest,
) -> Result<v1::GetEfficiencyHistoryResponse, Status> {
    let points = view
        .gauge
        .history
        .iter()
        .map(|&(time, efficiency)| v1::EfficiencyPoint { time: timestamp(time), efficiency });
    Ok(v1::GetEfficiencyHistoryResponse { points: points.collect() })
}

pub async fn link_times(
    api: &Api,
    view: CorridorView,
    _: v1::ListLinkTimesRequest,
) -> Result<v1::ListLinkTimesResponse, Status> {
    let links = api.ask(move |engine| {
        let Some(reader) = engine.reader() else { return Vec::new() };
        let (network, mut seen) = (reader.network, BTreeSet::new());
        let patterns =
            reader.settings.corridors[view.index].routes.iter().flat_map(|&route| &network[route].patterns);
        let links = patterns
            .flat_map(|&pattern| &network[pattern].marks)
            .filter_map(|mark| mark.link)
            .filter(|&link| seen.insert(link));
        let time = |link: &crate::network::Link| {
            let estimate = reader.estimates.link(link, reader.now, 0.0);
            let (from_stop_id, to_stop_id) =
                (network[link.from].id.to_string(), network[link.to].id.to_string());
            v1::LinkTime {
                from_stop_id,
                to_stop_id,
                mean_secs: estimate.mean_secs,
                sd_secs: estimate.sd_secs,
                samples: estimate.samples,
            }
        };
        links.map(|link| time(&network[link])).collect()
    });
    Ok(v1::ListLinkTimesResponse { links: links.await? })
}

pub async fn demand(
    api: &Api,
    view: CorridorView,
    _: v1::ListDemandRequest,
) -> Result<v1::ListDemandResponse, Status> {
    api.shared.rate(&view).map_err(too_little_data)?;
    let (network, measurement) =
        (&view.network, view.measurement.as_ref().ok_or_else(|| too_little_data(Absence::WarmingUp))?);
    let mut calls = Vec::new();
    for route in &measurement.routes {
        let mut load = 0.0;
        for (index, call) in (0..).zip(&route.calls) {
            load = f64::max(0.0, load - call.alightings) + call.boardings;
            calls.push(v1::CallDemand {
                route_id: network[route.route].id.to_string(),
                call: index,
                stop_id: network[network[call.pattern].calls[call.call].stop].id.to_string(),
                boardings_per_hour: 60.0 * call.boardings,
                alightings_per_hour: 60.0 * call.alightings,
                load_per_hour: 60.0 * load,
                dwell_secs: call.dwell_secs,
            });
        }
    }
    let (boarding_secs, alighting_secs) = (measurement.boarding_secs, measurement.alighting_secs);
    Ok(v1::ListDemandResponse {
        calls,
        demand: measurement.demand.name().to_owned(),
        boarding_secs,
        alighting_secs,
    })
}

pub async fn vehicles(
    api: &Api,
    view: CorridorView,
    _: v1::ListVehiclesRequest,
) -> Result<v1::ListVehiclesResponse, Status> {
    let vehicles = api.ask(move |engine| {
        let Some(reader) = engine.reader() else { return Vec::new() };
        let (network, routes) = (reader.network, &reader.settings.corridors[view.index].routes);
        let ours = engine.buses().into_iter().filter(|(_, bus)| routes.contains(&network[bus.pattern].route));
        ours.map(|(id, bus)| {
            let pattern = &network[bus.pattern];
            let at = network.map.lat_lon(pattern.shape.point_at(bus.along_m));
            v1::Vehicle {
                vehicle_id: id.to_string(),
                route_id: network[pattern.route].id.to_string(),
                direction_id: pattern.direction.into(),
                trip_id: bus.trip.map(|trip| network[trip].id.to_string()).unwrap_or_default(),
                time: timestamp(bus.time),
                latitude: at.latitude,
                longitude: at.longitude,
                stop_id: network[pattern.calls[pattern.call_before(bus.along_m)].stop].id.to_string(),
                at_stop: bus.at_stop_since.is_some(),
                at_risk: bus.is_at_risk,
                distance_m: (bus.along_m - pattern.calls[0].along_m).max(0.0).round(),
            }
        })
        .collect()
    });
    Ok(v1::ListVehiclesResponse { vehicles: vehicles.await? })
}

pub fn is_of(view: &CorridorView, passage: &PassageVerdict) -> bool {
    view.network.route(&passage.route).is_some_and(|route| view.corridor().routes.contains(&route))
}

pub async fn misses(
    api: &Api,
    view: CorridorView,
    request: v1::ListPriorityMissesRequest,
) -> Result<v1::ListPriorityMissesResponse, Status> {
    let before = if request.page_token.is_empty() { Ok(u64::MAX) } else { request.page_token.parse() };
    let before = before.map_err(|_| Status::invalid_argument("page_token: is not from an earlier page"))?;
    let kept = api.shared.misses.borrow().clone();
    let mut older =
        kept.iter().rev().filter(|(sequence, passage)| *sequence < before && is_of(&view, passage));
    let misses: Vec<_> = older
        .by_ref()
        .take(if request.page_size == 0 { 100 } else { request.page_size as usize })
        .map(wire::miss)
        .collect();
    let next_page_token =
        older.next().and(misses.last()).map(|last| last.sequence.to_string()).unwrap_or_default();
    Ok(v1::ListPriorityMissesResponse { misses, next_page_token })
}

pub async fn plan(
    api: &Api,
    view: CorridorView,
    request: v1::GetPlanRequest,
) -> Result<v1::GetPlanResponse, Status> {
    Ok(v1::GetPlanResponse {
        plan: Some(wire::plan(
            &api.shared,
            &view,
            &api.plans.get(&view.corridor().name),
            request.horizon_minutes,
        )),
    })
}

pub async fn proposal(
    api: &Api,
    view: CorridorView,
    _: v1::GetProposalRequest,
) -> Result<v1::GetProposalResponse, Status> {
    Ok(v1::GetProposalResponse {
        proposal: wire::status(&api.shared, &view, &api.plans.get(&view.corridor().name)).proposal,
    })
}

pub async fn plan_history(
    api: &Api,
    view: CorridorView,
    _: v1::ListPlanHistoryRequest,
) -> Result<v1::ListPlanHistoryResponse, Status> {
    Ok(v1::ListPlanHistoryResponse {
        changes: api.plans.get(&view.corridor().name).history.iter().rev().map(wire::change).collect(),
    })
}
