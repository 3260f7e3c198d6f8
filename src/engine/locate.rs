//! Reads out where the buses are, for forecasts and holds.
//!
//! Snapshots wait for the watermark, so that late pings cannot change them. A forecast is worth more the fresher it
//! is, so a service state uses every ping that has come.

use std::ops::Range;

use super::bus_report::BusReport;
use super::estimate::measure::EstimateReader;
use super::output::Output;
use super::service_state::{BusState, ServiceState};
use super::snapshot::is_forecast_minute;
use super::vehicle::Vehicle;
use super::{Engine, MILLISECOND_SECS};
use crate::base::ids::VehicleId;
use crate::base::threads;
use crate::base::time::Time;

/// A corridor with more buses than this has its state put out only every five minutes.
const MAX_BUSES_EACH_MINUTE: usize = 500;
/// A smaller fleet is read out sooner than other threads are woken.
const MIN_PARALLEL_VEHICLES: usize = 1_000;
/// A thread reads out this many vehicles at a time.
const CHUNK_VEHICLES: usize = 64;
/// Holds are renewed at most once in this much event time.
const ADVICE_INTERVAL_MILLIS: i64 = 5_000;

impl Engine {
    /// A corridor as of the latest ping; `None` before the first.
    pub fn service_state(&self, corridor: usize) -> Option<ServiceState> {
        let now = self.state.now()?;
        self.read_service_state(corridor, now, self.buses_by_corridor(now).swap_remove(corridor))
    }

    /// The records that have come so far have been handled, so this is a moment at which to advise drivers.
    pub fn handle_pause(&mut self) {
        let Some(now) = self.state.now() else { return };
        let interval = Some(now.millis() / ADVICE_INTERVAL_MILLIS);
        if std::mem::replace(&mut self.advised_interval, interval) == interval {
            return;
        }
        for (corridor, buses) in self.buses_by_corridor(now).into_iter().enumerate() {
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
            for (corridor, buses) in self.buses_by_corridor(minute).into_iter().enumerate() {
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

    fn corridors_by_route(&self) -> Vec<Option<usize>> {
        let mut corridors_by_route = vec![None; self.network.routes.len()];
        for (index, corridor) in self.settings.corridors.iter().enumerate() {
            for route in &corridor.routes {
                corridors_by_route[route.get()] = Some(index);
            }
        }
        corridors_by_route
    }

    /// Each corridor's buses, whether or not they are still in service, by vehicle.
    pub(super) fn bus_reports(&self) -> Vec<Vec<BusReport>> {
        let corridors_by_route = self.corridors_by_route();
        let context = self.state.context(&self.network, &self.settings);
        let mut by_corridor = vec![Vec::new(); self.settings.corridors.len()];
        for report in self.map_fleet(|id, vehicle| BusReport::of(id, vehicle, &context)) {
            if let Some(corridor) = corridors_by_route[self.network[report.pattern].route.get()] {
                by_corridor[corridor].push(report);
            }
        }
        for reports in &mut by_corridor {
            reports.sort_by_cached_key(|report| report.vehicle.clone());
        }
        by_corridor
    }

    /// Returns what `read` finds of each vehicle, in no useful order.
    fn map_fleet<T: Send>(
        &self,
        read: impl Fn(&VehicleId, &Vehicle) -> Option<T> + Sync,
    ) -> impl Iterator<Item = T> {
        let fleet = Vec::from_iter(&self.state.fleet);
        let read_chunk = |chunk: &[(&VehicleId, &Vehicle)]| -> Vec<T> {
            chunk.iter().filter_map(|(id, vehicle)| read(id, vehicle)).collect()
        };
        let is_large = fleet.len() >= MIN_PARALLEL_VEHICLES;
        threads::map(fleet.chunks(CHUNK_VEHICLES).collect(), is_large, read_chunk).into_iter().flatten()
    }

    /// Each corridor's buses in service, by vehicle.
    fn buses_by_corridor(&self, now: Time) -> Vec<Vec<BusState>> {
        let corridors_by_route = self.corridors_by_route();
        let context = self.state.context(&self.network, &self.settings);
        let mut by_corridor = vec![Vec::new(); self.settings.corridors.len()];
        let buses = self.map_fleet(|id, vehicle| {
            let location = vehicle.location(&context, now)?;
            Some(BusState {
                vehicle: id.clone(),
                location,
                pace: self.state.driving.pace(id, now),
                occupancy_share: vehicle.occupancy_share.map(f64::from),
                is_working: vehicle.is_reporting(now) && !location.is_stalled(),
            })
        });
        for bus in buses {
            if let Some(corridor) = corridors_by_route[self.network[bus.location.pattern].route.get()] {
                by_corridor[corridor].push(bus);
            }
        }
        for buses in &mut by_corridor {
            buses.sort_by_cached_key(|bus| bus.vehicle.clone());
        }
        by_corridor
    }

    fn read_service_state(&self, corridor: usize, now: Time, buses: Vec<BusState>) -> Option<ServiceState> {
        let reader = EstimateReader { now: self.state.moment().at(now), ..self.reader()? };
        Some(ServiceState::read(&reader, &self.state.driving, corridor, buses))
    }
}
