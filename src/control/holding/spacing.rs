//! Each bus's place on its route, and its gap to the bus ahead.

use std::collections::BTreeMap;

use rustc_hash::FxHashMap;

use super::advice::{Hold, PlacedBus};
use crate::control::context::CorridorContext;
use crate::engine::service_state::ServiceState;
use crate::engine::track::location::{Location, Stage};
use crate::forecast::CorridorModel;
use crate::network::{Call, PatternIdx};

/// For each direction's main pattern, the leading bus first and those at its terminal last. Every bus of `state` is
/// placed, whether or not it is in the model.
pub(super) fn place_buses<'a>(
    context: &CorridorContext,
    state: &ServiceState,
    model: &CorridorModel,
    times: impl Iterator<Item = &'a Hold>,
) -> BTreeMap<PatternIdx, Vec<PlacedBus>> {
    let progress: FxHashMap<_, _> = model.progress().collect();
    let next_patterns: FxHashMap<_, _> =
        times.filter(|time| time.call == 0).map(|time| (&time.vehicle, time.pattern)).collect();
    let mut placed = BTreeMap::<_, Vec<_>>::new();
    for bus in state.buses.iter().chain(&state.interrupted) {
        let place = match next_patterns.get(&bus.vehicle) {
            Some(&next) if !bus.location.is_on_trip() => main_pattern(context, next).map(|main| (main, None)),
            _ => on_main_pattern(context, &bus.location),
        };
        if let Some((main, along_m)) = place {
            placed.entry(main).or_default().push((bus, along_m));
        }
    }
    let mut lines = BTreeMap::new();
    for (main, mut buses) in placed {
        buses.sort_by(|a, b| b.1.unwrap_or(f64::MIN).total_cmp(&a.1.unwrap_or(f64::MIN)));
        let headway_secs = context.headway_secs(main);
        let mut ahead_secs = None::<f64>;
        let mut line = Vec::new();
        for (bus, along_m) in buses {
            let progress = progress.get(&bus.vehicle);
            // A variant's times count from its own first stop, so only its place can be compared.
            let is_on_main = main == bus.location.pattern;
            let start_secs = if is_on_main { progress.map(|each| each.usual_start_secs) } else { None };
            line.push(PlacedBus {
                status: bus.clone(),
                along_m,
                gap_ahead_secs: start_secs.zip(ahead_secs).map(|(own, ahead)| (own - ahead).max(0.0)),
                headway_secs,
                late_secs: progress.and_then(|each| each.late_secs),
            });
            if bus.is_running() {
                ahead_secs = start_secs;
            }
        }
        lines.insert(main, line);
    }
    lines
}

fn main_pattern(context: &CorridorContext, pattern: PatternIdx) -> Option<PatternIdx> {
    let pattern = &context.network[pattern];
    context.service.main_pattern(pattern.route, pattern.direction)
}

/// The main pattern that a bus is on or waiting for, and how far along it the bus is if it has started. On a branch, it
/// is at the last stop that the two share.
fn on_main_pattern(context: &CorridorContext, location: &Location) -> Option<(PatternIdx, Option<f64>)> {
    let main = main_pattern(context, location.pattern)?;
    if matches!(location.stage, Stage::Waiting { .. }) {
        return Some((main, None));
    }
    let own = &context.network[location.pattern];
    let line = &context.network[main];
    let along_m = location.along_m(own);
    let passed = &own.calls[..=own.call_before(along_m)];
    let on_line_m =
        |call: &Call| line.calls.iter().find(|other| other.key == call.key).map(|other| other.along_m);
    let latest = &passed[passed.len() - 1];
    let line_m = match on_line_m(latest) {
        Some(stop_m) => (stop_m + along_m - latest.along_m).min(line.calls[line.last_call()].along_m),
        None => passed.iter().rev().find_map(on_line_m).unwrap_or(line.calls[0].along_m),
    };
    Some((main, Some(line_m)))
}
