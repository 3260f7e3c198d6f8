//! The chance in a run of the model.

use crate::base::rng::Rng;

/// The standard deviation of the square of a uniform number, whose mean is a third.
const SQUARED_UNIFORM_SD: f64 = 0.298_142_397;

/// Conditions are how a whole run differs from what is expected, as multiples of that.
#[derive(Clone, Copy, Debug)]
pub struct Conditions {
    pub demand_factor: f64,
    pub running_factor: f64,
    /// Whether drivers ease off when they are early, and hurry when they are late.
    pub drivers_pace_themselves: bool,
}

impl Conditions {
    pub const EXPECTED: Self =
        Self { demand_factor: 1.0, running_factor: 1.0, drivers_pace_themselves: true };
}

/// Noise is a source of draws for each bus, which is known by a number of its own.
///
/// A draw depends on the bus and the event alone, so two policies under one seed meet the same traffic.
pub(super) trait Noise {
    /// It has a mean of 0.
    fn draw(&self, bus: u64, event: u64) -> f64;

    /// It is from 0 to 1.
    fn driver(&self, bus: u64) -> f64;
}

/// Every bus takes its expected time, and has a middling driver.
pub(super) struct NoNoise;

impl Noise for NoNoise {
    fn draw(&self, _: u64, _: u64) -> f64 {
        0.0
    }

    fn driver(&self, _: u64) -> f64 {
        0.5
    }
}

impl Noise for Rng {
    /// Draws have a standard deviation of 1. They are skewed, since a bus can lose more time than it can gain.
    fn draw(&self, bus: u64, event: u64) -> f64 {
        let uniform = self.of(bus).of(event).uniform();
        (uniform * uniform - 1.0 / 3.0) / SQUARED_UNIFORM_SD
    }

    fn driver(&self, bus: u64) -> f64 {
        self.of(bus).uniform()
    }
}
