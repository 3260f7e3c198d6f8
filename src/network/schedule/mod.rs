//! What the timetable asks of each route on one operating day.

mod connections;
mod leg;
mod route_day;
mod runs;

use std::collections::BTreeMap;
use std::ops::Range;
use std::sync::OnceLock;

use jiff::ToSpan;
use jiff::civil::Date;

pub use self::connections::{HUB_M, LikelyConnection};
pub use self::leg::{Leg, MAX_HEADWAY_SECS};
pub use self::route_day::{RouteDay, Service};
pub use self::runs::{MAX_LAYOVER_SECS, Run, SAME_TERMINAL_M, UnlistedServices};
use self::runs::{chain_buses, dated_runs};
use super::{ListedTransfer, Network, PatternIdx, RouteIdx, Trip, TripIdx};
use crate::base::time::{HOUR_SECS, MINUTE_SECS, Time};

/// Riders of a less frequent route come for its printed times, and not at random.
pub const MAX_FREQUENT_HEADWAY_SECS: f64 = 15.0 * MINUTE_SECS;
/// The trips kept from the days on either side, for headways and buses at the edges.
const OVERLAP_SECS: f64 = 4.0 * HOUR_SECS;
/// A bus further than this from a run's times is not on that run.
const MAX_DEVIATION_SECS: f64 = HOUR_SECS;
/// Buses are more often late than early, so a minute early counts as this many late.
const EARLY_WEIGHT: f64 = 2.0;

/// How badly a run suits a bus that would be this late on it, or early if negative.
pub fn mismatch_secs(late_secs: f64) -> f64 {
    late_secs.max(-EARLY_WEIGHT * late_secs)
}

/// The date of the operating day that holds `time`, where days change at the local time `day_starts`.
pub fn operating_date(network: &Network, time: Time, day_starts: jiff::civil::Time) -> Date {
    let today = time.civil(&network.zone).date();
    let has_begun = time >= Time::local(today.to_datetime(day_starts), &network.zone);
    if has_begun { today } else { today.saturating_sub(1.day()) }
}

/// For some routes, the dates on which they have been told to run another date's service, each with that other date.
pub type Substitutes = BTreeMap<RouteIdx, BTreeMap<Date, Date>>;

/// A schedule is the trips of one operating day, whichever service date they belong to.
pub struct Schedule {
    pub span: Range<Time>,
    pub substitutes: Substitutes,
    /// The calendar's runs that those have taken the place of, in order.
    pub displaced_runs: Vec<Run>,
    routes: Vec<RouteDay>,
    /// Worked out when they are first needed.
    awaited_connections: OnceLock<Vec<LikelyConnection>>,
}

impl Schedule {
    /// The operating day that holds `time`, where days change at the local time `day_starts`.
    pub fn at(network: &Network, time: Time, day_starts: jiff::civil::Time) -> Self {
        Self::as_run(network, time, day_starts, &UnlistedServices::new(), Substitutes::new())
    }

    /// The same day, with the services that were seen to run, or ordered to, in place of the calendar's.
    pub fn as_run(
        network: &Network,
        time: Time,
        day_starts: jiff::civil::Time,
        unlisted: &UnlistedServices,
        substitutes: Substitutes,
    ) -> Self {
        let start_of = |date: Date| Time::local(date.to_datetime(day_starts), &network.zone);
        let date = operating_date(network, time, day_starts);
        let span = start_of(date)..start_of(date.saturating_add(1.day()));

        let window = span.start.plus_secs(-OVERLAP_SECS)..span.end.plus_secs(OVERLAP_SECS);
        let mut unlisted = unlisted.clone();
        for (&route, dates) in &substitutes {
            unlisted.extend(dates.iter().map(|(&date, &like)| ((date, route), network.services_on(like))));
        }
        let mut runs = dated_runs(network, date, window.clone(), &unlisted);
        let mut displaced_runs = Vec::new();
        if !substitutes.is_empty() {
            displaced_runs = dated_runs(network, date, window, &UnlistedServices::new());
            displaced_runs.retain(|run| {
                let like =
                    substitutes.get(&run.pattern(network).route).and_then(|dates| dates.get(&run.date));
                like.is_some_and(|&like| !network[network[run.trip].service].runs_on(like))
            });
        }
        chain_buses(network, &mut runs);
        let mut by_route = vec![Vec::new(); network.routes.len()];
        for run in runs {
            by_route[run.pattern(network).route.get()].push(run);
        }
        let routes = by_route.iter().map(|runs| RouteDay::new(network, runs, &span)).collect();
        Self { span, substitutes, displaced_runs, routes, awaited_connections: OnceLock::new() }
    }

    /// The date on which the operating day begins.
    pub fn date(&self, network: &Network) -> Date {
        self.span.start.civil(&network.zone).date()
    }

    /// Whether a run is here only because its route has been told to run another date's service.
    pub fn is_substitute(&self, network: &Network, run: &Run) -> bool {
        self.substitutes.get(&run.pattern(network).route).is_some_and(|dates| dates.contains_key(&run.date))
            && !network[network[run.trip].service].runs_on(run.date)
    }

    /// The scheduled gap between a route's buses in a pattern's direction.
    pub fn headway_secs(&self, network: &Network, pattern: PatternIdx, time: Time) -> Option<f64> {
        self.leg_of(network, pattern)?.headway_secs(time)
    }

    pub fn leg_of(&self, network: &Network, pattern: PatternIdx) -> Option<&Leg> {
        let own = &network[pattern];
        self.route(own.route).legs.iter().find(|leg| network[leg.pattern].direction == own.direction)
    }

    /// The run that a bus is on, if it is `along_m` along a pattern at `time`: one of the trip that it names, or else
    /// whichever of the pattern's runs is due there nearest to then.
    pub fn run_at(
        &self,
        network: &Network,
        pattern: PatternIdx,
        trip: Option<TripIdx>,
        along_m: f64,
        time: Time,
    ) -> Option<&Run> {
        self.nearest_run(network, pattern, trip, time, |trip| network[pattern].due_secs(trip, along_m))
    }

    /// The same, for a bus at one of the pattern's calls.
    pub fn run_at_call(
        &self,
        network: &Network,
        pattern: PatternIdx,
        trip: Option<TripIdx>,
        call: usize,
        time: Time,
    ) -> Option<&Run> {
        self.nearest_run(network, pattern, trip, time, |trip| trip.due_secs(call))
    }

    /// `due_secs` is how long after its start a trip is due where the bus is.
    fn nearest_run(
        &self,
        network: &Network,
        pattern: PatternIdx,
        trip: Option<TripIdx>,
        time: Time,
        due_secs: impl Fn(&Trip) -> f64,
    ) -> Option<&Run> {
        let usual_start = time.plus_secs(-due_secs(network.typical_trip(&network[pattern])));
        let span = usual_start.plus_secs(-MAX_DEVIATION_SECS)..usual_start.plus_secs(MAX_DEVIATION_SECS);
        let mismatch = |run: &Run| mismatch_secs(time.secs_since(run.start) - due_secs(&network[run.trip]));
        let nearer = |a: &&Run, b: &&Run| mismatch(a).total_cmp(&mismatch(b));
        let leg = self.leg_of(network, pattern)?;
        match trip {
            Some(trip) => leg.runs_of(network, trip, span).min_by(nearer),
            None => {
                leg.runs_within(span).iter().filter(|run| network[run.trip].pattern == pattern).min_by(nearer)
            }
        }
    }

    /// Where riders probably change, given the user's own table of that.
    pub fn likely_connections(&self, network: &Network, table: &[ListedTransfer]) -> Vec<LikelyConnection> {
        connections::likely(network, &self.routes, table)
    }

    /// Those of them that a bus may be held for.
    pub fn awaited_connections(&self, network: &Network, table: &[ListedTransfer]) -> &[LikelyConnection] {
        self.awaited_connections.get_or_init(|| connections::awaited(network, &self.routes, table))
    }

    pub fn route(&self, route: RouteIdx) -> &RouteDay {
        &self.routes[route.get()]
    }
}
