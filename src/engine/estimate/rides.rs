//! Attributes taps to stop visits, and chains each card's rides into transfers and destinations.
//!
//! A visit's riders count toward demand, together with the minutes in which they arrived, only once a later tap
//! shows that the bus's fare box has uploaded that far. So a late feed delays the estimate, and does not lower it.

use rustc_hash::FxHashMap;

use super::Estimates;
use super::cards::{Boarding, Cards, Movement};
use super::flows::Source;
use super::gates::{GateBoarding, Gates};
use super::history::{PastVisit, VisitHistory};
use super::machine_clocks::MachineClocks;
use super::rolling::{Moment, Sums};
use super::trip_transfers::Changes;
use crate::base::geo::WALKING_MPS;
use crate::base::ids::{TransactionId, VehicleId};
use crate::base::time::{HOUR_SECS, MINUTE_SECS, Time};
use crate::engine::settings::Demand;
use crate::engine::track::observation::Visit;
use crate::event::{Action, Tap};
use crate::network::schedule::MAX_LAYOVER_SECS;
use crate::network::{Network, PatternIdx, TripIdx};

/// This bounds the memory of a vehicle that has taps but no visits.
const MAX_WAITING_PER_VEHICLE: usize = 2_000;
/// A second tap that comes sooner than this pays for a second rider.
const MIN_RIDE_SECS: f64 = 30.0;
const VISITS_RESERVED: usize = 32;

/// A ride is one tap's boarding of a bus.
#[derive(Clone, Debug, PartialEq)]
pub struct Ride {
    pub transaction: Option<TransactionId>,
    pub time: Time,
    pub vehicle: VehicleId,
    pub boarded: TripCall,
    pub riders: u16,
    pub came_from: Option<CameFrom>,
}

/// This is what a rider transferred from.
#[derive(Clone, Copy, Debug, PartialEq)]
pub enum CameFrom {
    Rail,
    Bus(Feeder),
}

/// A trip call is a stop of one bus's trip. The trip is absent if the bus named none.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct TripCall {
    pub pattern: PatternIdx,
    pub trip: Option<TripIdx>,
    pub call: usize,
}

/// A feeder is the ride before a transfer.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Feeder {
    pub boarded: TripCall,
    pub time: Time,
    /// The call at which the rider got off.
    pub alighted: usize,
    pub walk_secs: f64,
}

/// This is what attributing taps must remember: each vehicle's visits and each card's last movement.
#[derive(Clone, Debug, Default)]
pub struct Rides {
    pub histories: FxHashMap<VehicleId, VisitHistory>,
    pub gates: Gates,
    pub cards: Cards,
    pub machine_clocks: MachineClocks,
    /// Taps that were accepted, but for which no bus turned out to be at a stop.
    pub unmatched: u64,
    /// Taps whose card could not be remembered for lack of room.
    pub unchained: u64,
}

/// A tap context is what attributing a tap needs and changes.
pub struct TapContext<'a> {
    pub network: &'a Network,
    pub settings: &'a Demand,
    pub now: Moment,
    pub estimates: &'a mut Estimates,
    pub rides: &'a mut Vec<Ride>,
}

impl Rides {
    pub fn add_visit(
        &mut self,
        context: &mut TapContext,
        vehicle: &VehicleId,
        visit: &Visit,
        exposure_secs: f64,
    ) {
        let history = self.histories.entry(vehicle.clone()).or_default();
        let left = history.visits.back().map_or(visit.time, |before| before.left.max(visit.time));
        // Doubling would leave a third of a city's histories unused.
        if history.visits.len() == history.visits.capacity() {
            history.visits.reserve_exact(VISITS_RESERVED);
        }
        history.visits.push_back(PastVisit {
            pattern: visit.pattern,
            trip: visit.trip,
            call: visit.call as u16,
            arrived: visit.arrival.unwrap_or(visit.time),
            left,
            is_dwell_known: visit.dwell_secs().is_some(),
            exposure_minutes: (exposure_secs / MINUTE_SECS) as f32,
            riders: 0.0,
        });
        let call = &context.network[visit.pattern].calls[visit.call];
        if visit.departure.is_some() && call.pickup.is_open() {
            for stop in context.network[call.stop].station.into_iter().chain([call.stop]) {
                self.gates.add_departure(&context.network[stop].id, left, vehicle);
            }
        }
        let due = history.waiting.partition_point(|tap| tap.time <= left);
        for tap in history.waiting.drain(..due).collect::<Vec<_>>() {
            self.attribute(context, vehicle, &tap);
        }
    }

    pub fn add_tap(&mut self, context: &mut TapContext, mut tap: Tap) {
        let Some(vehicle) = tap.vehicle.clone() else {
            let station = tap.stop.as_deref().and_then(|stop| context.network.stop(stop));
            let gate = tap.stop.as_deref().and_then(|stop| context.network.bus_gate(stop));
            if tap.action == Action::Exit {
                self.remember(context, &tap, Movement::LeftRail { station });
            } else if !gate.is_some_and(|stop| self.gates.add_tap(&context.network[stop].id, tap)) {
                self.unmatched += 1;
            }
            return;
        };
        let history = self.histories.entry(vehicle.clone()).or_default();
        tap.time = self.machine_clocks.correct(&vehicle, &tap, &history.visits);
        if history.visits.back().is_some_and(|last| last.left >= tap.time) {
            self.attribute(context, &vehicle, &tap);
        } else if history.waiting.len() < MAX_WAITING_PER_VEHICLE {
            history.waiting.insert(history.waiting.partition_point(|earlier| earlier.time <= tap.time), tap);
        } else {
            self.unmatched += 1;
        }
    }

    /// Boards the riders at gates whose bus left by `until`. Every tap before then must have been added.
    pub fn board_from_gates(&mut self, context: &mut TapContext, until: Time) {
        for GateBoarding { left, vehicle, tap } in self.gates.take_boardings(until) {
            let visits = self.histories.get(&vehicle).map(|history| &history.visits);
            let index = visits.and_then(|visits| visits.iter().rposition(|visit| visit.left == left));
            self.record(context, &vehicle, index, &Tap { vehicle: Some(vehicle.clone()), ..tap });
        }
    }

    /// Gives up waiting for visits later than the taps before `cutoff`, and forgets what no tap can still need.
    pub fn expire(&mut self, context: &mut TapContext, cutoff: Time) {
        let lateness_secs = context.settings.max_tap_lateness_hours * HOUR_SECS;
        let oldest = context.now.time.plus_secs(-lateness_secs - MAX_LAYOVER_SECS);
        self.unmatched += self.gates.expire(cutoff, oldest) as u64;
        let mut overdue = Vec::new();
        for (vehicle, history) in &mut self.histories {
            let count = history.waiting.partition_point(|tap| tap.time < cutoff);
            overdue.extend(history.waiting.drain(..count).map(|tap| (vehicle.clone(), tap)));
            // Few are old enough, and a binary search would read hours of visits.
            let forgotten = history.visits.iter().take_while(|visit| visit.left < oldest).count();
            history.visits.drain(..forgotten);
            history.settled = history.settled.saturating_sub(forgotten);
        }
        overdue.sort_by(|a, b| (a.1.time, &a.0).cmp(&(b.1.time, &b.0)));
        for (vehicle, tap) in &overdue {
            self.attribute(context, vehicle, tap);
        }
        self.histories.retain(|_, history| !history.visits.is_empty() || !history.waiting.is_empty());
    }

    /// Forgets the cards and machines that have long been unused.
    pub fn sweep(&mut self, now: Time) {
        self.cards.expire(now);
        self.machine_clocks.expire(now);
    }

    /// Drops everything that refers to the old network by index, and keeps the taps still waiting.
    pub fn forget_network(&mut self) {
        self.cards = Cards::default();
        for history in self.histories.values_mut() {
            history.visits.clear();
            history.settled = 0;
        }
    }

    fn remember(&mut self, context: &TapContext, tap: &Tap, movement: Movement) {
        let Some(card) = tap.card else { return };
        let is_kept = self.cards.record(card, tap.time, movement, context.settings.max_cards);
        if !is_kept {
            self.unchained += 1;
        }
    }

    fn attribute(&mut self, context: &mut TapContext, vehicle: &VehicleId, tap: &Tap) {
        let exit = self.as_unmarked_exit(context.network, vehicle, tap);
        let tap = exit.as_ref().unwrap_or(tap);
        let index = self.histories.get(vehicle).and_then(|history| history.visit_of(context.network, tap));
        self.record(context, vehicle, index, tap);
    }

    /// Where fares go by distance, an export may not mark exits. A card's second tap on one trip, stops later, is one.
    fn as_unmarked_exit(&self, network: &Network, vehicle: &VehicleId, tap: &Tap) -> Option<Tap> {
        let (boarded, Movement::Boarded(ride)) = self.cards.before(tap.card?, tap.time)? else { return None };
        if ride.vehicle != *vehicle || ride.left_at.is_some() || tap.time.secs_since(boarded) < MIN_RIDE_SECS
        {
            return None;
        }
        let exit = Tap { action: Action::Exit, ..tap.clone() };
        let history = self.histories.get(vehicle)?;
        let index = history.visit_of(network, &exit)?;
        let ridden = history.visits.range(..=index).rev().take_while(|visit| visit.arrived > boarded);
        let mut calls = ridden.map(|visit| (visit.pattern, usize::from(visit.call))).peekable();
        let is_further_on = calls.peek().is_some_and(|&(_, call)| call > ride.call);
        (is_further_on && calls.all(|(pattern, call)| pattern == ride.pattern && call >= ride.call))
            .then_some(exit)
    }

    /// Learns from a tap at the visit that has this index in a vehicle's history, or counts it as unmatched.
    fn record(&mut self, context: &mut TapContext, vehicle: &VehicleId, index: Option<usize>, tap: &Tap) {
        let Some((index, history)) = index.zip(self.histories.get_mut(vehicle)) else {
            self.unmatched += 1;
            return;
        };
        if tap.action == Action::Exit {
            let visit = history.visits[index];
            self.alight(context, vehicle, tap, visit);
            return;
        }
        let riders = f64::from(tap.riders) / context.settings.tap_share;
        let visit = add_riders(context, history, index, riders);
        let pattern = &context.network[visit.pattern];
        let call = &pattern.calls[usize::from(visit.call)];
        let (source, came_from) = match self.chain(context, tap, visit) {
            Some((source, from)) => (source, Some(from)),
            None => (Source::Street, None),
        };
        context.estimates.call_mut(call).sources.add(source, tap.riders.into());
        let leg = context.estimates.legs.entry(pattern.leg_key).or_default();
        leg.last_boarding = leg.last_boarding.max(Some(tap.time));
        if let Some(trip) = visit.trip
            && let Some(transfers) = context.estimates.transfers_from_mut(&context.network[trip])
        {
            transfers.add_boarding(tap.time, call.key, riders as f32);
        }
        context.rides.push(Ride {
            transaction: tap.id.clone(),
            time: tap.time,
            vehicle: vehicle.clone(),
            boarded: TripCall { pattern: visit.pattern, trip: visit.trip, call: visit.call.into() },
            riders: tap.riders,
            came_from,
        });
        let boarding = Boarding {
            vehicle: vehicle.clone(),
            pattern: visit.pattern,
            call: visit.call.into(),
            left_at: None,
        };
        self.remember(context, tap, Movement::Boarded(boarding));
    }

    fn alight(&mut self, context: &mut TapContext, vehicle: &VehicleId, tap: &Tap, visit: PastVisit) {
        if let Some(card) = tap.card
            && let Some((boarded, Movement::Boarded(mut ride))) = self.cards.before(card, tap.time)
            && ride.vehicle == *vehicle
            && ride.pattern == visit.pattern
            && ride.left_at.is_none()
            && ride.call < visit.call.into()
        {
            ride.left_at = Some(visit.call.into());
            count_destination(context, &ride, visit.call.into(), 1.0);
            self.cards.record(card, boarded, Movement::Boarded(ride), context.settings.max_cards);
        }
    }

    /// Learns what a boarding says about the card's movement before it, and returns the transfer if it was one.
    fn chain(&mut self, context: &mut TapContext, tap: &Tap, visit: PastVisit) -> Option<(Source, CameFrom)> {
        let network = context.network;
        let settings = context.settings;
        let (earlier, movement) = &self.cards.before(tap.card?, tap.time)?;
        let in_window = tap.time.secs_since(*earlier) <= settings.transfer_window_minutes * MINUTE_SECS;
        let pattern = &network[visit.pattern];
        let here = pattern.calls[usize::from(visit.call)].point;
        let ride = match movement {
            Movement::Boarded(ride) => ride,
            Movement::LeftRail { station } => {
                let is_near = station
                    .and_then(|station| network[station].point)
                    .is_none_or(|at| at.distance_m(here) <= settings.transfer_walk_m);
                return (in_window && is_near).then_some((Source::Rail, CameFrom::Rail));
            }
        };
        // A second rider on the same card has not been anywhere.
        if Some(&ride.vehicle) == tap.vehicle.as_ref() && ride.pattern == visit.pattern && in_window {
            return None;
        }
        let (call, walk_m) = ride.alighting_call(network, here, settings.transfer_walk_m)?;
        let feeder = &network[ride.pattern];
        if !in_window || feeder.route == pattern.route {
            if ride.left_at.is_none() {
                count_destination(context, ride, call, 1.0);
            }
            return None;
        }
        if ride.left_at.is_some() {
            count_destination(context, ride, call, -1.0);
        }
        let feeder_visits =
            self.histories.get(&ride.vehicle).into_iter().flat_map(|history| history.visits.iter().rev());
        let mut since_boarding = feeder_visits.take_while(|visit| visit.left >= *earlier);
        let set_down = since_boarding.find(|visit| {
            visit.pattern == ride.pattern && usize::from(visit.call) == call && visit.arrived <= visit.left
        });
        let walk_secs = walk_m / WALKING_MPS;
        if let Some(set_down) = set_down {
            let waited_secs = (visit.left.secs_since(set_down.arrived) - walk_secs).max(0.0);
            let leg = context.estimates.legs.entry(pattern.leg_key).or_default();
            leg.transfer_wait.add_duration(context.now.at(tap.time), waited_secs);
            if let Some(trip) = set_down.trip
                && let Some(transfers) = context.estimates.transfers_from_mut(&network[trip])
            {
                transfers.add_changes(Changes {
                    boarded: feeder.calls[ride.call].key,
                    from: feeder.calls[call].key,
                    to: pattern.calls[usize::from(visit.call)].key,
                    walk_secs: walk_secs as f32,
                    riders: (f64::from(tap.riders) / settings.tap_share) as f32,
                });
            }
        }
        let boarded =
            TripCall { pattern: ride.pattern, trip: set_down.and_then(|visit| visit.trip), call: ride.call };
        let came_from = CameFrom::Bus(Feeder { boarded, time: *earlier, alighted: call, walk_secs });
        Some((Source::Bus(feeder.calls[call].key), came_from))
    }
}

fn count_destination(context: &mut TapContext, ride: &Boarding, call: usize, riders: f32) {
    let calls = &context.network[ride.pattern].calls;
    let record = context.estimates.call_mut(&calls[ride.call]);
    record.destinations.add(calls[call].key, riders);
}

/// Adds riders to a visit, which shows that the visits before it are complete.
fn add_riders(context: &mut TapContext, history: &mut VisitHistory, index: usize, riders: f64) -> PastVisit {
    if index < history.settled {
        count_demand(context, &history.visits[index], Sums { weight: 0.0, sum: riders, squares: 0.0 });
    }
    history.visits[index].riders += riders as f32;
    for visit in history.visits.range(history.settled.min(index)..index) {
        let riders = f64::from(visit.riders);
        let minutes = f64::from(visit.exposure_minutes);
        let alighting_rate =
            count_demand(context, visit, Sums { weight: minutes, sum: riders, squares: 0.0 });
        if riders > 0.0 && visit.is_dwell_known && visit.call > 0 {
            let dwell_secs = visit.left.secs_since(visit.arrived);
            context.estimates.dwell_model.add(riders, alighting_rate * minutes, dwell_secs);
        }
    }
    history.settled = history.settled.max(index);
    history.visits[index]
}

/// Returns the call's alighting rate.
fn count_demand(context: &mut TapContext, visit: &PastVisit, evidence: Sums) -> f64 {
    let pattern = &context.network[visit.pattern];
    let record = context.estimates.call_mut(&pattern.calls[usize::from(visit.call)]);
    if usize::from(visit.call) != pattern.last_call() {
        record.boardings.add(context.now.at(visit.left), evidence);
    }
    record.alighting_rate
}
