//! The riders who change buses, and the buses that they might catch.

use std::collections::{BTreeMap, BTreeSet};

use super::demand::Demand;
use super::riders::{Departure, MAX_WAIT_SECS, SHIFT_SHARE, StageRiders};
use super::sheet::{Place, Sheet};
use super::timetable::Timetable;
use super::traffic::{SAMPLES, Samples, Traffic, mean};
use crate::base::geo::DOORS_SECS;
use crate::base::ids::Key;
use crate::base::time::MINUTE_SECS;
use crate::network::{RouteIdx, StopIdx, TripIdx};

/// Moves and delays can change the order of two buses that are printed within this of each other.
const REACH_SECS: f64 = 15.0 * MINUTE_SECS;
/// A journey planner shows a connection that has this much time beyond the walk.
const PLANNED_MARGIN_SECS: f64 = 30.0;

/// These are all of a day's changes.
#[derive(Default)]
pub struct Changers {
    pub connections: Vec<Connection>,
    pub parties: Vec<Party>,
    /// For each stage, the connections that its time bears on.
    pub connections_of_stage: Vec<Vec<usize>>,
    /// For each connection, the parties that might make it.
    pub parties_of_connection: Vec<Vec<usize>>,
}

/// A connection is one trip's arrival at a stop, with the buses of another route that leave around then.
pub struct Connection {
    pub way: Way,
    pub from: Place,
    onward: Vec<Onward>,
}

/// This is a bus that the riders of a connection might go on by.
struct Onward {
    place: Place,
    /// Absent if it is the bus that they came on.
    walk_secs: Option<f64>,
}

impl Onward {
    fn needs_secs(&self, margin_secs: f64) -> f64 {
        self.walk_secs.map_or(0.0, |secs| secs + margin_secs)
    }
}

/// A way is what the connections of a day have in common.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub struct Way {
    /// Where the riders get off.
    pub hub: StopIdx,
    pub from: RouteIdx,
    pub to: RouteIdx,
}

/// A party is those who make one connection at present.
pub struct Party {
    pub connection: usize,
    pub riders: f64,
    planning_share: f64,
    /// The same connection from the trips before and after, each with what it costs to take that trip, as a wait.
    alternatives: [Option<(usize, f64)>; 2],
}

impl Connection {
    /// From getting off one bus until the next leaves, on each invented day.
    pub fn waits_secs(&self, traffic: &[Traffic], departures: &[Departure]) -> Samples {
        let left_secs = &departures[self.from.stage].left_secs;
        let running_secs = &traffic[self.from.stage].running_secs;
        let mut waits_secs = [MAX_WAIT_SECS; SAMPLES];
        for onward in &self.onward {
            let to = onward.place;
            let boarding_secs = onward.needs_secs(DOORS_SECS);
            let onward_left_secs = &departures[to.stage].left_secs;
            let onward_running_secs = &traffic[to.stage].running_secs;
            for sample in 0..SAMPLES {
                let arrival_secs = left_secs[sample] + self.from.share * running_secs[sample];
                let wait_secs =
                    onward_left_secs[sample] + to.share * onward_running_secs[sample] - arrival_secs;
                if wait_secs >= boarding_secs && wait_secs < waits_secs[sample] {
                    waits_secs[sample] = wait_secs;
                }
            }
        }
        waits_secs
    }

    pub fn mean_wait_secs(&self, traffic: &[Traffic], departures: &[Departure]) -> f64 {
        mean(&self.waits_secs(traffic, departures))
    }

    /// The wait that a timetable shows.
    fn printed_wait_secs(&self, timetable: &Timetable) -> f64 {
        let arrival_secs = timetable.at(self.from.trip, self.from.call).arrival_secs;
        let shown_secs = |onward: &Onward| {
            let secs = timetable.at(onward.place.trip, onward.place.call).departure_secs - arrival_secs;
            (secs >= onward.needs_secs(PLANNED_MARGIN_SECS)).then_some(secs)
        };
        self.onward.iter().filter_map(shown_secs).fold(MAX_WAIT_SECS, f64::min)
    }
}

impl Party {
    /// All its riders' waits, given each connection's mean and what riders expect of it. Those who plan their journey
    /// would as soon go a little earlier or later, half of them each, and take the trip that looks best.
    pub fn waiting_secs(&self, waits_secs: &[f64], expected_secs: &[f64]) -> f64 {
        let planned_secs = |nearer: Option<(usize, f64)>, further: Option<(usize, f64)>| {
            // On average, they are half a gap further from the trip on their own side, and a whole one from the other.
            let others = nearer.into_iter().chain(further.map(|(other, secs)| (other, 2.0 * secs)));
            let mut chosen = (self.connection, 0.0);
            for (other, shift_secs) in others {
                if expected_secs[other] + shift_secs < expected_secs[chosen.0] + chosen.1 {
                    chosen = (other, shift_secs);
                }
            }
            waits_secs[chosen.0] + chosen.1
        };
        let [earlier, later] = self.alternatives;
        let planners_secs = planned_secs(earlier, later).midpoint(planned_secs(later, earlier));
        let others_secs = waits_secs[self.connection];
        self.riders * (self.planning_share * planners_secs + (1.0 - self.planning_share) * others_secs)
    }
}

impl Changers {
    pub fn of(sheet: &Sheet, demand: &Demand, riders: &[StageRiders]) -> Self {
        let mut flows = BTreeMap::<(Key, Key), Flow>::new();
        for (change, changing) in &demand.changes {
            let from = sheet.timetable.pattern(change.trip).calls[change.alighted].key;
            let flow = flows.entry((from, change.onward)).or_default();
            flow.walk_secs = changing.walk_secs;
            *flow.riders.entry(change.trip).or_default() += changing.riders;
        }
        let keys: BTreeSet<_> = flows.keys().flat_map(|&(from, to)| [from, to]).collect();
        let calls = sheet.calling_at(&keys);
        let mut changers =
            Self { connections_of_stage: vec![Vec::new(); sheet.stages.len()], ..Self::default() };
        for ((from, to), flow) in &flows {
            let at = |key: &Key| calls.get(key).into_iter().flatten().copied();
            let feeders: Vec<_> = at(from).filter(|&(_, call)| call > 0).collect();
            let is_to_leave =
                |&(trip, call): &(TripIdx, usize)| call < sheet.timetable.pattern(trip).last_call();
            let onward: Vec<_> = at(to).filter(is_to_leave).collect();
            if !onward.is_empty() {
                changers.add_flow(sheet, riders, flow, &feeders, &onward);
            }
        }
        changers
    }

    /// For each connection, the wait that a timetable shows.
    pub fn printed_waits_secs(&self, timetable: &Timetable) -> Vec<f64> {
        self.connections.iter().map(|connection| connection.printed_wait_secs(timetable)).collect()
    }

    fn add_flow(
        &mut self,
        sheet: &Sheet,
        stage_riders: &[StageRiders],
        flow: &Flow,
        feeders: &[(TripIdx, usize)],
        onward: &[(TripIdx, usize)],
    ) {
        let arrival_secs = |(trip, call): (TripIdx, usize)| sheet.timetable.at(trip, call).arrival_secs;
        let mut made = BTreeMap::new();
        for (index, &feeder) in feeders.iter().enumerate() {
            let Some(&riders) = flow.riders.get(&feeder.0) else { continue };
            let mut connection = |index: usize| {
                let add = || self.add_connection(sheet, feeders[index], onward, flow.walk_secs);
                *made.entry(index).or_insert_with(add)
            };
            let neighbours = [index.checked_sub(1), Some(index + 1).filter(|&next| next < feeders.len())];
            let alternatives = neighbours.map(|other| {
                let gap_secs = (arrival_secs(feeders[other?]) - arrival_secs(feeder)).abs();
                Some((connection(other?), SHIFT_SHARE * gap_secs / 2.0))
            });
            let connection = connection(index);
            for each in alternatives.iter().flatten().map(|&(other, _)| other).chain([connection]) {
                self.parties_of_connection[each].push(self.parties.len());
            }
            let planning_share = stage_riders[self.connections[connection].from.stage].printed_share;
            self.parties.push(Party { connection, riders, planning_share, alternatives });
        }
    }

    fn add_connection(
        &mut self,
        sheet: &Sheet,
        (trip, call): (TripIdx, usize),
        onward: &[(TripIdx, usize)],
        walk_secs: f64,
    ) -> usize {
        let timetable = sheet.timetable;
        let arrival_secs = timetable.at(trip, call).arrival_secs;
        let first_after = |secs: f64| {
            onward.partition_point(|&(trip, call)| {
                timetable.at(trip, call).departure_secs < arrival_secs + secs
            })
        };
        let near = &onward[first_after(-REACH_SECS)..onward.len().min(first_after(REACH_SECS) + 1)];
        let boarding = |&(other, other_call): &(TripIdx, usize)| {
            let stays_aboard = sheet.next_trip(trip) == Some(other);
            Onward {
                place: sheet.leaving(other, other_call),
                walk_secs: (!stays_aboard).then_some(walk_secs),
            }
        };
        let pattern = timetable.pattern(trip);
        let connection = Connection {
            way: Way {
                hub: pattern.calls[call].stop,
                from: pattern.route,
                to: timetable.pattern(onward[0].0).route,
            },
            from: sheet.reaching(trip, call),
            onward: near.iter().map(boarding).collect(),
        };
        let index = self.connections.len();
        for place in connection.onward.iter().map(|onward| &onward.place).chain([&connection.from]) {
            self.connections_of_stage[place.stage].push(index);
        }
        self.connections.push(connection);
        self.parties_of_connection.push(Vec::new());
        index
    }
}

/// A flow is the riders who change from one call of a route to one of another, by the trip that brings them.
#[derive(Default)]
struct Flow {
    walk_secs: f64,
    riders: BTreeMap<TripIdx, f64>,
}
