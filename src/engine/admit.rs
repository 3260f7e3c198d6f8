//! Decides whether a record is used, and hands pings to their trackers.

use super::Engine;
use super::output::Output;
use super::track::observation::Observation;
use crate::base::ids::{Key, VehicleId};
use crate::base::time::{HOUR_SECS, Time};
use crate::event::{Ping, Rejection, Tap};

const LABEL_MEMORY_PINGS: f64 = 5_000.0;
const MAX_WAITING_TAPS: usize = 1_000_000;
/// A tap may be this far ahead of the positions: a weekend without service.
const MAX_TAP_LEAD_SECS: f64 = 72.0 * HOUR_SECS;

impl Engine {
    pub(super) fn admit_ping(&mut self, ping: Ping) -> Result<(), Rejection> {
        let (network, state) = (&self.network, &mut self.state);
        let known = state.fleet.get(&ping.vehicle);
        match known {
            Some(vehicle) => vehicle.check(ping.time)?,
            None if state.fleet.len() >= self.settings.tracking.max_vehicles => {
                return Err(Rejection::OverLimit);
            }
            None => {}
        }
        state.clock.observe(&ping.vehicle, ping.time, state.heard)?;

        let is_labelled = f64::from(u8::from(ping.trip.is_some() || ping.route.is_some()));
        state.labelled_share += (is_labelled - state.labelled_share)
            / LABEL_MEMORY_PINGS.min(state.counts.positions.used as f64 + 1.0);
        if let Some(id) = &ping.trip {
            let trip = known
                .map_or_else(|| network.trip(id), |vehicle| vehicle.tracker.names.resolve(network, &ping).0);
            state.counts.pings_with_trip += 1;
            state.counts.pings_with_known_trip += u64::from(trip.is_some());
        }
        let (id, time, watermark) = (ping.vehicle.clone(), ping.time, state.watermark);
        if self.release(&id, Some(ping), watermark) {
            self.state.wakeups.insert((time, id));
        }
        Ok(())
    }

    pub(super) fn admit_tap(&mut self, tap: Tap) -> Result<(), Rejection> {
        let (demand, state) = (&self.settings.demand, &mut self.state);
        let lead_secs = state
            .clock
            .now()
            .filter(|_| state.clock.is_confirmed())
            .map_or(0.0, |now| tap.time.secs_since(now));
        if lead_secs < -demand.max_tap_lateness_hours * HOUR_SECS {
            return Err(Rejection::TooOld);
        }
        if lead_secs > MAX_TAP_LEAD_SECS {
            return Err(Rejection::Future);
        }
        if state.taps.len() >= MAX_WAITING_TAPS || state.seen_taps.len() >= demand.max_cards.saturating_mul(4)
        {
            return Err(Rejection::OverLimit);
        }
        let identity = tap.identity();
        if identity.is_some_and(|identity| state.seen_taps.insert(identity, tap.time).is_some()) {
            return Err(Rejection::Repeated);
        }
        let mut key = identity.unwrap_or_else(|| Key::of(&[tap.vehicle.as_deref().unwrap_or("")], 0));
        if state.taps.contains_key(&(tap.time, key)) {
            key = key.and(&state.counts.taps.read.to_le_bytes());
        }
        state.taps.insert((tap.time, key), tap);
        Ok(())
    }

    pub(super) fn release_before(&mut self, watermark: Time) {
        while self.state.wakeups.first().is_some_and(|&(time, _)| time < watermark) {
            if let Some((_, id)) = self.state.wakeups.pop_first() {
                self.release(&id, None, watermark);
            }
        }
    }

    /// Tracks whichever of a vehicle's pings are ready, and returns whether any are still held.
    fn release(&mut self, id: &VehicleId, arriving: Option<Ping>, watermark: Time) -> bool {
        let context = self.state.context(&self.network, &self.settings);
        let vehicle = self.state.fleet.entry(id.clone()).or_default();
        let mut ready = arriving.and_then(|ping| vehicle.offer(ping, watermark));
        while let Some(ping) = ready.take().or_else(|| vehicle.release(watermark)) {
            let mut observations = Vec::new();
            vehicle.tracker.handle(&context, &ping, &mut observations);
            if observations.is_empty() {
                continue;
            }
            vehicle.has_served = true;
            // A warning is of use only at once, so it does not wait for the watermark.
            for observation in &observations {
                if let Observation::AtRisk { signal, route, time } = *observation {
                    self.state.signals.count_at_risk(&self.network[signal].id, &self.network[route].id);
                    self.outputs.push(Output::AtRisk { vehicle: id.clone(), signal, route, time });
                }
            }
            self.state.observed.insert((ping.time, ping.vehicle), observations);
        }
        vehicle.is_holding()
    }
}
