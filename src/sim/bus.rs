//! One bus on one trip: driving, loading, and waiting as its driver is told.

use super::demand::{Rider, Wait};
use super::road::{Departure, Drive};
use super::{Environment, World};
use crate::base::geo::Point;
use crate::base::ids::VehicleId;
use crate::base::rng::Rng;
use crate::base::time::Time;
use crate::config::simulation::Kind;
use crate::control::active_plan::Trip;
use crate::control::holding::Hold;
use crate::event::Ping;
use crate::network::{Pattern, RouteIdx};

/// Buses keep to the feed's shapes, and so never really visit a stop that is further than this from its shape.
const ROADSIDE_M: f64 = 500.0;
const DOORS_SECS: f64 = 4.0;
/// A waiting driver looks at the advice, and lets riders on, this often.
const LOOK_EVERY_SECS: f64 = 3.0;

pub struct Bus<'a> {
    pub id: VehicleId,
    pub ignores_advice: bool,
    /// Absent when it is out of service.
    pub route: Option<RouteIdx>,
    /// Where and when it ended its last trip, if it has made one.
    pub rest: Option<(Point, Time)>,
    pub work: Option<ActiveTrip<'a>>,
    pub advice: Option<Hold>,
}

/// A trip as its driver has it.
pub struct Assignment<'a> {
    pub trip: Trip,
    pub pattern: &'a Pattern,
    /// The timetable's nearest trip, for the road's running times and T0.
    pub printed: &'a crate::network::Trip,
    pub cruise_mps: f64,
    /// When the driver leaves unless advised, and the soonest that they can.
    pub leave: Time,
    pub ready: Time,
    /// How long after the word to go they pull out.
    pub dawdle_secs: f64,
    pub rng: Rng,
}

pub struct ActiveTrip<'a> {
    duty: Assignment<'a>,
    /// The call that it is at or has left.
    call: usize,
    stage: Stage,
    riders: Vec<Rider>,
}

enum Stage {
    Driving(Drive),
    Standing {
        since: Time,
        /// When it could first have left.
        loaded: Option<Time>,
        alighted: Time,
        /// The riders before this index came from earlier stops.
        through: usize,
    },
}

pub enum Next {
    WakeAt(Time),
    Finished,
    /// Until this time.
    BrokenDown(Time),
}

impl<'a> ActiveTrip<'a> {
    pub fn new(duty: Assignment<'a>, now: Time) -> Self {
        Self {
            duty,
            call: 0,
            stage: Stage::Standing { since: now, loaded: None, alighted: now, through: 0 },
            riders: Vec::new(),
        }
    }

    /// The same trip, for a bus that cannot leave before this.
    pub fn ready_at(self, ready: Time) -> Self {
        Self { duty: Assignment { ready, ..self.duty }, ..self }
    }

    pub fn has_left(&self) -> bool {
        self.call > 0 || matches!(self.stage, Stage::Driving(_))
    }

    /// The place, speed and heading.
    fn motion(&self, time: Time) -> (Point, f64, f64) {
        let pattern = self.duty.pattern;
        let (along_m, speed_mps) = match &self.stage {
            Stage::Driving(drive) => drive.at(time),
            Stage::Standing { .. } => (pattern.calls[self.call].along_m, 0.0),
        };
        let (behind, ahead) = (pattern.shape.point_at(along_m - 2.0), pattern.shape.point_at(along_m + 2.0));
        let heading_degrees =
            libm::atan2(ahead.0 - behind.0, ahead.1 - behind.1).to_degrees().rem_euclid(360.0);
        (behind.toward(ahead, 0.5), speed_mps, heading_degrees)
    }

    fn arrive(&mut self, world: &World, street: &mut Environment, now: Time) {
        self.call += 1;
        let (key, before) = (self.duty.pattern.calls[self.call].key, self.riders.len());
        let planned_secs = self.duty.trip.timing.stops.get(self.call).map_or(0.0, |stop| stop.arrival_secs);
        let due = self.duty.trip.start.plus_secs(planned_secs);
        for rider in self.riders.extract_if(.., |rider| rider.to == key) {
            street.count_ride(&rider, now);
            match rider.onward {
                Some(change) => street.queues.entry(change.from).or_default().join(Rider {
                    since: now.plus_secs(DOORS_SECS + change.walk_secs),
                    to: change.to,
                    onward: None,
                    wait: Wait::Changing { due: due.plus_secs(DOORS_SECS + change.walk_secs) },
                    ..rider
                }),
                None => street.score.finished_journeys += u64::from(rider.is_scored),
            }
        }
        let alighting_secs = (before - self.riders.len()) as f64 * world.conditions.alighting_secs;
        let alighted = now.plus_secs(DOORS_SECS + alighting_secs);
        self.stage = Stage::Standing { since: now, loaded: None, alighted, through: self.riders.len() };
    }

    /// Lets on all who are waiting and fit, and returns how long they take.
    fn board(&mut self, world: &World, street: &mut Environment, vehicle: &VehicleId, now: Time) -> f64 {
        let (calls, before) = (&self.duty.pattern.calls[self.call..], self.riders.len());
        let Some(queue) = street.queues.get_mut(&calls[0].key) else { return 0.0 };
        let costs = &world.settings.costs;
        let route = &*world.network[self.duty.pattern.route].id;
        let capacity = costs.capacity_by_route.get(route).copied().unwrap_or(costs.capacity) as usize;
        let (mut room, pace_secs) = (capacity.saturating_sub(before), world.conditions.boarding_secs);
        self.riders.extend(queue.riders.extract_if(.., |rider| {
            let wants = rider.since <= now && calls[1..].iter().any(|call| call.key == rider.to);
            let fits = wants && room > 0;
            room -= usize::from(fits);
            if wants && !fits && !std::mem::replace(&mut rider.was_left_behind, true) {
                street.score.left_behind += u64::from(rider.is_scored);
            }
            fits
        }));
        for (place, rider) in self.riders[before..].iter().enumerate() {
            street.feed.boarding(rider.card, vehicle, now.plus_secs(pace_secs * place as f64));
            if let Wait::Changing { due } = rider.wait {
                let has_missed = queue.last_departure.is_some_and(|left| (due..rider.since).contains(&left));
                street.score.missed_connections += u64::from(rider.is_scored && has_missed);
            }
        }
        pace_secs * (self.riders.len() - before) as f64
    }

    /// When the driver means to leave. Advice for the stop replaces its planned time.
    fn release(&self, world: &World, advice: Option<&Hold>, ignores_advice: bool) -> Option<Time> {
        let (duty, key) = (&self.duty, self.duty.pattern.calls[self.call].key);
        let advice =
            advice.filter(|hold| !ignores_advice && world.network[hold.pattern].calls[hold.call].key == key);
        let advised = advice.map(|hold| hold.depart);
        if self.call == 0 {
            return Some(advised.unwrap_or(duty.leave).plus_secs(duty.dawdle_secs).max(duty.ready));
        }
        let timed =
            duty.trip.timing.stops.get(self.call).filter(|stop| stop.is_timing_point && !ignores_advice);
        advised.or(timed.map(|stop| duty.trip.start.plus_secs(stop.departure_secs)))
    }

    fn depart(&mut self, world: &World, street: &mut Environment, now: Time) -> Time {
        let Stage::Standing { since, loaded, through, .. } = self.stage else { return now };
        let Assignment { pattern, printed, cruise_mps, rng, .. } = self.duty;
        let scored = |riders: &[Rider]| riders.iter().filter(|rider| rider.is_scored).count() as f64;
        let due = since.plus_secs(printed.dwell_secs(self.call, world.settings.tracking.default_dwell_secs));
        let loaded = loaded.unwrap_or(now).max(due);
        street.score.overrun_secs += scored(&self.riders[..through]) * loaded.secs_since(due);
        street.score.held_secs += scored(&self.riders[..through]) * now.secs_since(loaded).max(0.0);
        for rider in &mut self.riders[through..] {
            street.count_wait(rider, now);
            rider.since = now;
        }
        street.queues.entry(pattern.calls[self.call].key).or_default().last_departure = Some(now);

        let (score, is_scored) = (&mut street.score, world.day.scored.contains(&now));
        score.trips += u64::from(is_scored && self.call == 0);
        // A trip has one more stop than it has departures.
        let visited = [Some(self.call + 1), (self.call == 0).then_some(0)].into_iter().flatten();
        score.stop_visits +=
            visited.filter(|&call| is_scored && pattern.calls[call].offset_m <= ROADSIDE_M).count() as u64;
        // A layover books no priority.
        let extra_dwell_secs = if self.call == 0 { 0.0 } else { now.secs_since(due) };
        let departure = Departure { pattern, call: self.call, time: now, extra_dwell_secs, cruise_mps, rng };
        let drive = Drive::new(world, &departure, |crossing| {
            score.signal_secs += scored(&self.riders) * crossing.delay_secs;
            score.priority_passages += u64::from(is_scored);
            let misses = if crossing.has_overrun { &mut score.dwell_misses } else { &mut score.other_misses };
            *misses += u64::from(is_scored && crossing.delay_secs > 0.0);
        });
        let end = drive.end();
        self.stage = Stage::Driving(drive);
        end
    }

    /// If a breakdown is due on this route, it befalls this bus, and its riders wait for the next.
    fn break_down(&mut self, world: &World, street: &mut Environment, now: Time) -> Option<Time> {
        let route = &world.network[self.duty.pattern.route].id;
        let (_, mended, _) = world
            .day
            .active_incidents(Kind::Breakdown, route, now)
            .find(|&(number, ..)| street.breakdowns.insert(number))?;
        for rider in self.riders.drain(..) {
            street.count_ride(&rider, now);
            let queue = street.queues.entry(self.duty.pattern.calls[self.call].key).or_default();
            queue.join(Rider { since: now, wait: Wait::PutOff, ..rider });
        }
        Some(mended)
    }

    /// Scores those still aboard when the day ends.
    pub fn abandon(&self, street: &mut Environment, now: Time) {
        let through =
            if let Stage::Standing { through, .. } = self.stage { through } else { self.riders.len() };
        self.riders[..through].iter().for_each(|rider| street.count_ride(rider, now));
        self.riders[through..].iter().for_each(|rider| street.count_wait(rider, now));
    }
}

impl Bus<'_> {
    /// When the driver has been told to leave the terminal, if they listen.
    pub fn advised_start(&self) -> Option<Time> {
        self.advice.as_ref().filter(|hold| hold.call == 0 && !self.ignores_advice).map(|hold| hold.depart)
    }

    pub fn wake(&mut self, world: &World, street: &mut Environment, now: Time) -> Next {
        let Some(work) = &mut self.work else { return Next::Finished };
        let Stage::Standing { alighted, .. } = work.stage else {
            work.arrive(world, street, now);
            let is_last = work.call == work.duty.pattern.last_call();
            let ending = if is_last {
                Some(Next::Finished)
            } else {
                work.break_down(world, street, now).map(Next::BrokenDown)
            };
            let Some(ending) = ending else { return Next::WakeAt(now.plus_secs(DOORS_SECS)) };
            (self.rest, self.work) = (Some((work.motion(now).0, now)), None);
            return ending;
        };
        // Riders board at the front while others alight at the back.
        let busy = now.plus_secs(work.board(world, street, &self.id, now)).max(alighted);
        if busy > now {
            return Next::WakeAt(busy);
        }
        if let Stage::Standing { loaded, .. } = &mut work.stage {
            loaded.get_or_insert(now);
        }
        Next::WakeAt(match work.release(world, self.advice.as_ref(), self.ignores_advice) {
            Some(release) if release > now => release.min(now.plus_secs(LOOK_EVERY_SECS)),
            _ => work.depart(world, street, now),
        })
    }

    /// A bus reports only while it is in service.
    pub fn report(&self, world: &World, street: &mut Environment, time: Time) {
        let standing = self.rest.map(|(point, _)| (point, 0.0, 0.0));
        let motion = self.work.as_ref().map(|work| work.motion(time)).or(standing);
        let Some((route, (point, speed_mps, heading_degrees))) = self.route.zip(motion) else { return };
        let ping = Ping {
            vehicle: self.id.clone(),
            time,
            position: world.network.map.lat_lon(point),
            speed_mps: Some(((speed_mps * 10.0).round() / 10.0) as f32),
            heading_degrees: (speed_mps > 0.0).then_some(heading_degrees.floor() as f32),
            trip: self.work.as_ref().and_then(|work| Some(work.duty.trip.scheduled.as_ref()?.0.clone())),
            route: Some(world.network[route].id.clone()),
        };
        street.feed.ping(ping, point);
    }
}
