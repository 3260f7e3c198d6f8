//! Finds the trip that a feed names by its route and start, and not by its id.

use jiff::ToSpan;
use jiff::civil::Date;
use serde::{Deserialize, Serialize};

use crate::base::ids::{RouteId, StopId};
use crate::base::time::{MINUTE_SECS, Time};
use crate::network::{Network, Trip, TripIdx};

/// Some feeds give a start only to the minute.
const SAME_START_SECS: f64 = MINUTE_SECS;

/// A journey is what a ping says of its trip besides the ids.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct Journey {
    pub start: Option<Start>,
    pub direction: Option<u8>,
    pub origin: Option<StopId>,
    /// What riders call the route.
    pub line_name: Option<RouteId>,
}

/// This is when a journey is timetabled to start.
#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
pub enum Start {
    At(Time),
    /// In seconds of a service day, as in GTFS.
    Clock {
        secs: u32,
        date: Option<Date>,
    },
}

impl Start {
    /// A start with no date is the nearest to `now`.
    pub fn time(self, network: &Network, now: Time) -> Time {
        let (secs, date) = match self {
            Self::At(time) => return time,
            Self::Clock { secs, date } => (secs, date),
        };
        let on = |date: Date| Time::service_origin(date, &network.zone).plus_secs(secs.into());
        if let Some(date) = date {
            return on(date);
        }
        let today = now.civil(&network.zone).date();
        let starts = [-1, 0, 1].map(|days| on(today.saturating_add(days.days())));
        starts.into_iter().min_by_key(|start| start.millis().abs_diff(now.millis())).unwrap_or(now)
    }
}

impl Journey {
    /// `None` unless one trip fits better than any other.
    pub(super) fn find(&self, network: &Network, route_id: &str, now: Time) -> Option<TripIdx> {
        let start = self.start?.time(network, now);
        let patterns = &network[network.route(route_id)?].patterns;
        let today = start.civil(&network.zone).date();
        let mut fits = Vec::new();
        for date in [today, today.saturating_sub(1.day())] {
            let secs = start.secs_since(Time::service_origin(date, &network.zone));
            for &index in patterns.iter().flat_map(|&pattern| &network[pattern].trips) {
                let trip = &network[index];
                if starts_at(trip, secs + f64::from(trip.listing.lead_secs)) {
                    fits.push((self.agreement(network, trip, date, route_id), index));
                }
            }
        }
        fits.sort();
        match fits[..] {
            [.., (second, _), (best, _)] if second == best => None,
            _ => fits.last().map(|&(_, trip)| trip),
        }
    }

    /// What a trip has in common with the journey, the surest sign first.
    fn agreement(&self, network: &Network, trip: &Trip, date: Date, route_id: &str) -> [bool; 4] {
        let pattern = &network[trip.pattern];
        [
            self.origin.as_ref() == Some(&network[pattern.calls[0].stop].id),
            *network[trip.listing.route].id == *route_id,
            self.direction == Some(trip.listing.direction.unwrap_or(pattern.direction)),
            network[trip.service].runs_on(date),
        ]
    }
}

fn starts_at(trip: &Trip, secs: f64) -> bool {
    if trip.frequencies.is_empty() {
        return (f64::from(trip.start_secs) - secs).abs() < SAME_START_SECS;
    }
    trip.frequencies.iter().any(|each| (f64::from(each.start_secs)..f64::from(each.end_secs)).contains(&secs))
}
