//! Drives tracking, estimates and priority in event time. It has no I/O and no clock of its own.
//!
//! Records come in through `handle_*`, and what happened comes out of [`Engine::poll_outputs`]. Each vehicle is
//! tracked as soon as its pings are in order. Whatever vehicles share is updated behind a *watermark*, in the order
//! of event time and then of id. So any order of arrival within the reorder window gives the same results.

mod admit;
pub mod clock;
pub mod estimate;
mod learn;
pub mod output;
pub mod priority;
pub mod settings;
pub mod snapshot;
pub mod track;
pub mod vehicle;

use std::collections::{BTreeMap, BTreeSet};
use std::sync::Arc;

use rustc_hash::FxHashMap;

use self::clock::Clock;
use self::estimate::Estimates;
use self::estimate::measure::EstimateReader;
use self::estimate::rides::Rides;
use self::estimate::rolling::Moment;
use self::output::Output;
use self::priority::Signals;
use self::settings::Settings;
use self::track::observation::Observation;
use self::track::{Context, Sighting, Tracker, Whereabouts};
use self::vehicle::Vehicle;
use crate::base::ids::{CorridorId, Key, RouteId, VehicleId};
use crate::base::time::{HOUR_SECS, MINUTE_SECS, Time};
use crate::event::{Event, Record, Rejection, Stream, Tally, Tap};
use crate::network::schedule::Schedule;
use crate::network::{Network, RouteIdx};

/// Taps are used this long after their time, by when nearly all have arrived and their visits are known.
const TAP_DELAY_SECS: f64 = 3.0 * MINUTE_SECS;
/// Across a longer jump of the clock, only the first minutes are surveyed.
const MAX_REPORTED_GAP_SECS: f64 = 6.0 * HOUR_SECS;

pub struct Engine {
    network: Arc<Network>,
    settings: Arc<Settings>,
    state: State,
    /// For the operating day of the next minute.
    schedule: Option<Arc<Schedule>>,
    makes_forecasts: bool,
    /// After a start or a new timetable, the next minute brings a forecast whether or not one is due.
    owes_forecast: bool,
    outputs: Vec<Output>,
}

/// Everything that the engine remembers. A checkpoint is this.
#[derive(Clone, Debug, Default)]
pub struct State {
    /// Of the network that the indices below refer to.
    pub fingerprint: Key,
    pub clock: Clock,
    /// Everything before this has been learned from.
    pub watermark: Time,
    pub next_minute: Option<Time>,
    pub utc_offset_secs: f64,
    pub fleet: FxHashMap<VehicleId, Vehicle>,
    /// Vehicles heard in the last few minutes.
    pub heard: usize,
    /// When each held ping is due.
    pub wakeups: BTreeSet<(Time, VehicleId)>,
    pub observed: BTreeMap<(Time, VehicleId), Vec<Observation>>,
    /// By time, then identity.
    pub taps: BTreeMap<(Time, Key), Tap>,
    pub seen_taps: FxHashMap<Key, Time>,
    pub duties: FxHashMap<VehicleId, Duty>,
    pub in_view_since: BTreeMap<CorridorId, Time>,
    /// The fading share of pings that name a trip or route.
    pub labelled_share: f64,
    pub estimates: Estimates,
    pub rides: Rides,
    pub signals: Signals,
    pub counts: Counts,
}

#[derive(Clone, Copy, Debug)]
pub struct Duty {
    pub route: RouteIdx,
    pub is_on_trip: bool,
    pub time: Time,
}

/// Totals since the first record.
#[derive(Clone, Debug, Default, PartialEq)]
pub struct Counts {
    pub positions: Tally,
    pub taps: Tally,
    /// Of the pings used: those that fitted a pattern, named a trip, and named one that the timetable has.
    pub matched_pings: u64,
    pub pings_with_trip: u64,
    pub pings_with_known_trip: u64,
    pub spacing: BTreeMap<RouteId, Spacing>,
}

/// Headways seen at a route's stops: all, those under a quarter of the scheduled one, and those over one and a half.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct Spacing {
    pub headways: u64,
    pub bunches: u64,
    pub gaps: u64,
}

impl Spacing {
    pub fn is_bunch(secs: f64, scheduled_secs: f64) -> bool {
        secs < 0.25 * scheduled_secs
    }

    pub fn is_gap(secs: f64, scheduled_secs: f64) -> bool {
        secs > 1.5 * scheduled_secs
    }

    pub fn count(&mut self, secs: f64, scheduled_secs: f64) {
        self.headways += 1;
        self.bunches += u64::from(Self::is_bunch(secs, scheduled_secs));
        self.gaps += u64::from(Self::is_gap(secs, scheduled_secs));
    }
}

impl Counts {
    pub fn tally(&self, stream: Stream) -> &Tally {
        if stream == Stream::Positions { &self.positions } else { &self.taps }
    }
}

impl Engine {
    /// Starts from `state`, which may have been saved under another timetable.
    pub fn new(network: Arc<Network>, settings: Arc<Settings>, state: State) -> Self {
        let mut engine = Self {
            network: network.clone(),
            settings: settings.clone(),
            state,
            schedule: None,
            makes_forecasts: false,
            owes_forecast: true,
            outputs: Vec::new(),
        };
        engine.handle_network(network, settings);
        engine
    }

    /// Takes a new timetable. What was learned of its unchanged links and stops stays; buses are found afresh.
    pub fn handle_network(&mut self, network: Arc<Network>, settings: Arc<Settings>) {
        let state = &mut self.state;
        if std::mem::replace(&mut state.fingerprint, network.fingerprint) != network.fingerprint {
            state.fleet.values_mut().for_each(|vehicle| vehicle.tracker = Tracker::default());
            state.observed.clear();
            state.duties.clear();
            state.rides.forget_network();
            state.estimates.keep_only(&network);
            state.signals.keep_only(&network);
            state.counts.spacing.retain(|route, _| network.route(route).is_some());
        }
        state
            .in_view_since
            .retain(|name, _| settings.corridors.iter().any(|corridor| corridor.name == *name));
        self.schedule = state
            .next_minute
            .map(|time| Arc::new(Schedule::at(&network, time, settings.planning.day_starts())));
        (self.network, self.settings, self.owes_forecast) = (network, settings, true);
    }

    #[must_use]
    pub fn with_forecasts(self) -> Self {
        Self { makes_forecasts: true, ..self }
    }

    pub fn state(&self) -> &State {
        &self.state
    }

    pub fn handle_record(&mut self, stream: Stream, record: Record) -> Result<(), Rejection> {
        let outcome =
            record.and_then(|event| event.check(&self.network).map(|()| event)).and_then(
                |event| match event {
                    Event::Ping(ping) => self.admit_ping(ping),
                    Event::Tap(tap) => self.admit_tap(tap),
                },
            );
        let counts = &mut self.state.counts;
        if stream == Stream::Positions { &mut counts.positions } else { &mut counts.taps }.count(outcome);
        if let Some(now) = self.state.now().filter(|_| self.state.clock.is_confirmed()) {
            self.advance_to(now.plus_secs(-self.settings.tracking.reorder_secs));
        }
        outcome
    }

    /// No more records will come: finish every run, and use every tap that can be.
    pub fn handle_end(&mut self) {
        if let Some(now) = self.state.now() {
            self.advance_to(now.plus_secs(0.001));
        }
        let end = self.state.watermark.plus_secs(1e12);
        self.release_before(end);
        self.learn_before(end, self.state.watermark);
        self.for_each_tracker(|tracker, context, out| tracker.finish(context, out));
        self.learn_before(end, end);
        self.with_tap_context(|rides, context| rides.expire(context, end));
    }

    pub fn poll_outputs(&mut self) -> std::vec::Drain<'_, Output> {
        self.outputs.drain(..)
    }

    /// Every bus that is on a trip, or waiting to start one, by id.
    pub fn buses(&self) -> Vec<(VehicleId, Whereabouts)> {
        let context = self.state.context(&self.network, &self.settings);
        let placed = self
            .state
            .fleet
            .iter()
            .filter_map(|(id, vehicle)| Some((id.clone(), vehicle.whereabouts(&context)?)));
        let mut buses: Vec<_> = placed.collect();
        buses.sort_by(|a, b| a.0.cmp(&b.0));
        buses
    }

    /// A corridor's buses in service, by route and then id.
    pub fn sightings(&self, corridor: usize) -> BTreeMap<RouteIdx, Vec<(VehicleId, Sighting)>> {
        let routes = self.settings.corridors[corridor].routes.iter();
        let mut by_route: BTreeMap<_, _> = routes.map(|&route| (route, Vec::new())).collect();
        for (id, vehicle) in &self.state.fleet {
            if let Some((route, sighting)) = vehicle.tracker.sighting(&self.network) {
                by_route.entry(route).and_modify(|buses| buses.push((id.clone(), sighting)));
            }
        }
        by_route.values_mut().for_each(|buses| buses.sort_by(|a, b| a.0.cmp(&b.0)));
        by_route
    }

    /// Reads the estimates as they stand; `None` before the first ping.
    pub fn reader(&self) -> Option<EstimateReader<'_>> {
        let Self { network, settings, state, .. } = self;
        Some(EstimateReader {
            network,
            settings,
            schedule: self.schedule.as_ref()?,
            estimates: &state.estimates,
            now: state.moment(),
            ahead_secs: 0.0,
        })
    }

    fn advance_to(&mut self, watermark: Time) {
        let mut minute = self.state.next_minute.unwrap_or_else(|| watermark.next_minute());
        if self.state.next_minute.is_none() {
            self.prepare_for(minute);
        }
        let first_minute = minute;
        while minute <= watermark {
            self.catch_up(minute);
            self.tick();
            let skips = watermark.secs_since(minute) > MAX_REPORTED_GAP_SECS
                && minute.secs_since(first_minute) > HOUR_SECS;
            minute = if skips { watermark.plus_secs(-MINUTE_SECS) } else { minute }.next_minute();
            self.prepare_for(minute);
        }
        self.catch_up(watermark);
    }

    fn catch_up(&mut self, watermark: Time) {
        self.state.watermark = self.state.watermark.max(watermark);
        self.release_before(self.state.watermark);
        self.learn_before(self.state.watermark, self.state.watermark.plus_secs(-TAP_DELAY_SECS));
    }

    fn prepare_for(&mut self, minute: Time) {
        self.state.next_minute = Some(minute);
        self.state.utc_offset_secs = self.network.zone.to_offset(minute.timestamp()).seconds().into();
        if self.schedule.as_ref().is_none_or(|schedule| !schedule.span.contains(&minute)) {
            self.schedule =
                Some(Arc::new(Schedule::at(&self.network, minute, self.settings.planning.day_starts())));
        }
    }

    /// Lets every tracker report at the watermark, and learns from that at once.
    fn for_each_tracker(&mut self, act: impl Fn(&mut Tracker, &Context, &mut Vec<Observation>)) {
        let context = self.state.context(&self.network, &self.settings);
        let mut reports = BTreeMap::new();
        for (id, vehicle) in &mut self.state.fleet {
            let mut observations = Vec::new();
            act(&mut vehicle.tracker, &context, &mut observations);
            self.state.counts.matched_pings += u64::from(vehicle.tracker.take_matched());
            if !observations.is_empty() {
                reports.insert(id.clone(), observations);
            }
        }
        reports.into_iter().for_each(|(id, observations)| self.learn(&id, observations));
    }
}

impl State {
    /// The time of the latest ping believed.
    pub fn now(&self) -> Option<Time> {
        self.clock.now()
    }

    fn moment(&self) -> Moment {
        Moment { time: self.watermark, utc_offset_secs: self.utc_offset_secs }
    }

    fn context<'a>(&self, network: &'a Network, settings: &'a Settings) -> Context<'a> {
        // Where a feed labels its buses, one without a label is not in service.
        let match_unassigned = settings.tracking.match_unassigned.unwrap_or(self.labelled_share < 0.1);
        Context { network, settings: &settings.tracking, match_unassigned }
    }

    /// Taps that have been accepted and are waiting for the clock.
    pub fn taps_waiting(&self) -> usize {
        self.taps.len()
    }
}

#[cfg(test)]
mod tests;
