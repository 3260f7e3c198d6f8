//! Drives a timetable through the invented days, and prices it.
//!
//! A change is priced by driving only as far as it makes a difference, so its work does not grow with the network.

use std::collections::BTreeMap;

use super::changers::{Changers, Connection};
use super::demand::Demand;
use super::riders::{Departure, StageRiders};
use super::sheet::{Sheet, Stand};
use super::timetable::Timetable;
use super::traffic::{SAMPLES, Traffic, mean};
use crate::base::time::MINUTE_SECS;
use crate::engine::settings::{Costs, Settings};
use crate::network::RouteIdx;

/// The conditions are all that a timetable meets: traffic, riders, and the values of their time.
pub struct Conditions<'a> {
    pub sheet: &'a Sheet<'a>,
    pub traffic: Vec<Traffic>,
    pub changers: Changers,
    riders: Vec<StageRiders>,
    costs: &'a Costs,
}

/// A trial is one timetable under some conditions.
pub struct Trial<'a> {
    conditions: &'a Conditions<'a>,
    pub departures: Vec<Departure>,
    /// Each connection's mean wait.
    pub waits_secs: Vec<f64>,
    stage_costs: Vec<f64>,
    party_costs: Vec<f64>,
    /// What the latest change replaced.
    replaced_departures: Vec<(usize, Departure)>,
    replaced_waits_secs: Vec<(usize, f64)>,
}

/// A bill is what a timetable takes on a usual day. Riders' time is in minutes of waiting that would cost as much.
pub struct Bill {
    pub riders_minutes: BTreeMap<RouteIdx, f64>,
    /// Waits for a connection, by the route that the riders came on.
    pub changing_minutes: BTreeMap<RouteIdx, f64>,
    pub bus_minutes: f64,
}

impl Bill {
    pub fn all_riders_minutes(&self) -> f64 {
        self.riders_minutes.values().chain(self.changing_minutes.values()).sum()
    }
}

impl<'a> Conditions<'a> {
    pub fn new(sheet: &'a Sheet<'a>, settings: &'a Settings, traffic: Vec<Traffic>, demand: &Demand) -> Self {
        let riders = StageRiders::all(sheet, settings, demand);
        Self {
            sheet,
            traffic,
            changers: Changers::of(sheet, demand, &riders),
            riders,
            costs: &settings.costs,
        }
    }

    pub fn trial(&'a self, timetable: &Timetable) -> Trial<'a> {
        Trial::new(self, &self.sheet.departures_secs(timetable))
    }

    /// What a timetable takes, when riders plan by its printed times.
    pub fn bill(&'a self, timetable: &Timetable) -> Bill {
        self.trial(timetable).bill(&self.changers.printed_waits_secs(timetable))
    }

    /// The cost of a minute's waiting.
    pub fn minute_cost(&self) -> f64 {
        self.costs.wait_value * MINUTE_SECS
    }
}

impl<'a> Trial<'a> {
    /// `printed_secs` has each stage's departure.
    pub fn new(conditions: &'a Conditions<'a>, printed_secs: &[f64]) -> Self {
        let Conditions { sheet, traffic, changers, .. } = conditions;
        let undriven = |&printed_secs: &f64| Departure { printed_secs, left_secs: [0.0; SAMPLES] };
        let mut trial = Self {
            conditions,
            departures: printed_secs.iter().map(undriven).collect(),
            waits_secs: Vec::new(),
            stage_costs: Vec::new(),
            party_costs: Vec::new(),
            replaced_departures: Vec::new(),
            replaced_waits_secs: Vec::new(),
        };
        for stage in 0..sheet.stages.len() {
            trial.drive(stage);
        }
        let wait_secs = |connection: &Connection| connection.mean_wait_secs(traffic, &trial.departures);
        trial.waits_secs = changers.connections.iter().map(wait_secs).collect();
        trial.stage_costs = (0..sheet.stages.len()).map(|stage| trial.stage_cost(stage)).collect();
        trial.party_costs = (0..changers.parties.len()).map(|party| trial.party_cost(party)).collect();
        trial
    }

    /// A bus leaves once it has come and had its stay, and its driver takes it to be time. Returns whether that is new.
    fn drive(&mut self, stage: usize) -> bool {
        let Conditions { sheet, traffic, .. } = self.conditions;
        let own = &traffic[stage];
        let mut left_secs = own.lag_secs;
        for secs in &mut left_secs {
            *secs += self.departures[stage].printed_secs;
        }
        if sheet.stages[stage].stand != Stand::PullOut {
            let before_secs = &self.departures[stage - 1].left_secs;
            let running_secs = &traffic[stage - 1].running_secs;
            for sample in 0..SAMPLES {
                let ready_secs = before_secs[sample] + running_secs[sample] + own.stay_secs[sample];
                left_secs[sample] = left_secs[sample].max(ready_secs);
            }
        }
        std::mem::replace(&mut self.departures[stage].left_secs, left_secs) != left_secs
    }

    fn riders_cost(&self, index: usize) -> f64 {
        let Conditions { sheet, riders, costs, .. } = self.conditions;
        riders[index].cost(costs, &sheet.stages[index], index, &self.departures)
    }

    /// A bus is paid for from its first departure to its last arrival, so only those two stages have a part in the sum.
    fn bus_secs(&self, stage: usize) -> f64 {
        let Conditions { sheet, traffic, .. } = self.conditions;
        let departure = &self.departures[stage];
        let mut secs = 0.0;
        if sheet.stages[stage].stand == Stand::PullOut {
            secs -= departure.printed_secs;
        }
        if sheet.next(stage).is_none() {
            secs += mean(&departure.left_secs) + mean(&traffic[stage].running_secs);
        }
        secs
    }

    fn stage_cost(&self, stage: usize) -> f64 {
        self.riders_cost(stage) + self.conditions.costs.vehicle_cost * self.bus_secs(stage)
    }

    /// While departures are being chosen, riders are taken to know the real waits. Arrivals are then printed to suit.
    fn party_cost(&self, party: usize) -> f64 {
        self.conditions.costs.wait_value
            * self.conditions.changers.parties[party].waiting_secs(&self.waits_secs, &self.waits_secs)
    }

    /// `expected_secs` has the wait that riders expect of each connection.
    pub fn bill(&self, expected_secs: &[f64]) -> Bill {
        let Conditions { sheet, changers, .. } = self.conditions;
        let minute_cost = self.conditions.minute_cost();
        let mut bill =
            Bill { riders_minutes: BTreeMap::new(), changing_minutes: BTreeMap::new(), bus_minutes: 0.0 };
        for stage in 0..sheet.stages.len() {
            *bill.riders_minutes.entry(sheet.pattern(stage).route).or_default() +=
                self.riders_cost(stage) / minute_cost;
            bill.bus_minutes += self.bus_secs(stage) / MINUTE_SECS;
        }
        for party in &changers.parties {
            let route = changers.connections[party.connection].way.from;
            *bill.changing_minutes.entry(route).or_default() +=
                party.waiting_secs(&self.waits_secs, expected_secs) / MINUTE_SECS;
        }
        bill
    }

    /// What it would save to move some stages' printed departures, each by so many seconds. They must be in order.
    pub fn saving(&mut self, moves: &[(usize, f64)]) -> f64 {
        let (stages, parties) = self.apply(moves);
        let on_stages: f64 =
            stages.iter().map(|&stage| self.stage_costs[stage] - self.stage_cost(stage)).sum();
        let on_parties: f64 =
            parties.iter().map(|&party| self.party_costs[party] - self.party_cost(party)).sum();
        for (stage, departure) in self.replaced_departures.drain(..) {
            self.departures[stage] = departure;
        }
        for (connection, secs) in self.replaced_waits_secs.drain(..) {
            self.waits_secs[connection] = secs;
        }
        on_stages + on_parties
    }

    /// Moves them for good.
    pub fn make(&mut self, moves: &[(usize, f64)]) {
        let (stages, parties) = self.apply(moves);
        for stage in stages {
            self.stage_costs[stage] = self.stage_cost(stage);
        }
        for party in parties {
            self.party_costs[party] = self.party_cost(party);
        }
        self.replaced_departures.clear();
        self.replaced_waits_secs.clear();
    }

    /// Returns the stages and the parties whose costs are now out of date.
    fn apply(&mut self, moves: &[(usize, f64)]) -> (Vec<usize>, Vec<usize>) {
        let Conditions { sheet, traffic, changers, .. } = self.conditions;
        let mut moves = moves.iter().peekable();
        let mut delayed = None;
        while let Some(stage) = delayed.or(moves.peek().map(|&&(stage, _)| stage)) {
            self.replaced_departures.push((stage, self.departures[stage]));
            if let Some((_, secs)) = moves.next_if(|(moved, _)| *moved == stage) {
                self.departures[stage].printed_secs += secs;
            }
            delayed = if self.drive(stage) { sheet.next(stage) } else { None };
        }
        let mut stages = Vec::new();
        let mut connections = Vec::new();
        for &(stage, _) in &self.replaced_departures {
            stages.push(stage);
            stages.extend_from_slice(&sheet.stages[stage].near);
            connections.extend_from_slice(&changers.connections_of_stage[stage]);
        }
        let mut parties = Vec::new();
        for connection in distinct(connections) {
            let secs = changers.connections[connection].mean_wait_secs(traffic, &self.departures);
            let replaced_secs = std::mem::replace(&mut self.waits_secs[connection], secs);
            if replaced_secs != secs {
                self.replaced_waits_secs.push((connection, replaced_secs));
                parties.extend_from_slice(&changers.parties_of_connection[connection]);
            }
        }
        (distinct(stages), distinct(parties))
    }
}

fn distinct(mut indices: Vec<usize>) -> Vec<usize> {
    indices.sort_unstable();
    indices.dedup();
    indices
}
