//! Turns counts of riders into flows at a route's stops.

use std::collections::BTreeMap;

use jiff::civil::{Date, Weekday};

use crate::base::time::{DAY_HOURS, HOUR_SECS, MINUTE_SECS, Time};
use crate::network::schedule::{Leg, Schedule};
use crate::network::{Network, RouteIdx, StopIdx};

/// An hour with no count takes one from this near. Counted trips are often a sample, so they reach further.
const HOURLY_REACH_HOURS: u8 = 1;
const TRIP_REACH_HOURS: u8 = 3;

#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub enum DayKind {
    Weekday,
    Saturday,
    Sunday,
}

impl DayKind {
    pub fn of(date: Date) -> Self {
        match date.weekday() {
            Weekday::Saturday => Self::Saturday,
            Weekday::Sunday => Self::Sunday,
            _ => Self::Weekday,
        }
    }
}

/// A period is what a count is the mean of. Hours are local, from 0 to 23.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub(super) enum Period {
    /// One trip that starts in this hour.
    Trip(u8),
    Hour(u8),
    Day,
}

/// A stop flow is the riders who board and alight at a stop, or along a route if no stop is named.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct StopFlow {
    pub direction: Option<u8>,
    pub stop: Option<StopIdx>,
    pub boardings: f64,
    pub alightings: f64,
}

/// These are the counts for one direction of a route, or for both. A count with no kind of day is for any.
pub(super) type Counts = BTreeMap<(Option<DayKind>, Period), Vec<StopFlow>>;

/// Ridership is a table of counts, resolved against a network.
#[derive(Debug, Default)]
pub struct Ridership {
    pub(super) routes: BTreeMap<RouteIdx, BTreeMap<Option<u8>, Counts>>,
}

impl Period {
    /// How many hours a count is from an hour of the day; `None` if it is too far to stand for it.
    fn hours_from(self, hour: u8) -> Option<u8> {
        let (own, reach) = match self {
            Self::Trip(own) => (own, TRIP_REACH_HOURS),
            Self::Hour(own) => (own, HOURLY_REACH_HOURS),
            Self::Day => return Some(DAY_HOURS as u8),
        };
        let apart = own.abs_diff(hour);
        Some(apart.min(DAY_HOURS as u8 - apart)).filter(|&apart| apart <= reach)
    }
}

impl Ridership {
    pub fn has_route(&self, route: RouteIdx) -> bool {
        self.routes.contains_key(&route)
    }

    /// A route's flows in riders a minute; `None` if nothing was counted near this time on this kind of day.
    pub fn flows(
        &self,
        network: &Network,
        schedule: &Schedule,
        route: RouteIdx,
        time: Time,
    ) -> Option<Vec<StopFlow>> {
        let directions = self.routes.get(&route)?;
        let hour = time.civil(&network.zone).hour() as u8;
        let day_start = schedule.span.start.civil(&network.zone);
        let mut flows = Vec::new();
        for (&direction, counts) in directions {
            let Some((period, counted)) = nearest(counts, DayKind::of(day_start.date()), hour) else {
                continue;
            };
            let legs = schedule.route(route).legs.iter();
            let legs: Vec<_> = legs
                .filter(|leg| direction.is_none_or(|own| own == network[leg.pattern].direction))
                .collect();
            let factor = periods_per_minute(period, &legs, schedule, time);
            flows.extend(counted.iter().map(|flow| StopFlow {
                boardings: factor * flow.boardings,
                alightings: factor * flow.alightings,
                ..*flow
            }));
        }
        (!flows.is_empty()).then_some(flows)
    }
}

fn nearest(counts: &Counts, today: DayKind, hour: u8) -> Option<(Period, &[StopFlow])> {
    let usable = counts.iter().filter(|((day, _), _)| day.is_none_or(|day| day == today));
    let ranked = usable.filter_map(|(&(day, period), flows)| {
        Some(((period.hours_from(hour)?, day.is_none()), period, flows))
    });
    ranked.min_by_key(|&(rank, ..)| rank).map(|(_, period, flows)| (period, flows.as_slice()))
}

/// A day's riders are shared evenly among its trips.
fn periods_per_minute(period: Period, legs: &[&Leg], schedule: &Schedule, time: Time) -> f64 {
    let trips_per_minute: f64 =
        legs.iter().filter_map(|leg| leg.headway_secs(time)).map(|secs| MINUTE_SECS / secs).sum();
    match period {
        Period::Trip(_) => trips_per_minute,
        Period::Hour(_) => MINUTE_SECS / HOUR_SECS,
        Period::Day => {
            let trips: usize = legs.iter().map(|leg| leg.runs_within(schedule.span.clone()).len()).sum();
            trips_per_minute / trips.max(1) as f64
        }
    }
}
