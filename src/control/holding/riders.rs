//! The riders of each pattern, as far as the price of a hold needs them.

use std::ops::Range;

use rustc_hash::FxHashMap;

use crate::base::ids::Key;
use crate::base::time::MINUTE_SECS;
use crate::control::context::CorridorContext;
use crate::engine::estimate::measurement::Measurement;
use crate::forecast::transfers::Connection;
use crate::model::Load;
use crate::network::schedule::MAX_HEADWAY_SECS;
use crate::network::{Pattern, PatternIdx};

/// These are one call's riders, each second.
#[derive(Clone, Copy, Default)]
struct Flows {
    boarding: f64,
    alighting: f64,
    /// Those of the alighting who change to another bus, and go by its printed time.
    changing: f64,
}

/// These are a corridor's flows of riders.
pub(super) struct CorridorRiders {
    by_call: FxHashMap<Key, Flows>,
    /// What a trip is taken to carry if its own route's demand is not known.
    usual_per_trip: f64,
}

/// These are the riders of one pattern.
pub(super) struct LineRiders {
    pub headway_secs: f64,
    /// The share who come for a printed time. The rest come at random.
    pub printed_share: f64,
    /// False while the flows are only a guess, and so cannot be set against a bus's reported load.
    pub is_known: bool,
    flows: Vec<Flows>,
    /// For each call, the riders a second who stay aboard there.
    through_per_sec: Vec<f64>,
}

impl CorridorRiders {
    pub fn new(context: &CorridorContext, demand: Option<&Measurement>, connections: &[Connection]) -> Self {
        let key = |(pattern, call): (PatternIdx, usize)| context.network[pattern].calls[call].key;
        let mut by_call = FxHashMap::<Key, Flows>::default();
        for call in demand.into_iter().flat_map(|demand| &demand.routes).flat_map(|route| &route.calls) {
            let flows = by_call.entry(key((call.pattern, call.call))).or_default();
            flows.boarding = call.boardings / MINUTE_SECS;
            flows.alighting = call.alightings / MINUTE_SECS;
        }
        for connection in connections {
            by_call.entry(key(connection.from)).or_default().changing +=
                connection.riders_per_sec * printed_share(context, connection.to.0);
        }
        Self { by_call, usual_per_trip: demand.map_or(1.0, usual_per_trip) }
    }

    pub fn of_pattern(&self, context: &CorridorContext, index: PatternIdx) -> LineRiders {
        let pattern = &context.network[index];
        let mut flows: Vec<_> = pattern
            .calls
            .iter()
            .map(|call| self.by_call.get(&call.key).copied().unwrap_or_default())
            .collect();
        let is_known = flows.iter().any(|flows| flows.boarding > 0.0);
        let headway_secs = headway_secs(context, index);
        if !is_known {
            flows = even_flows(pattern, self.usual_per_trip / headway_secs);
        }
        let mut load = Load::default();
        let mut through_per_sec = Vec::with_capacity(flows.len());
        for flows in &flows {
            load = load.next(flows.alighting, flows.boarding);
            through_per_sec.push(load.through);
        }
        LineRiders {
            headway_secs,
            printed_share: printed_share(context, index),
            is_known,
            flows,
            through_per_sec,
        }
    }
}

impl LineRiders {
    pub fn boarding_per_sec(&self, calls: Range<usize>) -> f64 {
        self.flows[calls].iter().map(|flows| flows.boarding).sum()
    }

    /// Those who get off at the ends of the links that start at these calls.
    pub fn alighting_per_sec(&self, calls: Range<usize>) -> f64 {
        self.flows[calls.start + 1..=calls.end].iter().map(|flows| flows.alighting).sum()
    }

    pub fn last_call(&self) -> usize {
        self.flows.len() - 1
    }

    /// Those who change buses at the ends of the links that start at these calls.
    pub fn changing_per_sec(&self, calls: Range<usize>) -> f64 {
        self.flows[calls.start + 1..=calls.end].iter().map(|flows| flows.changing).sum()
    }

    pub fn through_per_sec(&self, call: usize) -> f64 {
        self.through_per_sec[call]
    }

    /// All who board one trip.
    pub fn per_trip(&self) -> f64 {
        self.boarding_per_sec(0..self.flows.len()) * self.headway_secs
    }
}

fn headway_secs(context: &CorridorContext, pattern: PatternIdx) -> f64 {
    context.headway_secs(pattern).unwrap_or(MAX_HEADWAY_SECS)
}

fn printed_share(context: &CorridorContext, index: PatternIdx) -> f64 {
    let pattern = &context.network[index];
    if context.runs_by_gaps(pattern.route) {
        return 0.0;
    }
    context
        .settings
        .planning
        .printed_share(context.network.typical_trip(pattern), headway_secs(context, index))
}

/// The riders who board the mean trip of the routes whose demand is known.
fn usual_per_trip(demand: &Measurement) -> f64 {
    let mut riders_per_sec = 0.0;
    let mut trips_per_sec = 0.0;
    for route in &demand.routes {
        riders_per_sec += route.calls.iter().map(|call| call.boardings).sum::<f64>() / MINUTE_SECS;
        trips_per_sec += route.service.legs.len() as f64 / route.service.headway_secs;
    }
    riders_per_sec / trips_per_sec
}

/// The flows along a pattern, if every pair of stops is equally likely.
fn even_flows(pattern: &Pattern, riders_per_sec: f64) -> Vec<Flows> {
    let last = pattern.last_call() as f64;
    let per_pair = 2.0 * riders_per_sec / (last * (last + 1.0));
    let flows =
        |call: f64| Flows { boarding: per_pair * (last - call), alighting: per_pair * call, changing: 0.0 };
    (0..pattern.calls.len()).map(|call| flows(call as f64)).collect()
}
