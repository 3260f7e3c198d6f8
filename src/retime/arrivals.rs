//! How cautious a printed arrival is, where riders change.
//!
//! Riders plan by it. One that is too late hides a connection that buses make, and sends riders to another trip. One that is
//! too early shows a connection that buses miss.

use std::collections::BTreeSet;

use super::groups::Groups;
use super::timetable::Timetable;
use super::trial::Conditions;

/// This share of buses reach a timing point in the printed running time, unless riders change there.
pub const ARRIVED_SHARE: f64 = 0.5;
/// The shares that may reach a hub in it. Of those that serve riders as well, the first is taken.
const HUB_SHARES: [f64; 4] = [0.85, 0.95, 0.7, ARRIVED_SHARE];

/// For each group, the share of its buses that are to reach a hub in the printed time. `print` makes a timetable from such shares.
pub fn arrived_shares<'a>(
    conditions: &Conditions,
    groups: &Groups,
    print: impl Fn(&[f64]) -> Timetable<'a>,
) -> Vec<f64> {
    let changers = &conditions.changers;
    let timetables = HUB_SHARES.map(|share| print(&vec![share; groups.all.len()]));
    let waits_secs = conditions.trial(&timetables[0]).waits_secs;
    let printed_secs = timetables.map(|timetable| changers.printed_waits_secs(&timetable));
    let mut connections_of_group = vec![Vec::new(); groups.all.len()];
    for (index, connection) in changers.connections.iter().enumerate() {
        connections_of_group[groups.of_stage[connection.from.stage]].push(index);
    }

    let mut expected_secs = printed_secs[0].clone();
    let mut shares = Vec::new();
    for connections in &connections_of_group {
        let parties: BTreeSet<_> =
            connections.iter().flat_map(|&connection| &changers.parties_of_connection[connection]).collect();
        let mut waiting_with = |choice: usize| -> f64 {
            for &connection in connections {
                expected_secs[connection] = printed_secs[choice][connection];
            }
            parties
                .iter()
                .map(|&&party| changers.parties[party].waiting_secs(&waits_secs, &expected_secs))
                .sum()
        };
        let waiting_secs: Vec<_> = (0..HUB_SHARES.len()).map(&mut waiting_with).collect();
        let best =
            (0..HUB_SHARES.len()).min_by(|&a, &b| waiting_secs[a].total_cmp(&waiting_secs[b])).unwrap_or(0);
        waiting_with(best);
        shares.push(HUB_SHARES[best]);
    }
    shares
}
