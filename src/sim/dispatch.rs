//! Gives the plan's trips to a finite fleet.
//!
//! At each terminal the bus that has waited longest takes the next trip. A trip that still has no bus when the one
//! after it is due is cancelled. A route draws on the depot only up to the buses that its plan gives it.

use std::collections::VecDeque;
use std::sync::Arc;

use super::active_trip::{ActiveTrip, Assignment};
use super::bus::{Bus, Parked};
use super::road::timetabled_cruise_mps;
use super::score::Score;
use super::world::World;
use crate::base::geo::Point;
use crate::base::time::{HOUR_SECS, MINUTE_SECS, Time};
use crate::control::planning::active_plan::ActivePlan;
use crate::network::schedule::{MAX_LAYOVER_SECS, SAME_TERMINAL_M};
use crate::network::{RouteIdx, StopIdx};
use crate::service::{Status, Trip};

/// A bus pulls up to the first stop this long before it is to leave.
const PULL_UP_SECS: f64 = 2.0 * MINUTE_SECS;
const MIN_LAYOVER_SECS: f64 = MINUTE_SECS;
/// Drivers pull out this long after the word to go, on average.
const MEAN_START_DELAY_SECS: f64 = 20.0;
/// The speed of a bus that is out of service, as the crow flies.
const DEADHEAD_MPS: f64 = 8.0;
/// A bus beyond its route's allowance stays for a trip that is due this soon.
const SURPLUS_WAIT_SECS: f64 = 10.0 * MINUTE_SECS;
/// A departure earlier than this is not the planned one.
const EXTRA_TRIP_SECS: f64 = 2.0 * MINUTE_SECS;
/// A trip that is later than this is no longer read from the plan.
const MAX_LATE_SECS: f64 = 30.0 * MINUTE_SECS;

/// A dispatcher is the keeper of one route's buses and terminals. Buses are indices into the fleet.
pub struct Dispatcher {
    route: RouteIdx,
    active: Arc<ActivePlan>,
    terminals: Vec<Terminal>,
    /// The buses between trips, in order of arrival.
    pub idle: Vec<usize>,
    /// How many buses it has, broken down or not.
    pub buses: u32,
}

/// The context is what every dispatcher works with at one moment.
pub struct DispatchContext<'a, 'w> {
    pub world: &'a World<'w>,
    pub fleet: &'a mut [Bus<'w>],
    pub depot: &'a mut Vec<usize>,
    pub score: &'a mut Score,
    pub now: Time,
}

/// A terminal is a stop at which trips in one direction begin.
struct Terminal {
    direction: u8,
    stop: StopIdx,
    point: Point,
    /// The trips that have no bus yet.
    pending: VecDeque<Trip>,
    /// The start of the latest trip that was given out or cancelled.
    done_until: Time,
    /// The bus that has a trip and has yet to leave.
    loading: Option<usize>,
}

impl Dispatcher {
    pub fn new(route: RouteIdx) -> Self {
        Self { route, active: Arc::default(), terminals: Vec::new(), idle: Vec::new(), buses: 0 }
    }

    /// Returns whether the plan is a new one.
    pub fn follow(&mut self, world: &World, active: &Arc<ActivePlan>, now: Time) -> bool {
        let is_new = active.version != self.active.version;
        if is_new {
            self.active = active.clone();
            self.read_plan(world, now);
        }
        is_new
    }

    /// Takes the next hour's trips from the plan.
    pub fn read_plan(&mut self, world: &World, now: Time) {
        for terminal in &mut self.terminals {
            terminal.pending.clear();
        }
        let span = now.plus_secs(-MAX_LATE_SECS).max(world.span.start)..now.plus_secs(HOUR_SECS);
        let service = self.active.service(world.network, world.schedule);
        for trip in service.trips(self.route, &span) {
            let first = &world.network[trip.pattern].calls[trip.first_call()];
            let terminal =
                find_or_add(&mut self.terminals, trip.direction(world.network), first.stop, first.point);
            if trip.start > terminal.done_until {
                terminal.pending.push_back(trip);
            }
        }
    }

    /// How many buses the plan, or else the timetable, gives the route.
    fn allowance(&self, world: &World, time: Time) -> u32 {
        let service = self.active.service(world.network, world.schedule);
        let soon = time.plus_secs(MINUTE_SECS);
        let is_out = |trip: &Trip| trip.alterations.brings_bus && (trip.start..trip.end()).contains(&soon);
        let added = service.changes.iter().filter_map(|change| service.added_trip(&change.action));
        let spares = added
            .filter(|trip| world.network[trip.pattern].route == self.route && is_out(trip))
            .count() as u32;
        spares
            + match service.plan(self.route, time) {
                Some(plan) if plan.takes_turns() => plan.vehicles,
                _ => {
                    let ordered =
                        service.orders(self.route, time).iter().filter(|order| order.start <= soon).count();
                    world.schedule.route(self.route).buses_near(soon, 0.0) + ordered as u32
                }
            }
    }

    /// Starts what trips it can, and passes each bus that has been given one to `on_start`.
    pub fn dispatch(&mut self, context: &mut DispatchContext, mut on_start: impl FnMut(usize)) {
        self.terminals.sort_by_key(Terminal::next_start);
        for index in 0..self.terminals.len() {
            let terminal = &mut self.terminals[index];
            terminal.loading.take_if(|&mut bus| {
                context.fleet[bus].trip.as_ref().is_none_or(ActiveTrip::has_left_terminal)
            });
            let started = match terminal.loading {
                Some(loading) => self.hand_over(context, index, loading),
                None => self.start_next_trip(context, index),
            };
            if let Some(bus) = started {
                self.terminals[index].loading = Some(bus);
                on_start(bus);
            }
        }
        self.release_spare_bus(context);
    }

    /// Of two buses that came in together, the one that is told to leave first takes the trip. Returns that bus if
    /// it is not the one that is `loading`.
    fn hand_over(&mut self, context: &mut DispatchContext, terminal: usize, loading: usize) -> Option<usize> {
        let terminal = &self.terminals[terminal];
        let loading_start = context.fleet[loading].advised_start()?;
        let leaves_first =
            |bus: &Bus| terminal.has(bus) && bus.advised_start().is_some_and(|start| start < loading_start);
        let place = self.idle.iter().position(|&bus| leaves_first(&context.fleet[bus]))?;
        let bus = self.idle.remove(place);
        let mut trip = context.fleet[loading].trip.take();
        if let Some(trip) = &mut trip {
            trip.assignment.ready = ready_time(&context.fleet[bus], context.now);
        }
        context.fleet[bus].trip = trip;
        Some(bus)
    }

    /// Returns the bus that takes the terminal's next trip, if that is due and there is one.
    fn start_next_trip(&mut self, context: &mut DispatchContext, terminal: usize) -> Option<usize> {
        self.terminals[terminal].cancel_missed_trips(context);
        let bus = self.take_bus(context, terminal)?;
        let terminal = &mut self.terminals[terminal];
        let start = terminal.next_start()?;
        // A bus that is sent out well ahead of the plan makes an extra trip, and the planned one is still to come.
        let is_extra = |advised: Time| start.secs_since(advised.max(context.now)) > EXTRA_TRIP_SECS;
        let pending = if context.fleet[bus].advised_start().is_some_and(is_extra) {
            terminal.pending.front()?.clone()
        } else {
            terminal.take_next()?
        };
        let assignment = assign(context.world, &context.fleet[bus], pending, context.now);
        context.fleet[bus].trip = Some(ActiveTrip::new(assignment, context.now));
        Some(bus)
    }

    /// Takes the bus that has waited longest at the terminal, or with none there one from the depot.
    fn take_bus(&mut self, context: &mut DispatchContext, terminal: usize) -> Option<usize> {
        let terminal = &self.terminals[terminal];
        let start = terminal.next_start()?;
        let now = context.now;
        let is_due = |time: Time| time.secs_since(now) <= PULL_UP_SECS;
        if let Some(place) = self.idle.iter().position(|&bus| terminal.has(&context.fleet[bus])) {
            let advised = context.fleet[self.idle[place]].advised_start();
            if !is_due(advised.map_or(start, |advised| advised.min(start))) {
                return None;
            }
            return Some(self.idle.remove(place));
        }
        if !is_due(start) || self.buses >= self.allowance(context.world, start.max(now)) {
            return None;
        }
        let place =
            context.depot.iter().rposition(|&bus| terminal.is_within_reach(&context.fleet[bus], now))?;
        let bus = context.depot.remove(place);
        context.fleet[bus].route = Some(self.route);
        context.fleet[bus].parked = None;
        self.buses += 1;
        Some(bus)
    }

    /// Sends the first idle bus that the route can spare to the depot.
    fn release_spare_bus(&mut self, context: &mut DispatchContext) {
        let Some(place) = (0..self.idle.len()).find(|&place| self.can_spare(context, place)) else { return };
        let index = self.idle.remove(place);
        let bus = &mut context.fleet[index];
        bus.route = None;
        if let Some(parked) = &mut bus.parked {
            parked.since = context.now;
        }
        context.depot.push(index);
        self.buses -= 1;
    }

    /// An idle bus is spare if it has no trip to wait for, or if the route has too many and another can take the trip.
    fn can_spare(&self, context: &DispatchContext, place: usize) -> bool {
        let bus = &context.fleet[self.idle[place]];
        let terminals_here = || self.terminals.iter().filter(|terminal| terminal.has(bus));
        let is_here = |&other: &usize| terminals_here().any(|terminal| terminal.has(&context.fleet[other]));
        let has_surplus = self.buses > self.allowance(context.world, context.now);
        let until = context.now.plus_secs(if has_surplus { SURPLUS_WAIT_SECS } else { MAX_LAYOVER_SECS });
        let has_trip = terminals_here().filter_map(Terminal::next_start).any(|start| start <= until);
        !has_trip || (has_surplus && self.idle[place + 1..].iter().any(is_here))
    }
}

impl Terminal {
    fn has(&self, bus: &Bus) -> bool {
        bus.parked.is_some_and(|parked| parked.point.distance_m(self.point) <= SAME_TERMINAL_M)
    }

    /// Whether a bus that is out of service could have driven here by now.
    fn is_within_reach(&self, bus: &Bus, now: Time) -> bool {
        let Some(Parked { point, since }) = bus.parked else { return true };
        since.plus_secs(point.distance_m(self.point) / DEADHEAD_MPS) <= now
    }

    fn next_start(&self) -> Option<Time> {
        self.pending.front().map(|trip| trip.departure(trip.first_call()))
    }

    fn take_next(&mut self) -> Option<Trip> {
        let pending = self.pending.pop_front()?;
        self.done_until = pending.start;
        Some(pending)
    }

    fn cancel_missed_trips(&mut self, context: &mut DispatchContext) {
        while self.pending.get(1).is_some_and(|second| second.departure(second.first_call()) <= context.now)
            && let Some(missed) = self.take_next()
        {
            if context.world.day.scored.contains(&missed.start) {
                context.score.cancelled_trips += 1;
            }
        }
    }
}

fn find_or_add(terminals: &mut Vec<Terminal>, direction: u8, stop: StopIdx, point: Point) -> &mut Terminal {
    let known =
        terminals.iter().position(|terminal| terminal.direction == direction && terminal.stop == stop);
    let index = known.unwrap_or(terminals.len());
    if known.is_none() {
        let done_until = Time::default();
        terminals.push(Terminal {
            direction,
            stop,
            point,
            pending: VecDeque::new(),
            done_until,
            loading: None,
        });
    }
    &mut terminals[index]
}

fn ready_time(bus: &Bus, now: Time) -> Time {
    bus.parked.map_or(now, |parked| parked.since.plus_secs(MIN_LAYOVER_SECS))
}

fn assign<'w>(world: &World<'w>, bus: &Bus, trip: Trip, now: Time) -> Assignment<'w> {
    let index = trip.pattern;
    let network = world.network;
    let pattern = &network[index];
    let legs = &world.schedule.route(pattern.route).legs;
    let runs = legs.iter().flat_map(|leg| &leg.runs).filter(|run| network[run.trip].pattern == index);
    let nearest = runs.min_by_key(|run| (run.start.millis() - trip.start.millis()).abs());
    let printed = nearest.map_or_else(|| network.typical_trip(pattern), |run| &network[run.trip]);

    // A driver who ignores a plan takes the timetable's layover, as far as the dispatcher lets them.
    let leave = if bus.ignores_advice
        && trip.status == Status::InTurn
        && let Some(parked) = bus.parked
        && let Some(layover_secs) = nearest.and_then(|run| run.layover_secs)
    {
        parked.since.plus_secs(layover_secs).min(trip.start.plus_secs(PULL_UP_SECS))
    } else {
        trip.departure(trip.first_call())
    };
    let rng = world.rng.named("trip").of(index.get() as u64).at(trip.start);
    let exponential = -libm::log1p(-rng.named("dawdle").uniform());
    Assignment {
        planned: trip,
        pattern,
        printed,
        cruise_mps: timetabled_cruise_mps(pattern, printed),
        leave,
        ready: ready_time(bus, now),
        start_delay_secs: MEAN_START_DELAY_SECS * world.conditions.variability * exponential,
        rng,
    }
}
