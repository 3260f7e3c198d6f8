//! The control loop of a corridor: its efficiency rate, proposals, the plan in force, and holds.

pub mod active_plan;
pub mod claim;
pub mod context;
pub mod controller;
pub mod day;
pub mod efficiency;
mod fleet;
pub mod forecast;
pub mod holding;
pub mod incident;
pub mod logbook;
mod operation;
pub mod plan_state;
mod plan_timing;
pub mod plan_update;
pub mod planning_scenario;
pub mod proposal;
pub mod review;
pub mod transition;
pub mod unattended;
pub mod view;

#[cfg(test)]
mod tests;
