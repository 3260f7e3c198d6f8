//! The chance in a run of the model.

use crate::base::rng::Rng;

/// The standard deviation of the square of a uniform number, whose mean is a third.
const SQUARED_UNIFORM_SD: f64 = 0.298_142_397;

/// Noise is a source of draws with a mean of 0, one for each event of each bus.
///
/// A draw depends on the bus and the event alone, so two policies under one seed meet the same traffic.
pub(super) trait Noise {
    fn draw(&self, bus: usize, event: u64) -> f64;
}

/// Every bus takes its expected time.
pub(super) struct NoNoise;

impl Noise for NoNoise {
    fn draw(&self, _: usize, _: u64) -> f64 {
        0.0
    }
}

/// Draws have a standard deviation of 1. They are skewed, since a bus can lose more time than it can gain.
impl Noise for Rng {
    fn draw(&self, bus: usize, event: u64) -> f64 {
        let uniform = self.of(bus as u64).of(event).uniform();
        (uniform * uniform - 1.0 / 3.0) / SQUARED_UNIFORM_SD
    }
}
