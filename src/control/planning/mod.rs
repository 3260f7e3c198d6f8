//! Plans: how they are looked for, proposed, put in force and ended.

pub mod active_plan;
pub mod claim;
pub mod fleet;
pub mod forecast;
pub mod losses;
pub mod offers;
pub mod orders;
pub mod plan_state;
mod plan_timing;
pub mod plan_update;
pub mod proposal;
pub mod refusal;
pub mod review;
pub mod scenario;
mod summary;
pub mod transition;
