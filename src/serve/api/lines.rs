//! The calls about where the buses are, and how long they should wait.

use std::collections::BTreeMap;
use std::sync::Arc;
use std::time::{Duration, Instant};

use tonic::Status;

use super::network_api::{Api, Seen};
use crate::base::time::{HOUR_SECS, Time};
use crate::control::holding::{Hold, HoldingAdvice};
use crate::control::view::CorridorView;
use crate::engine::Spacing;
use crate::engine::output::Absence;
use crate::event::Stream;
use crate::network::{MarkKind, Network, Pattern, PatternIdx};
use crate::proto::v1;
use crate::serve::errors::too_little_data;
use crate::serve::wire::timestamp;

/// However many clients ask, the engine is asked about a corridor only this often.
pub const RENEW_EVERY: Duration = Duration::from_millis(500);

impl Api {
    /// Advice from old positions would be wrong, so there is none.
    async fn road(&self, view: &CorridorView) -> Result<Arc<Seen>, Status> {
        if self.shared.is_stale(Stream::Positions) {
            return Err(too_little_data(Absence::PositionsStale));
        }
        let is_current = |seen: &&Arc<Seen>| {
            seen.when.elapsed() < RENEW_EVERY && Arc::ptr_eq(&seen.network, &view.network)
        };
        let mut latest = self.roads[view.index].lock().await;
        if let Some(seen) = latest.as_ref().filter(is_current) {
            return Ok(seen.clone());
        }
        let network = view.network.clone();
        let view = view.clone();
        let active = self.plans.get(&view.corridor().name).active.clone();
        let road = self.ask(move |engine| view.holding_advice(engine, &active)).await?;
        Ok(latest.insert(Arc::new(Seen { when: Instant::now(), network, road })).clone())
    }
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
    let seen = api.road(&view).await?;
    Ok(v1::ListHoldsResponse {
        holds: seen.road.holds.iter().map(|each| hold(&seen.network, each)).collect(),
    })
}

pub async fn lines(
    api: &Api,
    view: CorridorView,
    request: v1::ListLinesRequest,
) -> Result<v1::ListLinesResponse, Status> {
    let (network, now) = (&*view.network, api.shared.now());
    for route in &request.route_ids {
        super::planning::check_pin(&view, route, None)
            .map_err(|problem| Status::invalid_argument(format!("route_ids: {problem}")))?;
    }
    let (seen, schedule) = (api.road(&view).await.ok(), api.shared.schedule(&view, now));
    let is_wanted =
        |id: &str| request.route_ids.is_empty() || request.route_ids.iter().any(|wanted| wanted == id);
    let routes = view.corridor().routes.iter().filter(|&&route| is_wanted(&network[route].id));
    let lines = routes.flat_map(|&route| &schedule.route(route).legs).map(|leg| v1::Line {
        buses: seen.iter().flat_map(|seen| buses(network, &seen.road, leg.pattern)).collect(),
        trails: if request.with_trails { trails(api, &network[leg.pattern], now) } else { Vec::new() },
        ..bare_line(&view, &network[leg.pattern])
    });
    Ok(v1::ListLinesResponse { lines: lines.collect(), time: timestamp(now) })
}

fn distance_m(pattern: &Pattern, along_m: f64) -> f64 {
    (along_m - pattern.calls[0].along_m).max(0.0).round()
}

fn bare_line(view: &CorridorView, pattern: &Pattern) -> v1::Line {
    let (network, control_stops) = (&view.network, &view.settings.holding.control_stops);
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

fn buses(network: &Network, road: &HoldingAdvice, pattern: PatternIdx) -> impl Iterator<Item = v1::LineBus> {
    road.buses.get(&pattern).into_iter().flatten().map(move |bus| {
        let advice = road.holds.iter().find(|hold| hold.vehicle == bus.vehicle && hold.pattern == pattern);
        v1::LineBus {
            vehicle_id: bus.vehicle.to_string(),
            distance_m: bus.along_m.map_or(0.0, |along_m| distance_m(&network[pattern], along_m)),
            gap_ahead_secs: bus.gap_ahead_secs.map(f64::round),
            is_bunched: bus.gap_ahead_secs.is_some_and(|secs| Spacing::is_bunch(secs, bus.headway_secs)),
            is_after_gap: bus.gap_ahead_secs.is_some_and(|secs| Spacing::is_gap(secs, bus.headway_secs)),
            is_waiting: bus.along_m.is_none(),
            hold: advice.map(|advice| hold(network, advice)),
        }
    })
}

fn trails(api: &Api, pattern: &Pattern, now: Time) -> Vec<v1::Trail> {
    let mut runs = BTreeMap::<_, Vec<_>>::new();
    for visit in
        api.shared.trails.of(pattern).into_iter().filter(|visit| now.secs_since(visit.departure) <= HOUR_SECS)
    {
        if let Some(call) = pattern.calls.iter().find(|call| call.key == visit.call) {
            let point = |time| v1::TrailPoint {
                time: timestamp(time),
                distance_m: distance_m(pattern, call.along_m),
            };
            runs.entry((visit.run_began, visit.vehicle))
                .or_default()
                .extend([visit.arrival, visit.departure].map(point));
        }
    }
    runs.into_iter()
        .map(|((_, vehicle), points)| v1::Trail { vehicle_id: vehicle.to_string(), points })
        .collect()
}
