//! Joins a new plan to the one in force, in a way that the buses can follow.
//!
//! A route changes at the start of its round trip only: buses on the road finish as they were told. From there the
//! gaps ease onto the new offset, and no trip leaves before a bus is back, or has come over from another route.

use std::collections::{BTreeMap, VecDeque};
use std::ops::Range;

use super::active_plan::{ActivePlan, ActiveRoutePlan, RouteServicePlan, Trip};
use crate::base::ids::RouteId;
use crate::base::time::{HOUR_SECS, MINUTE_SECS, Time};
use crate::network::schedule::{MAX_HEADWAY_SECS, Run, Schedule};
use crate::network::{Network, RouteIdx};

/// While easing onto its offset, a gap differs from the headway by at most this share.
const EASING_SHARE: f64 = 0.2;
/// A plan made for one hour does not outlast a change of more than this in the printed headway.
const LIKE_SERVICE_SHARE: f64 = 1.0 / 3.0;
/// For a bus to go from one route's terminal to another's.
pub const CHANGE_OF_ROUTE_SECS: f64 = 10.0 * MINUTE_SECS;
/// No trip under way started longer ago than this.
pub const LONGEST_TRIP_SECS: f64 = 4.0 * HOUR_SECS;

pub struct PlanTransition<'a> {
    pub network: &'a Network,
    pub schedule: &'a Schedule,
    pub old: &'a ActivePlan,
    /// From the new plan's start to the end of the period.
    pub span: Range<Time>,
}

/// One route while its departures are being laid out.
struct Line<'a> {
    route: RouteIdx,
    service_plan: &'a RouteServicePlan,
    route_plan: ActiveRoutePlan,
    /// When each of its buses is next ready.
    buses: VecDeque<Time>,
    next: Time,
    /// The timetable's last departure before the period ends, or its service breaks or changes.
    last: Time,
    is_done: bool,
}

impl PlanTransition<'_> {
    /// The orders for routes on new terms, and those of the other routes as they were. `free` has the time from which
    /// each bus that no route holds can be used.
    pub fn join(
        &self,
        service_plan: &[RouteServicePlan],
        mut free: Vec<Time>,
    ) -> BTreeMap<RouteId, ActiveRoutePlan> {
        let mut lines: Vec<_> = service_plan
            .iter()
            .filter_map(|service_plan| self.line(service_plan, self.network.route(&service_plan.route)?))
            .collect();
        while let Some(line) = lines.iter_mut().filter(|line| !line.is_done).min_by_key(|line| line.next) {
            line.dispatch(&mut free);
        }
        let mut routes = self.old.routes.clone();
        for line in lines {
            routes.insert(
                line.service_plan.route.clone(),
                self.hand_back(line.route, line.service_plan, line.route_plan, line.last.plus_secs(1.0)),
            );
        }
        routes
    }

    /// The orders that take every route back to its printed times.
    pub fn rejoin_timetable(&self) -> BTreeMap<RouteId, ActiveRoutePlan> {
        let rejoin = |(id, old): (&RouteId, &ActiveRoutePlan)| {
            let (Some(service_plan), Some(route)) =
                (self.old.service_plan(id, self.span.start), self.network.route(id))
            else {
                return (id.clone(), old.clone());
            };
            // Planned trips go on until the next printed one, so as to leave no gap before it.
            let printed = self
                .printed(route, service_plan, self.span.start)
                .next()
                .map_or(self.span.start, |run| run.start);
            let until = printed.plus_secs(-service_plan.headway_secs() / 2.0).max(self.span.start);
            let mut route_plan = ActiveRoutePlan::default();
            self.committed(route, service_plan, until).0.into_iter().for_each(|trip| route_plan.push(trip));
            (id.clone(), self.hand_back(route, service_plan, route_plan, self.span.start))
        };
        self.old.routes.iter().map(rejoin).collect()
    }

    /// The timetable's departures from the start of the round trip.
    fn printed(
        &self,
        route: RouteIdx,
        service_plan: &RouteServicePlan,
        from: Time,
    ) -> impl Iterator<Item = &Run> {
        let (outward, legs) = (service_plan.outward(), self.schedule.route(route).legs.iter());
        let runs =
            legs.filter(move |leg| self.network[leg.pattern].direction == outward).flat_map(|leg| &leg.runs);
        runs.filter(move |run| run.start >= from)
    }

    /// Lets the timetable take over after the ordered trips: outward from `from`, and back once its first bus is due at
    /// the far end. A printed trip close behind an ordered one would be a double departure, and is left out.
    fn hand_back(
        &self,
        route: RouteIdx,
        service_plan: &RouteServicePlan,
        mut route_plan: ActiveRoutePlan,
        from: Time,
    ) -> ActiveRoutePlan {
        let last = |direction: u8| {
            route_plan
                .trips
                .iter()
                .rfind(|trip| route_plan.timings[trip.timing].direction == direction)
                .map(|trip| trip.start)
        };
        let clear_of = |direction, from: Time| {
            last(direction).map_or(from, |last| from.max(last.plus_secs(service_plan.headway_secs() / 2.0)))
        };
        let outward_from = clear_of(service_plan.outward(), from);
        let all_back = last(service_plan.outward()).unwrap_or(from).plus_secs(service_plan.cycle_secs);
        let first_turns = self
            .printed(route, service_plan, outward_from)
            .next()
            .map_or(all_back, |run| run.end.min(all_back));
        let mut timetable_from = [clear_of(1 - service_plan.outward(), first_turns); 2];
        timetable_from[usize::from(service_plan.outward())] = outward_from;
        route_plan.timetable_from = timetable_from;
        route_plan
    }

    /// The trips that leave before `start` or that their buses will come to, and the starts of those round trips.
    fn committed(
        &self,
        route: RouteIdx,
        service_plan: &RouteServicePlan,
        start: Time,
    ) -> (Vec<Trip>, Vec<Time>) {
        let around = start.plus_secs(-LONGEST_TRIP_SECS)..start.plus_secs(LONGEST_TRIP_SECS);
        let trips = self.old.trips(self.network, self.schedule, route, &around);
        let outward = service_plan.outward();
        let (out, back): (Vec<_>, Vec<_>) =
            trips.into_iter().partition(|trip| trip.timing.direction == outward);
        let left: Vec<_> = out.into_iter().filter(|trip| trip.start < start).collect();
        let starts = left.iter().map(|trip| trip.start).collect();

        // The last bus out makes the return trip nearest to when it is due to.
        let turn_secs = self
            .old
            .service_plan(&service_plan.route, start)
            .unwrap_or(service_plan)
            .legs
            .get(1)
            .map_or(0.0, |(secs, _)| *secs);
        let due = left.last().map_or(start, |trip| trip.start.plus_secs(turn_secs));
        let last_return =
            back.iter().map(|trip| trip.start).min_by_key(|start| (start.millis() - due.millis()).abs());
        let returns = back.into_iter().filter(|trip| trip.start < start || Some(trip.start) <= last_return);
        (left.into_iter().chain(returns).collect(), starts)
    }

    fn line<'a>(&self, service_plan: &'a RouteServicePlan, route: RouteIdx) -> Option<Line<'a>> {
        let start = self.span.start;
        let printed_secs = |time: Time| self.schedule.route(route).legs.first()?.headway_secs(time);
        let now_secs = printed_secs(start)?;
        let is_like_now = |time: Time| {
            printed_secs(time).is_some_and(|secs| (secs / now_secs - 1.0).abs() <= LIKE_SERVICE_SHARE)
        };
        let printed = self
            .printed(route, service_plan, start)
            .map(|run| run.start)
            .take_while(|&time| time < self.span.end && is_like_now(time));
        let unbroken =
            |last: Time, next: Time| if next.secs_since(last) <= MAX_HEADWAY_SECS { next } else { last };
        let last = Some(printed.fold(start, unbroken)).filter(|&last| last > start)?;

        let (committed, starts) = self.committed(route, service_plan, start);
        let had = self.old.service_plan(&service_plan.route, start).map(|old| old.vehicles);
        let had = had
            .or_else(|| Some(self.schedule.route(route).service(self.network, start)?.buses))
            .unwrap_or(service_plan.vehicles) as usize;
        let out = starts.iter().rev().take(had).rev().map(|left| left.plus_secs(service_plan.cycle_secs));
        let buses = std::iter::repeat_n(start, had.saturating_sub(starts.len())).chain(out).collect();

        let mut route_plan =
            ActiveRoutePlan { service_plan: Some(service_plan.clone()), ..ActiveRoutePlan::default() };
        committed.into_iter().for_each(|trip| route_plan.push(trip));
        let next = starts.last().map_or(start, |&left| eased(service_plan, left).max(start));
        Some(Line { route, service_plan, route_plan, buses, next, last, is_done: false })
    }
}

impl Line<'_> {
    fn dispatch(&mut self, free: &mut Vec<Time>) {
        let wanted = self.service_plan.vehicles as usize;
        // A bus that is not needed goes once another is there to take its trip.
        while self.buses.len() > wanted && self.buses.get(1).is_some_and(|&ready| ready <= self.next) {
            free.extend(
                self.buses.pop_front().map(|ready| ready.max(self.next).plus_secs(CHANGE_OF_ROUTE_SECS)),
            );
        }
        let soonest = (0..free.len()).min_by_key(|&index| free[index]);
        let is_better =
            |&index: &usize| self.buses.front().is_none_or(|&own| own > self.next && free[index] < own);
        let ready = match soonest.filter(is_better).filter(|_| self.buses.len() < wanted) {
            Some(index) => free.swap_remove(index),
            None => self.buses.pop_front().unwrap_or(self.next),
        };
        let (mut start, headway_secs) = (self.next.max(ready), self.service_plan.headway_secs());
        // If the bus behind will be late, share the wait between the two gaps.
        let borrowable = free.iter().min().filter(|_| self.buses.len() + 1 < wanted);
        let behind = self.buses.front().into_iter().chain(borrowable).min();
        start = start
            .plus_secs(behind.map_or(0.0, |ready| (ready.secs_since(start) - headway_secs).max(0.0) / 2.0));
        // The last trip leaves no earlier than the printed one, which riders may be counting on.
        self.is_done = self.last.secs_since(start) < headway_secs / 2.0;
        let start = if self.is_done { start.max(self.last) } else { start }.whole_secs();
        for (after_secs, timing) in &self.service_plan.legs {
            self.route_plan.push(Trip {
                start: start.plus_secs(after_secs.round()),
                timing: timing.clone(),
                scheduled: None,
            });
        }
        self.buses.push_back(start.plus_secs(self.service_plan.cycle_secs));
        self.next = eased(self.service_plan, start).min(self.last);
    }
}

/// The departure after one at `previous`. It drifts later to find the offset, since buses can always wait.
fn eased(service_plan: &RouteServicePlan, previous: Time) -> Time {
    let headway_secs = service_plan.headway_secs();
    let early_secs = service_plan.anchor.secs_since(previous).rem_euclid(headway_secs);
    let most_secs = EASING_SHARE * headway_secs;
    let change_secs = if headway_secs - early_secs <= most_secs {
        early_secs - headway_secs
    } else {
        early_secs.min(most_secs)
    };
    previous.plus_secs(headway_secs + change_secs)
}
