//! Reads out where the buses are, for forecasts.
//!
//! Snapshots wait for the watermark, so that late pings cannot change them. A forecast is worth more the fresher it
//! is, so a service state uses every ping that has come.

use std::ops::Range;

use super::estimate::measure::EstimateReader;
use super::output::Output;
use super::service_state::ServiceState;
use super::snapshot::is_every;
use super::track::location::Location;
use super::{Engine, MILLISECOND_SECS};
use crate::base::ids::VehicleId;
use crate::base::time::Time;

impl Engine {
    /// A corridor as of the latest ping; `None` before the first.
    pub fn service_state(&self, corridor: usize) -> Option<ServiceState> {
        let now = self.state.now()?;
        self.read_service_state(corridor, now, &self.locations(now))
    }

    /// The clock has moved through `span`.
    pub(super) fn put_out_service_states(&mut self, span: Range<Time>) {
        let Some(every_minutes) = self.service_state_minutes else { return };
        // After this, every bus has fallen silent.
        let end = span.end.min(span.start.plus_secs(self.settings.tracking.silence_secs));
        let mut minute = span.start.plus_secs(-MILLISECOND_SECS).next_minute();
        while minute < end {
            if is_every(every_minutes, minute) {
                let located = self.locations(minute);
                for corridor in 0..self.settings.corridors.len() {
                    let state = self.read_service_state(corridor, minute, &located);
                    self.outputs.extend(state.map(|state| Output::ServiceState(Box::new(state))));
                }
            }
            minute = minute.next_minute();
        }
    }

    /// Every bus in service, by vehicle.
    fn locations(&self, now: Time) -> Vec<(VehicleId, Location)> {
        let context = self.state.context(&self.network, &self.settings);
        let mut located = Vec::new();
        for (id, vehicle) in &self.state.fleet {
            located.extend(vehicle.location(&context, now).map(|location| (id.clone(), location)));
        }
        located.sort_by(|a, b| a.0.cmp(&b.0));
        located
    }

    fn read_service_state(
        &self,
        corridor: usize,
        now: Time,
        located: &[(VehicleId, Location)],
    ) -> Option<ServiceState> {
        let reader = EstimateReader { now: self.state.moment().at(now), ..self.reader()? };
        Some(ServiceState::read(&reader, &self.state.driving, corridor, located))
    }
}
