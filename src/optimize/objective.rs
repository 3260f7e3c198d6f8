//! What a search minimises, as a function of a plan's *columns* of cost.
//!
//! For the cheapest plan there is one column. For the most resilient, columns 1.. are the slices and column 0
//! is their blend under `weights`, the slope of R. Since R is convex in the costs, a step that lowers the
//! blend raises R, so the local search needs column 0 alone.

use std::iter;

use crate::model::efficiency_rate;

/// A smaller cost is treated as this, so that no slope is zero or infinite.
const MIN_COST: f64 = 1e-9;
/// A smaller difference between blends of costs is rounding error.
const BLEND_TOLERANCE: f64 = 1e-12;
/// A loss must fall by more than this share to count as lower.
const MIN_IMPROVEMENT_SHARE: f64 = 1e-10;

/// An objective is what a search minimises: one cost, or −R over the slices.
#[derive(Clone, Debug)]
pub enum Objective {
    Cheapest,
    Resilient { lowest_costs: Vec<f64>, weights: Vec<f64> },
}

impl Objective {
    pub fn resilient(lowest_costs: &[f64]) -> Self {
        let weights = lowest_costs.iter().map(|&lowest| slope(lowest, lowest)).collect();
        Self::Resilient { lowest_costs: lowest_costs.to_vec(), weights }
    }

    /// Makes columns of one value for each priced slice.
    pub fn columns(&self, per_slice: impl Iterator<Item = f64>) -> Vec<f64> {
        let mut columns: Vec<_> = match self {
            Self::Cheapest => per_slice.collect(),
            Self::Resilient { .. } => iter::once(0.0).chain(per_slice).collect(),
        };
        self.blend(&mut columns);
        columns
    }

    /// Sets column 0 to the weighted sum of the slices, if there are slices.
    pub fn blend(&self, columns: &mut [f64]) {
        if let Self::Resilient { weights, .. } = self {
            columns[0] = weights.iter().zip(&columns[1..]).map(|(weight, cost)| weight * cost).sum();
        }
    }

    /// Takes the slope of R at a plan with these costs.
    pub fn linearise_at(&mut self, columns: &[f64]) {
        if let Self::Resilient { lowest_costs, weights } = self {
            *weights =
                lowest_costs.iter().zip(&columns[1..]).map(|(&lowest, &cost)| slope(lowest, cost)).collect();
        }
    }

    /// The cost, or −R. Given a lower bound on each column instead, this is a lower bound on the loss.
    pub fn loss(&self, columns: &[f64]) -> f64 {
        let Self::Resilient { lowest_costs, weights } = self else { return columns[0] };
        let slices = || {
            (lowest_costs.iter().zip(weights).zip(&columns[1..]))
                .map(|((&lowest, &weight), &cost)| (lowest, weight, cost.max(lowest)))
        };
        let rates: f64 = slices().map(|(lowest, _, cost)| efficiency_rate(lowest, cost)).sum();
        // Each slice's bound may come from a different plan. What the blend's bound adds must be paid in some
        // slice, and by convexity it hurts least when one slice pays all of it.
        let unpaid = columns[0] - slices().map(|(_, weight, cost)| weight * cost).sum::<f64>();
        let harm = if unpaid > BLEND_TOLERANCE {
            slices()
                .map(|(lowest, weight, cost)| {
                    efficiency_rate(lowest, cost) - efficiency_rate(lowest, cost + unpaid / weight)
                })
                .fold(f64::MAX, f64::min)
        } else {
            0.0
        };
        (harm - rates) / lowest_costs.len() as f64
    }
}

/// How fast a slice's rate falls with its cost. It stays positive, so that a free slice is still kept free.
fn slope(lowest_cost: f64, cost: f64) -> f64 {
    lowest_cost.max(MIN_COST) / cost.max(lowest_cost).max(MIN_COST).powi(2)
}

/// Whether `loss` is below `than` by more than rounding error.
pub fn improves(loss: f64, than: f64) -> bool {
    loss + MIN_IMPROVEMENT_SHARE * loss.abs() < than
}

/// Adds `scale` times each of `columns` to `sum`.
pub fn add_scaled(sum: &mut [f64], columns: &[f64], scale: f64) {
    for (sum, column) in sum.iter_mut().zip(columns) {
        *sum += scale * column;
    }
}
