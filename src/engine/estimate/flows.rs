//! Where the riders who board at a stop came from, and where they go.

use super::rolling::NEGLIGIBLE;
use crate::base::ids::Key;

/// Older riders fade as newer ones pass this many, which makes a table follow the time of day where it is busy.
const MEMORY_RIDERS: f32 = 300.0;
/// A table drops its smallest entry when it has more than this many, and any that has faded to this few riders.
const MAX_ENTRIES: usize = 64;
const MIN_ENTRY_RIDERS: f32 = 0.02;
/// A destination table with this many riders is trusted as much as the prior.
const DESTINATION_PRIOR_RIDERS: f64 = 8.0;

/// A source is where a boarding rider came from.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Source {
    Street,
    Rail,
    /// The call at which they left another bus.
    Bus(Key),
}

/// This is a table of fading counts of riders, by source or by destination.
#[derive(Clone, Debug, PartialEq)]
pub struct Shares<T>(pub Vec<(T, f32)>);

impl<T> Default for Shares<T> {
    fn default() -> Self {
        Self(Vec::new())
    }
}

impl<T: Copy + PartialEq> Shares<T> {
    /// A negative count takes riders back.
    pub fn add(&mut self, what: T, riders: f32) {
        let fade = (1.0 - riders.max(0.0) / MEMORY_RIDERS).max(0.0);
        for (_, count) in &mut self.0 {
            *count *= fade;
        }
        match self.0.iter_mut().find(|(known, _)| *known == what) {
            Some((_, count)) => *count += riders,
            None => {
                // Doubling would leave a third of a city's tables unused.
                self.0.reserve_exact(1);
                self.0.push((what, riders));
            }
        }
        let least = if self.0.len() > MAX_ENTRIES {
            self.0.iter().map(|(_, count)| *count).fold(f32::MAX, f32::min)
        } else {
            MIN_ENTRY_RIDERS
        };
        self.0.retain(|&(_, count)| count > least);
    }

    /// Each entry's share, with `unknown_riders` more in the denominator.
    pub fn shares(&self, unknown_riders: f64) -> impl Iterator<Item = (T, f64)> {
        let total = self.0.iter().map(|(_, count)| f64::from(*count)).sum::<f64>() + unknown_riders;
        self.0.iter().map(move |&(what, count)| (what, f64::from(count) / total))
    }
}

/// This is one call of a direction, as [`alightings`] needs it. Flows are riders a minute.
pub struct CallFlows<'a> {
    pub key: Key,
    pub boardings: f64,
    /// Those who alight here to board another bus. They are measured, and so left out of `destinations`.
    pub transferring: f64,
    pub destinations: &'a Shares<Key>,
    /// The prior: how strongly this stop draws riders, on any scale.
    pub attraction: f64,
}

/// The flow that alights at each call. Everyone is off by the last.
pub fn alightings(calls: &[CallFlows]) -> Vec<f64> {
    let mut transfers_ahead: f64 = calls.iter().map(|call| call.transferring).sum();
    let mut attraction_ahead: f64 = calls.iter().map(|call| call.attraction).sum();
    let staying_share = 1.0
        - (transfers_ahead / calls.iter().map(|call| call.boardings).sum::<f64>().max(NEGLIGIBLE)).min(1.0);
    let mut alighting = vec![0.0; calls.len()];
    // Those aboard whose destination the table does not give.
    let mut pool = 0.0_f64;
    for (index, call) in calls.iter().enumerate() {
        let transferring = call.transferring.min(pool);
        transfers_ahead -= call.transferring;
        let free = (pool - transferring - transfers_ahead).max(0.0);
        let leaving = if index + 1 == calls.len() {
            pool
        } else {
            transferring + free * call.attraction / attraction_ahead.max(NEGLIGIBLE)
        };
        attraction_ahead -= call.attraction;
        alighting[index] += leaving;
        pool += call.boardings - leaving;
        for (destination, share) in call.destinations.shares(DESTINATION_PRIOR_RIDERS) {
            if let Some(ahead) = calls[index + 1..].iter().position(|later| later.key == destination) {
                let flow = call.boardings * staying_share * share;
                alighting[index + 1 + ahead] += flow;
                pool -= flow;
            }
        }
        pool = pool.max(0.0);
    }
    alighting
}
