//! Which of a route's departures from one stop make a regular pattern.

use std::iter::successors;

use super::sheet::Stage;
use crate::base::time::HOUR_SECS;

/// For each stage, the first of its series. Three departures are in one series if they follow each other at equal gaps, or
/// leave at the same minute of three hours in a row.
pub fn firsts(stages: &[Stage]) -> Vec<usize> {
    let mut series = Series((0..stages.len()).collect());
    for before in [just_before, an_hour_before] {
        for last in 0..stages.len() {
            if let Some(middle) = before(stages, last)
                && let Some(first) = before(stages, middle)
                && gap_secs(stages, first, middle) == gap_secs(stages, middle, last)
            {
                series.join(first, middle);
                series.join(middle, last);
            }
        }
    }
    (0..stages.len()).map(|stage| series.first(stage)).collect()
}

fn gap_secs(stages: &[Stage], earlier: usize, later: usize) -> f64 {
    stages[later].departure_secs - stages[earlier].departure_secs
}

fn just_before(stages: &[Stage], stage: usize) -> Option<usize> {
    stages[stage].ahead
}

fn an_hour_before(stages: &[Stage], stage: usize) -> Option<usize> {
    let mut earlier = successors(stages[stage].ahead, |&other| stages[other].ahead);
    let other = earlier.find(|&other| gap_secs(stages, other, stage) >= HOUR_SECS)?;
    (gap_secs(stages, other, stage) == HOUR_SECS).then_some(other)
}

/// Each stage points to an earlier one of its series, and the first points to itself.
struct Series(Vec<usize>);

impl Series {
    fn first(&self, mut stage: usize) -> usize {
        while self.0[stage] != stage {
            stage = self.0[stage];
        }
        stage
    }

    fn join(&mut self, one: usize, other: usize) {
        let own_first = self.first(one);
        let other_first = self.first(other);
        self.0[own_first.max(other_first)] = own_first.min(other_first);
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::network::TripIdx;
    use crate::retime::sheet::Stand;

    fn firsts_of(minutes: &[u32]) -> Vec<usize> {
        let stage = |(index, &minute): (usize, &u32)| Stage {
            trip: TripIdx::new(index),
            calls: 0..1,
            stand: Stand::PullOut,
            departure_secs: 60.0 * f64::from(minute),
            arrival_secs: 0.0,
            ahead: index.checked_sub(1),
            behind: None,
            near: Vec::new(),
        };
        firsts(&Vec::from_iter(minutes.iter().enumerate().map(stage)))
    }

    #[test]
    fn even_gaps_and_hourly_repeats_are_series_and_odd_trips_stand_alone() {
        assert_eq!(firsts_of(&[0, 35, 55, 75, 95, 128]), [0, 1, 1, 1, 1, 5]);
        assert_eq!(firsts_of(&[0, 24, 60, 84, 120, 144]), [0, 1, 0, 1, 0, 1]);
    }
}
