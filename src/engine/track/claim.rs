//! Whether a bus can be on the trip that it names. Drivers sign on wrongly, and equipment keeps old numbers.

use super::context::Context;
use super::matcher::Fix;
use super::search::{Candidate, nearest_start};
use crate::base::time::{HOUR_SECS, MINUTE_SECS, Time};
use crate::network::{Network, TripIdx};

/// A bus may name a trip this long before its start, from the depot, or after its end.
const PLAUSIBLE_SECS: f64 = 1.5 * HOUR_SECS;
/// No bus carries riders this far ahead of its trip's times, or sets out on a trip this long after it should have ended.
const MAX_EARLY_SECS: f64 = 20.0 * MINUTE_SECS;
const MAX_OVERDUE_SECS: f64 = HOUR_SECS;
/// A name that is in doubt is believed if the bus is within this of the trip's times.
const CLOSE_SECS: f64 = 15.0 * MINUTE_SECS;

pub fn is_plausible(network: &Network, trip: TripIdx, time: Time) -> bool {
    let (_, start) = nearest_start(network, trip, time);
    (-PLAUSIBLE_SECS..=network[trip].duration_secs() + PLAUSIBLE_SECS).contains(&time.secs_since(start))
}

/// Whether a fix is on the trip's road, at about the trip's time there.
pub fn fits_closely(context: &Context, trip: TripIdx, fix: &Fix) -> bool {
    let network = context.network;
    let (_, start) = nearest_start(network, trip, fix.time);
    let trip = &network[trip];
    let mut fits = false;
    context.matcher(trip.pattern).anywhere(fix, |matched| {
        let late_secs = fix.time.secs_since(start) - network[trip.pattern].due_secs(trip, matched.along_m);
        fits |= late_secs.abs() <= CLOSE_SECS;
    });
    fits
}

/// Whether a bus that has been shown to follow a candidate's pattern cannot be making the trip.
pub fn is_contradicted(network: &Network, trip: TripIdx, candidate: &Candidate) -> bool {
    let latest = candidate.last();
    let (_, start) = nearest_start(network, trip, latest.fix.time);
    let trip = &network[trip];
    let pattern = &network[trip.pattern];
    let since_start_secs = latest.fix.time.secs_since(start);
    let due_secs =
        if candidate.pattern == trip.pattern { pattern.due_secs(trip, latest.along_m) } else { 0.0 };
    let is_in_time =
        (due_secs - MAX_EARLY_SECS..=trip.duration_secs() + MAX_OVERDUE_SECS).contains(&since_start_secs);
    network[candidate.pattern].route != pattern.route || (!is_in_time && trip.frequencies.is_empty())
}
