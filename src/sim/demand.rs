//! Who turns up, where they are going, and the queues that they wait in.

use rand::RngExt;
use rand_distr::Poisson;
use rand_pcg::Pcg64Mcg;
use rstar::RTree;
use rstar::primitives::GeomWithData;
use rustc_hash::FxHashMap;

use super::World;
use super::feed::Feed;
use crate::base::ids::Key;
use crate::base::rng::Rng;
use crate::base::time::{HOUR_SECS, MINUTE_SECS, Time};
use crate::config::simulation::Kind;
use crate::network::schedule::Leg;
use crate::network::{Network, PatternIdx, StopIdx};

const WALK_MPS: f64 = 1.2;
const CHANGE_WITHIN_M: f64 = 150.0;
/// Stops differ in popularity by this much, in logs. It belongs to the town, and so is the same on every seed.
const POPULARITY_SD: f64 = 0.5;
const DAY_TO_DAY_SD: f64 = 0.05;
/// A stop this near a station is this many times as busy, and the difference comes off the trains.
const STATION_WITHIN_M: f64 = 200.0;
const STATION_FACTOR: f64 = 2.5;
const TRAINS_EVERY_SECS: f64 = 3.0 * MINUTE_SECS;

#[derive(Clone, Debug)]
pub struct Rider {
    pub card: u64,
    pub is_scored: bool,
    /// When they reached the stop, or once aboard when the bus left it.
    pub since: Time,
    pub to: Key,
    pub onward: Option<Change>,
    pub wait: Wait,
    pub was_left_behind: bool,
}

#[derive(Clone, Copy, Debug)]
pub struct Change {
    pub from: Key,
    pub to: Key,
    pub walk_secs: f64,
}

/// Why a rider is at a stop.
#[derive(Clone, Copy, Debug)]
pub enum Wait {
    /// To begin a journey. Even buses at the timetable's headway would take this long on average.
    First { scheduled_secs: f64 },
    /// To change. By the plan they would have been there at this time.
    Changing { due: Time },
    /// Their bus broke down.
    PutOff,
}

/// The riders at one route's stop, in order of arrival, with those still on their way there.
#[derive(Default)]
pub struct Queue {
    pub riders: Vec<Rider>,
    pub last_departure: Option<Time>,
}

impl Queue {
    pub fn join(&mut self, rider: Rider) {
        self.riders.insert(self.riders.partition_point(|earlier| earlier.since <= rider.since), rider);
    }
}

pub type Queues = FxHashMap<Key, Queue>;

/// The source of one direction's riders.
struct Catchment<'a> {
    leg: &'a Leg,
    /// Absent where demand follows the number of trips.
    per_hour: Option<f64>,
    /// For choosing between routes.
    size: f64,
    popularity: Vec<f64>,
    origins: Vec<f64>,
    stations: Vec<Option<StopIdx>>,
    /// The call to leave at, and the catchment and call to change to.
    changes: Vec<(usize, usize, usize)>,
}

pub struct Demand<'a> {
    catchments: Vec<Catchment<'a>>,
    day_factor: f64,
}

impl<'a> Demand<'a> {
    pub fn new(world: &World<'a>) -> Self {
        let legs = world.network.bus_routes().flat_map(|route| &world.schedule.route(route).legs);
        let mut catchments: Vec<_> = legs.map(|leg| Catchment::new(world, leg)).collect();
        connect(world.network, &mut catchments);
        Self { catchments, day_factor: libm::exp(DAY_TO_DAY_SD * world.rng.named("demand").normal()) }
    }

    /// Brings the riders who set out in the minute from `minute`.
    pub fn wake(&self, world: &World, minute: Time, queues: &mut Queues, feed: &mut Feed) {
        let factor = self.day_factor * (1.0 + (world.conditions.peak_factor - 1.0) * world.day.peak(minute));
        for (index, catchment) in self.catchments.iter().enumerate() {
            let Some(headway_secs) = catchment.leg.headway_secs(minute) else { continue };
            let route = &world.network[world.network[catchment.leg.pattern].route].id;
            let per_hour =
                catchment.per_hour.unwrap_or(world.conditions.riders_per_trip * HOUR_SECS / headway_secs);
            let expected = per_hour / 60.0 * factor * world.day.factor(Kind::Surge, route, minute);
            let rng = world.rng.named("riders").of(index as u64).at(minute);
            let count = Poisson::new(expected).map_or(0.0, |poisson| rng.rng().sample(poisson));
            for number in 0..count as u64 {
                let mut rng = rng.of(number).rng();
                let time = minute.plus_secs(rng.random::<f64>() * MINUTE_SECS);
                if let Some((key, rider)) = self.rider(world, catchment, (time, headway_secs), &mut rng, feed)
                {
                    queues.entry(key).or_default().join(rider);
                }
            }
        }
    }

    /// `None` for one who would find no bus to wait for.
    fn rider(
        &self,
        world: &World,
        own: &Catchment,
        (mut since, headway_secs): (Time, f64),
        rng: &mut Pcg64Mcg,
        feed: &mut Feed,
    ) -> Option<(Key, Rider)> {
        let (network, card) = (world.network, rng.random());
        let (pattern, from) = (&network[own.leg.pattern], pick(rng, own.origins.iter().copied())?);
        let station = own.stations[from].filter(|_| rng.random::<f64>() > 1.0 / STATION_FACTOR);
        let mut exit = None;
        if let Some(station) = station {
            let train = since.plus_secs(TRAINS_EVERY_SECS - since.unix_secs() % TRAINS_EVERY_SECS);
            let gate = train.plus_secs(30.0 + 60.0 * rng.random::<f64>());
            (since, exit) = (gate.plus_secs(60.0), Some((station, gate)));
        }
        own.is_served(network, from, since, headway_secs).then_some(())?;

        let changes = &own.changes[own.changes.partition_point(|change| change.0 <= from)..];
        let sizes = || changes.iter().map(|change| self.catchments[change.1].size.min(own.size));
        let is_changing = rng.random::<f64>()
            < world.conditions.transfer_share * (sizes().sum::<f64>() / own.size).min(1.0);
        let change = pick(rng, sizes()).filter(|_| is_changing).and_then(|chosen| {
            let (leave, other, shared) = changes[chosen];
            let (other, times) = (&self.catchments[other], &network.typical_trip(pattern).times);
            let there = since.plus_secs(f64::from(times[leave].0 - times[from].1) + 2.0 * headway_secs);
            other.is_served(network, shared, there, other.leg.headway_secs(there)?).then_some(())?;
            let calls = &network[other.leg.pattern].calls;
            let walk_secs = pattern.calls[leave].point.distance_m(calls[shared].point) / WALK_MPS;
            Some((
                leave,
                Change { from: calls[shared].key, to: calls[other.destination(rng, shared)?].key, walk_secs },
            ))
        });
        let to = change.map(|(leave, _)| leave).or_else(|| own.destination(rng, from))?;
        exit.into_iter().for_each(|(station, time)| feed.rail_exit(card, &network[station].id, time));
        let scheduled_secs = headway_secs / own.leg.served_share(network, from, since) / 2.0;
        let rider = Rider {
            card,
            is_scored: world.day.scored.contains(&since),
            since,
            to: pattern.calls[to].key,
            onward: change.map(|(_, change)| change),
            wait: Wait::First { scheduled_secs },
            was_left_behind: false,
        };
        Some((pattern.calls[from].key, rider))
    }
}

impl<'a> Catchment<'a> {
    fn new(world: &World, leg: &'a Leg) -> Self {
        let (network, pattern) = (world.network, &world.network[leg.pattern]);
        let is_near = |station: StopIdx, point| {
            network[station].point.is_some_and(|at| at.distance_m(point) <= STATION_WITHIN_M)
        };
        let all_stations = || world.conditions.rail_stations.iter().filter_map(|id| network.stop(id));
        let stations: Vec<_> = pattern
            .calls
            .iter()
            .map(|call| all_stations().find(|&station| is_near(station, call.point)))
            .collect();
        let popularity: Vec<_> = (pattern.calls.iter().zip(&stations))
            .map(|(call, station)| {
                let own = libm::exp(POPULARITY_SD * Rng::new(0).named(&network[call.stop].id).normal());
                station.map_or(own, |_| STATION_FACTOR)
            })
            .collect();
        // Each pair of stops has riders in proportion to the popularity of both.
        let origins =
            (0..popularity.len()).map(|call| popularity[call] * popularity[call + 1..].iter().sum::<f64>());
        let legs = world.schedule.route(pattern.route).legs.len() as f64;
        let per_hour = world
            .conditions
            .riders_per_hour_by_route
            .get(&*network[pattern.route].id)
            .map(|riders| riders / legs);
        let hours = leg
            .runs
            .first()
            .zip(leg.runs.last())
            .map_or(0.0, |(first, last)| last.end.secs_since(first.start))
            / HOUR_SECS;
        let size =
            per_hour.unwrap_or(world.conditions.riders_per_trip * leg.runs.len() as f64 / hours.max(1.0));
        Self { leg, per_hour, size, origins: origins.collect(), popularity, stations, changes: Vec::new() }
    }

    fn destination(&self, rng: &mut Pcg64Mcg, from: usize) -> Option<usize> {
        Some(from + 1 + pick(rng, self.popularity[from + 1..].iter().copied())?)
    }

    fn is_served(&self, network: &Network, call: usize, time: Time, headway_secs: f64) -> bool {
        let due_secs = network.typical_trip(&network[self.leg.pattern]).times[call].1;
        let start = time.plus_secs(-f64::from(due_secs));
        self.leg.starts_within(start..start.plus_secs(1.2 * headway_secs))
    }
}

/// Finds where each direction meets those of other routes.
fn connect(network: &Network, catchments: &mut [Catchment]) {
    let patterns: Vec<PatternIdx> = catchments.iter().map(|catchment| catchment.leg.pattern).collect();
    let boardable = patterns.iter().enumerate().flat_map(|(index, &pattern)| {
        let calls = network[pattern].calls[..network[pattern].last_call()].iter().enumerate();
        calls.map(move |(call, at)| GeomWithData::new([at.point.0, at.point.1], (index, call)))
    });
    let tree = RTree::bulk_load(boardable.collect());
    for catchment in catchments {
        let pattern = &network[catchment.leg.pattern];
        for (leave, call) in pattern.calls.iter().enumerate().skip(1) {
            let near =
                tree.locate_within_distance([call.point.0, call.point.1], CHANGE_WITHIN_M * CHANGE_WITHIN_M);
            let others = near.filter(|other| network[patterns[other.data.0]].route != pattern.route);
            catchment.changes.extend(others.map(|other| (leave, other.data.0, other.data.1)));
        }
        catchment.changes.sort_unstable();
    }
}

/// An index, with chances in proportion to the weights.
fn pick(rng: &mut Pcg64Mcg, mut weights: impl Iterator<Item = f64> + Clone) -> Option<usize> {
    let mut left = rng.random::<f64>() * weights.clone().sum::<f64>();
    weights.position(|weight| {
        left -= weight;
        left < 0.0
    })
}
