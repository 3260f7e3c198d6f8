//! Incidents and the records of days, as they are stored.

use std::ops::Range;

use super::changes::ServiceAction;
use super::estimates::{PunctualityRecord, Sums};
use super::events::LatLon;
use super::gauge::ShortfallCause;
use super::scalars::{Hash, Id, Millis};
use super::stored::{Added, Map, Stored, stored_type, stored_types};
use crate::control::day::{self, logbook};
use crate::control::incident;

stored_types! {
    struct Logbook for logbook::Logbook {
        "detector" => detector: Box<Detector>,
        "incidents" => incidents: Box<IncidentLog>,
        "today" => today: Box<DayRecord>,
        unstored just_closed,
        unstored past,
    }

    struct Detector for incident::Detector {
        "feed_since" => feed_since: Option<Millis>,
        "headways" => headways: Map<Id, UnevenHeadway>,
        "departures" => departures: Map<Id, Vec<Departure>>,
        "missed_trips" => missed_trips: Map<Id, Vec<MissedTrip>>,
    }

    struct UnevenHeadway for incident::UnevenHeadway {
        "is_gap" => is_gap: bool,
        "since" => since: Millis,
        "stops" => stops: u32,
        "leg" => leg: Added<Hash>,
        "time" => time: Millis,
        "secs" => secs: f64,
        "planned_secs" => planned_secs: f64,
    }

    struct Departure for incident::Departure {
        "direction" => direction: u8,
        "time" => time: Millis,
        "trip" => trip: Option<Id>,
    }

    struct MissedTrip for incident::MissedTrip {
        "direction" => direction: u8,
        "start" => start: Millis,
        "end" => end: Millis,
        "trip" => trip: Option<Id>,
    }

    struct IncidentLog for incident::IncidentLog {
        "open" => open: Vec<Incident>,
        "opened" => opened: Map<IncidentKind, u64>,
    }

    struct Incident for incident::Incident {
        "id" => id: Hash,
        "start" => start: Millis,
        "last_seen" => last_seen: Millis,
        "is_closed" => is_closed: bool,
        "trouble" => trouble: Trouble,
        "worst" => worst: Option<Trouble>,
        "rider_minutes" => rider_minutes: Option<f64>,
        "wordings" => wordings: Added<Vec<Wording>>,
    }

    struct Wording for incident::Wording {
        "time" => time: Millis,
        "summary" => summary: String,
        "position" => position: Option<LatLon>,
    }

    struct Trouble for incident::Trouble {
        "kind" => kind: IncidentKind,
        "since" => since: Millis,
        "route" => route: Option<Id>,
        "vehicle" => vehicle: Option<Id>,
        "stop" => stop: Option<Id>,
        "signal" => signal: Option<Id>,
        "position" => position: Option<LatLon>,
        "summary" => summary: String,
        "remedy" => remedy: String,
        "rider_minutes_per_hour" => rider_minutes_per_hour: Option<f64>,
        "paths" => paths: Added<Vec<Vec<LatLon>>>,
        "missed_stops" => missed_stops: Added<Vec<Id>>,
        "suggestion" => suggestion: Option<ServiceAction>,
    }

    enum IncidentKind for incident::Kind {
        "feed_stale" => FeedStale,
        "stalled_bus" => StalledBus,
        "off_route" => OffRoute,
        "silent_bus" => SilentBus,
        "missed_trip" => MissedTrip,
        "signal_failing" => SignalFailing,
        "silent_radio" => SilentRadio,
        "gap" => Gap,
        "bunching" => Bunching,
        "diversion" => Diversion,
        "other_service" => OtherService,
        "change_ending" => ChangeEnding,
    }

    struct PastDays for day::PastDays {
        "days" => days: Vec<Box<DayRecord>>,
    }

    struct DayRecord for day::DayRecord {
        "span" => span: Range<Millis>,
        "rates" => rates: Vec<(u16, f32)>,
        "hours" => hours: Map<u8, HourCosts>,
        "routes" => routes: Map<Id, HeadwayTotals>,
        "signals" => signals: Map<Id, SignalTotals>,
        "incidents" => incidents: Vec<Box<Incident>>,
        "incident_counts" => incident_counts: Map<IncidentKind, u32>,
        "traces" => traces: Vec<Box<Trace>>,
        "latest_runs" => latest_runs: Map<Id, (Millis, usize)>,
        "lost_by_route" => lost_by_route: Added<Map<Id, f32>>,
        "trips" => trips: Added<TripCounts>,
    }

    struct TripCounts for day::TripCounts {
        "by_direction" => by_direction: Map<(Id, u8), TripCount>,
    }

    struct TripCount for day::TripCount {
        "due" => due: u32,
        "seen" => seen: u32,
    }

    struct HourCosts for day::HourCosts {
        "cost" => cost: f32,
        "lost" => lost: Map<ShortfallCause, f32>,
    }

    struct HeadwayTotals for day::regularity::HeadwayTotals {
        "seen" => seen: Sums,
        "scheduled" => scheduled: Sums,
        "frequent" => frequent: (Sums, Sums),
        "punctuality" => punctuality: PunctualityRecord,
        "bunches" => bunches: f64,
        "gaps" => gaps: f64,
    }

    struct SignalTotals for day::signals::SignalTotals {
        "passed" => passed: u32,
        "missed" => missed: Losses,
        "long_dwells" => long_dwells: Map<Id, Losses>,
        "riders_aboard" => riders_aboard: Map<Id, f32>,
    }

    struct Losses for day::signals::Losses {
        "misses" => misses: u32,
        "delay_secs" => delay_secs: f32,
        "rider_minutes" => rider_minutes: Option<f32>,
        "extra_dwell_secs" => extra_dwell_secs: f32,
    }

    struct Trace for day::Trace {
        "route" => route: Id,
        "direction" => direction: u8,
        "vehicle" => vehicle: Id,
        "start" => start: Millis,
        "points" => points: Vec<(u32, u32)>,
    }
}
