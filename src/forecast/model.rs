//! A corridor made ready to be run forward many times.

use std::collections::BTreeMap;

use super::line::{Line, LineBuilder};
use super::operation::Operation;
use super::queue::Queue;
use super::start::{Start, Step};
use super::transfers::Transfer;
use super::trips::{Onward, TripList};
use crate::base::ids::{Key, VehicleId};
use crate::base::time::Time;
use crate::engine::estimate::measurement::Measurement;
use crate::engine::service_state::ServiceState;
use crate::engine::settings::{Costs, Settings};
use crate::engine::status::BusStatus;
use crate::engine::track::location::Stage;
use crate::network::{Network, PatternIdx, RouteIdx};
use crate::service::{Order, Status, Trip, TripName};

/// A departure longer ago than this has been through the reorder window.
const LEARNED_AFTER_SECS: f64 = 120.0;
/// A departure that is worked out to be this soon after a recorded one is that one.
const SAME_DEPARTURE_SECS: f64 = 45.0;
/// A bus that left this much before a trip's start was making that trip.
const EARLY_START_SECS: f64 = 60.0;

/// A corridor model is the lines, trips and buses that every run starts from. Its times are in seconds from the
/// service state's.
pub struct CorridorModel<'a> {
    pub(super) state: &'a ServiceState,
    /// By pattern.
    pub(super) lines: Vec<Line>,
    pub(super) trip_list: TripList<'a>,
    /// For each trip.
    pub(super) trips: Vec<TripModel>,
    /// The tracked buses, in the service state's order, and then those that are due to come into service.
    pub(super) buses: Vec<Bus>,
    pub(super) fleets: Vec<Fleet>,
    pub(super) queues: Vec<Queue>,
    pub(super) transfers: Vec<Transfer>,
}

/// Progress is how a bus is getting on with its trip.
pub struct Progress {
    /// When a bus that took the usual times would have left its first stop to be there. The gap between two buses is the difference.
    pub usual_start_secs: f64,
    /// At its next call, if it names its trip.
    pub late_secs: Option<f64>,
}

/// A fleet is one route's buses, with those that their blocks will bring to it.
pub(super) struct Fleet {
    pub buses: Vec<usize>,
    /// How many of them are to leave it.
    pub surplus: u32,
}

pub(super) struct TripModel {
    pub line: usize,
    pub start_secs: f64,
    pub next_on_line: Option<usize>,
    pub onward: Onward,
    /// Whether it turns short, starts short or runs express.
    pub skips_calls: bool,
    /// Whether a tracked bus is on it.
    pub is_taken: bool,
    /// Whether it has been run or missed, so that a bus with no trip of its own will not take it.
    pub has_gone: bool,
}

/// A bus is a vehicle as the model moves it.
#[derive(Clone, Copy)]
pub(super) struct Bus {
    /// It is the same in every model, so that its luck is too.
    pub identity: u64,
    pub line: usize,
    pub trip: Option<usize>,
    pub call: usize,
    pub step: Step,
    /// When that step happens.
    pub secs: f64,
    /// The multiple of the usual times that it is expected to take.
    pub pace: f64,
    /// A further multiple, which is drawn for each run and which no policy can see.
    pub own_pace: f64,
    pub load: f64,
    /// Whether `load` started from what the bus reported on this trip.
    pub is_load_reported: bool,
    pub stops_served: u64,
    /// When it reached the stop or terminal that it is at.
    pub arrived_secs: Option<f64>,
    /// Whether its feed says which trip it is on. If not, that is a guess.
    pub names_trips: bool,
}

impl Bus {
    /// A bus that comes into service at a line's first stop.
    fn pulling_out(identity: Key, line: usize, trip: Option<usize>, secs: f64) -> Self {
        Self {
            identity: identity.0,
            line,
            trip,
            call: 0,
            step: Step::PullOut,
            secs,
            pace: 1.0,
            own_pace: 1.0,
            load: 0.0,
            is_load_reported: false,
            stops_served: 0,
            arrived_secs: None,
            names_trips: true,
        }
    }
}

impl<'a> CorridorModel<'a> {
    /// Without `demand` there are no riders, and dwells grow with the gap ahead by a fixed share.
    pub fn new(
        network: &'a Network,
        settings: &Settings,
        state: &'a ServiceState,
        operation: Operation,
        demand: Option<&Measurement>,
    ) -> Self {
        let Operation { mut trips, dropped, dispatched, joining } = operation;
        let mut builder = LineBuilder::new(network, settings, state, demand);
        let mut fleet_indices = BTreeMap::new();
        let mut fleets = Vec::new();
        for (&index, pattern) in &state.patterns {
            let dispatch = dispatched.get(&network[index].route);
            let fleet = *fleet_indices.entry(network[index].route).or_insert_with(|| {
                fleets.push(Fleet {
                    buses: Vec::new(),
                    surplus: dispatch.map_or(0, |dispatch| dispatch.surplus),
                });
                fleets.len() - 1
            });
            builder.add(index, pattern, fleet, dispatch);
        }
        trips.retain(|trip| state.patterns.contains_key(&trip.pattern));
        let mut model = Self {
            state,
            lines: builder.lines,
            trip_list: TripList::new(network, trips, &dropped),
            trips: Vec::new(),
            buses: Vec::new(),
            fleets,
            queues: builder.queues,
            transfers: Vec::new(),
        };
        model.add_trips();
        model.add_tracked_buses(network, &settings.costs, &dropped);
        model.add_latest_departures();
        model.mark_gone_trips();
        model.add_pull_outs(network);
        model.add_joining_buses(network, &joining);
        model.fill_fleets();
        if let Some(demand) = demand {
            model.transfers = Transfer::all(network, demand, |pattern, call| {
                model.find_line(pattern).map(|line| model.lines[line].stops[call].queue)
            });
        }
        model
    }

    pub fn time(&self) -> Time {
        self.state.time
    }

    /// How far each tracked bus has got, for those that are on a trip.
    pub fn progress(&self) -> impl Iterator<Item = (&VehicleId, Progress)> {
        self.buses.iter().zip(&self.state.buses).filter_map(|(bus, status)| {
            let stop = &self.lines[bus.line].stops[bus.call];
            let trip = if bus.names_trips { bus.trip.map(|trip| &self.trip_list.trips[trip]) } else { None };
            let (usual_secs, due) = match bus.step {
                Step::Arrive => (stop.usual_arrival_secs, trip.map(|trip| trip.arrival(bus.call))),
                Step::Leave => (stop.usual_departure_secs, trip.map(|trip| trip.departure(bus.call))),
                Step::TakeTrip | Step::PullOut | Step::Gone => return None,
            };
            let late_secs = due.map(|due| bus.secs - due.secs_since(self.time()));
            Some((&status.vehicle, Progress { usual_start_secs: bus.secs - usual_secs, late_secs }))
        })
    }

    pub(super) fn find_line(&self, pattern: PatternIdx) -> Option<usize> {
        self.lines.binary_search_by_key(&pattern, |line| line.pattern).ok()
    }

    fn line_of(&self, pattern: PatternIdx) -> usize {
        self.lines.partition_point(|line| line.pattern < pattern)
    }

    /// The buses of a line's route.
    pub(super) fn fleet_of(&self, line: usize) -> &[usize] {
        &self.fleets[self.lines[line].fleet].buses
    }

    /// The trip at an index, if it leaves some stops' riders to the bus behind.
    pub(super) fn skipping_trip(&self, trip: Option<usize>) -> Option<&Trip> {
        trip.filter(|&trip| self.trips[trip].skips_calls).map(|trip| &self.trip_list.trips[trip])
    }

    /// Each tracked bus's trip and the one after, as far as they are known. A bus at the end of one trip is on the next.
    pub fn duties(&self) -> impl Iterator<Item = Vec<&Trip>> {
        self.buses[..self.state.buses.len()].iter().map(|bus| {
            let has_finished = bus.step == Step::TakeTrip && bus.call > 0;
            self.trips_from(bus.trip)
                .skip(has_finished.into())
                .take(2)
                .map(|trip| &self.trip_list.trips[trip])
                .collect()
        })
    }

    /// When a trip is due to leave a call.
    pub(super) fn printed_secs(&self, trip: usize, call: usize) -> f64 {
        self.trips[trip].start_secs + f64::from(self.trip_list.trips[trip].times[call].1)
    }

    /// A trip, and those that its block has its bus make afterwards.
    fn trips_from(&self, first: Option<usize>) -> impl Iterator<Item = usize> {
        let next = |&trip: &usize| match self.trips[trip].onward {
            Onward::Trip(next) => Some(next),
            Onward::Any | Onward::None => None,
        };
        std::iter::successors(first, next).take(self.trips.len())
    }

    fn add_trips(&mut self) {
        let mut latest_trips: Vec<Option<usize>> = vec![None; self.lines.len()];
        for (index, trip) in self.trip_list.trips.iter().enumerate() {
            let line = self.line_of(trip.pattern);
            let start_secs = trip.start.secs_since(self.state.time);
            if let Some(before) = latest_trips[line].replace(index) {
                self.trips[before].next_on_line = Some(index);
            }
            self.trips.push(TripModel {
                line,
                start_secs,
                next_on_line: None,
                onward: self.trip_list.next_in_block(index),
                skips_calls: trip.leaves_riders(),
                is_taken: false,
                has_gone: false,
            });
        }
    }

    fn add_tracked_buses(&mut self, network: &Network, costs: &Costs, dropped: &[Trip]) {
        let state = self.state;
        let given_away = self.trip_list.trips.iter().filter(|trip| trip.alterations.vehicle.is_some());
        let lost_trips: Vec<_> =
            dropped.iter().filter(|trip| trip.block.is_some()).chain(given_away).collect();
        let trip_lost_by = |bus: &BusStatus| {
            let is_its_own =
                |trip: &&Trip| bus.location.trip.is_some() && trip.printed_as() == bus.location.trip;
            lost_trips
                .iter()
                .copied()
                .find(is_its_own)
                .filter(|trip| trip.alterations.vehicle.as_ref() != Some(&bus.vehicle))
        };
        let relieved: Vec<_> = state.buses.iter().map(trip_lost_by).collect();
        let trips = self.trip_list.assign(&state.buses, &relieved);
        for ((bus, trip), lost_trip) in state.buses.iter().zip(trips).zip(relieved) {
            let identity = Key::of(&[&bus.vehicle], 0);
            if let Some(lost_trip) = lost_trip {
                self.buses.push(match self.trip_list.next_for_its_bus(lost_trip, Some(&bus.vehicle)) {
                    Some(next) => Bus::pulling_out(
                        identity,
                        self.trips[next].line,
                        Some(next),
                        self.trips[next].start_secs.max(0.0),
                    ),
                    None => Bus {
                        step: Step::Gone,
                        ..Bus::pulling_out(identity, self.line_of(bus.location.pattern), None, 0.0)
                    },
                });
                continue;
            }
            let pattern = bus.location.pattern;
            let line = self.line_of(pattern);
            let Start { step, call, secs } =
                Start::of(&bus.location, &network[pattern], &self.lines[line], state.time);
            let arrived = match bus.location.stage {
                Stage::Waiting { arrived, .. } => arrived,
                Stage::Finished { arrived } | Stage::AtStop { arrived, .. } => Some(arrived),
                Stage::Driving { .. } => None,
            };
            let capacity = costs.capacity_of(&network[network[pattern].route].id);
            let reported_load =
                if step == Step::TakeTrip { None } else { bus.occupancy_share.map(|share| share * capacity) };
            self.buses.push(Bus {
                identity: identity.0,
                line,
                trip,
                call,
                step,
                secs: secs + bus.detour_secs,
                pace: bus.pace,
                own_pace: 1.0,
                load: reported_load.unwrap_or(self.lines[line].stops[call].usual_load),
                is_load_reported: reported_load.is_some(),
                stops_served: 0,
                arrived_secs: arrived.map(|time| time.secs_since(state.time)),
                names_trips: bus.location.trip.is_some(),
            });
            if let Some(trip) = trip {
                self.trips[trip].is_taken = true;
            }
        }
    }

    /// Visits are learned a minute or so late, so the stops just behind each bus do not yet know that it has been.
    fn add_latest_departures(&mut self) {
        for (bus, status) in self.buses.iter().zip(&self.state.buses) {
            let is_altered = bus.trip.is_some_and(|trip| self.trips[trip].skips_calls);
            if is_altered || status.detour_secs > 0.0 {
                continue;
            }
            let stops = &self.lines[bus.line].stops;
            let mut arrival_secs = bus.secs.min(stops[bus.call].segment(0.0).running_secs);
            for call in (0..bus.call).rev() {
                let departure_secs = arrival_secs - stops[call + 1].segment(0.0).running_secs;
                if departure_secs < -LEARNED_AFTER_SECS {
                    break;
                }
                let queue = &mut self.queues[stops[call].queue];
                if queue.last_departure_secs.is_none_or(|secs| departure_secs - secs > SAME_DEPARTURE_SECS) {
                    queue.depart(departure_secs, departure_secs);
                }
                arrival_secs = departure_secs - stops[call].segment(0.0).dwell_secs;
            }
        }
    }

    /// A line's trips leave in order, so those before the latest to leave have gone. Its start is known if a bus is
    /// still on it, and is otherwise taken from the last departure seen.
    fn mark_gone_trips(&mut self) {
        let mut latest_starts_secs: Vec<Option<f64>> = vec![None; self.lines.len()];
        for bus in self.buses.iter().filter(|bus| bus.call > 0) {
            if let Some(trip) = bus.trip {
                let start_secs = self.trips[trip].start_secs;
                let latest_secs = latest_starts_secs[bus.line].get_or_insert(start_secs);
                *latest_secs = latest_secs.max(start_secs);
            }
        }
        for trip in &mut self.trips {
            let left_secs = self.queues[self.lines[trip.line].stops[0].queue].last_departure_secs;
            let latest_secs = latest_starts_secs[trip.line].or(left_secs.map(|secs| secs + EARLY_START_SECS));
            trip.has_gone = latest_secs.is_some_and(|secs| trip.start_secs <= secs);
        }
    }

    fn fill_fleets(&mut self) {
        for (index, bus) in self.buses.iter().enumerate() {
            let lines: Vec<_> = self.trips_from(bus.trip).map(|trip| self.trips[trip].line).collect();
            for line in lines.into_iter().chain([bus.line]) {
                let buses = &mut self.fleets[self.lines[line].fleet].buses;
                if buses.last() != Some(&index) {
                    buses.push(index);
                }
            }
        }
    }

    /// A trip that no earlier one leads to needs a bus from the depot.
    fn add_pull_outs(&mut self, network: &Network) {
        for (index, (trip, scheduled)) in self.trips.iter().zip(&self.trip_list.trips).enumerate() {
            let starts_block = scheduled.status != Status::InTurn
                && scheduled.run.is_some_and(|run| run.layover_secs.is_none());
            if (starts_block || scheduled.alterations.brings_bus) && trip.start_secs > 0.0 && !trip.is_taken {
                let name = TripName::of(network, scheduled);
                let identity = Key::of(&[&name.id], 0).and(&name.start.millis().to_le_bytes());
                self.buses.push(Bus::pulling_out(identity, trip.line, Some(index), trip.start_secs));
            }
        }
    }

    fn add_joining_buses(&mut self, network: &Network, joining: &[(RouteIdx, Order)]) {
        for (number, (route, order)) in joining.iter().enumerate() {
            let starts_there = |trip: &Trip| {
                let pattern = &network[trip.pattern];
                pattern.route == *route && network[pattern.calls[0].stop].id == order.stop
            };
            let trips = self.trip_list.trips.iter().enumerate().filter(|(_, trip)| starts_there(trip));
            let nearest = trips.min_by_key(|(_, trip)| (trip.start.millis() - order.start.millis()).abs());
            let Some((index, trip)) = nearest else { continue };
            let own_trip = (trip.status != Status::InTurn).then_some(index);
            let identity = Key::of(&[&network[*route].id], 0).and(&number.to_le_bytes());
            let secs = order.start.secs_since(self.time()).max(0.0);
            self.buses.push(Bus::pulling_out(identity, self.trips[index].line, own_trip, secs));
        }
    }
}
