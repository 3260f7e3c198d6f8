//! The buses that a route really has, beside those that its plan gives it.

use std::collections::BTreeMap;

use crate::base::time::MINUTE_SECS;
use crate::control::context::CorridorContext;
use crate::engine::service_state::ServiceState;
use crate::network::RouteIdx;
use crate::service::{Action, Order, ServiceChange};

/// A bus that was to join a route is still expected for this long after it was due.
pub const JOINING_PATIENCE_SECS: f64 = 10.0 * MINUTE_SECS;

/// A route fleet is one route's buses at one moment.
#[derive(Clone, Debug, PartialEq)]
pub struct RouteFleet {
    /// What the plan in force, or else the timetable, gives the route.
    pub allotted: u32,
    /// Those that are reporting and moving.
    pub working: u32,
    /// The orders for those that are on their way to the route.
    pub joining: Vec<Order>,
    /// Whether its plan brought it a further bus, or was to.
    pub was_sent_a_bus: bool,
    /// Those that are known to be out: in trouble, done without by its plan, or sent for.
    pub known_absent: u32,
}

/// A census is every route's buses in one service state.
pub struct Census<'a> {
    state: &'a ServiceState,
    working: BTreeMap<RouteIdx, u32>,
}

impl<'a> Census<'a> {
    pub fn of(state: &'a ServiceState) -> Self {
        Self { state, working: state.running_buses() }
    }

    pub fn fleet(&self, context: &CorridorContext, route: RouteIdx) -> RouteFleet {
        let is_withdrawn_from_it = |change: &&ServiceChange| matches!(&change.action, Action::Withdraw { trips, .. } if trips.first().is_some_and(|trip| trip.route == context.network[route].id));
        let withdrawn = context.service.changes.iter().filter(is_withdrawn_from_it).count() as u32;
        let in_trouble = self.state.in_trouble.get(&route).copied().unwrap_or(0) + withdrawn;
        let done_without = context.plan(route).map_or(0, |plan| plan.missing_vehicles);
        let sent_for = context.service.orders(route, context.now).len() as u32;
        let is_expected = |order: &&Order| context.now.secs_since(order.start) <= JOINING_PATIENCE_SECS;
        RouteFleet {
            allotted: context.service.buses(route, context.now),
            working: self.working(route),
            joining: self.unmet_orders(context, route).into_iter().filter(is_expected).cloned().collect(),
            was_sent_a_bus: sent_for > 0,
            known_absent: in_trouble.max(done_without) + sent_for,
        }
    }

    fn working(&self, route: RouteIdx) -> u32 {
        self.working.get(&route).copied().unwrap_or(0)
    }

    /// The orders whose buses are not on a route.
    ///
    /// A bus that takes over a block says so by the trip that it names. Any other is known only by the route's count.
    pub fn unmet_orders<'c>(&self, context: &CorridorContext<'c>, route: RouteIdx) -> Vec<&'c Order> {
        let CorridorContext { network, service, now, .. } = *context;
        let done_without = context.plan(route).map_or(0, |plan| plan.missing_vehicles);
        let mut awaited = service.buses(route, now).saturating_sub(done_without + self.working(route));
        let mut unmet = Vec::new();
        for order in service.orders(route, now).iter().rev() {
            let is_unmet = match service.cover_of(route, order, now) {
                Some(cover) => !self.state.is_worked(network, &cover.block),
                None => awaited > 0 || (order.start > now && !context.takes_turns(route)),
            };
            if is_unmet {
                awaited = awaited.saturating_sub(1);
                unmet.push(order);
            }
        }
        unmet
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
pub fn call_off_failed_moves(fleets: &mut [&mut RouteFleet]) {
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
        call_off_failed_moves(&mut fleets.each_mut());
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
        let order = Order { start: crate::testkit::at(0.0), stop: "A".into(), block: None };
        let taker = RouteFleet { joining: vec![order], ..fleet(10, 9, true) };
        assert_eq!(allotted_after([fleet(2, 3, false), taker]), [2, 10]);
    }

    #[test]
    fn a_breakdown_is_not_a_failed_move() {
        assert_eq!(allotted_after([fleet(2, 3, false), fleet(10, 9, false)]), [2, 10]);
        assert_eq!(allotted_after([fleet(2, 2, false), fleet(10, 9, true)]), [2, 10]);
    }
}
