//! What is kept about one incident.

use std::cmp::Ordering;

use crate::base::geo::LatLon;
use crate::base::ids::{Key, RouteId, SignalId, StopId, VehicleId};
use crate::base::time::Time;
use crate::service::Action;

named_enum! {
    /// The kinds of incident. Among those that cost riders the same, the first is listed first.
    pub enum Kind {
        FeedStale "feed_stale" "stale feed",
        StalledBus "stalled_bus" "stalled bus",
        OffRoute "off_route" "bus off route",
        SilentBus "silent_bus" "silent bus",
        MissedTrip "missed_trip" "missed trip",
        SignalFailing "signal_failing" "failing signal",
        SilentRadio "silent_radio" "silent radio",
        Gap "gap" "gap",
        Bunching "bunching" "bunch",
        Diversion "diversion" "diversion",
        OtherService "other_service" "another day's service",
        ChangeEnding "change_ending" "change about to end",
    }
}

impl Kind {
    /// Whether it is about one bus that may be out of service.
    pub fn is_about_a_bus(self) -> bool {
        matches!(self, Self::StalledBus | Self::OffRoute | Self::SilentBus)
    }

    /// Whether something might be done about it with single trips.
    pub fn has_remedies(self) -> bool {
        matches!(self, Self::MissedTrip | Self::Gap | Self::Bunching)
    }
}

/// A trouble is something that is wrong at one minute.
#[derive(Clone, Debug, PartialEq)]
pub struct Trouble {
    pub kind: Kind,
    pub since: Time,
    pub route: Option<RouteId>,
    pub vehicle: Option<VehicleId>,
    /// The nearest stop.
    pub stop: Option<StopId>,
    pub signal: Option<SignalId>,
    pub position: Option<LatLon>,
    /// What is wrong and what to do, each in a sentence or two.
    pub summary: String,
    pub remedy: String,
    /// An estimate of what riders lose while it lasts. It is absent while demand is unknown.
    pub rider_minutes_per_hour: Option<f64>,
    /// For a diversion, the roads that buses are taking, and the stops that they miss.
    pub paths: Vec<Vec<LatLon>>,
    pub missed_stops: Vec<StopId>,
    /// The change that would make the timetable say what the buses are doing.
    pub suggestion: Option<Action>,
}

impl Trouble {
    /// Returns a trouble that is about no route, bus or place.
    pub(super) fn new(kind: Kind, since: Time, summary: String, remedy: String) -> Self {
        Self {
            kind,
            since,
            route: None,
            vehicle: None,
            stop: None,
            signal: None,
            position: None,
            summary,
            remedy,
            rider_minutes_per_hour: None,
            paths: Vec::new(),
            missed_stops: Vec::new(),
            suggestion: None,
        }
    }

    /// Orders troubles by urgency: a stale feed, which hides all else, and then the costliest.
    pub fn rank(&self, other: &Self) -> Ordering {
        let is_stale = |trouble: &Self| trouble.kind == Kind::FeedStale;
        let cost = |trouble: &Self| trouble.rider_minutes_per_hour.unwrap_or(-1.0);
        is_stale(other)
            .cmp(&is_stale(self))
            .then(cost(other).total_cmp(&cost(self)))
            .then(self.kind.cmp(&other.kind))
    }
}

/// An incident is one trouble, from its start to its end.
#[derive(Clone, Debug, PartialEq)]
pub struct Incident {
    /// It is made from the trouble, so reading the same records again after a crash gives the same id.
    pub id: Key,
    pub start: Time,
    /// The latest minute at which the trouble was seen. For a closed incident, this is its end.
    pub last_seen: Time,
    pub is_closed: bool,
    /// As it is now or, once the incident has closed, as it was at its worst.
    pub trouble: Trouble,
    pub worst: Option<Trouble>,
    /// What riders have lost so far, in the minutes at which that was known.
    pub rider_minutes: Option<f64>,
    /// What was said of it as it went on, oldest first.
    pub wordings: Vec<Wording>,
}

/// A wording is an incident's summary and place, as they were at one minute.
#[derive(Clone, Debug, PartialEq)]
pub struct Wording {
    pub time: Time,
    pub summary: String,
    pub position: Option<LatLon>,
}

impl Incident {
    /// The latest that had been said by a time or, if it had yet to be noticed, the first.
    pub fn wording_at(&self, time: Time) -> Option<&Wording> {
        self.wordings.iter().rfind(|wording| wording.time <= time).or(self.wordings.first())
    }

    pub fn end(&self) -> Option<Time> {
        self.is_closed.then_some(self.last_seen)
    }

    pub fn was_open_at(&self, time: Time) -> bool {
        self.start <= time && self.end().is_none_or(|end| time <= end)
    }
}

/// An acknowledgement says that someone has taken an incident in hand, or has dismissed it as false.
#[derive(Clone, Debug, PartialEq)]
pub struct Acknowledgement {
    pub incident: Key,
    pub author: String,
    pub time: Time,
    pub is_dismissal: bool,
}
