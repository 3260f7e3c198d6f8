//! A seeded simulator of single buses and riders on any network.
//!
//! It knows the controller only as drivers do, by its plans and holds, and the controller knows it only by its pings
//! and taps. It shares none of the cost model's formulas, and so can judge them.

mod bus;
pub mod compare;
mod day;
mod demand;
mod dispatch;
mod feed;
mod road;
pub mod score;
pub mod synthetic;
pub mod towns;
pub mod trial;

use std::cmp::Reverse;
use std::collections::{BTreeSet, BinaryHeap};
use std::ops::Range;
use std::sync::Arc;

use self::bus::{Bus, Next};
use self::day::Day;
use self::demand::{Demand, Queues, Rider, Wait};
use self::dispatch::{DispatchContext, Dispatcher};
use self::feed::Feed;
use self::score::Score;
use crate::base::rng::Rng;
use crate::base::time::{HOUR_SECS, MINUTE_SECS, Time};
use crate::config::simulation::Conditions;
use crate::control::active_plan::ActivePlan;
use crate::control::holding::Hold;
use crate::engine::settings::Settings;
use crate::event::Event;
use crate::network::schedule::Schedule;
use crate::network::{Network, RouteIdx};

/// Dispatchers look round, and advice is renewed, this often.
pub const STEP_SECS: u32 = 5;
/// Buses run for this long before the scored hours, to fill the routes, and after them, to take everyone home.
const MARGIN_SECS: f64 = 1.5 * HOUR_SECS;

/// What is fixed for one simulated day.
pub struct World<'a> {
    pub network: &'a Network,
    pub settings: &'a Settings,
    pub conditions: &'a Conditions,
    pub schedule: &'a Schedule,
    pub day: Day,
    pub span: Range<Time>,
    rng: Rng,
}

impl<'a> World<'a> {
    /// `None` if no bus runs in the hours to be scored.
    pub fn new(
        network: &'a Network,
        settings: &'a Settings,
        conditions: &'a Conditions,
        schedule: &'a Schedule,
        seed: u64,
    ) -> Option<Self> {
        let mut day = Day::new(network, conditions, &schedule.span);
        let all_runs =
            || network.bus_routes().flat_map(|route| &schedule.route(route).legs).flat_map(|leg| &leg.runs);
        let runs = || all_runs().filter(|run| schedule.span.contains(&run.start));
        let service = runs().map(|run| run.start).min()?..runs().map(|run| run.end).max()?;
        day.scored = day.scored.start.max(service.start)..day.scored.end.min(service.end);
        let start = day.scored.start.plus_secs(-MARGIN_SECS).max(service.start.plus_secs(-5.0 * MINUTE_SECS));
        let end = day.scored.end.plus_secs(MARGIN_SECS).min(service.end.plus_secs(20.0 * MINUTE_SECS));
        let (span, rng) = (start.next_minute()..end.next_minute(), Rng::new(seed).at(schedule.span.start));
        runs().any(|run| run.start < day.scored.end && day.scored.start < run.end).then_some(())?;
        (!day.scored.is_empty()).then_some(Self { network, settings, conditions, schedule, day, span, rng })
    }

    fn fleet(&self) -> u32 {
        let in_service = |time: Time| {
            self.network.bus_routes().map(|route| self.schedule.route(route).buses_near(time, 0.0)).sum()
        };
        let minutes = std::iter::successors(Some(self.span.start), |time| Some(time.next_minute()));
        let most: u32 = minutes.take_while(|&time| time < self.span.end).map(in_service).max().unwrap_or(0);
        self.conditions.fleet.unwrap_or(
            most + self.settings.corridors.iter().map(|corridor| corridor.spare_buses).sum::<u32>(),
        )
    }
}

/// What the buses share.
struct Environment {
    queues: Queues,
    feed: Feed,
    score: Score,
    /// The incidents that have found their bus.
    breakdowns: BTreeSet<usize>,
}

impl Environment {
    fn count_wait(&mut self, rider: &Rider, until: Time) {
        if rider.is_scored {
            let waited_secs = until.secs_since(rider.since).max(0.0);
            self.score.waits += 1;
            self.score.waited_secs += waited_secs;
            match rider.wait {
                Wait::First { scheduled_secs } => {
                    self.score.journeys += 1;
                    self.score.excess_wait_secs += waited_secs - scheduled_secs;
                }
                Wait::Changing { .. } => {
                    self.score.connections += 1;
                    self.score.connection_wait_secs += waited_secs;
                }
                Wait::PutOff => {}
            }
        }
    }

    fn count_ride(&mut self, rider: &Rider, until: Time) {
        self.score.aboard_secs += f64::from(u8::from(rider.is_scored)) * until.secs_since(rider.since);
    }
}

pub struct Simulation<'a> {
    world: &'a World<'a>,
    pub now: Time,
    town: Demand<'a>,
    street: Environment,
    /// In order of id.
    fleet: Vec<Bus<'a>>,
    depot: Vec<usize>,
    /// By route.
    dispatchers: Vec<Dispatcher>,
    wakeups: BinaryHeap<Reverse<(Time, usize)>>,
    /// Buses that have broken down, with when they are mended and the route that still counts them.
    repairs: Vec<(Time, usize, RouteIdx)>,
}

impl<'a> Simulation<'a> {
    pub fn new(world: &'a World<'a>) -> Self {
        let (buses, rng) = (world.fleet(), world.rng.named("drivers"));
        let width = buses.to_string().len();
        let bus = |number: u32| Bus {
            id: format!("bus-{number:0width$}").as_str().into(),
            ignores_advice: rng.of(number.into()).uniform() < world.conditions.ignoring_share,
            route: None,
            rest: None,
            work: None,
            advice: None,
        };
        let score = Score {
            hours: world.day.scored.end.secs_since(world.day.scored.start) / HOUR_SECS,
            ..Score::default()
        };
        Self {
            world,
            now: world.span.start,
            town: Demand::new(world),
            street: Environment {
                queues: Queues::default(),
                feed: Feed::new(world),
                score,
                breakdowns: BTreeSet::new(),
            },
            fleet: (1..=buses).map(bus).collect(),
            depot: (0..buses as usize).rev().collect(),
            dispatchers: (0..world.network.routes.len())
                .map(|route| Dispatcher::new(RouteIdx::new(route)))
                .collect(),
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
            self.dispatchers[route.get()].follow(self.world, active, self.now);
        }
    }

    /// Replaces the advice that the drivers see.
    pub fn advise(&mut self, holds: impl IntoIterator<Item = Hold>) {
        self.fleet.iter_mut().for_each(|bus| bus.advice = None);
        for hold in holds {
            if let Ok(bus) = self.fleet.binary_search_by(|bus| bus.id.cmp(&hold.vehicle)) {
                self.fleet[bus].advice = Some(hold);
            }
        }
    }

    /// Runs for [`STEP_SECS`], and adds the records that arrive meanwhile to `out`.
    pub fn step(&mut self, out: &mut Vec<Event>) {
        let (world, elapsed_secs) = (self.world, self.now.secs_since(self.world.span.start) as u32);
        if elapsed_secs.is_multiple_of(600) {
            self.dispatchers.iter_mut().for_each(|dispatcher| dispatcher.read_plan(world, self.now));
        }
        if elapsed_secs.is_multiple_of(60) {
            self.town.wake(world, self.now, &mut self.street.queues, &mut self.street.feed);
        }
        self.dispatch();
        let ping_secs = world.conditions.ping_secs as usize;
        for second in elapsed_secs..elapsed_secs + STEP_SECS {
            self.now = self.now.plus_secs(1.0);
            while let Some(&Reverse((time, bus))) = self.wakeups.peek().filter(|next| next.0.0 <= self.now) {
                self.wakeups.pop();
                self.wake(bus, time);
            }
            for bus in self.fleet.iter().skip(second as usize % ping_secs).step_by(ping_secs) {
                bus.report(world, &mut self.street, self.now);
            }
            self.street.feed.deliver(self.now, out);
        }
    }

    fn dispatch(&mut self) {
        let Self { world, now, fleet, depot, dispatchers, wakeups, repairs, street, .. } = self;
        for (_, bus, route) in repairs.extract_if(.., |(mended, ..)| mended <= now) {
            dispatchers[route.get()].buses -= 1;
            depot.push(bus);
        }
        let mut context = DispatchContext { world, fleet, depot, score: &mut street.score, now: *now };
        for dispatcher in dispatchers {
            dispatcher.dispatch(&mut context, |bus| wakeups.push(Reverse((*now, bus))));
        }
        if world.day.scored.contains(now) {
            street.score.bus_secs += f64::from(STEP_SECS) * (fleet.len() - depot.len()) as f64;
        }
    }

    fn wake(&mut self, index: usize, time: Time) {
        let bus = &mut self.fleet[index];
        let Some(route) = bus.route else { return };
        match bus.wake(self.world, &mut self.street, time) {
            Next::WakeAt(time) => self.wakeups.push(Reverse((time, index))),
            Next::Finished => self.dispatchers[route.get()].idle.push(index),
            Next::BrokenDown(mended) => {
                bus.route = None;
                self.repairs.push((mended, index, route));
            }
        }
    }

    /// Those who are still waiting or riding count until now, and as unfinished.
    pub fn finish(mut self) -> Score {
        let mut queues: Vec<_> = std::mem::take(&mut self.street.queues).into_iter().collect();
        queues.sort_by_key(|(key, _)| *key);
        queues
            .iter()
            .flat_map(|(_, queue)| &queue.riders)
            .for_each(|rider| self.street.count_wait(rider, self.now));
        self.fleet.iter().flat_map(|bus| &bus.work).for_each(|work| work.abandon(&mut self.street, self.now));
        self.street.score
    }
}

#[cfg(test)]
mod tests;
