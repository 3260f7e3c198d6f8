//! A plan as dated trips, whether they come from the timetable or replace it.

use std::collections::BTreeMap;
use std::ops::Range;
use std::sync::Arc;

use jiff::civil::Date;

use crate::base::ids::{RouteId, StopId, TripId};
use crate::base::time::Time;
use crate::model::Slack;
use crate::network::schedule::{Run, Schedule};
use crate::network::{Network, RouteIdx};

/// The plan in force for a corridor. It names things by id, and so outlives a change of timetable.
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

#[derive(Clone, Debug, Default, PartialEq)]
pub struct ActiveRoutePlan {
    /// Absent when the route is on its way back to the timetable.
    pub service_plan: Option<RouteServicePlan>,
    pub timings: Vec<Arc<Timing>>,
    /// In order of start. They include those of earlier plans that are still to finish.
    pub trips: Vec<PlannedTrip>,
    /// For each direction, when the timetable's trips take over again.
    pub timetable_from: [Time; 2],
}

#[derive(Clone, Debug, PartialEq)]
pub struct PlannedTrip {
    pub start: Time,
    /// An index into the route's `timings`.
    pub timing: usize,
    /// Set for a timetabled trip that the plan keeps.
    pub scheduled: Option<(TripId, Date)>,
}

/// What a plan decides for one route.
#[derive(Clone, Debug, PartialEq)]
pub struct RouteServicePlan {
    pub route: RouteId,
    pub headway_minutes: f64,
    /// Some departure from the start of the round trip; the rest are whole headways from it.
    pub anchor: Time,
    pub slacks: Vec<Slack>,
    pub vehicles: u32,
    /// From one departure until the bus is ready for its next.
    pub cycle_secs: f64,
    /// Each direction's timing, with when it starts after the first does.
    pub legs: Vec<(f64, Arc<Timing>)>,
}

#[derive(Clone, Debug, PartialEq)]
pub struct Timing {
    pub direction: u8,
    pub stops: Vec<TimedStop>,
}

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
        let stops = pattern.calls.iter().zip(&*trip.times).enumerate().map(
            |(index, (call, &(arrival, departure)))| TimedStop {
                stop: network[call.stop].id.clone(),
                sequence: call.sequence,
                arrival_secs: arrival.into(),
                departure_secs: departure.into(),
                slack_minutes: 0.0,
                is_timing_point: index == 0 || call.is_timepoint,
            },
        );
        let timing = Arc::new(Timing { direction: pattern.direction, stops: stops.collect() });
        Self { start: run.start, timing, scheduled: Some((trip.id.clone(), run.date)) }
    }

    pub fn end(&self) -> Time {
        self.start.plus_secs(self.timing.stops.last().map_or(0.0, |stop| stop.arrival_secs))
    }

    pub fn id(&self, route: &str) -> String {
        let made_up = || format!("{route}-{}-{}", self.timing.direction, self.start.millis() / 1_000);
        self.scheduled.as_ref().map_or_else(made_up, |(id, _)| id.to_string())
    }
}

impl RouteServicePlan {
    pub fn headway_secs(&self) -> f64 {
        self.headway_minutes * crate::base::time::MINUTE_SECS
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
        self.timings.extend(known.is_none().then_some(trip.timing));
        let position = self.trips.partition_point(|earlier| earlier.start <= trip.start);
        self.trips.insert(position, PlannedTrip { start: trip.start, timing, scheduled: trip.scheduled });
    }
}

impl ActivePlan {
    /// A route's terms, unless its timetable has taken over again by `time`.
    pub fn service_plan(&self, route: &str, time: Time) -> Option<&RouteServicePlan> {
        let route_plan = self.routes.get(route)?;
        route_plan
            .service_plan
            .as_ref()
            .filter(|service_plan| time < route_plan.timetable_from[usize::from(service_plan.outward())])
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
        let kept = kept(network, schedule, route, route_plan, span)
            .filter(|run| direction_of(network, run) == usize::from(direction));
        let ordered = route_plan.into_iter().flat_map(|route_plan| {
            route_plan.trips.iter().filter(|trip| {
                span.contains(&trip.start) && route_plan.timings[trip.timing].direction == direction
            })
        });
        let mut starts: Vec<_> = kept.map(|run| run.start).chain(ordered.map(|trip| trip.start)).collect();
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
        let kept = kept(network, schedule, route, route_plan, span);
        let mut trips: Vec<_> = kept.map(|run| Trip::timetabled(network, run)).collect();
        for route_plan in route_plan.into_iter() {
            let ordered = route_plan.trips.iter().filter(|trip| span.contains(&trip.start));
            trips.extend(ordered.filter_map(|trip| {
                Some(Trip {
                    start: trip.start,
                    timing: route_plan.timings.get(trip.timing)?.clone(),
                    scheduled: trip.scheduled.clone(),
                })
            }));
        }
        trips.sort_by_key(|trip| (trip.start, trip.timing.direction));
        trips
    }
}

pub fn timetabled<'a>(
    schedule: &'a Schedule,
    route: RouteIdx,
    span: &'a Range<Time>,
) -> impl Iterator<Item = &'a Run> {
    schedule.route(route).legs.iter().flat_map(|leg| &leg.runs).filter(|run| span.contains(&run.start))
}

/// The timetable's runs that a route's orders do not replace.
fn kept<'a>(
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
