//! Applies observations and taps to what the vehicles share, and takes each minute's snapshots.

use super::estimate::driving::VisitContext;
use super::estimate::punctuality;
use super::estimate::rides::{Rides, TapContext};
use super::output::{Absence, CorridorSnapshot, Output, RiderArrivals};
use super::presence::Presence;
use super::priority::PriorityPassage;
use super::settings::Corridor;
use super::snapshot::{Coverage, is_every, is_forecast_minute, snapshot};
use super::track::observation::{Observation, Visit};
use super::vehicle::Vehicle;
use super::{Engine, TAP_DELAY_SECS};
use crate::base::ids::VehicleId;
use crate::base::time::{HOUR_SECS, MINUTE_SECS, Time};
use crate::event::Tap;
use crate::network::schedule::MAX_LAYOVER_SECS;

/// A vehicle that has been silent for this long is forgotten.
const FORGET_VEHICLE_SECS: f64 = 2.0 * HOUR_SECS;

/// Old taps and cards are swept out only this often, since that visits them all.
const SWEEP_MINUTES: i64 = 30;
/// Where no headway is known or scheduled, a visit's riders are taken to have arrived over this long.
const DEFAULT_EXPOSURE_SECS: f64 = HOUR_SECS;

impl Engine {
    pub(super) fn learn_to_watermark(&mut self) {
        let watermark = self.state.watermark;
        self.learn_before(watermark, watermark.plus_secs(-TAP_DELAY_SECS));
    }

    /// Observations before `until` and taps before `taps_until`, each in its turn.
    pub(super) fn learn_before(&mut self, until: Time, taps_until: Time) {
        loop {
            let observed = self.state.observed.first_time().filter(|&time| time < until);
            let tapped =
                self.state.taps.first_key_value().map(|(key, _)| key.0).filter(|&time| time < taps_until);
            let is_tap_next = tapped.is_some_and(|tapped| {
                observed.is_none_or(|observed| tapped.plus_secs(TAP_DELAY_SECS) < observed)
            });
            if is_tap_next {
                if let Some((_, mut tap)) = self.state.taps.pop_first() {
                    tap.vehicle = self.bus_of(&tap);
                    self.with_tap_context(|rides, context| rides.add_tap(context, tap));
                }
            } else if observed.is_some() {
                self.learn_first_time();
            } else {
                return;
            }
        }
    }

    /// The id under which a tap's bus is tracked. The trip of a frequency is no one bus's.
    fn bus_of(&self, tap: &Tap) -> Option<VehicleId> {
        let has_one_bus =
            |id: &&str| self.network.trip(id).is_none_or(|trip| self.network[trip].frequencies.is_empty());
        let by_trip = || self.state.sign_ons.vehicle(tap.trip.as_deref().filter(has_one_bus)?, tap.time);
        let vehicle = tap.vehicle.as_ref().or_else(by_trip)?;
        Some(self.state.twins.first_id(vehicle).unwrap_or(vehicle).clone())
    }

    pub(super) fn with_tap_context(&mut self, act: impl FnOnce(&mut Rides, &mut TapContext)) {
        let mut rides = Vec::new();
        let mut context = TapContext {
            network: &self.network,
            settings: &self.settings.demand,
            now: self.state.moment(),
            estimates: &mut self.state.estimates,
            rides: &mut rides,
        };
        act(&mut self.state.rides, &mut context);
        self.outputs.extend(rides.into_iter().map(Output::Ride));
    }

    fn learn_first_time(&mut self) {
        let mut observations = self.state.observed.take_first();
        observations.sort_by(|a, b| a.0.cmp(&b.0));
        for (vehicle, observation) in &observations {
            self.learn(vehicle, observation);
        }
    }

    pub(super) fn learn(&mut self, vehicle: &VehicleId, observation: &Observation) {
        if self.state.twins.first_id(vehicle).is_some() {
            return;
        }
        let network = &*self.network;
        let now = self.state.moment();
        let estimates = &mut self.state.estimates;
        match observation.clone() {
            Observation::Visit(visit) => self.learn_visit(vehicle, visit),
            Observation::Traversal { link, route, time, running_secs } => {
                estimates.add_traversal(network, link, now.at(time), running_secs);
                let estimate = estimates.link(network, link, now.at(time), 0.0);
                self.outputs.push(Output::LinkTime { link, route, time, running_secs, estimate });
            }
            Observation::Passage(passage) => {
                estimates.add_passage(network, &passage, now.at(passage.time));
                if passage.has_priority {
                    let verdict =
                        self.state.signals.handle_passage(PriorityPassage::new(network, vehicle, &passage));
                    self.outputs.extend(verdict.map(Output::PassageVerdict));
                }
            }
            Observation::Unseen { pattern, calls, time } => {
                estimates.add_unseen(network, &network[pattern], calls, time);
            }
            Observation::Layover { pattern, time, secs } => {
                estimates.add_layover(&network[pattern], now.at(time), secs);
            }
            Observation::Detour(detour) => self.state.diversions.add_detour(network, &detour),
            Observation::AtRisk { .. } => {}
        }
    }

    fn learn_visit(&mut self, vehicle: &VehicleId, visit: Visit) {
        if self.state.twins.is_second_visit(&self.network, &mut self.state.fleet, vehicle, &visit) {
            return;
        }
        let pattern = &self.network[visit.pattern];
        let stop = &self.network[pattern.calls[visit.call].stop].id;
        self.state.diversions.add_visit(&self.network[pattern.route].id, stop);
        let when = self.state.moment().at(visit.time);
        let gap = self.state.estimates.add_visit(pattern, &visit, when);
        if let Some(schedule) = &self.schedule {
            let context = VisitContext {
                network: &self.network,
                schedule,
                estimates: &self.state.estimates,
                when,
                feed_names_trips: self.state.counts.feed_names_trips(),
            };
            self.state.driving.add_visit(&context, vehicle, &visit);
        }
        let leg = self.schedule.as_ref().and_then(|schedule| schedule.leg_of(&self.network, visit.pattern));
        let headway_secs = leg.and_then(|leg| leg.headway_secs(visit.time));
        let served_share =
            leg.and_then(|leg| leg.share_serving(&self.network, visit.pattern, visit.call, visit.time));
        let scheduled_gap_secs = headway_secs.zip(served_share).map(|(secs, share)| secs / share);
        if let Some((gap, scheduled_secs)) = gap.zip(scheduled_gap_secs) {
            let route = self.network[pattern.route].id.clone();
            self.state.counts.spacing.entry(route).or_default().count(gap.secs, scheduled_secs);
        }
        if self.settings.has_taps {
            let corridor =
                self.settings.corridor_of(pattern.route).map(|index| &self.settings.corridors[index]);
            let is_out_of_view =
                corridor.is_some_and(|corridor| !self.state.in_view_since.contains_key(&corridor.name));
            let measured_secs = match gap {
                None => None,
                // Riders who boarded an unseen bus are not counted, so neither must their minutes be.
                Some(_) if is_out_of_view => None,
                // The minutes of a gap that turns out to be two were counted with the bus behind.
                Some(gap) if gap.behind_secs.is_some() => Some(0.0),
                Some(gap) => Some(gap.secs),
            };
            let exposure_secs = measured_secs.or(scheduled_gap_secs).unwrap_or(DEFAULT_EXPOSURE_SECS);
            self.with_tap_context(|rides, context| rides.add_visit(context, vehicle, &visit, exposure_secs));
        }
        let riders = self.rider_arrivals(&visit, headway_secs);
        if let RiderArrivals::ByPrintedTime { late_secs: Some(secs) } = riders {
            self.state.estimates.add_lateness(&self.network[visit.pattern], visit.time, secs);
        }
        self.outputs.push(Output::Visit { vehicle: vehicle.clone(), visit, gap, scheduled_gap_secs, riders });
    }

    fn rider_arrivals(&self, visit: &Visit, headway_secs: Option<f64>) -> RiderArrivals {
        let network = &self.network;
        let trip = network.typical_trip(&network[visit.pattern]);
        if let Some(schedule) = &self.schedule
            && let Some(headway_secs) = headway_secs
            && self.settings.planning.goes_by_printed_times(trip, headway_secs)
        {
            return RiderArrivals::ByPrintedTime {
                late_secs: punctuality::late_secs(network, schedule, visit),
            };
        }
        RiderArrivals::AtRandom
    }

    /// The watermark has reached a whole minute.
    pub(super) fn tick(&mut self) {
        let now = self.state.watermark;
        self.for_each_tracker(|tracker, context, out| tracker.handle_timeout(context, now, out));
        self.judge_waiting_passages(now);
        self.forget(now);
        self.state.diversions.forget_ended(now);
        self.renew_closures();

        let buses = self.settle_buses();
        let presence = Presence::by_route(&self.network, &buses, now);
        let settings = self.settings.clone();
        let owes_forecast = std::mem::take(&mut self.owes_forecast);
        let failing_signals = self.state.signals.failing(&self.network, now);
        let by_corridor = self.by_corridor(buses);
        for (index, (corridor, buses)) in settings.corridors.iter().zip(by_corridor).enumerate() {
            let coverage = Coverage {
                presence: &presence,
                in_view_since: self.state.in_view_since.get(&corridor.name).copied(),
                wants_forecast: self.makes_forecasts && (owes_forecast || is_forecast_minute(now)),
                buses,
                failing_signals: failing_signals.clone(),
                silent_radios: self.state.signals.radios.silent().cloned().collect(),
                diversions: self.diversions_of(corridor),
                seen_like: self.seen_like(corridor),
            };
            let Some(reader) = self.reader() else { return };
            let snapshot = snapshot(&reader, index, coverage);
            if let Ok(measurement) = &snapshot.measurement {
                self.state.estimates.note_alightings(&self.network, measurement);
            }
            self.update_in_view(corridor, &snapshot);
            self.outputs.push(Output::CorridorSnapshot(Box::new(snapshot)));
        }
    }

    pub(super) fn judge_waiting_passages(&mut self, now: Time) {
        self.outputs.extend(self.state.signals.handle_minute(now).into_iter().map(Output::PassageVerdict));
    }

    /// Notes whether enough of a corridor's buses are being tracked.
    fn update_in_view(&mut self, corridor: &Corridor, snapshot: &CorridorSnapshot) {
        let state = &mut self.state;
        let absence = snapshot.measurement.as_ref().err();
        let has_buses = snapshot.routes.iter().any(|route| route.tracked_buses > 0);
        let was_in_view = state.in_view_since.contains_key(&corridor.name);
        let is_in_view = has_buses && absence != Some(&Absence::LowCoverage);
        let is_back_in_view = is_in_view && !was_in_view && absence != Some(&Absence::NoService);
        // Gaps that span a time when buses went unseen are not the service's.
        if is_back_in_view || absence == Some(&Absence::PositionsStale) {
            for &route in &corridor.routes {
                state.estimates.forget_headways(&self.network, route);
            }
        }
        if is_in_view {
            state.in_view_since.entry(corridor.name.clone()).or_insert(state.watermark);
        } else {
            state.in_view_since.remove(&corridor.name);
        }
    }

    fn forget(&mut self, now: Time) {
        let state = &mut self.state;
        // A flood of new ids makes room among themselves, never among buses that have been in service.
        let is_crowded = state.fleet.len() > self.settings.tracking.max_vehicles / 2;
        let silent_secs =
            |vehicle: &Vehicle| vehicle.last_released().map_or(0.0, |last| now.secs_since(last));
        state.fleet.retain(|_, vehicle| {
            let kept_secs = if is_crowded && !vehicle.has_served { MINUTE_SECS } else { FORGET_VEHICLE_SECS };
            vehicle.is_holding() || silent_secs(vehicle) <= kept_secs
        });
        state.driving.buses.retain(|id, _| state.fleet.contains_key(id));
        state.twins.keep_only(&state.fleet);
        state.signals.forget_old(now);
        if is_every(SWEEP_MINUTES, now) {
            let lateness_secs = self.settings.demand.max_tap_lateness_hours * HOUR_SECS;
            state.seen_taps.retain(|_, time| now.secs_since(*time) <= lateness_secs);
            state.sign_ons.expire(now.plus_secs(-lateness_secs));
            state.rides.sweep(now);
        }
        self.with_tap_context(|rides, context| {
            rides.board_from_gates(context, now.plus_secs(-TAP_DELAY_SECS));
            rides.expire(context, now.plus_secs(-MAX_LAYOVER_SECS));
        });
    }
}
