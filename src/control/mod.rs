//! The control loop of a corridor: its efficiency rate, proposals, the plan in force, and holds.

pub mod active_plan;
pub mod context;
pub mod controller;
pub mod efficiency;
pub mod holding;
pub mod plan_state;
pub mod planning_scenario;
pub mod proposal;
pub mod review;
pub mod transition;
pub mod view;

#[cfg(test)]
mod tests;
