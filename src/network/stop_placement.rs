//! Finds where a pattern's stops lie along its shape.

use super::shape::{Pass, Shape};
use crate::base::geo::Point;

/// Passes are looked for this far from a stop.
const SEARCH_M: f64 = 200.0;
/// A shape fits if it comes this close to enough of the stops.
const FIT_M: f64 = SEARCH_M / 2.0;
const MIN_FITTING_PERCENT: usize = 70;
/// Each stop is placed at least this far after the one before.
const MIN_SPACING_M: f64 = 1.0;
/// Distance covered out of order costs this many times as much as distance off the shape.
const BACKWARD_WEIGHT: f64 = 3.0;
/// Between equally near passes, this favours the one that leaves stops spaced as the crow flies.
const SPACING_WEIGHT: f64 = 0.005;

/// A stop that the shape comes near, with the places where it may lie.
struct NearStop {
    index: usize,
    candidates: Vec<Candidate>,
}

/// A candidate is one pass of a stop, with the cheapest way to place the earlier stops before it.
struct Candidate {
    pass: Pass,
    cost: f64,
    /// An index into the candidates of the near stop before.
    previous: usize,
}

impl Candidate {
    /// The first stop leans toward the start of the shape.
    fn first(pass: Pass) -> Self {
        Self { pass, cost: pass.offset_m + SPACING_WEIGHT * pass.along_m, previous: 0 }
    }

    /// `straight_m` is the distance as the crow flies from the stop that `earlier` belongs to.
    fn after(earlier: &[Self], pass: Pass, straight_m: f64) -> Self {
        let costs = earlier.iter().map(|before| {
            let driven_m = pass.along_m - before.pass.along_m;
            let too_short_m = (straight_m - pass.offset_m - before.pass.offset_m - driven_m).max(0.0);
            before.cost
                + pass.offset_m
                + BACKWARD_WEIGHT * too_short_m
                + SPACING_WEIGHT * (driven_m - straight_m).abs()
        });
        let (previous, cost) = cheapest(costs).unwrap_or_default();
        Self { pass, cost, previous }
    }

    /// The last stop leans toward the end of the shape.
    fn cost_as_last(&self) -> f64 {
        self.cost - 2.0 * SPACING_WEIGHT * self.pass.along_m
    }
}

/// The position and value of the lowest cost.
fn cheapest(costs: impl Iterator<Item = f64>) -> Option<(usize, f64)> {
    costs.enumerate().min_by(|(_, a), (_, b)| a.total_cmp(b))
}

/// How far along the shape each stop lies, or `None` if the shape does not fit them.
///
/// The stops are placed all together by the Viterbi algorithm, so that on a street used twice each gets the right pass.
pub fn place_stops(shape: &Shape, stops: &[Point]) -> Option<Vec<f64>> {
    let near_stops = find_candidates(shape, stops);
    let (mut chosen, _) = cheapest(near_stops.last()?.candidates.iter().map(Candidate::cost_as_last))?;
    let mut placed_m = vec![None; stops.len()];
    for stop in near_stops.iter().rev() {
        let candidate = &stop.candidates[chosen];
        placed_m[stop.index] = Some(candidate.pass.along_m);
        chosen = candidate.previous;
    }
    let along_m = fill_in(&placed_m, shape.length_m());
    let offsets_m =
        stops.iter().zip(&along_m).map(|(&stop, &along_m)| shape.point_at(along_m).distance_m(stop));
    let fitting = offsets_m.filter(|&offset_m| offset_m <= FIT_M).count();
    (fitting * 100 >= stops.len() * MIN_FITTING_PERCENT).then_some(along_m)
}

fn find_candidates(shape: &Shape, stops: &[Point]) -> Vec<NearStop> {
    let mut near_stops: Vec<NearStop> = Vec::new();
    for (index, &stop) in stops.iter().enumerate() {
        let mut candidates = Vec::new();
        for pass in shape.all_passes(stop, SEARCH_M) {
            candidates.push(match near_stops.last() {
                Some(before) => {
                    Candidate::after(&before.candidates, pass, stops[before.index].distance_m(stop))
                }
                None => Candidate::first(pass),
            });
        }
        if !candidates.is_empty() {
            near_stops.push(NearStop { index, candidates });
        }
    }
    near_stops
}

/// Spreads stops that are far from the shape between their neighbours, and makes the order strict.
fn fill_in(placed_m: &[Option<f64>], length_m: f64) -> Vec<f64> {
    let mut along_m: Vec<f64> = Vec::with_capacity(placed_m.len());
    for (index, placed) in placed_m.iter().enumerate() {
        let Some(&before_m) = along_m.last() else {
            along_m.push(placed.unwrap_or(0.0).max(0.0));
            continue;
        };
        let here_m = placed.unwrap_or_else(|| spread_m(before_m, &placed_m[index..], length_m));
        along_m.push(here_m.max(before_m + MIN_SPACING_M));
    }
    along_m
}

/// Where the first of `rest` lies if the stops are evenly spaced up to the next placed one, or the end of the shape.
fn spread_m(before_m: f64, rest: &[Option<f64>], length_m: f64) -> f64 {
    let next_placed = rest.iter().enumerate().find_map(|(ahead, &placed)| Some((ahead, placed?)));
    let (ahead, next_m) = next_placed.unwrap_or((rest.len() - 1, length_m));
    before_m + (next_m - before_m) / (ahead + 1) as f64
}
