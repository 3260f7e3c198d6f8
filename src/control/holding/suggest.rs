//! Suggests control stops for a corridor that has none.

use crate::control::context::CorridorContext;
use crate::engine::estimate::measurement::{CallMeasure, Measurement};
use crate::model::Load;
use crate::network::{Network, PatternIdx};

/// One call in each direction of each route whose gaps are evened, unless control stops are configured.
pub fn control_stops(context: &CorridorContext, demand: &Measurement) -> Vec<(PatternIdx, usize)> {
    if !context.settings.holding.control_stops.is_empty() {
        return Vec::new();
    }
    let routes = demand.routes.iter().filter(|route| context.evens_gaps(route.route));
    let legs = routes.flat_map(|route| route.calls.chunk_by(|a, b| a.pattern == b.pattern));
    legs.filter_map(|leg| best_call(context.network, leg)).collect()
}

/// A hold undoes the unevenness that has grown since the terminal, for those who have yet to board, at the cost of
/// those aboard. Before a priority signal it would use up the window.
fn best_call(network: &Network, leg: &[CallMeasure]) -> Option<(PatternIdx, usize)> {
    let mut to_board: f64 = leg.iter().map(|call| call.boardings).sum();
    let mut load = Load::default();
    let mut driven_secs = 0.0;
    let mut best = None;
    let mut best_gain = 0.0;
    for call in &leg[..leg.len() - 1] {
        load = load.next(call.alightings, call.boardings);
        if call.call > 0 {
            driven_secs += call.running_secs + call.dwell_secs;
        }
        let is_before_priority = network[call.pattern].priority_signals_after(call.call).next().is_some();
        let gain = driven_secs * to_board * to_board / (to_board + load.through);
        if gain > best_gain && !is_before_priority {
            best = Some((call.pattern, call.call));
            best_gain = gain;
        }
        to_board -= call.boardings;
    }
    best
}
