//! The day's trips as they are to run: the timetable, with the changes that have been made to it.

mod attribution;
mod cover;
mod day;
mod difference;
mod layout;
mod plan;
mod timing;
mod trip;

pub use self::attribution::{Attribution, DAEMON};
pub use self::cover::{Cover, Remedy};
pub use self::day::ServiceDay;
pub use self::difference::{TripChange, trip_changes};
pub use self::layout::{Layout, Layouts, Order, PlannedTrip, PrintedTrip};
pub use self::plan::{Dispatching, RouteServicePlan, Terms};
pub use self::timing::{TimedStop, Timing};
pub use self::trip::{LONGEST_TRIP_SECS, Status, Trip};

#[cfg(test)]
mod tests;
