//! Reads timetables and records from disks and sockets.

pub mod archive;
mod documents;
mod fetch;
pub mod files;
mod framing;
pub mod health;
pub mod http;
pub mod intake;
pub mod interleave;
mod json;
pub mod kafka;
pub mod load;
mod merge;
pub mod payload;
pub mod recorded_days;
pub mod records;
pub mod retimed_feed;
mod sort;
pub mod span;
pub mod timeline;

#[cfg(test)]
mod tests;
