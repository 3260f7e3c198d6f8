//! The conditions that a corridor is expected to meet in the next hour.

use crate::base::time::Time;
use crate::engine::estimate::measurement::Measurement;

/// A forecast is the next hour's slices, as expected at `time`. There is at least one.
#[derive(Debug)]
pub struct Forecast {
    pub time: Time,
    pub slices: Vec<Measurement>,
}

impl Forecast {
    /// The same forecast with every layover set to one length.
    pub(super) fn with_layovers(&self, layover_secs: f64) -> Self {
        let mut slices = self.slices.clone();
        for route in slices.iter_mut().flat_map(|slice| &mut slice.routes) {
            route.has_set_layovers = true;
            // The running time to the first call of a leg is the layover before it.
            for call in route.calls.iter_mut().filter(|call| call.call == 0) {
                call.running_secs = layover_secs;
            }
        }
        Self { time: self.time, slices }
    }

    /// The slice that stands for the whole hour.
    pub fn middle_slice(&self) -> &Measurement {
        &self.slices[self.slices.len() / 2]
    }
}
