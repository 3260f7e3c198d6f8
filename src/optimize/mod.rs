//! The five planning methods, and the lowest cost that they are measured against.
//!
//! Corridors are solved exactly. Networks get the best plan found within a fixed amount of work, with a bound
//! on how much better any plan could be. The same calls give the same answers on any number of threads.
//!
//! ```
//! use headwayd::model::Scenario;
//! use headwayd::optimize::{Constraints, Method, Optimizer};
//!
//! let scenario = Scenario::from_json(
//!     r#"{"routes": [{"id": "7", "planned_headway": 20, "calls": [
//!         {"stop": "Depot", "run": 20, "boardings": 0.4},
//!         {"stop": "Market", "run": 20, "alightings": 0.4}]}]}"#,
//! )?;
//! let answer = Optimizer::new().optimize(&scenario, Method::ALL, &Constraints::default())?;
//! let best = &answer.methods[&Method::Resilient];
//! assert!(best.period.resilience >= answer.methods[&Method::Planned].period.resilience);
//! # Ok::<(), Box<dyn std::error::Error>>(())
//! ```

mod answer;
mod bound;
mod budget;
mod constraints;
mod exact;
mod fleet;
mod local;
mod methods;
mod objective;
mod optimizer;
mod options;
mod problem;
mod question;
mod search;
mod uncoordinated;
mod waits;

pub use answer::{Answer, ExtraBus, LowestCost, Method, Optimality, OptimizeError, Outcome};
pub use constraints::Constraints;
pub use optimizer::Optimizer;
pub(crate) use uncoordinated::SquareRootRule;
