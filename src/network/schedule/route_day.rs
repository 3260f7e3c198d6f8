//! One route's timetable on one operating day.

use std::ops::Range;

use super::leg::Leg;
use super::runs::Run;
use crate::base::time::{MINUTE_SECS, Time};
use crate::network::{Network, TripIdx};

/// A route that needs no more than this fraction of a further bus does without it.
const BUS_ROUNDING_MARGIN: f64 = 0.15;
/// A route has branches while less than this share of a direction's trips are on its main pattern.
const MIN_MAIN_SHARE: f64 = 0.7;

/// A route day is a route's round trip on one day, which is its most used pattern in each direction.
#[derive(Default)]
pub struct RouteDay {
    pub legs: Vec<Leg>,
    /// Buses in service in each minute, counted from `first_minute`.
    buses: Vec<u16>,
    first_minute: Time,
}

/// A service is a route's timetable around one moment.
#[derive(Clone, Debug)]
pub struct Service {
    pub headway_secs: f64,
    /// For each leg, the nearest trip on its pattern, and the layover before it.
    pub legs: Vec<(TripIdx, f64)>,
    /// The buses that this headway takes on average; interlining makes it a fraction.
    pub paid_buses: f64,
    /// The whole buses that the route has.
    pub buses: u32,
    /// Whether so many of the trips around this time are on other patterns that its buses do not follow one another.
    pub is_branched: bool,
}

impl Service {
    /// The buses that its blocks need to run at another headway. A longer one frees none, since each has its trips.
    pub fn buses_at(&self, headway_secs: f64) -> u32 {
        let more = self.paid_buses * (self.headway_secs / headway_secs - 1.0);
        self.buses + (more - BUS_ROUNDING_MARGIN).ceil().max(0.0) as u32
    }

    /// Whether the timetable says how many buses it takes. If not, that is inferred.
    pub fn has_blocks(&self, network: &Network) -> bool {
        self.legs.iter().all(|&(trip, _)| network[trip].block.is_some())
    }
}

impl RouteDay {
    pub(super) fn new(network: &Network, runs: &[Run], day: &Range<Time>) -> Self {
        let Some(first_minute) = runs.first().map(|run| run.start) else { return Self::default() };
        let minute = |time: Time| (time.secs_since(first_minute) / MINUTE_SECS).ceil() as usize;
        let mut buses = vec![0_u16; runs.iter().map(|run| minute(run.released)).max().unwrap_or(0)];
        for run in runs {
            for count in &mut buses[minute(run.start)..minute(run.released)] {
                *count = count.saturating_add(1);
            }
        }
        let legs = (0..=1).filter_map(|direction| {
            let runs = runs.iter().filter(|run| run.pattern(network).direction == direction);
            Leg::new(network, runs.copied().collect(), day)
        });
        Self { legs: legs.collect(), buses, first_minute }
    }

    /// The most buses in service at once within `secs` of `time`, layovers included.
    pub fn buses_near(&self, time: Time, secs: f64) -> u32 {
        let elapsed_secs = time.secs_since(self.first_minute);
        let from_minute = ((elapsed_secs - secs) / MINUTE_SECS).floor().max(0.0);
        let to_minute = ((elapsed_secs + secs) / MINUTE_SECS).floor();
        let minutes = (to_minute + 1.0 - from_minute) as usize;
        self.buses.iter().skip(from_minute as usize).take(minutes).max().map_or(0, |&buses| buses.into())
    }

    /// The fewest buses in service at once in the `secs` up to `time`.
    pub fn buses_throughout(&self, time: Time, secs: f64) -> u32 {
        let minutes_ago = 0..=(secs / MINUTE_SECS) as u32;
        let counts =
            minutes_ago.map(|ago| self.buses_near(time.plus_secs(-f64::from(ago) * MINUTE_SECS), 0.0));
        counts.min().unwrap_or(0)
    }

    /// `None` if the route has no headway near this time.
    pub fn service(&self, network: &Network, time: Time) -> Option<Service> {
        let headways: Vec<_> = self.legs.iter().filter_map(|leg| leg.headway_secs(time)).collect();
        if headways.is_empty() {
            return None;
        }
        let headway_secs = headways.iter().sum::<f64>() / headways.len() as f64;
        let mut legs = Vec::new();
        for leg in &self.legs {
            legs.push((leg.nearest_trip(network, time)?, leg.layover_secs(time)));
        }
        let cycle_secs: f64 =
            legs.iter().map(|&(trip, layover_secs)| network[trip].duration_secs() + layover_secs).sum();
        let paid_buses = cycle_secs / headway_secs;
        let whole_buses = (paid_buses - BUS_ROUNDING_MARGIN).ceil() as u32;
        // Early and late in the day fewer buses are out than the headway takes, but the rest are on their way.
        let buses = whole_buses.min(self.buses_near(time, cycle_secs)).max(1);
        let is_branched = self.legs.iter().any(|leg| leg.main_share(network, time) < MIN_MAIN_SHARE);
        Some(Service { headway_secs, legs, paid_buses: paid_buses.min(buses.into()), buses, is_branched })
    }
}
