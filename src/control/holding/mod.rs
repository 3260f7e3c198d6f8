//! Holding advice: when each bus should leave its terminal, control stop or hub, for the least cost to all riders.
//!
//! One [`HoldingRule`] decides departures, both for real drivers and for those in rollouts. An [`Advisor`] turns its
//! decisions into times that stay put, and measures whether drivers keep them.

mod advice;
mod advisor;
pub mod compliance;
mod connection;
mod even_gaps;
mod price;
mod promise;
mod riders;
mod round;
mod rule;
mod spacing;
mod standing_advice;
mod stop_rule;
pub mod suggest;

pub use self::advice::{Hold, HoldingAdvice, PlacedBus, Reason};
pub use self::advisor::Advisor;
pub use self::promise::{Promise, Promises};
pub use self::rule::HoldingRule;

#[cfg(test)]
mod scene_tests;
#[cfg(test)]
mod tests;
