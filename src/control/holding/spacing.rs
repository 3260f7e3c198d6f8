//! Each bus's place on its route, and its gap to the bus ahead.

use std::collections::BTreeMap;

use super::advice::BusSpacing;
use crate::control::context::CorridorContext;
use crate::engine::service_state::ServiceState;
use crate::engine::track::location::{Location, Stage};
use crate::forecast::CorridorModel;
use crate::network::{Network, PatternIdx};

/// For each direction's main pattern, the leading bus first and those at its terminal last.
pub(super) fn spacings(
    context: &CorridorContext,
    state: &ServiceState,
    model: &CorridorModel,
) -> BTreeMap<PatternIdx, Vec<BusSpacing>> {
    let mut placed = BTreeMap::<_, Vec<_>>::new();
    for (bus, start_secs) in state.buses.iter().zip(model.usual_starts_secs()) {
        if let Some((main, along_m)) = on_main_pattern(context, &bus.location) {
            // A variant's times count from its own first stop, so only its place can be compared.
            let start_secs = if main == bus.location.pattern { start_secs } else { None };
            placed.entry(main).or_default().push((&bus.vehicle, along_m, start_secs));
        }
    }
    let mut spacings = BTreeMap::new();
    for (main, mut buses) in placed {
        let Some(headway_secs) = context.headway_secs(main) else { continue };
        buses.sort_by(|a, b| b.1.unwrap_or(f64::MIN).total_cmp(&a.1.unwrap_or(f64::MIN)));
        let mut ahead_secs = None;
        let mut line = Vec::new();
        for (vehicle, along_m, start_secs) in buses {
            let gap_ahead_secs =
                start_secs.zip(ahead_secs).map(|(own, ahead): (f64, f64)| (own - ahead).max(0.0));
            line.push(BusSpacing { vehicle: vehicle.clone(), along_m, gap_ahead_secs, headway_secs });
            ahead_secs = start_secs;
        }
        spacings.insert(main, line);
    }
    spacings
}

/// The main pattern that a bus is on or waiting for, and how far along it the bus is if it has started.
fn on_main_pattern(context: &CorridorContext, location: &Location) -> Option<(PatternIdx, Option<f64>)> {
    let network: &Network = context.network;
    let own = &network[location.pattern];
    let mains = || context.service.timetable.route(own.route).legs.iter().map(|leg| leg.pattern);
    let same_way = mains().find(|&main| network[main].direction == own.direction);
    match location.stage {
        Stage::Waiting { .. } => Some((same_way?, None)),
        Stage::Finished { .. } => Some((mains().find(|&main| Some(main) != same_way).or(same_way)?, None)),
        Stage::AtStop { .. } | Stage::Driving { .. } => {
            let along_m = location.along_m(own);
            let passed = &own.calls[own.call_before(along_m)];
            let call = network[same_way?].calls.iter().find(|call| call.key == passed.key)?;
            Some((same_way?, Some(call.along_m + along_m - passed.along_m)))
        }
    }
}
