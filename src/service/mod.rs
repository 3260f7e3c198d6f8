//! The day's trips as they are to run: the timetable, with the changes that have been made to it.

mod action;
mod amending;
mod attribution;
mod change;
mod cover;
mod day;
mod description;
mod difference;
mod layout;
mod plan;
mod timing;
mod trip;
mod trip_name;

pub use self::action::{Action, MAX_SHIFT_SECS, TurnBack};
pub use self::attribution::{Attribution, DAEMON};
pub use self::change::{ServiceChange, ServiceChanges, substitutes};
pub use self::cover::{Cover, Remedy};
pub use self::day::ServiceDay;
pub use self::difference::{TripChange, trip_changes};
pub use self::layout::{Layout, Layouts, Order, PlannedTrip, PrintedTrip};
pub use self::plan::{Dispatching, RouteServicePlan, Terms};
pub use self::timing::{TimedStop, Timing};
pub use self::trip::{Alterations, LONGEST_TRIP_SECS, Status, Trip};
pub use self::trip_name::TripName;

#[cfg(test)]
mod tests;
