//! Puts one vehicle's pings in order for its tracker.
//!
//! A ping that follows the one before at the vehicle's usual interval goes straight through. One that leaves a gap
//! waits, for at most the reorder window, in case the missing one is only late.

use std::borrow::Cow;
use std::collections::VecDeque;
use std::sync::Arc;

use indexmap::IndexMap;
use rustc_hash::FxBuildHasher;
use smallvec::SmallVec;

use super::diversion::detour::Path;
use super::sighting::Sighting;
use super::track::matcher::Fix;
use super::track::observation::{Observation, Visit};
use super::track::{Context, Tracker, Whereabouts};
use super::watch::{Previous, Watch};
use crate::base::ids::{TripId, VehicleId, VehicleLabel};
use crate::base::time::{MINUTE_SECS, Time};
use crate::event::{Ping, Rejection};
use crate::network::{Network, TripIdx};

/// These bound a vehicle's memory: the pings that it holds, and the times of those that it has released.
const MAX_HELD: usize = 1_000;
const TIMES_KEPT: usize = 8;
/// A longer time between pings is a gap, however usual it is.
const MAX_INTERVAL_SECS: f64 = 150.0;
/// A ping this many usual intervals after the last leaves no room for one that is missing.
const MAX_INTERVALS_APART: f64 = 1.5;
/// The usual interval falls at once, but grows by only this factor for each ping.
const INTERVAL_GROWTH: f64 = 1.05;
/// A visit is kept until it is surely past its timetabled time too.
const VISITS_KEPT_SECS: f64 = 30.0 * MINUTE_SECS;

/// The fleet is the vehicles that have been heard lately, in one block of memory. Their order affects no result.
pub type Fleet = IndexMap<VehicleId, Vehicle, FxBuildHasher>;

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
    pub label: Option<VehicleLabel>,
    pub named_trip: Option<NamedTrip>,
    pub recent_visits: VecDeque<Visit>,
    /// Its first fix, which may show that it has taken over from another.
    pub appeared: Option<Fix>,
    /// When its pings lately leapt to another place and trip.
    pub leaps: SmallVec<[Time; 2]>,
    /// Whether several buses report under its id.
    pub is_shared: bool,
}

/// This is the last trip that a vehicle named.
#[derive(Clone, Debug)]
pub struct NamedTrip {
    id: TripId,
    /// Absent if the timetable lacks it.
    pub trip: Option<TripIdx>,
    /// For a trip that runs at a frequency, the start by which the feed knows this run.
    pub start: Option<Time>,
}

/// Progress is what a bus has lately done, as riders' apps must be told it.
pub struct Progress {
    pub named_trip: Option<NamedTrip>,
    /// In order.
    pub visits: Vec<Visit>,
}

impl Vehicle {
    pub fn last_released(&self) -> Option<Time> {
        self.released.last().copied()
    }

    /// Takes the next of its pings that have been released.
    pub fn track(&mut self, context: &Context, ping: &Ping, out: &mut Vec<Observation>) {
        let previous = self.tracker.last_fix.map(|fix| Previous { fix, trip: self.tracker.label.trip });
        if previous.is_some_and(|previous| previous.fix.time.next_minute() <= ping.time) {
            self.watch.superseded.push_back((ping.time, self.sighting(context)));
        }
        self.occupancy_share = ping.occupancy_share;
        self.label.clone_from(&ping.label);
        self.tracker.handle(context, ping, out);
        // The tracker dismisses an old position that is sent again.
        if let Some(fix) = self.tracker.last_fix.filter(|fix| fix.time == ping.time) {
            let detour = self.watch.follow(context, &self.tracker, previous, &fix);
            out.extend(detour.map(|detour| Observation::Detour(Arc::new(detour))));
        }
    }

    /// Forgets what refers to the timetable. Where the bus is standing, and how often it reports, still hold.
    pub fn forget_network(&mut self) {
        self.tracker = Tracker::default();
        self.recent_visits.clear();
        self.appeared = None;
        self.watch.left_route = None;
        self.watch.path = Path::default();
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

    /// Notes the trip that a ping names, and returns whether that is a new one.
    pub fn name_trip(&mut self, network: &Network, id: &TripId, ping: &Ping) -> bool {
        self.named_trip.take_if(|named| named.id != *id);
        let is_new = self.named_trip.is_none();
        let named = self.named_trip.get_or_insert_with(|| NamedTrip {
            id: id.clone(),
            trip: network.trip(id),
            start: None,
        });
        if let Some(journey) = &ping.journey
            && named.trip.is_some_and(|trip| !network[trip].frequencies.is_empty())
        {
            named.start = journey.start.map(|start| start.time(network, ping.time));
        }
        is_new
    }

    /// Takes what the tracker made of the ping of a time.
    pub fn remember(&mut self, time: Time, observations: &[Observation]) {
        self.has_served |= !observations.is_empty();
        while self.recent_visits.front().is_some_and(|visit| time.secs_since(visit.time) > VISITS_KEPT_SECS) {
            self.recent_visits.pop_front();
        }
        for observation in observations {
            if let Observation::Visit(visit) = observation {
                self.recent_visits.push_back(visit.clone());
            }
        }
    }

    pub fn progress(&self) -> Progress {
        Progress { named_trip: self.named_trip.clone(), visits: self.recent_visits.iter().cloned().collect() }
    }

    /// Its latest fix, whether or not that has been tracked.
    pub fn latest_fix(&self, network: &Network) -> Option<Fix> {
        self.held.back().map(|ping| Fix::of(network, ping)).or(self.tracker.last_fix)
    }

    /// Whether a ping names the same trip and route as its latest did.
    pub fn has_label_of(&self, ping: &Ping) -> bool {
        match self.held.back() {
            Some(latest) => latest.trip == ping.trip && latest.route == ping.route,
            None => self.tracker.id_cache.matches(ping),
        }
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
    pub fn offer(&mut self, ping: Ping, watermark: Time, now: Time) -> Option<Ping> {
        if self.held.is_empty() && self.pass(ping.time, watermark, now) {
            return Some(ping);
        }
        self.held.insert(self.held.partition_point(|earlier| earlier.time < ping.time), ping);
        None
    }

    pub fn release(&mut self, watermark: Time, now: Time) -> Option<Ping> {
        let time = self.held.front()?.time;
        if self.pass(time, watermark, now) { self.held.pop_front() } else { None }
    }

    /// Counts a ping as released, if it is before `watermark`, or its time has come and nothing can be missing before it.
    fn pass(&mut self, time: Time, watermark: Time, now: Time) -> bool {
        let gap_secs = self.last_released().map(|last| time.secs_since(last));
        let follows =
            gap_secs.zip(self.interval_secs).is_some_and(|(gap, usual)| gap <= MAX_INTERVALS_APART * usual);
        if (!follows || time > now) && time >= watermark {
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
