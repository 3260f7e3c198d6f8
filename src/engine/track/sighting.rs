//! Where a tracker's bus is now.

use super::context::Context;
use super::matcher::Fix;
use super::tracker::Tracker;
use crate::base::geo::Point;
use crate::base::time::Time;
use crate::event::Ping;
use crate::network::schedule::MAX_LAYOVER_SECS;
use crate::network::{Network, PatternIdx, RouteIdx, TripIdx};

/// A lower speed may be the noise of a bus at rest.
const MOVING_MPS: f32 = 2.0;

/// A sighting is the latest that is known of a bus in service.
#[derive(Clone, Copy, Debug)]
pub enum Sighting {
    OnTrip(Whereabouts),
    Between(Between),
}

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

/// This is a bus in service that is not yet being followed on its next trip.
#[derive(Clone, Copy, Debug)]
pub struct Between {
    pub point: Point,
    pub time: Time,
    pub is_moving: bool,
    /// When it was last at a stop.
    pub arrived: Option<Time>,
}

impl Sighting {
    pub fn time(&self) -> Time {
        match self {
            Self::OnTrip(bus) => bus.time,
            Self::Between(bus) => bus.time,
        }
    }
}

impl Tracker {
    /// The bus and its route, if it is in service.
    pub fn sighting(&self, network: &Network) -> Option<(RouteIdx, Sighting)> {
        if let Some(bus) = self.whereabouts() {
            return Some((network[bus.pattern].route, Sighting::OnTrip(bus)));
        }
        if self.is_silent {
            return None;
        }
        let fix = self.last_fix?;
        let last = self.last_visit.filter(|last| fix.time.secs_since(last.time) <= MAX_LAYOVER_SECS);
        let named = if self.unlabelled_pings == 0 { self.label.route } else { None };
        let route = named.or(last.filter(|last| last.ended_trip).map(|last| network[last.pattern].route))?;
        let is_moving = fix.speed_mps.is_some_and(|speed| speed > MOVING_MPS);
        let arrived = last.map(|last| last.time);
        Some((route, Sighting::Between(Between { point: fix.point, time: fix.time, is_moving, arrived })))
    }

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
