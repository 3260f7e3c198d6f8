//! Conversions from the daemon's own types to the API's messages.

mod changes;
mod departures;
mod forecasts;
mod incidents;
mod plans;
mod proposals;
mod roads;
mod signals;
mod statuses;
mod trip_changes;
mod trips;
mod units;

pub use self::changes::service_change;
pub use self::departures::DepartureCache;
pub use self::incidents::incident;
pub use self::plans::{DEFAULT_HORIZON_MINUTES, ListedPlan, plan};
pub use self::proposals::{change, claim, route_changes};
pub use self::roads::{degrees, empty_line, hold, stop, trail};
pub use self::signals::miss;
pub use self::statuses::{feed_status, open_proposal, reading, status};
pub use self::trips::{listed_trips, trip};
pub use self::units::{MINUTES_PER_HOUR, distance_m, time_of, timestamp};
