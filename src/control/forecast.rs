//! The conditions that a corridor is expected to meet in the next hour.

use crate::base::time::Time;
use crate::engine::estimate::measurement::Measurement;

/// The next hour's slices, made at `time`. There is at least one.
#[derive(Debug)]
pub struct Forecast {
    pub time: Time,
    pub slices: Vec<Measurement>,
}

impl Forecast {
    pub(super) fn with_layovers(&self, layover_secs: f64) -> Self {
        let mut slices = self.slices.clone();
        for route in slices.iter_mut().flat_map(|slice| &mut slice.routes) {
            route.has_set_layovers = true;
            route
                .calls
                .iter_mut()
                .filter(|call| call.call == 0)
                .for_each(|call| call.running_secs = layover_secs);
        }
        Self { time: self.time, slices }
    }
}
