//! What the timetable asks of each route on one operating day.

use std::collections::BTreeMap;
use std::ops::Range;

use jiff::ToSpan;
use jiff::civil::Date;
use rustc_hash::FxHashSet;

use super::{Network, PatternIdx, RouteIdx, TripIdx};
use crate::base::ids::Key;
use crate::base::time::{HOUR_SECS, MINUTE_SECS, Time};

/// A longer pause between two trips takes the bus out of service.
pub const MAX_LAYOVER_SECS: f64 = 45.0 * MINUTE_SECS;
/// A longer gap between departures is a break in service, and no headway.
pub const MAX_HEADWAY_SECS: f64 = 2.5 * HOUR_SECS;
/// The trips kept from the days on either side, for headways and buses at the edges.
const OVERLAP_SECS: f64 = 4.0 * HOUR_SECS;
/// A bus can start a trip this far from where it ended the last.
pub const SAME_TERMINAL_M: f64 = 600.0;

/// The trips of an operating day, whichever service date they belong to.
pub struct Schedule {
    pub span: Range<Time>,
    routes: Vec<RouteDay>,
}

/// A route's round trip: its most used pattern in each direction.
#[derive(Default)]
pub struct RouteDay {
    pub legs: Vec<Leg>,
    /// Buses in service in each minute, counted from `first_minute`.
    buses: Vec<u16>,
    first_minute: Time,
}

pub struct Leg {
    pub pattern: PatternIdx,
    /// Every trip in this direction, on any pattern, by start.
    pub runs: Vec<Run>,
    /// The starts of `runs`, packed for searching, with the seconds and number of the headways before each.
    starts: Vec<Time>,
    headways_before: Vec<(f64, f64)>,
    /// The share of `runs` that are on `pattern`.
    pub main_share: f64,
    /// For each call of `pattern`, the other patterns that do not serve it.
    skipped_by: Vec<Vec<PatternIdx>>,
}

/// One dated run of a trip.
#[derive(Clone, Copy, Debug)]
pub struct Run {
    pub trip: TripIdx,
    pub date: Date,
    pub start: Time,
    pub end: Time,
    /// The wait since the bus's last trip, if it had one.
    pub layover_secs: Option<f64>,
    /// When the bus starts its next trip, or else `end`.
    released: Time,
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

impl Schedule {
    /// The operating day that holds `time`, where days change at the local time `day_starts`.
    pub fn at(network: &Network, time: Time, day_starts: jiff::civil::Time) -> Self {
        let start_of = |date: Date| Time::local(date.to_datetime(day_starts), &network.zone);
        let today = time.civil(&network.zone).date();
        let date = if time < start_of(today) { today.saturating_sub(1.day()) } else { today };
        let span = start_of(date)..start_of(date.saturating_add(1.day()));

        let mut runs =
            dated_runs(network, date, span.start.plus_secs(-OVERLAP_SECS)..span.end.plus_secs(OVERLAP_SECS));
        chain_buses(network, &mut runs);
        let mut by_route = vec![Vec::new(); network.routes.len()];
        for run in runs {
            by_route[network[network[run.trip].pattern].route.get()].push(run);
        }
        let routes = by_route.iter().map(|runs| RouteDay::new(network, runs, &span)).collect();
        Self { span, routes }
    }

    /// The scheduled gap between a route's buses at one of a pattern's calls.
    pub fn gap_secs(&self, network: &Network, pattern: PatternIdx, call: usize, time: Time) -> Option<f64> {
        let own = &network[pattern];
        let leg =
            self.route(own.route).legs.iter().find(|leg| network[leg.pattern].direction == own.direction)?;
        let on_main = if leg.pattern == pattern {
            Some(call)
        } else {
            network[leg.pattern].calls.iter().position(|main| main.key == own.calls[call].key)
        };
        Some(leg.headway_secs(time)? / leg.served_share(network, on_main?, time))
    }

    pub fn route(&self, route: RouteIdx) -> &RouteDay {
        &self.routes[route.get()]
    }
}

fn dated_runs(network: &Network, date: Date, window: Range<Time>) -> Vec<Run> {
    let mut runs = Vec::new();
    for date in (-3..=1).map(|days| date.saturating_add(days.days())) {
        let origin = Time::service_origin(date, &network.zone);
        let running: Vec<_> = network.calendars.iter().map(|calendar| calendar.runs_on(date)).collect();
        for (index, trip) in network.trips.iter().enumerate().filter(|(_, trip)| running[trip.service.get()])
        {
            for start in trip
                .starts_secs()
                .map(|secs| origin.plus_secs(secs.into()))
                .filter(|start| window.contains(start))
            {
                let end = start.plus_secs(trip.duration_secs());
                runs.push(Run {
                    trip: TripIdx::new(index),
                    date,
                    start,
                    end,
                    layover_secs: None,
                    released: end,
                });
            }
        }
    }
    runs.sort_by_key(|run| (run.start, run.trip));
    runs
}

/// Joins trips into buses' duties: by block where there is one, else first in, first out at each route's terminals.
fn chain_buses(network: &Network, runs: &mut [Run]) {
    let mut open = BTreeMap::<Result<(Key, Date), RouteIdx>, Vec<usize>>::new();
    for index in 0..runs.len() {
        let (run, trip) = (runs[index], &network[runs[index].trip]);
        let pattern = &network[trip.pattern];
        let block = trip.block.filter(|_| trip.frequencies.is_empty());
        let ended = open.entry(block.map(|block| (block, run.date)).ok_or(pattern.route)).or_default();
        ended.retain(|&earlier| run.start.secs_since(runs[earlier].end) <= MAX_LAYOVER_SECS);
        let can_follow = |earlier: &Run| {
            let before = &network[network[earlier.trip].pattern];
            let apart_m = before.calls[before.last_call()].point.distance_m(pattern.calls[0].point);
            earlier.end <= run.start && (block.is_some() || apart_m <= SAME_TERMINAL_M)
        };
        if let Some(position) = ended.iter().position(|&earlier| can_follow(&runs[earlier])) {
            let earlier = ended.remove(position);
            runs[earlier].released = run.start;
            runs[index].layover_secs = Some(run.start.secs_since(runs[earlier].end));
        }
        ended.push(index);
    }
}

impl RouteDay {
    fn new(network: &Network, runs: &[Run], day: &Range<Time>) -> Self {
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

impl Leg {
    fn new(network: &Network, runs: Vec<Run>, day: &Range<Time>) -> Option<Self> {
        let mut uses = BTreeMap::<PatternIdx, (u32, u32)>::new();
        for run in &runs {
            let (today, all) = uses.entry(network[run.trip].pattern).or_default();
            *today += u32::from(day.contains(&run.start));
            *all += 1;
        }
        let (&pattern, _) =
            uses.iter().rev().max_by_key(|(pattern, uses)| (**uses, network[**pattern].calls.len()))?;
        let mut skipped_by = vec![Vec::new(); network[pattern].calls.len()];
        for &other in uses.keys() {
            let served: FxHashSet<_> = network[other].calls.iter().map(|call| call.key).collect();
            let calls = network[pattern].calls.iter().zip(&mut skipped_by);
            calls
                .filter(|(call, _)| !served.contains(&call.key))
                .for_each(|(_, patterns)| patterns.push(other));
        }
        let starts: Vec<_> = runs.iter().map(|run| run.start).collect();
        let mut headways_before = vec![(0.0, 0.0)];
        for gap_secs in starts.windows(2).map(|pair| pair[1].secs_since(pair[0])) {
            let (secs, count) = headways_before[headways_before.len() - 1];
            headways_before.push(if gap_secs <= MAX_HEADWAY_SECS {
                (secs + gap_secs, count + 1.0)
            } else {
                (secs, count)
            });
        }
        Some(Self {
            pattern,
            main_share: f64::from(uses[&pattern].1) / runs.len() as f64,
            runs,
            starts,
            headways_before,
            skipped_by,
        })
    }

    /// How many runs start before a time.
    fn position(&self, time: Time) -> usize {
        self.starts.partition_point(|&start| start < time)
    }

    /// The share of the runs around `time` that serve one of the pattern's calls.
    pub fn served_share(&self, network: &Network, call: usize, time: Time) -> f64 {
        let skipping = &self.skipped_by[call];
        if self.main_share == 1.0 || skipping.is_empty() {
            return 1.0;
        }
        let position = |offset_secs: f64| self.position(time.plus_secs(offset_secs));
        let around = &self.runs[position(-1.5 * HOUR_SECS)..position(0.5 * HOUR_SECS)];
        let serving = around.iter().filter(|run| !skipping.contains(&network[run.trip].pattern)).count();
        (serving as f64).max(0.5) / (around.len() as f64).max(0.5)
    }

    /// The runs that the buses now on the road and about to leave belong to, with one more on either side.
    fn around(&self, time: Time) -> Range<usize> {
        let position = |offset_secs: f64| self.position(time.plus_secs(offset_secs));
        let (first, last) = (position(-40.0 * MINUTE_SECS), position(10.0 * MINUTE_SECS));
        first.saturating_sub(if last == self.runs.len() { 2 } else { 1 })
            ..self.runs.len().min(last.max(1) + 1)
    }

    pub fn headway_secs(&self, time: Time) -> Option<f64> {
        let around = self.around(time);
        let (first, last) =
            (self.headways_before.get(around.start)?, self.headways_before.get(around.end.checked_sub(1)?)?);
        let (sum, count) = (last.0 - first.0, last.1 - first.1);
        (sum > 0.0).then(|| (sum / count).max(MINUTE_SECS))
    }

    fn layover_secs(&self, time: Time) -> f64 {
        let mean = |runs: &[Run]| {
            let known: Vec<_> = runs.iter().filter_map(|run| run.layover_secs).collect();
            (!known.is_empty()).then(|| known.iter().sum::<f64>() / known.len() as f64)
        };
        mean(&self.runs[self.around(time)]).or_else(|| mean(&self.runs)).unwrap_or(0.0)
    }

    fn nearest_trip(&self, network: &Network, time: Time) -> Option<TripIdx> {
        let nearest = |runs: &[Run]| {
            let on_pattern = runs.iter().filter(|run| network[run.trip].pattern == self.pattern);
            on_pattern
                .min_by_key(|run| (run.start.millis() + run.end.millis() - 2 * time.millis()).abs())
                .map(|run| run.trip)
        };
        nearest(&self.runs[self.around(time)]).or_else(|| nearest(&self.runs))
    }

    pub fn under_way(&self, time: Time) -> u32 {
        let started = &self.runs[..self.runs.partition_point(|run| run.start <= time)];
        started.iter().filter(|run| time < run.end).count() as u32
    }

    /// Whether any run starts within a span.
    pub fn starts_within(&self, span: Range<Time>) -> bool {
        self.starts.get(self.position(span.start)).is_some_and(|&start| start < span.end)
    }
}
