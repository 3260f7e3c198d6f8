//! A corridor run forward from its real state.
//!
//! A [`CorridorModel`] is built from the engine's service state and the trips that are meant to run. Run with no noise,
//! it gives [`predict`]ions of arrivals. Run under a seed, it gives a [`rollout`]. Both take the same steps, in
//! [`dynamics`], so the real arrivals that [`score`] the first also test the second.

pub mod dispatch;
mod doubt;
mod dynamics;
pub mod knock_on;
mod line;
mod model;
mod noise;
pub mod operation;
pub mod predict;
mod queue;
pub mod ready_bus;
mod road;
pub mod rollout;
pub mod score;
mod start;
mod terminal;
pub mod transfers;
pub mod trips;

pub use self::model::CorridorModel;
pub use self::noise::Conditions;
pub use self::road::Road;

#[cfg(test)]
mod tests;
