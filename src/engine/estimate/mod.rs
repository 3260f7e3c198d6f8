//! Rolling estimates of link times, dwells, headways, demand and transfers, and forecasts from them.
//!
//! Everything learned is filed by [`Key`], so a new timetable keeps what is known of unchanged links and stops.

pub mod boardings;
pub mod cards;
mod demand;
mod drive;
pub mod driving;
pub mod dwell;
pub mod flows;
pub mod gates;
pub mod habits;
pub mod headways;
pub mod history;
pub mod link;
pub mod machine_clocks;
pub mod measure;
pub mod measurement;
pub mod profile;
pub mod punctuality;
pub mod rides;
pub mod rolling;
pub mod table;
pub mod trip_transfers;
pub mod typical;

use std::ops::Range;
use std::sync::LazyLock;

use rustc_hash::{FxHashMap, FxHashSet};

use self::dwell::DwellModel;
use self::flows::{Shares, Source};
use self::headways::{Gap, Headways};
use self::link::LinkRecord;
use self::measurement::Measurement;
use self::punctuality::PunctualityRecord;
use self::rolling::{Estimate, Moment, Rolling, Sums};
use self::table::Table;
use self::trip_transfers::{TripTransfers, trip_key};
use super::track::observation::{Passage, Visit};
use crate::base::ids::Key;
use crate::base::time::Time;
use crate::network::{Call, LinkIdx, MarkKind, Network, Pattern, RouteIdx, Signal, Trip};

/// The estimates are all that has been learned of a network's links, stops and riders.
#[derive(Clone, Debug, Default, PartialEq)]
pub struct Estimates {
    pub links: Table<Key, LinkRecord>,
    pub calls: Table<Key, CallRecord>,
    pub legs: FxHashMap<Key, LegRecord>,
    /// By leg and signal.
    pub signal_delays: FxHashMap<Key, Rolling>,
    pub dwell_model: DwellModel,
    /// By [`trip_key`].
    pub trip_transfers: FxHashMap<Key, TripTransfers>,
}

/// A call record is what is known of one route at one stop, in one direction.
#[derive(Clone, Debug, Default, PartialEq)]
pub struct CallRecord {
    pub dwell: Rolling,
    pub headways: Headways,
    /// Riders, against the minutes in which they arrived.
    pub boardings: Rolling,
    pub sources: Shares<Source>,
    pub destinations: Shares<Key>,
    /// Riders a minute, as last worked out; it tells how many of a dwell's seconds were alighting.
    pub alighting_rate: f64,
}

/// A leg record is what is known of one route in one direction.
#[derive(Clone, Debug, Default, PartialEq)]
pub struct LegRecord {
    pub layover: Rolling,
    /// Of riders who came from another bus, less their walk.
    pub transfer_wait: Rolling,
    pub last_boarding: Option<Time>,
    /// Kept only while riders go by printed times.
    pub punctuality: PunctualityRecord,
}

fn signal_key(pattern: &Pattern, signal: &Signal) -> Key {
    pattern.leg_key.and(signal.id.as_bytes())
}

/// At a signal with a rule of lateness, this is the key of the waits of buses that were not due priority.
fn ineligible_key(pattern: &Pattern, signal: &Signal) -> Key {
    signal_key(pattern, signal).and(b"not eligible")
}

fn or_empty(record: Option<&Rolling>) -> &Rolling {
    static EMPTY: LazyLock<Rolling> = LazyLock::new(Rolling::default);
    record.unwrap_or_else(|| &EMPTY)
}

impl Estimates {
    /// Whether a call's boardings have been counted around this time, on this kind of day.
    pub fn knows_demand_at(&self, call: &Call, when: Moment) -> bool {
        self.call(call).boardings.profile(when).weight > 0.0
    }

    fn call(&self, call: &Call) -> &CallRecord {
        static EMPTY: LazyLock<CallRecord> = LazyLock::new(CallRecord::default);
        self.calls.get(call.index.get()).unwrap_or_else(|| &EMPTY)
    }

    fn call_mut(&mut self, call: &Call) -> &mut CallRecord {
        self.calls.get_or_default(call.index.get())
    }

    fn leg(&self, pattern: &Pattern) -> &LegRecord {
        static EMPTY: LazyLock<LegRecord> = LazyLock::new(LegRecord::default);
        self.legs.get(&pattern.leg_key).unwrap_or(&EMPTY)
    }

    pub fn transfers_from(&self, trip: &Trip) -> Option<&TripTransfers> {
        self.trip_transfers.get(&trip_key(trip)?)
    }

    /// `None` for a trip that has no record of its own.
    fn transfers_from_mut(&mut self, trip: &Trip) -> Option<&mut TripTransfers> {
        Some(self.trip_transfers.entry(trip_key(trip)?).or_default())
    }

    fn link_record(&self, link: LinkIdx) -> &LinkRecord {
        static EMPTY: LazyLock<LinkRecord> = LazyLock::new(LinkRecord::default);
        self.links.get(link.get()).unwrap_or_else(|| &EMPTY)
    }

    pub fn link(&self, network: &Network, link: LinkIdx, now: Moment, ahead_secs: f64) -> Estimate {
        self.link_record(link).estimate(now, ahead_secs, network[link].scheduled_secs)
    }

    pub fn last_departure(&self, call: &Call) -> Option<Time> {
        self.call(call).headways.last_departure()
    }

    /// The layover before a pattern's trips, if any has been seen.
    pub fn measured_layover_secs(&self, pattern: &Pattern, now: Moment) -> Option<f64> {
        let layovers = &self.leg(pattern).layover;
        Some(layovers.mean_secs(now, 0.0, layovers.long().mean()?))
    }

    pub fn add_traversal(&mut self, network: &Network, link: LinkIdx, when: Moment, running_secs: f64) {
        self.links.get_or_default(link.get()).add(when, running_secs, network[link].scheduled_secs);
    }

    /// Returns the gap ahead of the bus, if it is known.
    pub fn add_visit(&mut self, pattern: &Pattern, visit: &Visit, when: Moment) -> Option<Gap> {
        let record = self.call_mut(&pattern.calls[visit.call]);
        // The wait at a first stop is part of the layover.
        if visit.call > 0
            && let Some(secs) = visit.dwell_secs()
        {
            record.dwell.add_duration(when, secs);
        }
        if visit.departure.is_none() && visit.call != pattern.last_call() {
            record.headways.pass_unseen(visit.time);
            return None;
        }
        record.headways.depart(visit.time)
    }

    pub fn add_unseen(&mut self, network: &Network, pattern: &Pattern, calls: Range<usize>, time: Time) {
        let times = &network.typical_trip(pattern).times;
        for call in calls.clone() {
            let passed = time.plus_secs((times[call].1 - times[calls.start].1).into());
            self.call_mut(&pattern.calls[call]).headways.pass_unseen(passed);
        }
    }

    pub fn add_layover(&mut self, pattern: &Pattern, when: Moment, secs: f64) {
        self.legs.entry(pattern.leg_key).or_default().layover.add_duration(when, secs);
    }

    pub fn add_lateness(&mut self, pattern: &Pattern, time: Time, late_secs: f64) {
        let record = &mut self.legs.entry(pattern.leg_key).or_default().punctuality;
        *record = PunctualityRecord::of(time, late_secs).after(*record, time);
    }

    pub fn add_passage(&mut self, network: &Network, passage: &Passage, when: Moment) {
        let Some(halt) = passage.halt else { return };
        let pattern = &network[passage.pattern];
        let signal = &network[passage.signal];
        let is_ineligible = passage.has_priority && !signal.is_open_to(passage.late_secs);
        let ineligible_secs = if is_ineligible { halt.delay_secs } else { 0.0 };
        let mut add = |key, secs| self.signal_delays.entry(key).or_default().add(when, Sums::sample(secs));
        // Every bus counts in both means, so that they add up to the mean wait.
        add(signal_key(pattern, signal), halt.delay_secs - ineligible_secs);
        if passage.has_priority && signal.min_lateness_secs.is_some() {
            add(ineligible_key(pattern, signal), ineligible_secs);
        }
    }

    /// Keeps a measurement's alighting rates, for learning the dwell model from later dwells.
    pub fn note_alightings(&mut self, network: &Network, measurement: &Measurement) {
        for call in measurement.routes.iter().flat_map(|route| &route.calls) {
            if let Some(record) = self.calls.get_mut(network[call.pattern].calls[call.call].index.get()) {
                record.alighting_rate = call.alightings;
            }
        }
    }

    /// Forgets a route's gaps, which mean nothing while many of its buses go unseen.
    pub fn forget_headways(&mut self, network: &Network, route: RouteIdx) {
        for call in network[route].patterns.iter().flat_map(|&pattern| &network[pattern].calls) {
            if let Some(record) = self.calls.get_mut(call.index.get()) {
                record.headways = Headways::default();
            }
        }
    }

    /// Puts the records in a network's order, and forgets whatever it lacks.
    pub fn arrange(&mut self, network: &Network) {
        self.links.arrange(network.links.iter().map(|link| link.key));
        self.calls.arrange(network.call_keys.iter().copied());
        let mut keys = FxHashSet::default();
        for pattern in &network.patterns {
            keys.insert(pattern.leg_key);
            for mark in &pattern.marks {
                if let MarkKind::Signal { signal, .. } = mark.kind {
                    keys.extend([signal_key, ineligible_key].map(|key| key(pattern, &network[signal])));
                }
            }
        }
        keys.extend(network.trips.iter().filter_map(trip_key));
        self.legs.retain(|key, _| keys.contains(key));
        self.trip_transfers.retain(|key, _| keys.contains(key));
        self.signal_delays.retain(|key, _| keys.contains(key));
    }
}

#[cfg(test)]
mod salvador;
#[cfg(test)]
mod tests;
