//! What kind of day is simulated: the `[simulation]` table of the configuration.

use std::collections::BTreeMap;
use std::ops::RangeInclusive;

use jiff::civil::{self, time};
use serde::Deserialize;

use crate::base::problem::suggest;

const INCIDENT_MINUTES: RangeInclusive<f64> = 1.0..=1_440.0;
const INCIDENT_FACTORS: RangeInclusive<f64> = 1.0..=10.0;
const DEFAULT_INCIDENT_FACTOR: f64 = 2.0;

/// Conditions are the demand, traffic, drivers and incidents of a simulated day.
#[derive(Clone, Debug, Deserialize)]
#[serde(default, deny_unknown_fields)]
pub struct Conditions {
    /// Local times between which riders and buses are scored. Absent means the whole operating day.
    pub from: Option<civil::Time>,
    pub until: Option<civil::Time>,
    /// Journeys begun off the peak, on routes that `riders_per_hour_by_route` leaves out.
    pub riders_per_trip: f64,
    pub riders_per_hour_by_route: BTreeMap<String, f64>,
    pub peaks: Vec<civil::Time>,
    /// Demand at the top of a peak, over that off it.
    pub peak_factor: f64,
    pub transfer_share: f64,
    /// The ids of the stops that are rail stations.
    pub rail_stations: Vec<String>,
    /// Scales the randomness of running times and terminal departures.
    pub variability: f64,
    pub boarding_secs: f64,
    pub alighting_secs: f64,
    pub ping_secs: u32,
    /// The share of drivers who ignore plans, holds and timing points.
    pub ignoring_share: f64,
    /// Absent means the most that the timetable has in service at once, plus the spares.
    pub fleet: Option<u32>,
    pub incidents: Vec<Incident>,
}

impl Default for Conditions {
    fn default() -> Self {
        Self {
            from: None,
            until: None,
            riders_per_trip: 20.0,
            riders_per_hour_by_route: BTreeMap::new(),
            peaks: vec![time(8, 0, 0, 0), time(17, 30, 0, 0)],
            peak_factor: 2.0,
            transfer_share: 0.3,
            rail_stations: Vec::new(),
            variability: 1.0,
            boarding_secs: 3.0,
            alighting_secs: 1.8,
            ping_secs: 10,
            ignoring_share: 0.1,
            fleet: None,
            incidents: Vec::new(),
        }
    }
}

named_enum! {
    /// A kind of incident. Its `meaning` says what the incident's target is.
    pub enum Kind {
        Surge "surge" "a route",
        Breakdown "breakdown" "a route",
        SlowLink "slow_link" "the stop where the link starts",
        DeadSignal "dead_signal" "a signal",
    }
}

/// An incident is a disruption in a simulated day. It is written `KIND:TARGET@HH:MM+MINUTES`, with `xFACTOR` after
/// it for the size of a surge or a slowing.
#[derive(Clone, Debug, PartialEq, Deserialize)]
#[serde(try_from = "String")]
pub struct Incident {
    pub kind: Kind,
    pub target: String,
    pub at: civil::Time,
    pub minutes: f64,
    pub factor: f64,
}

impl Incident {
    /// Parses what follows the kind.
    fn parse(kind: Kind, text: &str) -> Option<Self> {
        let (target, timing) = text.rsplit_once('@')?;
        let (at, size) = timing.split_once('+')?;
        let (minutes, factor) = match size.split_once('x') {
            Some((minutes, factor)) => (minutes, factor.parse().ok()?),
            None => (size, DEFAULT_INCIDENT_FACTOR),
        };
        let minutes = minutes.parse().ok()?;
        if !INCIDENT_MINUTES.contains(&minutes) || !INCIDENT_FACTORS.contains(&factor) {
            return None;
        }
        Some(Self { kind, target: target.to_owned(), at: at.parse().ok()?, minutes, factor })
    }
}

impl TryFrom<String> for Incident {
    type Error = String;

    fn try_from(text: String) -> Result<Self, String> {
        let (name, rest) = text.split_once(':').unwrap_or((&text, ""));
        let Some(kind) = Kind::ALL.into_iter().find(|kind| kind.name() == name) else {
            let names = Kind::ALL.map(Kind::name);
            let remedy = suggest(name, names, &format!("use one of {}", names.join(", ")));
            return Err(format!("{name:?} is no kind of incident; {remedy}"));
        };
        Self::parse(kind, rest).ok_or_else(|| {
            let target = kind.meaning();
            format!(
                "write {name}:ID@HH:MM+MINUTES[xFACTOR], with the id of {target} and a factor from 1 to 10"
            )
        })
    }
}

impl std::fmt::Display for Incident {
    fn fmt(&self, f: &mut std::fmt::Formatter) -> std::fmt::Result {
        let Self { target, minutes, factor, .. } = self;
        write!(f, "{}  ", self.at.strftime("%H:%M"))?;
        match self.kind {
            Kind::Surge => write!(f, "route {target} has {factor} times its usual riders"),
            Kind::Breakdown => write!(f, "a bus of route {target} breaks down"),
            Kind::SlowLink => write!(f, "the road after stop {target} is {factor} times as slow"),
            Kind::DeadSignal => write!(f, "signal {target} stops granting priority"),
        }?;
        write!(f, ", for {minutes} minutes")
    }
}
