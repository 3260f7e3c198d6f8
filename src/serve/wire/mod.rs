//! From the daemon's own types to the API's messages.

use prost_types::Timestamp;

use crate::base::time::{MINUTE_SECS, Time};
use crate::control::active_plan::PlanSource;
use crate::control::efficiency::{Gauge, Rate};
use crate::control::plan_state::{Change, PlanState};
use crate::control::proposal::Proposal;
use crate::control::transition::LONGEST_TRIP_SECS;
use crate::control::view::CorridorView;
use crate::engine::output::RouteStatus;
use crate::engine::priority::{Cause, Counts, PassageVerdict};
use crate::event::Stream;
use crate::network::RouteIdx;
use crate::network::schedule::Schedule;
use crate::proto::v1;
use crate::runtime::shared_state::SharedState;

/// How many days ahead the next service is looked for.
const DAYS_SEARCHED: usize = 8;

pub fn timestamp(time: Time) -> Option<Timestamp> {
    Some(Timestamp {
        seconds: time.millis().div_euclid(1_000),
        nanos: time.millis().rem_euclid(1_000) as i32 * 1_000_000,
    })
}

/// The part of a status that event time alone decides.
pub fn reading(
    corridor: &str,
    gauge: &Gauge,
    rate: Result<&Rate, crate::engine::output::Absence>,
) -> v1::Status {
    let part = |part: &crate::control::efficiency::shortfall::Part| v1::Shortfall {
        route_id: part.route.to_string(),
        cause: part.cause.name().to_owned(),
        cost_per_minute: part.cost,
        explanation: part.cause.meaning().to_owned(),
    };
    let known = rate.ok();
    v1::Status {
        corridor: corridor.to_owned(),
        time: gauge.latest.as_ref().and_then(|reading| timestamp(reading.time)),
        efficiency: known.map(Rate::efficiency),
        level: known.map(|rate| rate.level().to_string()).unwrap_or_default(),
        absent_reason: rate.err().map(|absence| absence.name().to_owned()).unwrap_or_default(),
        absent_explanation: rate.err().map(|absence| absence.meaning().to_owned()).unwrap_or_default(),
        cost_per_minute: known.map(|rate| rate.cost),
        lowest_cost_per_minute: known.map(|rate| rate.lowest_cost),
        demand: known.map_or("unknown", |rate| rate.demand.name()).to_owned(),
        shortfall: known.iter().flat_map(|rate| &rate.shortfall).map(part).collect(),
        leading_cause: known
            .and_then(Rate::leading_cause)
            .map(|cause| cause.name().to_owned())
            .unwrap_or_default(),
        period: gauge.resilience.map(|period| v1::Period {
            start_time: timestamp(gauge.period.start),
            resilience: period.resilience,
            lowest_efficiency: period.lowest_rate,
            minutes_at_level: period.minutes_at_level.into(),
            recovery_minutes: period.recovery_minutes,
        }),
        ..v1::Status::default()
    }
}

pub fn status(shared: &SharedState, view: &CorridorView, plan_state: &PlanState) -> v1::Status {
    let (network, totals, now) = (&view.network, shared.totals(), shared.now());
    let (routes, is_fresh) = (&view.corridor().routes, !shared.is_stale(Stream::Positions));
    let signals = network
        .signals
        .iter()
        .filter(|signal| signal.routes.iter().any(|route| routes.contains(route)))
        .map(|signal| {
            let health = totals.signals.get(&signal.id);
            let sum = |part: fn(&Counts) -> u64| {
                routes.iter().filter_map(|&route| health?.by_route.get(&network[route].id)).map(part).sum()
            };
            v1::SignalStatus {
                signal_id: signal.id.to_string(),
                failing: health.is_some_and(|health| health.is_failing(now)),
                passed: sum(|counts| counts.passed),
                missed_dwell_overrun: sum(|counts| counts.dwell_overrun),
                missed_other: sum(|counts| counts.other),
                unknown: sum(|counts| counts.unknown),
            }
        });
    let feeds = shared.streams().map(|stream| {
        let tally = totals.counts.tally(stream);
        v1::FeedStatus {
            stream: stream.name().to_owned(),
            stale: shared.is_stale(stream),
            silent_secs: shared.silence(stream).as_secs() as f64,
            read: tally.read,
            used: tally.used,
            rejected: tally
                .rejected
                .iter()
                .map(|(reason, &count)| (reason.name().to_owned(), count))
                .collect(),
            error: shared.sources.fault(stream).unwrap_or_default(),
        }
    });
    v1::Status {
        routes: view
            .gauge
            .latest
            .iter()
            .flat_map(|reading| &reading.routes)
            .map(|route| route_status(route, is_fresh))
            .collect(),
        signals: signals.collect(),
        feeds: feeds.collect(),
        plan_version: plan_state.active.version,
        proposal: plan_state.open_proposal(now).filter(|_| is_fresh).map(|open| proposal(plan_state, open)),
        ..reading(&view.corridor().name, &view.gauge, shared.rate(view))
    }
}

fn route_status(route: &RouteStatus, is_fresh: bool) -> v1::RouteStatus {
    let regularity = route.regularity.filter(|_| is_fresh);
    v1::RouteStatus {
        route_id: route.route.to_string(),
        scheduled_headway_secs: route.scheduled_headway_secs,
        headway_secs: regularity.map(|gaps| gaps.mean_secs),
        headway_cv: regularity.map(|gaps| gaps.sd_secs / gaps.mean_secs),
        excess_wait_secs: regularity
            .zip(route.scheduled_headway_secs)
            .map(|(gaps, scheduled)| gaps.excess_wait_secs(scheduled)),
        scheduled_buses: route.scheduled_buses,
        tracked_buses: if is_fresh { route.tracked_buses } else { 0 },
        scheduled_trips: route.scheduled_trips,
        priced: route.is_priced && is_fresh,
        tracked_trips: if is_fresh { route.tracked_trips } else { 0 },
        observed_buses: is_fresh.then_some(route.tracked_buses),
        observed_trips: is_fresh.then_some(route.tracked_trips),
    }
}

pub fn proposal(plan_state: &PlanState, proposal: &Proposal) -> v1::Proposal {
    let changes = proposal.service_plans.iter().zip(&proposal.replaced).map(
        |(service_plan, &(headway_minutes_in_force, vehicles_in_force))| v1::RouteChange {
            route_id: service_plan.route.to_string(),
            headway_minutes_in_force,
            headway_minutes: service_plan.headway_minutes,
            vehicles_in_force,
            vehicles: service_plan.vehicles,
            slack_minutes: service_plan.slacks.iter().fold(0.0, |sum, slack| sum + slack.minutes),
        },
    );
    v1::Proposal {
        id: proposal.id,
        plan_version: plan_state.active.version,
        create_time: timestamp(proposal.made),
        expire_time: timestamp(proposal.expires),
        reason: proposal.reason.clone(),
        resilience_in_force: proposal.in_force.resilience,
        resilience: proposal.proposed.resilience,
        saving_per_hour: 60.0 * (proposal.in_force.cost_per_minute - proposal.proposed.cost_per_minute),
        misses_per_hour_in_force: proposal.in_force.misses_per_hour,
        misses_per_hour: proposal.proposed.misses_per_hour,
        changes: changes.collect(),
        vehicles: proposal.vehicles,
        fleet: proposal.fleet,
    }
}

pub fn plan(
    shared: &SharedState,
    view: &CorridorView,
    plan_state: &PlanState,
    horizon_minutes: u32,
) -> v1::Plan {
    let horizon_secs =
        f64::from(if horizon_minutes == 0 { 120 } else { horizon_minutes.min(1_440) }) * MINUTE_SECS;
    let (mut from, routes) = (shared.now(), &view.corridor().routes);
    let mut schedule = shared.schedule(view, from);
    if !shared.is_service_due(view) {
        for _ in 0..DAYS_SEARCHED {
            let starts = routes
                .iter()
                .flat_map(|&route| &schedule.route(route).legs)
                .flat_map(|leg| &leg.runs)
                .map(|run| run.start);
            if let Some(next) = starts.filter(|start| (from..schedule.span.end).contains(start)).min() {
                from = next;
                break;
            }
            from = schedule.span.end;
            schedule = view.schedule_at(from);
        }
    }
    let active = &plan_state.active;
    let source = match active.source {
        PlanSource::Timetable => v1::PlanSource::Timetable,
        PlanSource::Proposal => v1::PlanSource::Proposal,
        PlanSource::Manual => v1::PlanSource::Manual,
    };
    v1::Plan {
        corridor: view.corridor().name.to_string(),
        version: active.version,
        source: source.into(),
        start_time: timestamp(active.start.unwrap_or(schedule.span.start)),
        end_time: active.end.and_then(timestamp),
        routes: routes
            .iter()
            .map(|&route| route_plan(view, &schedule, plan_state, route, from..from.plus_secs(horizon_secs)))
            .collect(),
    }
}

fn route_plan(
    view: &CorridorView,
    schedule: &Schedule,
    plan_state: &PlanState,
    route: RouteIdx,
    span: std::ops::Range<Time>,
) -> v1::RoutePlan {
    let (network, id) = (&view.network, &view.network[route].id);
    let trips = plan_state.active.trips(
        network,
        schedule,
        route,
        &(span.start.plus_secs(-LONGEST_TRIP_SECS)..span.end),
    );
    let mut departures = Vec::new();
    for trip in trips.iter().filter(|trip| trip.end() >= span.start) {
        let stops = trip
            .timing
            .stops
            .iter()
            .enumerate()
            .take(trip.timing.stops.len() - 1)
            .filter(|(_, stop)| stop.is_timing_point);
        let due = stops
            .map(|(index, stop)| (trip.start.plus_secs(stop.departure_secs), index, stop))
            .filter(|(time, ..)| span.contains(time));
        departures.extend(due.map(|(time, index, stop)| v1::Departure {
            time: timestamp(time),
            stop_id: stop.stop.to_string(),
            direction_id: trip.timing.direction.into(),
            is_terminal: index == 0,
            trip_id: trip.id(id),
            slack_minutes: stop.slack_minutes,
        }));
    }
    departures.sort_by_key(|departure| departure.time.map(|time| time.seconds));
    let service_plan = plan_state.active.service_plan(id, span.start);
    let service = schedule.route(route).service(network, span.start);
    v1::RoutePlan {
        route_id: id.to_string(),
        headway_minutes: service_plan
            .map(|service_plan| service_plan.headway_minutes)
            .or(service.as_ref().map(|service| service.headway_secs / MINUTE_SECS)),
        vehicles: service_plan
            .map(|service_plan| service_plan.vehicles)
            .or(service.map(|service| service.buses))
            .unwrap_or(0),
        follows_timetable: service_plan.is_none(),
        pinned: plan_state.pins.contains_key(id),
        departures,
    }
}

pub fn change(change: &Change) -> v1::Change {
    let Change { version, time, action, summary, by } = change.clone();
    v1::Change { version, time: timestamp(time), action, author: by.author, reason: by.reason, summary }
}

pub fn miss((sequence, passage): &(u64, PassageVerdict)) -> v1::PriorityMiss {
    v1::PriorityMiss {
        sequence: *sequence,
        time: timestamp(passage.time),
        signal_id: passage.signal.to_string(),
        route_id: passage.route.to_string(),
        vehicle_id: passage.vehicle.to_string(),
        cause: passage.verdict.cause().map_or("", Cause::name).to_owned(),
        delay_secs: passage.delay_secs.unwrap_or(0.0).round(),
    }
}
