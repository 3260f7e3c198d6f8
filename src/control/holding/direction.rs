//! One direction of a route, with its buses placed in time.
//!
//! Each bus is reduced to a *start*: when a bus that took the expected times would have left the terminal to be where
//! this one is. The gap between two buses is then the difference of their starts, wherever they are.

use super::advice::BusSpacing;
use crate::base::ids::VehicleId;
use crate::base::time::{HOUR_SECS, MINUTE_SECS, Time};
use crate::control::active_plan::ActivePlan;
use crate::engine::estimate::measure::EstimateReader;
use crate::engine::estimate::measurement::Measurement;
use crate::engine::track::{Between, Sighting, Whereabouts};
use crate::network::schedule::{Leg, SAME_TERMINAL_M};
use crate::network::{Pattern, PatternIdx, RouteIdx, Trip};

/// A bus that has not reported for this long may be anywhere.
const LOST_SECS: f64 = 3.0 * MINUTE_SECS;
/// A departure is on record by this long after it.
const RECORDED_SECS: f64 = 3.0 * MINUTE_SECS;
/// A start this near a recorded departure is that departure.
const SAME_DEPARTURE_SECS: f64 = 45.0;
/// Tracking confirms a trip only some way into it. Until then a bus is placed by its position alone.
const UNCONFIRMED_M: f64 = 900.0;
/// A bus has left the first stop when it is this far on: a little way if it is moving, and past any stray fix if not.
const LEFT_M: f64 = 20.0;
const SURELY_LEFT_M: f64 = 250.0;
const ROADSIDE_M: f64 = 50.0;

/// A route direction is one main pattern, with the buses that are on it or about to be.
pub struct RouteDirection<'a> {
    pub index: PatternIdx,
    pub pattern: &'a Pattern,
    pub trip: &'a Trip,
    pub calls: Vec<ExpectedCall>,
    /// Whether its buses run by their gaps. Where riders go by printed times, or the route branches, they do not.
    pub is_advised: bool,
    pub headway_secs: f64,
    /// The plan's departures around now, in order.
    pub planned: Vec<Time>,
    /// The buses on the road, the leading one first.
    pub running: Vec<RunningBus>,
    /// When the last of them left the terminal.
    pub last_departure: Option<Time>,
    /// The buses that will leave the terminal next, in order.
    pub upcoming: Vec<UpcomingBus>,
}

/// An expected call is a stop's usual times and riders.
#[derive(Clone, Copy, Default)]
pub struct ExpectedCall {
    /// Expected, after the start.
    pub arrive_secs: f64,
    pub leave_secs: f64,
    /// Riders a second who board here, and who stay aboard.
    pub boarding: f64,
    pub through: f64,
}

/// A running bus is one that has left the terminal.
pub struct RunningBus {
    pub vehicle: VehicleId,
    pub start: Time,
    /// The call that it is at or going to.
    pub call: usize,
    pub at_stop_since: Option<Time>,
    along_m: f64,
}

/// An upcoming bus is one that has yet to leave the terminal, and may not have reached it.
pub struct UpcomingBus {
    /// Absent for a bus that the timetable brings from the depot.
    pub vehicle: Option<VehicleId>,
    pub arrival: Time,
    pub is_waiting: bool,
    /// When it can leave, and then when it is to.
    pub start: Time,
}

impl<'a> RouteDirection<'a> {
    pub fn of_route(
        reader: &EstimateReader<'a>,
        route: RouteIdx,
        active: &ActivePlan,
        demand: Option<&Measurement>,
        buses: &[(VehicleId, Sighting)],
        now: Time,
    ) -> Vec<Self> {
        if buses.is_empty() {
            return Vec::new();
        }
        let network = reader.network;
        let day = reader.schedule.route(route);
        let Some(service) = day.service(network, now) else { return Vec::new() };
        let service_plan = active.service_plan(&network[route].id, now);
        let is_advised = service_plan.is_some() || !reader.settings.planning.leaves_alone(day, &service);
        let around = now.plus_secs(-HOUR_SECS)..now.plus_secs(2.0 * HOUR_SECS);
        let direction = |(leg, &(trip, _)): (&Leg, &(_, f64))| {
            let pattern = &network[leg.pattern];
            let trip: &Trip = &network[trip];
            let pull_outs = leg.runs.iter().filter(|run| {
                service_plan.is_none() && run.layover_secs.is_none() && (now..around.end).contains(&run.start)
            });
            let pull_outs = pull_outs.map(|run| UpcomingBus {
                vehicle: None,
                arrival: run.start,
                is_waiting: false,
                start: run.start,
            });
            Self {
                index: leg.pattern,
                pattern,
                trip,
                calls: expected_calls(reader, leg.pattern, trip, demand),
                is_advised,
                headway_secs: service_plan.map_or(service.headway_secs, |plan| plan.headway_secs()),
                planned: active.starts(network, reader.schedule, route, pattern.direction, &around),
                running: Vec::new(),
                last_departure: None,
                upcoming: pull_outs.collect(),
            }
        };
        let mut directions: Vec<_> = day.legs.iter().zip(&service.legs).map(direction).collect();
        let layover_secs = reader.settings.holding.min_layover_secs;
        for (vehicle, sighting) in buses.iter().filter(|(_, bus)| now.secs_since(bus.time()) <= LOST_SECS) {
            match sighting {
                Sighting::OnTrip(bus) => {
                    let own = &network[bus.pattern];
                    let direction =
                        directions.iter_mut().find(|direction| direction.pattern.direction == own.direction);
                    if let Some(direction) = direction {
                        direction.place(vehicle, own, bus);
                    }
                }
                Sighting::Between(bus) => {
                    let away_m = |direction: &Self| direction.pattern.calls[0].point.distance_m(bus.point);
                    let direction = directions.iter_mut().min_by(|a, b| away_m(a).total_cmp(&away_m(b)));
                    if let Some(direction) = direction {
                        direction.place_near_terminal(vehicle, bus, layover_secs);
                    }
                }
            }
        }
        for index in 0..directions.len() {
            let arrivals = directions[(index + 1) % directions.len()]
                .turning_into(directions[index].pattern, layover_secs);
            let direction = &mut directions[index];
            direction.upcoming.extend(arrivals);
            direction.upcoming.sort_by_key(|bus| (!bus.is_waiting, bus.start));
            direction.running.sort_by_key(|bus| bus.start);
            direction.last_departure = direction.find_last_departure(reader, now);
        }
        directions
    }

    fn find_last_departure(&self, reader: &EstimateReader, now: Time) -> Option<Time> {
        let recorded = reader.estimates.last_departure(&self.pattern.calls[0]);
        let is_unrecorded = |&start: &Time| {
            recorded.is_none_or(|left| {
                now.secs_since(start) < RECORDED_SECS && start.secs_since(left) > SAME_DEPARTURE_SECS
            })
        };
        let latest = self.running.last().map(|bus| bus.start).filter(is_unrecorded).or(recorded);
        latest.filter(|&left| now.secs_since(left) < HOUR_SECS)
    }

    /// `own` is the bus's pattern, which may be a variant of the direction's.
    fn place(&mut self, vehicle: &VehicleId, own: &Pattern, bus: &Whereabouts) {
        let before = own.call_before(bus.along_m + 0.5);
        let on_main = if bus.pattern == self.index {
            Some(before)
        } else {
            self.pattern.calls.iter().position(|call| call.key == own.calls[before].key)
        };
        let Some(call) = on_main else { return };
        let along_m = self.pattern.calls[call].along_m + bus.along_m - own.calls[before].along_m;
        let (start, call) = match bus.at_stop_since {
            Some(since) => {
                let ExpectedCall { arrive_secs, leave_secs, .. } = self.calls[call];
                (since.plus_secs(-arrive_secs).max(bus.time.plus_secs(-leave_secs)), call)
            }
            None => self.start_from(along_m, bus.time),
        };
        self.running.push(RunningBus {
            vehicle: vehicle.clone(),
            start,
            call,
            at_stop_since: bus.at_stop_since,
            along_m,
        });
    }

    /// The start and the next call of a bus that is between stops.
    fn start_from(&self, along_m: f64, time: Time) -> (Time, usize) {
        let call = self.pattern.call_before(along_m).min(self.pattern.last_call() - 1);
        let from_m = self.pattern.calls[call].along_m;
        let to_m = self.pattern.calls[call + 1].along_m;
        let left_secs = self.calls[call].leave_secs;
        let due_secs = self.calls[call + 1].arrive_secs;
        let share = ((along_m - from_m) / (to_m - from_m)).clamp(0.0, 1.0);
        (time.plus_secs(-left_secs - share * (due_secs - left_secs)), call + 1)
    }

    fn place_near_terminal(&mut self, vehicle: &VehicleId, bus: &Between, layover_secs: f64) {
        let first = &self.pattern.calls[0];
        let mut along_m = None;
        let stretch = first.along_m + if bus.is_moving { LEFT_M } else { SURELY_LEFT_M }
            ..=first.along_m + UNCONFIRMED_M;
        self.pattern
            .shape
            .passes(bus.point, stretch, ROADSIDE_M, |pass| along_m = along_m.or(Some(pass.along_m)));
        if let Some(along_m) = along_m {
            let (start, call) = self.start_from(along_m, bus.time);
            self.running.push(RunningBus {
                vehicle: vehicle.clone(),
                start,
                call,
                at_stop_since: None,
                along_m,
            });
        } else if first.point.distance_m(bus.point) <= SAME_TERMINAL_M {
            let start = bus.arrived.map_or(bus.time, |arrived| arrived.plus_secs(layover_secs));
            let arrival = bus.arrived.unwrap_or(bus.time);
            self.upcoming.push(UpcomingBus {
                vehicle: Some(vehicle.clone()),
                arrival,
                is_waiting: true,
                start,
            });
        }
    }

    /// This direction's buses as the next on a pattern that starts where it ends.
    fn turning_into(&self, next: &Pattern, layover_secs: f64) -> Vec<UpcomingBus> {
        let last = self.pattern.last_call();
        if self.pattern.calls[last].point.distance_m(next.calls[0].point) > SAME_TERMINAL_M {
            return Vec::new();
        }
        let next_trip = |bus: &RunningBus| {
            let arrival = bus.start.plus_secs(self.calls[last].arrive_secs);
            let vehicle = Some(bus.vehicle.clone());
            UpcomingBus { vehicle, arrival, is_waiting: false, start: arrival.plus_secs(layover_secs) }
        };
        self.running.iter().map(next_trip).collect()
    }

    pub fn spacings(&self) -> Vec<BusSpacing> {
        let spacing = |vehicle: &VehicleId, along_m, gap_ahead_secs| BusSpacing {
            vehicle: vehicle.clone(),
            along_m,
            gap_ahead_secs,
            headway_secs: self.headway_secs,
        };
        let aheads = [None].into_iter().chain(self.running.iter().map(|ahead| Some(ahead.start)));
        let running = self.running.iter().zip(aheads).map(|(bus, ahead)| {
            spacing(&bus.vehicle, Some(bus.along_m), ahead.map(|ahead| bus.start.secs_since(ahead)))
        });
        let waiting = self
            .upcoming
            .iter()
            .filter(|bus| bus.is_waiting)
            .filter_map(|bus| Some(spacing(bus.vehicle.as_ref()?, None, None)));
        running.chain(waiting).collect()
    }

    /// The starts of the buses that have yet to leave a call, in order.
    pub fn starts_before(&self, call: usize) -> impl Iterator<Item = Time> {
        let running = self.running.iter().filter(move |bus| bus.call <= call).map(|bus| bus.start);
        running.chain(self.upcoming.iter().map(|bus| bus.start))
    }
}

fn expected_calls(
    reader: &EstimateReader,
    index: PatternIdx,
    trip: &Trip,
    demand: Option<&Measurement>,
) -> Vec<ExpectedCall> {
    let pattern = &reader.network[index];
    let measured = demand.and_then(|demand| demand.routes.iter().find(|route| route.route == pattern.route));
    let mut measured = measured.iter().flat_map(|route| &route.calls).filter(|call| call.pattern == index);
    let mut calls = Vec::with_capacity(pattern.calls.len());
    let mut arrive_secs = 0.0;
    let mut load = 0.0;
    for call in 0..pattern.calls.len() {
        // With every pair of stops equally likely. Only the ratio of those aboard to those waiting matters.
        let even = ((pattern.last_call() - call) as f64, call as f64);
        let (boarding, alighting) = measured.next().map_or(even, |call| (call.boardings, call.alightings));
        let through = f64::max(0.0, load - alighting);
        load = through + boarding;
        let leave_secs = arrive_secs + reader.dwell_secs(pattern, trip, call).0;
        let (running_secs, signal_secs) = reader.onward_secs(pattern, trip, call);
        calls.push(ExpectedCall {
            arrive_secs,
            leave_secs,
            boarding: boarding / MINUTE_SECS,
            through: through / MINUTE_SECS,
        });
        arrive_secs = leave_secs + running_secs + signal_secs;
    }
    calls
}
