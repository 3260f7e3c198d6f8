//! A sequence of stops on a road, and what a bus passes along it.

use std::sync::Arc;

use super::indices::{CallIdx, LinkIdx, RouteIdx, SignalIdx, StopIdx, TripIdx};
use super::shape::Shape;
use super::trip::Trip;
use crate::base::geo::Point;
use crate::base::ids::Key;

/// A pattern is a sequence of stops on a road, which trips of one route share.
pub struct Pattern {
    pub route: RouteIdx,
    /// 0 or 1: the feed's `direction_id`, or inferred from the geometry.
    pub direction: u8,
    /// Names the route and direction.
    pub leg_key: Key,
    pub shape: Arc<Shape>,
    /// Whether `shape` is only straight lines between the stops.
    pub is_sketched: bool,
    pub calls: Vec<Call>,
    /// Everything that a bus passes, in order from the first call to the last.
    pub marks: Vec<Mark>,
    /// By departure time.
    pub trips: Vec<TripIdx>,
}

/// A call is one visit of a pattern to a stop. A loop calls twice at its terminal.
pub struct Call {
    pub stop: StopIdx,
    /// The feed's `stop_sequence`.
    pub sequence: u32,
    pub point: Point,
    pub along_m: f64,
    /// How far the stop is from the shape.
    pub offset_m: f64,
    /// Names the route, direction and stop, and so is shared with the route's other patterns.
    pub key: Key,
    /// The place of that key in the network's list.
    pub index: CallIdx,
    /// Whether the timetable's time here is exact, and not an estimate.
    pub has_exact_time: bool,
    /// Whether drivers are meant to keep time here. A feed whose times are all exact by default does not say where.
    pub is_timepoint: bool,
    pub pickup: Access,
    pub drop_off: Access,
    /// The index in `marks`.
    pub mark: usize,
}

/// This is a value of `pickup_type` or `drop_off_type`.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Access {
    Regular = 0,
    None = 1,
    ByPhone = 2,
    ByAskingDriver = 3,
}

impl Access {
    pub fn is_open(self) -> bool {
        self != Self::None
    }
}

/// A mark is a place on a pattern where a bus is timed: a stop or a signal.
#[derive(Clone, Copy, Debug)]
pub struct Mark {
    pub along_m: f64,
    pub kind: MarkKind,
    /// The link that ends here.
    pub link: Option<LinkIdx>,
}

#[derive(Clone, Copy, Debug, PartialEq)]
pub enum MarkKind {
    Call(usize),
    /// Another route's stop, which this pattern drives past.
    Skipped,
    Signal {
        signal: SignalIdx,
        has_priority: bool,
    },
}

impl Pattern {
    /// The signals between a call and the next that give this pattern priority.
    pub fn priority_signals_after(&self, call: usize) -> impl Iterator<Item = SignalIdx> {
        self.marks_after(call).iter().filter_map(|mark| match mark.kind {
            MarkKind::Signal { signal, has_priority: true } => Some(signal),
            _ => None,
        })
    }

    pub fn last_call(&self) -> usize {
        self.calls.len() - 1
    }

    /// The last call at or before a place, or the first.
    pub fn call_before(&self, along_m: f64) -> usize {
        self.calls.partition_point(|call| call.along_m <= along_m).saturating_sub(1)
    }

    pub fn nearest_call(&self, along_m: f64) -> usize {
        let before = self.call_before(along_m);
        let is_next_nearer = |next: &Call| next.along_m - along_m < along_m - self.calls[before].along_m;
        before + usize::from(self.calls.get(before + 1).is_some_and(is_next_nearer))
    }

    /// From the first stop to the last.
    pub fn length_m(&self) -> f64 {
        self.calls[self.last_call()].along_m - self.calls[0].along_m
    }

    /// The marks after one call, up to and including the next.
    pub fn marks_after(&self, call: usize) -> &[Mark] {
        self.calls.get(call + 1).map_or(&[], |next| &self.marks[self.calls[call].mark + 1..=next.mark])
    }

    /// Seconds after its start at which a trip of this pattern is due at a place.
    pub fn due_secs(&self, trip: &Trip, along_m: f64) -> f64 {
        let call = self.call_before(along_m).min(self.last_call() - 1);
        let from_m = self.calls[call].along_m;
        let share = (along_m - from_m) / (self.calls[call + 1].along_m - from_m);
        let (_, departure_secs) = trip.times[call];
        let (arrival_secs, _) = trip.times[call + 1];
        f64::from(departure_secs) + share.clamp(0.0, 1.0) * f64::from(arrival_secs - departure_secs)
    }
}
