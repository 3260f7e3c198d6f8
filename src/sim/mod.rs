//! A seeded simulator of single buses and riders on any network.
//!
//! It knows the controller only as drivers do, by its plans and holds, and the controller knows it only by its pings
//! and taps. It shares none of the cost model's formulas, and so can judge them.

mod active_trip;
mod bus;
pub mod compare;
mod day;
mod demand;
mod dispatch;
mod environment;
mod feed;
mod rider;
mod road;
pub mod score;
mod simulation;
pub mod synthetic;
pub mod towns;
pub mod trial;
mod world;

pub use self::simulation::{STEP_SECS, Simulation};
pub use self::world::World;

#[cfg(test)]
mod tests;
