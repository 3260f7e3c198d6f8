//! Joins a new plan to the one in force, in a way that the buses can follow.
//!
//! A route changes at the start of its round trip only: buses on the road finish as they were told. From there the
//! gaps ease onto the new offset, and no trip leaves before a bus is back, or has come over from another route.

use std::collections::VecDeque;
use std::ops::Range;

use crate::base::time::{MINUTE_SECS, Time};
use crate::control::context::CorridorContext;
use crate::control::gauge::period_at;
use crate::network::schedule::{MAX_HEADWAY_SECS, Run};
use crate::network::{Network, RouteIdx};
use crate::service::{LONGEST_TRIP_SECS, ServiceChanges, ServiceDay};
use crate::service::{RouteServicePlan, ServiceChange};

/// While easing onto its offset, a gap differs from the headway by at most this share.
const EASING_SHARE: f64 = 0.2;
/// A plan made for one hour does not outlast a change of more than this in the printed headway.
const LIKE_SERVICE_SHARE: f64 = 1.0 / 3.0;
/// The bus that takes over a released one's trip is due this long before it, and the trip is put back by at most this
/// share of a headway for that.
const RELIEF_MARGIN_SECS: f64 = 2.0 * MINUTE_SECS;
const RELIEF_DELAY_SHARE: f64 = 0.4;
/// A bus takes this long to go from one route's terminal to another's.
pub const CHANGE_OF_ROUTE_SECS: f64 = 10.0 * MINUTE_SECS;
/// Drivers need this long to hear of a change.
const NOTICE_SECS: f64 = 2.0 * MINUTE_SECS;

/// A transition is the change from the plan in force to a new one.
pub struct PlanTransition<'a> {
    network: &'a Network,
    old: ServiceDay<'a>,
    /// From the new plan's start to the end of the period.
    pub span: Range<Time>,
}

/// A dispatcher lays out one route's new departures, one at a time.
struct RouteDispatcher<'a> {
    route: RouteIdx,
    service_plan: &'a RouteServicePlan,
    change: ServiceChange,
    /// When each of the route's buses is next ready.
    buses: VecDeque<Time>,
    /// When the plan starts.
    start: Time,
    /// When the next departure is wanted.
    next: Time,
    /// The timetable's last departure before the period ends, or its service breaks or changes.
    last: Time,
    is_done: bool,
}

impl<'a> PlanTransition<'a> {
    pub fn at(context: &CorridorContext<'a>) -> Self {
        let end = period_at(context.network, context.settings, context.now).end;
        let start = context.now.plus_secs(NOTICE_SECS).whole_secs().min(end);
        Self { network: context.network, old: context.service, span: start..end }
    }

    /// The plans of the routes with new service plans, and those of the other routes as they were. `free_buses` has
    /// the time from which each bus that no route holds can be used.
    pub fn join(&self, service_plans: &[RouteServicePlan], free_buses: Vec<Time>) -> ServiceChanges {
        let mut changes = self.old.changes.clone();
        changes.extend(self.lay_out(service_plans, free_buses));
        changes
    }

    /// The plan of just one route, which can have a further bus from the given time.
    pub fn join_alone(&self, service_plan: &RouteServicePlan, free_bus: Time) -> ServiceChanges {
        self.lay_out(std::slice::from_ref(service_plan), vec![free_bus])
    }

    fn lay_out(&self, service_plans: &[RouteServicePlan], mut free_buses: Vec<Time>) -> ServiceChanges {
        let mut dispatchers: Vec<_> = service_plans.iter().filter_map(|plan| self.dispatcher(plan)).collect();
        // Departures are laid out in order of time across routes, since one route may take a bus that another frees.
        while let Some(soonest) =
            dispatchers.iter_mut().filter(|each| !each.is_done).min_by_key(|each| each.next)
        {
            soonest.dispatch(&mut free_buses);
        }
        let mut changes = ServiceChanges::new();
        for RouteDispatcher { route, service_plan, mut change, last, .. } in dispatchers {
            let just_after_last = last.plus_secs(1.0);
            change.timetable_from = self.timetable_from(route, service_plan, &change, just_after_last);
            changes.insert(service_plan.route.clone(), change);
        }
        changes
    }

    /// The plans that take every route back to its printed times.
    pub fn rejoin_timetable(&self) -> ServiceChanges {
        let mut changes = ServiceChanges::new();
        for (id, old) in self.old.changes {
            changes.insert(id.clone(), self.rejoin_route(id).unwrap_or_else(|| old.clone()));
        }
        changes
    }

    /// `None` if the route is already on its way back, or no longer in the timetable.
    fn rejoin_route(&self, id: &str) -> Option<ServiceChange> {
        let start = self.span.start;
        let route = self.network.route(id)?;
        let service_plan = self.old.plan(route, start)?;
        // Planned trips go on until the next printed one, so as to leave no gap before it.
        let next_printed =
            self.printed_runs(route, service_plan, start).next().map_or(start, |run| run.start);
        let until = next_printed.plus_secs(-service_plan.headway_secs() / 2.0).max(start);
        let mut change = self.committed_trips(route, service_plan, until);
        change.timetable_from = self.timetable_from(route, service_plan, &change, start);
        Some(change)
    }

    /// The timetable's outward runs from a time on.
    fn printed_runs(
        &self,
        route: RouteIdx,
        service_plan: &RouteServicePlan,
        from: Time,
    ) -> impl Iterator<Item = &Run> {
        let outward = service_plan.outward();
        let legs = self.old.timetable.route(route).legs.iter();
        legs.filter(move |leg| self.network[leg.pattern].direction == outward)
            .flat_map(|leg| &leg.runs)
            .filter(move |run| run.start >= from)
    }

    /// When the timetable takes over after the planned trips in each direction: outward from `from`, and back once its
    /// first bus is due at the far end.
    fn timetable_from(
        &self,
        route: RouteIdx,
        service_plan: &RouteServicePlan,
        change: &ServiceChange,
        from: Time,
    ) -> [Time; 2] {
        // A printed trip close behind a planned one would be a double departure, and is left out.
        let clear_of_planned = |direction: u8, time: Time| match change.starts(direction).pop() {
            Some(last) => time.max(last.plus_secs(service_plan.headway_secs() / 2.0)),
            None => time,
        };
        let outward = service_plan.outward();
        let outward_from = clear_of_planned(outward, from);
        let last_planned = change.starts(outward).pop().unwrap_or(from);
        let all_back = last_planned.plus_secs(service_plan.cycle_secs);
        let first_printed = self.printed_runs(route, service_plan, outward_from).next();
        let first_turn = first_printed.map_or(all_back, |run| run.end.min(all_back));

        let mut timetable_from = [clear_of_planned(1 - outward, first_turn); 2];
        timetable_from[usize::from(outward)] = outward_from;
        timetable_from
    }

    /// A plan of only the trips that leave before `start`, and the return trips that their buses will make.
    fn committed_trips(
        &self,
        route: RouteIdx,
        service_plan: &RouteServicePlan,
        start: Time,
    ) -> ServiceChange {
        let around = start.plus_secs(-LONGEST_TRIP_SECS)..start.plus_secs(LONGEST_TRIP_SECS);
        let outward = service_plan.outward();
        let starts = |direction: u8| self.old.starts(route, direction, &around).into_iter();

        // The last bus out makes the return trip nearest to when it is due to.
        let old_service_plan = self.old.plan(route, start).unwrap_or(service_plan);
        let turn_secs = old_service_plan.legs.get(1).map_or(0.0, |(secs, _)| *secs);
        let last_out = starts(outward).rfind(|&time| time < start);
        let due = last_out.map_or(start, |time| time.plus_secs(turn_secs));
        let last_return = starts(1 - outward).min_by_key(|time| (time.millis() - due.millis()).abs());
        let is_committed =
            |time: Time, direction: u8| time < start || (direction != outward && Some(time) <= last_return);

        let mut change = ServiceChange::default();
        for trip in self.old.trips(route, &around) {
            if let Some(run) = trip.run
                && is_committed(trip.start, trip.direction(self.network))
            {
                change.keep(self.network, &run);
            }
        }
        for (time, timing) in self.old.change(route).into_iter().flat_map(ServiceChange::added_trips) {
            if around.contains(&time) && is_committed(time, timing.direction) {
                change.add(time, timing);
            }
        }
        change
    }

    /// A plan's trips all follow the main patterns, and must not take the place of one that serves other stops. So its
    /// buses leave no later than this, which gives them time to be back before the timetable has such a trip.
    fn latest_departure(&self, route: RouteIdx, service_plan: &RouteServicePlan) -> Time {
        let mut latest = self.span.end;
        for leg in &self.old.timetable.route(route).legs {
            let runs = leg.runs_within(self.span.start..self.span.end.plus_secs(LONGEST_TRIP_SECS));
            if let Some(other) = runs.iter().find(|run| self.network[run.trip].pattern != leg.pattern) {
                let is_outward = self.network[leg.pattern].direction == service_plan.outward();
                let lead_secs = if is_outward { 0.0 } else { service_plan.cycle_secs };
                latest = latest.min(other.start.plus_secs(-lead_secs - service_plan.headway_secs()));
            }
        }
        latest
    }

    /// The timetable's last departure before the period ends, or its service breaks or changes.
    fn last_departure(&self, route: RouteIdx, service_plan: &RouteServicePlan) -> Option<Time> {
        let start = self.span.start;
        let latest = self.latest_departure(route, service_plan);
        let leg = self.old.timetable.route(route).legs.first()?;
        let headway_now_secs = leg.headway_secs(start)?;
        let is_like_now = |secs: f64| (secs / headway_now_secs - 1.0).abs() <= LIKE_SERVICE_SHARE;
        let mut last = start;
        for run in self.printed_runs(route, service_plan, start) {
            let is_after_break = run.start.secs_since(last) > MAX_HEADWAY_SECS;
            if run.start >= latest || is_after_break || !leg.headway_secs(run.start).is_some_and(is_like_now)
            {
                break;
            }
            last = run.start;
        }
        (last > start).then_some(last)
    }

    /// How many buses a route has when the new plan starts.
    fn buses_at_start(&self, route: RouteIdx, service_plan: &RouteServicePlan) -> u32 {
        if let Some(old) = self.old.plan(route, self.span.start) {
            return old.vehicles;
        }
        let timetabled = self.old.timetable.route(route).service(self.network, self.span.start);
        timetabled.map_or(service_plan.vehicles, |service| service.buses)
    }

    /// `None` if the route has no departure left to plan.
    fn dispatcher<'p>(&self, service_plan: &'p RouteServicePlan) -> Option<RouteDispatcher<'p>> {
        let start = self.span.start;
        let route = self.network.route(&service_plan.route)?;
        let last = self.last_departure(route, service_plan)?;
        let mut change = self.committed_trips(route, service_plan, start);
        change.service_plan = Some(service_plan.clone());
        // A bus that the old plan sent for is still on its way.
        let sent_for = self.old.change(route).into_iter().flat_map(|old| &old.joining);
        change.joining = sent_for.copied().filter(|&due| due > start).collect();

        // Each of the latest departures took a bus. Any other bus is waiting at the terminal.
        let departed = change.starts(service_plan.outward());
        let bus_count =
            self.buses_at_start(route, service_plan).saturating_sub(service_plan.missing_vehicles) as usize;
        let mut buses = VecDeque::from(vec![start; bus_count.saturating_sub(departed.len())]);
        for departure in &departed[departed.len().saturating_sub(bus_count)..] {
            buses.push_back(departure.plus_secs(service_plan.cycle_secs));
        }
        let next =
            departed.last().map_or(start, |&previous| departure_after(service_plan, previous).max(start));
        Some(RouteDispatcher { route, service_plan, change, buses, start, next, last, is_done: false })
    }
}

impl RouteDispatcher<'_> {
    /// Adds the next round trip.
    fn dispatch(&mut self, free_buses: &mut Vec<Time>) {
        let headway_secs = self.service_plan.headway_secs();
        self.release_surplus(free_buses);
        let free_before = free_buses.len();
        let mut start = self.take_bus(free_buses).max(self.next);
        let is_joining = free_buses.len() < free_before;
        // If the bus behind will be late, the two gaps share the wait.
        if let Some(behind) = self.following_bus(free_buses) {
            let late_secs = (behind.secs_since(start) - headway_secs).max(0.0);
            start = start.plus_secs(late_secs / 2.0);
        }
        self.is_done = self.last.secs_since(start) < headway_secs / 2.0;
        if self.is_done {
            // The last trip leaves no earlier than the printed one, which riders may be counting on.
            start = start.max(self.last);
        }
        let start = start.whole_secs();
        if is_joining {
            self.change.joining.push(start);
        }
        for (after_secs, timing) in &self.service_plan.legs {
            self.change.add(start.plus_secs(after_secs.round()), timing);
        }
        self.buses.push_back(start.plus_secs(self.service_plan.cycle_secs));
        self.next = departure_after(self.service_plan, start).min(self.last);
    }

    fn buses_wanted(&self) -> usize {
        self.service_plan.running_vehicles() as usize
    }

    /// A bus that is not needed goes once another is there in good time to take its trip. That trip waits a little
    /// for it, or else a route with no time to spare would never give the bus up.
    fn release_surplus(&mut self, free_buses: &mut Vec<Time>) {
        let latest = self.next.plus_secs(RELIEF_DELAY_SHARE * self.service_plan.headway_secs());
        while self.buses.len() > self.buses_wanted()
            && let Some(relief) = self.buses.get(1).map(|ready| ready.plus_secs(RELIEF_MARGIN_SECS))
            && relief <= latest
            && let Some(ready) = self.buses.pop_front()
        {
            free_buses.push(ready.max(self.start).plus_secs(CHANGE_OF_ROUTE_SECS));
            self.next = self.next.max(relief);
        }
    }

    /// Takes a bus for the next departure, and returns when it is ready. A route that is short of buses takes a free
    /// one if its own would be late and the free one comes sooner.
    fn take_bus(&mut self, free_buses: &mut Vec<Time>) -> Time {
        if self.buses.len() < self.buses_wanted()
            && let Some(soonest) = (0..free_buses.len()).min_by_key(|&index| free_buses[index])
            && self.buses.front().is_none_or(|&own| own > self.next && free_buses[soonest] < own)
        {
            return free_buses.swap_remove(soonest);
        }
        self.buses.pop_front().unwrap_or(self.next)
    }

    /// When a bus will be ready for the departure after the one whose bus has just been taken.
    fn following_bus(&self, free_buses: &[Time]) -> Option<Time> {
        let is_still_short = self.buses.len() + 1 < self.buses_wanted();
        let available = if is_still_short { free_buses } else { &[] };
        self.buses.front().into_iter().chain(available).min().copied()
    }
}

/// The departure after one at `previous`. It drifts later to find the offset, since buses can always wait.
fn departure_after(service_plan: &RouteServicePlan, previous: Time) -> Time {
    let headway_secs = service_plan.headway_secs();
    let early_secs = service_plan.anchor.secs_since(previous).rem_euclid(headway_secs);
    let max_change_secs = EASING_SHARE * headway_secs;
    let change_secs = if headway_secs - early_secs <= max_change_secs {
        early_secs - headway_secs
    } else {
        early_secs.min(max_change_secs)
    };
    previous.plus_secs(headway_secs + change_secs)
}
