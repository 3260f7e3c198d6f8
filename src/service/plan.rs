//! How a route is run while it is off its timetable.

use std::sync::Arc;

use super::action::Action;
use super::cover::Cover;
use super::timing::Timing;
use crate::base::ids::RouteId;
use crate::base::time::{MINUTE_SECS, Time};
use crate::model::Slack;

/// Terms are what a plan asks for, before it is laid out as trips.
#[derive(Clone, Debug, Default, PartialEq)]
pub struct Terms {
    pub service_plans: Vec<RouteServicePlan>,
    pub covers: Vec<Cover>,
    /// Each becomes a change of its own, which can be undone alone.
    pub actions: Vec<Action>,
}

/// Dispatching is how a route's buses are given its departures.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Dispatching {
    /// Each trip stays on its block, and is moved as near to the headway as that block allows.
    ByBlocks,
    /// Whichever bus is first at the terminal takes the next departure.
    InTurn,
    /// In turn, and holds may send a bus out before its planned time.
    ByGaps,
}

/// A service plan is what a plan decides for one route: its headway, slacks and buses.
#[derive(Clone, Debug, PartialEq)]
pub struct RouteServicePlan {
    pub route: RouteId,
    pub headway_minutes: f64,
    /// Some departure from the start of the round trip; the rest are whole headways from it.
    pub anchor: Time,
    pub slacks: Vec<Slack>,
    pub vehicles: u32,
    /// Those of them that are out of service. The departures do without them, and their places stay open.
    pub missing_vehicles: u32,
    pub dispatching: Dispatching,
    /// The latest that it may start a trip. If this is absent, it has the usual life of a plan.
    pub until: Option<Time>,
    /// From one departure until the bus is ready for its next.
    pub cycle_secs: f64,
    /// Each direction's timing, with when it starts after the first does.
    pub legs: Vec<(f64, Arc<Timing>)>,
}

impl RouteServicePlan {
    pub fn headway_secs(&self) -> f64 {
        self.headway_minutes * MINUTE_SECS
    }

    pub fn takes_turns(&self) -> bool {
        self.dispatching != Dispatching::ByBlocks
    }

    /// The buses that its departures take.
    pub fn running_vehicles(&self) -> u32 {
        self.vehicles.saturating_sub(self.missing_vehicles)
    }

    /// The direction in which the round trip starts.
    pub fn outward(&self) -> u8 {
        self.legs.first().map_or(0, |(_, timing)| timing.direction)
    }
}
