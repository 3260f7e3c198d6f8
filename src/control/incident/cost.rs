//! Rough figures for the riders' minutes that a trouble costs each hour.
//!
//! Riders are taken to come at random. A fault in the spacing moves round its route, so it meets each stop's riders
//! once in a round trip.

use crate::base::time::{HOUR_SECS, MINUTE_SECS};
use crate::engine::estimate::measurement::RouteMeasure;
use crate::network::{Network, SignalIdx};

/// `extra_square_secs` is the extra wait at a stop, in seconds, for each rider a second who comes there.
fn of_spacing(route: &RouteMeasure, extra_square_secs: f64) -> f64 {
    let riders_per_sec = route.calls.iter().map(|call| call.boardings).sum::<f64>() / MINUTE_SECS;
    riders_per_sec * extra_square_secs / MINUTE_SECS * HOUR_SECS / round_trip_secs(route)
}

/// Those who come in a gap wait half of it, and would have waited half a headway.
pub(super) fn of_gap(route: &RouteMeasure, gap_secs: f64, headway_secs: f64) -> f64 {
    of_spacing(route, gap_secs * (gap_secs - headway_secs).max(0.0) / 2.0)
}

/// A short gap leaves one as much too long beside it.
pub(super) fn of_bunch(route: &RouteMeasure, gap_secs: f64, headway_secs: f64) -> f64 {
    of_spacing(route, (headway_secs - gap_secs).powi(2))
}

pub(super) fn of_missing_bus(route: &RouteMeasure, headway_secs: f64) -> f64 {
    of_gap(route, 2.0 * headway_secs, headway_secs)
}

/// The riders on an average bus lose every minute that it stands.
pub(super) fn of_riders_aboard(route: &RouteMeasure, headway_secs: f64) -> f64 {
    let mean_flow = route.flows().sum::<f64>() / route.calls.len().max(1) as f64;
    mean_flow * headway_secs / MINUTE_SECS * (HOUR_SECS / MINUTE_SECS)
}

/// The riders of one route who are carried through a signal lose the delay that has lately been measured there.
pub(super) fn of_signal(network: &Network, route: &RouteMeasure, signal: SignalIdx) -> f64 {
    let mut lost = 0.0;
    for (call, flow) in route.calls.iter().zip(route.flows()) {
        if network[call.pattern].priority_signals_after(call.call).any(|each| each == signal) {
            lost += flow * (HOUR_SECS / MINUTE_SECS) * call.signal_delay_secs / MINUTE_SECS;
        }
    }
    lost
}

/// A bus with no priority waits at each signal as any other vehicle does, once in a round trip.
pub(super) fn of_silent_radio(network: &Network, route: &RouteMeasure, headway_secs: f64) -> f64 {
    let mut rider_secs = 0.0;
    for (call, flow) in route.calls.iter().zip(route.flows()) {
        for signal in network[call.pattern].priority_signals_after(call.call) {
            rider_secs += flow * headway_secs / MINUTE_SECS * network[signal].mean_wait_secs();
        }
    }
    rider_secs / MINUTE_SECS * HOUR_SECS / round_trip_secs(route)
}

fn round_trip_secs(route: &RouteMeasure) -> f64 {
    route.calls.iter().map(|call| call.running_secs + call.dwell_secs).sum::<f64>().max(MINUTE_SECS)
}
