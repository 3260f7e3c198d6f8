//! Decides whether a record is used, and hands pings to their trackers.

use super::identity::shared_ids;
use super::output::Output;
use super::track::matcher::Fix;
use super::track::observation::Observation;
use super::vehicle::Vehicle;
use super::{Engine, State};
use crate::base::ids::Key;
use crate::base::time::{HOUR_SECS, Time};
use crate::event::{Action, Event, Ping, Record, Rejection, SignalEvent, Stream, Tap};

/// The share of pings with a label is an average over about this many.
const LABEL_MEMORY_PINGS: f64 = 5_000.0;
/// This bounds memory while positions, and so the clock, have stopped.
const MAX_WAITING_TAPS: usize = 1_000_000;
/// A tap or a signal event may be this far ahead of the positions: a weekend without service.
const MAX_LEAD_SECS: f64 = 72.0 * HOUR_SECS;
/// There is room to remember this many taps' identities for each card allowed.
const TAPS_PER_CARD: usize = 4;

/// An outcome says whether a record was used.
type Outcome = Result<(), Rejection>;

#[derive(Clone, Copy, PartialEq)]
enum Admission {
    Used,
    InDoubt,
}

impl Engine {
    /// Takes the next record, and counts it as used or rejected.
    ///
    /// A ping that is far ahead of the others is counted only once it can be judged. Until then it is called `Future`.
    pub fn handle_record(&mut self, stream: Stream, record: Record) -> Outcome {
        let outcome = record.and_then(|event| self.admit(event));
        if outcome != Ok(Admission::InDoubt) {
            self.state.counts.tally_mut(stream).count(outcome.map(drop));
        }
        // A late record may already be behind the watermark.
        self.learn_to_watermark();
        self.follow_clock();
        if outcome? == Admission::Used { Ok(()) } else { Err(Rejection::Future) }
    }

    pub(super) fn follow_clock(&mut self) {
        if let Some(now) = self.state.clock.confirmed_now() {
            self.advance_to(now.plus_secs(-self.settings.tracking.reorder_secs));
        }
    }

    fn admit(&mut self, event: Event) -> Result<Admission, Rejection> {
        match event.check(&self.network) {
            // Such an event still shows how far its log has come.
            Ok(()) | Err(Rejection::NotPriority) => {}
            Err(fault) => return Err(fault),
        }
        match event {
            Event::Ping(ping) => return self.admit_ping(ping),
            Event::Tap(tap) => self.admit_tap(tap)?,
            Event::Signal(event) => self.admit_signal_event(&event)?,
        }
        Ok(Admission::Used)
    }

    fn admit_signal_event(&mut self, event: &SignalEvent) -> Outcome {
        if self.state.clock.confirmed_now().is_some_and(|now| event.time.secs_since(now) > MAX_LEAD_SECS) {
            return Err(Rejection::Future);
        }
        self.state.signals.handle_event(event)
    }

    fn admit_ping(&mut self, mut ping: Ping) -> Result<Admission, Rejection> {
        ping.identify_trip(&self.network);
        let mut known = self.identify_bus(&mut ping)?;
        let before = self.state.clock.confirmed_now();
        let has_ticked = self.state.clock.observe(&ping.vehicle, ping.time)?;
        // This comes before the ping is tracked, so that a minute's state holds nothing later than that minute.
        if let Some((before, now)) = before.zip(self.state.now()) {
            self.put_out_service_states(before..now);
        }
        if has_ticked && !self.state.clock.doubted.is_empty() {
            self.settle_doubts();
            known = self.find_vehicle(&ping)?;
        }
        if self.state.clock.doubts(ping.time) {
            let is_kept = self.state.clock.put_in_doubt(ping);
            return if is_kept { Ok(Admission::InDoubt) } else { Err(Rejection::Future) };
        }
        self.accept_ping(known, ping);
        Ok(Admission::Used)
    }

    /// Gives a ping the id of its bus, and returns that vehicle's place in the fleet if it has one.
    fn identify_bus(&mut self, ping: &mut Ping) -> Result<Option<usize>, Rejection> {
        let State { fleet, twins, .. } = &mut self.state;
        if twins.is_second_report(&self.network, fleet, ping) {
            return Err(Rejection::SecondTracker);
        }
        shared_ids::tell_apart(&self.network, fleet, ping);
        self.find_vehicle(ping)
    }

    fn find_vehicle(&self, ping: &Ping) -> Result<Option<usize>, Rejection> {
        let fleet = &self.state.fleet;
        match fleet.get_index_of(&ping.vehicle) {
            Some(vehicle) => fleet[vehicle].check(ping.time).map(|()| Some(vehicle)),
            None if fleet.len() >= self.settings.tracking.max_vehicles => Err(Rejection::OverLimit),
            None => Ok(None),
        }
    }

    pub(super) fn settle_doubts(&mut self) {
        for settled in self.state.clock.settle_doubts() {
            let outcome =
                settled.and_then(|ping| self.find_vehicle(&ping).map(|known| self.accept_ping(known, ping)));
            self.state.counts.positions.count(outcome);
        }
    }

    fn accept_ping(&mut self, known: Option<usize>, ping: Ping) {
        let network = &self.network;
        let state = &mut self.state;
        let labelled = if ping.trip.is_some() || ping.route.is_some() { 1.0 } else { 0.0 };
        let memory_pings = LABEL_MEMORY_PINGS.min(state.counts.positions.used as f64 + 1.0);
        state.labelled_share += (labelled - state.labelled_share) / memory_pings;
        let vehicle = known.unwrap_or_else(|| {
            let appeared = Some(Fix::of(network, &ping));
            state.fleet.insert_full(ping.vehicle.clone(), Vehicle { appeared, ..Vehicle::default() }).0
        });
        if let Some(trip) = &ping.trip {
            if state.fleet[vehicle].name_trip(network, trip, &ping) && self.settings.has_taps {
                state.sign_ons.add(trip, &ping.vehicle, ping.time);
            }
            let is_known = state.fleet[vehicle].named_trip.as_ref().is_some_and(|named| named.trip.is_some());
            state.counts.pings_with_trip += 1;
            state.counts.pings_with_known_trip += u64::from(is_known);
        }
        let time = ping.time;
        if self.release(vehicle, Some(ping), self.state.watermark)
            && let Some((id, _)) = self.state.fleet.get_index(vehicle)
        {
            self.state.wakeups.insert((time, id.clone()));
        }
    }

    fn admit_tap(&mut self, tap: Tap) -> Outcome {
        let demand = &self.settings.demand;
        let state = &mut self.state;
        let lead_secs = state.clock.confirmed_now().map_or(0.0, |now| tap.time.secs_since(now));
        if lead_secs < -demand.max_tap_lateness_hours * HOUR_SECS {
            return Err(Rejection::TooOld);
        }
        if lead_secs > MAX_LEAD_SECS {
            return Err(Rejection::Future);
        }
        if state.taps.len() >= MAX_WAITING_TAPS
            || state.seen_taps.len() >= demand.max_cards.saturating_mul(TAPS_PER_CARD)
        {
            return Err(Rejection::OverLimit);
        }
        let identity = tap.identity();
        if let Some(identity) = identity
            && state.seen_taps.insert(identity, tap.time).is_some()
        {
            return Err(Rejection::Repeated);
        }
        let mut key = identity.unwrap_or_else(|| Key::of(&[tap.vehicle.as_deref().unwrap_or("")], 0));
        if state.taps.contains_key(&(tap.time, key)) {
            key = key.and(&state.counts.taps.used.to_le_bytes());
        }
        if tap.vehicle.is_none()
            && tap.action != Action::Exit
            && let Some(gate) = tap.stop.as_deref().and_then(|id| self.network.bus_gate(id))
        {
            state.rides.gates.open(&self.network[gate].id);
        }
        state.taps.insert((tap.time, key), tap);
        Ok(())
    }

    pub(super) fn release_before(&mut self, watermark: Time) {
        while self.state.wakeups.first().is_some_and(|&(time, _)| time < watermark) {
            if let Some((_, id)) = self.state.wakeups.pop_first()
                && let Some(vehicle) = self.state.fleet.get_index_of(&id)
            {
                self.release(vehicle, None, watermark);
            }
        }
    }

    /// Tracks whichever of a vehicle's pings are ready, and returns whether any are still held.
    fn release(&mut self, vehicle: usize, arriving: Option<Ping>, watermark: Time) -> bool {
        let now = self.state.now().unwrap_or_default();
        let mut ready = arriving.and_then(|ping| self.state.fleet[vehicle].offer(ping, watermark, now));
        while let Some(ping) = ready.take().or_else(|| self.state.fleet[vehicle].release(watermark, now)) {
            self.track(vehicle, &ping);
        }
        self.state.fleet[vehicle].is_holding()
    }

    fn track(&mut self, vehicle: usize, ping: &Ping) {
        let context = self.state.context(&self.network, &self.settings);
        let vehicle = &mut self.state.fleet[vehicle];
        let ids = &vehicle.tracker.id_cache;
        if let Some(trip) = ids.new_trip(&self.network, ping) {
            self.state.timetable_fit.add(&self.network, trip, ping.time, ids.has_trip());
        }

        let mut observations = Vec::new();
        let doubted_trips = vehicle.tracker.doubts_trips;
        vehicle.track(&context, ping, &mut observations);
        vehicle.remember(ping.time, &observations);
        if vehicle.tracker.doubts_trips && !doubted_trips {
            self.state.timetable_fit.add_wrong_sign_on(&self.network, &ping.vehicle, ping.time);
        }
        // A warning is of use only at once, so it does not wait for the watermark.
        for observation in &observations {
            if let Observation::AtRisk { signal, route, time } = *observation {
                self.state.signals.count_at_risk(&self.network[signal].id, &self.network[route].id);
                self.outputs.push(Output::AtRisk { vehicle: ping.vehicle.clone(), signal, route, time });
            }
        }
        self.state.observed.add(ping.time, &ping.vehicle, &observations);
    }
}
