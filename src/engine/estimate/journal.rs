//! One vehicle's recent stop visits, and which of them a tap belongs to.

use std::collections::VecDeque;

use crate::base::time::{MINUTE_SECS, Time};
use crate::event::{Action, Tap};
use crate::network::schedule::MAX_LAYOVER_SECS;
use crate::network::{Network, PatternIdx};

/// A rider may pay this long after the bus has left.
const PAYS_LATE_SECS: f64 = 4.0 * MINUTE_SECS;
/// An arrival may be timed this much later than the first rider's tap.
const ARRIVAL_DOUBT_SECS: f64 = 30.0;

#[derive(Clone, Debug, Default)]
pub struct Journal {
    /// In order.
    pub visits: VecDeque<Entry>,
    /// How many of `visits`, from the front, have been counted toward demand.
    pub settled: usize,
    /// Taps later than every visit so far, in order.
    pub waiting: VecDeque<Tap>,
}

#[derive(Clone, Copy, Debug)]
pub struct Entry {
    pub pattern: PatternIdx,
    pub call: u16,
    pub arrived: Time,
    pub left: Time,
    pub is_dwell_known: bool,
    /// The time since the route's bus before, in which these riders arrived.
    pub exposure_minutes: f32,
    pub riders: f32,
}

impl Journal {
    /// The index of the visit that a tap belongs to.
    pub fn visit_of(&self, network: &Network, tap: &Tap) -> Option<usize> {
        let next = self.visits.partition_point(|entry| entry.left < tap.time);
        let ends_trip = |entry: &Entry| usize::from(entry.call) == network[entry.pattern].last_call();
        let is_exit = tap.action == Action::Exit;
        let candidates = (next.saturating_sub(2)..self.visits.len().min(next + 2)).filter_map(|index| {
            let entry = &self.visits[index];
            let (early_secs, late_secs) =
                (entry.arrived.secs_since(tap.time).max(0.0), tap.time.secs_since(entry.left).max(0.0));
            // Riders tap in after boarding and tap out before alighting, and may board all through a layover.
            let (early_limit, late_limit) = match (is_exit, entry.call) {
                (true, 0) => return None,
                (true, _) => {
                    (PAYS_LATE_SECS, if ends_trip(entry) { PAYS_LATE_SECS } else { ARRIVAL_DOUBT_SECS })
                }
                (false, _) if ends_trip(entry) => return None,
                (false, 0) => (MAX_LAYOVER_SECS, PAYS_LATE_SECS),
                (false, _) => (ARRIVAL_DOUBT_SECS, PAYS_LATE_SECS),
            };
            let is_named = tap.stop.as_ref()
                == Some(&network[network[entry.pattern].calls[usize::from(entry.call)].stop].id);
            let doubt =
                if entry.call == 0 && index > 0 && tap.time >= self.visits[index - 1].arrived && !is_exit {
                    0.0
                } else {
                    early_secs
                } + late_secs;
            ((early_secs <= early_limit && late_secs <= late_limit) || (is_named && doubt <= PAYS_LATE_SECS))
                .then_some((!is_named, doubt, index))
        });
        candidates.min_by(|a, b| a.0.cmp(&b.0).then(a.1.total_cmp(&b.1))).map(|(.., index)| index)
    }
}
