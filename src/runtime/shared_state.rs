//! What the engine thread and the control thread publish for the servers to read.

use std::collections::{BTreeMap, VecDeque};
use std::sync::atomic::{AtomicBool, AtomicU64};
use std::sync::{Arc, Mutex, PoisonError};
use std::time::{Duration, Instant};

use dashmap::DashMap;
use tokio::sync::watch;

use crate::base::ids::CorridorId;
use crate::base::problem::Problem;
use crate::base::time::{HOUR_SECS, MINUTE_SECS, Time};
use crate::config::{Config, Source};
use crate::control::gauge::Rate;
use crate::control::gauge::forecast::RateForecast;
use crate::control::incident::IncidentLog;
use crate::control::view::CorridorView;
use crate::engine::output::Absence;
use crate::engine::priority::{PassageVerdict, Signals};
use crate::engine::{Counts, State};
use crate::event::Stream;
use crate::ingest::health::SourceHealth;
use crate::ingest::intake::wall_time;
use crate::ingest::load::LoadedNetwork;
use crate::kafka::queue::OutputQueue;
use crate::log_limit::LogLimit;
use crate::network::Network;
use crate::network::schedule::Schedule;
use crate::store::lease::Lease;

/// Unless configured otherwise, positions that are streamed are stale after this long without one.
const STREAMED_STALE_SECS: f64 = 45.0;
/// Controllers' logs are often fetched only every quarter of an hour.
const SIGNAL_LOG_STALE_SECS: f64 = 30.0 * MINUTE_SECS;
/// Positions that are polled are stale after this many polls without one, but not before the least time below.
const POLLS_UNTIL_STALE: f64 = 3.0;
const MIN_POLLED_STALE_SECS: f64 = 90.0;
/// A restored clock that is less than this far behind the wall clock was following it before the restart.
const MAX_LIVE_LAG_SECS: f64 = 24.0 * HOUR_SECS;
/// Positions that are older than this are a recording. Any newer are of a live feed that is late.
const MAX_FEED_LAG_SECS: f64 = HOUR_SECS;

/// This is the published state of one network. No method returns a guard, so none can be held across an await.
pub struct SharedState {
    pub config: Config,
    corridors: DashMap<CorridorId, CorridorView>,
    /// This changes after the corridors do, so it also signals a new status.
    pub totals: watch::Sender<Arc<Totals>>,
    /// The latest priority misses, oldest first, each with its sequence number.
    pub misses: watch::Sender<Arc<VecDeque<(u64, PassageVerdict)>>>,
    last_used: DashMap<Stream, Instant>,
    started: Instant,
    /// For a day that the engine has not reached.
    latest_schedule: Mutex<Option<(Arc<Network>, Arc<Schedule>)>>,
    pub sources: Arc<SourceHealth>,
    pub outputs: Vec<Arc<OutputQueue>>,
    published_counters: watch::Sender<Arc<Counters>>,
    pub work: WorkCounts,
    pub log_limit: LogLimit,
    pub lease: Arc<Lease>,
}

/// The totals are the engine's counts, as of the corridors' latest minute.
pub struct Totals {
    pub loaded: LoadedNetwork,
    pub now: Option<Time>,
    pub counts: Counts,
    pub signals: Signals,
    pub unmatched_taps: u64,
    pub unchained_taps: u64,
    /// What seems to be wrong with the timetable today, with the signals file, or with the zone of the positions' times.
    pub warnings: Vec<Problem>,
}

impl Totals {
    pub fn of(loaded: &LoadedNetwork, state: &State) -> Self {
        let network = &loaded.network;
        let now = state.now().unwrap_or_else(wall_time);
        let today = now.civil(&network.zone).date();
        let mut warnings = Vec::from_iter(network.date_problem(today));
        warnings.extend(state.timetable_fit.problems(network, today));
        warnings.extend(state.signals.by_lateness.suggestion());
        Self {
            warnings,
            loaded: loaded.clone(),
            now: state.now(),
            counts: state.counts.clone(),
            signals: state.signals.clone(),
            unmatched_taps: state.rides.unmatched,
            unchained_taps: state.rides.unchained,
        }
    }
}

/// These are the stored counts that Prometheus is given.
///
/// With a store they are those of the latest checkpoint. Later ones would step back after a crash, which Prometheus
/// takes for a reset followed by a burst of the whole total.
pub struct Counters {
    pub totals: Arc<Totals>,
    /// For each corridor and horizon.
    pub predictions_scored: BTreeMap<CorridorId, Vec<u64>>,
    pub incidents: BTreeMap<CorridorId, Arc<IncidentLog>>,
}

/// These are counts of the daemon's own work since it started.
#[derive(Default)]
pub struct WorkCounts {
    pub checkpoints: AtomicU64,
    pub checkpoint_failures: AtomicU64,
    pub is_checkpoint_failing: AtomicBool,
    pub reload_failures: AtomicU64,
    pub unarchived_records: AtomicU64,
}

impl SharedState {
    pub fn new(config: Config, totals: Totals, lease: Arc<Lease>) -> Self {
        let totals = Arc::new(totals);
        let counters = Counters {
            totals: totals.clone(),
            predictions_scored: BTreeMap::new(),
            incidents: BTreeMap::new(),
        };
        let outputs = config.kafka.outputs.named().map(|(name, topic)| OutputQueue::new(name, topic.clone()));
        Self {
            outputs: outputs.map(Arc::new).collect(),
            config,
            corridors: DashMap::new(),
            misses: watch::Sender::new(Arc::new(totals.signals.misses.clone())),
            totals: watch::Sender::new(totals),
            published_counters: watch::Sender::new(Arc::new(counters)),
            last_used: DashMap::new(),
            started: Instant::now(),
            latest_schedule: Mutex::default(),
            sources: Arc::default(),
            work: WorkCounts::default(),
            log_limit: LogLimit::default(),
            lease,
        }
    }

    pub fn totals(&self) -> Arc<Totals> {
        self.totals.borrow().clone()
    }

    pub fn latest_counters(&self) -> Counters {
        let mut predictions_scored = BTreeMap::new();
        let mut incidents = BTreeMap::new();
        for view in self.corridors.iter() {
            incidents.insert(view.key().clone(), view.logbook.incidents.clone());
            let scored = view.prediction_scores.iter().map(|score| score.scored);
            predictions_scored.insert(view.key().clone(), scored.collect());
        }
        Counters { totals: self.totals(), predictions_scored, incidents }
    }

    pub fn publish_counters(&self, counters: Counters) {
        self.published_counters.send_replace(Arc::new(counters));
    }

    pub fn counters(&self) -> Arc<Counters> {
        self.published_counters.borrow().clone()
    }

    /// Returns what is wrong with each output topic that is failing.
    pub fn output_problems(&self) -> impl Iterator<Item = Problem> {
        self.outputs.iter().filter_map(|queue| queue.health().problem)
    }

    pub fn publish(&self, view: CorridorView) {
        self.corridors.insert(view.corridor().name.clone(), view);
    }

    pub fn corridor(&self, name: &str) -> Option<CorridorView> {
        self.corridors.get(name).map(|view| view.clone())
    }

    /// Returns every corridor's view, in the order of the configuration.
    pub fn corridors(&self) -> Vec<CorridorView> {
        let mut views: Vec<_> = self.corridors.iter().map(|view| view.clone()).collect();
        views.sort_by_key(|view| view.index);
        views
    }

    /// Returns the streams that have a source.
    pub fn streams(&self) -> impl Iterator<Item = Stream> {
        Stream::ALL.into_iter().filter(|&stream| self.config.feed(stream).source.is_some())
    }

    pub fn mark_used(&self, stream: Stream) {
        self.last_used.insert(stream, Instant::now());
    }

    /// Returns the time since a record of the stream was last used, or since the start if none has been.
    pub fn silence(&self, stream: Stream) -> Duration {
        self.last_used.get(&stream).map_or(self.started, |last| *last).elapsed()
    }

    /// Returns whether the stream has been silent for too long.
    ///
    /// Figures from a checkpoint are stale until a record comes.
    pub fn is_stale(&self, stream: Stream) -> bool {
        !self.last_used.contains_key(&stream) || self.has_fallen_silent(stream)
    }

    /// Returns whether the stream has been silent for too long, counting from the start at the earliest.
    pub fn has_fallen_silent(&self, stream: Stream) -> bool {
        self.silence(stream).as_secs_f64() > self.stale_after_secs(stream)
    }

    /// Returns how long ago a time is by the wall clock.
    pub fn age_secs(&self, time: Time) -> f64 {
        wall_time().secs_since(time).max(0.0)
    }

    fn stale_after_secs(&self, stream: Stream) -> f64 {
        let feed = self.config.feed(stream);
        if let Some(secs) = feed.stale_secs {
            secs
        } else if stream == Stream::Taps {
            self.config.demand.tap_silence_minutes * MINUTE_SECS
        } else if stream == Stream::SignalEvents {
            SIGNAL_LOG_STALE_SECS
        } else if matches!(feed.source, Some(Source::Http(_))) {
            (POLLS_UNTIL_STALE * feed.poll_secs).max(MIN_POLLED_STALE_SECS)
        } else {
            STREAMED_STALE_SECS
        }
    }

    /// Returns the event time, which the wall clock carries on while no positions come.
    pub fn now(&self) -> Time {
        let wall = wall_time();
        let Some(event_time) = self.totals().now else { return wall };
        let is_restored = !self.last_used.contains_key(&Stream::Positions);
        if is_restored && wall.secs_since(event_time) < MAX_LIVE_LAG_SECS {
            return wall.max(event_time);
        }
        event_time.plus_secs(self.silence(Stream::Positions).as_secs_f64())
    }

    /// Returns how far an event time is behind the drivers' own clocks. A recording's drivers go by its times.
    pub fn lag_secs(&self, time: Time) -> f64 {
        let age_secs = self.age_secs(time);
        if self.config.is_simulated || age_secs > MAX_FEED_LAG_SECS { 0.0 } else { age_secs }
    }

    /// Returns the time on the road, which countdowns go by.
    pub fn road_time(&self) -> Time {
        let now = self.now();
        now.plus_secs(self.lag_secs(now))
    }

    /// Returns the corridor's rate, unless the wall clock shows it to be out of date.
    pub fn rate<'a>(&self, view: &'a CorridorView) -> Result<&'a Rate, Absence> {
        let reading = view.gauge.latest.as_ref().ok_or(Absence::NoData)?;
        match &reading.rate {
            Err(Absence::NoService) if !self.is_service_due(view) => Err(Absence::NoService),
            _ if self.is_stale(Stream::Positions) => Err(Absence::PositionsStale),
            rate => rate.as_ref().map_err(|&absence| absence),
        }
    }

    /// The forecast of the corridor's rate, which is shown only beside a rate.
    pub fn rate_forecast<'a>(&self, view: &'a CorridorView) -> Option<&'a RateForecast> {
        self.rate(view).ok().and(view.rate_forecast.as_ref())
    }

    /// Returns whether the timetable has a bus out now, even if no position has come to move the engine's clock.
    pub fn is_service_due(&self, view: &CorridorView) -> bool {
        let now = self.now();
        let schedule = self.schedule(view, now);
        view.corridor().routes.iter().any(|&route| schedule.route(route).buses_near(now, 0.0) > 0)
    }

    /// Returns the schedule of the day that includes `time`. It is slow to work out, so the corridors share one.
    pub fn schedule(&self, view: &CorridorView, time: Time) -> Arc<Schedule> {
        if let Some(schedule) = view.schedule.as_ref().filter(|schedule| schedule.span.contains(&time)) {
            return schedule.clone();
        }
        let mut latest = self.latest_schedule.lock().unwrap_or_else(PoisonError::into_inner);
        latest.take_if(|(network, schedule)| {
            !Arc::ptr_eq(network, &view.network) || !schedule.span.contains(&time)
        });
        latest.get_or_insert_with(|| (view.network.clone(), view.schedule_at(time))).1.clone()
    }
}
