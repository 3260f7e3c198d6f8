//! Lays a plan's terms out as trips, joined to those in force in a way that the buses can follow.
//!
//! Most routes keep to their [`blocks`], and their trips are only moved or cancelled. Where nothing ties a bus to its
//! trips, a route may take [`turns`] instead, which lets it run any headway and exchange buses with others.

mod blocks;
mod covering;
mod naming;
mod respacing;
mod slots;
#[cfg(test)]
mod tests;
mod ties;
mod turns;

use std::ops::Range;

pub use self::blocks::MAX_OVERTIME_SECS;
use self::blocks::Roster;
pub use self::covering::block_runs;
pub use self::slots::PLAN_LIFE_SECS;
pub use self::ties::may_take_turns;
pub use self::turns::CHANGE_OF_ROUTE_SECS;
use self::turns::{FreeBus, TurnTaking};
use super::refusal::Refusal;
use crate::base::ids::BlockId;
use crate::base::time::{MINUTE_SECS, Time};
use crate::control::context::CorridorContext;
use crate::control::gauge::period_at;
use crate::network::RouteIdx;
use crate::network::schedule::MAX_HEADWAY_SECS;
use crate::service::{Cover, Layout, Layouts, Remedy, RouteServicePlan, Status, Terms};

/// Dispatchers and drivers need this long to hear of a change.
pub const NOTICE_SECS: f64 = 2.0 * MINUTE_SECS;

/// A transition is the change from the plan in force to a new one.
pub struct PlanTransition<'a> {
    /// It has none of people's changes, which are applied over whatever is laid out.
    context: CorridorContext<'a>,
    /// Those spares that the changes leave.
    spare_buses: u32,
    /// From the new plan's start to the end of the period.
    pub span: Range<Time>,
}

impl<'a> PlanTransition<'a> {
    pub fn at(context: &CorridorContext<'a>) -> Self {
        let end = period_at(context.network, context.settings, context.now).end;
        let start = context.now.plus_secs(NOTICE_SECS).whole_secs().min(end);
        let planned = CorridorContext { service: context.service.with_changes(&[]), ..*context };
        Self { context: planned, spare_buses: context.spares_not_covering(), span: start..end }
    }

    /// The earliest departure that a spare bus can make.
    pub fn spare_ready(&self) -> Time {
        self.context.now.plus_secs(CHANGE_OF_ROUTE_SECS).whole_secs()
    }

    /// For each bus that no route holds, the time from which the new plan can use it.
    pub fn free_buses(&self) -> Vec<Time> {
        let CorridorContext { network, corridor, service, plan_start, now, .. } = self.context;
        // This is negative when the plan in force has taken spares.
        let mut released_buses = 0;
        let mut longest_cycle_secs: f64 = 0.0;
        for &route in &corridor.routes {
            let Some(plan) = self.context.plan(route) else { continue };
            let printed = service.timetable.route(route).service(network, now);
            let timetabled = printed.map_or(plan.vehicles, |service| service.buses);
            released_buses +=
                i64::from(timetabled) - i64::from(service.planned_buses(route, now, timetabled));
            longest_cycle_secs = longest_cycle_secs.max(plan.cycle_secs);
        }
        let spares_left = i64::from(self.spare_buses) + released_buses.min(0);
        // A bus that the plan in force released may still be on its last round trip.
        let released_from = plan_start.unwrap_or(now).plus_secs(longest_cycle_secs + CHANGE_OF_ROUTE_SECS);

        let mut free_buses = vec![self.spare_ready(); spares_left.max(0) as usize];
        free_buses.extend(std::iter::repeat_n(
            released_from.max(self.spare_ready()),
            released_buses.max(0) as usize,
        ));
        free_buses
    }

    /// The layouts of the routes that some terms touch, with further buses from the given times.
    pub fn lay_out(&self, terms: &Terms, free_buses: Vec<Time>) -> Result<Layouts, Refusal> {
        let network = self.context.network;
        let mut free_buses: Vec<_> =
            free_buses.into_iter().map(|ready| FreeBus { ready, block: None }).collect();
        let in_turn = terms.service_plans.iter().filter(|plan| plan.takes_turns());
        let mut layouts = TurnTaking::new(&self.context, &self.span).lay_out(in_turn, &mut free_buses);

        let new_covers: Vec<_> = terms.covers.iter().filter_map(|cover| self.still_possible(cover)).collect();
        let covers = self.covers_with(&new_covers);
        for plan in terms.service_plans.iter().filter(|plan| !plan.takes_turns()) {
            let Some(route) = network.route(&plan.route) else { continue };
            let mut roster = Roster::new(&self.context, route, &self.span);
            roster.cover(&covers);
            match roster.respace(plan, &mut free_buses) {
                Ok(()) => _ = layouts.insert(plan.route.clone(), roster.into_layout()),
                Err(Refusal::NothingToRun) => {}
                Err(refusal) => return Err(refusal),
            }
        }
        for cover in &new_covers {
            for run in block_runs(&self.context, &cover.block, &(self.span.start..cover.until)) {
                let route = run.pattern(network).route;
                if !self.context.takes_turns(route) {
                    let layout = || self.by_blocks(route, self.context.plan(route), &covers);
                    layouts.entry(network[route].id.clone()).or_insert_with(layout);
                }
            }
        }
        if layouts.is_empty() && terms.actions.is_empty() { Err(Refusal::NothingToRun) } else { Ok(layouts) }
    }

    /// The covers in force, with some that are new or take their place.
    fn covers_with(&self, new_covers: &[Cover]) -> Vec<Cover> {
        let in_force = self.context.service.all_covers(self.span.start).into_iter();
        let kept = in_force.filter(|old| new_covers.iter().all(|new| new.block != old.block));
        kept.chain(new_covers).cloned().collect()
    }

    /// A route's last outward departure before the new plan starts.
    pub fn last_departure(&self, plan: &RouteServicePlan) -> Option<Time> {
        let route = self.context.network.route(&plan.route)?;
        let before = self.span.start.plus_secs(-MAX_HEADWAY_SECS)..self.span.start;
        self.context.service.starts(route, plan.outward(), &before).pop()
    }

    /// Some terms that were proposed a while ago. A route that has kept to its blocks since then carries on from where
    /// it now is, and does not ease back onto an old offset.
    pub fn carrying_on(&self, terms: &Terms) -> Terms {
        let mut terms = terms.clone();
        for plan in terms.service_plans.iter_mut().filter(|plan| !plan.takes_turns()) {
            plan.anchor = self.last_departure(plan).unwrap_or(plan.anchor);
        }
        terms
    }

    /// A cover as it can be carried out from now. Its spare takes the first trip that it can still reach.
    fn still_possible(&self, cover: &Cover) -> Option<Cover> {
        let Remedy::Spare { from } = cover.remedy else { return Some(cover.clone()) };
        let reachable = from.max(self.spare_ready())..cover.until;
        let from = block_runs(&self.context, &cover.block, &reachable).first()?.start;
        Some(Cover { remedy: Remedy::Spare { from }, ..cover.clone() })
    }

    /// The layouts that give a block its trips back.
    pub fn uncover(&self, block: &BlockId) -> Layouts {
        let CorridorContext { network, corridor, service, .. } = self.context;
        let mut layouts = Layouts::new();
        for &route in &corridor.routes {
            let (ended, others): (Vec<_>, Vec<_>) =
                service.covers(route, self.context.now).cloned().partition(|cover| cover.block == *block);
            if !ended.is_empty() {
                layouts.insert(
                    network[route].id.clone(),
                    self.by_blocks(route, self.context.plan(route), &others),
                );
            }
        }
        layouts
    }

    /// A route laid out afresh under some covers, with a plan that is already in force.
    fn by_blocks(&self, route: RouteIdx, plan: Option<&RouteServicePlan>, covers: &[Cover]) -> Layout {
        let mut roster = Roster::new(&self.context, route, &self.span);
        roster.cover(covers);
        if let Some(plan) = plan {
            // It cannot be refused now, and carries on as well as it can.
            let _ = roster.respace(plan, &mut Vec::new());
        }
        roster.into_layout()
    }

    /// The layouts that take every route back to its printed times.
    pub fn rejoin_timetable(&self) -> Layouts {
        let CorridorContext { network, service, .. } = self.context;
        let mut layouts = Layouts::new();
        for route in service.layouts.keys().filter_map(|id| network.route(id)) {
            let is_on_its_way_back =
                || service.trips(route, &self.span).iter().any(|trip| trip.status == Status::InTurn);
            let layout = match service.plan(route, self.span.start) {
                Some(plan) if plan.takes_turns() => {
                    TurnTaking::new(&self.context, &self.span).rejoin(route, plan)
                }
                None if is_on_its_way_back() => continue,
                _ => self.by_blocks(route, None, &[]),
            };
            layouts.insert(network[route].id.clone(), layout);
        }
        layouts
    }
}
