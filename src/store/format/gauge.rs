//! A corridor's controller as it is stored: its gauge, when it last reviewed the plan, and its drivers' compliance.

use std::ops::Range;

use super::estimates::Rolling;
use super::plans::Slack;
use super::scalars::{Id, Millis};
use super::stored::{Added, Stored, stored_type, stored_types};
use crate::control::gauge::{self, shortfall};
use crate::engine::estimate::{measurement, punctuality};
use crate::engine::output;
use crate::model;

stored_types! {
    struct Gauge for gauge::Gauge {
        "latest" => latest: Option<Reading>,
        "period" => period: Range<Millis>,
        "resilience" => resilience: Option<Resilience>,
        "history" => history: Vec<(Millis, f64)>,
        "warm_start" => warm_start: Option<Plan>,
        "timing" => timing: Option<(Millis, f64)>,
        "usual" => usual: Added<Rolling>,
        unstored timing_search,
    }

    struct Reading for gauge::Reading {
        "time" => time: Millis,
        "rate" => rate: Result<Rate, Absence>,
        "routes" => routes: Vec<RouteStatus>,
        "usual_efficiency" => usual_efficiency: Option<f64>,
    }

    struct Rate for gauge::Rate {
        "cost" => cost: f64,
        "lowest_cost" => lowest_cost: f64,
        "demand" => demand: DemandSource,
        "shortfall" => shortfall: Vec<Part>,
    }

    enum DemandSource for measurement::DemandSource {
        "measured" => Measured,
        "assumed" => Assumed,
        "implied" => Implied,
    }

    struct Part for shortfall::Part {
        "route" => route: Id,
        "cause" => cause: ShortfallCause,
        "cost" => cost: f64,
    }

    enum ShortfallCause for shortfall::Cause {
        "bunching" => Bunching,
        "missing_buses" => MissingBuses,
        "slow_running" => SlowRunning,
        "signal_delay" => SignalDelay,
        "transfers" => Transfers,
        "demand" => Demand,
        "over_service" => OverService,
        "punctuality" => Punctuality,
    }

    enum Absence for output::Absence {
        "no_data" => NoData,
        "no_service" => NoService,
        "warming_up" => WarmingUp,
        "positions_stale" => PositionsStale,
        "low_coverage" => LowCoverage,
        "demand_unknown" => DemandUnknown,
        "taps_silent" => TapsSilent,
        "implausible" => Implausible,
    }

    struct RouteStatus for output::RouteStatus {
        "route" => route: Id,
        "scheduled_headway_secs" => scheduled_headway_secs: Option<f64>,
        "regularity" => regularity: Option<Regularity>,
        "scheduled_buses" => scheduled_buses: u32,
        "tracked_buses" => tracked_buses: u32,
        "scheduled_trips" => scheduled_trips: u32,
        "tracked_trips" => tracked_trips: u32,
        "is_priced" => is_priced: bool,
        "timekeeping" => timekeeping: Option<Timekeeping>,
    }

    struct Timekeeping for measurement::Timekeeping {
        "punctuality" => punctuality: Option<Punctuality>,
        "missing_share" => missing_share: f64,
    }

    struct Punctuality for punctuality::Punctuality {
        "on_time_share" => on_time_share: f64,
        "early_share" => early_share: f64,
        "late_secs" => late_secs: f64,
    }

    struct Regularity for measurement::Regularity {
        "mean_secs" => mean_secs: f64,
        "sd_secs" => sd_secs: f64,
    }

    struct Resilience for model::Resilience {
        "resilience" => resilience: f64,
        "lowest_rate" => lowest_rate: f64,
        "minutes_at_level" => minutes_at_level: [f64; 5],
        "recovery_minutes" => recovery_minutes: f64,
    }

    struct Plan for model::Plan {
        "coordinated" => coordinated: bool,
        "routes" => routes: Vec<RoutePlan>,
    }

    struct RoutePlan for model::RoutePlan {
        "id" => id: String,
        "headway" => headway: f64,
        "offset" => offset: f64,
        "slacks" => slacks: Vec<Slack>,
    }
}
