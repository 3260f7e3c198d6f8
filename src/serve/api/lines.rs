//! The calls about where the buses are, and how long they should wait.

use std::collections::BTreeMap;

use tonic::Status;

use super::network_api::Api;
use super::validation::check_route;
use crate::base::time::{HOUR_SECS, Time};
use crate::control::holding::{Hold, HoldingAdvice};
use crate::control::view::CorridorView;
use crate::engine::Spacing;
use crate::engine::output::Absence;
use crate::event::Stream;
use crate::network::{MarkKind, Network, Pattern, PatternIdx};
use crate::proto::v1;
use crate::serve::errors::too_little_data;
use crate::serve::wire::{distance_m, timestamp};

/// Returns the corridor's holding advice. There is none while positions are stale, since it would be wrong.
fn holding_advice<'a>(api: &Api, view: &'a CorridorView) -> Result<&'a HoldingAdvice, Status> {
    if api.shared.is_stale(Stream::Positions) {
        return Err(too_little_data(Absence::PositionsStale));
    }
    Ok(&view.advice)
}

fn hold(network: &Network, hold: &Hold) -> v1::Hold {
    let pattern = &network[hold.pattern];
    v1::Hold {
        vehicle_id: hold.vehicle.to_string(),
        route_id: network[pattern.route].id.to_string(),
        direction_id: pattern.direction.into(),
        stop_id: network[pattern.calls[hold.call].stop].id.to_string(),
        is_terminal: hold.call == 0,
        at_stop: hold.is_at_stop,
        depart_time: timestamp(hold.depart),
        hold_secs: hold.hold_secs.round(),
        gap_ahead_secs: hold.gap_ahead_secs.round(),
        gap_behind_secs: hold.gap_behind_secs.map(f64::round),
        reason: hold.reason.name().to_owned(),
        explanation: hold.reason.meaning().to_owned(),
    }
}

pub async fn holds(
    api: &Api,
    view: CorridorView,
    _: v1::ListHoldsRequest,
) -> Result<v1::ListHoldsResponse, Status> {
    let holds = holding_advice(api, &view)?.holds.iter().map(|each| hold(&view.network, each)).collect();
    Ok(v1::ListHoldsResponse { holds })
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
    let mut lines = Vec::new();
    for leg in routes.flat_map(|&route| &schedule.route(route).legs) {
        let pattern = &network[leg.pattern];
        let mut line = empty_line(&view, pattern);
        if let Some(advice) = advice {
            line.buses = buses(network, advice, leg.pattern);
        }
        if request.with_trails {
            line.trails = trails(api, pattern, now);
        }
        lines.push(line);
    }
    Ok(v1::ListLinesResponse { lines, time: timestamp(now) })
}

/// Returns a pattern's line with its stops and priority signals, but no buses or trails.
fn empty_line(view: &CorridorView, pattern: &Pattern) -> v1::Line {
    let network = &view.network;
    let control_stops = &view.settings.holding.control_stops;
    let stops = pattern.calls.iter().map(|call| v1::LineStop {
        stop_id: network[call.stop].id.to_string(),
        name: network[call.stop].name.clone(),
        distance_m: distance_m(pattern, call.along_m),
        is_control_stop: control_stops.contains(&*network[call.stop].id),
    });
    let signals = pattern.marks.iter().filter_map(|mark| match mark.kind {
        MarkKind::Signal { signal, has_priority: true } => Some(v1::LineSignal {
            signal_id: network[signal].id.to_string(),
            distance_m: distance_m(pattern, mark.along_m),
        }),
        _ => None,
    });
    v1::Line {
        route_id: network[pattern.route].id.to_string(),
        route_name: network[pattern.route].name.clone(),
        direction_id: pattern.direction.into(),
        stops: stops.collect(),
        signals: signals.collect(),
        ..v1::Line::default()
    }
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
            hold: advised.map(|advised| hold(network, advised)),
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
        for time in [visit.arrival, visit.departure] {
            points.push(v1::TrailPoint { time: timestamp(time), distance_m });
        }
    }
    runs.into_iter()
        .map(|((_, vehicle), points)| v1::Trail { vehicle_id: vehicle.to_string(), points })
        .collect()
}
