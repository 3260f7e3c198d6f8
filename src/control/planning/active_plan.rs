//! A plan as dated trips, whether they come from the timetable or replace it.

use std::collections::BTreeMap;
use std::ops::Range;
use std::sync::Arc;

use jiff::civil::Date;

use crate::base::ids::{RouteId, StopId, TripId};
use crate::base::time::{MINUTE_SECS, Time};
use crate::model::Slack;
use crate::network::schedule::{Run, Schedule};
use crate::network::{Network, RouteIdx};

/// This is the plan in force for a corridor. It names things by id, and so outlives a change of timetable.
#[derive(Clone, Debug, PartialEq)]
pub struct ActivePlan {
    pub version: u64,
    pub source: PlanSource,
    pub start: Option<Time>,
    /// Absent when there is nothing but the timetable.
    pub end: Option<Time>,
    /// Routes that are not here run to the timetable.
    pub routes: BTreeMap<RouteId, ActiveRoutePlan>,
}

/// This says where a plan came from.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum PlanSource {
    Timetable,
    Proposal,
    Manual,
}

impl Default for ActivePlan {
    fn default() -> Self {
        Self { version: 1, source: PlanSource::Timetable, start: None, end: None, routes: BTreeMap::new() }
    }
}

/// This is one route's part of the plan in force: the trips that replace the timetable's.
#[derive(Clone, Debug, Default, PartialEq)]
pub struct ActiveRoutePlan {
    /// Absent when the route is on its way back to the timetable.
    pub service_plan: Option<RouteServicePlan>,
    pub timings: Vec<Arc<Timing>>,
    /// In order of start. They include those of earlier plans that are still to finish.
    pub trips: Vec<PlannedTrip>,
    /// For each direction, when the timetable's trips take over again.
    pub timetable_from: [Time; 2],
    /// The departures that are made by a spare bus or by one from another route, in order.
    pub joining: Vec<Time>,
}

/// A planned trip is a [`Trip`] as a plan stores it, with its timing kept once for the route.
#[derive(Clone, Debug, PartialEq)]
pub struct PlannedTrip {
    pub start: Time,
    /// An index into the route's `timings`.
    pub timing: usize,
    /// Set for a timetabled trip that the plan keeps.
    pub scheduled: Option<(TripId, Date)>,
}

/// A service plan is what a plan decides for one route: its headway, slacks and buses.
#[derive(Clone, Debug, PartialEq)]
pub struct RouteServicePlan {
    pub route: RouteId,
    pub headway_minutes: f64,
    /// Some departure from the start of the round trip; the rest are whole headways from it.
    pub anchor: Time,
    pub slacks: Vec<Slack>,
    pub vehicles: u32,
    /// Those of them that are out of service. The departures do without them, and their places stay open.
    pub missing_vehicles: u32,
    /// Whether holds may send a bus out before its planned time.
    pub runs_by_gaps: bool,
    /// From one departure until the bus is ready for its next.
    pub cycle_secs: f64,
    /// Each direction's timing, with when it starts after the first does.
    pub legs: Vec<(f64, Arc<Timing>)>,
}

/// A timing is the stops of a trip in one direction, with their times from its start.
#[derive(Clone, Debug, PartialEq)]
pub struct Timing {
    pub direction: u8,
    pub stops: Vec<TimedStop>,
}

/// A timed stop is one call of a [`Timing`].
#[derive(Clone, Debug, PartialEq)]
pub struct TimedStop {
    pub stop: StopId,
    pub sequence: u32,
    /// After the trip's start.
    pub arrival_secs: f64,
    pub departure_secs: f64,
    pub slack_minutes: f64,
    pub is_timing_point: bool,
}

/// A trip is one dated journey in one direction, whether from the timetable or from a plan.
#[derive(Clone, Debug)]
pub struct Trip {
    pub start: Time,
    pub timing: Arc<Timing>,
    pub scheduled: Option<(TripId, Date)>,
}

impl Trip {
    pub fn timetabled(network: &Network, run: &Run) -> Self {
        let trip = &network[run.trip];
        let pattern = &network[trip.pattern];
        let mut stops = Vec::with_capacity(pattern.calls.len());
        for (call, &(arrival_secs, departure_secs)) in pattern.calls.iter().zip(&*trip.times) {
            let is_first = stops.is_empty();
            stops.push(TimedStop {
                stop: network[call.stop].id.clone(),
                sequence: call.sequence,
                arrival_secs: arrival_secs.into(),
                departure_secs: departure_secs.into(),
                slack_minutes: 0.0,
                is_timing_point: is_first || call.has_exact_time,
            });
        }
        let timing = Arc::new(Timing { direction: pattern.direction, stops });
        Self { start: run.start, timing, scheduled: Some((trip.id.clone(), run.date)) }
    }

    pub fn end(&self) -> Time {
        self.start.plus_secs(self.timing.stops.last().map_or(0.0, |stop| stop.arrival_secs))
    }

    pub fn id(&self, route: &str) -> String {
        match &self.scheduled {
            Some((id, _)) => id.to_string(),
            None => planned_trip_id(route, self.timing.direction, self.start),
        }
    }
}

/// The id of a plan's own trip: its route, direction and start in Unix seconds.
pub fn planned_trip_id(route: &str, direction: u8, start: Time) -> String {
    format!("{route}-{direction}-{}", start.millis() / 1_000)
}

impl RouteServicePlan {
    pub fn headway_secs(&self) -> f64 {
        self.headway_minutes * MINUTE_SECS
    }

    /// The buses that its departures take.
    pub fn running_vehicles(&self) -> u32 {
        self.vehicles.saturating_sub(self.missing_vehicles)
    }

    /// The direction in which the round trip starts.
    pub fn outward(&self) -> u8 {
        self.legs.first().map_or(0, |(_, timing)| timing.direction)
    }
}

impl ActiveRoutePlan {
    pub fn push(&mut self, trip: Trip) {
        let known = self
            .timings
            .iter()
            .rposition(|timing| Arc::ptr_eq(timing, &trip.timing) || *timing == trip.timing);
        let timing = known.unwrap_or(self.timings.len());
        if known.is_none() {
            self.timings.push(trip.timing);
        }
        let position = self.trips.partition_point(|earlier| earlier.start <= trip.start);
        self.trips.insert(position, PlannedTrip { start: trip.start, timing, scheduled: trip.scheduled });
    }

    /// When the planned trips in one direction start, in order.
    pub fn starts(&self, direction: u8) -> impl DoubleEndedIterator<Item = Time> {
        let trips = self.trips.iter().filter(move |trip| self.timings[trip.timing].direction == direction);
        trips.map(|trip| trip.start)
    }
}

impl ActivePlan {
    /// A route's service plan, unless its timetable has taken over again by `time`.
    pub fn service_plan(&self, route: &str, time: Time) -> Option<&RouteServicePlan> {
        let route_plan = self.routes.get(route)?;
        let service_plan = route_plan.service_plan.as_ref()?;
        let timetable_from = route_plan.timetable_from[usize::from(service_plan.outward())];
        (time < timetable_from).then_some(service_plan)
    }

    /// When a route's trips in one direction start within a span, in order.
    pub fn starts(
        &self,
        network: &Network,
        schedule: &Schedule,
        route: RouteIdx,
        direction: u8,
        span: &Range<Time>,
    ) -> Vec<Time> {
        let route_plan = self.routes.get(&network[route].id);
        let mut starts: Vec<_> = kept_runs(network, schedule, route, route_plan, span)
            .filter(|run| direction_of(network, run) == usize::from(direction))
            .map(|run| run.start)
            .collect();
        if let Some(route_plan) = route_plan {
            starts.extend(route_plan.starts(direction).filter(|start| span.contains(start)));
        }
        starts.sort();
        starts
    }

    /// A route's trips that start within a span, in order.
    pub fn trips(
        &self,
        network: &Network,
        schedule: &Schedule,
        route: RouteIdx,
        span: &Range<Time>,
    ) -> Vec<Trip> {
        let route_plan = self.routes.get(&network[route].id);
        let kept = kept_runs(network, schedule, route, route_plan, span);
        let mut trips: Vec<_> = kept.map(|run| Trip::timetabled(network, run)).collect();
        if let Some(route_plan) = route_plan {
            for trip in route_plan.trips.iter().filter(|trip| span.contains(&trip.start)) {
                let Some(timing) = route_plan.timings.get(trip.timing) else { continue };
                trips.push(Trip {
                    start: trip.start,
                    timing: timing.clone(),
                    scheduled: trip.scheduled.clone(),
                });
            }
        }
        trips.sort_by_key(|trip| (trip.start, trip.timing.direction));
        trips
    }
}

/// The timetable's runs of a route that start within a span.
pub fn timetabled<'a>(
    schedule: &'a Schedule,
    route: RouteIdx,
    span: &'a Range<Time>,
) -> impl Iterator<Item = &'a Run> {
    schedule.route(route).legs.iter().flat_map(|leg| leg.runs_within(span.clone()))
}

/// The timetable's runs that a route's plan does not replace.
pub fn kept_runs<'a>(
    network: &'a Network,
    schedule: &'a Schedule,
    route: RouteIdx,
    route_plan: Option<&'a ActiveRoutePlan>,
    span: &'a Range<Time>,
) -> impl Iterator<Item = &'a Run> {
    timetabled(schedule, route, span).filter(move |run| {
        route_plan.is_none_or(|route_plan| run.start >= route_plan.timetable_from[direction_of(network, run)])
    })
}

fn direction_of(network: &Network, run: &Run) -> usize {
    network[network[run.trip].pattern].direction.into()
}
