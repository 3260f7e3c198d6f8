//! A corridor as it is running, or is forecast to: the estimates read out along each route's round trip.

use std::borrow::Cow;

use super::punctuality::Punctuality;
use super::rolling::Sums;
use crate::base::time::Time;
use crate::model::Load;
use crate::model::profile::random_wait;
use crate::network::schedule::Service;
use crate::network::{PatternIdx, RouteIdx};

/// A demand source is how riders are known. The later is the less sure.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, serde::Serialize)]
#[serde(rename_all = "snake_case")]
pub enum DemandSource {
    /// From taps, or from a table of counts.
    Measured,
    /// A configured figure.
    Assumed,
    /// The riders for whom the timetable's headway is the best one.
    Implied,
}

impl DemandSource {
    pub fn name(self) -> &'static str {
        match self {
            Self::Measured => "measured",
            Self::Assumed => "assumed",
            Self::Implied => "implied",
        }
    }
}

/// A measurement is the times and flows of a corridor at one moment, present or forecast.
#[derive(Clone, Debug)]
pub struct Measurement {
    pub time: Time,
    /// α and β
    pub boarding_secs: f64,
    pub alighting_secs: f64,
    /// The routes in service whose buses and demand are known; never empty.
    pub routes: Vec<RouteMeasure>,
    pub transfers: Vec<TransferMeasure>,
}

impl Measurement {
    /// The least sure of its routes' sources.
    pub fn demand(&self) -> DemandSource {
        self.routes.iter().map(|route| route.demand).max().unwrap_or(DemandSource::Measured)
    }

    /// The part that some routes make up; `None` if there are none. Riders from the other routes come at random.
    pub fn part(&self, is_kept: impl Fn(&RouteMeasure) -> bool) -> Option<Cow<'_, Self>> {
        if self.routes.iter().all(&is_kept) {
            return Some(Cow::Borrowed(self));
        }
        let mut routes = Vec::new();
        let mut new_indices = vec![None; self.routes.len()];
        for (index, route) in self.routes.iter().enumerate().filter(|(_, route)| is_kept(route)) {
            new_indices[index] = Some(routes.len());
            routes.push(route.clone());
        }
        let place = |(route, call): (usize, usize)| Some((new_indices[route]?, call));
        let transfers = self.transfers.iter().filter_map(|transfer| {
            Some(TransferMeasure {
                from: transfer.from.and_then(place),
                to: place(transfer.to)?,
                flow: transfer.flow,
            })
        });
        let transfers = transfers.collect();
        (!routes.is_empty()).then_some(Cow::Owned(Self { routes, transfers, ..*self }))
    }
}

/// This is one route's part of a measurement, with its calls in the order of a round trip.
#[derive(Clone, Debug)]
pub struct RouteMeasure {
    pub route: RouteIdx,
    pub service: Service,
    pub tracked_buses: u32,
    /// Those that have stalled, fallen silent or left the route, and so are not among those tracked.
    pub lost_buses: u32,
    pub demand: DemandSource,
    pub regularity: Regularity,
    /// Present if its riders go by its printed times.
    pub timekeeping: Option<Timekeeping>,
    /// What riders from other buses waited, and how many recent ones that rests on.
    pub transfer_wait: Sums,
    pub calls: Vec<CallMeasure>,
    /// Whether the layovers in `calls` are what a plan must allow, and not what buses happened to take.
    pub has_set_layovers: bool,
}

/// Timekeeping is how well a route keeps its printed times.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Timekeeping {
    /// Absent if too few departures have been seen lately.
    pub punctuality: Option<Punctuality>,
    /// The share of the timetable's buses that are not there.
    pub missing_share: f64,
}

/// Regularity is the mean and spread of the gaps between a route's buses, over its stops.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Regularity {
    pub mean_secs: f64,
    pub sd_secs: f64,
}

impl Regularity {
    /// `None` if there are no gaps.
    pub fn of(gaps: Sums) -> Option<Self> {
        Some(Self { mean_secs: gaps.mean().filter(|&mean| mean > 0.0)?, sd_secs: gaps.sd()? })
    }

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

impl RouteMeasure {
    /// A timetable with no blocks does not show whether a bus waits for the next departure or the one after, so it is
    /// read as taking the fewest buses. This adds those that are there, and that the measured round trip has work for.
    pub fn count_buses_on_layover(&mut self) {
        let round_trip_secs: f64 =
            self.calls.iter().map(|call| call.running_secs + call.dwell_secs + call.signal_delay_secs).sum();
        let at_work = (round_trip_secs / self.service.headway_secs).round() as u32;
        let more = at_work.min(self.tracked_buses + self.lost_buses).saturating_sub(self.service.buses);
        self.service.buses += more;
        self.service.paid_buses += f64::from(more);
    }

    /// The riders a minute who are carried on from each call.
    pub fn flows(&self) -> impl Iterator<Item = f64> {
        self.calls.iter().scan(Load::default(), |load, call| {
            *load = load.next(call.alightings, call.boardings);
            Some(load.leaving)
        })
    }
}
