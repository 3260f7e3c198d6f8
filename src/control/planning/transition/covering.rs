//! Takes the trips of lost blocks out of a roster, or gives them to spares.

use std::ops::Range;

use super::blocks::{Fate, Roster};
use crate::base::ids::BlockId;
use crate::base::time::{MINUTE_SECS, Time};
use crate::control::context::CorridorContext;
use crate::network::schedule::Run;
use crate::service::{Cover, Order, Remedy};

/// A block's printed trips on a corridor's routes that start within a span, in order.
pub fn block_runs(context: &CorridorContext, block: &BlockId, span: &Range<Time>) -> Vec<Run> {
    let runs = context.corridor.routes.iter().flat_map(|&route| context.service.printed_runs(route, span));
    let mut runs: Vec<_> =
        runs.filter(|run| context.network[run.trip].own_block() == Some(block)).copied().collect();
    runs.sort_by_key(|run| run.start);
    runs
}

impl Roster<'_> {
    /// Carries out those of some covers that have trips on this route.
    pub fn cover(&mut self, covers: &[Cover]) {
        let mut gaps = Vec::new();
        for cover in covers {
            let is_its_own = |&place: &usize| {
                let trip = &self.open[place].trip;
                trip.block.as_ref() == Some(&cover.block) && trip.start < cover.until
            };
            let places: Vec<_> = (0..self.open.len()).filter(is_its_own).collect();
            let given = self.context.service.orders(self.route, self.context.now).iter();
            let is_under_way = |order: &&Order| {
                order.is_for(&cover.block)
                    && order.start < self.span.start
                    && cover.remedy == Remedy::Spare { from: order.start }
            };
            self.orders.extend(given.filter(is_under_way).cloned());
            if !places.is_empty() {
                self.covers.push(cover.clone());
            }
            for place in places {
                let open = &mut self.open[place];
                match cover.remedy {
                    Remedy::Spare { from } if open.run.start > from => {}
                    Remedy::Spare { from } if open.run.start == from => {
                        open.fate = Fate::TakenOver;
                        self.orders.push(Order::for_trip(self.context.network, &open.trip));
                    }
                    Remedy::Spare { .. } => open.fate = Fate::Cancelled,
                    Remedy::Spread { trips } => {
                        open.fate = Fate::Cancelled;
                        gaps.push((place, trips));
                    }
                }
            }
        }
        // Riders who come for a printed time gain nothing by a later one.
        if self.context.evens_gaps(self.route) {
            for (place, trips) in gaps {
                self.share_gap(place, trips);
            }
        }
    }

    /// Puts back some of the trips ahead of a cancelled one, until the gaps up to the next that runs are even.
    fn share_gap(&mut self, cancelled: usize, count: usize) {
        let pattern = self.open[cancelled].trip.pattern;
        let runs_alike = |&place: &usize| {
            self.open[place].trip.pattern == pattern && self.open[place].fate != Fate::Cancelled
        };
        let Some(next) = (cancelled..self.open.len()).find(runs_alike) else { return };
        let mut ahead = (0..cancelled).rev().filter(runs_alike);
        let moved: Vec<_> = ahead.by_ref().take(count).collect();
        let last_fixed = self.fixed.iter().rfind(|trip| trip.pattern == pattern);
        let Some(from) =
            ahead.next().map(|place| &self.open[place].trip).or(last_fixed).map(|trip| trip.start)
        else {
            return;
        };
        let to = self.open[next].run.start;
        let gap_secs = to.secs_since(from) / (moved.len() + 1) as f64;
        self.until = self.until.max(self.open[cancelled].run.start);
        for (place, gaps_behind) in moved.into_iter().zip(1..) {
            let open = &mut self.open[place];
            let wanted_secs = to.secs_since(open.run.start) - f64::from(gaps_behind) * gap_secs;
            if let Fate::Runs { move_secs } = &mut open.fate {
                *move_secs = move_secs.max((wanted_secs / MINUTE_SECS).floor() * MINUTE_SECS);
            }
        }
    }
}
