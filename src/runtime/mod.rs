//! What the daemon publishes about a running network, and the commands that it takes.

pub mod commands;
mod reload_checks;
pub mod retiming;
pub mod shared_plans;
pub mod shared_state;
