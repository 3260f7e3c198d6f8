//! The clock that drives the riders, dispatchers and buses.

use std::cmp::Reverse;
use std::collections::BinaryHeap;
use std::sync::Arc;

use super::bus::{Bus, Next};
use super::demand::Demand;
use super::dispatch::{DispatchContext, Dispatcher};
use super::environment::Environment;
use super::score::Score;
use super::world::World;
use crate::base::time::Time;
use crate::control::holding::Hold;
use crate::control::planning::active_plan::ActivePlan;
use crate::event::Event;
use crate::network::RouteIdx;

/// Dispatchers assign trips, and advice is renewed, this often.
pub const STEP_SECS: u32 = 5;
/// Dispatchers take an hour of trips from the plan this often, so they never run out.
const READ_PLAN_EVERY_SECS: u32 = 600;
/// Riders are generated a minute at a time.
const ADD_RIDERS_EVERY_SECS: u32 = 60;

/// A simulation is one day in progress.
pub struct Simulation<'a> {
    world: &'a World<'a>,
    pub now: Time,
    demand: Demand<'a>,
    environment: Environment,
    /// In order of id. Everywhere else, a bus is an index into this.
    fleet: Vec<Bus<'a>>,
    depot: Vec<usize>,
    /// By route.
    dispatchers: Vec<Dispatcher>,
    /// When each bus that is on a trip next acts, the soonest first.
    wakeups: BinaryHeap<Reverse<(Time, usize)>>,
    repairs: Vec<Repair>,
}

/// A repair is a broken-down bus, which its route still counts until the repair is done.
struct Repair {
    bus: usize,
    route: RouteIdx,
    done: Time,
}

impl<'a> Simulation<'a> {
    pub fn new(world: &'a World<'a>) -> Self {
        let fleet = new_fleet(world);
        let routes = (0..world.network.routes.len()).map(RouteIdx::new);
        Self {
            world,
            now: world.span.start,
            demand: Demand::new(world),
            environment: Environment::new(world),
            depot: (0..fleet.len()).rev().collect(),
            fleet,
            dispatchers: routes.map(Dispatcher::new).collect(),
            wakeups: BinaryHeap::new(),
            repairs: Vec::new(),
        }
    }

    pub fn is_over(&self) -> bool {
        self.now >= self.world.span.end
    }

    /// Gives a corridor's dispatchers the plan in force.
    pub fn follow(&mut self, corridor: usize, active: &Arc<ActivePlan>) {
        for route in &self.world.settings.corridors[corridor].routes {
            if !self.dispatchers[route.get()].follow(self.world, active, self.now) {
                continue;
            }
            let service = active.service(self.world.network, self.world.schedule);
            let own = self.fleet.iter_mut().filter(|bus| bus.route == Some(*route));
            for trip in own.filter_map(|bus| bus.trip.as_mut()) {
                trip.follow(self.world.network, service);
            }
        }
    }

    /// Replaces the advice that the drivers see.
    pub fn advise(&mut self, holds: impl IntoIterator<Item = Hold>) {
        for bus in &mut self.fleet {
            bus.advice = None;
        }
        for hold in holds {
            if let Ok(index) = self.fleet.binary_search_by(|bus| bus.id.cmp(&hold.vehicle)) {
                self.fleet[index].advice = Some(hold);
            }
        }
    }

    /// Runs for [`STEP_SECS`], and adds the records that arrive meanwhile to `out`.
    pub fn step(&mut self, out: &mut Vec<Event>) {
        let elapsed_secs = self.now.secs_since(self.world.span.start) as u32;
        if elapsed_secs.is_multiple_of(READ_PLAN_EVERY_SECS) {
            for dispatcher in &mut self.dispatchers {
                dispatcher.read_plan(self.world, self.now);
            }
        }
        if elapsed_secs.is_multiple_of(ADD_RIDERS_EVERY_SECS) {
            self.demand.add_riders(self.world, self.now, &mut self.environment);
        }
        self.finish_repairs();
        self.dispatch();
        if self.world.day.scored.contains(&self.now) {
            let in_service = self.fleet.len() - self.depot.len();
            self.environment.score.bus_secs += f64::from(STEP_SECS) * in_service as f64;
        }
        for second in elapsed_secs..elapsed_secs + STEP_SECS {
            self.now = self.now.plus_secs(1.0);
            self.wake_due_buses();
            self.send_pings(second);
            self.environment.feed.deliver(self.now, out);
        }
    }

    fn finish_repairs(&mut self) {
        for repair in self.repairs.extract_if(.., |repair| repair.done <= self.now) {
            self.dispatchers[repair.route.get()].buses -= 1;
            self.depot.push(repair.bus);
        }
    }

    fn dispatch(&mut self) {
        let mut context = DispatchContext {
            world: self.world,
            fleet: &mut self.fleet,
            depot: &mut self.depot,
            score: &mut self.environment.score,
            now: self.now,
        };
        for dispatcher in &mut self.dispatchers {
            dispatcher.dispatch(&mut context, |bus| self.wakeups.push(Reverse((self.now, bus))));
        }
    }

    fn wake_due_buses(&mut self) {
        while let Some(&Reverse((time, bus))) = self.wakeups.peek()
            && time <= self.now
        {
            self.wakeups.pop();
            self.wake(bus, time);
        }
    }

    fn wake(&mut self, index: usize, time: Time) {
        let bus = &mut self.fleet[index];
        let Some(route) = bus.route else { return };
        match bus.wake(self.world, &mut self.environment, time) {
            Next::WakeAt(time) => self.wakeups.push(Reverse((time, index))),
            Next::Finished => self.dispatchers[route.get()].idle.push(index),
            Next::BrokenDown { until } => {
                bus.route = None;
                self.repairs.push(Repair { bus: index, route, done: until });
            }
        }
    }

    /// The buses take turns, so that their pings are spread over the seconds.
    fn send_pings(&mut self, second: u32) {
        let ping_secs = self.world.conditions.ping_secs as usize;
        for bus in self.fleet.iter().skip(second as usize % ping_secs).step_by(ping_secs) {
            bus.send_ping(self.world, &mut self.environment.feed, self.now);
        }
    }

    /// Ends the day. Riders who are still waiting or riding count until now, and as unfinished.
    pub fn finish(self) -> Score {
        let Environment { queues, mut score, .. } = self.environment;
        // A sum of floats depends on its order, which must not be a hash map's.
        let mut queues: Vec<_> = queues.into_iter().collect();
        queues.sort_by_key(|(key, _)| *key);
        for rider in queues.iter().flat_map(|(_, queue)| &queue.riders) {
            score.count_wait(rider, self.now);
        }
        for trip in self.fleet.iter().filter_map(|bus| bus.trip.as_ref()) {
            trip.count_unfinished(&mut score, self.now);
        }
        score
    }
}

fn new_fleet<'a>(world: &World) -> Vec<Bus<'a>> {
    let size = world.fleet_size();
    // With padded numbers, the order of the ids is that of the indices.
    let width = size.to_string().len();
    let rng = world.rng.named("drivers");
    let bus = |number: u32| Bus {
        id: format!("bus-{number:0width$}").as_str().into(),
        ignores_advice: rng.of(number.into()).uniform() < world.conditions.ignoring_share,
        route: None,
        parked: None,
        trip: None,
        advice: None,
    };
    (1..=size).map(bus).collect()
}
