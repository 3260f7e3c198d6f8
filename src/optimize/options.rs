//! What each route may do in a search, and what it does in a solution.

use super::waits::Connection;
use crate::model::vehicles_needed;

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

/// One headway of one route. Costs are in the objective's columns.
pub struct Headway {
    pub ticks: u32,
    pub minutes: f64,
    /// Everything but slack and timed transfers.
    pub cost: Vec<f64>,
    /// For each slot, the cost of a tick of slack and the most ticks that could pay for themselves.
    pub slack: Vec<(Vec<f64>, u32)>,
    /// Buses needed with no slack.
    pub vehicles: u32,
    pub breaches: u32,
    pub round_trip_minutes: f64,
}

/// A timed transfer, with μ1·flow in the objective's columns.
pub struct Link<'a> {
    pub connection: &'a Connection<'a>,
    pub from: usize,
    pub to: usize,
    /// The slot of the receiving call, if it has one.
    pub slot: Option<usize>,
    pub weight: Vec<f64>,
}

/// What one route does in a solution: an index into its headways, and ticks of offset and of slack by slot.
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
        Some(vehicles_needed(cycle_minutes, headway.minutes))
            .filter(|&vehicles| vehicles <= self.max_vehicles)
    }

    pub fn without_slack(&self, headway: usize) -> Choice {
        Choice { headway, offset: self.pinned_offset.unwrap_or(0), slacks: vec![0; self.slots.len()] }
    }

    /// How far `slacks` move the arrival at a call and the departure from it, in ticks.
    pub fn shifts(&self, slacks: &[u32], call: usize) -> (i32, i32) {
        let (mut departure, mut own) = (0, 0);
        for (&at, &ticks) in self.slots.iter().zip(slacks).take_while(|(at, _)| **at <= call) {
            // The offset fixes the departure from call 0, so slack there comes before it.
            departure += if at == 0 { 0 } else { ticks as i32 };
            own = if at == call { ticks as i32 } else { 0 };
        }
        (departure - own, departure)
    }
}

impl Link<'_> {
    pub fn other_end(&self, route: usize) -> usize {
        if self.from == route { self.to } else { self.from }
    }

    pub fn slack_ticks(&self, receiver: &Choice) -> u32 {
        self.slot.map_or(0, |slot| receiver.slacks[slot])
    }
}
