//! The caps and limits that a plan can break.

use std::fmt;

use serde::Serialize;

/// A breach is a cap or limit that a plan breaks. Slices and calls count from 0.
#[derive(Clone, Debug, PartialEq, Serialize)]
#[serde(tag = "kind", rename_all = "snake_case")]
#[non_exhaustive]
#[allow(missing_docs, reason = "each variant's comment covers its fields")]
pub enum Breach {
    /// The route's peak load exceeds a bus's capacity in these slices.
    Overload { route: String, slices: Vec<usize> },
    /// The route's buses miss priority at the signal in these slices.
    MissedPriority { route: String, signal: String, slices: Vec<usize> },
    /// The route needs more buses than its `max_vehicles`.
    RouteFleet { route: String, vehicles: u32, limit: u32 },
    /// All routes together need more buses than the fleet has.
    Fleet { vehicles: u32, limit: u32 },
    /// The route's headway is outside its bounds.
    HeadwayBounds { route: String },
    /// The slack at the call is more than its `max_slack`.
    SlackLimit { route: String, call: usize },
}

impl fmt::Display for Breach {
    fn fmt(&self, f: &mut fmt::Formatter) -> fmt::Result {
        let list = |slices: &[usize]| slices.iter().map(usize::to_string).collect::<Vec<_>>().join(", ");
        match self {
            Self::Overload { route, slices } => {
                write!(f, "route {route} is overloaded in slices {}", list(slices))
            }
            Self::MissedPriority { route, signal, slices } => {
                write!(f, "route {route} misses priority at {signal} in slices {}", list(slices))
            }
            Self::RouteFleet { route, vehicles, limit } => {
                write!(f, "route {route} needs {vehicles} buses, and has {limit}")
            }
            Self::Fleet { vehicles, limit } => {
                write!(f, "the plan needs {vehicles} buses, and the fleet has {limit}")
            }
            Self::HeadwayBounds { route } => write!(f, "route {route}'s headway is outside its bounds"),
            Self::SlackLimit { route, call } => {
                write!(f, "route {route} has more slack at call {call} than is allowed")
            }
        }
    }
}
