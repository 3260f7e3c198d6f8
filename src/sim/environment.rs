//! The state that the buses share.

use std::collections::BTreeSet;

use super::feed::Feed;
use super::rider::Queues;
use super::score::Score;
use super::world::World;
use crate::base::time::HOUR_SECS;

/// The environment is everything outside a bus that the bus can change.
pub struct Environment {
    pub queues: Queues,
    pub feed: Feed,
    pub score: Score,
    /// The indices of the breakdown incidents that have happened. Each stops only one bus.
    pub breakdowns: BTreeSet<usize>,
}

impl Environment {
    pub fn new(world: &World) -> Self {
        let hours = world.day.scored.end.secs_since(world.day.scored.start) / HOUR_SECS;
        Self {
            queues: Queues::default(),
            feed: Feed::new(world),
            score: Score { hours, ..Score::default() },
            breakdowns: BTreeSet::new(),
        }
    }
}
