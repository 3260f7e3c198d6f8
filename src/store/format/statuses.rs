//! What buses' statuses are made from, as it is stored.

use std::ops::Range;

use super::diversions::Path;
use super::events::LatLon;
use super::scalars::{Id, Index, Millis};
use super::stored::{Added, Map, Stored, stored_type, stored_types};
use crate::engine::status::{self, lapses};
use crate::engine::track::location;
use crate::engine::{sighting, standstill, watch};

stored_types! {
    struct Watch for watch::Watch {
        "standstill" => standstill: Option<Standstill>,
        "left_route" => left_route: Option<Location>,
        "path" => path: Added<Path>,
        "interval_secs" => interval_secs: Option<f64>,
        "superseded" => superseded: Vec<(Millis, Option<Sighting>)>,
    }

    struct Standstill for standstill::Standstill {
        "position" => position: LatLon,
        "since" => since: Millis,
        "until" => until: Millis,
    }

    struct Sighting for sighting::Sighting {
        "point" => point: (f64, f64),
        "heard" => heard: Millis,
        "location" => location: Location,
        "is_signed_on" => is_signed_on: bool,
        "is_off_route" => is_off_route: bool,
        "standing" => standing: Range<Millis>,
        "interval_secs" => interval_secs: Option<f64>,
        "last_route" => last_route: Option<Index>,
        "occupancy_share" => occupancy_share: Option<f32>,
    }

    struct Location for location::Location {
        "pattern" => pattern: Index,
        "trip" => trip: Option<Index>,
        "time" => time: Millis,
        "stage" => stage: Stage,
    }

    enum Stage for location::Stage {
        "waiting" => Waiting {
            "arrived" => arrived: Option<Millis>,
            "away_m" => away_m: f64,
        },
        "at_stop" => AtStop {
            "call" => call: usize,
            "arrived" => arrived: Millis,
        },
        "driving" => Driving {
            "along_m" => along_m: f64,
            "is_standing" => is_standing: bool,
            "left" => left: Option<Millis>,
        },
        "finished" => Finished {
            "arrived" => arrived: Millis,
        },
    }

    struct Lapses for lapses::Lapses {
        "by_route" => by_route: Map<Id, Vec<Lapse>>,
    }

    struct Lapse for lapses::Lapse {
        "vehicle" => vehicle: Id,
        "position" => position: LatLon,
        "since" => since: Millis,
        "condition" => condition: Condition,
        "lasted_secs" => lasted_secs: Option<f64>,
    }

    enum Condition for status::Condition {
        "working" => Working,
        "waiting" => Waiting,
        "stalled" => Stalled,
        "silent" => Silent,
        "off_route" => OffRoute,
        "out_of_service" => OutOfService,
    }
}
