//! Decides when a bus leaves one terminal, control stop or hub.
//!
//! It starts from the time that the bus would keep anyway, and adds only what gains riders more than it costs them.

use super::advice::{Decision, NOTICE_SECS, Reason};
use super::connection::{self, Connections};
use super::even_gaps;
use super::price::{Neighbours, Price, Pricer};
use crate::base::ids::Key;
use crate::forecast::Road;
use crate::forecast::ready_bus::ReadyBus;

/// At a terminal, arrivals further off than this many buses are too uncertain to wait for.
const FOLLOWERS_FORESEEN: usize = 3;
/// A hold that its price has cut by no more than this is said to even out the gaps.
const NEARLY_EVEN_SECS: f64 = 15.0;

/// This is what decides departures from one call of one pattern.
pub(super) struct StopRule {
    pub call: Key,
    /// Why buses are not held for their gaps here, if they are not.
    pub why_uneven: Option<Reason>,
    /// Whether riders who come for its printed time would miss a bus that left before it.
    pub keeps_printed_time: bool,
    pub max_hold_secs: f64,
    /// How long after its arrival a bus could leave, were it not held.
    pub usual_stay_secs: f64,
    /// The longest stay after which a bus still has priority at the signal ahead.
    pub priority_secs: f64,
    /// Drivers leave this long after the time that they are given.
    pub lag_secs: f64,
}

/// A situation is one bus at its stop, with all that its hold depends on.
pub(super) struct Situation<'a> {
    pub bus: &'a ReadyBus,
    pub road: &'a Road<'a>,
    pub pricer: &'a Pricer,
    pub connections: &'a Connections,
    /// Whether the bus at this place in the service state is expected to.
    pub ignores_advice: &'a dyn Fn(usize) -> bool,
    /// The calls of its pattern at which advice replaces the printed time.
    pub advised_calls: &'a [usize],
    /// When the decision is taken.
    pub seen_secs: f64,
}

impl Situation<'_> {
    fn price(&self, leaving_secs: f64) -> Price {
        self.pricer.price(self.bus, self.road, leaving_secs, self.advised_calls)
    }
}

impl StopRule {
    /// `None` if the bus is between its terminals, and there is nothing to tell its driver.
    pub fn decide(&self, situation: &Situation) -> Option<Decision> {
        let Situation { bus, road, .. } = *situation;
        let is_terminal = bus.call == 0;
        let due_secs = if is_terminal { Some(bus.planned_secs?) } else { self.due_secs(bus) };
        let followers_secs = road.followers_secs(bus, situation.ignores_advice);
        let kept = Decision {
            advised_secs: due_secs.unwrap_or(bus.ready_secs),
            due_secs,
            follower_secs: followers_secs.first().copied(),
            reason: self.why_uneven.unwrap_or(Reason::Alone),
        };
        let spaced = self.spaced(situation, kept, &followers_secs);
        let connected = self.connected(situation, spaced.unwrap_or(kept));
        let decision = connected.or(spaced).or(is_terminal.then_some(kept))?;
        let earliest_secs = if is_terminal { f64::MIN } else { bus.arrival_secs };
        Some(Decision { advised_secs: decision.advised_secs.max(earliest_secs), ..decision })
    }

    /// The time that a bus must wait for between its terminals, if there is one.
    fn due_secs(&self, bus: &ReadyBus) -> Option<f64> {
        if bus.runs_by_gaps {
            None
        } else if self.keeps_printed_time {
            bus.printed_secs
        } else {
            bus.planned_secs
        }
    }

    /// The latest time that a bus may be given, and what sets that limit.
    fn latest(&self, bus: &ReadyBus, due_secs: Option<f64>) -> (f64, Reason) {
        let due_secs = due_secs.unwrap_or(f64::MIN);
        let capped_secs = (bus.arrival_secs + self.usual_stay_secs).max(due_secs) + self.max_hold_secs;
        let booked_secs = (bus.arrival_secs + self.priority_secs).max(due_secs);
        if booked_secs < capped_secs {
            (booked_secs, Reason::PriorityWindow)
        } else {
            (capped_secs, Reason::Cap)
        }
    }

    /// The departure that suits the gaps, if they are evened here and the bus has neighbours.
    fn spaced(&self, situation: &Situation, kept: Decision, followers_secs: &[f64]) -> Option<Decision> {
        let bus = situation.bus;
        if self.why_uneven.is_some() || followers_secs.is_empty() {
            return None;
        }
        let leader_secs = bus.leader_left_secs?;
        let foreseen = if bus.call == 0 { FOLLOWERS_FORESEEN } else { 1 };
        let followers_secs = &followers_secs[..foreseen.min(followers_secs.len())];
        let advised_secs = |tolerated_secs: f64| {
            even_gaps::departure_secs(leader_secs, followers_secs, tolerated_secs) - self.lag_secs
        };
        let even_secs = advised_secs(0.0);
        let floor_secs = if bus.runs_by_gaps { f64::MIN } else { kept.due_secs.unwrap_or(f64::MIN) };
        if even_secs <= floor_secs {
            return Some(Decision { reason: Reason::Plan, ..kept });
        }
        let (latest_secs, limit) = self.latest(bus, kept.due_secs);
        let unheld_secs = floor_secs.max(bus.ready_secs);
        let price = situation.price(unheld_secs.midpoint(even_secs.min(latest_secs)).max(unheld_secs));
        let priced_secs = advised_secs(price.tolerated_secs());
        let is_cut = even_secs > unheld_secs && even_secs - priced_secs > NEARLY_EVEN_SECS;
        let (advised_secs, reason) = if priced_secs > latest_secs {
            (latest_secs, limit)
        } else if is_cut && bus.call > 0 {
            (priced_secs, Reason::RidersAboard)
        } else if is_cut && priced_secs <= unheld_secs {
            (priced_secs, Reason::NoGain)
        } else if priced_secs <= floor_secs {
            (floor_secs, Reason::Plan)
        } else {
            (priced_secs, Reason::Spacing)
        };
        Some(Decision { advised_secs: advised_secs.max(floor_secs), reason, ..kept })
    }

    /// A later departure than `base`, if riders who are changing buses gain enough by it.
    fn connected(&self, situation: &Situation, base: Decision) -> Option<Decision> {
        let Situation { bus, road, pricer, connections, seen_secs, .. } = *situation;
        let leaving_secs = (base.advised_secs + self.lag_secs).max(bus.ready_secs);
        // A hold is a promise, so it is not made until the feeders are near enough to be foreseen.
        if base.advised_secs.max(bus.ready_secs) - seen_secs > NOTICE_SECS {
            return None;
        }
        let (latest_secs, _) = self.latest(bus, base.due_secs);
        let parties = connections.parties(self.call, bus, road, seen_secs, latest_secs);
        if parties.is_empty() {
            return None;
        }
        // The next trip may be this bus's own, or have no bus in view yet.
        let headway_secs = pricer.riders(bus.pattern).headway_secs;
        let next_due_secs = road.next_due_secs(bus).filter(|&secs| secs > leaving_secs && !bus.runs_by_gaps);
        let next_secs = base.follower_secs.into_iter().chain(next_due_secs).reduce(f64::min);
        let neighbours = Neighbours {
            leader_secs: bus.leader_left_secs.unwrap_or(leaving_secs - headway_secs),
            follower_secs: next_secs.unwrap_or(leaving_secs + headway_secs),
        };
        let cost = |secs: f64| {
            let price = situation.price(leaving_secs.midpoint(secs));
            // Evener gaps are no reason for this hold, or it would be made wherever a feeder comes.
            price.of_hold(leaving_secs, secs, neighbours).max(price.per_sec * (secs - leaving_secs))
                / pricer.wait_value
        };
        let span = leaving_secs..latest_secs;
        let advised_secs = connection::best_departure_secs(&parties, span, neighbours.follower_secs, cost)?;
        Some(Decision { advised_secs, reason: Reason::Connection, ..base })
    }
}
