//! How far a tracker has followed its bus, to the metre, for the list of vehicles. It says nothing of the bus's condition.

use super::context::Context;
use super::matcher::Fix;
use super::tracker::Tracker;
use crate::base::time::Time;
use crate::event::Ping;
use crate::network::{PatternIdx, TripIdx};

/// This is where a bus on a trip is.
#[derive(Clone, Copy, Debug)]
pub struct Whereabouts {
    pub pattern: PatternIdx,
    pub trip: Option<TripIdx>,
    pub along_m: f64,
    pub time: Time,
    /// When it reached the stop that it is at.
    pub at_stop_since: Option<Time>,
    pub is_at_risk: bool,
}

impl Tracker {
    /// Where a bus that has not yet been followed says that it is: at the nearest place on the trip that it names.
    pub fn claimed_whereabouts(&self, context: &Context, waiting: Option<&Ping>) -> Option<Whereabouts> {
        let network = context.network;
        let (fix, trip) = match waiting {
            Some(ping) => (Fix::of(network, ping), self.read_label(context, ping)?.trip?),
            None if self.is_silent || self.unlabelled_pings > 0 => return None,
            None => (self.last_fix?, self.label.trip?),
        };
        let pattern = network[trip].pattern;
        let mut places = Vec::new();
        context.matcher(pattern).anywhere(&fix, |matched| places.push(matched));
        let along_m = places.into_iter().min_by(|a, b| a.offset_m.total_cmp(&b.offset_m))?.along_m;
        Some(Whereabouts {
            pattern,
            trip: Some(trip),
            along_m,
            time: fix.time,
            at_stop_since: None,
            is_at_risk: false,
        })
    }

    pub fn whereabouts(&self) -> Option<Whereabouts> {
        if self.is_silent {
            return None;
        }
        let run = self.run.as_ref()?;
        Some(Whereabouts {
            pattern: run.recorder.pattern,
            trip: run.recorder.trip,
            along_m: run.along_m(),
            time: run.last.fix.time,
            at_stop_since: run.recorder.open_visit.map(|open_visit| open_visit.since),
            is_at_risk: run.recorder.open_visit.is_some_and(|open_visit| open_visit.is_at_risk),
        })
    }
}
