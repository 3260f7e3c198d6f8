//! The one answer to "what is meant to run?".

use std::ops::Range;

use super::cover::Cover;
use super::layout::{Layout, Layouts, Order, PlannedTrip, PrintedTrip};
use super::plan::RouteServicePlan;
use super::trip::{Status, Trip};
use crate::base::time::{HOUR_SECS, Time};
use crate::network::schedule::{Run, Schedule};
use crate::network::{Network, PatternIdx, RouteIdx};

/// A trip that a new timetable prints further than this from its old time is another trip.
const MAX_REPRINTED_SECS: f64 = HOUR_SECS;

/// A service day is the timetable of one operating day, with changes applied.
///
/// The changes are applied as it is read, so it always fits the network that it is read with.
#[derive(Clone, Copy)]
pub struct ServiceDay<'a> {
    network: &'a Network,
    pub timetable: &'a Schedule,
    pub layouts: &'a Layouts,
}

impl<'a> ServiceDay<'a> {
    pub fn new(network: &'a Network, timetable: &'a Schedule, layouts: &'a Layouts) -> Self {
        Self { network, timetable, layouts }
    }

    pub fn layout(&self, route: RouteIdx) -> Option<&'a Layout> {
        self.layouts.get(&self.network[route].id)
    }

    /// How a route is run at a time, if that is not as printed.
    pub fn plan(&self, route: RouteIdx, time: Time) -> Option<&'a RouteServicePlan> {
        self.layout(route)?.plan_at(time)
    }

    /// The covers that touch a route at a time.
    pub fn covers(&self, route: RouteIdx, time: Time) -> impl Iterator<Item = &'a Cover> + use<'a> {
        self.layout(route)
            .into_iter()
            .flat_map(|layout| &layout.covers)
            .filter(move |cover| time < cover.until)
    }

    /// Every cover at a time, by block.
    pub fn all_covers(&self, time: Time) -> Vec<&'a Cover> {
        let mut covers: Vec<_> = self.layouts.values().flat_map(|layout| &layout.covers).collect();
        covers.retain(|cover| time < cover.until);
        covers.sort_by_key(|cover| &cover.block);
        covers.dedup();
        covers
    }

    /// A route's orders, for as long as it has the plan or the cover that gave them.
    pub fn orders(&self, route: RouteIdx, time: Time) -> &'a [Order] {
        let is_changed = self.plan(route, time).is_some() || self.covers(route, time).next().is_some();
        match self.layout(route) {
            Some(layout) if is_changed => &layout.orders,
            _ => &[],
        }
    }

    /// The cover that gave one of a route's orders, if a cover did.
    pub fn cover_of(&self, route: RouteIdx, order: &Order, time: Time) -> Option<&'a Cover> {
        self.covers(route, time).find(|cover| order.is_for(&cover.block))
    }

    /// A route's orders for buses beyond its blocks' own.
    pub fn orders_for_extra_buses(&self, route: RouteIdx, time: Time) -> impl Iterator<Item = &'a Order> {
        self.orders(route, time).iter().filter(move |order| self.cover_of(route, order, time).is_none())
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
        self.planned_buses(route, time, self.timetable.route(route).buses_near(time, 0.0))
    }

    /// The same, for some count of those that the timetable gives it. A plan that keeps blocks only adds to that.
    pub fn planned_buses(&self, route: RouteIdx, time: Time, timetabled: u32) -> u32 {
        match self.plan(route, time) {
            Some(plan) if plan.takes_turns() => plan.vehicles,
            _ => timetabled + self.orders_for_extra_buses(route, time).count() as u32,
        }
    }

    /// A route's trips that start within a span, in order.
    pub fn trips(&self, route: RouteIdx, span: &Range<Time>) -> Vec<Trip> {
        let layout = self.layout(route);
        let is_kept = |run: &&Run| layout.is_none_or(|layout| layout.keeps(self.network, run));
        let kept = self.printed_runs(route, span).filter(is_kept);
        let mut trips: Vec<_> = kept.map(|run| Trip::printed(self.network, run)).collect();
        if let Some(layout) = layout {
            for planned in layout.planned.iter().filter(|planned| span.contains(&planned.start)) {
                trips.extend(self.laid_out(route, layout, planned));
            }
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
        let Some(layout) = self.layout(route) else { return Vec::new() };
        let is_cancelled = |run: &&Run| !layout.keeps(self.network, run) && !layout.moves(self.network, run);
        self.printed_runs(route, span)
            .filter(is_cancelled)
            .map(|run| Trip::printed(self.network, run))
            .collect()
    }

    /// Whether a route has the stops for every trip that its layout plans. A new timetable may have taken them away.
    pub fn fits_layout(&self, route: RouteIdx) -> bool {
        let Some(layout) = self.layout(route) else { return true };
        layout.planned.iter().all(|planned| self.laid_out(route, layout, planned).is_some())
    }

    /// The timetable's runs of a route that start within a span, one direction after the other.
    pub fn printed_runs(
        &self,
        route: RouteIdx,
        span: &Range<Time>,
    ) -> impl Iterator<Item = &'a Run> + use<'a> {
        let span = span.clone();
        self.timetable.route(route).legs.iter().flat_map(move |leg| leg.runs_within(span.clone()))
    }

    /// The pattern that most of the day's trips in a direction follow.
    pub fn main_pattern(&self, route: RouteIdx, direction: u8) -> Option<PatternIdx> {
        let mut mains = self.timetable.route(route).legs.iter().map(|leg| leg.pattern);
        mains.find(|&main| self.network[main].direction == direction)
    }

    fn run_of(&self, route: RouteIdx, printed: &PrintedTrip) -> Option<Run> {
        let around =
            printed.start.plus_secs(-MAX_REPRINTED_SECS)..printed.start.plus_secs(MAX_REPRINTED_SECS);
        self.printed_runs(route, &around).find(|run| printed.is(self.network, run)).copied()
    }

    /// A moved trip keeps its pattern. An added one follows the main pattern, as does one that is no longer printed.
    fn laid_out(&self, route: RouteIdx, layout: &Layout, planned: &PlannedTrip) -> Option<Trip> {
        let timing = layout.timings.get(planned.timing)?;
        let run = planned.printed.as_ref().and_then(|printed| self.run_of(route, printed));
        let pattern = match run {
            Some(run) => self.network[run.trip].pattern,
            None => self.main_pattern(route, timing.direction)?,
        };
        let status = if planned.keeps_block { Status::OnBlock } else { Status::InTurn };
        Some(Trip {
            run,
            block: planned.block.clone(),
            status,
            ..timing.on(self.network, pattern, planned.start)?
        })
    }
}
