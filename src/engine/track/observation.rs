//! What tracking finds out.

use std::sync::Arc;

use jiff::civil::Date;

use crate::base::time::Time;
use crate::engine::diversion::detour::Detour;
use crate::network::{LinkIdx, PatternIdx, RouteIdx, SignalIdx, TripIdx};

/// An observation is one fact that a tracker has established about its bus.
#[derive(Clone, Debug, PartialEq)]
pub enum Observation {
    Visit(Visit),
    /// The time that a link took, without dwell or waits at signals, as if the bus had stopped at both ends.
    Traversal {
        link: LinkIdx,
        route: RouteIdx,
        time: Time,
        running_secs: f64,
    },
    Passage(Passage),
    /// A dwell is about to outlast the priority window of the signal ahead.
    AtRisk {
        signal: SignalIdx,
        route: RouteIdx,
        time: Time,
    },
    /// The bus passed these calls unseen, or will from `time` on, so the headway behind it is unknown.
    Unseen {
        pattern: PatternIdx,
        calls: std::ops::Range<usize>,
        time: Time,
    },
    /// From the end of one trip to the start of the next, which is on this pattern.
    Layover {
        pattern: PatternIdx,
        time: Time,
        secs: f64,
    },
    Detour(Arc<Detour>),
}

/// A visit is a bus's time at a stop. One that did not halt has equal times.
#[derive(Clone, Debug, PartialEq)]
pub struct Visit {
    pub pattern: PatternIdx,
    pub call: usize,
    pub trip: Option<TripIdx>,
    pub service_date: Date,
    /// When tracking of this run began, which tells apart runs that share a trip id or have none.
    pub run_began: Time,
    /// Counts the run's visits from 1.
    pub ordinal: u32,
    /// Absent if the bus was first seen here.
    pub arrival: Option<Time>,
    /// Absent at the end of the trip, or if the bus was last seen here.
    pub departure: Option<Time>,
    /// The departure, or else the last time that the bus is known to have been here.
    pub time: Time,
}

impl Visit {
    /// TIDES's `trip_id_performed`.
    pub fn run_id(&self, vehicle: &str) -> String {
        format!("{vehicle}-{}", self.run_began.millis() / 1_000)
    }

    pub fn dwell_secs(&self) -> Option<f64> {
        Some(self.departure?.secs_since(self.arrival?))
    }
}

/// A passage is a bus's crossing of a signal, with or without priority.
#[derive(Clone, Debug, PartialEq)]
pub struct Passage {
    pub signal: SignalIdx,
    pub pattern: PatternIdx,
    pub has_priority: bool,
    pub time: Time,
    /// Absent when pings were too sparse to tell.
    pub halt: Option<Halt>,
    /// T_b: the dwell beyond T0 at the stop before.
    pub extra_dwell_secs: Option<f64>,
    /// How late the bus reached that stop.
    pub late_secs: Option<f64>,
}

/// A halt is the time that a bus lost at a signal, which is zero if it drove through.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Halt {
    pub standing_secs: f64,
    /// Standing, braking and pulling away.
    pub delay_secs: f64,
}
