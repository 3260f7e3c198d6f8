//! The calls of `headwayd.v1.ControlService`, on one network that is running here.

mod cache;
pub mod changing;
pub mod drivers;
pub mod exporting;
pub mod history;
pub mod incidents;
pub mod lines;
pub mod map;
mod network_api;
pub mod own_plan;
pub mod planning;
pub mod predictions;
pub mod reading;
mod trip_updates;
mod validation;
mod watched;
pub mod watching;

pub use self::network_api::Api;
