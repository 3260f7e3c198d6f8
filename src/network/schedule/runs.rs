//! The dated runs of trips, joined into the duties of buses.

use std::collections::BTreeMap;
use std::ops::Range;

use jiff::ToSpan;
use jiff::civil::Date;

use crate::base::ids::Key;
use crate::base::time::{MINUTE_SECS, Time};
use crate::network::{Network, RouteIdx, TripIdx};

/// A longer pause between two trips takes the bus out of service.
pub const MAX_LAYOVER_SECS: f64 = 45.0 * MINUTE_SECS;

/// A bus can start a trip this far from where it ended the last.
pub const SAME_TERMINAL_M: f64 = 600.0;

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
    pub(super) released: Time,
}

pub(super) fn dated_runs(network: &Network, date: Date, window: Range<Time>) -> Vec<Run> {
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
pub(super) fn chain_buses(network: &Network, runs: &mut [Run]) {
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
