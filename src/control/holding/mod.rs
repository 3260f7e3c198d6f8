//! Holding advice: when each bus should leave its terminal or control stop, to even out the gaps around it.
//!
//! It is worked out afresh from where the buses are, and remembers nothing.

mod advice;
mod control_stop;
mod direction;
mod terminal;

use std::collections::BTreeMap;

pub use self::advice::{Hold, HoldingAdvice};
use self::direction::RouteDirection;
use super::active_plan::ActivePlan;
use crate::engine::Engine;
use crate::engine::estimate::measurement::Measurement;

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
