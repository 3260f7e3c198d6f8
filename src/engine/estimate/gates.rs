//! Riders who tap at a stop's gate, and board the next bus that leaves there.

use std::collections::{BTreeMap, VecDeque};

use crate::base::ids::{StopId, VehicleId};
use crate::base::time::Time;
use crate::event::Tap;

/// These bound the memory of a gate where no bus calls, and of one where very many do.
const MAX_WAITING: usize = 5_000;
const MAX_DEPARTURES: usize = 1_000;

/// The gates are the stops and stations at which riders have tapped.
#[derive(Clone, Debug, Default, PartialEq)]
pub struct Gates {
    pub by_stop: BTreeMap<StopId, Gate>,
}

#[derive(Clone, Debug, Default, PartialEq)]
pub struct Gate {
    /// Both are in order of time. Departures are kept for taps that are uploaded late.
    pub departures: VecDeque<(Time, VehicleId)>,
    pub waiting: VecDeque<Tap>,
}

/// A gate boarding is a tap, with the bus that took its rider and when that left.
pub struct GateBoarding {
    pub left: Time,
    pub vehicle: VehicleId,
    pub tap: Tap,
}

impl Gates {
    /// Starts to note a stop's departures. A tap is used minutes after it comes, by when its bus may have left.
    pub fn open(&mut self, stop: &StopId) {
        self.by_stop.entry(stop.clone()).or_default();
    }

    /// Returns false if there is no room for the tap.
    pub fn add_tap(&mut self, stop: &StopId, tap: Tap) -> bool {
        let waiting = &mut self.by_stop.entry(stop.clone()).or_default().waiting;
        let has_room = waiting.len() < MAX_WAITING;
        if has_room {
            waiting.insert(waiting.partition_point(|earlier| earlier.time <= tap.time), tap);
        }
        has_room
    }

    pub fn add_departure(&mut self, stop: &StopId, time: Time, vehicle: &VehicleId) {
        let Some(Gate { departures, .. }) = self.by_stop.get_mut(stop) else { return };
        departures
            .insert(departures.partition_point(|&(earlier, _)| earlier <= time), (time, vehicle.clone()));
        if departures.len() > MAX_DEPARTURES {
            departures.pop_front();
        }
    }

    /// Takes the riders whose bus left by `until`, in order of its leaving.
    pub fn take_boardings(&mut self, until: Time) -> Vec<GateBoarding> {
        let mut boardings = Vec::new();
        for Gate { departures, waiting } in self.by_stop.values_mut() {
            while let Some(first) = waiting.front()
                && let Some((left, vehicle)) =
                    departures.get(departures.partition_point(|&(left, _)| left < first.time))
                && *left <= until
                && let Some(tap) = waiting.pop_front()
            {
                boardings.push(GateBoarding { left: *left, vehicle: vehicle.clone(), tap });
            }
        }
        boardings.sort_by_key(|boarding| boarding.left);
        boardings
    }

    /// Gives up on the taps before `cutoff`, and returns how many they were.
    pub fn expire(&mut self, cutoff: Time, oldest_departure: Time) -> usize {
        let mut expired = 0;
        for Gate { departures, waiting } in self.by_stop.values_mut() {
            expired += waiting.drain(..waiting.partition_point(|tap| tap.time < cutoff)).len();
            departures.drain(..departures.partition_point(|&(left, _)| left < oldest_departure));
        }
        expired
    }
}
