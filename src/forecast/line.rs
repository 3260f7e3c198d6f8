//! One pattern as the model drives it: flat figures for each stop, worked out once for all runs.

use rustc_hash::FxHashMap;

use super::operation::RouteDispatch;
use super::queue::{LeftBehind, Queue};
use crate::base::ids::Key;
use crate::base::time::MINUTE_SECS;
use crate::engine::estimate::habits::Habits;
use crate::engine::estimate::measurement::{CallMeasure, DemandSource, Measurement};
use crate::engine::estimate::typical::Segment;
use crate::engine::service_state::{CallState, LATER_SECS, PatternState, ServiceState};
use crate::engine::settings::Settings;
use crate::model::Load;
use crate::network::schedule::{MAX_FREQUENT_HEADWAY_SECS, MAX_HEADWAY_SECS, SAME_TERMINAL_M};
use crate::network::{Network, Pattern, PatternIdx, RouteIdx};

/// Without taps, this share of a dwell is taken to grow with the gap ahead.
const BOARDING_SHARE: f64 = 0.1;
/// After this many headways with no departure, a stop has had a break in service or unseen buses.
const MAX_GAP_HEADWAYS: f64 = 4.0;
/// For a route that the timetable gives no headway.
const DEFAULT_HEADWAY_SECS: f64 = 60.0 * MINUTE_SECS;
/// Dwells after the same gap differ by about this much.
const DWELL_SCATTER_SECS: f64 = 50.0;
/// A bus that seems earlier than this at a timepoint is on another trip than we think.
const MAX_EARLY_SECS: f64 = 15.0 * MINUTE_SECS;
/// The shortest stay at a terminal, where no dispatcher sets one.
const TURNAROUND_SECS: f64 = 30.0;

/// A line is a pattern with the times and riders that are expected along it.
pub(super) struct Line {
    pub pattern: PatternIdx,
    pub route: RouteIdx,
    pub direction: u8,
    /// The index of its route's fleet.
    pub fleet: usize,
    /// The line that its buses usually run next.
    pub onward: Option<usize>,
    pub is_dispatched: bool,
    pub runs_by_gaps: bool,
    pub turnaround_secs: f64,
    /// The timetable's.
    pub headway_secs: f64,
    /// Riders are counted until then. Later ones would wait for a bus that no plan sends.
    pub last_start_secs: f64,
    pub habits: Habits,
    pub layover_secs: Option<f64>,
    /// Infinite unless demand is measured, since a guess must not leave riders behind.
    pub capacity: f64,
    pub stops: Vec<LineStop>,
    /// The calls between its terminals at which early buses wait.
    pub timepoints: Vec<usize>,
}

/// A line stop is one call of a line, with the segment that leads to it.
pub(super) struct LineStop {
    state: CallState,
    pub running_sd_secs: f64,
    /// The index of its queue of riders, which the route's other patterns share.
    pub queue: usize,
    /// The gap at which the typical dwell was measured.
    pub usual_gap_secs: f64,
    /// From the line's first departure.
    pub usual_arrival_secs: f64,
    pub usual_departure_secs: f64,
    /// How much later a bus leaves here for each second that its gap has been longer than usual since the first stop.
    pub delay_per_gap: f64,
    /// The part of the dwell that grows in step with the riders who board.
    pub boarding_secs: f64,
    pub secs_per_alighting: f64,
    /// Set if a priority signal comes before the next stop.
    pub priority: Option<Priority>,
    /// Of those aboard.
    pub alighting_share: f64,
    /// On arrival, after the usual gap.
    pub usual_load: f64,
}

/// Priority is what a bus stands to lose at the signal after a stop.
#[derive(Clone, Copy)]
pub(super) struct Priority {
    /// The scheduled dwell and the window.
    longest_dwell_secs: f64,
    /// The mean wait of a bus that comes at a random point of the cycle.
    red_secs: f64,
}

impl Priority {
    /// The expected wait after a stay at the stop. Real stays scatter around the model's, so it rises gradually.
    pub fn delay_secs(self, stay_secs: f64) -> f64 {
        self.red_secs * (0.5 + (stay_secs - self.longest_dwell_secs) / DWELL_SCATTER_SECS).clamp(0.0, 1.0)
    }
}

impl Line {
    /// From being ready to leave one call until being ready to leave a later one.
    pub fn usual_secs(&self, from: usize, to: usize) -> f64 {
        self.stops[to].usual_departure_secs - self.stops[from].usual_departure_secs
    }

    /// This line's call at the stop that is `call` of another line, if it has one in the same direction.
    pub fn call_like(&self, other: &Self, call: usize) -> Option<usize> {
        if self.route != other.route || self.direction != other.direction {
            return None;
        }
        self.stops.iter().position(|stop| stop.queue == other.stops[call].queue)
    }
}

impl LineStop {
    pub fn usual_dwell_secs(&self) -> f64 {
        self.usual_departure_secs - self.usual_arrival_secs
    }

    /// How long a driver who is this early waits here.
    pub fn waited_secs(&self, early_secs: f64) -> f64 {
        self.waiting_share() * early_secs.clamp(0.0, MAX_EARLY_SECS)
    }

    /// The segment to this stop, for a bus that drives it `ahead_secs` from now.
    pub fn segment(&self, ahead_secs: f64) -> Segment {
        let CallState { now, later, .. } = self.state;
        let share = (ahead_secs / LATER_SECS).clamp(0.0, 1.0);
        Segment {
            running_secs: now.running_secs + share * (later.running_secs - now.running_secs),
            dwell_secs: now.dwell_secs + share * (later.dwell_secs - now.dwell_secs),
        }
    }

    pub fn waiting_share(&self) -> f64 {
        self.state.waiting_share
    }
}

/// A line builder makes a corridor's lines, and numbers the queues that they share.
pub(super) struct LineBuilder<'a> {
    network: &'a Network,
    settings: &'a Settings,
    state: &'a ServiceState,
    demand: Option<&'a Measurement>,
    flows: FxHashMap<Key, &'a CallMeasure>,
    queue_indices: FxHashMap<Key, usize>,
    pub queues: Vec<Queue>,
    pub lines: Vec<Line>,
}

impl<'a> LineBuilder<'a> {
    pub fn new(
        network: &'a Network,
        settings: &'a Settings,
        state: &'a ServiceState,
        demand: Option<&'a Measurement>,
    ) -> Self {
        let calls = demand.into_iter().flat_map(|demand| &demand.routes).flat_map(|route| &route.calls);
        let flows = calls.map(|call| (network[call.pattern].calls[call.call].key, call)).collect();
        Self {
            network,
            settings,
            state,
            demand,
            flows,
            queue_indices: FxHashMap::default(),
            queues: Vec::new(),
            lines: Vec::new(),
        }
    }

    pub fn add(
        &mut self,
        index: PatternIdx,
        state: &PatternState,
        fleet: usize,
        dispatch: Option<&RouteDispatch>,
    ) {
        let pattern = &self.network[index];
        let schedule = &self.state.schedule;
        let headway_secs =
            schedule.headway_secs(self.network, index, self.state.time).unwrap_or(DEFAULT_HEADWAY_SECS);
        let capacity = self.settings.costs.capacity_of(&self.network[pattern.route].id);
        let line = Line {
            pattern: index,
            route: pattern.route,
            direction: pattern.direction,
            fleet,
            onward: self.onward(index),
            is_dispatched: dispatch.is_some(),
            runs_by_gaps: dispatch.is_some_and(|dispatch| dispatch.runs_by_gaps),
            turnaround_secs: dispatch
                .map_or(TURNAROUND_SECS, |dispatch| dispatch.turnaround_secs.max(state.habits.turn_secs)),
            headway_secs,
            last_start_secs: self.last_start_secs(index),
            habits: state.habits,
            layover_secs: state.layover_secs,
            capacity: if self.measured_demand().is_some() { capacity } else { f64::INFINITY },
            stops: self.stops(index, state, headway_secs),
            timepoints: (1..pattern.last_call())
                .filter(|&call| state.calls[call].waiting_share > 0.0)
                .collect(),
        };
        self.lines.push(line);
    }

    fn measured_demand(&self) -> Option<&'a Measurement> {
        self.demand.filter(|demand| demand.demand() == DemandSource::Measured)
    }

    /// When the timetable's last trip in a pattern's direction starts, before its service ends or breaks.
    fn last_start_secs(&self, index: PatternIdx) -> f64 {
        let pattern = &self.network[index];
        let mut legs = self.state.schedule.route(pattern.route).legs.iter();
        let Some(leg) = legs.find(|leg| self.network[leg.pattern].direction == pattern.direction) else {
            return f64::INFINITY;
        };
        let mut last_secs = 0.0_f64;
        for start_secs in leg.runs.iter().map(|run| run.start.secs_since(self.state.time)) {
            if start_secs - last_secs > MAX_HEADWAY_SECS {
                break;
            }
            last_secs = last_secs.max(start_secs);
        }
        last_secs
    }

    /// The line of the route's main pattern that starts where this one ends. The way back is preferred to a loop.
    fn onward(&self, index: PatternIdx) -> Option<usize> {
        let pattern = &self.network[index];
        let end = pattern.calls[pattern.last_call()].point;
        let mains = self.state.schedule.route(pattern.route).legs.iter().map(|leg| leg.pattern);
        let starting_here =
            mains.filter(|&main| self.network[main].calls[0].point.distance_m(end) <= SAME_TERMINAL_M);
        let onward = starting_here.min_by_key(|&main| self.network[main].direction == pattern.direction)?;
        self.state.patterns.keys().position(|&known| known == onward)
    }

    fn stops(&mut self, index: PatternIdx, state: &PatternState, headway_secs: f64) -> Vec<LineStop> {
        let pattern = &self.network[index];
        let measure =
            self.demand.and_then(|demand| demand.routes.iter().find(|route| route.route == pattern.route));
        let usual_gap_secs = measure.map_or(headway_secs, |route| route.regularity.mean_secs);
        let is_frequent = headway_secs <= MAX_FREQUENT_HEADWAY_SECS;
        let mut stops = Vec::with_capacity(state.calls.len());
        let mut load = Load::default();
        let mut usual_secs = 0.0;
        let mut delay_per_gap = 0.0;
        for (number, (call, &call_state)) in pattern.calls.iter().zip(&state.calls).enumerate() {
            let flows = self.flows.get(&call.key).copied();
            let riders_per_sec = flows.map_or(0.0, |flows| flows.boardings / MINUTE_SECS);
            let alightings_per_sec = flows.map_or(0.0, |flows| flows.alightings / MINUTE_SECS);
            let usual_load = load.leaving;
            load = load.next(alightings_per_sec * usual_gap_secs, riders_per_sec * usual_gap_secs);
            let alighting = usual_load - load.through;
            let dwell_secs = call_state.now.dwell_secs;
            let (boarding_secs, secs_per_alighting) = match self.measured_demand() {
                _ if !is_frequent || dwell_secs == 0.0 => (0.0, 0.0),
                Some(demand) => (
                    (demand.boarding_secs * riders_per_sec * usual_gap_secs).min(dwell_secs),
                    demand.alighting_secs,
                ),
                None => (BOARDING_SHARE * dwell_secs, 0.0),
            };
            let last_departure_secs = call_state.last_departure.map(|time| time.secs_since(self.state.time));
            let last_departure_secs =
                last_departure_secs.filter(|secs| -secs <= MAX_GAP_HEADWAYS * headway_secs);
            usual_secs += call_state.now.secs();
            delay_per_gap += (boarding_secs + secs_per_alighting * alighting) / usual_gap_secs;
            stops.push(LineStop {
                state: call_state,
                running_sd_secs: (state.habits.variance_per_sec * call_state.now.secs()).sqrt(),
                queue: self.queue(call.key, last_departure_secs, riders_per_sec),
                usual_gap_secs,
                usual_arrival_secs: usual_secs - dwell_secs,
                usual_departure_secs: usual_secs,
                delay_per_gap,
                boarding_secs,
                secs_per_alighting,
                priority: self.priority(pattern, number),
                alighting_share: if usual_load > 0.0 { alighting / usual_load } else { 0.0 },
                usual_load,
            });
        }
        stops
    }

    fn priority(&self, pattern: &Pattern, call: usize) -> Option<Priority> {
        let signal = pattern.priority_signals_after(call).next().map(|signal| &self.network[signal])?;
        // Where only late buses ask, most have nothing to lose, and their waits are in the running time.
        if signal.min_lateness_secs.is_some() {
            return None;
        }
        let default_secs = self.settings.tracking.default_dwell_secs;
        Some(Priority {
            longest_dwell_secs: self.network.typical_trip(pattern).dwell_secs(call, default_secs)
                + signal.window_secs,
            red_secs: signal.mean_wait_secs(),
        })
    }

    fn queue(&mut self, key: Key, last_departure_secs: Option<f64>, riders_per_sec: f64) -> usize {
        *self.queue_indices.entry(key).or_insert_with(|| {
            self.queues.push(Queue {
                line: self.lines.len(),
                riders_per_sec,
                last_arrival: None,
                last_departure_secs,
                served_until_secs: last_departure_secs,
                put_off: LeftBehind::default(),
                passed_by: LeftBehind::default(),
            });
            self.queues.len() - 1
        })
    }
}
