//! What is kept of each operating day, for looking back.

pub mod logbook;
mod past;
mod performance;
mod record;
pub mod regularity;
pub mod signals;
mod trace;
mod trip_counts;

pub use self::past::PastDays;
pub use self::performance::Performance;
pub use self::record::{DayRecord, HourCosts};
pub use self::trace::Trace;
pub use self::trip_counts::{TripCount, TripCounts};
