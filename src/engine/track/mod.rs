//! Turns one vehicle's pings into stop visits, link traversals and signal passages.
//!
//! A [`run::Run`] follows the pattern that the bus is believed to be on. Whenever there is none, or it does not
//! explain a ping or its label, a [`search::Search`] follows every pattern that might, and the best of them becomes
//! the next run.

mod claim;
mod context;
mod id_cache;
pub mod location;
pub mod matcher;
pub mod motion;
pub mod observation;
mod path;
mod recent_points;
pub mod recorder;
pub mod run;
pub mod search;
pub mod snap;
pub mod speedometer;
mod tracker;
mod whereabouts;

pub use self::context::{Context, Label};
pub use self::tracker::Tracker;
pub use self::whereabouts::Whereabouts;

#[cfg(test)]
mod tests;
