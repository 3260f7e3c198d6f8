//! Divides every pattern into links, so that routes on one road share them even where one skips a stop.

use std::collections::BTreeMap;

use super::{Link, LinkIdx, Mark, MarkKind, Network, Pattern, StopIdx};
use crate::base::ids::Key;

/// How far from a pattern's road a stop that it drives past may stand.
const ROADSIDE_M: f64 = 40.0;
/// The search for skipped stops gives up after this many steps on one hop.
const MAX_STEPS: u32 = 500;

/// For each pair of consecutive stops, the lengths of the different roads between them.
type Hops = BTreeMap<StopIdx, Vec<(StopIdx, f64)>>;

fn same_road(a_m: f64, b_m: f64) -> bool {
    (a_m - b_m).abs() <= 40.0 + 0.1 * a_m.min(b_m)
}

pub fn connect(network: &mut Network) {
    let mut hops = Hops::new();
    for pair in network.patterns.iter().flat_map(|pattern| pattern.calls.windows(2)) {
        let (known, length_m) = (hops.entry(pair[0].stop).or_default(), pair[1].along_m - pair[0].along_m);
        if !known.iter().any(|&(to, known_m)| to == pair[1].stop && same_road(known_m, length_m)) {
            known.push((pair[1].stop, length_m));
        }
    }
    // Shortest first: the finest division is tried first, and a link's key does not depend on the order of trips.
    hops.values_mut().for_each(|known| known.sort_by(|a, b| a.1.total_cmp(&b.1)));

    let mut by_key = BTreeMap::new();
    let mut links = Vec::new();
    for index in 0..network.patterns.len() {
        let pattern = &network.patterns[index];
        let trip = network.typical_trip(pattern);
        let mut marks = vec![Mark { along_m: pattern.calls[0].along_m, kind: MarkKind::Call(0), link: None }];
        for (call, pair) in pattern.calls.windows(2).enumerate() {
            let secs_per_m =
                f64::from(trip.times[call + 1].0 - trip.times[call].1) / (pair[1].along_m - pair[0].along_m);
            let (mut from, end) = ((pair[0].stop, pair[0].along_m), (pair[1].stop, pair[1].along_m));
            let mut steps_left = MAX_STEPS;
            for to in divide(network, pattern, &hops, from, end, &mut steps_left)
                .unwrap_or_else(|| vec![end])
                .into_iter()
                .rev()
            {
                let length_m = to.1 - from.1;
                let roads = hops[&from.0].iter().filter(|(stop, _)| *stop == to.0);
                let road = roads.take_while(|&&(_, known_m)| !same_road(known_m, length_m)).count();
                let key = Key::of(&[&network[from.0].id, &network[to.0].id], road);
                let link = *by_key.entry(key).or_insert_with(|| {
                    links.push(Link {
                        key,
                        from: from.0,
                        to: to.0,
                        length_m,
                        scheduled_secs: secs_per_m * length_m,
                    });
                    LinkIdx::new(links.len() - 1)
                });
                let kind = if to == end { MarkKind::Call(call + 1) } else { MarkKind::Skipped };
                marks.push(Mark { along_m: to.1, kind, link: Some(link) });
                from = to;
            }
        }
        network.patterns[index].marks = marks;
    }
    network.links = links;
}

/// A chain of known hops that follows the pattern's road from one place to another, last stop first.
fn divide(
    network: &Network,
    pattern: &Pattern,
    hops: &Hops,
    from: (StopIdx, f64),
    end: (StopIdx, f64),
    steps_left: &mut u32,
) -> Option<Vec<(StopIdx, f64)>> {
    for &(stop, length_m) in hops.get(&from.0)? {
        *steps_left = steps_left.checked_sub(1)?;
        if stop == end.0 {
            if same_road(length_m, end.1 - from.1) {
                return Some(vec![end]);
            }
            continue;
        }
        let mut beside = None;
        pattern.shape.passes(network[stop].point?, from.1 + 1.0..=end.1 - 1.0, ROADSIDE_M, |pass| {
            beside = beside.or(same_road(length_m, pass.along_m - from.1).then_some((stop, pass.along_m)));
        });
        if let Some(next) = beside
            && let Some(mut chain) = divide(network, pattern, hops, next, end, steps_left)
        {
            chain.push(next);
            return Some(chain);
        }
    }
    None
}
