//! The calls about where the buses are, and how long they should wait.

use tonic::Status;

use super::network_api::Api;
use super::validation::check_route;
use crate::base::time::HOUR_SECS;
use crate::control::holding::{Hold, HoldingAdvice, PlacedBus};
use crate::control::view::CorridorView;
use crate::engine::Spacing;
use crate::engine::output::Absence;
use crate::event::Stream;
use crate::forecast::predict::Predictions;
use crate::network::{Network, PatternIdx};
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
    Ok(v1::ListHoldsResponse {
        holds: advised_holds(api, &view)?,
        time: timestamp(api.shared.now()),
        road_time: timestamp(api.shared.road_time()),
    })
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
    let last_hour = now.plus_secs(-HOUR_SECS)..now;
    let traces: Vec<_> =
        if request.with_trails { view.logbook.traces(&last_hour).collect() } else { Vec::new() };
    let mut lines = Vec::new();
    for leg in routes.flat_map(|&route| &schedule.route(route).legs) {
        let pattern = &network[leg.pattern];
        let mut line = wire::empty_line(&view, pattern, !request.without_stops);
        if let Some(advice) = advice {
            for bus in advice.buses.get(&leg.pattern).into_iter().flatten() {
                let list = if bus.status.is_running() { &mut line.buses } else { &mut line.stopped_buses };
                list.push(line_bus(network, advice, leg.pattern, bus));
            }
        }
        if request.with_trails {
            let traces = traces.iter().filter(|trace| trace.is_on(network, pattern));
            line.trails = traces.map(|trace| wire::trail(&trace.vehicle, trace.timed_points())).collect();
        }
        if let Some(predictions) = &predictions {
            line.predicted_trails = predicted_trails(network, leg.pattern, &predictions.value);
        }
        lines.push(line);
    }
    Ok(v1::ListLinesResponse { lines, time: timestamp(now) })
}

fn line_bus(network: &Network, advice: &HoldingAdvice, main: PatternIdx, bus: &PlacedBus) -> v1::LineBus {
    let vehicle = &bus.status.vehicle;
    let is_on_line =
        |hold: &&Hold| hold.vehicle == *vehicle && network[hold.pattern].leg_key == network[main].leg_key;
    let spacing = bus.gap_ahead_secs.zip(bus.headway_secs);
    v1::LineBus {
        vehicle_id: vehicle.to_string(),
        label: bus.status.name().to_owned(),
        activity: bus.status.condition.meaning().to_owned(),
        distance_m: bus.along_m.map_or(0.0, |along_m| distance_m(&network[main], along_m)),
        late_secs: bus.late_secs.map(f64::round),
        gap_ahead_secs: bus.gap_ahead_secs.map(f64::round),
        is_bunched: spacing.is_some_and(|(secs, headway_secs)| Spacing::is_bunch(secs, headway_secs)),
        is_after_gap: spacing.is_some_and(|(secs, headway_secs)| Spacing::is_gap(secs, headway_secs)),
        is_waiting: bus.along_m.is_none(),
        hold: advice.holds.iter().find(is_on_line).map(|hold| wire::hold(network, hold)),
        depart_time: advice.times().find(is_on_line).and_then(|time| timestamp(time.depart)),
    }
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
