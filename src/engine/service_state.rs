//! Where a corridor's buses are, and what the road ahead of them is like. A forecast starts from this.

use std::collections::{BTreeMap, BTreeSet};
use std::sync::Arc;

use super::estimate::driving::Driving;
use super::estimate::habits::Habits;
use super::estimate::measure::EstimateReader;
use super::estimate::trip_transfers::TripRiders;
use super::estimate::typical::{Segment, SegmentReader};
use super::status::{BusStatus, Condition};
use crate::base::ids::BlockId;
use crate::base::time::{HOUR_SECS, MINUTE_SECS, Time};
use crate::network::schedule::Schedule;
use crate::network::{Network, PatternIdx, RouteIdx, TripIdx};

/// No forecast looks further ahead than this.
pub const MAX_FORECAST_SECS: f64 = 90.0 * MINUTE_SECS;
/// Segments are estimated for now, and for this much later.
pub const LATER_SECS: f64 = HOUR_SECS;

/// A service state is one corridor at one moment. It owns its figures, so another thread can forecast from it.
#[derive(Clone)]
pub struct ServiceState {
    /// An index into the settings' corridors.
    pub corridor: usize,
    pub time: Time,
    pub schedule: Arc<Schedule>,
    /// Those that are running, by vehicle.
    pub buses: Vec<BusStatus>,
    /// Those that have been in trouble for less than a headway. Nobody counts on them, but most go on.
    pub interrupted: Vec<BusStatus>,
    /// For each route that has any, how many of its buses are stalled, silent or off their route.
    pub in_trouble: BTreeMap<RouteIdx, u32>,
    /// The trips of the buses that are lost, apart from those that are still driving on a diversion.
    pub abandoned_trips: Vec<TripIdx>,
    /// The patterns that buses are on, or that are due to run soon.
    pub patterns: BTreeMap<PatternIdx, Arc<PatternState>>,
    /// Those of the trips that the running buses are on, as far as taps have shown them.
    pub riders: Arc<BTreeMap<TripIdx, TripRiders>>,
}

#[derive(Clone)]
pub struct PatternState {
    pub habits: Habits,
    /// The layover before a trip, as measured lately.
    pub layover_secs: Option<f64>,
    /// Whether an earlier day has shown what demand does in the coming hours.
    pub knows_later_demand: bool,
    /// One for each call.
    pub calls: Vec<CallState>,
}

/// A call state is one stop of a pattern, with the segment that leads to it.
#[derive(Clone, Copy, Default)]
pub struct CallState {
    pub now: Segment,
    pub later: Segment,
    /// The share of its earliness that a bus waits out here.
    pub waiting_share: f64,
    pub last_departure: Option<Time>,
    /// Whether a dispatcher has closed it, or the route's buses have been going round it.
    pub is_closed: bool,
    /// Whether buses on a diversion have not been seen to call there.
    pub is_in_doubt: bool,
}

impl ServiceState {
    /// Whether an earlier day has shown what the coming hours are like.
    pub fn knows_later_hours(&self) -> bool {
        self.patterns.values().any(|pattern| pattern.knows_later_demand)
    }

    /// `buses` are the corridor's that are in service, by vehicle.
    pub(super) fn read(
        reader: &EstimateReader,
        driving: &Driving,
        corridor: usize,
        buses: Vec<BusStatus>,
    ) -> Self {
        let network = reader.network;
        let now = reader.now.time;
        let (buses, mut interrupted): (Vec<_>, Vec<_>) = buses.into_iter().partition(BusStatus::is_running);
        let in_trouble = count_by_route(&interrupted);
        let lost = interrupted.iter().filter(|bus| bus.is_lost && bus.condition != Condition::OffRoute);
        let mut abandoned_trips: Vec<_> = lost.filter_map(|bus| bus.location.trip).collect();
        // If most of the buses have fallen silent, it is their feed that has failed.
        if abandoned_trips.len() > buses.len() {
            abandoned_trips.clear();
        }
        interrupted.retain(|bus| {
            let headway_secs = reader.schedule.headway_secs(network, bus.location.pattern, now);
            headway_secs.is_some_and(|secs| now.secs_since(bus.since) < secs)
        });
        let mut in_use: BTreeSet<_> =
            buses.iter().chain(&interrupted).map(|bus| bus.location.pattern).collect();
        for &route in &reader.settings.corridors[corridor].routes {
            for leg in &reader.schedule.route(route).legs {
                let runs = leg.runs_within(now.plus_secs(-HOUR_SECS)..now.plus_secs(MAX_FORECAST_SECS));
                in_use.extend(runs.iter().map(|run| network[run.trip].pattern));
            }
        }
        let patterns =
            in_use.into_iter().map(|index| (index, Arc::new(PatternState::read(reader, driving, index))));
        let mut riders = BTreeMap::new();
        for trip in buses.iter().filter_map(|bus| bus.location.trip) {
            if let Some(transfers) = reader.estimates.transfers_from(&network[trip]) {
                let calls = network[network[trip].pattern].calls.iter().map(|call| call.key);
                riders.insert(trip, transfers.riders(calls, now));
            }
        }
        Self {
            corridor,
            time: now,
            riders: Arc::new(riders),
            schedule: reader.schedule.clone(),
            buses,
            interrupted,
            in_trouble,
            abandoned_trips,
            patterns: patterns.collect(),
        }
    }

    /// The same state, if the interrupted buses go on. `None` if there are none.
    pub fn resumed(&self) -> Option<Self> {
        if self.interrupted.is_empty() {
            return None;
        }
        let mut resumed = self.clone();
        resumed.buses.append(&mut resumed.interrupted);
        resumed.buses.sort_by(|a, b| a.vehicle.cmp(&b.vehicle));
        Some(resumed)
    }

    /// The same state, with only the running buses of some routes.
    #[must_use]
    pub fn of_routes(&self, network: &Network, routes: &BTreeSet<RouteIdx>) -> Self {
        let is_kept = |pattern: PatternIdx| routes.contains(&network[pattern].route);
        let buses = self.buses.iter().filter(|bus| is_kept(bus.location.pattern));
        let patterns = self.patterns.iter().filter(|(pattern, _)| is_kept(**pattern));
        Self {
            corridor: self.corridor,
            time: self.time,
            schedule: self.schedule.clone(),
            buses: buses.cloned().collect(),
            interrupted: Vec::new(),
            in_trouble: self.in_trouble.clone(),
            abandoned_trips: Vec::new(),
            riders: self.riders.clone(),
            patterns: patterns.map(|(pattern, state)| (*pattern, state.clone())).collect(),
        }
    }

    /// One of the running buses.
    pub fn bus(&self, vehicle: &str) -> Option<&BusStatus> {
        let index = self.buses.binary_search_by(|bus| (*bus.vehicle).cmp(vehicle)).ok()?;
        self.buses.get(index)
    }

    /// Whether a running bus names a trip of this block.
    pub fn is_worked(&self, network: &Network, block: &BlockId) -> bool {
        self.buses
            .iter()
            .filter_map(|bus| bus.location.trip)
            .any(|trip| network[trip].own_block() == Some(block))
    }

    /// The number of running buses on each route that has any.
    pub fn running_buses(&self) -> BTreeMap<RouteIdx, u32> {
        count_by_route(&self.buses)
    }
}

fn count_by_route(buses: &[BusStatus]) -> BTreeMap<RouteIdx, u32> {
    let mut counts = BTreeMap::new();
    for route in buses.iter().filter_map(|bus| bus.route) {
        *counts.entry(route).or_default() += 1;
    }
    counts
}

impl PatternState {
    fn read(reader: &EstimateReader, driving: &Driving, index: PatternIdx) -> Self {
        let network = reader.network;
        let pattern = &network[index];
        let middle_m = pattern.calls[pattern.last_call() / 2].along_m;
        let run = reader.schedule.run_at(network, index, None, middle_m, reader.now.time);
        let trip = run.map_or_else(|| network.typical_trip(pattern), |run| &network[run.trip]);
        let habits = driving.habits(pattern);
        let segments = SegmentReader {
            network,
            estimates: reader.estimates,
            dwells: &driving.dwells,
            pattern,
            trip,
            timetable_ratio: habits.timetable_ratio,
            now: reader.now,
        };
        let mut calls = Vec::with_capacity(pattern.calls.len());
        for (index, call) in pattern.calls.iter().enumerate() {
            let segment = |ahead_secs| index.checked_sub(1).map(|from| segments.segment(from, ahead_secs));
            calls.push(CallState {
                now: segment(0.0).unwrap_or_default(),
                later: segment(LATER_SECS).unwrap_or_default(),
                waiting_share: driving.waiting_share(network, trip, index),
                last_departure: reader.estimates.last_departure(call),
                is_closed: reader.closures.contains(pattern.route, call.stop),
                is_in_doubt: reader.closures.doubts(pattern.route, call.stop),
            });
        }
        let layover_secs = reader.estimates.measured_layover_secs(pattern, reader.now);
        let later = reader.now.at(reader.now.time.plus_secs(MAX_FORECAST_SECS));
        let knows_later_demand = reader.estimates.knows_demand_at(&pattern.calls[0], later);
        Self { habits, layover_secs, knows_later_demand, calls }
    }
}
