//! Detours and the diversions that they show, as they are stored.

use super::events::LatLon;
use super::scalars::{Id, Index, Millis};
use super::stored::{Map, Stored, stored_type, stored_types};
use crate::engine::diversion::{detour, found};

stored_types! {
    struct Path for detour::Path {
        "points" => points: Vec<(Millis, LatLon)>,
    }

    struct Detour for detour::Detour {
        "left" => left: Junction,
        "rejoined" => rejoined: Junction,
        "path" => path: Path,
    }

    struct Junction for detour::Junction {
        "pattern" => pattern: Index,
        "along_m" => along_m: f64,
        "time" => time: Millis,
    }

    struct Diversions for found::Diversions {
        "by_route" => by_route: Map<Id, Vec<Diversion>>,
    }

    struct Diversion for found::Diversion {
        "since" => since: Millis,
        "last_taken" => last_taken: Millis,
        "is_confirmed" => is_confirmed: bool,
        "paths" => paths: [Path; 2],
        "stops" => stops: Vec<SpannedStop>,
    }

    struct SpannedStop for found::SpannedStop {
        "id" => id: Id,
        "missed" => missed: i32,
        "unseen" => unseen: i32,
    }
}
