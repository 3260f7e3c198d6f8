//! One vehicle's recent stop visits, and which of them a tap belongs to.

use std::collections::VecDeque;

use crate::base::time::{MINUTE_SECS, Time};
use crate::event::{Action, Tap};
use crate::network::schedule::MAX_LAYOVER_SECS;
use crate::network::{Network, PatternIdx, TripIdx};

/// A rider may pay this long after the bus has left.
const PAYS_LATE_SECS: f64 = 4.0 * MINUTE_SECS;
/// An arrival may be timed this much later than the first rider's tap.
const ARRIVAL_DOUBT_SECS: f64 = 30.0;
/// A tap is compared with this many visits on each side of its time.
const NEARBY_VISITS: usize = 2;

/// A fit is how well a tap suits one visit.
struct Fit {
    index: usize,
    is_named_stop: bool,
    /// How far the tap is outside the time that the bus was at the stop.
    mismatch_secs: f64,
}

/// A visit history is one vehicle's recent visits, with the taps that are waiting for a later one.
#[derive(Clone, Debug, Default)]
pub struct VisitHistory {
    /// In order.
    pub visits: VecDeque<PastVisit>,
    /// How many of `visits`, from the front, have been counted toward demand.
    pub settled: usize,
    /// Taps later than every visit so far, in order.
    pub waiting: VecDeque<Tap>,
}

/// A past visit is a stop visit with the riders attributed to it so far.
#[derive(Clone, Copy, Debug)]
pub struct PastVisit {
    pub pattern: PatternIdx,
    pub trip: Option<TripIdx>,
    pub call: u16,
    pub arrived: Time,
    pub left: Time,
    pub is_dwell_known: bool,
    /// The time since the route's bus before, in which these riders arrived.
    pub exposure_minutes: f32,
    pub riders: f32,
}

impl VisitHistory {
    /// The index of the visit that a tap belongs to.
    pub fn visit_of(&self, network: &Network, tap: &Tap) -> Option<usize> {
        let next = self.visits.partition_point(|visit| visit.left < tap.time);
        let nearby = next.saturating_sub(NEARBY_VISITS)..self.visits.len().min(next + NEARBY_VISITS);
        let best = nearby.filter_map(|index| self.fit(network, tap, index)).min_by(|a, b| {
            b.is_named_stop.cmp(&a.is_named_stop).then(a.mismatch_secs.total_cmp(&b.mismatch_secs))
        })?;
        Some(best.index)
    }

    /// `None` if the tap cannot belong to this visit.
    fn fit(&self, network: &Network, tap: &Tap, index: usize) -> Option<Fit> {
        let visit = &self.visits[index];
        let pattern = &network[visit.pattern];
        let call = usize::from(visit.call);
        let ends_trip = call == pattern.last_call();
        let is_exit = tap.action == Action::Exit;
        // Riders tap in after boarding and tap out before alighting, and may board all through a layover.
        let (max_early_secs, max_late_secs) = match (is_exit, call) {
            (true, 0) => return None,
            (true, _) if ends_trip => (PAYS_LATE_SECS, PAYS_LATE_SECS),
            (true, _) => (PAYS_LATE_SECS, ARRIVAL_DOUBT_SECS),
            (false, _) if ends_trip || !pattern.calls[call].pickup.is_open() => return None,
            (false, 0) => (MAX_LAYOVER_SECS, PAYS_LATE_SECS),
            (false, _) => (ARRIVAL_DOUBT_SECS, PAYS_LATE_SECS),
        };
        let early_secs = visit.arrived.secs_since(tap.time).max(0.0);
        let late_secs = tap.time.secs_since(visit.left).max(0.0);
        let is_in_time = early_secs <= max_early_secs && late_secs <= max_late_secs;
        let is_in_layover = call == 0 && index > 0 && tap.time >= self.visits[index - 1].arrived;
        let mismatch_secs = if is_in_layover { late_secs } else { early_secs + late_secs };
        let is_named_stop = tap.stop.as_ref() == Some(&network[pattern.calls[call].stop].id);
        let fits = is_in_time || (is_named_stop && mismatch_secs <= PAYS_LATE_SECS);
        fits.then_some(Fit { index, is_named_stop, mismatch_secs })
    }
}
