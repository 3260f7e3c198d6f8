//! What is kept of each operating day, for looking back.

pub mod logbook;
mod past;
mod record;
pub mod regularity;
pub mod signals;
mod trace;

pub use self::past::PastDays;
pub use self::record::{DayRecord, HourCosts};
pub use self::trace::Trace;
