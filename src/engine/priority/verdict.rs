//! The verdict on one passage, from the bus's positions and from what the controller logged.

use crate::base::ids::{Key, RouteId, SignalId, StopId, VehicleId};
use crate::base::time::Time;
use crate::engine::track::observation::{Halt, Passage};
use crate::engine::track::recorder::AT_RISK_SHARE;
use crate::network::Network;

/// A shorter halt is a queue moving off, not a red light.
const MISS_STANDING_SECS: f64 = 7.0;
/// Dwell is measured to a few seconds, and a bus that needed all of the window has overrun it.
const DWELL_TOLERANCE_SECS: f64 = 3.0;
/// The bus's own idea of its lateness may differ from ours by this much, so within it the log decides.
const LATENESS_TOLERANCE_SECS: f64 = 15.0;
/// With no log, a bus that is only this much past the rule and then stops has more likely not asked than been refused.
const BENEFIT_OF_DOUBT_SECS: f64 = 6.0;

named_enum! {
    /// A cause is why a bus missed its priority.
    pub enum Cause {
        DwellOverrun "dwell_overrun" "its dwell at the stop before outlasted the window",
        Other "other" "it was in time for its window",
        NoRequest "no_request" "the controller logged no request",
        NotServed "not_served" "the controller logged its request, and did not act on it",
    }
}

impl Cause {
    pub fn needs_log(self) -> bool {
        matches!(self, Self::NoRequest | Self::NotServed)
    }
}

/// A verdict is whether a bus got through a signal without stopping.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub enum Verdict {
    Passed,
    Missed(Cause),
    /// Pings were too sparse to tell, or the bus stopped and may not have been due priority.
    Unknown,
    /// The bus was not late enough to ask.
    NotEligible,
}

impl Verdict {
    pub fn name(self) -> &'static str {
        match self {
            Self::Passed => "passed",
            Self::Missed(_) => "missed",
            Self::Unknown => "unknown",
            Self::NotEligible => "not_eligible",
        }
    }

    pub fn cause(self) -> Option<Cause> {
        if let Self::Missed(cause) = self { Some(cause) } else { None }
    }
}

/// This is the verdict on one passage by a bus that has priority.
#[derive(Clone, Debug, PartialEq)]
pub struct PassageVerdict {
    pub signal: SignalId,
    pub route: RouteId,
    pub vehicle: VehicleId,
    pub time: Time,
    pub verdict: Verdict,
    pub delay_secs: Option<f64>,
    /// Whether the signal counts as failing after this passage.
    pub is_signal_failing: bool,
    /// For a miss after a long dwell: the stop, and how long the bus stayed there beyond its scheduled dwell.
    pub long_dwell: Option<(StopId, f64)>,
}

/// This is what a controller's log says of one passage.
#[derive(Clone, Copy, Debug, PartialEq)]
pub(super) enum Logged {
    Request {
        is_served: bool,
        /// How much longer than usual the bus took from its check-in to the signal.
        extra_secs: Option<f64>,
    },
    NoRequest,
    /// There is no log, or it cannot be relied on for that time.
    Nothing,
}

/// A priority passage is one by a bus that has priority. It holds ids, so that it can wait across a new timetable.
#[derive(Clone, Debug, PartialEq)]
pub struct PriorityPassage {
    pub signal: SignalId,
    pub route: RouteId,
    pub vehicle: VehicleId,
    /// The route and direction, which decide the controller's channel.
    pub leg: Key,
    pub stop_before: Option<StopId>,
    pub time: Time,
    pub halt: Option<Halt>,
    pub extra_dwell_secs: Option<f64>,
    pub late_secs: Option<f64>,
    pub window_secs: f64,
    pub min_lateness_secs: Option<f64>,
}

impl PriorityPassage {
    pub fn new(network: &Network, vehicle: &VehicleId, passage: &Passage) -> Self {
        let signal = &network[passage.signal];
        let pattern = &network[passage.pattern];
        let is_before =
            |&call: &usize| pattern.priority_signals_after(call).any(|each| each == passage.signal);
        let call_before = (0..pattern.calls.len()).find(is_before);
        Self {
            signal: signal.id.clone(),
            route: network[pattern.route].id.clone(),
            vehicle: vehicle.clone(),
            leg: pattern.leg_key,
            stop_before: call_before.map(|call| network[pattern.calls[call].stop].id.clone()),
            time: passage.time,
            halt: passage.halt,
            extra_dwell_secs: passage.extra_dwell_secs,
            late_secs: passage.late_secs,
            window_secs: signal.window_secs,
            min_lateness_secs: signal.min_lateness_secs,
        }
    }

    /// This is absent when the pings were too sparse to tell.
    pub(super) fn has_stopped(&self) -> Option<bool> {
        self.halt.map(|halt| halt.standing_secs >= MISS_STANDING_SECS)
    }

    /// T_b ≥ T_G at the stop before.
    pub(super) fn has_overrun(&self) -> bool {
        self.extra_dwell_secs.is_some_and(|secs| secs + DWELL_TOLERANCE_SECS >= self.window_secs)
    }

    /// How much later the bus was than the rule demands. It is absent if there is a rule and the lateness is unknown.
    fn past_rule_secs(&self) -> Option<f64> {
        match self.min_lateness_secs {
            Some(rule_secs) => Some(self.late_secs? - rule_secs),
            None => Some(f64::INFINITY),
        }
    }

    pub(super) fn must_have_asked(&self) -> bool {
        self.past_rule_secs().is_some_and(|secs| secs > LATENESS_TOLERANCE_SECS)
    }

    pub(super) fn may_have_asked(&self) -> bool {
        self.past_rule_secs().is_none_or(|secs| secs >= -LATENESS_TOLERANCE_SECS)
    }

    fn is_eligible(&self, logged: Logged) -> Option<bool> {
        match logged {
            Logged::Request { .. } => Some(true),
            Logged::NoRequest => Some(self.must_have_asked()),
            Logged::Nothing if self.uses_most_of_window(self.extra_dwell_secs) => {
                Some(self.past_rule_secs()? > 0.0)
            }
            Logged::Nothing => Some(self.past_rule_secs()? > BENEFIT_OF_DOUBT_SECS),
        }
    }

    pub(super) fn verdict(&self, logged: Logged) -> Verdict {
        match (self.is_eligible(logged), self.has_stopped()) {
            (Some(false), _) => Verdict::NotEligible,
            // A request that was not served may just have met a green.
            (_, Some(false)) => Verdict::Passed,
            (Some(true), Some(true)) => Verdict::Missed(self.cause(logged)),
            _ => Verdict::Unknown,
        }
    }

    fn uses_most_of_window(&self, extra_secs: Option<f64>) -> bool {
        extra_secs.is_some_and(|secs| secs >= AT_RISK_SHARE * self.window_secs)
    }

    fn cause(&self, logged: Logged) -> Cause {
        match logged {
            Logged::NoRequest => Cause::NoRequest,
            Logged::Request { is_served: false, .. } => Cause::NotServed,
            // A bus that was served needs less proof. The log also shows a wait behind another bus, which pings hide.
            Logged::Request { extra_secs, .. }
                if self.uses_most_of_window(self.extra_dwell_secs)
                    || self.uses_most_of_window(extra_secs) =>
            {
                Cause::DwellOverrun
            }
            _ if self.has_overrun() => Cause::DwellOverrun,
            _ => Cause::Other,
        }
    }
}
