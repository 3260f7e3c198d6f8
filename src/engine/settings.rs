//! The settings that the core runs on. Each struct is a table of the configuration file.

use std::collections::{BTreeMap, BTreeSet};
use std::sync::{Arc, OnceLock};

use jiff::civil::time;
use rustc_hash::FxHashMap;
use serde::Deserialize;

use crate::base::ids::CorridorId;
use crate::base::time::MINUTE_SECS;
use crate::model::scenario::{Parameters, default};
use crate::network::ridership::Ridership;
use crate::network::schedule::Service;
use crate::network::{ListedTransfer, RouteIdx, Trip};

/// A rider who goes by a printed time comes this long before it, and so catches a bus that is no earlier.
pub const RIDER_EARLY_SECS: f64 = 2.0 * MINUTE_SECS;
/// Both kinds of rider come over a range of headways that is this share of the one in its middle: from 10 to 20 minutes.
const MIXED_HEADWAYS_SHARE: f64 = 2.0 / 3.0;
/// A headway within this of the limit is at the limit, whatever the rounding.
const HEADWAY_TOLERANCE_SECS: f64 = 1.0;

/// The settings are one network's configuration, with its routes resolved.
#[derive(Clone, Debug, Default)]
pub struct Settings {
    pub tracking: Tracking,
    pub demand: Demand,
    pub costs: Costs,
    pub planning: Planning,
    pub holding: Holding,
    pub corridors: Vec<Corridor>,
    /// Worked out from `corridors` when it is first needed.
    pub corridors_by_route: OnceLock<FxHashMap<RouteIdx, usize>>,
    pub has_taps: bool,
    /// Empty unless a table of counts is given.
    pub ridership: Arc<Ridership>,
    /// Empty unless a table of connections is given.
    pub connections: Arc<[ListedTransfer]>,
}

impl Settings {
    /// Whether any corridor puts its proposals in force by itself.
    pub fn adopts_plans(&self) -> bool {
        self.corridors.iter().any(|corridor| corridor.mode == Mode::Auto)
    }

    /// From a trip's last stop until its bus can start the next: the longer of what it needs and its driver's due.
    pub fn turnaround_secs(&self) -> f64 {
        self.holding.min_layover_secs.max(self.planning.min_layover_minutes.unwrap_or(0.0) * MINUTE_SECS)
    }

    pub fn corridor_of(&self, route: RouteIdx) -> Option<usize> {
        let by_route = self.corridors_by_route.get_or_init(|| {
            let corridors = self.corridors.iter().enumerate();
            corridors
                .flat_map(|(index, corridor)| corridor.routes.iter().map(move |&route| (route, index)))
                .collect()
        });
        by_route.get(&route).copied()
    }
}

/// A corridor is a set of routes that are optimised together.
#[derive(Clone, Debug)]
pub struct Corridor {
    pub name: CorridorId,
    pub routes: Vec<RouteIdx>,
    pub spare_buses: u32,
    pub mode: Mode,
}

/// A mode is how a corridor's proposals come into force.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Deserialize, clap::ValueEnum)]
#[serde(rename_all = "snake_case")]
pub enum Mode {
    /// A person approves or rejects each proposal.
    #[default]
    Advise,
    /// Proposals take effect by themselves.
    Auto,
}

/// These are the tolerances and limits for matching pings to routes.
#[derive(Clone, Debug, Deserialize)]
#[serde(default, deny_unknown_fields)]
pub struct Tracking {
    pub max_offset_m: f64,
    pub silence_secs: f64,
    pub reorder_secs: f64,
    pub default_dwell_secs: f64,
    /// Absent means: only in a feed where few pings name a trip or route.
    pub match_unassigned: Option<bool>,
    pub min_coverage: f64,
    pub max_vehicles: usize,
}

impl Default for Tracking {
    fn default() -> Self {
        Self {
            max_offset_m: 60.0,
            silence_secs: 360.0,
            reorder_secs: 45.0,
            default_dwell_secs: 30.0,
            match_unassigned: None,
            min_coverage: 0.6,
            max_vehicles: 100_000,
        }
    }
}

/// These are the rules for turning taps into demand, and what to assume without them.
#[derive(Clone, Debug, Deserialize)]
#[serde(default, deny_unknown_fields)]
pub struct Demand {
    /// Assumed for each route when there are no taps or counts.
    pub boardings_per_hour: Option<f64>,
    pub boardings_per_hour_by_route: BTreeMap<String, f64>,
    pub tap_share: f64,
    pub boarding_secs: Option<f64>,
    pub alighting_secs: Option<f64>,
    pub transfer_window_minutes: f64,
    pub transfer_walk_m: f64,
    pub tap_silence_minutes: f64,
    pub max_tap_lateness_hours: f64,
    pub max_cards: usize,
}

impl Default for Demand {
    fn default() -> Self {
        Self {
            boardings_per_hour: None,
            boardings_per_hour_by_route: BTreeMap::new(),
            tap_share: 1.0,
            boarding_secs: None,
            alighting_secs: None,
            transfer_window_minutes: 60.0,
            transfer_walk_m: 400.0,
            tap_silence_minutes: 15.0,
            max_tap_lateness_hours: 8.0,
            max_cards: 10_000_000,
        }
    }
}

impl Demand {
    pub fn assumed_per_hour(&self, route: &str) -> Option<f64> {
        self.boardings_per_hour_by_route.get(route).copied().or(self.boardings_per_hour)
    }
}

/// Costs are the prices of riders' and buses' time, per minute in any one currency.
#[derive(Clone, Debug, Deserialize)]
#[serde(default, deny_unknown_fields)]
pub struct Costs {
    /// What to call the money in which the values are given.
    pub currency: String,
    pub wait_value: f64,
    pub boarding_delay_value: f64,
    pub in_vehicle_value: f64,
    pub vehicle_cost: f64,
    pub seat_cost: f64,
    pub capacity: f64,
    pub capacity_by_route: BTreeMap<String, f64>,
}

impl Costs {
    pub fn capacity_of(&self, route: &str) -> f64 {
        self.capacity_by_route.get(route).copied().unwrap_or(self.capacity)
    }
}

impl Default for Costs {
    fn default() -> Self {
        let Parameters { wait_value, boarding_delay_value, in_vehicle_value, .. } = Parameters::default();
        Self {
            currency: "cost units".to_owned(),
            wait_value,
            boarding_delay_value,
            in_vehicle_value,
            vehicle_cost: default::vehicle_cost(),
            seat_cost: 0.0,
            capacity: default::capacity(),
            capacity_by_route: BTreeMap::new(),
        }
    }
}

named_enum! {
    /// A trip remedy is a kind of thing that can be done about a bus with a long gap ahead of it.
    pub enum TripRemedy {
        ShortTurn "short_turn" "turn it short",
        Express "express" "have it pass some stops",
        Move "move" "put back the trip ahead of it",
        AddTrip "add_trip" "send a spare into the gap",
    }
}

/// These are the limits on what a plan may change, and on how often.
#[derive(Clone, Debug, Deserialize)]
#[serde(default, deny_unknown_fields)]
pub struct Planning {
    /// Local times. The first also starts the operating day.
    pub period_starts: Vec<jiff::civil::Time>,
    pub headway_step_minutes: f64,
    pub slack_step_minutes: f64,
    pub clock_face: bool,
    /// How far a headway may be from the timetable's, as a share of it.
    pub headway_range: f64,
    pub max_slack_minutes: f64,
    /// Absent means hubs and terminals.
    pub slack_stops: Option<Vec<String>>,
    /// Where a bus can turn short, besides the stops at which a timetabled pattern ends.
    pub short_turn_stops: Vec<String>,
    /// Read through [`Planning::remedies`].
    pub remedies: Option<Vec<TripRemedy>>,
    /// Routes less frequent than this keep their printed departures.
    pub printed_headway_minutes: f64,
    /// Absent means that plans keep the layovers that buses are taking.
    pub min_layover_minutes: Option<f64>,
    /// False where a bus that a plan does without would be paid for all the same.
    pub release_buses: bool,
    pub review_minutes: f64,
    pub min_gain: f64,
    pub min_plan_life_minutes: f64,
    pub proposal_life_minutes: f64,
}

impl Default for Planning {
    fn default() -> Self {
        Self {
            period_starts: vec![time(3, 0, 0, 0)],
            headway_step_minutes: 0.5,
            slack_step_minutes: 0.5,
            clock_face: false,
            headway_range: 1.0 / 3.0,
            max_slack_minutes: 2.0,
            slack_stops: None,
            short_turn_stops: Vec::new(),
            remedies: None,
            printed_headway_minutes: 15.0,
            min_layover_minutes: None,
            release_buses: true,
            review_minutes: 15.0,
            min_gain: 0.0,
            min_plan_life_minutes: 60.0,
            proposal_life_minutes: 15.0,
        }
    }
}

impl Planning {
    /// What proposals may do with single trips. Only short turns have helped in simulation, so by default there are no
    /// others, and those come once the agency has said where its buses may turn.
    pub fn remedies(&self) -> &[TripRemedy] {
        let usual: &[_] = if self.short_turn_stops.is_empty() { &[] } else { &[TripRemedy::ShortTurn] };
        self.remedies.as_deref().unwrap_or(usual)
    }

    /// Whether a route keeps its printed departures unless a person moves them.
    pub fn leaves_alone(&self, service: &Service) -> bool {
        self.is_infrequent(service.headway_secs) || service.is_branched
    }

    /// The share of the riders of trips like this one who come for a printed time. It is a half at the headway from
    /// which a route counts as infrequent.
    pub fn printed_share(&self, trip: &Trip, headway_secs: f64) -> f64 {
        if !trip.has_exact_times() {
            return 0.0;
        }
        let beyond = headway_secs / (self.printed_headway_minutes * MINUTE_SECS) - 1.0;
        (0.5 + beyond / MIXED_HEADWAYS_SHARE).clamp(0.0, 1.0)
    }

    fn is_infrequent(&self, headway_secs: f64) -> bool {
        headway_secs > self.printed_headway_minutes * MINUTE_SECS + HEADWAY_TOLERANCE_SECS
    }

    /// Whether riders come for the printed times of trips like this one, and not at random.
    pub fn goes_by_printed_times(&self, trip: &Trip, headway_secs: f64) -> bool {
        self.is_infrequent(headway_secs) && trip.has_exact_times()
    }

    pub fn day_starts(&self) -> jiff::civil::Time {
        self.period_starts.first().copied().unwrap_or_default()
    }
}

/// These are the limits on where and for how long a bus may be held.
#[derive(Clone, Debug, Deserialize)]
#[serde(default, deny_unknown_fields)]
pub struct Holding {
    /// Where buses may be held, besides terminals.
    pub control_stops: BTreeSet<String>,
    pub max_hold_secs: f64,
    pub max_terminal_hold_secs: f64,
    /// For a connection, at a timing point that is not a control stop.
    pub max_hub_hold_secs: f64,
    /// The least time in which a bus turns round.
    pub min_layover_secs: f64,
}

impl Default for Holding {
    fn default() -> Self {
        Self {
            control_stops: BTreeSet::new(),
            max_hold_secs: 90.0,
            max_terminal_hold_secs: 300.0,
            max_hub_hold_secs: 300.0,
            min_layover_secs: 60.0,
        }
    }
}
