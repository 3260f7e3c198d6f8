//! The inputs of a simulated day.

use std::iter;
use std::ops::Range;

use super::day::Day;
use crate::base::rng::Rng;
use crate::base::time::{HOUR_SECS, MINUTE_SECS, Time};
use crate::config::simulation::Conditions;
use crate::engine::settings::Settings;
use crate::network::Network;
use crate::network::schedule::Schedule;

/// Buses run for this long before the scored hours, to fill the routes, and after them, to take everyone home.
const MARGIN_SECS: f64 = 1.5 * HOUR_SECS;
/// The first buses need this long to come from the depot and load.
const BEFORE_SERVICE_SECS: f64 = 5.0 * MINUTE_SECS;
/// The last buses have this long to finish if they are late.
const AFTER_SERVICE_SECS: f64 = 20.0 * MINUTE_SECS;

/// The world is everything that is fixed for one simulated day.
pub struct World<'a> {
    pub network: &'a Network,
    pub settings: &'a Settings,
    pub conditions: &'a Conditions,
    pub schedule: &'a Schedule,
    pub day: Day,
    /// The time that is simulated: the scored hours and a margin on each side.
    pub span: Range<Time>,
    pub(super) rng: Rng,
}

impl<'a> World<'a> {
    /// Returns `None` if no bus runs in the hours to be scored.
    pub fn new(
        network: &'a Network,
        settings: &'a Settings,
        conditions: &'a Conditions,
        schedule: &'a Schedule,
        seed: u64,
    ) -> Option<Self> {
        let legs = network.bus_routes().flat_map(|route| &schedule.route(route).legs);
        let runs: Vec<_> =
            legs.flat_map(|leg| &leg.runs).filter(|run| schedule.span.contains(&run.start)).collect();
        let service_start = runs.iter().map(|run| run.start).min()?;
        let service_end = runs.iter().map(|run| run.end).max()?;

        let mut day = Day::new(network, conditions, &schedule.span);
        day.scored = day.scored.start.max(service_start)..day.scored.end.min(service_end);
        let has_service = runs.iter().any(|run| run.start < day.scored.end && day.scored.start < run.end);
        if day.scored.is_empty() || !has_service {
            return None;
        }

        let start =
            day.scored.start.plus_secs(-MARGIN_SECS).max(service_start.plus_secs(-BEFORE_SERVICE_SECS));
        let end = day.scored.end.plus_secs(MARGIN_SECS).min(service_end.plus_secs(AFTER_SERVICE_SECS));
        let span = start.next_minute()..end.next_minute();
        let rng = Rng::new(seed).at(schedule.span.start);
        Some(Self { network, settings, conditions, schedule, day, span, rng })
    }

    /// Unless the conditions say otherwise, the fleet is the most that the timetable needs at once, and the spares.
    pub(super) fn fleet_size(&self) -> u32 {
        let minutes = iter::successors(Some(self.span.start), |time| Some(time.next_minute()));
        let needed = minutes.take_while(|&time| time < self.span.end).map(|time| self.scheduled_buses(time));
        let spares: u32 = self.settings.corridors.iter().map(|corridor| corridor.spare_buses).sum();
        self.conditions.fleet.unwrap_or(needed.max().unwrap_or(0) + spares)
    }

    fn scheduled_buses(&self, time: Time) -> u32 {
        self.network.bus_routes().map(|route| self.schedule.route(route).buses_near(time, 0.0)).sum()
    }
}
