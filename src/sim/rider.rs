//! Riders, and the queues that they wait in.

use rustc_hash::FxHashMap;

use crate::base::ids::Key;
use crate::base::time::Time;

/// A rider is one person on one journey, of one ride or two.
#[derive(Clone, Debug)]
pub struct Rider {
    pub card: u64,
    /// Whether they set out in the scored hours.
    pub is_scored: bool,
    /// When they reached the stop, or once aboard when the bus left it.
    pub since: Time,
    /// The call at which this ride ends.
    pub to: Key,
    pub transfer: Option<Transfer>,
    pub wait: Wait,
    pub was_left_behind: bool,
}

/// A transfer is a journey's second ride, and the walk to it.
#[derive(Clone, Copy, Debug)]
pub struct Transfer {
    pub from: Key,
    pub to: Key,
    pub walk_secs: f64,
}

/// A wait is the reason that a rider is at a stop.
#[derive(Clone, Copy, Debug)]
pub enum Wait {
    /// To begin a journey. Even buses at the timetable's headway would take this long on average.
    First { scheduled_secs: f64 },
    /// To change buses. By the plan they would have been there at this time.
    Transfer { due: Time },
    /// Their bus broke down.
    PutOff,
}

/// A queue is the riders at one route's stop, in order of arrival, with those still on their way there.
#[derive(Default)]
pub struct Queue {
    pub riders: Vec<Rider>,
    pub last_departure: Option<Time>,
}

impl Queue {
    pub fn join(&mut self, rider: Rider) {
        let place = self.riders.partition_point(|earlier| earlier.since <= rider.since);
        self.riders.insert(place, rider);
    }
}

/// The queue at each call.
pub type Queues = FxHashMap<Key, Queue>;
