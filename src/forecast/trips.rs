//! The trips that are meant to run, and which bus makes which.

use std::collections::BTreeSet;
use std::ops::Range;

use crate::base::ids::{BlockId, VehicleId};
use crate::base::time::{MINUTE_SECS, Time};
use crate::engine::service_state::MAX_FORECAST_SECS;
use crate::engine::status::BusStatus;
use crate::engine::track::location::Stage;
use crate::network::schedule::{MAX_LAYOVER_SECS, SAME_TERMINAL_M, mismatch_secs};
use crate::network::{Network, PatternIdx, RouteIdx};
use crate::service::{LONGEST_TRIP_SECS, Status, Trip};

/// A bus that names no trip is on none that fits it worse than this.
const MAX_UNNAMED_MISMATCH_SECS: f64 = 30.0 * MINUTE_SECS;
/// A late bus still makes a trip that was due out this long before it is ready.
const MAX_LATE_START_SECS: f64 = 20.0 * MINUTE_SECS;

/// The starts of the trips that a forecast from `now` needs.
pub fn span_of_starts(now: Time) -> Range<Time> {
    now.plus_secs(-LONGEST_TRIP_SECS)..now.plus_secs(MAX_FORECAST_SECS + MAX_LATE_START_SECS)
}

/// A trip list is a corridor's scheduled trips, by route and then start. A trip is known by its index here.
pub(super) struct TripList<'a> {
    network: &'a Network,
    pub trips: Vec<Trip>,
    /// The route of each trip.
    routes: Vec<RouteIdx>,
    /// Those that have lost or gained a trip, or a bus, so that the timetable does not say which trip follows which.
    changed_blocks: BTreeSet<Option<BlockId>>,
}

impl<'a> TripList<'a> {
    pub fn new(network: &'a Network, mut trips: Vec<Trip>, dropped: &[Trip]) -> Self {
        trips.sort_by_key(|trip| (network[trip.pattern].route, trip.start));
        let routes = trips.iter().map(|trip| network[trip.pattern].route).collect();
        let is_changed = |trip: &&Trip| {
            trip.alterations.vehicle.is_some() || (trip.run.is_none() && trip.status == Status::OnBlock)
        };
        let changed_blocks =
            trips.iter().filter(is_changed).chain(dropped).map(|trip| trip.block.clone()).collect();
        Self { network, trips, routes, changed_blocks }
    }

    fn of_route(&self, pattern: PatternIdx) -> Range<usize> {
        let route = self.network[pattern].route;
        self.routes.partition_point(|&other| other < route)
            ..self.routes.partition_point(|&other| other <= route)
    }

    /// The trip that each bus is on. Buses that name theirs come first, and then those that fit best.
    /// Those that are `relieved` are on none.
    pub fn assign(&self, buses: &[BusStatus], relieved: &[Option<&Trip>]) -> Vec<Option<usize>> {
        let mut fits = Vec::new();
        for (bus, state) in buses.iter().enumerate().filter(|&(bus, _)| relieved[bus].is_none()) {
            for trip in self.of_route(state.location.pattern) {
                fits.extend(self.fit(state, &self.trips[trip]).map(|fit| (fit, bus, trip)));
            }
        }
        fits.sort_unstable();
        let mut assigned = vec![None; buses.len()];
        let mut is_taken = vec![false; self.trips.len()];
        for (_, bus, trip) in fits {
            if assigned[bus].is_none() && !is_taken[trip] {
                assigned[bus] = Some(trip);
                is_taken[trip] = true;
            }
        }
        assigned
    }

    /// `None` if the bus cannot be on the trip.
    fn fit(&self, bus: &BusStatus, trip: &Trip) -> Option<Fit> {
        let location = &bus.location;
        let given_to = trip.alterations.vehicle.as_ref();
        if trip.pattern != location.pattern || given_to.is_some_and(|vehicle| *vehicle != bus.vehicle) {
            return None;
        }
        let pattern = &self.network[trip.pattern];
        let due = trip.departure(pattern.call_before(location.along_m(pattern)));
        let (time, is_waiting) = match location.stage {
            Stage::Finished { arrived } => (arrived, false),
            stage => (location.time, matches!(stage, Stage::Waiting { .. })),
        };
        let mismatch_secs = mismatch_secs(time.secs_since(due));
        let is_named = location.trip.is_some() && location.trip == trip.printed_as();
        let is_named = is_named || (given_to.is_some() && mismatch_secs <= MAX_UNNAMED_MISMATCH_SECS);
        // Buses that wait with no trip take theirs in turn, as the model runs.
        let is_plausible = is_named || (!is_waiting && mismatch_secs <= MAX_UNNAMED_MISMATCH_SECS);
        is_plausible.then_some(Fit { is_unnamed: !is_named, mismatch_secs: mismatch_secs as u64 })
    }

    /// The trip that a bus makes after `finished`: the next of its block that is to run, if it has one.
    pub fn next_in_block(&self, finished: usize) -> Onward {
        let trip = &self.trips[finished];
        if let Some(back) = self.taken_up_after(trip) {
            return Onward::Trip(back);
        }
        if trip.run.is_none() && trip.alterations.brings_bus {
            return Onward::None;
        }
        if trip.block.is_none() || trip.status == Status::InTurn {
            return Onward::Any;
        }
        if self.changed_blocks.contains(&trip.block) {
            return self
                .next_for_its_bus(trip, trip.alterations.vehicle.as_ref())
                .map_or(Onward::None, Onward::Trip);
        }
        let next_pattern = match trip.run.map(|run| run.next_trip) {
            Some(Some(next)) => self.network[next].pattern,
            Some(None) => return Onward::None,
            None => trip.pattern,
        };
        let candidates = self.of_route(next_pattern);
        let earlier = self.trips[candidates.clone()].partition_point(|next| next.start <= trip.start);
        let mut later = candidates.start + earlier..candidates.end;
        let is_in_turn = |index: usize| self.trips[index].status == Status::InTurn;
        match later.clone().find(|&index| self.trips[index].block == trip.block) {
            Some(index) if !is_in_turn(index) && self.follows(trip, index) => Onward::Trip(index),
            _ if later.any(is_in_turn) => Onward::Any,
            Some(index) => Onward::Trip(index),
            None => Onward::None,
        }
    }

    /// The trip that a bus takes up once it has turned short.
    fn taken_up_after(&self, trip: &Trip) -> Option<usize> {
        trip.alterations.turns_at?;
        let printed_start = trip.run.map_or(trip.start, |run| run.start);
        self.of_route(trip.pattern).find(|&back| {
            self.trips[back].alterations.taken_up.is_some_and(|(_, from)| from == printed_start)
        })
    }

    /// The next trip of a block, on whichever route, unless that has been given to another bus than `vehicle`.
    pub fn next_for_its_bus(&self, trip: &Trip, vehicle: Option<&VehicleId>) -> Option<usize> {
        let is_later = |(_, next): &(usize, &Trip)| {
            next.block.is_some() && next.block == trip.block && next.start > trip.start
        };
        let (index, next) =
            self.trips.iter().enumerate().filter(is_later).min_by_key(|(_, next)| next.start)?;
        next.alterations.vehicle.as_ref().is_none_or(|given_to| Some(given_to) == vehicle).then_some(index)
    }

    /// Whether the timetable has no other trip of their block between two.
    fn follows(&self, trip: &Trip, next: usize) -> bool {
        trip.run.is_some_and(|run| run.next_trip == self.trips[next].printed_as())
    }

    /// The pattern and start of the trip that follows `finished`, if its bus keeps time. It need not be in this list.
    pub fn meant_next(&self, finished: usize, turnaround_secs: f64) -> Option<(PatternIdx, Time)> {
        let trip = &self.trips[finished];
        if trip.status == Status::OnBlock
            && let Onward::Trip(next) = self.next_in_block(finished)
        {
            return Some((self.trips[next].pattern, self.trips[next].start));
        }
        if trip.status != Status::InTurn
            && let Some(run) = trip.run
        {
            return run.next_trip.map(|next| (self.network[next].pattern, run.released));
        }
        let ready = trip.end().plus_secs(turnaround_secs);
        let last_call = self.network[trip.pattern].last_call();
        let next =
            self.next_from(trip.pattern, last_call, ready, |next| self.trips[next].start > trip.end())?;
        Some((self.trips[next].pattern, self.trips[next].start))
    }

    /// The first free trip that a bus can make, if it is ready at a call of `pattern`.
    pub fn next_from(
        &self,
        pattern: PatternIdx,
        call: usize,
        ready: Time,
        is_free: impl Fn(usize) -> bool,
    ) -> Option<usize> {
        let here = self.network[pattern].calls[call].point;
        let route = self.of_route(pattern);
        let earliest = ready.plus_secs(-MAX_LATE_START_SECS);
        let first = route.start + self.trips[route.clone()].partition_point(|trip| trip.start < earliest);
        let mut soon = (first..route.end)
            .take_while(|&index| self.trips[index].start.secs_since(ready) <= MAX_LAYOVER_SECS);
        soon.find(|&index| {
            let first_stop = self.network[self.trips[index].pattern].calls[0].point;
            // A trip that starts short is kept for the bus that turns onto it.
            is_free(index)
                && self.trips[index].first_call() == 0
                && first_stop.distance_m(here) <= SAME_TERMINAL_M
        })
    }
}

/// A fit is how well a bus suits a trip. Less is better.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
struct Fit {
    is_unnamed: bool,
    mismatch_secs: u64,
}

/// This is what a bus's block has it do after a trip.
#[derive(Clone, Copy)]
pub(super) enum Onward {
    Trip(usize),
    /// There is no block to go by, so it takes the next trip from its terminal.
    Any,
    /// It leaves service, or the corridor.
    None,
}
