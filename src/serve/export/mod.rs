//! A plan in the formats that other transit software reads.

mod gtfs;
mod passed_stops;
mod realtime;
mod run_starts;
mod service_time;

pub use self::gtfs::gtfs_zip;
pub use self::realtime::TripUpdates;
