//! A bus's place and condition.

use crate::base::geo::Point;
use crate::base::ids::{VehicleId, VehicleLabel};
use crate::base::time::{HOUR_SECS, MINUTE_SECS, Time};
use crate::engine::track::location::Location;
use crate::network::{RouteIdx, TripIdx};

/// A bus that is unheard for this long is lost, unless it reports seldom.
pub const SILENT_LOST_SECS: f64 = 4.5 * MINUTE_SECS;
/// A bus that has not been seen on its route for this long has been withdrawn.
pub const WITHDRAWN_SECS: f64 = HOUR_SECS;

named_enum! {
    /// A condition is what a bus is doing.
    pub enum Condition {
        Working "working" "it is making a trip",
        Waiting "waiting" "it is between trips, or on a layover",
        Stalled "stalled" "it has stood for longer than its work explains",
        Silent "silent" "it has stopped reporting",
        OffRoute "off_route" "it has left the roads of its route",
        OutOfService "out_of_service" "it has signed off, or ended its duty",
    }
}

/// A bus status is one vehicle at one moment. The gauge, holds, plans, predictions and incidents all go by it.
#[derive(Clone, Debug)]
pub struct BusStatus {
    pub vehicle: VehicleId,
    pub label: Option<VehicleLabel>,
    pub condition: Condition,
    /// When it stalled, fell silent or left its route. Otherwise, when it was last heard.
    pub since: Time,
    /// Whether its trouble has lasted long enough for its route to count it out, and for an operator to be told.
    pub is_lost: bool,
    /// Its trip and its place on that, as last known.
    pub location: Location,
    /// For a bus on a diversion, `location` is where it will be back on its route, and this is how long that will take.
    pub detour_secs: f64,
    /// Where and when it last reported.
    pub point: Point,
    pub heard: Time,
    /// Whether it has missed its last reports. A bus that had stalled or left its route keeps that condition meanwhile.
    pub is_unheard: bool,
    /// The route that it counts toward. It is absent while the bus is on its way from the depot.
    pub route: Option<RouteIdx>,
    /// Whether it has left its trip's first stop, and is not yet about to reach the last.
    pub is_under_way: bool,
    /// Between trips, the one that the timetable has it make next, if that is known.
    pub next_trip: Option<TripIdx>,
    /// Whether it is at the start of that trip, and its driver has signed on to it.
    pub is_about_to_start: bool,
    /// The multiple of the typical times that it is expected to take.
    pub pace: f64,
    /// How full it is, as a share of its capacity, if the feed says.
    pub occupancy_share: Option<f64>,
}

impl BusStatus {
    /// What people call it.
    pub fn name(&self) -> &str {
        self.label.as_deref().unwrap_or(&self.vehicle)
    }

    /// Whether it may be held, waited for and promised to riders.
    pub fn is_running(&self) -> bool {
        matches!(self.condition, Condition::Working | Condition::Waiting)
    }

    /// Whether it is in trouble, but not yet lost.
    pub fn is_in_doubt(&self) -> bool {
        !self.is_running() && self.condition != Condition::OutOfService && !self.is_lost
    }
}
