//! The exact places that a vehicle has lately reported, by which an old position that is sent again is known.

use std::collections::VecDeque;

use crate::base::geo::Point;

/// That is ten minutes of driving, with a ping every ten seconds.
const POINTS_KEPT: usize = 60;
/// Where positions are snapped to the road, a bus that turns back reports old points too. It has done so once it has
/// gone from one to another this many times in a row, or has stayed among them for this many pings.
const MAX_RESENT_MOVES: usize = 2;
const MAX_RESENT_PINGS: usize = 30;

/// Both lists are digests of points, oldest first.
#[derive(Clone, Debug, Default)]
pub struct RecentPoints {
    accepted: VecDeque<u32>,
    /// The old points that have come since the last that was accepted.
    resent: Vec<u32>,
}

impl RecentPoints {
    pub fn accept(&mut self, point: Point) {
        self.resent.clear();
        if self.accepted.back() == Some(&digest(point)) {
            return;
        }
        if self.accepted.len() == POINTS_KEPT {
            self.accepted.pop_front();
        }
        self.accepted.push_back(digest(point));
    }

    /// Whether the vehicle has reported this very point, and another since.
    pub fn has_left(&self, point: Point) -> bool {
        self.accepted.back() != Some(&digest(point)) && self.accepted.contains(&digest(point))
    }

    /// Notes an old point. Returns false, and forgets the others, if the vehicle must really be there again.
    pub fn dismiss(&mut self, point: Point) -> bool {
        self.resent.push(digest(point));
        let moves = self.resent.windows(2).filter(|pair| pair[0] != pair[1]).count();
        let has_turned_back = moves >= MAX_RESENT_MOVES || self.resent.len() > MAX_RESENT_PINGS;
        if has_turned_back {
            self.accepted.clear();
        }
        !has_turned_back
    }
}

fn digest(point: Point) -> u32 {
    (point.0 as f32).to_bits() ^ (point.1 as f32).to_bits().rotate_left(16)
}
