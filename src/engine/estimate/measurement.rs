//! A corridor as it is running, or is forecast to: the estimates read out along each route's round trip.

use super::rolling::Sums;
use crate::base::time::Time;
use crate::model::profile::random_wait;
use crate::network::schedule::Service;
use crate::network::{PatternIdx, RouteIdx};

#[derive(Clone, Copy, Debug, PartialEq, Eq, serde::Serialize)]
#[serde(rename_all = "snake_case")]
pub enum DemandSource {
    Measured,
    Assumed,
}

impl DemandSource {
    pub fn name(self) -> &'static str {
        match self {
            Self::Measured => "measured",
            Self::Assumed => "assumed",
        }
    }
}

/// A measurement is the times and flows of a corridor at one moment, present or forecast.
#[derive(Clone, Debug)]
pub struct Measurement {
    pub time: Time,
    pub demand: DemandSource,
    /// α and β
    pub boarding_secs: f64,
    pub alighting_secs: f64,
    /// The routes in service whose buses and demand are known; never empty.
    pub routes: Vec<RouteMeasure>,
    pub transfers: Vec<TransferMeasure>,
}

/// This is one route's part of a measurement, with its calls in the order of a round trip.
#[derive(Clone, Debug)]
pub struct RouteMeasure {
    pub route: RouteIdx,
    pub service: Service,
    pub tracked_buses: u32,
    pub regularity: Regularity,
    /// What riders from other buses waited, and how many recent ones that rests on.
    pub transfer_wait: Sums,
    pub calls: Vec<CallMeasure>,
    /// Whether the layovers in `calls` are what a plan must allow, and not what buses happened to take.
    pub has_set_layovers: bool,
}

/// Regularity is the mean and spread of the gaps between a route's buses, over its stops.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Regularity {
    pub mean_secs: f64,
    pub sd_secs: f64,
}

impl Regularity {
    /// How much longer riders wait than they would for even buses at the scheduled headway.
    pub fn excess_wait_secs(self, scheduled_secs: f64) -> f64 {
        random_wait(self.mean_secs, self.sd_secs) - scheduled_secs / 2.0
    }
}

/// These are the times and flows of one route at one stop.
#[derive(Clone, Debug)]
pub struct CallMeasure {
    pub pattern: PatternIdx,
    pub call: usize,
    /// From the call before, with waits at signals that give this route no priority. For the first call of a
    /// direction it is the layover, which includes the dwells at both terminal stops.
    pub running_secs: f64,
    pub dwell_secs: f64,
    pub dwell_sd_secs: f64,
    /// T0
    pub scheduled_dwell_secs: f64,
    /// At priority signals before the next call.
    pub signal_delay_secs: f64,
    /// Riders a minute.
    pub boardings: f64,
    pub alightings: f64,
}

/// This is a flow of riders between two calls.
///
/// Each end is an index into the measurement's routes, and one into that route's calls.
#[derive(Clone, Copy, Debug)]
pub struct TransferMeasure {
    /// Absent for rail, and for a route outside the measurement.
    pub from: Option<(usize, usize)>,
    pub to: (usize, usize),
    /// Riders a minute.
    pub flow: f64,
}
