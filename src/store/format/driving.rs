//! What has been learned for forecasts, as it is stored.

use super::estimates::{Ratio, Rolling};
use super::scalars::{Hash, Id, Index, Millis};
use super::stored::{Added, Map, Stored, stored_type, stored_types};
use crate::engine::estimate::{driving, habits, typical};

stored_types! {
    struct Driving for driving::Driving {
        "dwells" => dwells: Map<Id, Rolling>,
        "legs" => legs: Map<Hash, HabitRecord>,
        "network" => network: HabitRecord,
        "network_pace" => network_pace: Ratio,
        "waits" => waits: Map<Id, Ratio>,
        "buses" => buses: Map<Id, BusRecord>,
    }

    struct HabitRecord for habits::HabitRecord {
        "timetable" => timetable: Ratio,
        "variance" => variance: Ratio,
        "waiting" => waiting: Ratio,
        "start_delay" => start_delay: Ratio,
        "start_variance" => start_variance: Ratio,
        "turn" => turn: Added<Ratio>,
    }

    struct BusRecord for driving::BusRecord {
        "pattern" => pattern: Index,
        "call" => call: usize,
        "time" => time: Millis,
        "expected" => expected: Option<Segment>,
        "pace" => pace: Ratio,
    }

    struct Segment for typical::Segment {
        "running_secs" => running_secs: f64,
        "dwell_secs" => dwell_secs: f64,
    }
}
