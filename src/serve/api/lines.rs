//! The calls about where the buses are, and how long they should wait.

use std::collections::BTreeMap;

use tonic::Status;

use super::network_api::Api;
use super::validation::check_route;
use crate::base::time::{HOUR_SECS, Time};
use crate::control::holding::HoldingAdvice;
use crate::control::view::CorridorView;
use crate::engine::Spacing;
use crate::engine::output::Absence;
use crate::event::Stream;
use crate::forecast::predict::Predictions;
use crate::network::{Network, Pattern, PatternIdx};
use crate::proto::v1;
use crate::serve::errors::too_little_data;
use crate::serve::wire::{self, distance_m, timestamp};

const PREDICTED_SECS: f64 = 0.5 * HOUR_SECS;

/// Returns the corridor's holding advice. There is none while positions are stale, since it would be wrong.
fn holding_advice<'a>(api: &Api, view: &'a CorridorView) -> Result<&'a HoldingAdvice, Status> {
    if api.shared.is_stale(Stream::Positions) {
        return Err(too_little_data(Absence::PositionsStale));
    }
    Ok(&view.advice)
}

pub(super) fn advised_holds(api: &Api, view: &CorridorView) -> Result<Vec<v1::Hold>, Status> {
    Ok(holding_advice(api, view)?.holds.iter().map(|each| wire::hold(&view.network, each)).collect())
}

pub async fn holds(
    api: &Api,
    view: CorridorView,
    _: v1::ListHoldsRequest,
) -> Result<v1::ListHoldsResponse, Status> {
    Ok(v1::ListHoldsResponse { holds: advised_holds(api, &view)?, time: timestamp(api.shared.now()) })
}

pub async fn lines(
    api: &Api,
    view: CorridorView,
    request: v1::ListLinesRequest,
) -> Result<v1::ListLinesResponse, Status> {
    let network = &*view.network;
    let now = api.shared.now();
    for route in &request.route_ids {
        check_route(&view, "route_ids", route)?;
    }
    let advice = holding_advice(api, &view).ok();
    let schedule = api.shared.schedule(&view, now);
    let is_wanted =
        |id: &str| request.route_ids.is_empty() || request.route_ids.iter().any(|wanted| wanted == id);
    let routes = view.corridor().routes.iter().filter(|&&route| is_wanted(&network[route].id));
    let mut predictions = None;
    if request.with_predictions && advice.is_some() {
        let active = api.plans.get(&view.corridor().name).active.clone();
        predictions = api.predictions(&view, &active, PREDICTED_SECS).await.ok();
    }
    let mut lines = Vec::new();
    for leg in routes.flat_map(|&route| &schedule.route(route).legs) {
        let pattern = &network[leg.pattern];
        let mut line = wire::empty_line(&view, pattern, !request.without_stops);
        if let Some(advice) = advice {
            line.buses = buses(network, advice, leg.pattern);
        }
        if request.with_trails {
            line.trails = trails(api, pattern, now);
        }
        if let Some(predictions) = &predictions {
            line.predicted_trails = predicted_trails(network, leg.pattern, &predictions.value);
        }
        lines.push(line);
    }
    Ok(v1::ListLinesResponse { lines, time: timestamp(now) })
}

fn buses(network: &Network, advice: &HoldingAdvice, pattern: PatternIdx) -> Vec<v1::LineBus> {
    let mut buses = Vec::new();
    for bus in advice.buses.get(&pattern).into_iter().flatten() {
        let advised = advice.holds.iter().find(|hold| hold.vehicle == bus.vehicle && hold.pattern == pattern);
        buses.push(v1::LineBus {
            vehicle_id: bus.vehicle.to_string(),
            distance_m: bus.along_m.map_or(0.0, |along_m| distance_m(&network[pattern], along_m)),
            gap_ahead_secs: bus.gap_ahead_secs.map(f64::round),
            is_bunched: bus.gap_ahead_secs.is_some_and(|secs| Spacing::is_bunch(secs, bus.headway_secs)),
            is_after_gap: bus.gap_ahead_secs.is_some_and(|secs| Spacing::is_gap(secs, bus.headway_secs)),
            is_waiting: bus.along_m.is_none(),
            hold: advised.map(|advised| wire::hold(network, advised)),
        });
    }
    buses
}

/// Returns a trail for each run on the pattern in the last hour, in the order in which they began.
fn trails(api: &Api, pattern: &Pattern, now: Time) -> Vec<v1::Trail> {
    let mut runs = BTreeMap::<_, Vec<_>>::new();
    for visit in api.shared.trails.of(pattern) {
        if now.secs_since(visit.departure) > HOUR_SECS {
            continue;
        }
        let Some(call) = pattern.calls.iter().find(|call| call.key == visit.call) else { continue };
        let distance_m = distance_m(pattern, call.along_m);
        let points = runs.entry((visit.run_began, visit.vehicle)).or_default();
        points.extend([(visit.arrival, distance_m), (visit.departure, distance_m)]);
    }
    runs.into_iter().map(|((_, vehicle), points)| wire::trail(&vehicle, points)).collect()
}

fn predicted_trails(network: &Network, main: PatternIdx, predictions: &Predictions) -> Vec<v1::Trail> {
    let line = &network[main];
    let mut trails = Vec::new();
    for trip in predictions.trips.iter().filter(|trip| network[trip.pattern].leg_key == line.leg_key) {
        let mut points = Vec::new();
        for stop in &trip.stops {
            let key = network[trip.pattern].calls[stop.call].key;
            if let Some(call) = line.calls.iter().find(|call| call.key == key) {
                points.extend(
                    [stop.arrival, stop.departure].map(|time| (time, distance_m(line, call.along_m))),
                );
            }
        }
        trails.push(wire::trail(&trip.vehicle, points));
    }
    trails
}
