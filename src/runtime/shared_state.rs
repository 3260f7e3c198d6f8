//! What the engine and the planner publish. Every method returns an owned value, so no guard crosses an await.

use std::collections::VecDeque;
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, AtomicU64};
use std::time::{Duration, Instant};

use dashmap::DashMap;
use tokio::sync::watch;

use super::trails::Trails;
use crate::base::ids::CorridorId;
use crate::base::time::{HOUR_SECS, Time};
use crate::config::Config;
use crate::control::efficiency::Rate;
use crate::control::view::CorridorView;
use crate::engine::output::Absence;
use crate::engine::priority::{PassageVerdict, Signals};
use crate::engine::{Counts, State};
use crate::event::Stream;
use crate::ingest::intake::{SourceHealth, wall_time};
use crate::ingest::load::LoadedNetwork;
use crate::network::schedule::Schedule;
use crate::store::lease::Lease;

pub struct SharedState {
    pub config: Config,
    corridors: DashMap<CorridorId, CorridorView>,
    /// Changes after the corridors do, so it also signals a new status.
    pub totals: watch::Sender<Arc<Totals>>,
    pub misses: watch::Sender<Arc<VecDeque<(u64, PassageVerdict)>>>,
    last_used: DashMap<Stream, Instant>,
    started: Instant,
    pub sources: Arc<SourceHealth>,
    pub counters: DaemonCounters,
    pub trails: Trails,
    pub lease: Arc<Lease>,
}

/// The engine's counts, as of the corridors' latest minute.
pub struct Totals {
    pub loaded: LoadedNetwork,
    pub now: Option<Time>,
    pub counts: Counts,
    pub signals: Signals,
    pub unmatched_taps: u64,
    pub unchained_taps: u64,
}

impl Totals {
    pub fn of(loaded: &LoadedNetwork, state: &State) -> Self {
        let (counts, signals) = (state.counts.clone(), state.signals.clone());
        Self {
            loaded: loaded.clone(),
            now: state.now(),
            counts,
            signals,
            unmatched_taps: state.rides.unmatched,
            unchained_taps: state.rides.unchained,
        }
    }
}

/// Counts of the daemon's own work since it started.
#[derive(Default)]
pub struct DaemonCounters {
    pub checkpoints: AtomicU64,
    pub checkpoint_failures: AtomicU64,
    pub is_checkpoint_failing: AtomicBool,
    pub reload_failures: AtomicU64,
    pub outputs_dropped: AtomicU64,
}

impl SharedState {
    pub fn new(config: Config, totals: Totals, lease: Arc<Lease>) -> Self {
        Self {
            config,
            corridors: DashMap::new(),
            misses: watch::Sender::new(Arc::new(totals.signals.misses.clone())),
            totals: watch::Sender::new(Arc::new(totals)),
            last_used: DashMap::new(),
            started: Instant::now(),
            sources: Arc::default(),
            counters: DaemonCounters::default(),
            trails: Trails::default(),
            lease,
        }
    }

    pub fn totals(&self) -> Arc<Totals> {
        self.totals.borrow().clone()
    }

    pub fn publish(&self, view: CorridorView) {
        self.corridors.insert(view.corridor().name.clone(), view);
    }

    pub fn corridor(&self, name: &str) -> Option<CorridorView> {
        self.corridors.get(name).map(|view| view.clone())
    }

    /// In the order configured.
    pub fn corridors(&self) -> Vec<CorridorView> {
        let mut views: Vec<_> = self.corridors.iter().map(|view| view.clone()).collect();
        views.sort_by_key(|view| view.index);
        views
    }

    pub fn streams(&self) -> impl Iterator<Item = Stream> {
        Stream::BOTH.into_iter().filter(|&stream| self.config.feed(stream).source.is_some())
    }

    pub fn mark_used(&self, stream: Stream) {
        self.last_used.insert(stream, Instant::now());
    }

    /// Since a record of the stream was last used, or since the start.
    pub fn silence(&self, stream: Stream) -> Duration {
        self.last_used.get(&stream).map_or(self.started, |last| *last).elapsed()
    }

    /// Figures from a checkpoint are stale until a record has come.
    pub fn is_stale(&self, stream: Stream) -> bool {
        let feed = self.config.feed(stream);
        let allowed_secs = match (&feed.source, feed.stale_secs) {
            (_, Some(secs)) => secs,
            _ if stream == Stream::Taps => self.config.demand.tap_silence_minutes * 60.0,
            (Some(crate::config::Source::Http(_)), None) => (3.0 * feed.poll_secs).max(90.0),
            (_, None) => 45.0,
        };
        !self.last_used.contains_key(&stream) || self.silence(stream).as_secs_f64() > allowed_secs
    }

    /// Event time, carried on by the wall clock while no positions come.
    pub fn now(&self) -> Time {
        let wall = wall_time();
        let Some(now) = self.totals().now else { return wall };
        // After a restart, a clock within a day of the wall's was following it.
        let was_live =
            !self.last_used.contains_key(&Stream::Positions) && wall.secs_since(now) < 24.0 * HOUR_SECS;
        if was_live { wall.max(now) } else { now.plus_secs(self.silence(Stream::Positions).as_secs_f64()) }
    }

    /// The corridor's rate, unless the wall clock shows it to be out of date.
    pub fn rate<'a>(&self, view: &'a CorridorView) -> Result<&'a Rate, Absence> {
        let reading = view.gauge.latest.as_ref().ok_or(Absence::NoData)?;
        match &reading.rate {
            Err(Absence::NoService) if !self.is_service_due(view) => Err(Absence::NoService),
            _ if self.is_stale(Stream::Positions) => Err(Absence::PositionsStale),
            rate => rate.as_ref().map_err(|&absence| absence),
        }
    }

    /// Whether the timetable has a bus out now, even if no position has come to move the engine's clock.
    pub fn is_service_due(&self, view: &CorridorView) -> bool {
        let now = self.now();
        let schedule = self.schedule(view, now);
        view.corridor().routes.iter().any(|&route| schedule.route(route).buses_near(now, 0.0) > 0)
    }

    /// Keeps a day's schedule with the view, since it takes a while to work out.
    pub fn schedule(&self, view: &CorridorView, time: Time) -> Arc<Schedule> {
        let schedule = view.schedule_at(time);
        if view.schedule.as_ref().is_none_or(|held| !Arc::ptr_eq(held, &schedule)) {
            let same_network =
                self.corridors.iter_mut().filter(|each| Arc::ptr_eq(&each.network, &view.network));
            same_network.for_each(|mut each| each.schedule = Some(schedule.clone()));
        }
        schedule
    }
}
