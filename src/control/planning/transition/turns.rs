//! Lays out the routes whose buses take their departures in turn.
//!
//! A route changes at the start of its round trip only: buses on the road finish as they were told. From there the
//! gaps ease onto the new offset, and no trip leaves before a bus is back, or has come over from another route.

use std::collections::VecDeque;
use std::ops::Range;

use super::naming::name;
use super::slots::{MAX_MOVE_SECS, departure_after, last_replaced_start};
use super::ties::latest_turn;
use crate::base::ids::BlockId;
use crate::base::time::{MINUTE_SECS, Time};
use crate::control::context::CorridorContext;
use crate::network::RouteIdx;
use crate::network::schedule::Run;
use crate::service::{LONGEST_TRIP_SECS, Layout, Layouts, Order, RouteServicePlan, Trip};

/// The bus that takes over a released one's trip is due this long before it, and the trip is put back by at most this
/// share of a headway for that.
const RELIEF_MARGIN_SECS: f64 = 2.0 * MINUTE_SECS;
const RELIEF_DELAY_SHARE: f64 = 0.4;
/// A bus takes this long to come from another route, or from the depot.
pub const CHANGE_OF_ROUTE_SECS: f64 = 10.0 * MINUTE_SECS;

/// A free bus is one that is between trips.
#[derive(Clone)]
pub struct FreeBus {
    pub ready: Time,
    /// Absent for a spare, and where the timetable has no blocks.
    pub block: Option<BlockId>,
}

/// The id of the block that a spare works on a route, from its first departure.
pub fn extra_block(plan: &RouteServicePlan, start: Time) -> BlockId {
    format!("{}-extra-{}", plan.route, start.millis() / 1_000).as_str().into()
}

/// This lays out trips from the start of a span.
pub struct TurnTaking<'a> {
    context: &'a CorridorContext<'a>,
    span: &'a Range<Time>,
}

/// A dispatcher lays out one route's new departures, one at a time.
struct RouteDispatcher<'a> {
    context: &'a CorridorContext<'a>,
    route: RouteIdx,
    plan: &'a RouteServicePlan,
    /// Those that buses were committed to, and then the new ones.
    trips: Vec<Trip>,
    committed: usize,
    orders: Vec<Order>,
    /// The route's buses, in the order in which they are next ready.
    buses: VecDeque<FreeBus>,
    /// When the plan starts.
    start: Time,
    /// When the next departure is wanted.
    next: Time,
    /// The timetable's last departure that the plan takes the place of.
    last: Time,
    is_done: bool,
}

impl<'a> TurnTaking<'a> {
    pub fn new(context: &'a CorridorContext<'a>, span: &'a Range<Time>) -> Self {
        Self { context, span }
    }

    /// A route that has no departure left to plan is left out.
    pub fn lay_out(
        &self,
        plans: impl Iterator<Item = &'a RouteServicePlan>,
        free_buses: &mut Vec<FreeBus>,
    ) -> Layouts {
        let mut dispatchers: Vec<_> = plans.filter_map(|plan| self.dispatcher(plan)).collect();
        // Departures are laid out in order of time across routes, since one route may take a bus that another frees.
        while let Some(soonest) =
            dispatchers.iter_mut().filter(|each| !each.is_done).min_by_key(|each| each.next)
        {
            soonest.dispatch(free_buses);
        }
        let mut layouts = Layouts::new();
        for RouteDispatcher { route, plan, mut trips, committed, orders, last, .. } in dispatchers {
            let timetable_from = self.timetable_from(route, plan, &trips, last.plus_secs(1.0));
            let (committed, new) = trips.split_at_mut(committed);
            self.name_trips(route, committed, new, timetable_from);
            let layout = Layout::running(self.context.network, &trips, timetable_from);
            layouts.insert(plan.route.clone(), Layout { service_plan: Some(plan.clone()), orders, ..layout });
        }
        layouts
    }

    /// The change that takes a route back to its printed times.
    pub fn rejoin(&self, route: RouteIdx, plan: &RouteServicePlan) -> Layout {
        let start = self.span.start;
        // Planned trips go on until the next printed one, so as to leave no gap before it.
        let next_printed = self.next_printed(route, plan, start).map_or(start, |run| run.start);
        let until = next_printed.plus_secs(-plan.headway_secs() / 2.0).max(start);
        let trips = self.committed_trips(route, plan, until);
        Layout::running(self.context.network, &trips, self.timetable_from(route, plan, &trips, start))
    }

    fn name_trips(&self, route: RouteIdx, committed: &[Trip], new: &mut [Trip], timetable_from: [Time; 2]) {
        let CorridorContext { network, service, .. } = *self.context;
        let start = self.span.start;
        let is_among =
            |trips: &[Trip], run: &Run| trips.iter().any(|trip| trip.printed_as() == Some(run.trip));
        let put_back = service.trips(route, &(start..start.plus_secs(MAX_MOVE_SECS)));
        for leg in &service.timetable.route(route).legs {
            let until = timetable_from[usize::from(network[leg.pattern].direction)];
            let mut runs = leg.runs_within(start.plus_secs(-MAX_MOVE_SECS)..until).to_vec();
            runs.retain(|run| {
                let printed = &network[run.trip];
                let is_to_come =
                    (run.start >= start || is_among(&put_back, run)) && !is_among(committed, run);
                // The runs of a frequency have no ids of their own.
                is_to_come && printed.pattern == leg.pattern && printed.frequencies.is_empty()
            });
            name(&mut new.iter_mut().filter(|trip| trip.pattern == leg.pattern).collect::<Vec<_>>(), &runs);
        }
    }

    /// The timetable's first outward run from a time on.
    fn next_printed(&self, route: RouteIdx, plan: &RouteServicePlan, from: Time) -> Option<&Run> {
        let mut runs = self.context.service.printed_runs(route, &(from..from.plus_secs(LONGEST_TRIP_SECS)));
        runs.find(|run| run.pattern(self.context.network).direction == plan.outward())
    }

    /// When the timetable takes over after some trips in each direction: outward from `from`, and back once its first
    /// bus is due at the far end.
    fn timetable_from(
        &self,
        route: RouteIdx,
        plan: &RouteServicePlan,
        trips: &[Trip],
        from: Time,
    ) -> [Time; 2] {
        let last_start = |direction: u8| {
            let trips = trips.iter().filter(|trip| trip.direction(self.context.network) == direction);
            trips.map(|trip| trip.start).max()
        };
        // A printed trip close behind a planned one would be a double departure, and is left out.
        let clear_of_planned = |direction: u8, time: Time| match last_start(direction) {
            Some(last) => time.max(last.plus_secs(plan.headway_secs() / 2.0)),
            None => time,
        };
        let outward = plan.outward();
        let outward_from = clear_of_planned(outward, from);
        let all_back = last_start(outward).unwrap_or(from).plus_secs(plan.cycle_secs);
        let first_printed = self.next_printed(route, plan, outward_from);
        let first_turn = first_printed.map_or(all_back, |run| run.end.min(all_back));

        let mut timetable_from = [clear_of_planned(1 - outward, first_turn); 2];
        timetable_from[usize::from(outward)] = outward_from;
        timetable_from
    }

    /// The trips that leave before `start`, and the return trips that their buses will make.
    fn committed_trips(&self, route: RouteIdx, plan: &RouteServicePlan, start: Time) -> Vec<Trip> {
        let CorridorContext { network, service, .. } = *self.context;
        let mut trips =
            service.trips(route, &(start.plus_secs(-LONGEST_TRIP_SECS)..start.plus_secs(LONGEST_TRIP_SECS)));
        let is_outward = |trip: &Trip| trip.direction(network) == plan.outward();

        // The last bus out makes the return trip nearest to when it is due to.
        let turn_secs = service.plan(route, start).unwrap_or(plan).legs.get(1).map_or(0.0, |(secs, _)| *secs);
        let last_out = trips.iter().rfind(|trip| is_outward(trip) && trip.start < start);
        let due = last_out.map_or(start, |trip| trip.start.plus_secs(turn_secs));
        let returns = trips.iter().filter(|trip| !is_outward(trip)).map(|trip| trip.start);
        let last_return = returns.min_by_key(|time| (time.millis() - due.millis()).abs());
        trips.retain(|trip| trip.start < start || (!is_outward(trip) && Some(trip.start) <= last_return));
        trips
    }

    /// A route's buses when the new plan starts. Each of the latest departures took one, and any other is waiting at
    /// the terminal for one of the next.
    fn buses(&self, route: RouteIdx, plan: &RouteServicePlan, departed: &[&Trip]) -> VecDeque<FreeBus> {
        let CorridorContext { network, service, .. } = *self.context;
        let start = self.span.start;
        let timetabled = service.timetable.route(route).service(network, start);
        let allotted =
            service.planned_buses(route, start, timetabled.map_or(plan.vehicles, |service| service.buses));
        let count = allotted.saturating_sub(plan.missing_vehicles) as usize;
        let out = &departed[departed.len().saturating_sub(count)..];

        let coming = service.trips(route, &(start..start.plus_secs(plan.cycle_secs)));
        let coming = coming.into_iter().filter(|trip| trip.direction(network) == plan.outward());
        let mut blocks =
            coming.map(|trip| trip.block).filter(|block| out.iter().all(|trip| trip.block != *block));
        let waiting = (out.len()..count).map(|_| FreeBus { ready: start, block: blocks.next().flatten() });
        let back = |trip: &&Trip| FreeBus {
            ready: trip.start.plus_secs(plan.cycle_secs),
            block: trip.block.clone(),
        };
        waiting.chain(out.iter().map(back)).collect()
    }

    fn dispatcher(&self, plan: &'a RouteServicePlan) -> Option<RouteDispatcher<'a>> {
        let context = self.context;
        let start = self.span.start;
        let route = context.network.route(&plan.route)?;
        let last = last_replaced_start(
            context,
            route,
            plan,
            &(start..latest_turn(context, route, plan, self.span)),
        )?;
        let trips = self.committed_trips(route, plan, start);
        let departed: Vec<_> =
            trips.iter().filter(|trip| trip.direction(context.network) == plan.outward()).collect();
        // A bus that the old plan sent for is still on its way.
        let orders = context.service.orders(route, context.now).iter().filter(|order| order.start > start);
        Some(RouteDispatcher {
            context,
            route,
            plan,
            committed: trips.len(),
            orders: orders.cloned().collect(),
            buses: self.buses(route, plan, &departed),
            start,
            next: departed.last().map_or(start, |previous| departure_after(plan, previous.start).max(start)),
            last,
            is_done: false,
            trips,
        })
    }
}

impl RouteDispatcher<'_> {
    /// Adds the next round trip.
    fn dispatch(&mut self, free_buses: &mut Vec<FreeBus>) {
        let CorridorContext { network, service, .. } = *self.context;
        let headway_secs = self.plan.headway_secs();
        self.release_surplus(free_buses);
        let joining = self.take_free_bus(free_buses);
        let is_joining = joining.is_some();
        let bus =
            joining.or_else(|| self.buses.pop_front()).unwrap_or(FreeBus { ready: self.next, block: None });
        let mut start = bus.ready.max(self.next);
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
        let has_blocks = self.trips.iter().any(|trip| trip.block.is_some());
        let block = bus.block.or_else(|| has_blocks.then(|| extra_block(self.plan, start)));
        let first = self.trips.len();
        for (after_secs, timing) in &self.plan.legs {
            let pattern = service.main_pattern(self.route, timing.direction);
            let trip =
                pattern.and_then(|pattern| timing.on(network, pattern, start.plus_secs(after_secs.round())));
            self.trips.extend(trip.map(|trip| Trip { block: block.clone(), ..trip }));
        }
        if is_joining {
            self.orders.extend(self.trips.get(first).map(|trip| Order::for_trip(network, trip)));
        }
        self.buses.push_back(FreeBus { ready: start.plus_secs(self.plan.cycle_secs), block });
        self.next = departure_after(self.plan, start).min(self.last);
    }

    fn buses_wanted(&self) -> usize {
        self.plan.running_vehicles() as usize
    }

    /// A bus that is not needed goes once another is there in good time to take its trip. That trip waits a little
    /// for it, or else a route with no time to spare would never give the bus up.
    fn release_surplus(&mut self, free_buses: &mut Vec<FreeBus>) {
        let latest = self.next.plus_secs(RELIEF_DELAY_SHARE * self.plan.headway_secs());
        while self.buses.len() > self.buses_wanted()
            && let Some(relief) = self.buses.get(1).map(|bus| bus.ready.plus_secs(RELIEF_MARGIN_SECS))
            && relief <= latest
            && let Some(bus) = self.buses.pop_front()
        {
            free_buses
                .push(FreeBus { ready: bus.ready.max(self.start).plus_secs(CHANGE_OF_ROUTE_SECS), ..bus });
            self.next = self.next.max(relief);
        }
    }

    /// A route that is short of buses takes a free one if its own would be late and the free one comes sooner.
    fn take_free_bus(&self, free_buses: &mut Vec<FreeBus>) -> Option<FreeBus> {
        let soonest = (0..free_buses.len()).min_by_key(|&index| free_buses[index].ready)?;
        let is_sooner = |own: &FreeBus| own.ready > self.next && free_buses[soonest].ready < own.ready;
        let is_wanted = self.buses.len() < self.buses_wanted() && self.buses.front().is_none_or(is_sooner);
        is_wanted.then(|| free_buses.swap_remove(soonest))
    }

    /// When a bus will be ready for the departure after the one whose bus has just been taken.
    fn following_bus(&self, free_buses: &[FreeBus]) -> Option<Time> {
        let is_still_short = self.buses.len() + 1 < self.buses_wanted();
        let available = if is_still_short { free_buses } else { &[] };
        self.buses.front().into_iter().chain(available).map(|bus| bus.ready).min()
    }
}
