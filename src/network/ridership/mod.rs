//! Counts of riders, by route and perhaps by direction, stop, hour and kind of day.

mod counts;
mod read;
mod rows;

pub use self::counts::{Ridership, StopFlow};
pub use self::read::read;

#[cfg(test)]
mod tests;
