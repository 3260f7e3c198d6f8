//! Each card's latest movement, kept only for as long as the next can be chained to it.

use rustc_hash::FxHashMap;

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
#[derive(Clone, Debug, Default)]
pub struct Cards(pub FxHashMap<Card, (Time, Movement)>);

impl Cards {
    /// The card's movement before `time`. A tap that comes out of order chains to nothing.
    pub fn before(&mut self, card: Card, time: Time) -> Option<&mut (Time, Movement)> {
        self.0.get_mut(&card).filter(|(earlier, _)| (0.0..=CHAIN_SECS).contains(&time.secs_since(*earlier)))
    }

    /// Returns false if there is no room. Known cards are never evicted for new ones.
    pub fn record(&mut self, card: Card, time: Time, movement: Movement, max_cards: usize) -> bool {
        match self.0.get(&card) {
            None if self.0.len() >= max_cards => return false,
            Some((later, _)) if *later > time => {}
            _ => {
                self.0.insert(card, (time, movement));
            }
        }
        true
    }

    pub fn expire(&mut self, now: Time) {
        self.0.retain(|_, (time, _)| now.secs_since(*time) <= CHAIN_SECS);
    }
}
