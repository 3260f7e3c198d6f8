//! Gives the plan's trips to a finite fleet.
//!
//! At each terminal the bus that has waited longest takes the next trip. A trip that still has no bus when the one
//! after it is due is cancelled. A route draws on the depot only up to the buses that its plan gives it.

use std::collections::VecDeque;
use std::sync::Arc;

use super::World;
use super::bus::{ActiveTrip, Assignment, Bus};
use super::road::timetabled_cruise_mps;
use super::score::Score;
use crate::base::geo::Point;
use crate::base::time::{HOUR_SECS, MINUTE_SECS, Time};
use crate::control::active_plan::{ActivePlan, Trip};
use crate::network::schedule::{MAX_LAYOVER_SECS, SAME_TERMINAL_M};
use crate::network::{PatternIdx, RouteIdx, StopIdx};

/// A bus pulls up to the first stop this long before it is to leave.
const CALL_UP_SECS: f64 = 2.0 * MINUTE_SECS;
const MIN_LAYOVER_SECS: f64 = MINUTE_SECS;
const MEAN_DAWDLE_SECS: f64 = 20.0;
/// Out of service, as the crow flies.
const DEADHEAD_MPS: f64 = 8.0;
/// A bus that its route is no longer owed stays for a trip that is due this soon.
const SURPLUS_WAIT_SECS: f64 = 10.0 * MINUTE_SECS;
const MAX_LATE_SECS: f64 = 30.0 * MINUTE_SECS;

struct Terminal {
    direction: u8,
    stop: StopIdx,
    point: Point,
    trips: VecDeque<(Trip, PatternIdx)>,
    /// The start of the latest trip that was given out or cancelled.
    done_until: Time,
    loading: Option<usize>,
}

/// One route's dispatcher. Buses are indices into the fleet.
pub struct Dispatcher {
    route: RouteIdx,
    active: Arc<ActivePlan>,
    terminals: Vec<Terminal>,
    /// In order of arrival.
    pub idle: Vec<usize>,
    /// The buses that it has, broken down or not.
    pub buses: u32,
}

/// What a dispatcher works with at one moment.
pub struct DispatchContext<'a, 'w> {
    pub world: &'a World<'w>,
    pub fleet: &'a mut [Bus<'w>],
    pub depot: &'a mut Vec<usize>,
    pub score: &'a mut Score,
    pub now: Time,
}

impl Dispatcher {
    pub fn new(route: RouteIdx) -> Self {
        Self { route, active: Arc::default(), terminals: Vec::new(), idle: Vec::new(), buses: 0 }
    }

    pub fn follow(&mut self, world: &World, active: &Arc<ActivePlan>, now: Time) {
        if active.version != self.active.version {
            self.active = active.clone();
            self.read_plan(world, now);
        }
    }

    /// Takes the next hour's trips from the plan.
    pub fn read_plan(&mut self, world: &World, now: Time) {
        let (network, legs) = (world.network, &world.schedule.route(self.route).legs);
        let span = now.plus_secs(-MAX_LATE_SECS).max(world.span.start)..now.plus_secs(HOUR_SECS);
        self.terminals.iter_mut().for_each(|terminal| terminal.trips.clear());
        for trip in self.active.trips(network, world.schedule, self.route, &span) {
            let direction = trip.timing.direction;
            let printed =
                trip.scheduled.as_ref().and_then(|(id, _)| Some(network[network.trip(id)?].pattern));
            let main =
                || legs.iter().map(|leg| leg.pattern).find(|&main| network[main].direction == direction);
            let Some(pattern) = printed.or_else(main) else { continue };
            let (stop, point) = (network[pattern].calls[0].stop, network[pattern].calls[0].point);
            let known =
                self.terminals.iter().position(|each| (each.direction, each.stop) == (direction, stop));
            let index = known.unwrap_or_else(|| {
                let (trips, done_until) = (VecDeque::new(), Time::default());
                self.terminals.push(Terminal { direction, stop, point, trips, done_until, loading: None });
                self.terminals.len() - 1
            });
            if trip.start > self.terminals[index].done_until {
                self.terminals[index].trips.push_back((trip, pattern));
            }
        }
    }

    fn allowance(&self, world: &World, time: Time) -> u32 {
        let planned = self
            .active
            .service_plan(&world.network[self.route].id, time)
            .map(|service_plan| service_plan.vehicles);
        planned
            .unwrap_or_else(|| world.schedule.route(self.route).buses_near(time.plus_secs(MINUTE_SECS), 0.0))
    }

    /// Starts what trips it can, and passes each bus that has been given one to `started`.
    pub fn dispatch(&mut self, context: &mut DispatchContext, mut started: impl FnMut(usize)) {
        self.terminals.sort_by_key(|terminal| terminal.trips.front().map(|(trip, _)| trip.start));
        for index in 0..self.terminals.len() {
            let terminal = &mut self.terminals[index];
            terminal
                .loading
                .take_if(|&mut bus| context.fleet[bus].work.as_ref().is_none_or(ActiveTrip::has_left));
            if let Some(loading) = terminal.loading {
                // Of two buses that came in together, the one that is told to leave first takes the trip.
                let is_ahead = |&other: &usize| {
                    terminal.has(&context.fleet[other])
                        && context.fleet[other]
                            .advised_start()
                            .zip(context.fleet[loading].advised_start())
                            .is_some_and(|(other, own)| other < own)
                };
                if let Some(other) = self.idle.iter().position(is_ahead).map(|place| self.idle.remove(place))
                {
                    let ready = ready(&context.fleet[other], context.now);
                    context.fleet[other].work =
                        context.fleet[loading].work.take().map(|work| work.ready_at(ready));
                    terminal.loading = Some(other);
                    started(other);
                }
                continue;
            }
            while terminal.trips.get(1).is_some_and(|(next, _)| next.start <= context.now)
                && let Some((trip, _)) = terminal.trips.pop_front()
            {
                terminal.done_until = trip.start;
                context.score.cancelled_trips += u64::from(context.world.day.scored.contains(&trip.start));
            }
            let Some(bus) = self.find_bus(context, index) else { continue };
            let terminal = &mut self.terminals[index];
            let Some((trip, pattern)) = terminal.trips.pop_front() else { continue };
            (terminal.done_until, terminal.loading) = (trip.start, Some(bus));
            let duty = duty(context.world, &context.fleet[bus], trip, pattern, context.now);
            context.fleet[bus].work = Some(ActiveTrip::new(duty, context.now));
            started(bus);
        }
        self.release_surplus(context);
    }

    fn find_bus(&mut self, context: &mut DispatchContext, terminal: usize) -> Option<usize> {
        let terminal = &self.terminals[terminal];
        let start = terminal.trips.front()?.0.start;
        let is_due = |time: Time| time.secs_since(context.now) <= CALL_UP_SECS;
        if let Some(place) = self.idle.iter().position(|&bus| terminal.has(&context.fleet[bus])) {
            let advised = context.fleet[self.idle[place]].advised_start();
            return is_due(advised.map_or(start, |advised| advised.min(start)))
                .then(|| self.idle.remove(place));
        }
        if !is_due(start) || self.buses >= self.allowance(context.world, start.max(context.now)) {
            return None;
        }
        let can_be_there = |&bus: &usize| {
            let there = |(point, since): (Point, Time)| {
                since.plus_secs(point.distance_m(terminal.point) / DEADHEAD_MPS)
            };
            context.fleet[bus].rest.map(there).is_none_or(|there| there <= context.now)
        };
        let bus = context.depot.remove(context.depot.iter().rposition(can_be_there)?);
        self.buses += 1;
        (context.fleet[bus].route, context.fleet[bus].rest) = (Some(self.route), None);
        Some(bus)
    }

    /// Sends to the depot a bus that has no trip to wait for, or that the route can spare and is not owed.
    fn release_surplus(&mut self, context: &mut DispatchContext) {
        let is_spare = |(place, &bus): (usize, &usize)| {
            let here = || self.terminals.iter().filter(|terminal| terminal.has(&context.fleet[bus]));
            let others = self.idle[place + 1..]
                .iter()
                .filter(|&&other| here().any(|terminal| terminal.has(&context.fleet[other])));
            let is_surplus = self.buses > self.allowance(context.world, context.now);
            let until = context.now.plus_secs(if is_surplus { SURPLUS_WAIT_SECS } else { MAX_LAYOVER_SECS });
            let has_trip =
                here().any(|terminal| terminal.trips.front().is_some_and(|(trip, _)| trip.start <= until));
            !has_trip || (is_surplus && others.count() > 0)
        };
        if let Some(place) = self.idle.iter().enumerate().position(is_spare) {
            let bus = &mut context.fleet[self.idle[place]];
            (bus.route, bus.rest) = (None, bus.rest.map(|(point, _)| (point, context.now)));
            context.depot.push(self.idle.remove(place));
            self.buses -= 1;
        }
    }
}

impl Terminal {
    fn has(&self, bus: &Bus) -> bool {
        bus.rest.is_some_and(|(point, _)| point.distance_m(self.point) <= SAME_TERMINAL_M)
    }
}

fn ready(bus: &Bus, now: Time) -> Time {
    bus.rest.map_or(now, |(_, since)| since.plus_secs(MIN_LAYOVER_SECS))
}

fn duty<'w>(world: &World<'w>, bus: &Bus, trip: Trip, index: PatternIdx, now: Time) -> Assignment<'w> {
    let (network, pattern) = (world.network, &world.network[index]);
    let legs = world.schedule.route(pattern.route).legs.iter();
    let runs = legs.flat_map(|leg| &leg.runs).filter(|run| network[run.trip].pattern == index);
    let nearest = runs.min_by_key(|run| (run.start.millis() - trip.start.millis()).abs());
    let printed = nearest.map_or_else(|| network.typical_trip(pattern), |run| &network[run.trip]);
    let arrived = bus.rest.map(|(_, since)| since);
    // A driver who ignores a plan takes the timetable's layover, as far as the dispatcher lets them.
    let own_time =
        arrived.zip(nearest.and_then(|run| run.layover_secs)).map(|(since, secs)| since.plus_secs(secs));
    let own_time = own_time.filter(|_| bus.ignores_advice && trip.scheduled.is_none());
    let rng = world.rng.named("trip").of(index.get() as u64).at(trip.start);
    Assignment {
        pattern,
        printed,
        cruise_mps: timetabled_cruise_mps(pattern, printed),
        leave: own_time.map_or(trip.start, |time| time.min(trip.start.plus_secs(CALL_UP_SECS))),
        ready: ready(bus, now),
        dawdle_secs: -MEAN_DAWDLE_SECS
            * world.conditions.variability
            * libm::log1p(-rng.named("dawdle").uniform()),
        rng,
        trip,
    }
}
