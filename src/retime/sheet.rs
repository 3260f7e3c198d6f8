//! One kind of day's trips as stages, in the order in which buses drive them.

use std::collections::{BTreeMap, BTreeSet};
use std::ops::Range;

use jiff::civil::Date;
use rustc_hash::FxHashMap;

use super::period::{Period, Periods};
use super::timetable::{Timetable, timing_calls};
use crate::base::ids::Key;
use crate::base::time::MINUTE_SECS;
use crate::network::schedule::{MAX_HEADWAY_SECS, Run, Schedule};
use crate::network::{Call, Pattern, TripIdx};

/// A bus may pass this many others of its route, of those that are printed within this of it.
const MAX_PASSED: usize = 4;
const PASSING_SECS: f64 = 40.0 * MINUTE_SECS;

/// A sheet is the stages of a day. A bus goes on from each to the next, unless that one starts with a pull-out.
pub struct Sheet<'a> {
    pub timetable: &'a Timetable<'a>,
    pub stages: Vec<Stage>,
    pub trips: BTreeMap<TripIdx, SheetTrip>,
}

/// A stage is the part of a trip from one timing call to the next.
pub struct Stage {
    pub trip: TripIdx,
    /// From the call that it leaves to the one that it reaches.
    pub calls: Range<usize>,
    pub stand: Stand,
    /// The printed times at its two ends.
    pub departure_secs: f64,
    pub arrival_secs: f64,
    /// The route's stages that leave the same stop just before and after it.
    pub ahead: Option<usize>,
    pub behind: Option<usize>,
    /// Those two, and any others that delays might put next to it.
    pub near: Vec<usize>,
}

/// A stand is what a bus does before it starts a stage.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub enum Stand {
    PullOut,
    Layover,
    /// It ends one trip and starts the next with no layover.
    Through,
    TimingPoint,
    /// It calls at a stop where drivers do not wait for their time.
    Passing,
}

/// This is one of a sheet's trips.
pub struct SheetTrip {
    pub stages: Range<usize>,
    pub period: Period,
    pub headway_secs: f64,
}

/// A place is a trip's call, which is a share of the way through a stage.
#[derive(Clone, Copy)]
pub struct Place {
    pub trip: TripIdx,
    pub call: usize,
    pub stage: usize,
    pub share: f64,
}

impl Stand {
    pub fn at(pattern: &Pattern, call: usize, layover_secs: Option<f64>) -> Self {
        match layover_secs {
            _ if call > 0 && pattern.calls[call].is_timepoint => Self::TimingPoint,
            _ if call > 0 => Self::Passing,
            None => Self::PullOut,
            Some(secs) if secs < MINUTE_SECS => Self::Through,
            Some(_) => Self::Layover,
        }
    }
}

impl<'a> Sheet<'a> {
    /// Trips that repeat at a frequency are left out.
    pub fn new(timetable: &'a Timetable<'a>, schedule: &Schedule, date: Date, periods: &Periods) -> Self {
        let network = timetable.network;
        let legs = network.bus_routes().flat_map(|route| &schedule.route(route).legs);
        let is_kept = |run: &&Run| run.date == date && network[run.trip].frequencies.is_empty();
        let mut runs: Vec<_> = legs.flat_map(|leg| &leg.runs).filter(is_kept).collect();
        runs.sort_by_key(|run| (run.start, run.trip));
        let by_trip: BTreeMap<_, _> = runs.iter().map(|&run| (run.trip, run)).collect();

        let mut sheet = Self { timetable, stages: Vec::new(), trips: BTreeMap::new() };
        for first in runs {
            let mut next = Some(first);
            while let Some(run) = next.filter(|run| !sheet.trips.contains_key(&run.trip)) {
                let layover_secs = if run.trip == first.trip { None } else { run.layover_secs };
                let headway_secs = schedule.headway_secs(network, network[run.trip].pattern, run.start);
                let period = periods.at(timetable.at(run.trip, 0).departure_secs);
                sheet.add_trip(run.trip, period, layover_secs, headway_secs.unwrap_or(MAX_HEADWAY_SECS));
                next = run.next_trip.and_then(|trip| by_trip.get(&trip).copied());
            }
        }
        sheet.line_up();
        sheet
    }

    fn add_trip(&mut self, trip: TripIdx, period: Period, layover_secs: Option<f64>, headway_secs: f64) {
        let pattern = self.timetable.pattern(trip);
        let first = self.stages.len();
        for ends in timing_calls(pattern).windows(2) {
            self.stages.push(Stage {
                trip,
                calls: ends[0]..ends[1],
                stand: Stand::at(pattern, ends[0], layover_secs),
                departure_secs: self.timetable.at(trip, ends[0]).departure_secs,
                arrival_secs: self.timetable.at(trip, ends[1]).arrival_secs,
                ahead: None,
                behind: None,
                near: Vec::new(),
            });
        }
        self.trips.insert(trip, SheetTrip { stages: first..self.stages.len(), period, headway_secs });
    }

    fn line_up(&mut self) {
        let mut order: Vec<_> = (0..self.stages.len()).collect();
        order.sort_by(|&a, &b| self.stages[a].departure_secs.total_cmp(&self.stages[b].departure_secs));
        let mut latest = FxHashMap::default();
        for index in order {
            if let Some(ahead) = latest.insert(self.first_call(index).key, index)
                && self.stages[index].departure_secs - self.stages[ahead].departure_secs <= MAX_HEADWAY_SECS
            {
                self.stages[index].ahead = Some(ahead);
                self.stages[ahead].behind = Some(index);
                self.join_near(index);
            }
        }
    }

    fn join_near(&mut self, index: usize) {
        let Stage { ahead, departure_secs, .. } = self.stages[index];
        let earlier = std::iter::successors(ahead, |&other| self.stages[other].ahead).take(MAX_PASSED);
        let is_near = |&other: &usize| {
            Some(other) == ahead || departure_secs - self.stages[other].departure_secs <= PASSING_SECS
        };
        for other in earlier.take_while(is_near).collect::<Vec<_>>() {
            self.stages[index].near.push(other);
            self.stages[other].near.push(index);
        }
    }

    pub fn pattern(&self, stage: usize) -> &'a Pattern {
        self.timetable.pattern(self.stages[stage].trip)
    }

    pub fn first_call(&self, stage: usize) -> &'a Call {
        &self.pattern(stage).calls[self.stages[stage].calls.start]
    }

    pub fn last_call(&self, stage: usize) -> &'a Call {
        &self.pattern(stage).calls[self.stages[stage].calls.end]
    }

    pub fn period(&self, stage: usize) -> Period {
        self.trips[&self.stages[stage].trip].period
    }

    /// The stage that the same bus drives next.
    pub fn next(&self, stage: usize) -> Option<usize> {
        self.stages.get(stage + 1).filter(|next| next.stand != Stand::PullOut).map(|_| stage + 1)
    }

    /// The trip that the same bus makes next.
    pub fn next_trip(&self, trip: TripIdx) -> Option<TripIdx> {
        self.next(self.trips[&trip].stages.end - 1).map(|stage| self.stages[stage].trip)
    }

    /// The stages from one stand at which the bus waits for its time up to the next, or to the end of its trip.
    pub fn spans(&self, trip: TripIdx) -> Vec<Range<usize>> {
        let mut spans = Vec::<Range<usize>>::new();
        for index in self.trips[&trip].stages.clone() {
            match spans.last_mut() {
                Some(span) if self.stages[index].stand == Stand::Passing => span.end += 1,
                _ => spans.push(index..index + 1),
            }
        }
        spans
    }

    /// Where a trip leaves a call that is not its last.
    pub fn leaving(&self, trip: TripIdx, call: usize) -> Place {
        self.place(trip, call, |stage| stage.calls.end <= call, self.timetable.at(trip, call).departure_secs)
    }

    /// Where a trip reaches a call that is not its first.
    pub fn reaching(&self, trip: TripIdx, call: usize) -> Place {
        self.place(trip, call, |stage| stage.calls.end < call, self.timetable.at(trip, call).arrival_secs)
    }

    fn place(
        &self,
        trip: TripIdx,
        call: usize,
        is_earlier: impl Fn(&Stage) -> bool,
        printed_secs: f64,
    ) -> Place {
        let own = &self.trips[&trip].stages;
        let stage = own.start + self.stages[own.clone()].partition_point(is_earlier);
        let Stage { departure_secs, arrival_secs, .. } = self.stages[stage];
        Place {
            trip,
            call,
            stage,
            share: (printed_secs - departure_secs) / (arrival_secs - departure_secs).max(1.0),
        }
    }

    /// For each of some calls of routes, the trips that make it with the call's place in each, in order of time.
    pub fn calling_at(&self, keys: &BTreeSet<Key>) -> BTreeMap<Key, Vec<(TripIdx, usize)>> {
        let mut by_key = BTreeMap::<_, Vec<_>>::new();
        for &trip in self.trips.keys() {
            for (index, call) in self.timetable.pattern(trip).calls.iter().enumerate() {
                if keys.contains(&call.key) {
                    by_key.entry(call.key).or_default().push((trip, index));
                }
            }
        }
        let secs = |&(trip, call): &(TripIdx, usize)| self.timetable.at(trip, call).departure_secs;
        for calls in by_key.values_mut() {
            calls.sort_by(|a, b| secs(a).total_cmp(&secs(b)));
        }
        by_key
    }

    /// When each stage is to leave under some timetable.
    pub fn departures_secs(&self, timetable: &Timetable) -> Vec<f64> {
        self.stages.iter().map(|stage| timetable.at(stage.trip, stage.calls.start).departure_secs).collect()
    }
}
