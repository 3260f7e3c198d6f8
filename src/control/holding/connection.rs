//! Holds for riders who are changing from another bus.

use std::collections::BTreeMap;
use std::ops::Range;
use std::sync::Arc;

use rustc_hash::{FxHashMap, FxHashSet};

use crate::base::geo::DOORS_SECS;
use crate::base::ids::Key;
use crate::control::context::CorridorContext;
use crate::engine::estimate::trip_transfers::TripRiders;
use crate::engine::service_state::ServiceState;
use crate::forecast::Road;
use crate::forecast::ready_bus::ReadyBus;
use crate::forecast::transfers::Connection;
use crate::model::normal_tail;
use crate::network::{PatternIdx, TripIdx};

/// Departures are tried at this interval.
const STEP_SECS: f64 = 10.0;

/// These are the connections to each of a corridor's calls.
pub(super) struct Connections {
    by_call: FxHashMap<Key, Vec<Feeder>>,
    /// Those of the routes that keep to their printed times, by which riders plan their changes.
    planned_calls: FxHashSet<Key>,
    riders: Arc<BTreeMap<TripIdx, TripRiders>>,
}

/// A feeder is another route's call from which riders change.
struct Feeder {
    from: (PatternIdx, usize),
    key: Key,
    walk_secs: f64,
    /// What one of its buses brings.
    mean_riders: f64,
}

/// A party is the riders of one feeder bus, with when they will be at the door.
pub(super) struct Party {
    riders: f64,
    secs: f64,
    sd_secs: f64,
}

impl Connections {
    /// `flows` are the routes' means. They lack a connection that only a few trips make, or that a branch makes.
    pub fn new(context: &CorridorContext, state: &ServiceState, flows: &[Connection]) -> Self {
        let network = context.network;
        let key = |(pattern, call): (PatternIdx, usize)| network[pattern].calls[call].key;
        let mut by_call = FxHashMap::<_, Vec<_>>::default();
        for &Connection { from, to, walk_secs, riders_per_sec } in flows {
            let Some(headway_secs) = context.headway_secs(from.0) else { continue };
            let mean_riders = riders_per_sec * headway_secs;
            by_call.entry(key(to)).or_default().push(Feeder { from, key: key(from), walk_secs, mean_riders });
        }
        let mut planned_calls = FxHashSet::default();
        for pattern in state.patterns.keys().map(|&pattern| &network[pattern]) {
            if !state.riders.is_empty() && !context.evens_gaps(pattern.route) {
                planned_calls.extend(pattern.calls.iter().map(|call| call.key));
            }
        }
        for (&trip, riders) in state.riders.iter() {
            let pattern = network[trip].pattern;
            for changes in riders.changes.iter().filter(|changes| planned_calls.contains(&changes.to)) {
                let feeders = by_call.entry(changes.to).or_default();
                if feeders.iter().all(|feeder| feeder.key != changes.from)
                    && let Some(call) =
                        network[pattern].calls.iter().position(|call| call.key == changes.from)
                {
                    let walk_secs = changes.walk_secs.into();
                    feeders.push(Feeder {
                        from: (pattern, call),
                        key: changes.from,
                        walk_secs,
                        mean_riders: 0.0,
                    });
                }
            }
        }
        Self { by_call, planned_calls, riders: state.riders.clone() }
    }

    pub fn reach(&self, call: Key) -> bool {
        self.by_call.contains_key(&call)
    }

    /// The parties that are due at a bus's call by `until_secs`, as they are seen at `seen_secs`.
    pub fn parties(
        &self,
        call: Key,
        bus: &ReadyBus,
        road: &Road,
        seen_secs: f64,
        until_secs: f64,
    ) -> Vec<Party> {
        let mut parties = Vec::new();
        for feeder in self.by_call.get(&call).into_iter().flatten() {
            for arrival in road.arrivals(bus, feeder.from, seen_secs, until_secs) {
                let riders = match arrival.trip.and_then(|trip| self.riders.get(&trip)) {
                    Some(aboard) if self.planned_calls.contains(&call) => {
                        aboard.changing_by_plan(feeder.key, call, feeder.mean_riders)
                    }
                    Some(aboard) => aboard.changing_by_chance(feeder.key, call, feeder.mean_riders),
                    None => feeder.mean_riders,
                };
                let secs = arrival.secs + feeder.walk_secs + DOORS_SECS;
                parties.push(Party { riders, secs, sd_secs: arrival.sd_secs });
            }
        }
        parties
    }
}

/// The departure within `span` that gains most over one at its start, if any gains. A rider who is caught is spared the
/// wait until `next_bus_secs`. `cost` is that of leaving at a time, in riders' seconds of waiting.
pub(super) fn best_departure_secs(
    parties: &[Party],
    span: Range<f64>,
    next_bus_secs: f64,
    cost: impl Fn(f64) -> f64,
) -> Option<f64> {
    let caught = |secs: f64| -> f64 {
        parties.iter().map(|party| party.riders * normal_tail((party.secs - secs) / party.sd_secs)).sum()
    };
    let caught_anyway = caught(span.start);
    let mut best = None;
    let mut best_gain = 0.0;
    for step in 1..=((span.end - span.start) / STEP_SECS) as u32 {
        let secs = span.start + f64::from(step) * STEP_SECS;
        let gain = (caught(secs) - caught_anyway) * (next_bus_secs - secs) - cost(secs);
        if gain > best_gain {
            best = Some(secs);
            best_gain = gain;
        }
    }
    best
}

#[cfg(test)]
mod tests {
    use super::*;

    /// When a bus with ten riders to delay leaves, if the next is half an hour behind it.
    fn departure_secs(riders: f64, secs: f64, sd_secs: f64) -> Option<f64> {
        best_departure_secs(&[Party { riders, secs, sd_secs }], 0.0..300.0, 1_800.0, |secs| 10.0 * secs)
    }

    #[test]
    fn a_bus_waits_only_for_those_who_gain_more_than_the_rest_lose() {
        assert_eq!(departure_secs(1.0, 100.0, 5.0), Some(110.0));
        assert_eq!(departure_secs(0.5, 100.0, 5.0), None);
        assert_eq!(departure_secs(1.0, 200.0, 5.0), None);
    }

    #[test]
    fn it_does_not_wait_for_those_who_are_in_time_or_too_late() {
        assert_eq!(departure_secs(20.0, -60.0, 5.0), None);
        assert_eq!(departure_secs(20.0, 400.0, 5.0), None);
    }

    #[test]
    fn it_allows_more_for_a_feeder_whose_time_is_less_sure() {
        assert_eq!(departure_secs(5.0, 100.0, 40.0), Some(170.0));
    }
}
