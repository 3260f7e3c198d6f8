//! The buses that a corridor is without.

use std::collections::{BTreeMap, BTreeSet};

use super::fleet::Census;
use super::transition::{PLAN_LIFE_SECS, block_runs, may_take_turns};
use crate::base::ids::{BlockId, RouteId};
use crate::control::changes::check::check;
use crate::control::context::CorridorContext;
use crate::engine::service_state::ServiceState;
use crate::network::RouteIdx;
use crate::service::{Action, TripName};

/// A lost block is one with trips to come, whose bus is lost and has not been replaced.
pub struct LostBlock {
    pub block: BlockId,
    /// Those of its routes that must keep to their blocks. The others just have a bus fewer.
    pub routes: BTreeSet<RouteIdx>,
}

/// These are a corridor's losses at one moment.
pub struct Losses {
    pub blocks: Vec<LostBlock>,
    /// For each route that is without any, how many buses.
    pub buses_out: BTreeMap<RouteId, u32>,
}

impl Losses {
    pub fn of(context: &CorridorContext, state: &ServiceState) -> Self {
        let CorridorContext { network, corridor, service, now, .. } = *context;
        // A lost bus is forgotten after a while, so a block that is covered stays lost until a bus works it.
        let mut ids: BTreeSet<_> = service.all_covers(now).into_iter().map(|cover| &cover.block).collect();
        ids.extend(state.abandoned_trips.iter().filter_map(|&trip| network[trip].own_block()));
        ids.extend(withdrawn_trips(context).filter_map(|name| network[network.trip(&name.id)?].own_block()));
        let mut blocks = Vec::new();
        let mut buses_out = BTreeMap::new();
        for block in ids.into_iter().filter(|block| !state.is_worked(network, block)) {
            let runs = block_runs(context, block, &(now..now.plus_secs(PLAN_LIFE_SECS)));
            let mut routes: BTreeSet<_> = runs.iter().map(|run| run.pattern(network).route).collect();
            routes.retain(|&route| !may_take_turns(context, route));
            for &route in &routes {
                *buses_out.entry(network[route].id.clone()).or_default() += 1;
            }
            if !routes.is_empty() {
                blocks.push(LostBlock { block: block.clone(), routes });
            }
        }
        let census = Census::of(state);
        for &route in &corridor.routes {
            let missing = census.fleet(context, route).missing();
            if missing > 0 && may_take_turns(context, route) {
                buses_out.insert(network[route].id.clone(), missing);
            }
        }
        Self { blocks, buses_out }
    }

    pub fn buses_out(&self, route: &RouteId) -> u32 {
        self.buses_out.get(route).copied().unwrap_or(0)
    }
}

/// A block whose trips have been cancelled, though a bus is working it again.
pub fn regained_block(context: &CorridorContext, state: &ServiceState) -> Option<BlockId> {
    let mut cancelled =
        context.service.all_covers(context.now).into_iter().filter(|cover| !cover.takes_spare());
    cancelled.find(|cover| state.is_worked(context.network, &cover.block)).map(|cover| cover.block.clone())
}

/// The trips of the buses that have been withdrawn, apart from those that other buses have been given.
fn withdrawn_trips<'a>(context: &CorridorContext<'a>) -> impl Iterator<Item = &'a TripName> {
    let actions = context.service.changes.iter().map(|change| &change.action);
    let withdrawals = actions.filter(|action| matches!(action, Action::Withdraw { .. }));
    withdrawals.flat_map(Action::trips).filter(|name| context.service.trip(name).is_none())
}

/// If a bus is making a withdrawn bus's trips though nobody has said so, the action that gives them to it.
pub fn unannounced_takeover(context: &CorridorContext, state: &ServiceState) -> Option<Action> {
    let network = context.network;
    let trips: Vec<_> = withdrawn_trips(context).collect();
    state.buses.iter().find_map(|bus| {
        let own = &network[bus.location.trip?];
        let first = trips.iter().find(|name| name.id == own.id && own.frequencies.is_empty())?;
        let is_with_it = |name: &&&TripName| {
            let block = network.trip(&name.id).and_then(|trip| network[trip].own_block());
            name == &first || (name.start > first.start && block.is_some() && block == own.own_block())
        };
        let trips = trips.iter().filter(is_with_it).map(|&name| name.clone()).collect();
        let action = Action::Assign { vehicle: bus.vehicle.clone(), trips };
        check(context, &action).is_ok().then_some(action)
    })
}
