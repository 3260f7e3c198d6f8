//! What a controller keeps across a restart, as it is stored.

use super::estimates::Ratio;
use super::gauge::Gauge;
use super::logbook::Logbook;
use super::scalars::{Hash, Id, Millis};
use super::stored::{Added, Map, Stored, stored_type, stored_types};
use crate::control::controller;
use crate::control::holding::{self, compliance};
use crate::control::planning::review;
use crate::forecast::score;
use crate::model;

stored_types! {
    struct ControllerState for controller::ControllerState {
        "gauge" => gauge: Box<Gauge>,
        "reviewer" => reviewer: Reviewer,
        "compliance" => compliance: Added<Box<Compliance>>,
        "logbook" => logbook: Added<Logbook>,
        "prediction_scores" => prediction_scores: [HorizonScore; 4],
        "promises" => promises: Added<Map<Id, Promise>>,
    }

    struct Promise for holding::Promise {
        "call" => call: Hash,
        "depart" => depart: Millis,
        "latest" => latest: Millis,
        "reason" => reason: HoldReason,
        "next_trip" => next_trip: Option<Id>,
    }

    enum HoldReason for holding::Reason {
        "spacing" => Spacing,
        "plan" => Plan,
        "connection" => Connection,
        "riders_aboard" => RidersAboard,
        "priority_window" => PriorityWindow,
        "cap" => Cap,
        "no_gain" => NoGain,
        "printed_times" => PrintedTimes,
        "branches" => Branches,
        "alone" => Alone,
    }

    struct HorizonScore for score::HorizonScore {
        "scored" => scored: u64,
        "weight" => weight: f64,
        "absolute_error_secs" => absolute_error_secs: f64,
        "error_secs" => error_secs: f64,
        "within_interval" => within_interval: f64,
        "faded" => faded: Millis,
    }

    struct Compliance for compliance::Compliance {
        "routes" => routes: Map<Id, RouteCompliance>,
        "buses" => buses: Map<Id, Ratio>,
        unstored assumed_share,
    }

    struct RouteCompliance for compliance::RouteCompliance {
        "terminals" => terminals: Ratio,
        "control_stops" => control_stops: Ratio,
        "lag" => lag: Ratio,
    }

    struct Reviewer for review::Reviewer {
        "last" => last: Option<(Millis, Level)>,
        "misses" => misses: u32,
        "buses_out" => buses_out: Added<Map<Id, u32>>,
    }

    enum Level for model::Level {
        "A" => A,
        "B" => B,
        "C" => C,
        "D" => D,
        "E" => E,
    }
}
