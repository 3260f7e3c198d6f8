//! What a new timetable does to running times, connections and routes, on days like the recorded ones.

use std::collections::BTreeMap;

use super::changers::Way;
use super::period::Period;
use super::recording::RecordedDay;
use super::sheet::{Sheet, Stand};
use super::timetable::Timetable;
use super::traffic::{SAMPLES, percentile};
use super::trial::{Bill, Conditions, Trial};
use crate::base::time::MINUTE_SECS;
use crate::engine::estimate::punctuality::is_on_time;
use crate::network::schedule::HUB_M;
use crate::network::{PatternIdx, RouteIdx, StopIdx, TripIdx};

/// The shares of trips whose running times are given.
pub const RUNNING_SHARES: [f64; 3] = [0.1, 0.5, 0.9];
/// A wait of more than this for a connection is a long one.
pub const LONG_WAIT_SECS: f64 = 10.0 * MINUTE_SECS;

/// This is a figure under the present timetable, and under the new one.
#[derive(Clone, Copy, Default)]
pub struct BeforeAfter {
    pub before: f64,
    pub after: f64,
}

/// These are the times from end to end of one pattern, in one period.
pub struct EndToEnd {
    pub pattern: PatternIdx,
    pub period: Period,
    pub recorded_trips: usize,
    /// For each of [`RUNNING_SHARES`].
    pub recorded_secs: [f64; 3],
    /// The median of its trips.
    pub printed_secs: BeforeAfter,
}

/// These are the riders a day who change in one way, with their mean wait and the share whose wait is long.
#[derive(Default)]
pub struct ConnectionWaits {
    pub riders: f64,
    pub wait_secs: BeforeAfter,
    pub long_share: BeforeAfter,
}

/// These are the minutes a day that one route's riders are spared.
pub struct RouteSaving {
    pub route: RouteIdx,
    pub on_route_minutes: f64,
    pub changing_minutes: f64,
}

pub fn running_times(sheet: &Sheet, new: &Timetable, days: &[&RecordedDay]) -> Vec<EndToEnd> {
    let network = new.network;
    let mut groups = BTreeMap::<_, (Vec<TripIdx>, Vec<f64>)>::new();
    let key = |trip: TripIdx| {
        let pattern = new.pattern(trip);
        Some((pattern.route, pattern.direction, network[trip].pattern, sheet.trips.get(&trip)?.period))
    };
    for &trip in sheet.trips.keys() {
        groups.entry(key(trip)).or_default().0.push(trip);
    }
    for trip in days.iter().flat_map(|day| &day.trips) {
        groups.entry(key(trip.trip)).or_default().1.extend(trip.running_secs());
    }
    let mut rows = Vec::new();
    for (key, (trips, recorded_secs)) in groups.into_iter().filter(|(_, (_, secs))| !secs.is_empty()) {
        let Some((_, _, pattern, period)) = key else { continue };
        let median_secs = |timetable: &Timetable| {
            let secs =
                |&trip: &TripIdx| timetable.at_end(trip).arrival_secs - timetable.at(trip, 0).departure_secs;
            percentile(&trips.iter().map(secs).collect::<Vec<_>>(), 0.5)
        };
        rows.push(EndToEnd {
            pattern,
            period,
            recorded_trips: recorded_secs.len(),
            recorded_secs: RUNNING_SHARES.map(|share| percentile(&recorded_secs, share)),
            printed_secs: BeforeAfter { before: median_secs(sheet.timetable), after: median_secs(new) },
        });
    }
    rows
}

/// Each rider is taken to keep to the trip that they come on at present.
pub fn connection_waits(
    conditions: &Conditions,
    before: &Trial,
    after: &Trial,
) -> BTreeMap<Way, ConnectionWaits> {
    let hubs = hubs(conditions);
    let mut ways = BTreeMap::<Way, ConnectionWaits>::new();
    for party in conditions.changers.parties.iter().filter(|party| party.riders > 0.0) {
        let connection = &conditions.changers.connections[party.connection];
        let way = Way { hub: hubs[&connection.way.hub], ..connection.way };
        let long_share = |trial: &Trial| {
            let waits_secs = connection.waits_secs(&conditions.traffic, &trial.departures);
            waits_secs.iter().filter(|&&secs| secs > LONG_WAIT_SECS).count() as f64 / SAMPLES as f64
        };
        let [before_secs, after_secs] = [before, after].map(|trial| trial.waits_secs[party.connection]);
        ways.entry(way).or_default().add(&ConnectionWaits {
            riders: party.riders,
            wait_secs: BeforeAfter { before: before_secs, after: after_secs },
            long_share: BeforeAfter { before: long_share(before), after: long_share(after) },
        });
    }
    ways
}

/// Each stop at which riders get off to change, with the busiest such stop near it, which stands for their hub.
fn hubs(conditions: &Conditions) -> BTreeMap<StopIdx, StopIdx> {
    let network = conditions.sheet.timetable.network;
    let mut riders = BTreeMap::<StopIdx, f64>::new();
    for party in &conditions.changers.parties {
        *riders.entry(conditions.changers.connections[party.connection].way.hub).or_default() += party.riders;
    }
    let mut stops: Vec<_> = riders.keys().copied().collect();
    stops.sort_by(|a, b| riders[b].total_cmp(&riders[a]));
    let mut busiest = Vec::<StopIdx>::new();
    let mut hubs = BTreeMap::new();
    for stop in stops {
        let is_near = |hub: &&StopIdx| {
            network[**hub].point.zip(network[stop].point).is_some_and(|(a, b)| a.distance_m(b) <= HUB_M)
        };
        let hub = busiest.iter().find(is_near).copied().unwrap_or(stop);
        if hub == stop {
            busiest.push(stop);
        }
        hubs.insert(stop, hub);
    }
    hubs
}

impl ConnectionWaits {
    /// Takes more riders into the means.
    pub fn add(&mut self, more: &Self) {
        self.riders += more.riders;
        let weight = more.riders / self.riders;
        for (mean, more) in [(&mut self.wait_secs, more.wait_secs), (&mut self.long_share, more.long_share)] {
            mean.before += weight * (more.before - mean.before);
            mean.after += weight * (more.after - mean.after);
        }
    }
}

/// The share of departures from terminals and timing points that are on time.
pub fn on_time_share(sheet: &Sheet, trial: &Trial) -> f64 {
    let mut departures = 0.0;
    let mut on_time = 0.0;
    for (stage, departure) in sheet.stages.iter().zip(&trial.departures) {
        if stage.stand != Stand::Passing {
            let is_in_time = |left_secs: &&f64| is_on_time(**left_secs - departure.printed_secs);
            on_time += departure.left_secs.iter().filter(is_in_time).count() as f64;
            departures += SAMPLES as f64;
        }
    }
    on_time / f64::max(departures, 1.0)
}

pub fn route_savings(before: &Bill, after: &Bill) -> Vec<RouteSaving> {
    let saving = |(&route, minutes): (&RouteIdx, &f64)| RouteSaving {
        route,
        on_route_minutes: minutes - after.riders_minutes[&route],
        changing_minutes: before
            .changing_minutes
            .get(&route)
            .map_or(0.0, |own| own - after.changing_minutes[&route]),
    };
    before.riders_minutes.iter().map(saving).collect()
}
