//! Moves a route's trips as far toward the times that are wanted as their blocks allow.
//!
//! A trip may leave late only by what its bus can win back from its layovers before the plan ends, and early only by
//! what its last layover can spare. So every block returns to its timetable, and no other route is touched.

use std::collections::BTreeMap;
use std::ops::Range;

use super::slots::MAX_MOVE_SECS;
use crate::base::time::{MINUTE_SECS, Time};
use crate::control::context::CorridorContext;
use crate::network::schedule::{Run, SAME_TERMINAL_M};
use crate::network::{RouteIdx, TripIdx};
use crate::service::{Cover, LONGEST_TRIP_SECS, Layout, Order, RouteServicePlan, Status, Trip};

/// No driver is made later than this for a relief, or for the end of their work.
pub const MAX_OVERTIME_SECS: f64 = 5.0 * MINUTE_SECS;
/// Where the agency has not said what break its drivers are due, they keep this share of each layover.
const KEPT_LAYOVER_SHARE: f64 = 0.5;

/// A roster is one route's trips while a plan is laid out on them.
pub struct Roster<'a> {
    pub(super) context: &'a CorridorContext<'a>,
    pub(super) route: RouteIdx,
    /// From the plan's start to the end of the period.
    pub(super) span: Range<Time>,
    /// No trip that is printed from this time on is moved.
    pub(super) until: Time,
    /// Those that have begun or are about to, and those that are added.
    pub(super) fixed: Vec<Trip>,
    /// The printed trips that are still to come, in order.
    pub(super) open: Vec<OpenTrip>,
    /// The place of each of those, by its trip and printed start.
    places: BTreeMap<(TripIdx, Time), usize>,
    pub(super) service_plan: Option<RouteServicePlan>,
    pub(super) covers: Vec<Cover>,
    pub(super) orders: Vec<Order>,
}

/// An open trip is a printed one that a plan may still change.
pub(super) struct OpenTrip {
    pub run: Run,
    /// At its printed start, with any slack that it has been given.
    pub trip: Trip,
    pub fate: Fate,
}

/// A fate is what a plan wants of a printed trip.
#[derive(Clone, Copy, PartialEq)]
pub(super) enum Fate {
    /// It should leave this long after its printed time.
    Runs {
        move_secs: f64,
    },
    /// It leaves as printed, with a spare bus.
    TakenOver,
    Cancelled,
}

/// What the trip that a run's bus makes next is known by.
fn successor(run: &Run) -> Option<(TripIdx, Time)> {
    Some((run.next_trip?, run.released))
}

impl<'a> Roster<'a> {
    /// A roster in which every trip that can still run as printed does.
    pub fn new(context: &'a CorridorContext<'a>, route: RouteIdx, span: &Range<Time>) -> Self {
        let CorridorContext { network, service, .. } = *context;
        let start = span.start;
        let around = start.plus_secs(-LONGEST_TRIP_SECS)..span.end.plus_secs(LONGEST_TRIP_SECS);
        let (fixed, coming): (Vec<_>, Vec<_>) =
            service.trips(route, &around).into_iter().partition(|trip| trip.start < start);
        let mut runs: Vec<_> = coming.iter().filter_map(|trip| trip.run).collect();
        let cancelled = service.cancelled_trips(route, &around);
        runs.extend(cancelled.iter().filter_map(|trip| trip.run).filter(|run| run.start >= start));
        runs.sort_by_key(|run| (run.start, run.trip));

        let as_printed = |run: &Run| OpenTrip {
            run: *run,
            trip: Trip::printed(network, run),
            fate: Fate::Runs { move_secs: 0.0 },
        };
        let mut roster = Self {
            context,
            route,
            span: span.clone(),
            until: start,
            fixed,
            open: runs.iter().map(as_printed).collect(),
            places: runs.iter().enumerate().map(|(place, run)| ((run.trip, run.start), place)).collect(),
            service_plan: None,
            covers: Vec::new(),
            orders: Vec::new(),
        };
        roster.finish_round_trips(&coming, &cancelled);
        roster
    }

    /// A bus that has left on an added trip still comes back, and one whose outward trip was cancelled cannot.
    fn finish_round_trips(&mut self, coming: &[Trip], cancelled: &[Trip]) {
        let mut seen_blocks = Vec::new();
        for trip in coming.iter().filter(|trip| trip.run.is_none()) {
            if !seen_blocks.contains(&&trip.block) && !self.is_outward(trip) {
                self.fixed.push(trip.clone());
            }
            seen_blocks.push(&trip.block);
        }
        for trip in cancelled.iter().filter(|trip| trip.start < self.span.start) {
            let Some(next) = trip.run.and_then(|run| self.next_place(&run)) else { continue };
            let was_cancelled =
                cancelled.iter().any(|other| other.printed_as() == Some(self.open[next].run.trip));
            if was_cancelled && !self.is_outward(&self.open[next].trip) {
                self.open[next].fate = Fate::Cancelled;
            }
        }
    }

    pub(super) fn is_outward(&self, trip: &Trip) -> bool {
        let network = self.context.network;
        let first_leg = self.context.service.timetable.route(self.route).legs.first();
        first_leg.is_some_and(|leg| network[leg.pattern].direction == trip.direction(network))
    }

    /// The place of the open trip that a run's bus makes next.
    pub(super) fn next_place(&self, run: &Run) -> Option<usize> {
        self.places.get(&successor(run)?).copied()
    }

    fn ends_duty(&self, run: &Run) -> bool {
        run.next_trip.is_none() || run.has_relief(self.context.network)
    }

    /// The part of the layover after a run that a plan may use. It is none if the bus must drive on somewhere else.
    fn spare_secs(&self, run: &Run) -> f64 {
        let CorridorContext { network, settings, .. } = *self.context;
        let Some(next) = run.next_trip else { return 0.0 };
        let pattern = run.pattern(network);
        let apart_m = pattern.calls[pattern.last_call()]
            .point
            .distance_m(network[network[next].pattern].calls[0].point);
        if run.is_interlined(network) || apart_m > SAME_TERMINAL_M {
            return 0.0;
        }
        let layover_secs = run.released.secs_since(run.end);
        let kept_share =
            if settings.planning.min_layover_minutes.is_some() { 0.0 } else { KEPT_LAYOVER_SHARE };
        (layover_secs - settings.turnaround_secs().max(kept_share * layover_secs)).max(0.0).floor()
    }

    /// How much longer than printed a run may take, and still leave its bus's next trip alone.
    pub(super) fn room_secs(&self, run: &Run) -> f64 {
        if self.ends_duty(run) { self.spare_secs(run).min(MAX_OVERTIME_SECS) } else { self.spare_secs(run) }
    }

    /// For each open trip, the most that it may be put back. This is worked out from the end of each block.
    fn latest_moves_secs(&self) -> Vec<f64> {
        let mut latest = vec![f64::INFINITY; self.open.len()];
        for (place, OpenTrip { run, trip, fate }) in self.open.iter().enumerate().rev() {
            if *fate == Fate::Cancelled {
                continue;
            }
            let mut late_secs = f64::INFINITY;
            if run.next_trip.is_some() {
                late_secs = self.next_place(run).map_or(0.0, |next| latest[next]) + self.spare_secs(run);
            }
            if self.ends_duty(run) {
                late_secs = late_secs.min(MAX_OVERTIME_SECS);
            }
            let slack_secs = trip.end().secs_since(run.end);
            let most_secs =
                if run.start < self.until && *fate != Fate::TakenOver { MAX_MOVE_SECS } else { 0.0 };
            latest[place] = (late_secs - slack_secs).clamp(0.0, most_secs);
        }
        latest
    }

    /// The open trips that run, each at its new time, in their order.
    fn settled_trips(&self) -> Vec<Trip> {
        // For each open trip, the least that it must be put back. It is negative if the trip may leave early.
        let mut earliest = vec![0.0; self.open.len()];
        let carry = |earliest: &mut [f64], run: &Run, end: Time| {
            if let Some(next) = self.next_place(run) {
                let late_secs = end.secs_since(run.end) - self.spare_secs(run);
                // A driver who takes over is not there any earlier.
                earliest[next] = if self.ends_duty(run) { late_secs.max(0.0) } else { late_secs };
            }
        };
        for trip in self.fixed.iter().filter(|trip| trip.status != Status::InTurn) {
            if let Some(run) = &trip.run {
                carry(&mut earliest, run, trip.end());
            }
        }
        let latest = self.latest_moves_secs();
        let mut trips = Vec::new();
        for (place, OpenTrip { run, trip, fate }) in self.open.iter().enumerate() {
            let wanted_secs = match *fate {
                Fate::Runs { move_secs } => move_secs.round(),
                Fate::TakenOver => 0.0,
                Fate::Cancelled => {
                    carry(&mut earliest, run, run.start);
                    continue;
                }
            };
            let may_leave_early = run.start < self.until && !run.has_relief(self.context.network);
            let floor_secs = if may_leave_early { -MAX_MOVE_SECS } else { 0.0 };
            let least_secs = earliest[place].max(floor_secs).max(self.span.start.secs_since(run.start));
            let start = run.start.plus_secs(wanted_secs.min(latest[place]).max(least_secs));
            let is_printed = start == run.start && trip.slacks.is_empty();
            let trip = Trip {
                start,
                status: if is_printed { Status::Printed } else { Status::OnBlock },
                ..trip.clone()
            };
            carry(&mut earliest, run, trip.end());
            trips.push(trip);
        }
        trips
    }

    pub fn into_layout(mut self) -> Layout {
        let mut trips = self.settled_trips();
        trips.append(&mut self.fixed);
        let cancelled =
            self.open.iter().filter(|open| open.fate == Fate::Cancelled).map(|open| open.run.start);
        let moved = trips
            .iter()
            .filter(|trip| trip.status != Status::Printed)
            .filter_map(|trip| Some(trip.run?.start));
        let timetable_from =
            cancelled.chain(moved).map(|start| start.plus_secs(1.0)).fold(self.until, Time::max);
        self.orders.sort_by_key(|order| order.start);
        let Self { service_plan, covers, orders, .. } = self;
        let layout = Layout::running(self.context.network, &trips, [timetable_from; 2]);
        Layout { service_plan, covers, orders, ..layout }
    }
}
