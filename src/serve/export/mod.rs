//! A plan in the formats that other transit software reads.

mod gtfs;
mod realtime;
mod service_time;

pub use self::gtfs::gtfs_zip;
pub use self::realtime::trip_updates;
