//! Which printed times move together, and how far each group may move from the others.
//!
//! A group is one [series](super::series) of a route's departures from a timing point, in one period. So a regular pattern stays regular.

use std::collections::{BTreeMap, BTreeSet};
use std::ops::Range;

use super::breaks::Pause;
use super::options::Options;
use super::series;
use super::sheet::Sheet;
use super::traffic::{SAMPLES, Traffic, percentile};
use crate::base::time::MINUTE_SECS;
use crate::network::TripIdx;

/// The group of all that is left alone.
pub const FIXED: usize = 0;
/// A timing point is given at least the time in which this share of buses reach it.
const FAST_SHARE: f64 = 0.2;
/// A move that would push more groups than this is given up, which keeps its work from growing with the network.
const MAX_PUSHED: usize = 40;

/// These are a sheet's groups.
pub struct Groups {
    pub all: Vec<Group>,
    /// For each stage.
    pub of_stage: Vec<usize>,
}

/// A group is some stages whose printed departures move by the same number of minutes.
#[derive(Default)]
pub struct Group {
    pub stages: Vec<usize>,
    most_earlier_minutes: i32,
    most_later_minutes: i32,
    /// The groups that it pushes when it moves later, each with the minutes that it can move before it does.
    pushes: BTreeMap<usize, i32>,
    /// The same, when it moves earlier.
    pulls: BTreeMap<usize, i32>,
}

/// This is what the rules between groups are worked out from.
pub struct Grouping<'a> {
    pub sheet: &'a Sheet<'a>,
    pub traffic: &'a [Traffic],
    pub movable: &'a BTreeSet<TripIdx>,
    pub pauses: &'a [Pause],
    pub options: &'a Options,
}

impl Grouping<'_> {
    pub fn groups(&self) -> Groups {
        let sheet = self.sheet;
        let mut groups = Groups { all: vec![Group::default()], of_stage: vec![FIXED; sheet.stages.len()] };
        let mut by_place = BTreeMap::new();
        let series = series::firsts(&sheet.stages);
        for &trip in self.movable {
            let lead_secs = f64::from(sheet.timetable.network[trip].listing.lead_secs);
            // No trip may start before its service day does.
            let start_minutes =
                ((sheet.timetable.at(trip, 0).arrival_secs - lead_secs) / MINUTE_SECS).max(0.0) as i32;
            for span in sheet.spans(trip) {
                let place = (series[span.start], sheet.period(span.start));
                let index = *by_place
                    .entry(place)
                    .or_insert_with(|| groups.add(self.options.max_move_minutes.into()));
                let group = &mut groups.all[index];
                group.most_earlier_minutes = group.most_earlier_minutes.min(start_minutes);
                group.stages.extend(span.clone());
                groups.of_stage[span].fill(index);
            }
        }
        self.tie_timing_points(&mut groups);
        self.tie_pauses(&mut groups);
        self.tie_neighbours(&mut groups);
        groups
    }

    /// The time from leaving a span's first stop to reaching its last, that a share of buses are within.
    fn running_secs(&self, span: &Range<usize>, share: f64) -> f64 {
        percentile(&elapsed_secs(self.traffic, span), share)
    }

    fn tie_timing_points(&self, groups: &mut Groups) {
        for &trip in self.movable {
            for pair in self.sheet.spans(trip).windows(2) {
                let [from, to] = [pair[0].start, pair[1].start];
                let printed_secs =
                    self.sheet.stages[to].departure_secs - self.sheet.stages[from].departure_secs;
                groups.tie(from, to, printed_secs - self.running_secs(&pair[0], FAST_SHARE));
                if !self.options.adds_slack {
                    let stay_secs = percentile(&self.traffic[to].stay_secs, 0.5);
                    groups.tie(to, from, self.running_secs(&pair[0], 0.5) + stay_secs - printed_secs);
                }
            }
        }
    }

    /// A pause that is needed is measured from when the bus usually comes in, whatever is printed. One that is only for
    /// recovery is like a wait at a timing point.
    fn tie_pauses(&self, groups: &mut Groups) {
        let sheet = self.sheet;
        let movable = |trip: Option<TripIdx>| trip.filter(|trip| self.movable.contains(trip));
        for pause in self.pauses {
            let last_span = movable(pause.after).and_then(|trip| sheet.spans(trip).pop());
            let mut spare_secs = pause.spare_secs;
            if let Some(span) = &last_span {
                let printed_secs =
                    sheet.stages[span.end - 1].arrival_secs - sheet.stages[span.start].departure_secs;
                let arrived_share = if pause.is_needed { 0.5 } else { FAST_SHARE };
                spare_secs += printed_secs - self.running_secs(span, arrived_share);
            }
            let earlier = last_span.map_or(FIXED, |span| groups.of_stage[span.start]);
            let later =
                movable(pause.before).map_or(FIXED, |trip| groups.of_stage[sheet.trips[&trip].stages.start]);
            groups.tie_groups(earlier, later, spare_secs);
        }
    }

    /// Where two periods meet, the gap between a route's buses keeps at least half of its time.
    fn tie_neighbours(&self, groups: &mut Groups) {
        for (index, stage) in self.sheet.stages.iter().enumerate() {
            if let Some(ahead) = stage.ahead {
                groups.tie(
                    ahead,
                    index,
                    (stage.departure_secs - self.sheet.stages[ahead].departure_secs) / 2.0,
                );
            }
        }
    }
}

/// On each invented day, the time from leaving the first of some stages to reaching the end of the last, with no waits.
pub fn elapsed_secs(traffic: &[Traffic], stages: &Range<usize>) -> [f64; SAMPLES] {
    let mut secs = traffic[stages.start].running_secs;
    for stage in &traffic[stages.start + 1..stages.end] {
        for (sample, secs) in secs.iter_mut().enumerate() {
            *secs += stage.stay_secs[sample] + stage.running_secs[sample];
        }
    }
    secs
}

impl Groups {
    fn add(&mut self, most_minutes: i32) -> usize {
        self.all.push(Group {
            most_earlier_minutes: most_minutes,
            most_later_minutes: most_minutes,
            ..Group::default()
        });
        self.all.len() - 1
    }

    fn tie(&mut self, earlier_stage: usize, later_stage: usize, spare_secs: f64) {
        self.tie_groups(self.of_stage[earlier_stage], self.of_stage[later_stage], spare_secs);
    }

    /// Lets one group gain on another by so much and no more. The present timetable is always allowed.
    fn tie_groups(&mut self, earlier: usize, later: usize, spare_secs: f64) {
        let minutes = (spare_secs / MINUTE_SECS).max(0.0) as i32;
        let tighten = |ties: &mut BTreeMap<usize, i32>, other: usize| {
            let tie = ties.entry(other).or_insert(minutes);
            *tie = minutes.min(*tie);
        };
        tighten(&mut self.all[earlier].pushes, later);
        tighten(&mut self.all[later].pulls, earlier);
    }

    /// The minutes by which each group must move, if some are to move by `step` from `shifts`. `None` if that cannot be.
    pub fn pushed(&self, shifts: &[i32], moved: &[usize], step: i32) -> Option<BTreeMap<usize, i32>> {
        let sign = step.signum();
        let mut steps: BTreeMap<_, _> = moved.iter().map(|&group| (group, step)).collect();
        let mut unsettled = moved.to_vec();
        while let Some(index) = unsettled.pop() {
            let group = &self.all[index];
            let shift = shifts[index] + steps[&index];
            let is_allowed = (-group.most_earlier_minutes..=group.most_later_minutes).contains(&shift);
            if !is_allowed || steps.len() > moved.len() + MAX_PUSHED {
                return None;
            }
            for (&other, &spare_minutes) in if step > 0 { &group.pushes } else { &group.pulls } {
                let needed = shift - sign * spare_minutes - shifts[other];
                if sign * needed > sign * steps.get(&other).copied().unwrap_or(0) {
                    steps.insert(other, needed);
                    unsettled.push(other);
                }
            }
        }
        Some(steps)
    }
}
