//! Holding advice: when each bus should leave its terminal or control stop, to even out the gaps around it.
//!
//! One [`HoldingRule`] decides departures, both for real drivers and for those in rollouts. An [`Advisor`] turns its
//! decisions into times that stay put, and measures whether drivers keep them.

mod advice;
mod advisor;
pub mod compliance;
mod control_stop;
mod rule;
mod spacing;
pub mod suggest;
mod terminal;

pub use self::advice::{Hold, HoldingAdvice};
pub use self::advisor::Advisor;
pub use self::rule::HoldingRule;

#[cfg(test)]
mod tests;
