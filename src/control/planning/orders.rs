//! Keeps track of which orders for a bus have been carried out.

use std::collections::BTreeSet;

use super::fleet::Census;
use crate::base::time::Time;
use crate::control::context::CorridorContext;
use crate::engine::service_state::ServiceState;
use crate::network::RouteIdx;
use crate::service::Order;

/// These are the orders in force whose buses have been seen at work, each by its route and start.
#[derive(Clone, Debug, Default)]
pub struct OrdersCarriedOut(BTreeSet<(RouteIdx, Time)>);

impl OrdersCarriedOut {
    pub fn contains(&self, route: RouteIdx, order: &Order) -> bool {
        self.0.contains(&(route, order.start))
    }

    /// An order stays carried out, even if its route loses a bus later.
    pub fn renewed(&self, context: &CorridorContext, state: &ServiceState) -> Self {
        let census = Census::of(state);
        let mut carried_out = BTreeSet::new();
        for &route in &context.corridor.routes {
            let unmet = census.unmet_orders(context, route);
            for order in context.service.orders(route, context.now) {
                if self.contains(route, order) || (order.start <= context.now && !unmet.contains(&order)) {
                    carried_out.insert((route, order.start));
                }
            }
        }
        Self(carried_out)
    }
}
