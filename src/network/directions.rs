//! Ranks each route's patterns, and gives them their directions and keys.

use std::cmp::Reverse;

use super::{Network, Pattern, PatternIdx};
use crate::base::geo::Point;
use crate::base::ids::Key;

impl Network {
    /// `stated_directions` has the feed's `direction_id` for each pattern, where it gives one.
    pub(super) fn arrange_patterns(&mut self, stated_directions: &[Option<u8>]) {
        for (index, pattern) in self.patterns.iter_mut().enumerate() {
            pattern.trips.sort_by_key(|trip| self.trips[trip.get()].start_secs);
            self.routes[pattern.route.get()].patterns.push(PatternIdx::new(index));
        }
        for route in 0..self.routes.len() {
            let mut patterns = std::mem::take(&mut self.routes[route].patterns);
            patterns.sort_by_cached_key(|&pattern| {
                Reverse((self.count_runs(pattern), self[pattern].calls.len()))
            });
            for &pattern in &patterns {
                let main = patterns[0];
                let main_direction = stated_directions[main.get()].unwrap_or(0);
                let direction = match stated_directions[pattern.get()] {
                    Some(stated) => stated,
                    None if runs_against(&self[pattern], &self[main]) => 1 - main_direction,
                    None => main_direction,
                };
                self.set_direction(pattern, direction);
            }
            self.routes[route].patterns = patterns;
        }
    }

    fn count_runs(&self, pattern: PatternIdx) -> usize {
        self[pattern].trips.iter().map(|&trip| self[trip].starts_secs().count()).sum()
    }

    /// Sets a pattern's direction, and the keys that depend on it.
    fn set_direction(&mut self, pattern: PatternIdx, direction: u8) {
        let pattern = &mut self.patterns[pattern.get()];
        let route_id = &self.routes[pattern.route.get()].id;
        pattern.direction = direction;
        pattern.leg_key = Key::of(&[route_id], direction.into());
        for call in 0..pattern.calls.len() {
            let stop = pattern.calls[call].stop;
            let earlier_calls = pattern.calls[..call].iter().filter(|earlier| earlier.stop == stop).count();
            let ordinal = 2 * earlier_calls + usize::from(direction);
            pattern.calls[call].key = Key::of(&[route_id, &self.stops[stop.get()].id], ordinal);
        }
    }
}

/// Whether a pattern goes the opposite way to its route's main pattern.
fn runs_against(pattern: &Pattern, main: &Pattern) -> bool {
    swaps_terminals(pattern, main) || goes_mostly_backward(pattern, main)
}

/// The two halves of a circuit may share no road, but each starts where the other ends.
fn swaps_terminals(pattern: &Pattern, main: &Pattern) -> bool {
    let (start, end) = terminals(pattern);
    let (main_start, main_end) = terminals(main);
    start.distance_m(main_end) + end.distance_m(main_start) < main_start.distance_m(main_end) / 2.0
}

fn terminals(pattern: &Pattern) -> (Point, Point) {
    (pattern.calls[0].point, pattern.calls[pattern.last_call()].point)
}

fn goes_mostly_backward(pattern: &Pattern, main: &Pattern) -> bool {
    let along_m: Vec<_> = pattern.calls.iter().map(|call| nearest_call_m(main, call.point)).collect();
    let net_steps_forward: i32 = along_m.windows(2).map(|pair| pair[1].total_cmp(&pair[0]) as i32).sum();
    net_steps_forward < 0
}

/// How far along a pattern its nearest call to a point is.
fn nearest_call_m(pattern: &Pattern, point: Point) -> f64 {
    let nearest =
        pattern.calls.iter().min_by(|a, b| a.point.distance_m(point).total_cmp(&b.point.distance_m(point)));
    nearest.map_or(0.0, |call| call.along_m)
}
