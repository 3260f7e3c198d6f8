//! Feeds as agencies really publish them. Each test gives the sample one trouble, and compares it with the clean sample.

mod containers;
mod fares;
mod operation;
mod parquet_types;
mod positions;
mod realtime;
mod ridership;
mod rows;
mod secrets;
mod siri;
#[path = "../support/mod.rs"]
mod support;
mod timetables;
