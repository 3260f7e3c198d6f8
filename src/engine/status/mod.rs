//! The one answer to "what is this bus doing?".
//!
//! A sighting says what a bus's own pings show. The [`judge`] gives that a condition, by the clock and the
//! timetable, and [`lapses`] excuses what the route's buses do every day.

mod bus_status;
pub(super) mod declared;
pub(super) mod judge;
pub mod lapses;

pub use self::bus_status::{BusStatus, Condition, SILENT_LOST_SECS, WITHDRAWN_SECS};

#[cfg(test)]
mod tests;
