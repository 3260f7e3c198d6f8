//! The record of signals, their controllers' logs and buses' radios, as it is stored.

use super::scalars::{Hash, Id, Millis};
use super::stored::{Added, Map, Stored, stored_type, stored_types};
use super::tracking::Halt;
use crate::engine::priority;

stored_types! {
    struct Signals for priority::Signals {
        "health" => health: Map<Id, Health>,
        "misses" => misses: Vec<(u64, PassageVerdict)>,
        "logs" => logs: Added<Map<Id, ControllerLog>>,
        "waiting" => waiting: Added<Vec<PriorityPassage>>,
        "radios" => radios: Added<Radios>,
        "by_lateness" => by_lateness: Added<MissesByLateness>,
    }

    struct Health for priority::Health {
        "evidence" => evidence: f64,
        "evidence_time" => evidence_time: Millis,
        "first_miss" => first_miss: Option<Millis>,
        "is_failing" => is_failing: bool,
        "recent_miss_share" => recent_miss_share: Added<f64>,
        "by_route" => by_route: Map<Id, PassageCounts>,
    }

    struct PassageCounts for priority::Counts {
        "passed" => passed: u64,
        "unknown" => unknown: u64,
        "dwell_overrun" => dwell_overrun: u64,
        "other" => other: u64,
        "at_risk" => at_risk: u64,
        "not_eligible" => not_eligible: Added<u64>,
        "no_request" => no_request: Added<u64>,
        "not_served" => not_served: Added<u64>,
    }

    struct PassageVerdict for priority::PassageVerdict {
        "signal" => signal: Id,
        "route" => route: Id,
        "vehicle" => vehicle: Id,
        "time" => time: Millis,
        "verdict" => verdict: Verdict,
        "delay_secs" => delay_secs: Option<f64>,
        "is_signal_failing" => is_signal_failing: bool,
        "long_dwell" => long_dwell: Option<(Id, f64)>,
    }

    enum Verdict for priority::Verdict {
        "passed" => Passed,
        "missed" => Missed(cause: MissCause),
        "unknown" => Unknown,
        "not_eligible" => NotEligible,
    }

    enum MissCause for priority::Cause {
        "dwell_overrun" => DwellOverrun,
        "other" => Other,
        "no_request" => NoRequest,
        "not_served" => NotServed,
    }

    struct ControllerLog for priority::ControllerLog {
        "heard" => heard: Millis,
        "requests" => requests: Vec<Request>,
        "request_count" => request_count: u64,
        "served_count" => served_count: u64,
        "offsets_secs" => offsets_secs: Vec<f64>,
        "channel_votes" => channel_votes: Map<Hash, Map<u16, f64>>,
        "usual_spans_secs" => usual_spans_secs: Map<Hash, f64>,
        "unheard_share" => unheard_share: f64,
    }

    struct Request for priority::Request {
        "channel" => channel: u16,
        "check_in" => check_in: Millis,
        "check_out" => check_out: Option<Millis>,
        "is_served" => is_served: bool,
        "is_joined" => is_joined: bool,
    }

    struct PriorityPassage for priority::PriorityPassage {
        "signal" => signal: Id,
        "route" => route: Id,
        "vehicle" => vehicle: Id,
        "leg" => leg: Hash,
        "stop_before" => stop_before: Option<Id>,
        "time" => time: Millis,
        "halt" => halt: Option<Halt>,
        "extra_dwell_secs" => extra_dwell_secs: Option<f64>,
        "late_secs" => late_secs: Option<f64>,
        "window_secs" => window_secs: f64,
        "min_lateness_secs" => min_lateness_secs: Option<f64>,
    }

    struct Radios for priority::Radios {
        "by_vehicle" => by_vehicle: Map<Id, Radio>,
    }

    struct Radio for priority::Radio {
        "evidence" => evidence: f64,
        "time" => time: Millis,
        "first_signal" => first_signal: Id,
        "is_at_several_signals" => is_at_several_signals: bool,
        "is_silent" => is_silent: bool,
    }

    struct MissesByLateness for priority::MissesByLateness {
        "steps" => steps: Map<u32, (u64, u64)>,
    }
}
