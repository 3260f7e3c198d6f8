//! The work that a batch of records brings.

use super::shards::{PingIdx, Shards};
use crate::base::time::Time;
use crate::event::{Rejection, SignalEvent, Tap};

/// An outcome says whether a record was used.
pub type Outcome = Result<(), Rejection>;

/// A batch is the work that records have brought and that is not yet done. Between calls of the engine there is none.
#[derive(Default)]
pub struct Batch {
    pub shards: Shards,
    pub steps: Vec<Step>,
    pub outcomes: Vec<Outcome>,
}

/// A step is one piece of work, with the state of the feed at its turn.
pub struct Step {
    pub work: Work,
    pub watermark: Time,
    pub feed_names_trips: bool,
}

pub enum Work {
    /// File what a tracker made of this ping.
    File(PingIdx),
    /// Admit a tap or a signal event, as of the clock when it came. Its outcome has this place.
    Tap {
        tap: Box<Tap>,
        now: Option<Time>,
        place: usize,
    },
    Signal {
        event: Box<SignalEvent>,
        now: Option<Time>,
        place: usize,
    },
    /// Learn from what the watermark has passed.
    Learn,
}
