//! Shares a limited fleet among routes exactly, as a multiple-choice knapsack.

/// A bid is one way to run a route, with the buses that it takes.
#[derive(Clone, Copy, Debug)]
pub struct Bid {
    pub vehicles: u32,
    /// Broken caps count before any cost.
    pub breaches: u32,
    pub cost: f64,
}

/// A score orders solutions by breaches and then by cost. Lower is better.
#[derive(Clone, Copy, Default, PartialEq, PartialOrd)]
struct Score {
    breaches: u32,
    cost: f64,
}

impl Bid {
    fn score(&self) -> Score {
        Score { breaches: self.breaches, cost: self.cost }
    }
}

/// The bids that no other beats with as few buses, by rising buses, each with its index.
fn frontier(bids: &[Bid]) -> Vec<(usize, Bid)> {
    let mut sorted: Vec<_> = bids.iter().copied().enumerate().collect();
    sorted.sort_by(|(_, a), (_, b)| {
        (a.vehicles, a.breaches).cmp(&(b.vehicles, b.breaches)).then(a.cost.total_cmp(&b.cost))
    });
    sorted.dedup_by(|(_, later), (_, kept)| later.score() >= kept.score());
    sorted
}

/// The index of one bid for each route, with the fewest breaches and then the least cost. `None` when
/// nothing fits.
pub fn allocate(bids: &[Vec<Bid>], fleet: Option<u32>) -> Option<Vec<usize>> {
    let frontiers: Vec<_> = bids.iter().map(|bids| frontier(bids)).collect();
    let mut fewest = 0;
    let mut wanted = 0;
    for frontier in &frontiers {
        fewest += frontier.first()?.1.vehicles;
        wanted += frontier.last()?.1.vehicles;
    }
    let Some(fleet) = fleet.filter(|&fleet| fleet < wanted) else {
        return frontiers.iter().map(|frontier| Some(frontier.last()?.0)).collect();
    };
    let spare = fleet.checked_sub(fewest)?;

    // Each layer holds the undominated ways to run the routes so far, by rising use of spare buses.
    let mut layers = vec![vec![Allocation { spare_used: 0, score: Score::default(), parent: 0, bid: 0 }]];
    for frontier in &frontiers {
        let next = extend(layers.last()?, frontier, spare);
        layers.push(next);
    }
    let mut allocation = layers.last()?.len() - 1;
    let mut chosen = vec![0; bids.len()];
    for (route, layer) in layers[1..].iter().enumerate().rev() {
        chosen[route] = layer[allocation].bid;
        allocation = layer[allocation].parent;
    }
    Some(chosen)
}

/// An allocation is one bid for each of the routes so far: `bid` for the last, and the rest as in `parent` of
/// the layer before.
#[derive(Clone, Copy)]
struct Allocation {
    spare_used: u32,
    score: Score,
    parent: usize,
    bid: usize,
}

/// The next layer: each allocation with each bid of one more route, less those that are dominated.
fn extend(allocations: &[Allocation], frontier: &[(usize, Bid)], spare: u32) -> Vec<Allocation> {
    let fewest = frontier[0].1.vehicles;
    let most =
        allocations[allocations.len() - 1].spare_used + frontier[frontier.len() - 1].1.vehicles - fewest;
    let mut best: Vec<Option<Allocation>> = vec![None; most.min(spare) as usize + 1];
    for &(index, bid) in frontier {
        for (parent, allocation) in allocations.iter().enumerate() {
            let spare_used = allocation.spare_used + bid.vehicles - fewest;
            let Some(cell) = best.get_mut(spare_used as usize) else { break };
            let score = Score {
                breaches: allocation.score.breaches + bid.breaches,
                cost: allocation.score.cost + bid.cost,
            };
            if cell.is_none_or(|held| score < held.score) {
                *cell = Some(Allocation { spare_used, score, parent, bid: index });
            }
        }
    }
    let mut next: Vec<_> = best.into_iter().flatten().collect();
    next.dedup_by(|later, kept| later.score >= kept.score);
    next
}
