//! Puts one vehicle's pings in order for its tracker.
//!
//! A ping that follows the one before at the vehicle's usual interval goes straight through. One that leaves a gap
//! waits, for at most the reorder window, in case the missing one is only late.

use std::borrow::Cow;
use std::collections::VecDeque;

use smallvec::SmallVec;

use super::sighting::Sighting;
use super::track::observation::Observation;
use super::track::{Context, Tracker, Whereabouts};
use super::watch::Watch;
use crate::base::ids::TripId;
use crate::base::time::Time;
use crate::event::{Ping, Rejection};
use crate::network::Network;

/// These bound a vehicle's memory: the pings that it holds, and the times of those that it has released.
const MAX_HELD: usize = 1_000;
const TIMES_KEPT: usize = 8;
/// A longer time between pings is a gap, however usual it is.
const MAX_INTERVAL_SECS: f64 = 150.0;
/// A ping this many usual intervals after the last leaves no room for one that is missing.
const MAX_INTERVALS_APART: f64 = 1.5;
/// The usual interval falls at once, but grows by only this factor for each ping.
const INTERVAL_GROWTH: f64 = 1.05;

/// A vehicle is a tracker with a reorder buffer in front of it.
#[derive(Clone, Debug, Default)]
pub struct Vehicle {
    pub tracker: Tracker,
    pub watch: Watch,
    pub held: VecDeque<Ping>,
    /// The times of the latest pings released, to tell a repeat from a straggler.
    pub released: SmallVec<[Time; TIMES_KEPT]>,
    /// About the shortest of the recent intervals.
    pub interval_secs: Option<f64>,
    pub has_served: bool,
    /// By the latest ping released.
    pub occupancy_share: Option<f32>,
    /// The last trip that it named, and whether the timetable has that.
    pub named_trip: Option<(TripId, bool)>,
}

impl Vehicle {
    pub fn last_released(&self) -> Option<Time> {
        self.released.last().copied()
    }

    /// Takes the next of its pings that have been released.
    pub fn track(&mut self, context: &Context, ping: &Ping, out: &mut Vec<Observation>) {
        let previous = self.tracker.last_fix.map(|fix| fix.time);
        if previous.is_some_and(|time| time.next_minute() <= ping.time) {
            self.watch.superseded.push_back((ping.time, self.sighting(context)));
        }
        self.occupancy_share = ping.occupancy_share;
        self.tracker.handle(context, ping, out);
        // The tracker dismisses an old position that is sent again.
        if let Some(fix) = self.tracker.last_fix.filter(|fix| fix.time == ping.time) {
            self.watch.follow(context, &self.tracker, previous, &fix);
        }
    }

    /// Forgets what refers to the timetable. Where the bus is standing, and how often it reports, still hold.
    pub fn forget_network(&mut self) {
        self.tracker = Tracker::default();
        self.watch.left_route = None;
        self.watch.superseded.clear();
    }

    pub fn whereabouts(&self, context: &Context) -> Option<Whereabouts> {
        self.tracker.whereabouts().or_else(|| self.tracker.claimed_whereabouts(context, self.held.back()))
    }

    fn sighting(&self, context: &Context) -> Option<Sighting> {
        self.watch.sighting(context, &self.tracker, self.occupancy_share)
    }

    /// The bus by its pings before the minute that the watermark has reached, in whatever order they came.
    pub fn sighting_before(&mut self, context: &Context, minute: Time) -> Option<Sighting> {
        self.watch.superseded.retain(|&(next_ping, _)| next_ping >= minute);
        match self.watch.superseded.front() {
            Some((_, sighting)) => sighting.clone(),
            None => self.sighting(context),
        }
    }

    /// The bus by every ping up to `now`, including those that are held.
    pub fn latest_sighting(&self, context: &Context, now: Time) -> Option<Sighting> {
        let mut vehicle = Cow::Borrowed(self);
        for ping in self.held.iter().take_while(|ping| ping.time <= now) {
            vehicle.to_mut().track(context, ping, &mut Vec::new());
        }
        vehicle.sighting(context)
    }

    /// Notes the trip that a ping names, and returns whether the timetable has it.
    pub fn name_trip(&mut self, network: &Network, trip: &TripId) -> bool {
        self.named_trip.take_if(|(named, _)| named != trip);
        self.named_trip.get_or_insert_with(|| (trip.clone(), network.trip(trip).is_some())).1
    }

    pub fn is_holding(&self) -> bool {
        !self.held.is_empty()
    }

    pub fn check(&self, time: Time) -> Result<(), Rejection> {
        if self.last_released().is_some_and(|last| time <= last) {
            return Err(if self.released.contains(&time) {
                Rejection::Repeated
            } else {
                Rejection::OutOfOrder
            });
        }
        match self.held.binary_search_by_key(&time, |ping| ping.time) {
            Ok(_) => Err(Rejection::Repeated),
            Err(_) if self.held.len() == MAX_HELD => Err(Rejection::OverLimit),
            Err(_) => Ok(()),
        }
    }

    /// Gives the ping back if it is ready and none is waiting, which is the usual case. Otherwise it is held.
    pub fn offer(&mut self, ping: Ping, watermark: Time) -> Option<Ping> {
        if self.held.is_empty() && self.pass(ping.time, watermark) {
            return Some(ping);
        }
        self.held.insert(self.held.partition_point(|earlier| earlier.time < ping.time), ping);
        None
    }

    pub fn release(&mut self, watermark: Time) -> Option<Ping> {
        let time = self.held.front()?.time;
        if self.pass(time, watermark) { self.held.pop_front() } else { None }
    }

    /// Counts a ping as released, if it is before `watermark` or nothing can be missing before it.
    fn pass(&mut self, time: Time, watermark: Time) -> bool {
        let gap_secs = self.last_released().map(|last| time.secs_since(last));
        let follows =
            gap_secs.zip(self.interval_secs).is_some_and(|(gap, usual)| gap <= MAX_INTERVALS_APART * usual);
        if !follows && time >= watermark {
            return false;
        }
        let ceiling_secs = self
            .interval_secs
            .map_or(MAX_INTERVAL_SECS, |usual| (usual * INTERVAL_GROWTH).min(MAX_INTERVAL_SECS));
        self.interval_secs = gap_secs.map(|gap| gap.min(ceiling_secs));
        if self.released.len() == TIMES_KEPT {
            self.released.remove(0);
        }
        self.released.push(time);
        true
    }
}
