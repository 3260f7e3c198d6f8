//! The day's trips as they are to run: the timetable, with the changes that have been made to it.

mod change;
mod day;
mod plan;
mod timing;
mod trip;

pub use self::change::{AddedTrip, KeptTrip, ServiceChange, ServiceChanges};
pub use self::day::ServiceDay;
pub use self::plan::RouteServicePlan;
pub use self::timing::{TimedStop, Timing};
pub use self::trip::{LONGEST_TRIP_SECS, Trip};

#[cfg(test)]
mod tests;
