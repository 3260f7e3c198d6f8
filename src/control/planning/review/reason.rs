//! Says why a plan is better, by the largest term of its gain.

use super::trial::{Comparison, RouteOutcome};
use crate::base::time::MINUTE_SECS;
use crate::engine::settings::Costs;
use crate::network::Network;

/// `bus_saving` is what the buses that the plan does without would have cost an hour.
pub(super) fn largest_term(
    network: &Network,
    comparison: &Comparison,
    bus_saving: f64,
    costs: &Costs,
) -> String {
    let mut reason = "there are more buses than the riders need".to_owned();
    if !comparison.saves_riders_time() {
        return reason;
    }
    let mut largest = bus_saving;
    for (&route, [in_force, new]) in &comparison.routes {
        for ((before, effect), (after, _)) in terms(in_force, costs).into_iter().zip(terms(new, costs)) {
            if before - after > largest {
                largest = before - after;
                reason = format!("riders of route {} would {effect}", network[route].id);
            }
        }
    }
    reason
}

/// The parts of a route's cost, each with what it means for that part to fall.
fn terms(outcome: &RouteOutcome, costs: &Costs) -> [(f64, &'static str); 4] {
    let time = outcome.time;
    let waiting = costs.wait_value * (time.waiting_secs - time.connecting_secs) / MINUTE_SECS;
    [
        (waiting * outcome.even_share, "wait less, because its buses would come more often"),
        (waiting * (1.0 - outcome.even_share), "wait less, because its buses would be more evenly spaced"),
        (costs.wait_value * time.connecting_secs / MINUTE_SECS, "have better timed connections"),
        (costs.in_vehicle_value * time.riding_secs / MINUTE_SECS, "have quicker rides"),
    ]
}
