//! The one answer to "what is meant to run?".

use std::ops::Range;
use std::sync::Arc;

use super::change::{ServiceChange, ServiceChanges};
use super::plan::RouteServicePlan;
use super::timing::Timing;
use super::trip::Trip;
use crate::base::time::Time;
use crate::network::schedule::{Run, Schedule};
use crate::network::{Network, PatternIdx, RouteIdx};

/// A service day is the timetable of one operating day, with changes applied.
///
/// The changes are applied as it is read, so it always fits the network that it is read with.
#[derive(Clone, Copy)]
pub struct ServiceDay<'a> {
    network: &'a Network,
    pub timetable: &'a Schedule,
    pub changes: &'a ServiceChanges,
}

impl<'a> ServiceDay<'a> {
    pub fn new(network: &'a Network, timetable: &'a Schedule, changes: &'a ServiceChanges) -> Self {
        Self { network, timetable, changes }
    }

    pub fn change(&self, route: RouteIdx) -> Option<&'a ServiceChange> {
        self.changes.get(&self.network[route].id)
    }

    /// How a route is run at a time, if that is not as printed.
    pub fn plan(&self, route: RouteIdx, time: Time) -> Option<&'a RouteServicePlan> {
        self.change(route)?.plan_at(time)
    }

    /// The gap between a route's buses in a pattern's direction. `None` if it has no regular service then.
    pub fn headway_secs(&self, pattern: PatternIdx, time: Time) -> Option<f64> {
        match self.plan(self.network[pattern].route, time) {
            Some(plan) => Some(plan.headway_secs()),
            None => self.timetable.headway_secs(self.network, pattern, time),
        }
    }

    /// The buses that a route is given at a time, with those on layover.
    pub fn buses(&self, route: RouteIdx, time: Time) -> u32 {
        match self.plan(route, time) {
            Some(plan) => plan.vehicles,
            None => self.timetable.route(route).buses_near(time, 0.0),
        }
    }

    /// A route's trips that start within a span, in order.
    pub fn trips(&self, route: RouteIdx, span: &Range<Time>) -> Vec<Trip> {
        let running = self.printed_runs(route, span).filter(|run| !self.is_cancelled(route, run));
        let mut trips: Vec<_> = running.map(|run| Trip::printed(self.network, run)).collect();
        for (start, timing) in self.added(route).filter(|(start, _)| span.contains(start)) {
            trips.extend(self.on_main_pattern(route, start, timing));
        }
        trips.sort_by_key(|trip| (trip.start, trip.direction(self.network)));
        trips
    }

    /// When a route's trips in one direction start within a span, in order.
    pub fn starts(&self, route: RouteIdx, direction: u8, span: &Range<Time>) -> Vec<Time> {
        let trips = self.trips(route, span).into_iter();
        trips.filter(|trip| trip.direction(self.network) == direction).map(|trip| trip.start).collect()
    }

    /// A route's printed trips that were to start within a span, and will not run.
    pub fn cancelled_trips(&self, route: RouteIdx, span: &Range<Time>) -> Vec<Trip> {
        let cancelled = self.printed_runs(route, span).filter(|run| self.is_cancelled(route, run));
        cancelled.map(|run| Trip::printed(self.network, run)).collect()
    }

    /// Whether a route has the stops for every trip that its change adds. A new timetable may have taken them away.
    pub fn fits_change(&self, route: RouteIdx) -> bool {
        self.added(route).all(|(start, timing)| self.on_main_pattern(route, start, timing).is_some())
    }

    fn printed_runs(&self, route: RouteIdx, span: &Range<Time>) -> impl Iterator<Item = &'a Run> {
        self.timetable.route(route).legs.iter().flat_map(|leg| leg.runs_within(span.clone()))
    }

    fn is_cancelled(&self, route: RouteIdx, run: &Run) -> bool {
        self.change(route).is_some_and(|change| change.cancels(self.network, run))
    }

    fn added(&self, route: RouteIdx) -> impl Iterator<Item = (Time, &'a Arc<Timing>)> {
        self.change(route).into_iter().flat_map(ServiceChange::added_trips)
    }

    /// An added trip follows the pattern that most of the day's trips in its direction do.
    fn on_main_pattern(&self, route: RouteIdx, start: Time, timing: &Timing) -> Option<Trip> {
        let mut mains = self.timetable.route(route).legs.iter().map(|leg| leg.pattern);
        let main = mains.find(|&main| self.network[main].direction == timing.direction)?;
        timing.on(self.network, main, start)
    }
}
