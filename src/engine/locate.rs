//! Reads out where the buses are, for forecasts and holds.
//!
//! Snapshots wait for the watermark, so that late pings cannot change them. A forecast is worth more the fresher it
//! is, so a service state uses every ping that has come.

use std::ops::Range;

use rustc_hash::FxHashMap;

use super::estimate::measure::EstimateReader;
use super::identity::succession;
use super::output::Output;
use super::service_state::ServiceState;
use super::sighting::Sighting;
use super::snapshot::is_forecast_minute;
use super::status::judge::Judge;
use super::status::{BusStatus, Condition, declared};
use super::track::Whereabouts;
use super::vehicle::{Progress, Vehicle};
use super::{Engine, MILLISECOND_SECS};
use crate::base::ids::VehicleId;
use crate::base::time::Time;

/// A corridor with more buses than this has its state put out only every five minutes.
const MAX_BUSES_EACH_MINUTE: usize = 500;
/// Holds are renewed at most once in this much event time.
const ADVICE_INTERVAL_MILLIS: i64 = 5_000;

impl Engine {
    /// A corridor as of the latest ping; `None` before the first.
    pub fn service_state(&self, corridor: usize) -> Option<ServiceState> {
        let now = self.state.now()?;
        self.read_service_state(corridor, now, self.in_service_by_corridor(now).swap_remove(corridor))
    }

    /// The records that have come so far have been handled, so this is a moment at which to advise drivers.
    pub fn handle_pause(&mut self) {
        self.state.clock.pause();
        self.follow_clock();
        let Some(now) = self.state.now() else { return };
        let interval = Some(now.millis() / ADVICE_INTERVAL_MILLIS);
        if std::mem::replace(&mut self.advised_interval, interval) == interval {
            return;
        }
        for (corridor, buses) in self.in_service_by_corridor(now).into_iter().enumerate() {
            let state = self.read_service_state(corridor, now, buses);
            self.outputs.extend(state.map(|state| Output::LatestState(Box::new(state))));
        }
    }

    /// The clock has moved through `span`.
    pub(super) fn put_out_service_states(&mut self, span: Range<Time>) {
        if !self.makes_forecasts && !self.predicts_each_minute {
            return;
        }
        // After this, every bus has fallen silent.
        let end = span.end.min(span.start.plus_secs(self.settings.tracking.silence_secs));
        let mut minute = span.start.plus_secs(-MILLISECOND_SECS).next_minute();
        while minute < end {
            for (corridor, buses) in self.in_service_by_corridor(minute).into_iter().enumerate() {
                if self.predicts_each_minute
                    || is_forecast_minute(minute)
                    || buses.len() <= MAX_BUSES_EACH_MINUTE
                {
                    let state = self.read_service_state(corridor, minute, buses);
                    self.outputs.extend(state.map(|state| Output::ServiceState(Box::new(state))));
                }
            }
            minute = minute.next_minute();
        }
    }

    /// Every bus that is being followed along a trip, by vehicle. One that has only just appeared has no condition yet.
    pub fn buses(&self) -> Vec<(VehicleId, Whereabouts, Option<Condition>)> {
        let context = self.state.context(&self.network, &self.settings);
        let statuses = self.state.now().map(|now| self.buses_at(now)).unwrap_or_default();
        let mut followed = Vec::new();
        for (id, vehicle) in &self.state.fleet {
            if let Some(place) = vehicle.whereabouts(&context) {
                let status = statuses.binary_search_by(|bus| bus.vehicle.cmp(id)).ok();
                followed.push((id.clone(), place, status.map(|index| statuses[index].condition)));
            }
        }
        followed.sort_by(|a, b| a.0.cmp(&b.0));
        followed
    }

    /// What each bus that has been on a corridor's routes, or names one of its trips, has lately done.
    pub fn progress(&self, corridor: usize) -> FxHashMap<VehicleId, Progress> {
        let is_in_corridor = |vehicle: &Vehicle| {
            let named = vehicle.tracker.label.trip.map(|trip| self.network[trip].pattern);
            let mut patterns = vehicle.recent_visits.iter().map(|visit| visit.pattern).chain(named);
            patterns.any(|pattern| self.settings.corridor_of(self.network[pattern].route) == Some(corridor))
        };
        let vehicles = self.state.fleet.iter().filter(|(_, vehicle)| is_in_corridor(vehicle));
        vehicles.map(|(id, vehicle)| (id.clone(), vehicle.progress())).collect()
    }

    /// Every bus that has lately been in service, by its latest ping.
    fn buses_at(&self, now: Time) -> Vec<BusStatus> {
        let context = self.state.context(&self.network, &self.settings);
        let mut sightings = Vec::with_capacity(self.state.fleet.len());
        for (id, vehicle) in &self.state.fleet {
            sightings.extend(vehicle.latest_sighting(&context, now).map(|bus| (id.clone(), bus)));
        }
        let mut buses = self.judge(sightings, now);
        self.state.lapses.excuse(&self.network, &mut buses, now);
        buses
    }

    /// One of them.
    pub fn bus(&self, vehicle: &str) -> Option<BusStatus> {
        self.buses_at(self.state.now()?).into_iter().find(|bus| *bus.vehicle == *vehicle)
    }

    /// The same, as of the minute that the watermark has reached. Only these are learned from.
    pub(super) fn settle_buses(&mut self) -> Vec<BusStatus> {
        let now = self.state.watermark;
        let context = self.state.context(&self.network, &self.settings);
        let mut sightings = Vec::with_capacity(self.state.fleet.len());
        for (id, vehicle) in &mut self.state.fleet {
            sightings.extend(vehicle.sighting_before(&context, now).map(|bus| (id.clone(), bus)));
        }
        let mut buses = self.judge(sightings, now);
        for replaced in succession::take_replaced(&self.network, &self.state.fleet, &mut buses) {
            self.state.fleet.swap_remove(&replaced);
        }
        self.state.lapses.learn(&self.network, &buses, now);
        self.state.lapses.excuse(&self.network, &mut buses, now);
        buses
    }

    fn judge(&self, sightings: Vec<(VehicleId, Sighting)>, now: Time) -> Vec<BusStatus> {
        let Some(timetable) = &self.schedule else { return Vec::new() };
        let judge = Judge::new(&self.network, timetable, sightings.iter().map(|(_, bus)| bus), now);
        let mut buses = Vec::with_capacity(sightings.len());
        for (id, bus) in sightings {
            let pace = self.state.driving.pace(&id, now);
            let label = self.state.fleet.get(&id).and_then(|vehicle| vehicle.label.clone());
            let status = match self.closures.rejoining(&self.network, &bus) {
                Some((location, detour_secs)) => {
                    let diverted = Sighting { location, is_off_route: false, ..bus };
                    BusStatus { detour_secs, ..judge.status(id, &diverted, pace) }
                }
                None => judge.status(id, &bus, pace),
            };
            buses.push(BusStatus { label, ..status });
        }
        for change in self.changes_in_force() {
            declared::apply(&self.network, change, &mut buses, now);
        }
        buses.sort_by_cached_key(|bus| bus.vehicle.clone());
        buses
    }

    /// Shares buses out among the corridors, and keeps their order.
    pub(super) fn by_corridor(&self, buses: impl IntoIterator<Item = BusStatus>) -> Vec<Vec<BusStatus>> {
        let mut by_corridor = vec![Vec::new(); self.settings.corridors.len()];
        for bus in buses {
            if let Some(corridor) = self.settings.corridor_of(self.network[bus.location.pattern].route) {
                by_corridor[corridor].push(bus);
            }
        }
        by_corridor
    }

    fn in_service_by_corridor(&self, now: Time) -> Vec<Vec<BusStatus>> {
        self.by_corridor(
            self.buses_at(now).into_iter().filter(|bus| bus.condition != Condition::OutOfService),
        )
    }

    fn read_service_state(&self, corridor: usize, now: Time, buses: Vec<BusStatus>) -> Option<ServiceState> {
        let reader = EstimateReader { now: self.state.moment().at(now), ..self.reader()? };
        Some(ServiceState::read(&reader, &self.state.driving, corridor, buses))
    }
}
