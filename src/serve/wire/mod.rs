//! Conversions from the daemon's own types to the API's messages.

mod forecasts;
mod plans;
mod statuses;
mod units;

pub use self::plans::{DEFAULT_HORIZON_MINUTES, change, plan};
pub use self::statuses::{miss, reading, status};
pub use self::units::{MINUTES_PER_HOUR, distance_m, timestamp};
