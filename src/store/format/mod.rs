//! The stored format: the types that are written, apart from those in memory, and the migrations between versions.
//!
//! A name in quotes in these files is in users' state folders. Changing, adding or removing one makes a new format,
//! which needs a migration and a fixture; `CONTRIBUTING.md` has the steps.

mod changes;
mod controller;
mod diversions;
mod driving;
mod engine;
mod estimates;
mod events;
mod gauge;
pub mod keys;
mod logbook;
pub mod migrations;
mod plans;
mod priority;
mod scalars;
mod statuses;
mod stored;
mod to_format_2;
mod to_format_3;
mod tracking;
mod tree;

pub use self::controller::ControllerState;
pub use self::engine::State;
pub use self::events::SourceOffsets;
pub use self::logbook::PastDays;
pub use self::plans::PlanState;
pub use self::scalars::Id;
pub use self::stored::{Map, Stored};
pub use self::to_format_2::lease_secs_of_format_1;

#[cfg(test)]
mod tests;
