//! Says why a plan is better.

use super::score::{RouteOutcome, Score};
use crate::base::time::MINUTE_SECS;
use crate::control::context::CorridorContext;
use crate::engine::settings::Costs;
use crate::service::Terms;

/// The blocks that have lost their buses, or else the largest term of the gain.
pub(super) fn of(context: &CorridorContext, terms: &Terms, score: &Score) -> String {
    let blocks: Vec<_> = terms.covers.iter().map(|cover| &*cover.block).collect();
    match blocks[..] {
        [] => largest_term(context, score),
        [block] => format!("block {block} has lost its bus"),
        _ => format!("blocks {} have lost their buses", blocks.join(", ")),
    }
}

fn largest_term(context: &CorridorContext, score: &Score) -> String {
    let costs = &context.settings.costs;
    let mut reason = "there are more buses than the riders need".to_owned();
    if score.saved_minutes <= 0.0 {
        return reason;
    }
    let mut largest = score.bus_saving_minutes;
    for (&route, [in_force, new]) in &score.routes {
        for ((before, effect), (after, _)) in terms(in_force, costs).into_iter().zip(terms(new, costs)) {
            if before - after > largest {
                largest = before - after;
                reason = format!("riders of route {} would {effect}", context.network[route].id);
            }
        }
    }
    reason
}

/// The parts of a route's time, in minutes of waiting, each with what it means for that part to fall.
fn terms(outcome: &RouteOutcome, costs: &Costs) -> [(f64, &'static str); 4] {
    let time = outcome.time;
    let waiting = (time.waiting_secs - time.connecting_secs) / MINUTE_SECS;
    [
        (waiting * outcome.even_share, "wait less, because its buses would come more often"),
        (waiting * (1.0 - outcome.even_share), "wait less, because its buses would be more evenly spaced"),
        (time.connecting_secs / MINUTE_SECS, "have better timed connections"),
        (costs.in_vehicle_value / costs.wait_value * time.riding_secs / MINUTE_SECS, "have quicker rides"),
    ]
}
