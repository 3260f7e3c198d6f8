//! One vehicle's tracker as it is stored.

use std::ops::Range;

use jiff::civil::Date;

use super::diversions::Detour;
use super::scalars::{Index, Millis};
use super::stored::{Added, Stored, stored_type, stored_types};
use crate::base::geo::Point;
use crate::engine::track::{self, matcher, observation, recorder, run, search, snap, speedometer};

stored_types! {
    struct Tracker for track::Tracker {
        "run" => run: Option<Run>,
        "search" => search: Search,
        "strays" => unmatched: Vec<Fix>,
        "label" => label: Label,
        "unlabelled_pings" => unlabelled_pings: u8,
        "finished_trip" => finished_trip: Option<Index>,
        "doubts_trips" => doubts_trips: Added<bool>,
        "last_visit" => last_visit: Option<LastVisit>,
        "last_fix" => last_fix: Option<Fix>,
        "speedometer" => speedometer: Speedometer,
        "is_silent" => is_silent: bool,
        "matched" => matched: u32,
        unstored id_cache,
        unstored recent_points,
    }

    struct Label for track::Label {
        "trip" => trip: Option<Index>,
        "route" => route: Option<Index>,
        "is_spent" => is_trip_disbelieved: bool,
    }

    struct Fix for matcher::Fix {
        "time" => time: Millis,
        "point" => point: (f64, f64),
        "speed_mps" => speed_mps: Option<f32>,
        "heading_degrees" => heading_degrees: Option<f32>,
    }

    struct Placed for matcher::MatchedFix {
        "fix" => fix: Fix,
        "along_m" => along_m: f64,
        "offset_m" => offset_m: f64,
    }

    struct SnappedFix for snap::SnappedFix {
        "time" => time: Millis,
        "along_m" => along_m: f64,
        "speed_mps" => speed_mps: f64,
        "at" => at: Option<usize>,
    }

    struct Run for run::Run {
        "log" => recorder: Log,
        "last" => last: Placed,
        "before_last" => before_last: Option<Fix>,
        "settled" => settled: SnappedFix,
        "undecided" => undecided: Option<SnappedFix>,
        "cruise_mps" => cruise_mps: f64,
    }

    struct Log for recorder::Recorder {
        "pattern" => pattern: Index,
        "trip" => trip: Option<Index>,
        "service_date" => service_date: Date,
        "began" => began: Millis,
        "next_mark" => next_mark: usize,
        "last_visit" => last_visit: Option<LastVisit>,
        "stay" => open_visit: Option<Stay>,
        "link_began" => link_began: Option<Millis>,
        "extra_dwell_secs" => extra_dwell_secs: Option<f64>,
        "late_secs" => late_secs: Option<f64>,
        "queued_secs" => queued_secs: Option<f64>,
        "visits" => visits: u32,
        "bypassed" => bypassed: Option<usize>,
    }

    struct LastVisit for recorder::LastVisit {
        "pattern" => pattern: Index,
        "stop" => stop: Index,
        "time" => time: Millis,
        "ended_trip" => ended_trip: bool,
    }

    struct Stay for recorder::OpenVisit {
        "since" => since: Millis,
        "saw_arrival" => saw_arrival: bool,
        "last_seen" => last_seen: Millis,
        "is_at_risk" => is_at_risk: bool,
    }

    struct Search for search::Search {
        "leads" => candidates: Vec<Lead>,
    }

    struct Lead for search::Candidate {
        "pattern" => pattern: Index,
        "path" => path: Vec<Placed>,
        "strays" => unmatched: Vec<Fix>,
        "farthest_m" => farthest_m: f64,
        "misses" => misses: u8,
    }

    struct Speedometer for speedometer::Speedometer {
        "measured_m" => measured_m: f64,
        "reported" => reported: f64,
    }

    enum Observation for observation::Observation {
        "Visit" => Visit(visit: Visit),
        "Traversal" => Traversal {
            "link" => link: Index,
            "route" => route: Index,
            "time" => time: Millis,
            "running_secs" => running_secs: f64,
        },
        "Passage" => Passage(passage: Passage),
        "AtRisk" => AtRisk {
            "signal" => signal: Index,
            "route" => route: Index,
            "time" => time: Millis,
        },
        "Unseen" => Unseen {
            "pattern" => pattern: Index,
            "calls" => calls: Range<usize>,
            "time" => time: Millis,
        },
        "Layover" => Layover {
            "pattern" => pattern: Index,
            "time" => time: Millis,
            "secs" => secs: f64,
        },
        "Detour" => Detour(detour: Box<Detour>),
    }

    struct Visit for observation::Visit {
        "pattern" => pattern: Index,
        "call" => call: usize,
        "trip" => trip: Option<Index>,
        "service_date" => service_date: Date,
        "run_began" => run_began: Millis,
        "ordinal" => ordinal: u32,
        "arrival" => arrival: Option<Millis>,
        "departure" => departure: Option<Millis>,
        "time" => time: Millis,
    }

    struct Passage for observation::Passage {
        "signal" => signal: Index,
        "pattern" => pattern: Index,
        "has_priority" => has_priority: bool,
        "time" => time: Millis,
        "halt" => halt: Option<Halt>,
        "extra_dwell_secs" => extra_dwell_secs: Option<f64>,
        "late_secs" => late_secs: Option<f64>,
    }

    struct Halt for observation::Halt {
        "standing_secs" => standing_secs: f64,
        "delay_secs" => delay_secs: f64,
    }
}

impl Stored<Point> for (f64, f64) {
    fn save(live: &Point) -> Self {
        (live.0, live.1)
    }

    fn restore(self) -> Point {
        Point(self.0, self.1)
    }
}
