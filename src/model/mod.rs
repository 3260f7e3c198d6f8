//! The cost model: what a plan costs in a scenario, and how efficient that is.
//!
//! Times are minutes, flows are passengers a minute and costs are money a minute. Numbers in brackets are
//! the equations of Lai, Teng, Schonfeld and Ling (2020), read as `docs/model.md` states.

mod arithmetic;
mod breach;
mod costs;
mod efficiency;
mod evaluate;
mod input;
mod load;
mod normal;
mod plan;
pub(crate) mod profile;
pub(crate) mod scenario;
mod series;
mod spec;
pub(crate) mod timed_wait;
mod validate;

pub(crate) use arithmetic::{denoise, gcd, vehicles_needed, whole_steps};
pub use breach::Breach;
pub use costs::Costs;
pub use efficiency::{Level, Resilience, efficiency_rate};
pub use evaluate::{Evaluation, RouteFigures, evaluate};
pub use input::InvalidInput;
pub(crate) use load::Load;
pub(crate) use normal::tail as normal_tail;
pub use plan::{Plan, RoutePlan, Slack};
pub use scenario::Scenario;
