//! A plan in the formats that other transit software reads.

mod alerts;
mod descriptor;
mod gtfs;
mod passed_stops;
mod realtime;
mod run_starts;
mod service_time;
mod stop_updates;

pub use self::alerts::Alerts;
pub use self::gtfs::gtfs_zip;
pub use self::realtime::TripUpdates;
