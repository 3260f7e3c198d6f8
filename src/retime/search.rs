//! Moves groups of printed times for as long as any move saves something.

use std::collections::{BTreeMap, BTreeSet};
use std::ops::ControlFlow;

use super::groups::{FIXED, Groups};
use super::options::Progress;
use super::sheet::Sheet;
use super::trial::{Conditions, Trial};
use crate::base::time::MINUTE_SECS;

/// A connection is made or missed all at once, so a long step can gain where a short one loses.
const STEPS_MINUTES: [i32; 8] = [1, -1, 2, -2, 3, -3, 5, -5];
const MAX_SWEEPS: usize = 6;
/// A printed time moves only if that saves this much waiting a day, so that none moves for nothing.
const MOVING_MINUTES: f64 = 0.05;

/// A search is a timetable that is being bettered.
struct Search<'a> {
    groups: &'a Groups,
    trial: Trial<'a>,
    shifts_minutes: Vec<i32>,
    cost_of_moving: f64,
}

/// For each group, the minutes by which it is best moved from `printed_secs`.
pub fn best_shifts(
    conditions: &Conditions,
    groups: &Groups,
    printed_secs: &[f64],
    progress: Progress,
) -> ControlFlow<(), Vec<i32>> {
    let mut search = Search {
        groups,
        trial: Trial::new(conditions, printed_secs),
        shifts_minutes: vec![0; groups.all.len()],
        cost_of_moving: MOVING_MINUTES * conditions.minute_cost(),
    };
    let moves = moves(conditions.sheet, groups);
    for sweep in 0..MAX_SWEEPS {
        let mut has_gained = false;
        for moved in &moves {
            has_gained |= search.try_moving(moved);
            progress(1.0 / (MAX_SWEEPS * moves.len()) as f64)?;
        }
        if !has_gained {
            progress(1.0 - (sweep + 1) as f64 / MAX_SWEEPS as f64)?;
            break;
        }
    }
    ControlFlow::Continue(search.shifts_minutes)
}

/// The sets of groups that are tried together, largest first. In one period, they are a route's whole round trip, which
/// sets its offset; a trip's timing points up to one, or from one on, which sets slack and recovery; and each alone.
fn moves(sheet: &Sheet, groups: &Groups) -> Vec<Vec<usize>> {
    let mut routes = BTreeMap::<_, BTreeSet<usize>>::new();
    let mut patterns = BTreeSet::new();
    for (&trip, own) in &sheet.trips {
        let mut along: Vec<_> = groups.of_stage[own.stages.clone()].to_vec();
        along.dedup();
        if along[0] != FIXED {
            routes.entry((sheet.timetable.pattern(trip).route, own.period)).or_default().extend(&along);
            patterns.insert(along);
        }
    }
    let mut moves: BTreeSet<Vec<usize>> = routes.into_values().map(Vec::from_iter).collect();
    for along in &patterns {
        for index in 0..along.len() {
            moves.extend([&along[..=index], &along[index..], &along[index..=index]].map(<[usize]>::to_vec));
        }
    }
    let mut moves = Vec::from_iter(moves);
    moves.sort_by_key(|moved| std::cmp::Reverse(moved.len()));
    moves
}

impl Search<'_> {
    /// Takes the step that saves most, and returns whether any saved.
    fn try_moving(&mut self, moved: &[usize]) -> bool {
        let mut best = None;
        let mut best_saving = self.cost_of_moving;
        for step in STEPS_MINUTES {
            let Some(steps) = self.groups.pushed(&self.shifts_minutes, moved, step) else { continue };
            let saving =
                self.trial.saving(&self.stage_moves(&steps)) - self.cost_of_moving * self.more_moved(&steps);
            if saving > best_saving {
                best = Some(steps);
                best_saving = saving;
            }
        }
        let Some(steps) = best else { return false };
        self.trial.make(&self.stage_moves(&steps));
        for (group, step) in steps {
            self.shifts_minutes[group] += step;
        }
        true
    }

    fn stage_moves(&self, steps: &BTreeMap<usize, i32>) -> Vec<(usize, f64)> {
        let mut moves = Vec::new();
        for (&group, &step) in steps {
            moves.extend(
                self.groups.all[group].stages.iter().map(|&stage| (stage, f64::from(step) * MINUTE_SECS)),
            );
        }
        moves.sort_unstable_by_key(|&(stage, _)| stage);
        moves
    }

    /// How many more printed times would differ from the present ones.
    fn more_moved(&self, steps: &BTreeMap<usize, i32>) -> f64 {
        let more = |(&group, &step): (&usize, &i32)| {
            let shift = self.shifts_minutes[group];
            (f64::from(shift + step != 0) - f64::from(shift != 0))
                * self.groups.all[group].stages.len() as f64
        };
        steps.iter().map(more).sum()
    }
}
