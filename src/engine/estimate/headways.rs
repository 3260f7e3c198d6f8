//! The gaps between one route's buses at one stop.

use smallvec::SmallVec;

use super::rolling::{Sums, decay};
use crate::base::time::{MINUTE_SECS, Time};
use crate::network::schedule::MAX_HEADWAY_SECS;

/// Gaps fade quickly, since bunching comes and goes within a few headways.
const HALF_LIFE_SECS: f64 = 12.0 * MINUTE_SECS;
/// On an infrequent route, time alone would leave only the latest gap, and no spread.
const MIN_MEMORY: f64 = 0.5;
/// A departure can be learned of after this many later ones.
const DEPARTURES_KEPT: usize = 4;
/// How far an unseen bus may be from where the timetable's running times would put it.
const UNSEEN_DOUBT_SECS: f64 = 2.0 * MINUTE_SECS;

/// These few times are kept within the record, since every stop is read each minute.
pub type Times = SmallVec<[Time; DEPARTURES_KEPT + 1]>;

/// This is the record of the latest departures from a stop, and of the gaps between them.
#[derive(Clone, Debug, Default, PartialEq)]
pub struct Headways {
    /// In order.
    pub departures: Times,
    /// About when buses that were not seen passed, or will.
    pub unseen: Times,
    pub gaps: Sums,
}

/// A gap is the time between a departure and the one before.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Gap {
    pub secs: f64,
    /// Set when the departure was learned of late: the gap to the bus behind, whose sum with `secs` was reported as
    /// one gap before.
    pub behind_secs: Option<f64>,
}

/// The share of their weight that earlier gaps keep when one of this length is added.
pub fn memory(gap_secs: f64) -> f64 {
    decay(gap_secs, HALF_LIFE_SECS).max(MIN_MEMORY)
}

impl Headways {
    fn is_known(&self, from: Time, to: Time) -> bool {
        let doubtful = from.plus_secs(-UNSEEN_DOUBT_SECS)..to.plus_secs(UNSEEN_DOUBT_SECS);
        to.secs_since(from) <= MAX_HEADWAY_SECS && !self.unseen.iter().any(|time| doubtful.contains(time))
    }

    /// Returns the gap ahead of this bus, if it is known.
    pub fn depart(&mut self, time: Time) -> Option<Gap> {
        let position = self.departures.partition_point(|&earlier| earlier <= time);
        let ahead = position.checked_sub(1).map(|index| self.departures[index]);
        let behind = self.departures.get(position).copied();
        self.departures.insert(position, time);
        if self.departures.len() > DEPARTURES_KEPT {
            let forgotten = self.departures.remove(0);
            self.unseen.retain(|unseen| *unseen > forgotten);
        }
        let ahead = ahead?;
        if !self.is_known(ahead, behind.unwrap_or(time)) {
            if time.secs_since(ahead) > MAX_HEADWAY_SECS {
                self.gaps = Sums::default();
            }
            return None;
        }
        let gap =
            Gap { secs: time.secs_since(ahead), behind_secs: behind.map(|behind| behind.secs_since(time)) };
        self.gaps = match gap.behind_secs {
            None => Sums::sample(gap.secs).plus(self.gaps, memory(gap.secs)),
            Some(behind_secs) => {
                // One gap becomes two with the same sum, at the weight that it has faded to.
                let later = self.departures.len() - self.departures.partition_point(|&each| each <= time);
                let weight = MIN_MEMORY.powi(later as i32 - 1);
                self.gaps.plus(Sums { weight: 1.0, sum: 0.0, squares: -2.0 * gap.secs * behind_secs }, weight)
            }
        };
        Some(gap)
    }

    pub fn last_departure(&self) -> Option<Time> {
        self.departures.last().copied()
    }

    pub fn pass_unseen(&mut self, time: Time) {
        if self.unseen.len() == DEPARTURES_KEPT {
            self.unseen.remove(0);
        }
        self.unseen.push(time);
    }

    /// The recent gaps. The one still open counts too once it is longer than they were, if a bus is due.
    pub fn recent(&self, now: Time, scheduled_secs: f64, is_due_after: impl FnOnce(Time) -> bool) -> Sums {
        let Some(last) =
            self.departures.last().copied().filter(|&last| now.secs_since(last) <= MAX_HEADWAY_SECS)
        else {
            return Sums::default();
        };
        let open_secs = now.secs_since(last);
        if open_secs > self.gaps.mean().unwrap_or(scheduled_secs)
            && self.is_known(last, now)
            && is_due_after(last)
        {
            return Sums::sample(open_secs).plus(self.gaps, memory(open_secs));
        }
        self.gaps
    }
}
