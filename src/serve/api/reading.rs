//! The calls that only read.

use std::collections::BTreeSet;

use tonic::Status;

use super::network_api::Api;
use crate::control::view::CorridorView;
use crate::engine::estimate::measure::EstimateReader;
use crate::engine::output::Absence;
use crate::engine::priority::PassageVerdict;
use crate::engine::settings::Mode;
use crate::engine::status::Condition;
use crate::engine::track::Whereabouts;
use crate::network::{LinkIdx, Network};
use crate::proto::v1;
use crate::serve::errors::too_little_data;
use crate::serve::wire::{self, MINUTES_PER_HOUR, timestamp};

const DEFAULT_PAGE_SIZE: usize = 100;

pub fn corridors(api: &Api) -> Vec<v1::Corridor> {
    let corridor = |view: CorridorView| {
        let corridor = view.corridor();
        let network = &view.network;
        v1::Corridor {
            name: corridor.name.to_string(),
            route_ids: corridor.routes.iter().map(|&route| network[route].id.to_string()).collect(),
            mode: if corridor.mode == Mode::Auto { "auto" } else { "advise" }.to_owned(),
            time_zone: network.zone.iana_name().unwrap_or("UTC").to_owned(),
            agency: network.agencies[0].name.clone(),
            currency: view.settings.costs.currency.clone(),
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
    let plan_state = api.plans.get(&view.corridor().name);
    Ok(v1::GetStatusResponse { status: Some(wire::status(&api.shared, &view, &plan_state)) })
}

pub async fn link_times(
    api: &Api,
    view: CorridorView,
    _: v1::ListLinkTimesRequest,
) -> Result<v1::ListLinkTimesResponse, Status> {
    let links = api.ask(move |engine| {
        let Some(reader) = engine.reader() else { return Vec::new() };
        let network = reader.network;
        let routes = &reader.settings.corridors[view.index].routes;
        let mut seen = BTreeSet::new();
        let mut times = Vec::new();
        for &pattern in routes.iter().flat_map(|&route| &network[route].patterns) {
            for link in network[pattern].marks.iter().filter_map(|mark| mark.link) {
                if seen.insert(link) {
                    times.push(link_time(&reader, link));
                }
            }
        }
        times
    });
    Ok(v1::ListLinkTimesResponse { links: links.await? })
}

fn link_time(reader: &EstimateReader, link: LinkIdx) -> v1::LinkTime {
    let estimate = reader.estimates.link(reader.network, link, reader.now, 0.0);
    let link = &reader.network[link];
    v1::LinkTime {
        from_stop_id: reader.network[link.from].id.to_string(),
        to_stop_id: reader.network[link.to].id.to_string(),
        mean_secs: estimate.mean_secs,
        sd_secs: estimate.sd_secs,
        samples: estimate.samples,
    }
}

pub async fn demand(
    api: &Api,
    view: CorridorView,
    _: v1::ListDemandRequest,
) -> Result<v1::ListDemandResponse, Status> {
    api.shared.rate(&view).map_err(too_little_data)?;
    let network = &view.network;
    let measurement = view.measurement.as_ref().ok_or_else(|| too_little_data(Absence::WarmingUp))?;
    let mut calls = Vec::new();
    for route in &measurement.routes {
        for (index, (call, load)) in (0..).zip(route.calls.iter().zip(route.flows())) {
            calls.push(v1::CallDemand {
                route_id: network[route.route].id.to_string(),
                call: index,
                stop_id: network[network[call.pattern].calls[call.call].stop].id.to_string(),
                boardings_per_hour: MINUTES_PER_HOUR * call.boardings,
                alightings_per_hour: MINUTES_PER_HOUR * call.alightings,
                load_per_hour: MINUTES_PER_HOUR * load,
                dwell_secs: call.dwell_secs,
            });
        }
    }
    Ok(v1::ListDemandResponse {
        calls,
        demand: measurement.demand().name().to_owned(),
        boarding_secs: measurement.boarding_secs,
        alighting_secs: measurement.alighting_secs,
    })
}

pub async fn vehicles(
    api: &Api,
    view: CorridorView,
    _: v1::ListVehiclesRequest,
) -> Result<v1::ListVehiclesResponse, Status> {
    let vehicles = api.ask(move |engine| {
        let Some(reader) = engine.reader() else { return Vec::new() };
        let network = reader.network;
        let routes = &reader.settings.corridors[view.index].routes;
        let mut vehicles = Vec::new();
        for (id, place, condition) in engine.buses() {
            if routes.contains(&network[place.pattern].route) {
                let occupancy = engine.state().fleet.get(&id).and_then(|vehicle| vehicle.occupancy_share);
                vehicles.push(v1::Vehicle {
                    occupancy: occupancy.map(f64::from),
                    condition: condition.map(Condition::name).unwrap_or_default().to_owned(),
                    ..vehicle(network, &id, &place)
                });
            }
        }
        vehicles
    });
    Ok(v1::ListVehiclesResponse { vehicles: vehicles.await? })
}

fn vehicle(network: &Network, id: &str, place: &Whereabouts) -> v1::Vehicle {
    let pattern = &network[place.pattern];
    let position = network.map.lat_lon(pattern.shape.point_at(place.along_m));
    let last_call = &pattern.calls[pattern.call_before(place.along_m)];
    v1::Vehicle {
        vehicle_id: id.to_owned(),
        route_id: network[pattern.route].id.to_string(),
        direction_id: pattern.direction.into(),
        trip_id: place.trip.map(|trip| network[trip].id.to_string()).unwrap_or_default(),
        time: timestamp(place.time),
        latitude: position.latitude,
        longitude: position.longitude,
        stop_id: network[last_call.stop].id.to_string(),
        at_stop: place.at_stop_since.is_some(),
        at_risk: place.is_at_risk,
        distance_m: wire::distance_m(pattern, place.along_m),
        ..v1::Vehicle::default()
    }
}

pub fn is_in_corridor(view: &CorridorView, passage: &PassageVerdict) -> bool {
    view.network.route(&passage.route).is_some_and(|route| view.corridor().routes.contains(&route))
}

/// Lists misses, the latest first. A page's token is the sequence number of the last miss on the page before.
pub async fn misses(
    api: &Api,
    view: CorridorView,
    request: v1::ListPriorityMissesRequest,
) -> Result<v1::ListPriorityMissesResponse, Status> {
    let before: u64 = match request.page_token.as_str() {
        "" => u64::MAX,
        token => {
            token.parse().map_err(|_| Status::invalid_argument("page_token: is not from an earlier page"))?
        }
    };
    let page_size = if request.page_size == 0 { DEFAULT_PAGE_SIZE } else { request.page_size as usize };
    let recent = api.shared.misses.borrow().clone();
    let mut older = recent
        .iter()
        .rev()
        .filter(|(sequence, passage)| *sequence < before && is_in_corridor(&view, passage));
    let misses: Vec<_> = older.by_ref().take(page_size).map(wire::miss).collect();
    let has_more = older.next().is_some();
    let next_page_token = match misses.last() {
        Some(last) if has_more => last.sequence.to_string(),
        _ => String::new(),
    };
    Ok(v1::ListPriorityMissesResponse { misses, next_page_token })
}

pub async fn plan(
    api: &Api,
    view: CorridorView,
    request: v1::GetPlanRequest,
) -> Result<v1::GetPlanResponse, Status> {
    Ok(v1::GetPlanResponse { plan: Some(listed_plan(api, &view, &request).into_message()) })
}

pub fn listed_plan(api: &Api, view: &CorridorView, request: &v1::GetPlanRequest) -> wire::ListedPlan {
    api.plan(view, &api.plans.get(&view.corridor().name), request.horizon_minutes)
}

pub async fn proposal(
    api: &Api,
    view: CorridorView,
    _: v1::GetProposalRequest,
) -> Result<v1::GetProposalResponse, Status> {
    let plan_state = api.plans.get(&view.corridor().name);
    Ok(v1::GetProposalResponse { proposal: wire::status(&api.shared, &view, &plan_state).proposal })
}

pub async fn plan_history(
    api: &Api,
    view: CorridorView,
    _: v1::ListPlanHistoryRequest,
) -> Result<v1::ListPlanHistoryResponse, Status> {
    let plan_state = api.plans.get(&view.corridor().name);
    Ok(v1::ListPlanHistoryResponse { changes: plan_state.history.iter().rev().map(wire::change).collect() })
}
