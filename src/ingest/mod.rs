//! Reads timetables and records from disks and sockets.

pub mod files;
pub mod http;
pub mod intake;
pub mod kafka;
pub mod load;
mod merge;
pub mod payload;
pub mod records;
mod sort;

#[cfg(test)]
mod tests;
