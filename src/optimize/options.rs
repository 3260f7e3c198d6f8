//! What each route may do in a search, and what it does in a solution.

use super::waits::Connection;
use crate::model::vehicles_needed;

/// Route options are everything that one route may do in a solution.
pub struct RouteOptions {
    pub headways: Vec<Headway>,
    /// The calls where slack is allowed and could change a transfer, in order.
    pub slots: Vec<usize>,
    /// The links that start or end on this route.
    pub links: Vec<usize>,
    pub pinned_offset: Option<u32>,
    pub max_vehicles: u32,
    pub tick_minutes: f64,
}

/// A headway is one that a route may run, priced in the objective's columns.
pub struct Headway {
    pub ticks: u32,
    pub minutes: f64,
    /// Everything but slack and timed transfers.
    pub cost: Vec<f64>,
    /// One for each of the route's slots.
    pub slack: Vec<SlackOption>,
    /// Buses needed with no slack.
    pub vehicles: u32,
    pub breaches: u32,
    pub round_trip_minutes: f64,
}

/// A slack option is the slack that one slot may take at one headway.
pub struct SlackOption {
    /// In the objective's columns.
    pub cost_per_tick: Vec<f64>,
    /// More than this is not allowed, or could not pay for itself.
    pub max_ticks: u32,
}

/// A link is a timed transfer, with μ1·flow in the objective's columns.
pub struct Link<'a> {
    pub connection: &'a Connection<'a>,
    pub from: usize,
    pub to: usize,
    /// The slot of the receiving call, if it has one.
    pub slot: Option<usize>,
    pub weight: Vec<f64>,
}

/// A choice is what one route does in a solution: an index into its headways, and ticks of offset and of
/// slack by slot.
#[derive(Clone, Debug, PartialEq)]
pub struct Choice {
    pub headway: usize,
    pub offset: u32,
    pub slacks: Vec<u32>,
}

impl RouteOptions {
    /// The buses that a headway needs with this much slack, if the route may have that many.
    pub fn vehicles(&self, headway: usize, slack_ticks: u32) -> Option<u32> {
        let headway = &self.headways[headway];
        if slack_ticks == 0 {
            return Some(headway.vehicles);
        }
        let cycle_minutes = headway.round_trip_minutes + f64::from(slack_ticks) * self.tick_minutes;
        let vehicles = vehicles_needed(cycle_minutes, headway.minutes);
        (vehicles <= self.max_vehicles).then_some(vehicles)
    }

    pub fn without_slack(&self, headway: usize) -> Choice {
        Choice { headway, offset: self.pinned_offset.unwrap_or(0), slacks: vec![0; self.slots.len()] }
    }

    /// How far `slacks` move the arrival at a call and the departure from it, in ticks.
    pub fn shifts(&self, slacks: &[u32], call: usize) -> (i32, i32) {
        let count = self.slots.partition_point(|&at| at <= call);
        // The offset fixes the departure from call 0, so slack there comes before it.
        let first = usize::from(self.slots.first() == Some(&0));
        let departure = slacks[first..count].iter().sum::<u32>() as i32;
        let own = if self.slots[..count].last() == Some(&call) { slacks[count - 1] as i32 } else { 0 };
        (departure - own, departure)
    }
}

impl Link<'_> {
    pub fn other_end(&self, route: usize) -> usize {
        if self.from == route { self.to } else { self.from }
    }

    /// How a later offset on `route` moves the margin: 1 if it receives, −1 if it feeds and 0 if it does both.
    pub fn direction(&self, route: usize) -> i32 {
        i32::from(self.to == route) - i32::from(self.from == route)
    }

    pub fn slack_ticks(&self, receiver: &Choice) -> u32 {
        self.slot.map_or(0, |slot| receiver.slacks[slot])
    }
}
