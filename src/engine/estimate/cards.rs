//! Each card's latest movement, kept only for as long as the next can be chained to it.

use std::collections::BTreeMap;
use std::collections::btree_map::Entry;

use indexmap::IndexSet;
use rustc_hash::FxBuildHasher;

use crate::base::geo::Point;
use crate::base::ids::VehicleId;
use crate::base::time::{HOUR_SECS, Time};
use crate::event::card::Card;
use crate::network::{Network, PatternIdx, StopIdx};

/// Long enough for the journey home to show where the journey out ended.
const CHAIN_SECS: f64 = 16.0 * HOUR_SECS;

/// A movement is the last thing that a card is known to have done.
#[derive(Clone, Debug)]
pub enum Movement {
    /// The station is absent if the timetable does not know it.
    LeftRail {
        station: Option<StopIdx>,
    },
    Boarded(Boarding),
}

/// A boarding is a card's ride on a bus, which may not have ended yet.
#[derive(Clone, Debug)]
pub struct Boarding {
    pub vehicle: VehicleId,
    pub pattern: PatternIdx,
    pub call: usize,
    /// The call of the tap-out, if there has been one.
    pub left_at: Option<usize>,
}

impl Boarding {
    /// Where this ride ended, if its rider was next seen at `next`: the nearest stop ahead within a walk.
    pub fn alighting_call(&self, network: &Network, next: Point, walk_m: f64) -> Option<(usize, f64)> {
        let ahead = network[self.pattern].calls.iter().enumerate().skip(self.call + 1);
        let possible = ahead.filter(|(call, _)| self.left_at.is_none_or(|left_at| left_at == *call));
        let walks = possible.map(|(call, stop)| (call, stop.point.distance_m(next)));
        walks.filter(|&(_, distance_m)| distance_m <= walk_m).min_by(|a, b| a.1.total_cmp(&b.1))
    }
}

/// This is each card's latest movement, with its time.
///
/// A city has two million cards in a day. So movements are packed, and kept in a tree, since a hash table would need
/// three times their size at the moment that it grew.
#[derive(Clone, Debug, Default)]
pub struct Cards {
    movements: BTreeMap<Card, (Time, PackedMovement)>,
    /// The vehicles that the movements name by their place here.
    vehicles: IndexSet<VehicleId, FxBuildHasher>,
    /// No movement is older than this.
    oldest: Option<Time>,
}

#[derive(Clone, Copy, Debug)]
enum PackedMovement {
    LeftRail { station: Option<StopIdx> },
    Boarded { vehicle: u32, pattern: PatternIdx, call: u16, left_at: Option<u16> },
}

impl Cards {
    /// The card's movement before `time`. A tap that comes out of order chains to nothing.
    pub fn before(&self, card: Card, time: Time) -> Option<(Time, Movement)> {
        let &(earlier, movement) = self.movements.get(&card)?;
        (0.0..=CHAIN_SECS).contains(&time.secs_since(earlier)).then(|| (earlier, self.unpack(movement)))
    }

    /// Returns false if there is no room. Known cards are never evicted for new ones.
    pub fn record(&mut self, card: Card, time: Time, movement: Movement, max_cards: usize) -> bool {
        let is_full = self.movements.len() >= max_cards;
        self.oldest = Some(self.oldest.map_or(time, |oldest| oldest.min(time)));
        let packed = (time, self.pack(movement));
        match self.movements.entry(card) {
            Entry::Vacant(_) if is_full => return false,
            Entry::Vacant(entry) => _ = entry.insert(packed),
            Entry::Occupied(mut entry) if entry.get().0 <= time => _ = entry.insert(packed),
            Entry::Occupied(_) => {}
        }
        true
    }

    pub fn expire(&mut self, now: Time) {
        let cutoff = now.plus_secs(-CHAIN_SECS);
        if self.oldest.is_none_or(|oldest| oldest >= cutoff) {
            return;
        }
        self.oldest = Some(cutoff);
        let earlier_vehicles = std::mem::take(&mut self.vehicles);
        let mut new_places = vec![None; earlier_vehicles.len()];
        self.movements.retain(|_, (time, movement)| {
            let is_kept = *time >= cutoff;
            if is_kept && let PackedMovement::Boarded { vehicle, .. } = movement {
                let place = *vehicle as usize;
                let keep_vehicle = || self.vehicles.insert_full(earlier_vehicles[place].clone()).0 as u32;
                *vehicle = *new_places[place].get_or_insert_with(keep_vehicle);
            }
            is_kept
        });
    }

    pub fn iter(&self) -> impl Iterator<Item = (Card, (Time, Movement))> {
        self.movements.iter().map(|(&card, &(time, movement))| (card, (time, self.unpack(movement))))
    }

    fn pack(&mut self, movement: Movement) -> PackedMovement {
        match movement {
            Movement::LeftRail { station } => PackedMovement::LeftRail { station },
            Movement::Boarded(boarding) => PackedMovement::Boarded {
                vehicle: self.vehicles.insert_full(boarding.vehicle).0 as u32,
                pattern: boarding.pattern,
                call: boarding.call as u16,
                left_at: boarding.left_at.map(|call| call as u16),
            },
        }
    }

    fn unpack(&self, movement: PackedMovement) -> Movement {
        match movement {
            PackedMovement::LeftRail { station } => Movement::LeftRail { station },
            PackedMovement::Boarded { vehicle, pattern, call, left_at } => Movement::Boarded(Boarding {
                vehicle: self.vehicles[vehicle as usize].clone(),
                pattern,
                call: call.into(),
                left_at: left_at.map(usize::from),
            }),
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::testkit::at;

    #[test]
    fn a_card_keeps_its_vehicle_when_older_cards_and_their_vehicles_are_forgotten() {
        let mut cards = Cards::default();
        for (number, vehicle, hours) in [(1, "a", 0.0), (2, "b", 9.0), (3, "c", 9.0), (4, "b", 9.0)] {
            let boarding =
                Boarding { vehicle: vehicle.into(), pattern: PatternIdx::new(0), call: 3, left_at: None };
            assert!(cards.record(Card(number), at(hours * HOUR_SECS), Movement::Boarded(boarding), 4));
        }
        let now = at(17.0 * HOUR_SECS);
        assert!(!cards.record(Card(5), now, Movement::LeftRail { station: None }, 4));
        cards.expire(now);
        let vehicle_of = |number| match cards.before(Card(number), now) {
            Some((_, Movement::Boarded(boarding))) => boarding.vehicle.to_string(),
            _ => String::new(),
        };
        assert_eq!([1, 2, 3, 4].map(vehicle_of), ["", "b", "c", "b"]);
        assert_eq!(cards.vehicles.len(), 2);
    }
}
