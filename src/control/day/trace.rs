//! One trip's way along its line, in few enough points that a city's day can be kept.

use std::ops::Range;

use crate::base::ids::{RouteId, VehicleId};
use crate::base::time::{MINUTE_SECS, Time};
use crate::network::{Network, Pattern};

/// A point is dropped if the line without it is within this time of it.
const TOLERANCE_SECS: f64 = 20.0;
/// Points are dropped only while that leaves the others at most this far apart.
const MAX_SPACING_SECS: f64 = 6.0 * MINUTE_SECS;
const MAX_POINTS: usize = 200;

/// A trace is one bus's run in one direction.
#[derive(Clone, Debug, PartialEq)]
pub struct Trace {
    pub route: RouteId,
    pub direction: u8,
    pub vehicle: VehicleId,
    pub start: Time,
    /// Seconds after `start`, each with the metres from the first stop of the direction's main pattern.
    pub points: Vec<(u32, u32)>,
}

impl Trace {
    pub(super) fn add(&mut self, time: Time, distance_m: f64) {
        let point = (time.secs_since(self.start).round() as u32, distance_m.round() as u32);
        if self.points.last().is_some_and(|last| point.0 <= last.0) {
            return;
        }
        if let [.., before, middle] = self.points[..]
            && (self.points.len() >= MAX_POINTS || is_between(before, middle, point))
        {
            self.points.pop();
        }
        self.points.push(point);
    }

    pub fn timed_points(&self) -> impl Iterator<Item = (Time, f64)> {
        self.points.iter().map(|&(secs, distance_m)| (self.start.plus_secs(secs.into()), distance_m.into()))
    }

    pub fn end(&self) -> Time {
        self.start.plus_secs(self.points.last().map_or(0.0, |&(secs, _)| secs.into()))
    }

    /// Whether it is of a pattern's route and direction.
    pub fn is_on(&self, network: &Network, pattern: &Pattern) -> bool {
        self.direction == pattern.direction && self.route == network[pattern.route].id
    }

    pub fn overlaps(&self, span: &Range<Time>) -> bool {
        self.start < span.end && self.end() > span.start
    }

    /// Returns where the bus was at a time, if it was on this run then.
    pub fn distance_m_at(&self, time: Time) -> Option<f64> {
        let secs = time.secs_since(self.start);
        let pair =
            self.points.windows(2).find(|pair| (pair[0].0.into()..=pair[1].0.into()).contains(&secs))?;
        let share = (secs - f64::from(pair[0].0)) / f64::from(pair[1].0 - pair[0].0);
        Some(f64::from(pair[0].1) + share * (f64::from(pair[1].1) - f64::from(pair[0].1)))
    }

    /// Returns when the bus left a place, if it did so on this run.
    pub fn time_at(&self, distance_m: f64) -> Option<Time> {
        let pair =
            self.points.windows(2).find(|pair| (pair[0].1.into()..pair[1].1.into()).contains(&distance_m))?;
        let share = (distance_m - f64::from(pair[0].1)) / f64::from(pair[1].1 - pair[0].1);
        Some(self.start.plus_secs(f64::from(pair[0].0) + share * f64::from(pair[1].0 - pair[0].0)))
    }
}

fn is_between(before: (u32, u32), middle: (u32, u32), after: (u32, u32)) -> bool {
    let elapsed_secs = f64::from(after.0 - before.0);
    let share = (f64::from(middle.1) - f64::from(before.1)) / (f64::from(after.1) - f64::from(before.1));
    let expected_secs = f64::from(before.0) + share * elapsed_secs;
    elapsed_secs <= MAX_SPACING_SECS && (f64::from(middle.0) - expected_secs).abs() <= TOLERANCE_SECS
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::testkit::at;

    #[test]
    fn steady_driving_takes_few_points_and_a_long_stand_is_kept() {
        let mut trace = Trace {
            route: "1".into(),
            direction: 0,
            vehicle: "a".into(),
            start: at(0.0),
            points: Vec::new(),
        };
        for (secs, distance_m) in [(0, 0), (60, 500), (120, 1_000), (180, 1_500), (480, 1_500), (540, 2_000)]
        {
            trace.add(at(secs.into()), distance_m.into());
        }
        assert_eq!(trace.points, [(0, 0), (180, 1_500), (480, 1_500), (540, 2_000)]);
        assert_eq!(
            [90.0, 300.0, 600.0].map(|secs| trace.distance_m_at(at(secs))),
            [Some(750.0), Some(1_500.0), None]
        );
    }
}
