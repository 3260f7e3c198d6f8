//! One route in one slice, reduced to what is needed to price any headway quickly.

use super::costs::Costs;
use super::load::Load;
use super::scenario::{Parameters, Pick, Route, Scenario, Signal};

/// Fewer riders left behind than this are rounding error.
const OVERLOAD_TOLERANCE: f64 = 1e-9;

/// Conditions say which of a scenario's values a plan is priced on.
#[derive(Clone, Copy, Debug)]
pub struct Conditions {
    pub flows: Pick,
    pub times: Pick,
    /// False sets α = β = 0, as the paper's two baseline methods do.
    pub boarding_takes_time: bool,
}

impl Conditions {
    pub fn slice(slice: usize) -> Self {
        Self { flows: Pick::Slice(slice), times: Pick::Slice(slice), boarding_takes_time: true }
    }

    /// Mean times with the given flows, and instant boarding.
    pub fn idealised(flows: Pick) -> Self {
        Self { flows, times: Pick::Mean, boarding_takes_time: false }
    }
}

/// A profile is one route under one set of conditions, with its loads and times summed in advance.
#[derive(Debug)]
pub struct Profile<'a> {
    pub route: &'a Route,
    parameters: &'a Parameters,
    /// Σ (run + dwell)
    pub base_minutes: f64,
    pub headway_sd: f64,
    pub boardings: f64,
    pub peak_load: f64,
    /// The flow that stays aboard at each call.
    pub through: Vec<f64>,
    /// The flow aboard on leaving each call.
    pub load: Vec<f64>,
    from_buses: f64,
    from_rail: f64,
    /// Sorted by `onset_headway`, so that pricing stops at the first call that keeps to its dwell.
    loading: Vec<Loading<'a>>,
    /// Those that delay the bus only past the route's longest headway. Most calls are such, and need no sorting.
    light_loading: Vec<Loading<'a>>,
}

/// A loading is a call at which boarding or alighting delays the bus, if the headway is long enough.
#[derive(Debug)]
struct Loading<'a> {
    call: usize,
    /// The least headway at which this call delays the bus.
    onset_headway: f64,
    /// α·boardings and β·alightings
    boarding_share: f64,
    alighting_share: f64,
    dwell: f64,
    load: f64,
    signals: &'a [Signal],
}

impl Loading<'_> {
    /// (8)
    fn extra_minutes(&self, headway: f64) -> f64 {
        (self.boarding_share * headway - self.dwell).max(0.0)
            + (self.alighting_share * headway - self.dwell).max(0.0)
    }
}

/// An operation is how a route runs at one headway.
#[derive(Clone, Copy, Debug)]
pub struct Operation {
    pub headway: f64,
    /// T of (1)
    pub round_trip_minutes: f64,
    /// B of (2) and (3)
    pub bus_cost: f64,
    /// Σ load·extra
    pub boarding_delay_load: f64,
    /// Σ load·stopped
    pub signal_delay_load: f64,
    pub left_behind: f64,
    pub missed_signals: u32,
}

impl Operation {
    pub fn overloaded(&self) -> bool {
        self.left_behind > OVERLOAD_TOLERANCE
    }
}

/// The mean wait of passengers who arrive at random (5).
pub fn random_wait(headway: f64, headway_sd: f64) -> f64 {
    headway / 2.0 + headway_sd * headway_sd / (2.0 * headway)
}

/// T of a route's slowest slice.
pub fn slowest_round_trip(route: &Route, parameters: &Parameters, slices: usize, headway: f64) -> f64 {
    let profiles: Vec<_> =
        (0..slices).map(|slice| Profile::new(route, parameters, Conditions::slice(slice))).collect();
    slowest_of(&profiles, headway)
}

pub fn slowest_of(profiles: &[Profile], headway: f64) -> f64 {
    profiles.iter().map(|profile| profile.at(headway).round_trip_minutes).fold(0.0, f64::max)
}

impl<'a> Profile<'a> {
    /// The profile of each route of a scenario.
    pub fn all(scenario: &'a Scenario, conditions: Conditions) -> Vec<Self> {
        let spec = &scenario.spec;
        let mut profiles: Vec<_> =
            spec.routes.iter().map(|route| Self::new(route, &spec.parameters, conditions)).collect();
        for (transfer, ends) in scenario.transfers() {
            let receiver = &mut profiles[ends.to.route];
            let flow = transfer.flow.pick(conditions.flows);
            if ends.from.is_some() {
                receiver.from_buses += flow;
            } else {
                receiver.from_rail += flow;
            }
        }
        profiles
    }

    /// The profile of a route that receives no transfers.
    pub fn new(route: &'a Route, parameters: &'a Parameters, conditions: Conditions) -> Self {
        let pace = if conditions.boarding_takes_time { 1.0 } else { 0.0 };
        let mut profile = Self {
            route,
            parameters,
            base_minutes: 0.0,
            headway_sd: route.headway_sd.pick(conditions.times),
            boardings: 0.0,
            peak_load: 0.0,
            through: Vec::with_capacity(route.calls.len()),
            load: Vec::with_capacity(route.calls.len()),
            from_buses: 0.0,
            from_rail: 0.0,
            loading: Vec::new(),
            light_loading: Vec::with_capacity(route.calls.len()),
        };
        let mut load = Load::default();
        for (index, call) in route.calls.iter().enumerate() {
            let boardings = call.boardings.pick(conditions.flows);
            let alightings = call.alightings.pick(conditions.flows);
            load = load.next(alightings, boardings);
            profile.through.push(load.through);
            profile.load.push(load.leaving);
            profile.base_minutes += call.run.pick(conditions.times) + call.dwell;
            profile.boardings += boardings;
            profile.peak_load = profile.peak_load.max(load.leaving);

            let boarding_share = pace * parameters.boarding_time * boardings;
            let alighting_share = pace * parameters.alighting_time * alightings;
            let always_missed = call.signals.iter().any(|signal| signal.window == 0.0);
            let busier_share = boarding_share.max(alighting_share);
            if always_missed || busier_share > 0.0 {
                let onset_headway = if always_missed { 0.0 } else { call.dwell / busier_share };
                let is_light = onset_headway > route.max_headway;
                let loading = if is_light { &mut profile.light_loading } else { &mut profile.loading };
                loading.push(Loading {
                    call: index,
                    onset_headway,
                    boarding_share,
                    alighting_share,
                    dwell: call.dwell,
                    load: load.leaving,
                    signals: &call.signals,
                });
            }
        }
        profile.loading.sort_by(|a, b| a.onset_headway.total_cmp(&b.onset_headway));
        profile
    }

    fn delaying(&self, headway: f64) -> impl Iterator<Item = &Loading<'a>> {
        let delays = move |call: &&Loading| call.onset_headway <= headway;
        let light = if headway > self.route.max_headway { self.light_loading.as_slice() } else { &[] };
        self.loading.iter().take_while(delays).chain(light.iter().filter(delays))
    }

    pub fn at(&self, headway: f64) -> Operation {
        let route = self.route;
        let mut operation = Operation {
            headway,
            round_trip_minutes: self.base_minutes,
            bus_cost: route.vehicle_cost + route.seat_cost * route.size_factor * self.peak_load * headway,
            boarding_delay_load: 0.0,
            signal_delay_load: 0.0,
            left_behind: (self.peak_load * headway - route.capacity).max(0.0),
            missed_signals: 0,
        };
        for call in self.delaying(headway) {
            let extra = call.extra_minutes(headway);
            operation.round_trip_minutes += extra;
            operation.boarding_delay_load += call.load * extra;
            for signal in call.signals.iter().filter(|signal| extra >= signal.window) {
                let stopped = signal.stopped_minutes();
                operation.round_trip_minutes += stopped;
                operation.signal_delay_load += call.load * stopped;
                operation.missed_signals += 1;
            }
        }
        operation
    }

    pub fn missed_signals(&self, headway: f64) -> impl Iterator<Item = &'a Signal> {
        self.delaying(headway).flat_map(move |call| {
            let extra = call.extra_minutes(headway);
            call.signals.iter().filter(move |signal| extra >= signal.window)
        })
    }

    /// Each call that delays the bus, with its extra dwell and the stop at signals after it.
    pub fn delays(&self, headway: f64) -> impl Iterator<Item = (usize, f64, f64)> {
        self.delaying(headway).map(move |call| {
            let extra = call.extra_minutes(headway);
            let missed = call.signals.iter().filter(|signal| extra >= signal.window);
            (call.call, extra, missed.map(Signal::stopped_minutes).sum())
        })
    }

    /// The flow that changes to this route from others.
    pub fn changing(&self) -> f64 {
        self.from_buses
    }

    /// The flow that boards without having transferred.
    pub fn walk_ups(&self) -> f64 {
        (self.boardings - self.from_buses - self.from_rail).max(0.0)
    }

    /// Every term but slack and timed transfers.
    pub fn costs(&self, operation: &Operation, coordinated: bool) -> Costs {
        let Parameters { wait_value, boarding_delay_value, in_vehicle_value, .. } = *self.parameters;
        let wait_cost = wait_value * random_wait(operation.headway, self.headway_sd);
        let untimed = self.from_rail + if coordinated { 0.0 } else { self.from_buses };
        Costs {
            operating: operation.bus_cost * operation.round_trip_minutes / operation.headway, // (4)
            waiting: self.walk_ups() * wait_cost,                                             // (6)
            boarding_delay: boarding_delay_value * operation.boarding_delay_load,             // (8)
            signal_delay: in_vehicle_value * operation.signal_delay_load,                     // (9)
            crowding: wait_value * operation.left_behind,
            untimed_transfer: untimed * wait_cost, // (7)
            ..Costs::default()
        }
        .totalled()
    }

    /// The cost of each minute of slack at a call (12).
    pub fn slack_cost(&self, operation: &Operation, call: usize) -> f64 {
        self.parameters.in_vehicle_value * self.through[call] + operation.bus_cost / operation.headway
    }
}
