//! The engine's state as it is stored.

use std::collections::BTreeMap;

use super::diversions::Diversions;
use super::driving::Driving;
use super::estimates::{Estimates, Rides};
use super::events::{Ping, Tally, Tap};
use super::priority::Signals;
use super::scalars::{Hash, Id, Millis};
use super::statuses::{Lapses, Watch};
use super::stored::{Added, Map, Stored, stored_type, stored_types};
use super::tracking::{Observation, Tracker};
use crate::base::ids::VehicleId;
use crate::base::time::Time;
use crate::engine::identity::sign_ons;
use crate::engine::observed::Observed;
use crate::engine::track::observation;
use crate::engine::{self, clock, vehicle};

stored_types! {
    struct State for engine::State {
        "fingerprint" => fingerprint: Hash,
        "clock" => clock: Clock,
        "watermark" => watermark: Millis,
        "next_minute" => next_minute: Option<Millis>,
        "utc_offset_secs" => utc_offset_secs: f64,
        "fleet" => fleet: Map<Id, Vehicle>,
        "sign_ons" => sign_ons: Added<SignOns>,
        "wakeups" => wakeups: Vec<(Millis, Id)>,
        "observed" => observed: Map<(Millis, Id), Vec<Observation>>,
        "taps" => taps: Map<(Millis, Hash), Tap>,
        "seen_taps" => seen_taps: Map<Hash, Millis>,
        "lapses" => lapses: Lapses,
        "diversions" => diversions: Added<Diversions>,
        "in_view_since" => in_view_since: Map<Id, Millis>,
        "labelled_share" => labelled_share: f64,
        "estimates" => estimates: Estimates,
        "driving" => driving: Added<Driving>,
        "rides" => rides: Rides,
        "signals" => signals: Signals,
        "counts" => counts: Counts,
        unstored twins,
        unstored timetable_fit,
    }

    struct Clock for clock::Clock {
        "now" => now: Option<Millis>,
        "is_confirmed" => is_confirmed: bool,
        "doubted" => doubted: Vec<Doubt>,
        "fleet" => fleet: Voices,
    }

    struct Doubt for clock::Doubt {
        "ping" => ping: Ping,
        "came" => came: Millis,
        "elapsed_secs" => elapsed_secs: f64,
    }

    struct Voices for clock::Voices {
        "voices" => voices: Map<Id, Voice>,
        "elapsed_secs" => elapsed_secs: f64,
        "limit" => limit: Millis,
        "pings_since_count" => pings_since_count: usize,
    }

    struct Voice for clock::Voice {
        "time" => time: Millis,
        "heard_secs" => heard_secs: f64,
        "is_repeated" => is_repeated: bool,
    }

    struct SignOns for sign_ons::SignOns {
        "by_trip" => by_trip: Map<Id, Vec<(Millis, Id)>>,
    }

    struct Vehicle for vehicle::Vehicle {
        "tracker" => tracker: Tracker,
        "watch" => watch: Watch,
        "held" => held: Vec<Ping>,
        "released" => released: Vec<Millis>,
        "interval_secs" => interval_secs: Option<f64>,
        "has_served" => has_served: bool,
        "occupancy_share" => occupancy_share: Option<f32>,
        "label" => label: Option<Id>,
        unstored named_trip,
        unstored recent_visits,
        unstored appeared,
        unstored leaps,
        unstored is_shared,
    }

    struct Counts for engine::Counts {
        "positions" => positions: Tally,
        "taps" => taps: Tally,
        "signal_events" => signal_events: Added<Tally>,
        "matched_pings" => matched_pings: u64,
        "pings_with_trip" => pings_with_trip: u64,
        "pings_with_known_trip" => pings_with_known_trip: u64,
        "spacing" => spacing: Map<Id, Spacing>,
    }

    struct Spacing for engine::Spacing {
        "headways" => headways: u64,
        "bunches" => bunches: u64,
        "gaps" => gaps: u64,
    }
}

type ObservedByPing = BTreeMap<(Time, VehicleId), Vec<observation::Observation>>;

impl Stored<Observed> for Map<(Millis, Id), Vec<Observation>> {
    fn save(live: &Observed) -> Self {
        let mut by_ping = ObservedByPing::new();
        for (time, vehicle, observation) in live.iter() {
            by_ping.entry((time, vehicle.clone())).or_default().push(observation.clone());
        }
        Stored::save(&by_ping)
    }

    fn restore(self) -> Observed {
        let mut observed = Observed::default();
        for ((time, vehicle), observations) in Stored::<ObservedByPing>::restore(self) {
            observed.add(time, &vehicle, &observations);
        }
        observed
    }
}
