//! A plan's departures, which are worked out and encoded once for each version and not for each call.

use std::ops::Range;
use std::sync::{Arc, Mutex, PoisonError};

use prost::Message;

use super::trip_changes::between;
use super::units::timestamp;
use crate::base::time::{MINUTE_SECS, Time};
use crate::control::planning::active_plan::ActivePlan;
use crate::control::view::CorridorView;
use crate::network::schedule::Schedule;
use crate::network::{Network, RouteIdx};
use crate::proto::v1;
use crate::service::{LONGEST_TRIP_SECS, Layouts, ServiceDay, Status, TripChange};

/// Departures are listed this much further ahead than was asked, so that the list serves for this long.
const SPARE_SECS: f64 = 30.0 * MINUTE_SECS;

/// These are the departures of a corridor's routes within a span, under one version of its plan.
pub(super) struct Departures {
    version: u64,
    schedule: Arc<Schedule>,
    span: Range<Time>,
    /// In the order of the corridor's routes.
    pub by_route: Vec<RouteDepartures>,
}

/// These are one route's departures from timing points, the earliest first.
pub(super) struct RouteDepartures {
    times: Vec<Time>,
    messages: Vec<v1::Departure>,
    /// The same departures, encoded as fields of a `RoutePlan`.
    encoded: Vec<u8>,
    /// Where each of them starts in `encoded`, and where the last ends.
    boundaries: Vec<usize>,
    /// How its trips differ from the timetable's, from the start of the span until the plan ends.
    pub changes: Vec<TripChange>,
}

/// This keeps one corridor's departures as they were last listed.
#[derive(Default)]
pub struct DepartureCache(Mutex<Option<Arc<Departures>>>);

impl DepartureCache {
    /// Returns departures that cover at least `span`.
    pub(super) fn get(
        &self,
        view: &CorridorView,
        schedule: &Arc<Schedule>,
        active: &ActivePlan,
        span: &Range<Time>,
    ) -> Arc<Departures> {
        let mut kept = self.0.lock().unwrap_or_else(PoisonError::into_inner);
        if let Some(departures) = &*kept
            && departures.version == active.version
            && Arc::ptr_eq(&departures.schedule, schedule)
            && departures.span.start <= span.start
            && span.end <= departures.span.end
        {
            return departures.clone();
        }
        // Between two pings the daemon's time runs on, and the next ping may set it back a little.
        let span = span.start.plus_secs(-MINUTE_SECS)..span.end.plus_secs(SPARE_SECS);
        let service = active.service(&view.network, schedule);
        let no_layouts = Layouts::new();
        let timetable = ServiceDay::new(&view.network, schedule, &no_layouts);
        let listed = |&route: &RouteIdx| {
            let changes = between(timetable, service, route, span.start);
            RouteDepartures::new(of_route(&view.network, service, route, &span), changes)
        };
        let by_route = view.corridor().routes.iter().map(listed).collect();
        let departures = Departures { version: active.version, schedule: schedule.clone(), span, by_route };
        kept.insert(Arc::new(departures)).clone()
    }
}

impl RouteDepartures {
    fn new(mut departures: Vec<(Time, v1::Departure)>, changes: Vec<TripChange>) -> Self {
        departures.sort_by_key(|&(time, _)| time);
        let (times, messages): (Vec<_>, Vec<_>) = departures.into_iter().unzip();
        let mut encoded = Vec::new();
        let mut boundaries = vec![0];
        for message in &messages {
            let alone = v1::RoutePlan { departures: vec![message.clone()], ..v1::RoutePlan::default() };
            encoded.extend(alone.encode_to_vec());
            boundaries.push(encoded.len());
        }
        Self { times, messages, encoded, boundaries, changes }
    }

    fn count_before(&self, time: Time) -> usize {
        self.times.partition_point(|&departure| departure < time)
    }

    pub fn within(&self, span: &Range<Time>) -> &[v1::Departure] {
        &self.messages[self.count_before(span.start)..self.count_before(span.end)]
    }

    /// Appended to an encoded `RoutePlan`, these bytes give it the departures within a span.
    pub fn encoded_within(&self, span: &Range<Time>) -> &[u8] {
        let start = self.boundaries[self.count_before(span.start)];
        let end = self.boundaries[self.count_before(span.end)];
        &self.encoded[start..end]
    }
}

/// Returns a route's departures from timing points within `span`.
fn of_route(
    network: &Network,
    service: ServiceDay,
    route: RouteIdx,
    span: &Range<Time>,
) -> Vec<(Time, v1::Departure)> {
    // A trip that started before the span may still have stops to leave within it.
    let trip_starts = span.start.plus_secs(-LONGEST_TRIP_SECS)..span.end;
    let mut departures = Vec::new();
    for trip in service.trips(route, &trip_starts) {
        if trip.end() < span.start {
            continue;
        }
        let pattern = &network[trip.pattern];
        let printed =
            (trip.status != Status::Printed && trip.run.is_some()).then(|| trip.as_printed(network));
        for (index, call) in pattern.calls[..pattern.last_call()].iter().enumerate() {
            let time = trip.departure(index);
            if trip.serves(index)
                && index < trip.last_call()
                && trip.is_timing_point(network, index)
                && span.contains(&time)
            {
                let departure = v1::Departure {
                    time: timestamp(time),
                    stop_id: network[call.stop].id.to_string(),
                    direction_id: pattern.direction.into(),
                    is_terminal: index == trip.first_call(),
                    trip_id: trip.id(network),
                    slack_minutes: trip.slack_minutes(index),
                    block_id: trip.block.as_deref().unwrap_or_default().to_owned(),
                    run_id: trip.run_id(network, index).map(ToString::to_string).unwrap_or_default(),
                    printed_time: printed.as_ref().and_then(|printed| timestamp(printed.departure(index))),
                };
                departures.push((time, departure));
            }
        }
    }
    departures
}
