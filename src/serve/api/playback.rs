//! The call that shows one earlier moment as it was.

use std::collections::BTreeMap;

use tonic::Status;

use super::history::not_kept;
use super::network_api::{Api, blocking};
use super::validation::check_route;
use crate::base::time::{HOUR_SECS, MINUTE_SECS, Time};
use crate::control::day::{DayRecord, Trace};
use crate::control::incident::Incident;
use crate::control::planning::plan_state::PlanState;
use crate::control::view::CorridorView;
use crate::engine::Spacing;
use crate::network::Pattern;
use crate::network::schedule::HUB_M;
use crate::proto::v1;
use crate::serve::errors::invalid_field;
use crate::serve::wire::{self, time_of};

const TRAILS_BEFORE_SECS: f64 = HOUR_SECS;
const TRAILS_AFTER_SECS: f64 = 0.5 * HOUR_SECS;
/// A bus may have been on the road for this long since the latest visit that is on record.
const UNRECORDED_SECS: f64 = 8.0 * MINUTE_SECS;

pub async fn playback(
    api: &Api,
    view: CorridorView,
    request: v1::GetPlaybackRequest,
) -> Result<v1::GetPlaybackResponse, Status> {
    let time = request
        .time
        .and_then(time_of)
        .ok_or_else(|| invalid_field("time", "give the moment to play back"))?;
    for route in &request.route_ids {
        check_route(&view, "route_ids", route)?;
    }
    let plan_state = api.plans.get(&view.corridor().name);
    blocking(move || {
        let record = view.logbook.days().find(|day| day.span.contains(&time)).ok_or_else(not_kept)?;
        let mut incidents: Vec<_> = view.logbook.incidents_open_at(time).collect();
        incidents.sort_by(|a, b| a.trouble.rank(&b.trouble));
        let mut rates = record.timed_rates();
        Ok(v1::GetPlaybackResponse {
            lines: lines_at(&view, record, time, &request.route_ids),
            incidents: incidents
                .into_iter()
                .map(|each| incident_at(&view, &plan_state, each, time))
                .collect(),
            forgotten_incidents: record.forgotten_incidents(),
            efficiency: rates
                .find(|&(minute, _)| (0.0..MINUTE_SECS).contains(&time.secs_since(minute)))
                .map(|(_, rate)| rate),
        })
    })
    .await
}

/// An incident as the page had it at a time, with nothing that was said or done later.
fn incident_at(view: &CorridorView, plan_state: &PlanState, incident: &Incident, time: Time) -> v1::Incident {
    let mut message = wire::incident(view, plan_state, None, incident);
    if let Some(wording) = incident.wording_at(time) {
        message.summary.clone_from(&wording.summary);
        message.latitude = wording.position.map(|position| position.latitude);
        message.longitude = wording.position.map(|position| position.longitude);
    }
    if plan_state.acknowledgement(incident.id).is_some_and(|each| each.time > time) {
        message.acknowledged_by.clear();
        message.acknowledge_time = None;
        message.is_dismissed = false;
    }
    message
}

fn lines_at(
    view: &CorridorView,
    record: &DayRecord,
    time: Time,
    detailed_routes: &[String],
) -> Vec<v1::Line> {
    let network = &view.network;
    let span = time.plus_secs(-TRAILS_BEFORE_SECS)..time.plus_secs(TRAILS_AFTER_SECS);
    let traced = record.traces.iter().map(|trace| &trace.route).collect();
    let mut traces = BTreeMap::<_, Vec<&Trace>>::new();
    for trace in view.logbook.traces(&span) {
        traces.entry((&trace.route, trace.direction)).or_default().push(trace);
    }
    // The latest visits are not on record yet, so a trip that is under way stops short of now.
    let recorded_until = view.logbook.today.recorded_span().map(|span| span.end);
    let is_recent = recorded_until.is_some_and(|end| end.secs_since(time) < UNRECORDED_SECS);
    let schedule = view.schedule_at(time);
    let mut lines = Vec::new();
    for leg in view.corridor().routes.iter().flat_map(|&route| &schedule.route(route).legs) {
        let pattern = &network[leg.pattern];
        let route = &network[pattern.route].id;
        let own = traces.remove(&(route, pattern.direction)).unwrap_or_default();
        let is_detailed = detailed_routes.iter().any(|id| *id == **route);
        let mut line = wire::empty_line(view, pattern, is_detailed);
        line.is_not_kept = !record.has_traces_of(&traced, route, time);
        let place_m = |trace: &Trace| match trace.distance_m_at(time) {
            None if is_recent => last_seen_m(trace, pattern, time),
            recorded_m => recorded_m,
        };
        line.buses = buses_at(&own, time, leg.headway_secs(time), place_m);
        if is_detailed {
            line.trails = own.iter().map(|trace| wire::trail(&trace.vehicle, trace.timed_points())).collect();
        }
        lines.push(line);
    }
    lines
}

/// Where a bus was last seen, if that was just before a time and short of its last stop.
fn last_seen_m(trace: &Trace, pattern: &Pattern, time: Time) -> Option<f64> {
    let (seen, distance_m) = trace.timed_points().last()?;
    let is_under_way = distance_m < pattern.length_m() - HUB_M;
    (is_under_way && (0.0..UNRECORDED_SECS).contains(&time.secs_since(seen))).then_some(distance_m)
}

/// Returns the buses of one line, the leading one first. Their gaps are compared with the timetable's headway.
fn buses_at(
    traces: &[&Trace],
    time: Time,
    headway_secs: Option<f64>,
    place_m: impl Fn(&Trace) -> Option<f64>,
) -> Vec<v1::LineBus> {
    let mut placed: Vec<_> = traces.iter().filter_map(|&trace| Some((place_m(trace)?, trace))).collect();
    placed.sort_by(|a, b| b.0.total_cmp(&a.0));
    let mut buses = Vec::new();
    let mut ahead: Option<&Trace> = None;
    for (distance_m, trace) in placed {
        let gap_ahead_secs =
            ahead.and_then(|ahead| ahead.time_at(distance_m)).map(|passed| time.secs_since(passed).round());
        let spacing = gap_ahead_secs.zip(headway_secs);
        buses.push(v1::LineBus {
            vehicle_id: trace.vehicle.to_string(),
            distance_m: distance_m.round(),
            gap_ahead_secs,
            is_bunched: spacing.is_some_and(|(secs, headway_secs)| Spacing::is_bunch(secs, headway_secs)),
            is_after_gap: spacing.is_some_and(|(secs, headway_secs)| Spacing::is_gap(secs, headway_secs)),
            ..Default::default()
        });
        ahead = Some(trace);
    }
    buses
}
