//! Which bus made a trip, for the taps that name only the trip.

use rustc_hash::FxHashMap;

use crate::base::ids::{TripId, VehicleId};
use crate::base::time::{HOUR_SECS, Time};

/// A trip that runs at a frequency has many buses under one id.
const MAX_PER_TRIP: usize = 8;
/// No trip lasts longer than this, with the layover before it.
const LONGEST_SECS: f64 = 5.0 * HOUR_SECS;

/// These are the times at which buses first named each trip, in order.
#[derive(Clone, Debug, Default, PartialEq)]
pub struct SignOns {
    pub by_trip: FxHashMap<TripId, Vec<(Time, VehicleId)>>,
}

impl SignOns {
    pub fn add(&mut self, trip: &TripId, vehicle: &VehicleId, time: Time) {
        let sign_ons = self.by_trip.entry(trip.clone()).or_default();
        let is_known = sign_ons
            .last()
            .is_some_and(|(last, known)| known == vehicle && time.secs_since(*last) <= LONGEST_SECS);
        if !is_known {
            sign_ons.push((time, vehicle.clone()));
            sign_ons.drain(..sign_ons.len().saturating_sub(MAX_PER_TRIP));
        }
    }

    /// The last bus to have signed on by a time. Riders may also board before the first has.
    pub fn vehicle(&self, trip: &str, time: Time) -> Option<&VehicleId> {
        let mut near =
            self.by_trip.get(trip)?.iter().filter(|(since, _)| time.secs_since(*since).abs() <= LONGEST_SECS);
        let first = near.next()?;
        let (_, vehicle) = near.rfind(|(since, _)| *since <= time).unwrap_or(first);
        Some(vehicle)
    }

    /// Forgets the trips that were over by a time.
    pub fn expire(&mut self, until: Time) {
        self.by_trip.retain(|_, sign_ons| {
            sign_ons.last().is_some_and(|(last, _)| until.secs_since(*last) <= LONGEST_SECS)
        });
    }
}
