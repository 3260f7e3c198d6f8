//! Reads timetables and records from disks and sockets.

pub mod files;
pub mod gtfs_realtime;
pub mod load;
pub mod payload;
pub mod records;
mod sort;
