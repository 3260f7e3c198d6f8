//! The control loop of a corridor: its efficiency rate, proposals, the plan in force, and holds.

pub mod active_plan;
pub mod context;
pub mod controller;
pub mod efficiency;
pub mod forecast;
pub mod holding;
pub mod plan_state;
mod plan_timing;
pub mod planning_scenario;
pub mod predictions;
pub mod proposal;
pub mod review;
pub mod transition;
pub mod unattended;
pub mod view;

#[cfg(test)]
mod tests;
