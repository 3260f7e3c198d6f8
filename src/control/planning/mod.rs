//! Plans: how they are looked for, proposed, put in force and ended.

pub mod active_plan;
pub mod claim;
pub mod fleet;
pub mod forecast;
pub mod plan_state;
mod plan_timing;
pub mod plan_update;
pub mod proposal;
pub mod review;
pub mod scenario;
pub mod transition;
