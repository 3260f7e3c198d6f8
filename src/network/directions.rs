//! Ranks each route's patterns, and gives them their directions and keys.

use super::{Call, Network, Pattern, PatternIdx};
use crate::base::ids::Key;

impl Network {
    pub(super) fn arrange_patterns(&mut self, stated_directions: &[Option<u8>]) {
        for (index, pattern) in self.patterns.iter_mut().enumerate() {
            pattern.trips.sort_by_key(|trip| self.trips[trip.get()].start_secs);
            self.routes[pattern.route.get()].patterns.push(PatternIdx::new(index));
        }
        for route in 0..self.routes.len() {
            let mut patterns = std::mem::take(&mut self.routes[route].patterns);
            let runs = |pattern: PatternIdx| {
                self[pattern].trips.iter().map(|&trip| self[trip].starts_secs().count()).sum::<usize>()
            };
            patterns
                .sort_by_cached_key(|&pattern| std::cmp::Reverse((runs(pattern), self[pattern].calls.len())));
            for &index in &patterns {
                let inferred = || {
                    stated_directions[patterns[0].get()].unwrap_or(0)
                        ^ u8::from(self.opposes(index, patterns[0]))
                };
                let direction = stated_directions[index.get()].unwrap_or_else(inferred);
                let (route_id, pattern) = (&self.routes[route].id, &mut self.patterns[index.get()]);
                pattern.direction = direction;
                pattern.leg_key = Key::of(&[route_id], direction.into());
                for call in 0..pattern.calls.len() {
                    let stop = pattern.calls[call].stop;
                    let earlier_calls =
                        pattern.calls[..call].iter().filter(|earlier| earlier.stop == stop).count();
                    pattern.calls[call].key = Key::of(
                        &[route_id, &self.stops[stop.get()].id],
                        2 * earlier_calls + usize::from(direction),
                    );
                }
            }
            self.routes[route].patterns = patterns;
        }
    }

    /// Whether a pattern's stops mostly go backward along another's road. The return leg of a loop does not.
    fn opposes(&self, pattern: PatternIdx, main: PatternIdx) -> bool {
        let (pattern, main) = (&self[pattern], &self[main]);
        let nearest = |call: &Call| {
            let distance_m = |other: &Call| other.point.distance_m(call.point);
            main.calls
                .iter()
                .min_by(|a, b| distance_m(a).total_cmp(&distance_m(b)))
                .map_or(0.0, |other| other.along_m)
        };
        let along_m: Vec<_> = pattern.calls.iter().map(nearest).collect();
        let votes: i32 = along_m.windows(2).map(|pair| pair[1].total_cmp(&pair[0]) as i32).sum();
        // The two halves of a circuit may share no road, but each starts where the other ends.
        let ends = |of: &Pattern| (of.calls[0].point, of.calls[of.last_call()].point);
        let ((start, end), (main_start, main_end)) = (ends(pattern), ends(main));
        let returns =
            start.distance_m(main_end) + end.distance_m(main_start) < main_start.distance_m(main_end) / 2.0;
        returns || votes < 0
    }
}
