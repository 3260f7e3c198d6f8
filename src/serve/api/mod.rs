//! The calls of `headwayd.v1.ControlService`, on one network that is running here.

pub mod actions;
mod alerts;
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
pub mod playback;
pub mod predictions;
pub mod reading;
pub mod retiming;
pub mod service_changes;
mod times;
mod trip_updates;
pub mod trips;
mod validation;
mod watched;
pub mod watching;

pub use self::network_api::Api;
