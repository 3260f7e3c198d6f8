//! Drives tracking, estimates and priority in event time. It has no I/O and no clock of its own.
//!
//! Records come in through `handle_*`, and what happened comes out of [`Engine::poll_outputs`]. Each vehicle is
//! tracked as soon as its pings are in order. Whatever vehicles share is updated behind a *watermark*, in the order
//! of event time and then of id. So any order of arrival within the reorder window gives the same results.

mod admit;
mod changes;
pub mod clock;
mod counts;
pub mod diversion;
pub mod estimate;
pub mod identity;
mod layover;
mod learn;
mod locate;
pub mod observed;
pub mod output;
mod presence;
pub mod priority;
pub mod service_state;
pub mod settings;
pub mod sighting;
pub mod snapshot;
pub mod standstill;
mod state;
pub mod status;
pub mod timetable_fit;
pub mod track;
pub mod vehicle;
pub mod watch;

use std::collections::BTreeMap;
use std::sync::Arc;

pub use self::counts::{Counts, Spacing};
use self::diversion::closures::Closures;
use self::estimate::measure::EstimateReader;
use self::identity::twins::Twins;
use self::observed::Observed;
use self::output::Output;
use self::settings::Settings;
pub use self::state::State;
use self::timetable_fit::TimetableFit;
use self::track::observation::Observation;
use self::track::{Context, Tracker};
use crate::base::time::{HOUR_SECS, MINUTE_SECS, Time};
use crate::event::Rejection;
use crate::network::Network;
use crate::network::schedule::{Schedule, UnlistedServices};
use crate::service::ServiceChanges;

/// Taps are used this long after their time, by when nearly all have arrived and their visits are known.
const TAP_DELAY_SECS: f64 = 3.0 * MINUTE_SECS;
/// Across a longer jump of the clock, only the first hour's minutes get a snapshot.
const MAX_REPORTED_GAP_SECS: f64 = 6.0 * HOUR_SECS;
/// The smallest step of event time.
const MILLISECOND_SECS: f64 = 0.001;
/// This is later than any record can be.
const FOREVER_SECS: f64 = 1e12;

/// An engine is the state machine that turns one network's pings and taps into visits, estimates and snapshots.
pub struct Engine {
    network: Arc<Network>,
    settings: Arc<Settings>,
    state: State,
    /// For the operating day of the next minute.
    schedule: Option<Arc<Schedule>>,
    /// What `schedule` has in place of the calendar's services.
    unlisted_services: UnlistedServices,
    /// By corridor, those that people have made.
    changes: BTreeMap<usize, ServiceChanges>,
    closures: Closures,
    makes_forecasts: bool,
    /// After a start or a new timetable, the next minute brings a forecast whether or not one is due.
    owes_forecast: bool,
    predicts_each_minute: bool,
    /// The interval of event time in which drivers were last advised.
    advised_interval: Option<i64>,
    outputs: Vec<Output>,
}

impl Engine {
    /// Starts from `state`, which may have been saved under another timetable.
    pub fn new(network: Arc<Network>, settings: Arc<Settings>, state: State) -> Self {
        let mut engine = Self {
            network: network.clone(),
            settings: settings.clone(),
            state,
            schedule: None,
            unlisted_services: UnlistedServices::new(),
            changes: BTreeMap::new(),
            closures: Closures::default(),
            makes_forecasts: false,
            owes_forecast: true,
            predicts_each_minute: false,
            advised_interval: None,
            outputs: Vec::new(),
        };
        engine.handle_network(network, settings);
        engine
    }

    /// Takes a new timetable. What was learned of its unchanged links and stops stays; buses are found afresh.
    pub fn handle_network(&mut self, network: Arc<Network>, settings: Arc<Settings>) {
        let state = &mut self.state;
        if state.fingerprint != network.fingerprint {
            state.fingerprint = network.fingerprint;
            for vehicle in state.fleet.values_mut() {
                vehicle.forget_network();
            }
            state.observed = Observed::default();
            state.twins = Twins::default();
            state.rides.forget_network();
            state.driving.buses.clear();
            state.signals.keep_only(&network);
            state.counts.spacing.retain(|route, _| network.route(route).is_some());
        }
        state.estimates.arrange(&network);
        state.driving.arrange(&network);
        for vehicle in state.fleet.values_mut() {
            vehicle.named_trip = None;
        }
        state
            .in_view_since
            .retain(|name, _| settings.corridors.iter().any(|corridor| corridor.name == *name));
        state.timetable_fit = TimetableFit::default();
        self.unlisted_services.clear();
        self.network = network;
        self.settings = settings;
        self.schedule = self.state.next_minute.map(|minute| self.schedule_at(minute));
        self.renew_closures();
        self.owes_forecast = true;
        self.advised_interval = None;
    }

    /// Puts out the forecasts and service states that plans are reviewed on.
    #[must_use]
    pub fn with_forecasts(self) -> Self {
        Self { makes_forecasts: true, ..self }
    }

    /// Stops those, or starts them again with the next minute.
    pub fn set_forecasting(&mut self, makes_forecasts: bool) {
        self.owes_forecast |= makes_forecasts && !self.makes_forecasts;
        self.makes_forecasts = makes_forecasts;
    }

    /// Puts out a service state each minute, however large the corridor.
    #[must_use]
    pub fn predicting_each_minute(self) -> Self {
        Self { predicts_each_minute: true, ..self }
    }

    pub fn state(&self) -> &State {
        &self.state
    }

    /// No more records will come: finish every run, and use every tap that can be.
    pub fn handle_end(&mut self) {
        self.state.clock.finish();
        self.settle_doubts();
        for _ in self.state.clock.doubted.drain(..) {
            self.state.counts.positions.count(Err(Rejection::Future));
        }
        if let Some(now) = self.state.now() {
            self.advance_to(now.plus_secs(MILLISECOND_SECS));
        }
        let end = self.state.watermark.plus_secs(FOREVER_SECS);
        self.release_before(end);
        self.learn_before(end, self.state.watermark);
        self.for_each_tracker(|tracker, context, out| tracker.finish(context, out));
        self.learn_before(end, end);
        self.judge_waiting_passages(end);
        self.with_tap_context(|rides, context| {
            rides.board_from_gates(context, end);
            rides.expire(context, end);
        });
    }

    pub fn poll_outputs(&mut self) -> std::vec::Drain<'_, Output> {
        self.outputs.drain(..)
    }

    /// Reads the estimates as they stand; `None` before the first ping.
    pub fn reader(&self) -> Option<EstimateReader<'_>> {
        let Self { network, settings, state, .. } = self;
        Some(EstimateReader {
            network,
            settings,
            schedule: self.schedule.as_ref()?,
            estimates: &state.estimates,
            closures: &self.closures,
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
            if skips {
                minute = watermark.plus_secs(-MINUTE_SECS);
            }
            minute = minute.next_minute();
            self.prepare_for(minute);
        }
        if watermark > self.state.watermark {
            self.catch_up(watermark);
        }
    }

    fn catch_up(&mut self, watermark: Time) {
        self.state.watermark = self.state.watermark.max(watermark);
        self.release_before(self.state.watermark);
        self.learn_to_watermark();
    }

    fn prepare_for(&mut self, minute: Time) {
        self.state.next_minute = Some(minute);
        self.state.utc_offset_secs = self.network.zone.to_offset(minute.timestamp()).seconds().into();
        let unlisted = self.state.timetable_fit.unlisted_services(&self.network);
        let is_current = self.schedule.as_ref().is_some_and(|schedule| schedule.span.contains(&minute));
        if !is_current || unlisted != self.unlisted_services {
            self.unlisted_services = unlisted;
            self.schedule = Some(self.schedule_at(minute));
        }
    }

    fn schedule_at(&self, time: Time) -> Arc<Schedule> {
        let day_starts = self.settings.planning.day_starts();
        Arc::new(Schedule::as_run(
            &self.network,
            time,
            day_starts,
            &self.unlisted_services,
            self.substitutes(),
        ))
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
        for (id, observations) in reports {
            for observation in &observations {
                self.learn(&id, observation);
            }
        }
    }
}

#[cfg(test)]
mod tests;
