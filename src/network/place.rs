//! The stops that people take for one place, such as the platforms of a terminal.

use super::schedule::HUB_M;
use super::{Network, StopIdx};

/// Stops that share a name are one place up to this far apart.
const NAMESAKE_M: f64 = 400.0;

impl Network {
    pub fn are_one_place(&self, one: StopIdx, other: StopIdx) -> bool {
        let station = |stop: StopIdx| self[stop].station.unwrap_or(stop);
        let Some((here, there)) = self[one].point.zip(self[other].point) else { return one == other };
        let apart_m = here.distance_m(there);
        let is_namesake = || apart_m <= NAMESAKE_M && self[one].label() == self[other].label();
        station(one) == station(other) || apart_m <= HUB_M || is_namesake()
    }

    /// The stops of a stop's place, itself first.
    pub fn place_of(&self, stop: StopIdx) -> Vec<StopIdx> {
        let others = (0..self.stops.len()).map(StopIdx::new).filter(|&other| other != stop);
        [stop].into_iter().chain(others.filter(|&other| self.are_one_place(stop, other))).collect()
    }

    /// One of some stops for each of their places.
    pub fn places(&self, stops: impl IntoIterator<Item = StopIdx>) -> Vec<StopIdx> {
        let mut places = Vec::new();
        for stop in stops {
            if !places.iter().any(|&place| self.are_one_place(place, stop)) {
                places.push(stop);
            }
        }
        places
    }
}
