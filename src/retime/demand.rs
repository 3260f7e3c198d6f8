//! Who rides each trip on a usual day: from taps if there are any, and otherwise from counts or the timetable.

use std::collections::{BTreeMap, BTreeSet};

use super::recording::{Boardings, Change, ChangingRiders, RecordedDay};
use super::sheet::Sheet;
use crate::base::time::{MINUTE_SECS, Time};
use crate::engine::estimate::boardings;
use crate::engine::estimate::measurement::DemandSource;
use crate::engine::settings::Settings;
use crate::network::schedule::Schedule;
use crate::network::{Pattern, TripIdx};

/// A trip on which nobody tapped is still not free to spoil.
const MIN_RIDERS_PER_TRIP: f64 = 1.0;

/// Demand is the riders of a sheet's trips on one day.
pub struct Demand {
    pub source: DemandSource,
    /// For each call of each trip.
    pub boardings: BTreeMap<TripIdx, Vec<Boardings>>,
    pub changes: BTreeMap<Change, ChangingRiders>,
}

impl Demand {
    /// The mean of the days that have taps. `None` if none has.
    pub fn tapped(sheet: &Sheet, days: &[&RecordedDay]) -> Option<Self> {
        let days: Vec<_> = days.iter().filter(|day| !day.boardings.is_empty()).collect();
        if days.is_empty() {
            return None;
        }
        // A day on which a trip went unseen says nothing of its riders.
        let mut days_seen = BTreeMap::<TripIdx, f64>::new();
        for day in &days {
            for trip in day.trips.iter().map(|trip| trip.trip).collect::<BTreeSet<_>>() {
                *days_seen.entry(trip).or_default() += 1.0;
            }
        }
        let weight = |trip: TripIdx| days_seen.get(&trip).map_or(1.0, |days| 1.0 / days);
        let mut demand = Self::nobody(sheet, DemandSource::Measured);
        for day in &days {
            for (&(trip, call), boardings) in &day.boardings {
                let Some(calls) = demand.boardings.get_mut(&trip) else { continue };
                calls[call].from_street += weight(trip) * boardings.from_street;
                calls[call].from_buses += weight(trip) * boardings.from_buses;
            }
            for (&change, riders) in
                day.changes.iter().filter(|(change, _)| sheet.trips.contains_key(&change.trip))
            {
                let sum = demand.changes.entry(change).or_insert(ChangingRiders { riders: 0.0, ..*riders });
                sum.riders += weight(change.trip) * riders.riders;
            }
        }
        demand.fill_empty_trips(sheet);
        Some(demand)
    }

    /// `origin` is the zero of the sheet's service day.
    pub fn without_taps(sheet: &Sheet, settings: &Settings, schedule: &Schedule, origin: Time) -> Self {
        let network = sheet.timetable.network;
        let mut demand = Self::nobody(sheet, DemandSource::Measured);
        for (&trip, calls) in &mut demand.boardings {
            let pattern = sheet.timetable.pattern(trip);
            let time = origin.plus_secs(sheet.timetable.at(trip, 0).departure_secs);
            let route = schedule.route(pattern.route);
            let Some(riders) = route.service(network, time).and_then(|service| {
                boardings::without_taps(network, settings, schedule, pattern.route, &service, time)
            }) else {
                continue;
            };
            demand.source = demand.source.max(riders.source);
            let keys = route.legs.iter().flat_map(|leg| &network[leg.pattern].calls).map(|call| call.key);
            let per_minute: BTreeMap<_, _> = keys.zip(riders.boardings).collect();
            let headway_minutes = sheet.trips[&trip].headway_secs / MINUTE_SECS;
            for (boardings, call) in calls.iter_mut().zip(&pattern.calls[..pattern.last_call()]) {
                boardings.from_street = per_minute.get(&call.key).map_or(0.0, |rate| rate * headway_minutes);
            }
        }
        demand.fill_empty_trips(sheet);
        demand.add_likely_changes(sheet, settings, schedule);
        demand
    }

    fn nobody(sheet: &Sheet, source: DemandSource) -> Self {
        let empty =
            |&trip: &TripIdx| (trip, vec![Boardings::default(); sheet.timetable.pattern(trip).calls.len()]);
        Self { source, boardings: sheet.trips.keys().map(empty).collect(), changes: BTreeMap::new() }
    }

    fn fill_empty_trips(&mut self, sheet: &Sheet) {
        for (&trip, calls) in &mut self.boardings {
            let missing = (MIN_RIDERS_PER_TRIP - total(calls)).max(0.0);
            for (boardings, share) in
                calls.iter_mut().zip(boardings::boarding_shares(sheet.timetable.pattern(trip)))
            {
                boardings.from_street += missing * share;
            }
        }
    }

    fn add_likely_changes(&mut self, sheet: &Sheet, settings: &Settings, schedule: &Schedule) {
        let network = sheet.timetable.network;
        let connections = schedule.likely_connections(network, &settings.connections);
        let key = |pattern: &Pattern, call: usize| pattern.calls[call].key;
        let keys = connections.iter().map(|each| key(&network[each.from.0], each.from.1)).collect();
        let feeders = sheet.calling_at(&keys);
        for connection in connections {
            let from = key(&network[connection.from.0], connection.from.1);
            let onward = key(&network[connection.to.0], connection.to.1);
            for &(trip, alighted) in feeders.get(&from).into_iter().flatten().filter(|(_, call)| *call > 0) {
                let riders = connection.riders(total(&self.boardings[&trip]));
                let change = Change { trip, boarded: alighted / 2, alighted, onward };
                self.changes.insert(change, ChangingRiders { riders, walk_secs: connection.walk_secs });
            }
        }
    }

    /// Keeps only the riders of some trips.
    pub fn retain(&mut self, is_kept: impl Fn(TripIdx) -> bool) {
        self.boardings.retain(|&trip, _| is_kept(trip));
        self.changes.retain(|change, _| is_kept(change.trip));
    }

    /// For each call of a trip, those who get off. Riders who do not change are as likely to at any later stop.
    pub fn alightings(&self, trip: TripIdx) -> Vec<f64> {
        let calls = self.boardings.get(&trip).map_or(&[][..], Vec::as_slice);
        let mut staying: Vec<_> = calls.iter().map(Boardings::riders).collect();
        let mut alightings = vec![0.0; calls.len()];
        let first = Change { trip, boarded: 0, alighted: 0, onward: Default::default() };
        for (change, riders) in self.changes.range(first..).take_while(|(change, _)| change.trip == trip) {
            let riders = riders.riders.min(staying[change.boarded]);
            staying[change.boarded] -= riders;
            alightings[change.alighted] += riders;
        }
        let mut per_call = 0.0;
        for call in 1..calls.len() {
            per_call += staying[call - 1] / (calls.len() - call) as f64;
            alightings[call] += per_call;
        }
        alightings
    }
}

pub fn total(calls: &[Boardings]) -> f64 {
    calls.iter().map(Boardings::riders).sum()
}
