//! The observations that are waiting for the watermark.

use std::collections::BTreeMap;

use super::track::observation::Observation;
use crate::base::ids::VehicleId;
use crate::base::time::Time;

/// This is what has been observed, by the time of the ping that showed it.
///
/// A large fleet has many pings at each time. They are put in order only when their turn comes, which is quicker than
/// keeping them so.
#[derive(Clone, Debug, Default)]
pub struct Observed(BTreeMap<Time, Vec<(VehicleId, Observation)>>);

impl Observed {
    pub fn add(&mut self, time: Time, vehicle: &VehicleId, observations: &[Observation]) {
        if !observations.is_empty() {
            let own = observations.iter().map(|observation| (vehicle.clone(), observation.clone()));
            self.0.entry(time).or_default().extend(own);
        }
    }

    pub fn first_time(&self) -> Option<Time> {
        self.0.first_key_value().map(|(&time, _)| time)
    }

    /// Removes the observations of the first time. Each vehicle's are in order, but the vehicles are not.
    pub fn take_first(&mut self) -> Vec<(VehicleId, Observation)> {
        self.0.pop_first().map(|(_, observations)| observations).unwrap_or_default()
    }

    pub fn iter(&self) -> impl Iterator<Item = (Time, &VehicleId, &Observation)> {
        let by_time = self.0.iter();
        by_time.flat_map(|(&time, all)| {
            all.iter().map(move |(vehicle, observation)| (time, vehicle, observation))
        })
    }
}
