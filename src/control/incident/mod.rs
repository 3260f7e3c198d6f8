//! Incidents: the troubles that an operator should know of, each from when it starts until it ends.
//!
//! Each minute the [`Detector`] lists the troubles that it can see, and the [`IncidentLog`] matches them with the
//! incidents that are open. One trouble is one incident, so a gap that a missing bus explains is not listed.

mod buses;
mod changes;
mod cost;
mod detector;
mod log;
mod minute;
mod priority;
mod record;
mod spacing;
mod trips;

pub use self::detector::Detector;
pub use self::log::IncidentLog;
pub use self::record::{Acknowledgement, Incident, Kind, Trouble, Wording};
pub use self::spacing::UnevenHeadway;
pub use self::trips::{Departure, MissedTrip};
