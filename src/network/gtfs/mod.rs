//! Reads the tables of GTFS feeds.

mod calendars;
mod feed;
mod lines;
mod merge;
mod places;
pub(super) mod reader;
mod routes;
mod run_events;
mod trips;

pub use self::feed::Feed;
pub use self::reader::Files;
pub use self::trips::{RawTrip, StopTime};
