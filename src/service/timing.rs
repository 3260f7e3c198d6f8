//! The times of a planned trip, and how they are laid on the timetable that is loaded.

use super::trip::{Alterations, Status, Trip};
use crate::base::ids::StopId;
use crate::base::time::Time;
use crate::model::Slack;
use crate::network::{Network, Pattern, PatternIdx};

/// A timing is the stops of a trip in one direction, by id, with their times from its start.
#[derive(Clone, Debug, PartialEq)]
pub struct Timing {
    pub direction: u8,
    pub stops: Vec<TimedStop>,
}

/// A timed stop is one call of a [`Timing`].
#[derive(Clone, Debug, PartialEq)]
pub struct TimedStop {
    pub stop: StopId,
    pub arrival_secs: f64,
    pub departure_secs: f64,
    pub slack_minutes: f64,
}

impl Timing {
    pub(super) fn of(network: &Network, trip: &Trip) -> Self {
        let pattern = &network[trip.pattern];
        let stop = |(call, &(arrival_secs, departure_secs)): (usize, &(i32, i32))| TimedStop {
            stop: network[pattern.calls[call].stop].id.clone(),
            arrival_secs: arrival_secs.into(),
            departure_secs: departure_secs.into(),
            slack_minutes: trip.slack_minutes(call),
        };
        Self { direction: pattern.direction, stops: trip.times.iter().enumerate().map(stop).collect() }
    }

    /// The added trip that keeps these times from `start` on a pattern.
    ///
    /// The pattern may have gained or lost stops since they were made. One that it has gained takes its time from the
    /// timetable. `None` if no more than half of the stops are left.
    pub fn on(&self, network: &Network, pattern: PatternIdx, start: Time) -> Option<Trip> {
        let timed = self.by_call(network, &network[pattern]);
        if 2 * timed.iter().flatten().count() <= self.stops.len() {
            return None;
        }
        let mut times = with_gaps_filled(&timed, &network.typical_trip(&network[pattern]).times)?;

        // If the first stop has changed, the trip starts at another time.
        let (_, start_secs) = times[0];
        for (arrival_secs, departure_secs) in &mut times {
            *arrival_secs = (*arrival_secs - start_secs).max(0);
            *departure_secs -= start_secs;
        }

        let mut slacks = Vec::new();
        for (call, stop) in timed.iter().enumerate() {
            if let Some(stop) = stop.filter(|stop| stop.slack_minutes > 0.0) {
                slacks.push(Slack { call, minutes: stop.slack_minutes });
            }
        }

        Some(Trip {
            pattern,
            start: start.plus_secs(start_secs.into()),
            times: times.into(),
            slacks,
            run: None,
            block: None,
            status: Status::InTurn,
            alterations: Alterations::default(),
        })
    }

    /// For each of a pattern's calls, the stop of this timing that it is.
    fn by_call(&self, network: &Network, pattern: &Pattern) -> Vec<Option<&TimedStop>> {
        let ids: Vec<_> = pattern.calls.iter().map(|call| &network[call.stop].id).collect();
        let mut timed = vec![None; ids.len()];
        let mut next_call = 0;
        for stop in &self.stops {
            if let Some(skipped) = ids[next_call..].iter().position(|&id| *id == stop.stop) {
                timed[next_call + skipped] = Some(stop);
                next_call += skipped + 1;
            }
        }
        timed
    }
}

/// A call with no time is as far behind its printed one as the call before, but is no later than the call after.
fn with_gaps_filled(timed: &[Option<&TimedStop>], printed: &[(i32, i32)]) -> Option<Vec<(i32, i32)>> {
    let first = timed.iter().position(Option::is_some)?;
    let mut behind_secs = timed[first]?.arrival_secs as i32 - printed[first].0;
    let mut times = Vec::with_capacity(timed.len());
    for (call, &(_, printed_secs)) in printed.iter().enumerate() {
        if let Some(stop) = timed[call] {
            behind_secs = stop.departure_secs as i32 - printed_secs;
            times.push((stop.arrival_secs as i32, stop.departure_secs as i32));
        } else {
            let next = timed[call..].iter().flatten().next();
            let secs =
                (printed_secs + behind_secs).min(next.map_or(i32::MAX, |stop| stop.arrival_secs as i32));
            times.push((secs, secs));
        }
    }
    Some(times)
}
