//! Shares a limited fleet among routes exactly, as a multiple-choice knapsack.

/// One way to run a route.
#[derive(Clone, Copy, Debug)]
pub struct Bid {
    pub vehicles: u32,
    /// Broken caps count before any cost.
    pub breaches: u32,
    pub cost: f64,
}

type Worth = (u32, f64);

impl Bid {
    fn worth(&self) -> Worth {
        (self.breaches, self.cost)
    }
}

/// The bids that no other beats with as few buses, by rising buses, each with its index.
fn frontier(bids: &[Bid]) -> Vec<(usize, Bid)> {
    let mut sorted: Vec<_> = bids.iter().copied().enumerate().collect();
    sorted.sort_by(|(_, a), (_, b)| {
        (a.vehicles, a.breaches).cmp(&(b.vehicles, b.breaches)).then(a.cost.total_cmp(&b.cost))
    });
    sorted.dedup_by(|(_, later), (_, kept)| later.worth() >= kept.worth());
    sorted
}

/// The index of one bid for each route, with the fewest breaches and then the least cost. `None` when
/// nothing fits.
pub fn allocate(bids: &[Vec<Bid>], fleet: Option<u32>) -> Option<Vec<usize>> {
    let frontiers: Vec<_> = bids.iter().map(|bids| frontier(bids)).collect();
    let (mut fewest, mut wanted) = (0, 0);
    for frontier in &frontiers {
        fewest += frontier.first()?.1.vehicles;
        wanted += frontier.last()?.1.vehicles;
    }
    let Some(fleet) = fleet.filter(|&fleet| fleet < wanted) else {
        return frontiers.iter().map(|frontier| Some(frontier.last()?.0)).collect();
    };
    let spare = fleet.checked_sub(fewest)?;

    // Each layer holds the undominated ways to run the routes so far, by rising use of spare buses.
    let mut layers = vec![vec![Way { spare_used: 0, worth: (0, 0.0), parent: 0, bid: 0 }]];
    for frontier in &frontiers {
        let next = extend(layers.last()?, frontier, spare);
        layers.push(next);
    }
    let mut way = layers.last()?.len() - 1;
    let mut chosen = vec![0; bids.len()];
    for (route, layer) in layers[1..].iter().enumerate().rev() {
        chosen[route] = layer[way].bid;
        way = layer[way].parent;
    }
    Some(chosen)
}

#[derive(Clone, Copy)]
struct Way {
    spare_used: u32,
    worth: Worth,
    parent: usize,
    bid: usize,
}

fn extend(ways: &[Way], frontier: &[(usize, Bid)], spare: u32) -> Vec<Way> {
    let fewest = frontier[0].1.vehicles;
    let most = ways[ways.len() - 1].spare_used + frontier[frontier.len() - 1].1.vehicles - fewest;
    let mut best: Vec<Option<Way>> = vec![None; most.min(spare) as usize + 1];
    for &(index, bid) in frontier {
        for (parent, way) in ways.iter().enumerate() {
            let spare_used = way.spare_used + bid.vehicles - fewest;
            let Some(cell) = best.get_mut(spare_used as usize) else { break };
            let worth = (way.worth.0 + bid.breaches, way.worth.1 + bid.cost);
            if cell.is_none_or(|held| worth < held.worth) {
                *cell = Some(Way { spare_used, worth, parent, bid: index });
            }
        }
    }
    let mut next: Vec<_> = best.into_iter().flatten().collect();
    next.dedup_by(|later, kept| later.worth >= kept.worth);
    next
}
