//! The one answer to "what is meant to run?".

use std::ops::Range;

use super::action::{Action, MAX_SHIFT_SECS};
use super::amending::amend;
use super::change::ServiceChange;
use super::cover::Cover;
use super::layout::{Layout, Layouts, Order, PlannedTrip, PrintedTrip};
use super::plan::RouteServicePlan;
use super::trip::{Alterations, LONGEST_TRIP_SECS, Status, Trip};
use super::trip_name::{MAX_REPRINTED_SECS, TripName};
use crate::base::ids::BlockId;
use crate::base::time::Time;
use crate::network::schedule::{Run, Schedule};
use crate::network::{Network, PatternIdx, RouteIdx};

/// A service day is the timetable of one operating day, with the plan's layouts applied and then people's changes.
///
/// Both are applied as it is read, so it always fits the network that it is read with.
#[derive(Clone, Copy)]
pub struct ServiceDay<'a> {
    network: &'a Network,
    pub timetable: &'a Schedule,
    pub layouts: &'a Layouts,
    pub changes: &'a [ServiceChange],
}

impl<'a> ServiceDay<'a> {
    pub fn new(network: &'a Network, timetable: &'a Schedule, layouts: &'a Layouts) -> Self {
        Self { network, timetable, layouts, changes: &[] }
    }

    /// The same day, with these changes in place of its own.
    #[must_use]
    pub fn with_changes(self, changes: &'a [ServiceChange]) -> Self {
        Self { changes, ..self }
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
        let (running, _) = self.amended_trips(route, span);
        running
    }

    /// Those that a change has cancelled.
    pub fn dropped_trips(&self, route: RouteIdx, span: &Range<Time>) -> Vec<Trip> {
        if self.changes_to(route).is_empty() {
            return Vec::new();
        }
        let (_, dropped) = self.amended_trips(route, span);
        dropped
    }

    /// The trip with a name, if it is to run.
    pub fn trip(&self, name: &TripName) -> Option<Trip> {
        let trips = self.trips(self.network.route(&name.route)?, &around(name.start));
        trips.into_iter().find(|trip| name.is(self.network, trip))
    }

    /// Whether there is such a trip, even if a change has cancelled it.
    pub fn has_trip(&self, name: &TripName) -> bool {
        let Some(route) = self.network.route(&name.route) else { return false };
        let (running, dropped) = self.amended_trips(route, &around(name.start));
        running.iter().chain(&dropped).any(|trip| name.is(self.network, trip))
    }

    /// A block's trips on some routes that end after a time, in order. Those that a change has cancelled are among them.
    pub fn block_trips(&self, routes: &[RouteIdx], block: &BlockId, from: Time) -> Vec<Trip> {
        let span = from.plus_secs(-LONGEST_TRIP_SECS)..self.timetable.span.end;
        let mut trips = Vec::new();
        for &route in routes {
            let (running, dropped) = self.amended_trips(route, &span);
            let all = running.into_iter().chain(dropped);
            trips.extend(all.filter(|trip| trip.block.as_ref() == Some(block) && trip.end() > from));
        }
        trips.sort_by_key(|trip| trip.start);
        trips
    }

    /// The time after which a route's trips are all as printed, unless they are so already.
    pub fn changed_until(&self, route: RouteIdx) -> Option<Time> {
        let ends = self.changes_to(route).into_iter().map(|change| change.end.min(self.timetable.span.end));
        ends.chain(self.layout(route).map(Layout::end)).max()
    }

    /// The orders for spare buses to make a route's added trips, until those leave.
    pub fn orders_for_added_trips(&self, route: RouteIdx, time: Time) -> Vec<Order> {
        let actions = self
            .changes_to(route)
            .into_iter()
            .map(|change| &change.action)
            .filter(|action| action.takes_spare());
        let trips = actions.filter_map(|action| self.added_trip(action)).filter(|trip| trip.start >= time);
        trips.map(|trip| Order::for_trip(self.network, &trip)).collect()
    }

    pub fn changes_to(&self, route: RouteIdx) -> Vec<&'a ServiceChange> {
        let id = &self.network[route].id;
        self.changes.iter().filter(|change| change.action.routes().any(|route| route == id)).collect()
    }

    /// A route's trips within a span: those that run, and those that a change has cancelled.
    fn amended_trips(&self, route: RouteIdx, span: &Range<Time>) -> (Vec<Trip>, Vec<Trip>) {
        let changes = self.changes_to(route);
        if changes.is_empty() {
            return (self.planned_trips(route, span), Vec::new());
        }
        let covers = self.layout(route).map_or(&[][..], |layout| &layout.covers);
        let mut trips = self.planned_trips(route, &(around(span.start).start..around(span.end).end));
        trips.extend(changes.iter().filter_map(|change| self.added_trip(&change.action)));
        let mut dropped: Vec<_> =
            trips.extract_if(.., |trip| !amend(self.network, trip, &changes, covers)).collect();
        for list in [&mut trips, &mut dropped] {
            list.retain(|trip| span.contains(&trip.start));
            list.sort_by_key(|trip| (trip.start, trip.direction(self.network)));
        }
        (trips, dropped)
    }

    /// The trip that an action adds, if it adds one. It has the running times of the nearest that is printed.
    pub fn added_trip(&self, action: &Action) -> Option<Trip> {
        let Action::AddTrip { route, direction, start, block } = action else { return None };
        let route = self.network.route(route)?;
        let pattern = self.main_pattern(route, *direction)?;
        let runs = self.timetable.leg_of(self.network, pattern)?.runs.iter();
        let alike = runs.filter(|run| self.network[run.trip].pattern == pattern);
        let nearest = alike.min_by_key(|run| (run.start.millis() - start.millis()).abs())?;
        Some(Trip {
            start: *start,
            run: None,
            block: block.clone(),
            status: Status::OnBlock,
            alterations: Alterations { brings_bus: block.is_none(), ..Alterations::default() },
            ..Trip::printed(self.network, nearest)
        })
    }

    /// A route's trips as the plan has them.
    fn planned_trips(&self, route: RouteIdx, span: &Range<Time>) -> Vec<Trip> {
        let layout = self.layout(route);
        let is_kept = |run: &&Run| layout.is_none_or(|layout| layout.keeps(self.network, run));
        let kept = self.printed_runs(route, span).filter(is_kept);
        let mut trips: Vec<_> = kept.map(|run| Trip::printed(self.network, run)).collect();
        if let Some(layout) = layout {
            for planned in layout.planned.iter().filter(|planned| span.contains(&planned.start)) {
                trips.extend(self.laid_out(route, layout, planned));
            }
        }
        if !self.timetable.substitutes.is_empty() {
            for trip in &mut trips {
                trip.alterations.is_substitute =
                    trip.run.is_some_and(|run| self.timetable.is_substitute(self.network, &run));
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
        let mut runs: Vec<_> = self.dropped_trips(route, span).iter().filter_map(|trip| trip.run).collect();
        if let Some(layout) = self.layout(route) {
            let is_cancelled =
                |run: &&Run| !layout.keeps(self.network, run) && !layout.moves(self.network, run);
            runs.extend(self.printed_runs(route, span).filter(is_cancelled));
        }
        runs.iter().map(|run| Trip::printed(self.network, run)).collect()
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

/// The starts that a trip may have been moved to from a time.
fn around(start: Time) -> Range<Time> {
    start.plus_secs(-MAX_SHIFT_SECS)..start.plus_secs(MAX_SHIFT_SECS + 1.0)
}
