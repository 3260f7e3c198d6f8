//! Brings a roster to another headway. It drops or copies whole round trips, so that every bus stays where its block
//! expects it.

use std::collections::VecDeque;

use super::blocks::{Fate, Roster};
use super::slots::{MAX_MOVE_SECS, departure_after, last_replaced_start};
use super::turns::{FreeBus, extra_block};
use crate::base::time::Time;
use crate::control::context::CorridorContext;
use crate::control::planning::refusal::Refusal;
use crate::network::Network;
use crate::network::schedule::SAME_TERMINAL_M;
use crate::service::{Order, RouteServicePlan, Status, Trip};

/// A plan's departures may fall short of its headway's, or exceed them, by this many.
const TOLERATED_DEPARTURES: f64 = 1.5;

impl Roster<'_> {
    /// Takes from `free_buses` those that the plan adds. After a refusal, the roster is as near to the plan as it can be.
    pub fn respace(&mut self, plan: &RouteServicePlan, free_buses: &mut Vec<FreeBus>) -> Result<(), Refusal> {
        let last =
            last_replaced_start(self.context, self.route, plan, &self.span).ok_or(Refusal::NothingToRun)?;
        let until = last.plus_secs(1.0);
        self.until = self.until.max(until);
        self.service_plan = Some(RouteServicePlan { until: Some(until), ..plan.clone() });
        self.give_slack(plan, until);
        let mut spares = self.spares(plan, free_buses);

        let is_due = |&place: &usize| {
            let open = &self.open[place];
            self.leaves_terminal(&open.trip) && open.run.start < until && open.fate != Fate::Cancelled
        };
        let mut queue: VecDeque<_> = (0..self.open.len()).filter(is_due).collect();
        let previous = self.fixed.iter().rfind(|trip| self.leaves_terminal(trip));
        let first =
            previous.map_or(self.span.start, |trip| departure_after(plan, trip.start).max(self.span.start));
        let mut slot = first;
        let mut made = 0;
        while let Some(&place) = queue.front() {
            let early_secs = |place: usize| self.open[place].run.start.secs_since(slot);
            let own_secs = early_secs(place);
            let is_superfluous = queue.get(1).is_some_and(|&next| early_secs(next).abs() < own_secs.abs());
            if is_superfluous && self.cancel_round_trip(place) {
                queue.pop_front();
                continue;
            }
            let half_secs = (plan.headway_secs() / 2.0).min(MAX_MOVE_SECS);
            let added = if own_secs > plan.headway_secs() / 2.0 {
                self.add_round_trip(plan, place, slot, &mut spares)
            } else {
                None
            };
            let start = added.unwrap_or_else(|| {
                queue.pop_front();
                self.move_round_trip(place, (-own_secs).clamp(-half_secs, MAX_MOVE_SECS))
            });
            made += 1;
            slot = departure_after(plan, start);
        }
        let wanted = (last.secs_since(first) / plan.headway_secs()).max(0.0) + 1.0;
        if (made as f64 - wanted).abs() > TOLERATED_DEPARTURES {
            return Err(Refusal::BeyondBlocks {
                route: plan.route.clone(),
                made,
                wanted: wanted.round() as usize,
            });
        }
        Ok(())
    }

    /// Whether a trip starts where the route's round trip does.
    fn leaves_terminal(&self, trip: &Trip) -> bool {
        let CorridorContext { network, service, .. } = *self.context;
        let first_leg = service.timetable.route(self.route).legs.first();
        first_leg.is_some_and(|leg| network[leg.pattern].calls[0].key == network[trip.pattern].calls[0].key)
    }

    /// The buses that the plan has beyond the route's blocks: those that an earlier plan sent for, and then free ones.
    fn spares(&mut self, plan: &RouteServicePlan, free_buses: &mut Vec<FreeBus>) -> Vec<FreeBus> {
        let CorridorContext { network, settings, service, now, .. } = *self.context;
        let timetabled = service.timetable.route(self.route).service(network, plan.anchor);
        let count =
            plan.vehicles.saturating_sub(timetabled.map_or(plan.vehicles, |service| service.buses)) as usize;
        let mut spares = Vec::new();
        for order in service.orders_for_extra_buses(self.route, now).take(count) {
            let ends = self.fixed.iter().filter(|trip| trip.block == order.block).map(Trip::end);
            let back = ends.max().map(|end| end.plus_secs(settings.turnaround_secs()));
            if back.is_some() {
                self.orders.push(order.clone());
            }
            spares.push(FreeBus { ready: back.unwrap_or(order.start), block: order.block.clone() });
        }
        free_buses.sort_by_key(|bus| bus.ready);
        let taken = (count - spares.len()).min(free_buses.len());
        spares.extend(free_buses.drain(..taken));
        spares
    }

    /// A trip gets the plan's slack if its layover has the time.
    fn give_slack(&mut self, plan: &RouteServicePlan, until: Time) {
        for place in 0..self.open.len() {
            let open = &self.open[place];
            let slower = with_slack(self.context.network, &open.trip, plan);
            if open.run.start < until && slower.end().secs_since(open.run.end) <= self.room_secs(&open.run) {
                self.open[place].trip = slower;
            }
        }
    }

    /// The places of an outward trip, and of the return trip that its bus makes next, if it does.
    fn round_trip(&self, outward: usize) -> Vec<usize> {
        let next = self.next_place(&self.open[outward].run);
        let back = next.filter(|&next| !self.is_outward(&self.open[next].trip));
        [outward].into_iter().chain(back).collect()
    }

    /// The same, if it is all on the main patterns and ends where it began.
    fn plain_round_trip(&self, outward: usize) -> Option<Vec<usize>> {
        let CorridorContext { network, service, .. } = *self.context;
        let places = self.round_trip(outward);
        let is_main = |&place: &usize| {
            let trip = &self.open[place].trip;
            service.main_pattern(self.route, trip.direction(network)) == Some(trip.pattern)
        };
        let from = network[self.open[outward].trip.pattern].calls[0].point;
        let to = network[self.open[*places.last()?].trip.pattern].calls.last()?.point;
        (places.iter().all(is_main) && from.distance_m(to) <= SAME_TERMINAL_M).then_some(places)
    }

    /// Returns when it is wanted to start.
    fn move_round_trip(&mut self, outward: usize, wanted_secs: f64) -> Time {
        for place in self.round_trip(outward) {
            if let Fate::Runs { move_secs } = &mut self.open[place].fate {
                *move_secs = wanted_secs;
            }
        }
        self.open[outward].run.start.plus_secs(wanted_secs)
    }

    /// Returns false if the round trip is needed: to bring its bus out, or a driver to a relief, or for its own stops.
    fn cancel_round_trip(&mut self, outward: usize) -> bool {
        let Some(places) = self.plain_round_trip(outward) else { return false };
        let is_needed = |&place: &usize| {
            let open = &self.open[place];
            open.run.layover_secs.is_none()
                || open.run.has_relief(self.context.network)
                || open.fate == Fate::TakenOver
        };
        if places.iter().any(is_needed) || self.starts_with_relief(outward) {
            return false;
        }
        for place in places {
            self.open[place].fate = Fate::Cancelled;
        }
        true
    }

    fn starts_with_relief(&self, place: usize) -> bool {
        let fixed = self.fixed.iter().filter_map(|trip| trip.run.as_ref());
        let mut earlier = self.open[..place].iter().map(|open| &open.run).chain(fixed);
        earlier.any(|run| self.next_place(run) == Some(place) && run.has_relief(self.context.network))
    }

    /// Has a spare make a copy of a round trip, ahead of it and as soon after `slot` as it can. Returns when that starts.
    fn add_round_trip(
        &mut self,
        plan: &RouteServicePlan,
        next: usize,
        slot: Time,
        spares: &mut [FreeBus],
    ) -> Option<Time> {
        let CorridorContext { network, settings, .. } = *self.context;
        let spare = spares.iter_mut().min_by_key(|spare| spare.ready)?;
        let start = slot.max(spare.ready).whole_secs();
        if self.open[next].run.start.secs_since(start) <= plan.headway_secs() / 2.0 {
            return None;
        }
        let mut outward =
            (next..self.open.len()).filter(|&place| self.leaves_terminal(&self.open[place].trip));
        let model = outward.find_map(|place| self.plain_round_trip(place))?;
        let move_secs = start.secs_since(self.open[model[0]].run.start);
        let block = Some(spare.block.get_or_insert_with(|| extra_block(plan, start)).clone());
        for place in model {
            let printed = &self.open[place].trip;
            let start = printed.start.plus_secs(move_secs);
            let trip =
                Trip { start, run: None, block: block.clone(), status: Status::OnBlock, ..printed.clone() };
            if self.orders.iter().all(|order| order.block != block) {
                self.orders.push(Order::for_trip(network, &trip));
            }
            spare.ready = trip.end().plus_secs(settings.turnaround_secs());
            self.fixed.push(trip);
        }
        Some(start)
    }
}

/// A trip with a plan's slack at each of its stops between the terminals.
fn with_slack(network: &Network, trip: &Trip, plan: &RouteServicePlan) -> Trip {
    let pattern = &network[trip.pattern];
    let legs = plan.legs.iter().filter(|(_, timing)| timing.direction == pattern.direction);
    let mut slower = trip.clone();
    for stop in legs.flat_map(|(_, timing)| &timing.stops).filter(|stop| stop.slack_minutes > 0.0) {
        if let Some(call) = network.call_at(pattern, &stop.stop, 1).filter(|&call| call < pattern.last_call())
        {
            slower.add_slack(call, stop.slack_minutes);
        }
    }
    slower
}
