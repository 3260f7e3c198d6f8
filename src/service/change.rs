//! A change to a route's service. It names trips and stops by id, and so outlives the timetable that it was made under.

use std::collections::BTreeMap;
use std::sync::Arc;

use jiff::civil::Date;

use super::plan::RouteServicePlan;
use super::timing::Timing;
use crate::base::ids::{RouteId, TripId};
use crate::base::time::Time;
use crate::network::Network;
use crate::network::schedule::Run;

/// Routes that are not here run to the timetable.
pub type ServiceChanges = BTreeMap<RouteId, ServiceChange>;

/// A service change cancels a route's printed trips up to a time, apart from some that it keeps, and adds others.
#[derive(Clone, Debug, Default, PartialEq)]
pub struct ServiceChange {
    /// Absent when the route is on its way back to the timetable.
    pub service_plan: Option<RouteServicePlan>,
    /// For each direction, when the printed trips take over again.
    pub timetable_from: [Time; 2],
    pub kept: Vec<KeptTrip>,
    /// They include those of earlier plans that are still to finish.
    pub added: Vec<AddedTrip>,
    pub timings: Vec<Arc<Timing>>,
    /// The departures that are made by a spare bus or by one from another route, in order.
    pub joining: Vec<Time>,
}

/// A kept trip is a printed one that a bus was already committed to.
#[derive(Clone, Debug, PartialEq)]
pub struct KeptTrip {
    pub trip: TripId,
    pub date: Date,
    pub start: Time,
    pub direction: u8,
}

/// An added trip is one that the timetable does not have.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct AddedTrip {
    pub start: Time,
    /// An index into the change's `timings`.
    pub timing: usize,
}

impl ServiceChange {
    pub fn keep(&mut self, network: &Network, run: &Run) {
        let trip = &network[run.trip];
        let direction = network[trip.pattern].direction;
        self.kept.push(KeptTrip { trip: trip.id.clone(), date: run.date, start: run.start, direction });
    }

    pub fn add(&mut self, start: Time, timing: &Arc<Timing>) {
        let known = self.timings.iter().position(|known| Arc::ptr_eq(known, timing) || known == timing);
        self.added.push(AddedTrip { start, timing: known.unwrap_or(self.timings.len()) });
        if known.is_none() {
            self.timings.push(timing.clone());
        }
    }

    /// Each added trip's start and timing.
    pub fn added_trips(&self) -> impl Iterator<Item = (Time, &Arc<Timing>)> {
        self.added.iter().filter_map(|trip| Some((trip.start, self.timings.get(trip.timing)?)))
    }

    /// When the trips that it keeps or adds in one direction start, in order.
    pub fn starts(&self, direction: u8) -> Vec<Time> {
        let kept = self.kept.iter().filter(|trip| trip.direction == direction).map(|trip| trip.start);
        let added = self.added_trips().filter(|(_, timing)| timing.direction == direction);
        let mut starts: Vec<_> = kept.chain(added.map(|(start, _)| start)).collect();
        starts.sort();
        starts
    }

    /// Its service plan, unless the timetable has taken over again by `time`.
    pub(super) fn plan_at(&self, time: Time) -> Option<&RouteServicePlan> {
        self.service_plan.as_ref().filter(|plan| time < self.timetable_from[usize::from(plan.outward())])
    }

    pub(super) fn cancels(&self, network: &Network, run: &Run) -> bool {
        let trip = &network[run.trip];
        // The runs of a frequency share an id. Any other trip is the same one even if a new timetable has moved it.
        let is_this_run = |kept: &KeptTrip| {
            kept.trip == trip.id
                && kept.date == run.date
                && (trip.frequencies.is_empty() || kept.start == run.start)
        };
        run.start < self.timetable_from[usize::from(network[trip.pattern].direction)]
            && !self.kept.iter().any(is_this_run)
    }
}
