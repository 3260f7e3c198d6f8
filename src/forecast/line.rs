//! One pattern as the model drives it: flat figures for each stop, worked out once for all runs.

use rustc_hash::FxHashMap;

use crate::base::ids::Key;
use crate::base::time::{MINUTE_SECS, Time};
use crate::engine::estimate::habits::Habits;
use crate::engine::estimate::measurement::{CallMeasure, DemandSource, Measurement};
use crate::engine::estimate::typical::Segment;
use crate::engine::service_state::{CallState, LATER_SECS, PatternState, ServiceState};
use crate::engine::settings::Settings;
use crate::network::{Network, PatternIdx};

/// Riders of a less frequent route come for its printed times, so a longer gap brings no more of them.
const MAX_FREQUENT_HEADWAY_SECS: f64 = 15.0 * MINUTE_SECS;
/// Without taps, this share of a dwell is taken to grow with the gap ahead.
const BOARDING_SHARE: f64 = 0.1;
/// After this many headways with no departure, a stop has had a break in service or unseen buses.
const MAX_GAP_HEADWAYS: f64 = 4.0;
/// For a route that the timetable gives no headway.
const DEFAULT_HEADWAY_SECS: f64 = 60.0 * MINUTE_SECS;

/// A line is a pattern with the times and riders that are expected along it.
pub(super) struct Line {
    pub pattern: PatternIdx,
    pub habits: Habits,
    pub layover_secs: Option<f64>,
    /// Infinite unless demand is measured, since a guess must not leave riders behind.
    pub capacity: f64,
    pub stops: Vec<LineStop>,
}

/// A line stop is one call of a line, with the segment that leads to it.
pub(super) struct LineStop {
    state: CallState,
    pub running_sd_secs: f64,
    /// The index of its queue of riders, which the route's other patterns share.
    pub queue: usize,
    /// The gap at which the typical dwell was measured.
    pub headway_secs: f64,
    /// The part of the dwell that grows in step with the riders who board.
    pub boarding_secs: f64,
    pub riders_per_sec: f64,
    /// Of those aboard.
    pub alighting_share: f64,
    /// On arrival, after a gap of one headway.
    pub usual_load: f64,
}

impl LineStop {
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

/// This is the riders of one route at one stop, as a run finds them.
pub(super) struct QueueStart {
    pub last_departure_secs: Option<f64>,
    pub riders_per_sec: f64,
}

/// A line builder makes a corridor's lines, and numbers the queues that they share.
pub(super) struct LineBuilder<'a> {
    network: &'a Network,
    settings: &'a Settings,
    state: &'a ServiceState,
    demand: Option<&'a Measurement>,
    flows: FxHashMap<Key, &'a CallMeasure>,
    queue_indices: FxHashMap<Key, usize>,
    pub queues: Vec<QueueStart>,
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
        }
    }

    pub fn line(&mut self, index: PatternIdx, state: &PatternState) -> Line {
        let pattern = &self.network[index];
        let measured = self.demand.filter(|demand| demand.demand == DemandSource::Measured);
        let headway_secs = self
            .state
            .schedule
            .headway_secs(self.network, index, self.state.time)
            .unwrap_or(DEFAULT_HEADWAY_SECS);
        let mut stops = Vec::with_capacity(state.calls.len());
        let mut usual_load = 0.0;
        for (call, &call_state) in pattern.calls.iter().zip(&state.calls) {
            let flows = self.flows.get(&call.key).copied();
            let riders_per_sec = flows.map_or(0.0, |flows| flows.boardings / MINUTE_SECS);
            let alighting =
                flows.map_or(0.0, |flows| flows.alightings / MINUTE_SECS * headway_secs).min(usual_load);
            let dwell_secs = call_state.now.dwell_secs;
            let boarding_secs = match measured {
                _ if headway_secs > MAX_FREQUENT_HEADWAY_SECS => 0.0,
                Some(demand) => (demand.boarding_secs * riders_per_sec * headway_secs).min(dwell_secs),
                None => BOARDING_SHARE * dwell_secs,
            };
            stops.push(LineStop {
                state: call_state,
                running_sd_secs: (state.habits.variance_per_sec * call_state.now.secs()).sqrt(),
                queue: self.queue(call.key, call_state.last_departure, headway_secs, riders_per_sec),
                headway_secs,
                boarding_secs,
                riders_per_sec,
                alighting_share: if usual_load > 0.0 { alighting / usual_load } else { 0.0 },
                usual_load,
            });
            usual_load += riders_per_sec * headway_secs - alighting;
        }
        let route = &self.network[pattern.route].id;
        let capacity =
            if measured.is_some() { self.settings.costs.capacity_of(route) } else { f64::INFINITY };
        Line { pattern: index, habits: state.habits, layover_secs: state.layover_secs, capacity, stops }
    }

    fn queue(
        &mut self,
        key: Key,
        last_departure: Option<Time>,
        headway_secs: f64,
        riders_per_sec: f64,
    ) -> usize {
        *self.queue_indices.entry(key).or_insert_with(|| {
            let secs = last_departure.map(|time| time.secs_since(self.state.time));
            let last_departure_secs = secs.filter(|secs| -secs <= MAX_GAP_HEADWAYS * headway_secs);
            self.queues.push(QueueStart { last_departure_secs, riders_per_sec });
            self.queues.len() - 1
        })
    }
}
