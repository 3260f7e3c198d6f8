//! What drivers and dispatchers are told.

use std::collections::BTreeMap;

use crate::base::ids::VehicleId;
use crate::base::time::{MINUTE_SECS, Time};
use crate::control::changes::instructions::Instructions;
use crate::engine::status::BusStatus;
use crate::network::PatternIdx;

/// A bus is advised from this long before it reaches the stop, so that the driver knows on arrival.
pub const NOTICE_SECS: f64 = 2.0 * MINUTE_SECS;

/// A hold is the advice to one bus on when to leave a stop.
#[derive(Clone, Debug, PartialEq)]
pub struct Hold {
    pub vehicle: VehicleId,
    pub pattern: PatternIdx,
    /// 0 at a terminal.
    pub call: usize,
    pub is_at_stop: bool,
    /// The bus should not leave before this.
    pub depart: Time,
    /// How much later that is than the bus would leave unadvised. It is zero for "go when ready".
    pub hold_secs: f64,
    /// The gaps if the advice is followed.
    pub gap_ahead_secs: f64,
    pub gap_behind_secs: Option<f64>,
    pub reason: Reason,
    /// The share of its recent holds that this bus followed, if enough have been tested.
    pub compliance: Option<f64>,
}

/// A decision is the rule's answer for one bus at one stop. Its times are in seconds from the start of the forecast.
#[derive(Clone, Copy, Debug)]
pub(super) struct Decision {
    pub advised_secs: f64,
    /// The time that the bus would wait for with no hold.
    pub due_secs: Option<f64>,
    /// When the bus behind could leave this stop.
    pub follower_secs: Option<f64>,
    pub reason: Reason,
}

named_enum! {
    /// The reason is what decided a departure.
    pub enum Reason {
        Spacing "spacing" "it evens out the gaps ahead and behind",
        Plan "plan" "it is the planned departure",
        Connection "connection" "riders are changing to or from another route",
        RidersAboard "riders_aboard" "a longer hold would cost those aboard more than it saves those waiting",
        PriorityWindow "priority_window" "a longer hold would lose priority at the signal ahead",
        Cap "cap" "it is the longest hold allowed",
        NoGain "no_gain" "a hold would even out the gaps, but cost riders more than it saves them",
        PrintedTimes "printed_times" "riders of this route go by its printed times",
        Branches "branches" "the route has branches at this hour, so it keeps to its printed times",
        Alone "alone" "there is no bus in view ahead or behind to space it from",
    }
}

impl Reason {
    /// Whether the bus is on a route that keeps to its printed times, and is not held.
    pub(super) fn only_repeats_timetable(self) -> bool {
        matches!(self, Self::PrintedTimes | Self::Branches)
    }
}

/// Holding advice is a corridor's holds, with the spacing of its buses.
#[derive(Debug, Default)]
pub struct HoldingAdvice {
    /// By vehicle.
    pub holds: Vec<Hold>,
    /// The times of the other buses that wait: at a timing point, or for a trip that is only a guess. They just repeat the timetable.
    pub printed_times: Vec<Hold>,
    /// For each direction's main pattern, the leading bus first.
    pub buses: BTreeMap<PatternIdx, Vec<PlacedBus>>,
    pub instructions: Instructions,
}

impl HoldingAdvice {
    /// Every bus's time to leave, whether or not it is a hold.
    pub fn times(&self) -> impl Iterator<Item = &Hold> {
        self.holds.iter().chain(&self.printed_times)
    }
}

/// A placed bus is one on a line, with its gap to the bus ahead.
#[derive(Debug)]
pub struct PlacedBus {
    pub status: BusStatus,
    /// Absent while it waits to start.
    pub along_m: Option<f64>,
    pub gap_ahead_secs: Option<f64>,
    /// The plan's.
    pub headway_secs: Option<f64>,
    /// Absent unless it is on a trip that it names.
    pub late_secs: Option<f64>,
}
