//! The buses that a route really has, beside those that its plan gives it.

use std::collections::BTreeMap;

use crate::base::time::{MINUTE_SECS, Time};
use crate::control::context::CorridorContext;
use crate::engine::service_state::ServiceState;
use crate::network::RouteIdx;

/// A bus that was to join a route is still expected for this long after it was due.
pub const JOINING_PATIENCE_SECS: f64 = 10.0 * MINUTE_SECS;

/// A route fleet is one route's buses at one moment.
#[derive(Clone, Debug, PartialEq)]
pub struct RouteFleet {
    /// What the plan in force, or else the timetable, gives the route.
    pub allotted: u32,
    /// Those that are reporting and moving.
    pub working: u32,
    /// When those that are on their way to the route are due.
    pub joining: Vec<Time>,
    /// Whether its plan brought it a further bus, or was to.
    pub was_sent_a_bus: bool,
    /// Those that are known to be out: in trouble, done without by its plan, or sent for.
    pub known_absent: u32,
}

/// A census is every route's buses in one service state.
pub struct Census<'a> {
    working: BTreeMap<RouteIdx, u32>,
    in_trouble: &'a BTreeMap<RouteIdx, u32>,
}

impl<'a> Census<'a> {
    pub fn of(state: &'a ServiceState) -> Self {
        Self { working: state.running_buses(), in_trouble: &state.in_trouble }
    }

    pub fn fleet(&self, context: &CorridorContext, route: RouteIdx) -> RouteFleet {
        let allotted = context.service.buses(route, context.now);
        let working = self.working.get(&route).copied().unwrap_or(0);
        let in_trouble = self.in_trouble.get(&route).copied().unwrap_or(0);
        let fleet = RouteFleet {
            allotted,
            working,
            joining: Vec::new(),
            was_sent_a_bus: false,
            known_absent: in_trouble,
        };
        let Some((plan, change)) = context.plan(route).zip(context.service.change(route)) else {
            return fleet;
        };
        let awaited = plan.running_vehicles().saturating_sub(working) as usize;
        let is_expected = |time: &Time| context.now.secs_since(*time) <= JOINING_PATIENCE_SECS;
        RouteFleet {
            joining: change.joining.iter().rev().take(awaited).copied().filter(is_expected).collect(),
            was_sent_a_bus: !change.joining.is_empty(),
            known_absent: in_trouble.max(plan.missing_vehicles) + change.joining.len() as u32,
            ..fleet
        }
    }
}

impl RouteFleet {
    /// The buses that the route should have, and that are neither working nor on their way.
    pub fn shortfall(&self) -> u32 {
        self.allotted.saturating_sub(self.working + self.joining.len() as u32)
    }

    /// The part of the shortfall that a plan must do without. The rest is buses that are late from another route, or on
    /// a long break, or that the timetable's count has too many of.
    pub fn missing(&self) -> u32 {
        self.shortfall().min(self.known_absent)
    }

    /// The buses that have yet to leave the route.
    pub fn surplus(&self) -> u32 {
        self.working.saturating_sub(self.allotted)
    }
}

/// Calls off the moves that were not carried out. Once no bus is expected any more, each that has stayed on its old
/// route is allotted to it again, in place of one that another route is missing.
pub fn call_off_failed_moves(fleets: &mut [RouteFleet]) {
    if fleets.iter().any(|fleet| !fleet.joining.is_empty()) {
        return;
    }
    while let Some(giver) = fleets.iter().position(|fleet| fleet.surplus() > 0)
        && let Some(taker) = fleets.iter().position(|fleet| fleet.missing() > 0 && fleet.was_sent_a_bus)
    {
        fleets[giver].allotted += 1;
        fleets[taker].allotted -= 1;
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn fleet(allotted: u32, working: u32, was_sent_a_bus: bool) -> RouteFleet {
        RouteFleet { allotted, working, joining: Vec::new(), was_sent_a_bus, known_absent: 1 }
    }

    fn allotted_after(mut fleets: [RouteFleet; 2]) -> [u32; 2] {
        call_off_failed_moves(&mut fleets);
        fleets.map(|fleet| fleet.allotted)
    }

    #[test]
    fn a_route_is_missing_only_the_buses_that_are_known_to_be_out() {
        assert_eq!(RouteFleet { known_absent: 0, ..fleet(17, 15, false) }.missing(), 0);
        assert_eq!(fleet(17, 15, false).missing(), 1);
        // Another bus has taken the place of the one in trouble.
        assert_eq!(fleet(15, 15, false).missing(), 0);
    }

    #[test]
    fn a_bus_that_never_left_goes_back_to_its_route() {
        assert_eq!(allotted_after([fleet(2, 3, false), fleet(10, 9, true)]), [3, 9]);
    }

    #[test]
    fn a_move_stands_while_its_bus_is_expected() {
        let taker = RouteFleet { joining: vec![Time::from_trusted_millis(0)], ..fleet(10, 9, true) };
        assert_eq!(allotted_after([fleet(2, 3, false), taker]), [2, 10]);
    }

    #[test]
    fn a_breakdown_is_not_a_failed_move() {
        assert_eq!(allotted_after([fleet(2, 3, false), fleet(10, 9, false)]), [2, 10]);
        assert_eq!(allotted_after([fleet(2, 2, false), fleet(10, 9, true)]), [2, 10]);
    }
}
