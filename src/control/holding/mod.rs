//! Holding advice: when each bus should leave its terminal or control stop, to even out the gaps around it.
//!
//! It is worked out afresh from where the buses are, and remembers nothing.

mod control_stop;
mod direction;
mod terminal;

use std::collections::BTreeMap;

use self::direction::RouteDirection;
use super::active_plan::ActivePlan;
use crate::base::ids::VehicleId;
use crate::base::time::{MINUTE_SECS, Time};
use crate::engine::Engine;
use crate::engine::estimate::measurement::Measurement;
use crate::network::PatternIdx;

/// A bus is advised from this long before it reaches the stop, so that the driver knows on arrival.
const NOTICE_SECS: f64 = 2.0 * MINUTE_SECS;

#[derive(Clone, Debug, PartialEq)]
pub struct Hold {
    pub vehicle: VehicleId,
    pub pattern: PatternIdx,
    /// 0 at a terminal.
    pub call: usize,
    pub is_at_stop: bool,
    /// The bus should not leave before this.
    pub depart: Time,
    /// How much later that is than the bus would leave unadvised. It is zero for "go when ready".
    pub hold_secs: f64,
    /// The gaps if the advice is followed.
    pub gap_ahead_secs: f64,
    pub gap_behind_secs: Option<f64>,
    pub reason: Reason,
}

named_enum! {
    /// What decided a departure.
    pub enum Reason {
        Spacing "spacing" "it evens out the gaps ahead and behind",
        Plan "plan" "it is the planned departure",
        Connection "connection" "riders are changing to or from another route",
        RidersAboard "riders_aboard" "a longer hold would cost those aboard more than it saves those waiting",
        PriorityWindow "priority_window" "a longer hold would lose priority at the signal ahead",
        Cap "cap" "it is the longest hold allowed",
    }
}

/// A corridor's buses and their advice.
#[derive(Debug, Default)]
pub struct HoldingAdvice {
    /// By vehicle.
    pub holds: Vec<Hold>,
    /// For each direction's main pattern, the leading bus first.
    pub buses: BTreeMap<PatternIdx, Vec<BusSpacing>>,
}

#[derive(Debug)]
pub struct BusSpacing {
    pub vehicle: VehicleId,
    /// Absent while it waits to start.
    pub along_m: Option<f64>,
    pub gap_ahead_secs: Option<f64>,
    /// The plan's.
    pub headway_secs: f64,
}

/// Without a measurement, riders are taken to be spread evenly.
pub fn advise(
    engine: &Engine,
    corridor: usize,
    active: &ActivePlan,
    demand: Option<&Measurement>,
) -> HoldingAdvice {
    let Some((reader, now)) = engine.reader().zip(engine.state().now()) else {
        return HoldingAdvice::default();
    };
    let mut directions = BTreeMap::new();
    let mut sightings = engine.sightings(corridor);
    for &route in &reader.settings.corridors[corridor].routes {
        let buses = sightings.remove(&route).unwrap_or_default();
        let of_route = RouteDirection::of_route(&reader, route, active, demand, &buses, now);
        directions.extend(of_route.into_iter().map(|direction| (direction.index, direction)));
    }
    let settings = &reader.settings.holding;
    let mut holds = Vec::new();
    for direction in directions.values_mut() {
        holds.extend(terminal::dispatch(direction, settings, now));
    }
    let connections = control_stop::connections(reader.network, demand);
    for direction in directions.values() {
        let context = control_stop::HoldContext {
            network: reader.network,
            settings: reader.settings,
            directions: &directions,
            now,
        };
        holds.extend(context.advise(direction, &connections));
    }
    holds.sort_by(|a, b| a.vehicle.cmp(&b.vehicle));
    HoldingAdvice {
        holds,
        buses: directions.iter().map(|(&index, direction)| (index, direction.spacings())).collect(),
    }
}

#[cfg(test)]
mod tests;
