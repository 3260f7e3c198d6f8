//! Divides every pattern into links, so that routes on one road share them even where one skips a stop.

use std::collections::BTreeMap;

use super::{Call, Link, LinkIdx, Mark, MarkKind, Network, Pattern, StopIdx};
use crate::base::ids::Key;

/// How far from a pattern's road a stop that it drives past may stand.
const ROADSIDE_M: f64 = 40.0;
/// The search for skipped stops gives up after this many steps on one hop.
const MAX_STEPS: u32 = 500;
/// Two lengths are of the same road if they differ by at most this much, plus a share of the shorter.
const SAME_ROAD_M: f64 = 40.0;
const SAME_ROAD_SHARE: f64 = 0.1;
/// A skipped stop lies at least this far from the stops on either side.
const MIN_LINK_M: f64 = 1.0;

/// A hop is a road that some pattern drives from one call to its next.
struct Hop {
    to: StopIdx,
    length_m: f64,
}

/// The hops from each stop, shortest first.
type Hops = BTreeMap<StopIdx, Vec<Hop>>;

/// A waypoint is a stop at its place along a pattern, whether or not the pattern calls there.
#[derive(Clone, Copy, PartialEq)]
struct Waypoint {
    stop: StopIdx,
    along_m: f64,
}

impl Waypoint {
    fn of(call: &Call) -> Self {
        Self { stop: call.stop, along_m: call.along_m }
    }
}

/// Gives the network its links, and each pattern a mark at the end of every link that it drives.
pub fn connect(network: &mut Network) {
    let mut builder = LinkBuilder { hops: find_hops(network), by_key: BTreeMap::new(), links: Vec::new() };
    for index in 0..network.patterns.len() {
        network.patterns[index].marks = builder.add_pattern(network, &network.patterns[index]);
    }
    network.links = builder.links;
}

fn is_same_road(a_m: f64, b_m: f64) -> bool {
    (a_m - b_m).abs() <= SAME_ROAD_M + SAME_ROAD_SHARE * a_m.min(b_m)
}

fn find_hops(network: &Network) -> Hops {
    let mut hops = Hops::new();
    for pair in network.patterns.iter().flat_map(|pattern| pattern.calls.windows(2)) {
        let to = pair[1].stop;
        let length_m = pair[1].along_m - pair[0].along_m;
        let known = hops.entry(pair[0].stop).or_default();
        if !known.iter().any(|hop| hop.to == to && is_same_road(hop.length_m, length_m)) {
            known.push(Hop { to, length_m });
        }
    }
    // Shortest first: the finest division is tried first, and a link's key does not depend on the order of trips.
    for known in hops.values_mut() {
        known.sort_by(|a, b| a.length_m.total_cmp(&b.length_m));
    }
    hops
}

struct LinkBuilder {
    hops: Hops,
    by_key: BTreeMap<Key, LinkIdx>,
    links: Vec<Link>,
}

impl LinkBuilder {
    /// Adds the links that a pattern drives, and returns its marks.
    fn add_pattern(&mut self, network: &Network, pattern: &Pattern) -> Vec<Mark> {
        let trip = network.typical_trip(pattern);
        let mut marks = vec![Mark { along_m: pattern.calls[0].along_m, kind: MarkKind::Call(0), link: None }];
        for (call, pair) in pattern.calls.windows(2).enumerate() {
            let start = Waypoint::of(&pair[0]);
            let end = Waypoint::of(&pair[1]);
            let (_, departure_secs) = trip.times[call];
            let (arrival_secs, _) = trip.times[call + 1];
            let secs_per_m = f64::from(arrival_secs - departure_secs) / (end.along_m - start.along_m);

            let mut steps_left = MAX_STEPS;
            let chain =
                self.divide(network, pattern, start, end, &mut steps_left).unwrap_or_else(|| vec![end]);
            let mut from = start;
            for to in chain.into_iter().rev() {
                let link = self.find_or_add(network, from, to, secs_per_m);
                let kind = if to == end { MarkKind::Call(call + 1) } else { MarkKind::Skipped };
                marks.push(Mark { along_m: to.along_m, kind, link: Some(link) });
                from = to;
            }
        }
        marks
    }

    fn find_or_add(&mut self, network: &Network, from: Waypoint, to: Waypoint, secs_per_m: f64) -> LinkIdx {
        let length_m = to.along_m - from.along_m;
        // Different roads between the same two stops are numbered from the shortest.
        let roads = self.hops[&from.stop].iter().filter(|hop| hop.to == to.stop);
        let road = roads.take_while(|hop| !is_same_road(hop.length_m, length_m)).count();
        let key = Key::of(&[&network[from.stop].id, &network[to.stop].id], road);
        if let Some(&known) = self.by_key.get(&key) {
            return known;
        }
        let link = LinkIdx::new(self.links.len());
        self.links.push(Link {
            key,
            from: from.stop,
            to: to.stop,
            length_m,
            scheduled_secs: secs_per_m * length_m,
        });
        self.by_key.insert(key, link);
        link
    }

    /// A chain of known hops that follows the pattern's road from one place to another, last stop first.
    fn divide(
        &self,
        network: &Network,
        pattern: &Pattern,
        from: Waypoint,
        end: Waypoint,
        steps_left: &mut u32,
    ) -> Option<Vec<Waypoint>> {
        for hop in self.hops.get(&from.stop)? {
            *steps_left = steps_left.checked_sub(1)?;
            if hop.to == end.stop {
                if is_same_road(hop.length_m, end.along_m - from.along_m) {
                    return Some(vec![end]);
                }
                continue;
            }
            let between = from.along_m + MIN_LINK_M..=end.along_m - MIN_LINK_M;
            let mut skipped = None;
            pattern.shape.passes(network[hop.to].point?, between, ROADSIDE_M, |pass| {
                if skipped.is_none() && is_same_road(hop.length_m, pass.along_m - from.along_m) {
                    skipped = Some(Waypoint { stop: hop.to, along_m: pass.along_m });
                }
            });
            if let Some(next) = skipped
                && let Some(mut chain) = self.divide(network, pattern, next, end, steps_left)
            {
                chain.push(next);
                return Some(chain);
            }
        }
        None
    }
}
