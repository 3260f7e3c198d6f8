//! Gives a plan's departures the ids of the printed trips that they stand for.

use super::slots::MAX_MOVE_SECS;
use crate::network::schedule::Run;
use crate::service::Trip;

/// Matches trips with runs, which are both in order. One is left over only where there are more of its kind, or where
/// the nearest of the other kind is too far off.
pub fn name(trips: &mut [&mut Trip], mut runs: &[Run]) {
    for index in 0..trips.len() {
        let start = trips[index].start;
        let trips_left = trips.len() - index;
        let distance_secs = |run: &Run| run.start.secs_since(start).abs();
        while let [first, rest @ ..] = runs {
            let is_passed = start.secs_since(first.start) > MAX_MOVE_SECS;
            let is_next_nearer = rest.first().is_some_and(|next| distance_secs(next) < distance_secs(first));
            if !(is_passed || (runs.len() > trips_left && is_next_nearer)) {
                break;
            }
            runs = rest;
        }
        let [run, rest @ ..] = runs else { return };
        let suits_next_trip = trips
            .get(index + 1)
            .is_some_and(|next| run.start.secs_since(next.start).abs() < distance_secs(run));
        if distance_secs(run) <= MAX_MOVE_SECS && !(trips_left > runs.len() && suits_next_trip) {
            trips[index].run = Some(*run);
            runs = rest;
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::base::time::MINUTE_SECS;
    use crate::network::schedule::Schedule;
    use crate::testkit::{Town, at};

    /// The printed minute that each departure is named for, where trips are printed every ten minutes from 0 to 50.
    fn named(minutes: &[f64]) -> Vec<Option<f64>> {
        let (network, _) = Town::straight().build();
        let schedule = Schedule::at(&network, at(0.0), jiff::civil::time(3, 0, 0, 0));
        let first = schedule.route(network.route("1").unwrap()).legs[0].runs[0];
        let runs: Vec<_> = (0..6).map(|index| Run { start: at(600.0 * f64::from(index)), ..first }).collect();
        let trip = |minute: &f64| Trip {
            start: at(minute * MINUTE_SECS),
            run: None,
            ..Trip::printed(&network, &first)
        };
        let mut trips: Vec<_> = minutes.iter().map(trip).collect();
        name(&mut trips.iter_mut().collect::<Vec<_>>(), &runs);
        trips.iter().map(|trip| Some(trip.run?.start.secs_since(at(0.0)) / MINUTE_SECS)).collect()
    }

    #[test]
    fn as_many_departures_as_trips_add_and_cancel_none() {
        assert_eq!(
            named(&[7.0, 16.0, 25.0, 34.0, 43.0, 52.0]),
            [0.0, 10.0, 20.0, 30.0, 40.0, 50.0].map(Some)
        );
    }

    #[test]
    fn one_departure_more_or_fewer_adds_or_cancels_one_trip() {
        assert_eq!(named(&[0.0, 12.0, 26.0, 38.0, 50.0]), [0.0, 10.0, 30.0, 40.0, 50.0].map(Some));
        let more = named(&[0.0, 8.0, 16.0, 24.5, 33.0, 42.0, 50.0]);
        assert_eq!(more, [Some(0.0), Some(10.0), Some(20.0), None, Some(30.0), Some(40.0), Some(50.0)]);
    }

    #[test]
    fn no_trip_moves_by_over_ten_minutes() {
        assert_eq!(named(&[61.0]), [None]);
    }
}
