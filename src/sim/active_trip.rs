//! One trip in progress: driving, loading, and waiting as its driver is told.

use super::environment::Environment;
use super::rider::{Rider, Wait};
use super::road::{Crossing, Departure, Drive, Progress};
use super::score::Score;
use super::world::World;
use crate::base::geo::Point;
use crate::base::ids::{Key, VehicleId};
use crate::base::rng::Rng;
use crate::base::time::Time;
use crate::config::simulation::Kind;
use crate::control::holding::Hold;
use crate::network::{self, Network, Pattern};
use crate::service::{ServiceDay, Trip, TripName};

/// The time from stopping until the doors are open.
pub const DOORS_SECS: f64 = 4.0;
/// Buses keep to the feed's shapes, and so never really visit a stop that is further than this from its shape.
const ROADSIDE_M: f64 = 500.0;
/// A bus's heading is that of the road from this far behind it to this far ahead.
const HEADING_REACH_M: f64 = 2.0;

/// An assignment is a trip as it is given to a driver.
pub struct Assignment<'a> {
    pub planned: Trip,
    pub pattern: &'a Pattern,
    /// The timetable's nearest trip, for the road's running times and T0.
    pub printed: &'a network::Trip,
    pub cruise_mps: f64,
    /// When the driver leaves unless advised.
    pub leave: Time,
    /// The soonest that they can leave.
    pub ready: Time,
    /// How long after the word to go they pull out.
    pub start_delay_secs: f64,
    pub rng: Rng,
}

/// An active trip is an assignment that a bus is carrying out, with the riders aboard.
pub struct ActiveTrip<'a> {
    pub assignment: Assignment<'a>,
    /// The call that it is at or has left.
    call: usize,
    phase: Phase,
    /// In order of boarding.
    riders: Vec<Rider>,
}

enum Phase {
    Driving(Drive),
    Dwelling(Dwell),
}

/// A dwell is a bus's stay at a stop.
#[derive(Clone, Copy)]
pub struct Dwell {
    arrived: Time,
    /// When the last rider for this stop is off.
    pub alighted: Time,
    /// When the bus could first have left.
    loaded: Option<Time>,
    /// How many of the riders came from earlier stops.
    through_riders: usize,
}

/// A motion is a bus's place, speed and heading at one moment.
pub struct Motion {
    pub point: Point,
    pub speed_mps: f64,
    pub heading_degrees: f64,
}

impl<'a> ActiveTrip<'a> {
    pub fn new(assignment: Assignment<'a>, now: Time) -> Self {
        let dwell = Dwell { arrived: now, alighted: now, loaded: None, through_riders: 0 };
        Self {
            call: assignment.planned.first_call(),
            assignment,
            phase: Phase::Dwelling(dwell),
            riders: Vec::new(),
        }
    }

    /// Returns `None` between stops.
    pub fn dwell(&self) -> Option<Dwell> {
        match self.phase {
            Phase::Driving(_) => None,
            Phase::Dwelling(dwell) => Some(dwell),
        }
    }

    pub fn has_left_terminal(&self) -> bool {
        self.call > self.assignment.planned.first_call() || matches!(self.phase, Phase::Driving(_))
    }

    pub fn is_at_last_call(&self) -> bool {
        self.call >= self.assignment.planned.last_call()
    }

    /// Whether the bus opens its doors at its call.
    pub fn is_serving(&self) -> bool {
        self.assignment.planned.serves(self.call)
    }

    /// Hears what has been done to its trip since it was given it.
    pub fn follow(&mut self, network: &Network, service: ServiceDay) {
        if let Some(trip) = service.trip(&TripName::of(network, &self.assignment.planned)) {
            self.assignment.planned.alterations = trip.alterations;
        }
    }

    /// Those whose stop the bus is about to skip wait here for the next.
    fn put_off_riders(&mut self, environment: &mut Environment, now: Time) {
        let Assignment { planned, pattern, .. } = &self.assignment;
        let skipped = (self.call + 1..pattern.calls.len()).take_while(|&call| !planned.serves(call));
        let left: Vec<_> = skipped
            .filter(|call| !planned.alterations.closed.contains(call))
            .map(|call| pattern.calls[call].key)
            .collect();
        self.put_off(environment, now, |rider| left.contains(&rider.to));
    }

    /// The bus goes no further.
    pub fn put_off_all(&mut self, environment: &mut Environment, now: Time) {
        self.put_off(environment, now, |_| true);
    }

    fn put_off(&mut self, environment: &mut Environment, now: Time, is_left: impl Fn(&Rider) -> bool) {
        let key = self.call_key();
        for rider in self.riders.extract_if(.., |rider| is_left(rider)) {
            environment.score.count_ride(&rider, now);
            environment.queues.entry(key).or_default().join(Rider {
                since: now,
                wait: Wait::PutOff,
                ..rider
            });
        }
    }

    fn call_key(&self) -> Key {
        self.assignment.pattern.calls[self.call].key
    }

    pub fn motion(&self, time: Time) -> Motion {
        let pattern = self.assignment.pattern;
        let progress = match &self.phase {
            Phase::Driving(drive) => drive.progress_at(time),
            Phase::Dwelling(_) => Progress { along_m: pattern.calls[self.call].along_m, speed_mps: 0.0 },
        };
        let behind = pattern.shape.point_at(progress.along_m - HEADING_REACH_M);
        let ahead = pattern.shape.point_at(progress.along_m + HEADING_REACH_M);
        Motion {
            point: behind.toward(ahead, 0.5),
            speed_mps: progress.speed_mps,
            heading_degrees: libm::atan2(ahead.0 - behind.0, ahead.1 - behind.1)
                .to_degrees()
                .rem_euclid(360.0),
        }
    }

    /// Stops at the next call, and lets its riders off.
    pub fn arrive(&mut self, world: &World, environment: &mut Environment, now: Time) {
        self.call += 1;
        let key = self.call_key();
        let aboard = self.riders.len();
        let due = self.assignment.planned.arrival(self.call);
        for rider in self.riders.extract_if(.., |rider| rider.to == key) {
            environment.score.count_ride(&rider, now);
            if let Some(transfer) = rider.transfer {
                let transfer_secs = DOORS_SECS + transfer.walk_secs;
                environment.queues.entry(transfer.from).or_default().join(Rider {
                    since: now.plus_secs(transfer_secs),
                    to: transfer.to,
                    transfer: None,
                    wait: Wait::Transfer { due: due.plus_secs(transfer_secs) },
                    ..rider
                });
            } else if rider.is_scored {
                environment.score.finished_journeys += 1;
            }
        }
        if self.assignment.planned.leaves_riders() {
            self.put_off_riders(environment, now);
        }
        let through_riders = self.riders.len();
        let alighting_secs = (aboard - through_riders) as f64 * world.conditions.alighting_secs;
        let alighted = now.plus_secs(DOORS_SECS + alighting_secs);
        self.phase = Phase::Dwelling(Dwell { arrived: now, alighted, loaded: None, through_riders });
    }

    /// Lets on all who are waiting and fit, and returns how many seconds they take.
    pub fn board(
        &mut self,
        world: &World,
        environment: &mut Environment,
        vehicle: &VehicleId,
        now: Time,
    ) -> f64 {
        let Some(queue) = environment.queues.get_mut(&self.call_key()) else { return 0.0 };
        let Assignment { planned, pattern, .. } = &self.assignment;
        let call = self.call;
        let goes_to = |key: Key| {
            (call + 1..pattern.calls.len()).any(|call| pattern.calls[call].key == key && planned.serves(call))
        };
        let wants_bus = |rider: &Rider| rider.since <= now && goes_to(rider.to);
        let aboard = self.riders.len();
        let room = self.capacity(world).saturating_sub(aboard);
        self.riders.extend(queue.riders.extract_if(.., |rider| wants_bus(rider)).take(room));
        let boarded = &self.riders[aboard..];

        if boarded.len() == room {
            for rider in queue.riders.iter_mut().filter(|rider| wants_bus(rider)) {
                if rider.is_scored && !rider.was_left_behind {
                    environment.score.left_behind += 1;
                }
                rider.was_left_behind = true;
            }
        }
        let boarding_secs = world.conditions.boarding_secs;
        for (place, rider) in boarded.iter().enumerate() {
            environment.feed.boarding(rider.card, vehicle, now.plus_secs(boarding_secs * place as f64));
            if let Wait::Transfer { due } = rider.wait
                && rider.is_scored
                && queue.last_departure.is_some_and(|left| (due..rider.since).contains(&left))
            {
                environment.score.missed_connections += 1;
            }
        }
        boarding_secs * boarded.len() as f64
    }

    fn capacity(&self, world: &World) -> usize {
        let costs = &world.settings.costs;
        let route = &*world.network[self.assignment.pattern.route].id;
        costs.capacity_of(route) as usize
    }

    /// Notes the first moment at which the bus could have left this stop.
    pub fn mark_loaded(&mut self, now: Time) {
        if let Phase::Dwelling(dwell) = &mut self.phase {
            dwell.loaded.get_or_insert(now);
        }
    }

    /// When the driver means to leave, if they wait for a time at all. Advice for the stop replaces its planned time.
    pub fn intended_departure(
        &self,
        world: &World,
        advice: Option<&Hold>,
        ignores_advice: bool,
    ) -> Option<Time> {
        let Assignment { planned, leave, ready, start_delay_secs, .. } = &self.assignment;
        let advised = if ignores_advice { None } else { self.advised_departure(world, advice) };
        if self.call == planned.first_call() {
            return Some(advised.unwrap_or(*leave).plus_secs(*start_delay_secs).max(*ready));
        }
        if ignores_advice {
            return None;
        }
        let is_timepoint = self.assignment.pattern.calls[self.call].is_timepoint;
        let keeps_time = is_timepoint || planned.slack_minutes(self.call) > 0.0;
        advised.or(keeps_time.then(|| planned.departure(self.call)))
    }

    fn advised_departure(&self, world: &World, advice: Option<&Hold>) -> Option<Time> {
        let is_for_this_stop =
            |hold: &&Hold| world.network[hold.pattern].calls[hold.call].key == self.call_key();
        advice.filter(is_for_this_stop).map(|hold| hold.depart)
    }

    /// Leaves the stop, and returns when the bus will reach the next.
    pub fn depart(&mut self, world: &World, environment: &mut Environment, now: Time) -> Time {
        let Some(dwell) = self.dwell() else { return now };
        let Assignment { pattern, printed, cruise_mps, rng, .. } = self.assignment;
        let due = dwell
            .arrived
            .plus_secs(printed.dwell_secs(self.call, world.settings.tracking.default_dwell_secs));
        if self.is_serving() {
            environment.queues.entry(self.call_key()).or_default().last_departure = Some(now);
        }

        let score = &mut environment.score;
        self.count_dwell(score, dwell, due, now);
        for rider in &mut self.riders[dwell.through_riders..] {
            score.count_wait(rider, now);
            rider.since = now;
        }
        let is_scored = world.day.scored.contains(&now);
        if is_scored {
            self.count_departure(score);
        }

        // A layover books no priority.
        let extra_dwell_secs = if self.call == 0 { 0.0 } else { now.secs_since(due) };
        let departure = Departure { pattern, call: self.call, time: now, extra_dwell_secs, cruise_mps, rng };
        let drive = Drive::new(world, &departure, |crossing| {
            score.signal_secs += scored_count(&self.riders) * crossing.delay_secs;
            if is_scored {
                count_crossing(score, &crossing);
            }
        });
        let arrival = drive.end();
        self.phase = Phase::Driving(drive);
        arrival
    }

    /// Counts what those who stayed aboard lost after the bus was `due` out: first to loading, and then to a hold.
    fn count_dwell(&self, score: &mut Score, dwell: Dwell, due: Time, now: Time) {
        let riders = scored_count(&self.riders[..dwell.through_riders]);
        let loaded = dwell.loaded.unwrap_or(now).max(due);
        score.overrun_secs += riders * loaded.secs_since(due);
        score.held_secs += riders * now.secs_since(loaded).max(0.0);
    }

    /// Each departure counts the stop that it leads to, so the first also counts its own.
    fn count_departure(&self, score: &mut Score) {
        let is_visited = |call: usize| self.assignment.pattern.calls[call].offset_m <= ROADSIDE_M;
        if self.call == 0 {
            score.trips += 1;
            if is_visited(0) {
                score.stop_visits += 1;
            }
        }
        if is_visited(self.call + 1) {
            score.stop_visits += 1;
        }
    }

    /// If a breakdown is due on this route, it happens to this bus. Returns when it will be repaired.
    pub fn break_down_if_due(
        &mut self,
        world: &World,
        environment: &mut Environment,
        now: Time,
    ) -> Option<Time> {
        let route = &world.network[self.assignment.pattern.route].id;
        let mut breakdowns = world.day.active_incidents(Kind::Breakdown, route, now);
        let breakdown = breakdowns.find(|incident| !environment.breakdowns.contains(&incident.index))?;
        environment.breakdowns.insert(breakdown.index);
        Some(breakdown.span.end)
    }

    /// Counts those still aboard when the day ends. Those who boarded at this stop are still waiting.
    pub fn count_unfinished(&self, score: &mut Score, now: Time) {
        let through_riders = self.dwell().map_or(self.riders.len(), |dwell| dwell.through_riders);
        let (riding, waiting) = self.riders.split_at(through_riders);
        for rider in riding {
            score.count_ride(rider, now);
        }
        for rider in waiting {
            score.count_wait(rider, now);
        }
    }
}

fn scored_count(riders: &[Rider]) -> f64 {
    riders.iter().filter(|rider| rider.is_scored).count() as f64
}

fn count_crossing(score: &mut Score, crossing: &Crossing) {
    score.priority_passages += 1;
    if crossing.delay_secs > 0.0 {
        if crossing.has_overrun {
            score.dwell_misses += 1;
        } else {
            score.other_misses += 1;
        }
    }
}
