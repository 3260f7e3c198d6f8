//! What every other module builds on: ids, times, geometry, seeded random numbers and diagnostics.

#[macro_use]
mod named;

pub mod geo;
pub mod ids;
pub mod interval;
pub mod problem;
pub mod rng;
pub mod text;
pub mod threads;
pub mod time;
