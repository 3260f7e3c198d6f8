//! Who turns up, and where they are going.

use rand::RngExt;
use rand_distr::Poisson;
use rand_pcg::Pcg64Mcg;
use rstar::RTree;
use rstar::primitives::GeomWithData;

use super::environment::Environment;
use super::rider::{Rider, Transfer, Wait};
use super::world::World;
use crate::base::geo::Point;
use crate::base::ids::Key;
use crate::base::rng::Rng;
use crate::base::time::{HOUR_SECS, MINUTE_SECS, Time};
use crate::config::simulation::Kind;
use crate::network::schedule::Leg;
use crate::network::{Network, PatternIdx, StopIdx};

const HOUR_MINUTES: f64 = 60.0;
const WALK_MPS: f64 = 1.2;
/// Riders walk no further than this to change buses.
const TRANSFER_WITHIN_M: f64 = 150.0;
/// Stops differ in popularity by this much, in logs. It belongs to the network, and so is the same on every seed.
const POPULARITY_SD: f64 = 0.5;
/// Days differ in their number of riders by this much, in logs.
const DAY_TO_DAY_SD: f64 = 0.05;
/// A rider comes only if a bus is due within this many headways, so that nobody waits after the last one.
const SERVED_WITHIN_HEADWAYS: f64 = 1.2;
/// A rider allows this many headways for their first bus when judging whether the second will still run.
const TRANSFER_ALLOWANCE_HEADWAYS: f64 = 2.0;

/// A stop this near a station is this many times as busy, and the difference comes off the trains.
const STATION_WITHIN_M: f64 = 200.0;
const STATION_FACTOR: f64 = 2.5;
const TRAINS_EVERY_SECS: f64 = 3.0 * MINUTE_SECS;
/// A train's first riders reach the gates this long after it, and the rest follow over the spread.
const TRAIN_TO_GATE_SECS: f64 = 30.0;
const GATE_SPREAD_SECS: f64 = 60.0;
const GATE_TO_STOP_SECS: f64 = 60.0;

/// Demand is the source of all of a day's riders.
pub struct Demand<'a> {
    legs: Vec<LegDemand<'a>>,
    /// How much busier than usual this day is.
    day_factor: f64,
}

/// A leg's demand is the source of the riders of one direction of a route.
struct LegDemand<'a> {
    leg: &'a Leg,
    /// Absent where demand follows the number of trips.
    riders_per_hour: Option<f64>,
    /// Its weight when riders choose a route to change to.
    mean_riders_per_hour: f64,
    /// By call: its weight as a destination, its weight as an origin, and the rail station beside it.
    popularity: Vec<f64>,
    origin_weights: Vec<f64>,
    stations: Vec<Option<StopIdx>>,
    /// In order.
    interchanges: Vec<Interchange>,
}

/// An interchange is a place where riders can leave one leg for another route's.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
struct Interchange {
    alight_call: usize,
    /// An index into [`Demand::legs`].
    to_leg: usize,
    board_call: usize,
}

/// An origin is where and when a journey by bus begins.
#[derive(Clone, Copy)]
struct Origin {
    call: usize,
    time: Time,
    headway_secs: f64,
}

/// A rail exit is a rider's tap at a station's gate, on their way to the bus.
struct RailExit {
    station: StopIdx,
    time: Time,
}

/// A journey is a new rider, with the call at which they will wait.
struct Journey {
    rider: Rider,
    from: Key,
    rail_exit: Option<RailExit>,
}

impl<'a> Demand<'a> {
    pub fn new(world: &World<'a>) -> Self {
        let legs = world.network.bus_routes().flat_map(|route| &world.schedule.route(route).legs);
        let mut legs: Vec<_> = legs.map(|leg| LegDemand::new(world, leg)).collect();
        find_interchanges(world.network, &mut legs);
        Self { legs, day_factor: libm::exp(DAY_TO_DAY_SD * world.rng.named("demand").normal()) }
    }

    /// Puts the riders who set out in the minute from `minute` in their queues.
    pub fn add_riders(&self, world: &World, minute: Time, environment: &mut Environment) {
        let World { network, conditions, day, .. } = world;
        let factor = self.day_factor * (1.0 + (conditions.peak_factor - 1.0) * day.peak(minute));
        for (index, demand) in self.legs.iter().enumerate() {
            let Some(headway_secs) = demand.leg.headway_secs(minute) else { continue };
            let route = &network[network[demand.leg.pattern].route].id;
            let riders_per_hour =
                demand.riders_per_hour.unwrap_or(conditions.riders_per_trip * HOUR_SECS / headway_secs);
            let expected = riders_per_hour / HOUR_MINUTES * factor * day.factor(Kind::Surge, route, minute);
            let rng = world.rng.named("riders").of(index as u64).at(minute);
            let count = Poisson::new(expected).map_or(0.0, |poisson| rng.rng().sample(poisson));
            for number in 0..count as u64 {
                let mut rng = rng.of(number).rng();
                let time = minute.plus_secs(rng.random::<f64>() * MINUTE_SECS);
                let Some(journey) = self.draw_journey(world, demand, time, headway_secs, &mut rng) else {
                    continue;
                };
                if let Some(exit) = journey.rail_exit {
                    environment.feed.rail_exit(journey.rider.card, &network[exit.station].id, exit.time);
                }
                environment.queues.entry(journey.from).or_default().join(journey.rider);
            }
        }
    }

    /// Returns `None` for a rider who would find no bus to wait for.
    fn draw_journey(
        &self,
        world: &World,
        own: &LegDemand,
        time: Time,
        headway_secs: f64,
        rng: &mut Pcg64Mcg,
    ) -> Option<Journey> {
        let network = world.network;
        let card = rng.random();
        let call = pick(rng, own.origin_weights.iter().copied())?;
        let rail_exit = own.draw_rail_exit(call, time, rng);
        let since = rail_exit.as_ref().map_or(time, |exit| exit.time.plus_secs(GATE_TO_STOP_SECS));
        let origin = Origin { call, time: since, headway_secs };
        if !own.is_served(network, origin) {
            return None;
        }

        let interchange = self.draw_interchange(world, own, call, rng);
        let transfer =
            interchange.and_then(|interchange| self.draw_transfer(network, own, origin, interchange, rng));
        let alight_call = match (interchange, transfer) {
            (Some(interchange), Some(_)) => interchange.alight_call,
            _ => own.draw_destination(call, rng)?,
        };
        let calls = &network[own.leg.pattern].calls;
        let scheduled_secs = headway_secs / own.leg.served_share(network, call, since) / 2.0;
        let rider = Rider {
            card,
            is_scored: world.day.scored.contains(&since),
            since,
            to: calls[alight_call].key,
            transfer,
            wait: Wait::First { scheduled_secs },
            was_left_behind: false,
        };
        Some(Journey { rider, from: calls[call].key, rail_exit })
    }

    /// Where a rider who boards at `call` changes buses, if they do. Fewer change where the routes ahead are small.
    fn draw_interchange(
        &self,
        world: &World,
        own: &LegDemand,
        call: usize,
        rng: &mut Pcg64Mcg,
    ) -> Option<Interchange> {
        let passed = own.interchanges.partition_point(|interchange| interchange.alight_call <= call);
        let ahead = &own.interchanges[passed..];
        let weights = ahead.iter().map(|interchange| {
            self.legs[interchange.to_leg].mean_riders_per_hour.min(own.mean_riders_per_hour)
        });
        let relative_size = weights.clone().sum::<f64>() / own.mean_riders_per_hour;
        let is_changing = rng.random::<f64>() < world.conditions.transfer_share * relative_size.min(1.0);
        let chosen = pick(rng, weights)?;
        if is_changing { Some(ahead[chosen]) } else { None }
    }

    /// Returns `None` if the other route will not be running when the rider reaches it.
    fn draw_transfer(
        &self,
        network: &Network,
        own: &LegDemand,
        origin: Origin,
        interchange: Interchange,
        rng: &mut Pcg64Mcg,
    ) -> Option<Transfer> {
        let Interchange { alight_call, to_leg, board_call } = interchange;
        let other = &self.legs[to_leg];
        let pattern = &network[own.leg.pattern];
        let times = &network.typical_trip(pattern).times;
        let (_, departure_secs) = times[origin.call];
        let (arrival_secs, _) = times[alight_call];
        let ride_secs = f64::from(arrival_secs - departure_secs);
        let time = origin.time.plus_secs(ride_secs + TRANSFER_ALLOWANCE_HEADWAYS * origin.headway_secs);
        let headway_secs = other.leg.headway_secs(time)?;
        if !other.is_served(network, Origin { call: board_call, time, headway_secs }) {
            return None;
        }
        let calls = &network[other.leg.pattern].calls;
        Some(Transfer {
            from: calls[board_call].key,
            to: calls[other.draw_destination(board_call, rng)?].key,
            walk_secs: pattern.calls[alight_call].point.distance_m(calls[board_call].point) / WALK_MPS,
        })
    }
}

impl<'a> LegDemand<'a> {
    fn new(world: &World, leg: &'a Leg) -> Self {
        let network = world.network;
        let pattern = &network[leg.pattern];
        let stations: Vec<_> = pattern.calls.iter().map(|call| station_near(world, call.point)).collect();
        let mut popularity = Vec::new();
        for (call, station) in pattern.calls.iter().zip(&stations) {
            popularity.push(if station.is_some() {
                STATION_FACTOR
            } else {
                stop_popularity(&network[call.stop].id)
            });
        }
        // Each pair of stops has riders in proportion to the popularity of both.
        let origin_weights = (0..popularity.len())
            .map(|call| popularity[call] * popularity[call + 1..].iter().sum::<f64>())
            .collect();

        let directions = world.schedule.route(pattern.route).legs.len() as f64;
        let on_route = world.conditions.riders_per_hour_by_route.get(&*network[pattern.route].id);
        let riders_per_hour = on_route.map(|riders| riders / directions);
        let by_trips = world.conditions.riders_per_trip * leg.runs.len() as f64 / service_hours(leg).max(1.0);
        Self {
            leg,
            riders_per_hour,
            mean_riders_per_hour: riders_per_hour.unwrap_or(by_trips),
            popularity,
            origin_weights,
            stations,
            interchanges: Vec::new(),
        }
    }

    /// Beside a station, the riders beyond an ordinary stop's come off the next train.
    fn draw_rail_exit(&self, call: usize, time: Time, rng: &mut Pcg64Mcg) -> Option<RailExit> {
        let station = self.stations[call]?;
        if rng.random::<f64>() <= 1.0 / STATION_FACTOR {
            return None;
        }
        let train = time.plus_secs(TRAINS_EVERY_SECS - time.unix_secs() % TRAINS_EVERY_SECS);
        Some(RailExit {
            station,
            time: train.plus_secs(TRAIN_TO_GATE_SECS + GATE_SPREAD_SECS * rng.random::<f64>()),
        })
    }

    fn draw_destination(&self, from: usize, rng: &mut Pcg64Mcg) -> Option<usize> {
        Some(from + 1 + pick(rng, self.popularity[from + 1..].iter().copied())?)
    }

    fn is_served(&self, network: &Network, origin: Origin) -> bool {
        let (_, departure_secs) = network.typical_trip(&network[self.leg.pattern]).times[origin.call];
        let start = origin.time.plus_secs(-f64::from(departure_secs));
        self.leg.starts_within(start..start.plus_secs(SERVED_WITHIN_HEADWAYS * origin.headway_secs))
    }
}

fn station_near(world: &World, point: Point) -> Option<StopIdx> {
    let network = world.network;
    let mut stations = world.conditions.rail_stations.iter().filter_map(|id| network.stop(id));
    stations
        .find(|&station| network[station].point.is_some_and(|at| at.distance_m(point) <= STATION_WITHIN_M))
}

fn stop_popularity(id: &str) -> f64 {
    libm::exp(POPULARITY_SD * Rng::new(0).named(id).normal())
}

fn service_hours(leg: &Leg) -> f64 {
    match (leg.runs.first(), leg.runs.last()) {
        (Some(first), Some(last)) => last.end.secs_since(first.start) / HOUR_SECS,
        _ => 0.0,
    }
}

/// Finds where each leg meets those of other routes.
fn find_interchanges(network: &Network, legs: &mut [LegDemand]) {
    let patterns: Vec<PatternIdx> = legs.iter().map(|demand| demand.leg.pattern).collect();
    let mut boarding_points = Vec::new();
    for (leg, &index) in patterns.iter().enumerate() {
        let pattern = &network[index];
        for call in 0..pattern.last_call() {
            let Point(east_m, north_m) = pattern.calls[call].point;
            boarding_points.push(GeomWithData::new([east_m, north_m], (leg, call)));
        }
    }
    let tree = RTree::bulk_load(boarding_points);
    for demand in legs {
        let pattern = &network[demand.leg.pattern];
        for (alight_call, call) in pattern.calls.iter().enumerate().skip(1) {
            let Point(east_m, north_m) = call.point;
            for near in tree.locate_within_distance([east_m, north_m], TRANSFER_WITHIN_M * TRANSFER_WITHIN_M)
            {
                let (to_leg, board_call) = near.data;
                if network[patterns[to_leg]].route != pattern.route {
                    demand.interchanges.push(Interchange { alight_call, to_leg, board_call });
                }
            }
        }
        demand.interchanges.sort_unstable();
    }
}

/// Draws an index, with chances in proportion to the weights.
fn pick(rng: &mut Pcg64Mcg, weights: impl Iterator<Item = f64> + Clone) -> Option<usize> {
    let mut left = rng.random::<f64>() * weights.clone().sum::<f64>();
    for (index, weight) in weights.enumerate() {
        left -= weight;
        if left < 0.0 {
            return Some(index);
        }
    }
    None
}
