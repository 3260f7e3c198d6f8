//! Gives every call its printed times, once the departures from timing points are settled.
//!
//! Those departures tell drivers what to do. The other times only tell riders what to expect, so they are measured.

use std::collections::BTreeMap;
use std::ops::Range;

use super::groups::{Grouping, Groups};
use super::running_times::RunningTimes;
use super::timetable::{CallTimes, timing_calls};
use crate::base::time::MINUTE_SECS;
use crate::network::TripIdx;

/// A printer writes out the times of a sheet's movable trips.
pub struct Printer<'a> {
    grouping: &'a Grouping<'a>,
    groups: &'a Groups,
    running_times: RunningTimes<'a>,
}

impl<'a> Printer<'a> {
    pub fn new(grouping: &'a Grouping<'a>, groups: &'a Groups) -> Self {
        Self { grouping, groups, running_times: RunningTimes::measure(grouping) }
    }

    /// The times of all the trips that differ from the agency's, once each group has moved by so many minutes.
    /// `arrived_share` gives the share of buses that are to reach the end of a stage in the printed time.
    pub fn times(
        &self,
        shifts_minutes: &[i32],
        arrived_share: &dyn Fn(usize) -> f64,
    ) -> BTreeMap<TripIdx, Vec<CallTimes>> {
        let sheet = self.grouping.sheet;
        let shift_secs = |stage: usize| f64::from(shifts_minutes[self.groups.of_stage[stage]]) * MINUTE_SECS;
        let mut latest_ends_secs = BTreeMap::<TripIdx, f64>::new();
        for pause in self.grouping.pauses {
            let Some(trip) = pause.after else { continue };
            let next = pause.before.and_then(|next| sheet.trips.get(&next));
            let delay_secs = pause.spare_secs + next.map_or(0.0, |next| shift_secs(next.stages.start));
            let latest_secs = latest_ends_secs.entry(trip).or_insert(f64::MAX);
            *latest_secs = latest_secs.min(sheet.timetable.at_end(trip).arrival_secs + delay_secs);
        }
        let mut changed = sheet.timetable.changed.clone();
        for &trip in self.grouping.movable {
            let latest_end_secs = latest_ends_secs.get(&trip).copied().unwrap_or(f64::MAX);
            let present: Vec<_> = (0..sheet.timetable.pattern(trip).calls.len())
                .map(|call| sheet.timetable.at(trip, call))
                .collect();
            let new = self.trip_times(trip, &present, shift_secs, arrived_share, latest_end_secs);
            if new != present {
                changed.insert(trip, new);
            }
        }
        changed
    }

    fn trip_times(
        &self,
        trip: TripIdx,
        present: &[CallTimes],
        shift_secs: impl Fn(usize) -> f64,
        arrived_share: &dyn Fn(usize) -> f64,
        latest_end_secs: f64,
    ) -> Vec<CallTimes> {
        let sheet = self.grouping.sheet;
        let stages = &sheet.trips[&trip].stages;
        let unit_secs =
            unit_secs(timing_calls(sheet.timetable.pattern(trip)).iter().map(|&call| &present[call]));
        let mut times = present.to_vec();
        for span in sheet.spans(trip) {
            times[sheet.stages[span.start].calls.start].departure_secs += shift_secs(span.start);
        }
        times[0].arrival_secs += shift_secs(stages.start);
        for span in sheet.spans(trip) {
            let from = sheet.stages[span.start].calls.start;
            let to = sheet.stages[span.end - 1].calls.end;
            let latest_secs = if span.end == stages.end { latest_end_secs } else { times[to].departure_secs };
            let measured_secs = self.running_times.of(&span, arrived_share(span.end - 1));
            let usual_secs = times[from].departure_secs + measured_secs[span.len() - 1];
            let arrival_secs =
                self.within_limit((usual_secs / unit_secs).round() * unit_secs, present[to].arrival_secs);
            times[to].arrival_secs = arrival_secs.max(times[from].departure_secs).min(latest_secs);
            self.fill_between(&span, &measured_secs, present, &mut times);
        }
        let last = times.len() - 1;
        times[last].departure_secs += times[last].arrival_secs - present[last].arrival_secs;
        times
    }

    fn within_limit(&self, secs: f64, present_secs: f64) -> f64 {
        let most_secs = f64::from(self.grouping.options.max_move_minutes) * MINUTE_SECS;
        secs.clamp(present_secs - most_secs, present_secs + most_secs)
    }

    /// Within a stage, stops keep their present shares of its time.
    fn fill_between(
        &self,
        span: &Range<usize>,
        measured_secs: &[f64],
        present: &[CallTimes],
        times: &mut [CallTimes],
    ) {
        let stages = &self.grouping.sheet.stages[span.clone()];
        let from = stages[0].calls.start;
        let to = stages[stages.len() - 1].calls.end;
        let start_secs = times[from].departure_secs;
        let scale = (times[to].arrival_secs - start_secs) / measured_secs[stages.len() - 1].max(1.0);
        let unit_secs = unit_secs(present.iter());
        let mut before_secs = 0.0;
        for (stage, &after_secs) in stages.iter().zip(measured_secs) {
            let new_secs = |present_secs: f64| {
                let length_secs = (stage.arrival_secs - stage.departure_secs).max(1.0);
                let share = ((present_secs - stage.departure_secs) / length_secs).min(1.0);
                let secs = start_secs + scale * (before_secs + share * (after_secs - before_secs));
                self.within_limit((secs / unit_secs).round() * unit_secs, present_secs)
            };
            for call in stage.calls.start + 1..to.min(stage.calls.end + 1) {
                let CallTimes { arrival_secs, departure_secs } = present[call];
                times[call] = CallTimes {
                    arrival_secs: new_secs(arrival_secs),
                    departure_secs: new_secs(departure_secs),
                };
            }
            before_secs = after_secs;
        }
    }
}

/// Times that are printed to the minute stay so.
fn unit_secs<'a>(mut calls: impl Iterator<Item = &'a CallTimes>) -> f64 {
    let is_whole =
        |call: &CallTimes| call.arrival_secs % MINUTE_SECS == 0.0 && call.departure_secs % MINUTE_SECS == 0.0;
    if calls.all(is_whole) { MINUTE_SECS } else { 1.0 }
}
