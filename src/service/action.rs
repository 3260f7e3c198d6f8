//! The things that a dispatcher can do to the service.

use jiff::civil::Date;

use super::trip_name::TripName;
use crate::base::geo::LatLon;
use crate::base::ids::{BlockId, RouteId, StopId, VehicleId};
use crate::base::time::{HOUR_SECS, Time};

/// No trip is moved further than this from its printed time.
pub const MAX_SHIFT_SECS: f64 = HOUR_SECS;

/// An action is what one change does. It names trips and stops by their ids.
#[derive(Clone, Debug, PartialEq)]
pub enum Action {
    Cancel {
        trips: Vec<TripName>,
    },
    /// It follows the route's main pattern. Its bus is that of its block, or else a spare.
    AddTrip {
        route: RouteId,
        direction: u8,
        start: Time,
        block: Option<BlockId>,
    },
    /// `slack` is a stop at which the trip then waits, and for how many minutes.
    Move {
        trip: TripName,
        start: Time,
        slack: Option<(StopId, f64)>,
    },
    ShortTurn {
        trip: TripName,
        last_stop: StopId,
        back: TurnBack,
    },
    /// The trip passes the stops between these two.
    Express {
        trip: TripName,
        from: StopId,
        to: StopId,
    },
    CloseStops {
        routes: Vec<RouteId>,
        stops: Vec<StopId>,
    },
    Assign {
        vehicle: VehicleId,
        trips: Vec<TripName>,
    },
    /// The bus's trips are cancelled, unless they are given to another.
    Withdraw {
        vehicle: VehicleId,
        trips: Vec<TripName>,
    },
    RunAs {
        date: Date,
        like: Date,
    },
    /// A bus that stands here is on a break, and has not stalled.
    MarkLayover {
        position: LatLon,
        name: String,
    },
}

/// This is the trip that a bus takes up after turning short, and where.
#[derive(Clone, Debug, PartialEq)]
pub struct TurnBack {
    pub trip: TripName,
    pub first_stop: StopId,
}

impl Action {
    /// Its kind, as the API and the history name it.
    pub fn kind(&self) -> &'static str {
        match self {
            Self::Cancel { .. } => "cancel",
            Self::AddTrip { .. } => "add_trip",
            Self::Move { .. } => "move",
            Self::ShortTurn { .. } => "short_turn",
            Self::Express { .. } => "express",
            Self::CloseStops { .. } => "close_stops",
            Self::Assign { .. } => "assign",
            Self::Withdraw { .. } => "withdraw",
            Self::RunAs { .. } => "run_as",
            Self::MarkLayover { .. } => "mark_layover",
        }
    }

    /// The trips that it names.
    pub fn trips(&self) -> impl Iterator<Item = &TripName> {
        let (own, back) = match self {
            Self::Cancel { trips } | Self::Assign { trips, .. } | Self::Withdraw { trips, .. } => {
                (&trips[..], None)
            }
            Self::Move { trip, .. } | Self::Express { trip, .. } => (std::slice::from_ref(trip), None),
            Self::ShortTurn { trip, back, .. } => (std::slice::from_ref(trip), Some(&back.trip)),
            Self::AddTrip { .. }
            | Self::CloseStops { .. }
            | Self::RunAs { .. }
            | Self::MarkLayover { .. } => (&[][..], None),
        };
        own.iter().chain(back)
    }

    /// The routes whose trips it alters. One may come more than once.
    pub fn routes(&self) -> impl Iterator<Item = &RouteId> {
        let own = match self {
            Self::AddTrip { route, .. } => std::slice::from_ref(route),
            Self::CloseStops { routes, .. } => &routes[..],
            _ => &[],
        };
        own.iter().chain(self.trips().map(|trip| &trip.route))
    }

    pub fn takes_spare(&self) -> bool {
        matches!(self, Self::AddTrip { block: None, .. })
    }

    /// Whether it lasts for as long as a person says, and not just until its trips are over.
    pub fn is_open_ended(&self) -> bool {
        matches!(self, Self::CloseStops { .. } | Self::Withdraw { .. } | Self::MarkLayover { .. })
    }
}
