//! One route's timetable on one operating day.

use std::ops::Range;

use super::leg::Leg;
use super::runs::Run;
use crate::base::time::{MINUTE_SECS, Time};
use crate::network::{Network, TripIdx};

/// A route's round trip: its most used pattern in each direction.
#[derive(Default)]
pub struct RouteDay {
    pub legs: Vec<Leg>,
    /// Buses in service in each minute, counted from `first_minute`.
    buses: Vec<u16>,
    first_minute: Time,
}

/// A route's timetable around one moment.
#[derive(Clone, Debug)]
pub struct Service {
    pub headway_secs: f64,
    /// For each leg, the nearest trip on its pattern, and the layover before it.
    pub legs: Vec<(TripIdx, f64)>,
    /// The buses that this headway takes on average; interlining makes it a fraction.
    pub paid_buses: f64,
    /// The whole buses that the route has.
    pub buses: u32,
}

impl RouteDay {
    pub(super) fn new(network: &Network, runs: &[Run], day: &Range<Time>) -> Self {
        let Some(first_minute) = runs.first().map(|run| run.start) else { return Self::default() };
        let minute = |time: Time| (time.secs_since(first_minute) / MINUTE_SECS).ceil() as usize;
        let mut buses = vec![0_u16; runs.iter().map(|run| minute(run.released)).max().unwrap_or(0)];
        for run in runs {
            buses[minute(run.start)..minute(run.released)]
                .iter_mut()
                .for_each(|count| *count = count.saturating_add(1));
        }
        let legs = (0..=1).filter_map(|direction| {
            let runs = runs.iter().filter(|run| network[network[run.trip].pattern].direction == direction);
            Leg::new(network, runs.copied().collect(), day)
        });
        Self { legs: legs.collect(), buses, first_minute }
    }

    /// The most buses in service at once within `secs` of `time`, layovers included.
    pub fn buses_near(&self, time: Time, secs: f64) -> u32 {
        let minute = |offset: f64| ((time.secs_since(self.first_minute) + offset) / MINUTE_SECS).floor();
        let count = (minute(secs) + 1.0 - minute(-secs).max(0.0)) as usize;
        self.buses.iter().skip(minute(-secs) as usize).take(count).max().map_or(0, |&buses| buses.into())
    }

    /// `None` if the route has no headway near this time.
    pub fn service(&self, network: &Network, time: Time) -> Option<Service> {
        let headways: Vec<_> = self.legs.iter().filter_map(|leg| leg.headway_secs(time)).collect();
        let headway_secs = headways.iter().sum::<f64>() / headways.len() as f64;
        let legs =
            self.legs.iter().map(|leg| Some((leg.nearest_trip(network, time)?, leg.layover_secs(time))));
        let legs: Vec<_> = legs.collect::<Option<_>>().filter(|_| !headways.is_empty())?;
        let cycle_secs: f64 =
            legs.iter().map(|&(trip, layover_secs)| network[trip].duration_secs() + layover_secs).sum();
        let paid_buses = cycle_secs / headway_secs;
        // Early and late in the day fewer buses are out than the headway takes, but the rest are on their way.
        let buses = ((paid_buses - 0.15).ceil() as u32).min(self.buses_near(time, cycle_secs)).max(1);
        Some(Service { headway_secs, legs, paid_buses: paid_buses.min(buses.into()), buses })
    }
}
