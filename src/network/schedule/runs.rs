//! The dated runs of trips, joined into the duties of buses.

use std::collections::{BTreeMap, BTreeSet};
use std::ops::{Range, RangeInclusive};

use jiff::ToSpan;
use jiff::civil::Date;
use rustc_hash::FxHashSet;

use crate::base::ids::BlockId;
use crate::base::time::{MINUTE_SECS, Time};
use crate::network::duplicates::{Journey, are_a_mistake};
use crate::network::{Network, Pattern, RouteIdx, ServiceIdx, TripIdx};

/// A longer pause between two trips takes the bus out of service.
pub const MAX_LAYOVER_SECS: f64 = 45.0 * MINUTE_SECS;

/// A bus can start a trip this far from where it ended the last.
pub const SAME_TERMINAL_M: f64 = 600.0;

/// The service dates, in days from an operating day, whose trips may fall in it. GTFS times can run far past 24:00.
const SERVICE_DAYS: RangeInclusive<i32> = -3..=1;

/// Without blocks, a bus is taken to need this long between trips, if the timetable leaves a choice.
const MIN_LAYOVER_SECS: f64 = MINUTE_SECS;

/// These are the services that a route was seen to run on a date, where they are not the calendar's.
pub type UnlistedServices = BTreeMap<(Date, RouteIdx), BTreeSet<ServiceIdx>>;

/// A run is a trip on one date, or one departure of a trip that repeats.
#[derive(Clone, Copy, Debug)]
pub struct Run {
    pub trip: TripIdx,
    pub date: Date,
    pub start: Time,
    pub end: Time,
    /// The wait since the bus's last trip, if it had one.
    pub layover_secs: Option<f64>,
    /// When the bus starts its next trip, or else `end`.
    pub released: Time,
    /// That next trip.
    pub next_trip: Option<TripIdx>,
}

impl Run {
    pub fn pattern<'a>(&self, network: &'a Network) -> &'a Pattern {
        &network[network[self.trip].pattern]
    }

    /// Whether a driver hands the bus to another on the way, or at its end.
    pub fn has_relief(&self, network: &Network) -> bool {
        let mut stints = network.stints(self.trip, self.date);
        let Some(first) = stints.next() else { return false };
        let next = self.next_trip.and_then(|next| network.stints(next, self.date).next());
        stints.chain(next).any(|stint| !stint.is_same_piece(first))
    }

    /// Whether its bus goes on to another route.
    pub fn is_interlined(&self, network: &Network) -> bool {
        self.next_trip.is_some_and(|next| network[network[next].pattern].route != self.pattern(network).route)
    }
}

/// The runs that start within a window around `date`, in order.
pub(super) fn dated_runs(
    network: &Network,
    date: Date,
    window: Range<Time>,
    unlisted: &UnlistedServices,
) -> Vec<Run> {
    let mut runs = Vec::new();
    for date in SERVICE_DAYS.map(|days| date.saturating_add(days.days())) {
        let origin = Time::service_origin(date, &network.zone);
        let is_running: Vec<_> = network.calendars.iter().map(|calendar| calendar.runs_on(date)).collect();
        for (index, trip) in network.trips.iter().enumerate() {
            let seen = unlisted.get(&(date, network[trip.pattern].route));
            if !seen.map_or(is_running[trip.service.get()], |services| services.contains(&trip.service)) {
                continue;
            }
            let starts = trip.starts_secs().map(|secs| origin.plus_secs(secs.into()));
            for start in starts.filter(|start| window.contains(start)) {
                let end = start.plus_secs(trip.duration_secs());
                let trip = TripIdx::new(index);
                runs.push(Run { trip, date, start, end, layover_secs: None, released: end, next_trip: None });
            }
        }
    }
    runs.sort_by_key(|run| (run.start, run.trip));
    without_duplicates(network, runs)
}

fn without_duplicates(network: &Network, runs: Vec<Run>) -> Vec<Run> {
    let mut seen = FxHashSet::default();
    let mut is_duplicate = Vec::with_capacity(runs.len());
    // For each date and route, its duplicates and all its runs.
    let mut counts = BTreeMap::<_, (usize, usize)>::new();
    for run in &runs {
        let journey = Journey::of(network, &network[run.trip]);
        let is_new = seen.insert((journey, run.start));
        let (duplicates, all) = counts.entry((run.date, journey.route)).or_default();
        *duplicates += usize::from(!is_new);
        *all += 1;
        is_duplicate.push(!is_new);
    }
    let mut kept = Vec::with_capacity(runs.len());
    for (run, is_duplicate) in runs.into_iter().zip(is_duplicate) {
        let (duplicates, all) = counts[&(run.date, run.pattern(network).route)];
        if !is_duplicate || !are_a_mistake(duplicates, all) {
            kept.push(run);
        }
    }
    kept
}

/// A pool is a set of runs among which a bus can go on from one to another.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
enum Pool<'a> {
    Block(&'a BlockId, Date),
    Route(RouteIdx),
}

impl<'a> Pool<'a> {
    fn of(network: &'a Network, run: &Run) -> Self {
        match network[run.trip].own_block() {
            Some(block) => Self::Block(block, run.date),
            None => Self::Route(run.pattern(network).route),
        }
    }
}

/// Joins trips into buses' duties, by block where there is one.
///
/// Otherwise the bus that has waited least takes a trip, once it has had its layover. One that it passes over is no
/// longer needed by the timetable, and has gone home.
pub(super) fn chain_buses(network: &Network, runs: &mut [Run]) {
    // For each pool, the runs whose buses have no next trip yet.
    let mut unchained_by_pool = BTreeMap::<Pool, Vec<usize>>::new();
    for index in 0..runs.len() {
        let run = runs[index];
        let pool = Pool::of(network, &run);
        let unchained = unchained_by_pool.entry(pool).or_default();
        unchained.retain(|&earlier| run.start.secs_since(runs[earlier].end) <= MAX_LAYOVER_SECS);
        let can_follow = |earlier: &Run| {
            let before = earlier.pattern(network);
            let apart_m =
                before.calls[before.last_call()].point.distance_m(run.pattern(network).calls[0].point);
            earlier.end <= run.start && (matches!(pool, Pool::Block(..)) || apart_m <= SAME_TERMINAL_M)
        };
        let is_rested = |earlier: &Run| run.start.secs_since(earlier.end) >= MIN_LAYOVER_SECS;
        let ready = (0..unchained.len()).filter(|&position| can_follow(&runs[unchained[position]]));
        let rested = ready.clone().filter(|&position| is_rested(&runs[unchained[position]]));
        let chosen = match pool {
            Pool::Block(..) => ready.min(),
            Pool::Route(_) => rested.max_by_key(|&position| runs[unchained[position]].end).or(ready.min()),
        };
        if let Some(position) = chosen {
            let earlier = unchained.remove(position);
            runs[earlier].released = run.start;
            runs[earlier].next_trip = Some(run.trip);
            runs[index].layover_secs = Some(run.start.secs_since(runs[earlier].end));
            if matches!(pool, Pool::Route(_)) {
                let is_passed_over = |other: &Run| can_follow(other) && other.end < runs[earlier].end;
                unchained.retain(|&other| !is_passed_over(&runs[other]));
            }
        }
        unchained.push(index);
    }
}
