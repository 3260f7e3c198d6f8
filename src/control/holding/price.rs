//! What a hold costs, for everybody whom it delays or spares.

use rustc_hash::FxHashMap;

use super::riders::{CorridorRiders, LineRiders};
use crate::control::context::CorridorContext;
use crate::engine::service_state::ServiceState;
use crate::forecast::Road;
use crate::forecast::ready_bus::ReadyBus;
use crate::network::PatternIdx;

/// An uneven gap grows as it goes, since the later bus loads more, and it lengthens dwells as well as waits.
const UNEVENNESS_WEIGHT: f64 = 1.5;
/// A trip that starts late has the longer gap ahead of it. If it is a quarter of a headway late, each further second
/// costs its riders who come at random this much of a second.
const LATE_START_SHARE: f64 = 0.5;

/// A price is what holding one bus at one stop costs. It is in the costs' values, times riders' seconds.
pub(super) struct Price {
    /// Each second costs this much to those who are simply delayed.
    pub per_sec: f64,
    /// Those who come at random lose this much, times half the square of each gap.
    pub gap_weight: f64,
}

/// Neighbours are when the buses ahead of and behind a bus leave its stop.
#[derive(Clone, Copy)]
pub(super) struct Neighbours {
    pub leader_secs: f64,
    pub follower_secs: f64,
}

impl Price {
    /// How much shorter than the gap behind it a held bus should leave the gap ahead. Beyond that, a second of holding
    /// costs more than it saves.
    pub fn tolerated_secs(&self) -> f64 {
        self.per_sec / self.gap_weight.max(f64::MIN_POSITIVE)
    }

    /// The cost of leaving at `to_secs` and not at `from_secs`.
    pub fn of_hold(&self, from_secs: f64, to_secs: f64, neighbours: Neighbours) -> f64 {
        let Neighbours { leader_secs, follower_secs } = neighbours;
        let squares = |secs: f64| (secs - leader_secs).powi(2) + (follower_secs - secs).powi(2);
        self.per_sec * (to_secs - from_secs) + self.gap_weight * (squares(to_secs) - squares(from_secs)) / 2.0
    }
}

/// A pricer holds the riders of a corridor's patterns, and the values of their time.
pub(super) struct Pricer {
    lines: FxHashMap<PatternIdx, LineRiders>,
    pub wait_value: f64,
    in_vehicle_value: f64,
}

impl Pricer {
    pub fn new(context: &CorridorContext, state: &ServiceState, riders: &CorridorRiders) -> Self {
        let lines =
            state.patterns.keys().map(|&pattern| (pattern, riders.of_pattern(context, pattern))).collect();
        let costs = &context.settings.costs;
        Self { lines, wait_value: costs.wait_value, in_vehicle_value: costs.in_vehicle_value }
    }

    /// The pattern must be one of the service state's.
    pub fn riders(&self, pattern: PatternIdx) -> &LineRiders {
        &self.lines[&pattern]
    }

    /// The price for a bus that leaves at about `leaving_secs`, and whose advice replaces its times at `advised_calls`.
    pub fn price(&self, bus: &ReadyBus, road: &Road, leaving_secs: f64, advised_calls: &[usize]) -> Price {
        let riders = self.riders(bus.pattern);
        let knock_on = road.knock_on(bus, leaving_secs, advised_calls);
        let mut boarding_per_sec = 0.0;
        let mut changing_per_sec = 0.0;
        let mut alighting_late_per_sec = 0.0;
        for (calls, share) in knock_on.stretches {
            alighting_late_per_sec += share * riders.alighting_per_sec(calls.clone());
            boarding_per_sec += share * riders.boarding_per_sec(calls.clone());
            changing_per_sec += share * riders.changing_per_sec(calls);
        }
        // Those who ride beyond a wait for the timetable get there no later.
        let alighting_per_sec = riders.alighting_per_sec(bus.call..riders.last_call());
        let aboard = aboard(bus, riders) * alighting_late_per_sec / alighting_per_sec.max(f64::MIN_POSITIVE);
        let for_printed_time = riders.printed_share * boarding_per_sec * riders.headway_secs;
        // A few of them miss a bus that they had counted on. That is taken to cost as much as making them all wait.
        let changing = changing_per_sec * riders.headway_secs;
        let of_next_trip =
            knock_on.next_trip.map_or(0.0, |(pattern, share)| share * self.losing_by_late_start(pattern));
        Price {
            per_sec: self.in_vehicle_value * aboard
                + self.wait_value * (for_printed_time + changing + of_next_trip),
            gap_weight: UNEVENNESS_WEIGHT * self.wait_value * (1.0 - riders.printed_share) * boarding_per_sec,
        }
    }

    /// The riders' seconds that are lost for each second by which a bus starts its next trip later.
    fn losing_by_late_start(&self, next: PatternIdx) -> f64 {
        let Some(riders) = self.lines.get(&next) else { return 0.0 };
        riders.per_trip() * (riders.printed_share + (1.0 - riders.printed_share) * LATE_START_SHARE)
    }
}

/// Those who sit through a hold.
fn aboard(bus: &ReadyBus, riders: &LineRiders) -> f64 {
    if riders.is_known
        && let Some(reported) = bus.reported_riders
    {
        return reported;
    }
    let gap_secs = bus.leader_left_secs.map_or(riders.headway_secs, |secs| (bus.ready_secs - secs).max(0.0));
    let gathered_secs = riders.printed_share * riders.headway_secs + (1.0 - riders.printed_share) * gap_secs;
    riders.through_per_sec(bus.call) * gathered_secs
}
