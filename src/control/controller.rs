//! The one control loop, which the daemon, replay and the simulator all run.
//!
//! A shell gives a [`CorridorController`] the engine's outputs and the corridor's [`PlanState`]. It applies the
//! [`PlanUpdate`]s that come back, runs the [`Job`]s, and hands in their outcomes. The shell holds the plan state because
//! people change it too, and their commands must not wait for the controller.

use std::sync::Arc;

use super::context::CorridorContext;
use super::day::logbook::Logbook;
use super::gauge::Gauge;
use super::gauge::forecast::{Forecaster, RateForecast};
use super::holding::compliance::Compliance;
use super::holding::{Advisor, Promises};
use super::job::{Job, JobKind, Outcome};
use super::planning::claim::{CLAIM_SECS, GapTally};
use super::planning::forecast::Forecast;
use super::planning::losses::{regained_block, unannounced_takeover};
use super::planning::plan_state::PlanState;
use super::planning::plan_update::{Decision, PlanUpdate, Review};
use super::planning::review::Reviewer;
use super::view::CorridorView;
use crate::base::ids::Key;
use crate::base::time::{MINUTE_SECS, Time};
use crate::engine::output::{CorridorSnapshot, Output};
use crate::engine::service_state::ServiceState;
use crate::engine::settings::Settings;
use crate::engine::snapshot::is_forecast_minute;
use crate::forecast::predict::Predictions;
use crate::forecast::score::{Scorer, Scores};
use crate::network::Network;
use crate::network::digest::timetable_digest;

/// The controller predicts this far ahead, to score itself and for replay.
const PREDICTED_SECS: f64 = 30.0 * MINUTE_SECS;
/// Forecasts are renewed every five minutes, and are not used once that has failed twice.
const FORECAST_LIFE_SECS: f64 = 10.0 * MINUTE_SECS;

/// A controller prices a corridor each minute, advises its drivers, and decides when its plan is reviewed, replaced and ended.
pub struct CorridorController {
    view: CorridorView,
    reviewer: Reviewer,
    /// A digest of the corridor's timetable.
    timetable: Key,
    /// From the latest service state.
    predictions: Predictions,
    scorer: Scorer,
    advisor: Advisor,
    /// Set while the plan in force has a claim that is yet to be measured.
    tally: Option<GapTally>,
    /// While a review is out, the reviewer as it was before that review fell due.
    reviewer_before_job: Option<Reviewer>,
    is_timing_search_out: bool,
}

/// These are what a controller asks its shell to do.
#[derive(Default)]
pub struct Requests {
    pub update: Option<PlanUpdate>,
    pub job: Option<Job>,
}

/// This is what a controller keeps across a restart.
#[derive(Clone, Debug, Default, PartialEq)]
pub struct ControllerState {
    pub gauge: Arc<Gauge>,
    pub reviewer: Reviewer,
    pub compliance: Arc<Compliance>,
    pub logbook: Logbook,
    pub prediction_scores: Scores,
    pub promises: Promises,
}

/// The index of the corridor whose controller needs an output, if any does.
pub fn corridor_of(output: &Output, network: &Network, settings: &Settings) -> Option<usize> {
    match output {
        Output::CorridorSnapshot(snapshot) => Some(snapshot.corridor),
        Output::ServiceState(state) | Output::LatestState(state) => Some(state.corridor),
        Output::Visit { visit, .. } => settings.corridor_of(network[visit.pattern].route),
        Output::PassageVerdict(passage) => settings.corridor_of(network.route(&passage.route)?),
        _ => None,
    }
}

impl CorridorController {
    pub fn new(network: Arc<Network>, settings: Arc<Settings>, index: usize, state: ControllerState) -> Self {
        let ControllerState { gauge, reviewer, compliance, logbook, prediction_scores, promises } = state;
        let timetable = timetable_digest(&network, &settings.corridors[index].routes);
        let view = CorridorView {
            network,
            settings,
            index,
            gauge,
            schedule: None,
            measurement: None,
            forecast: None,
            rate_forecast: None,
            prediction_scores,
            advice: Arc::default(),
            orders_carried_out: Arc::default(),
            compliance,
            logbook,
        };
        Self {
            view,
            reviewer,
            timetable,
            predictions: Predictions::default(),
            scorer: Scorer::new(prediction_scores),
            advisor: Advisor::new(promises),
            tally: None,
            reviewer_before_job: None,
            is_timing_search_out: false,
        }
    }

    pub fn view(&self) -> &CorridorView {
        &self.view
    }

    pub fn predictions(&self) -> &Predictions {
        &self.predictions
    }

    /// A job that is out counts as not yet begun, so a controller that starts from this state asks for it again.
    pub fn state(&self) -> ControllerState {
        ControllerState {
            gauge: self.view.gauge.clone(),
            reviewer: self.reviewer_before_job.as_ref().unwrap_or(&self.reviewer).clone(),
            compliance: self.view.compliance.clone(),
            logbook: self.view.logbook.clone(),
            prediction_scores: self.scorer.scores,
            promises: self.advisor.promises(),
        }
    }

    /// Takes an output for which [`corridor_of`] names this corridor. While a job is out, everything goes on except that
    /// no second job of its kind is returned.
    pub fn handle_output(&mut self, output: &Output, plan_state: &PlanState) -> Requests {
        let mut requests = Requests::default();
        if matches!(output, Output::Visit { .. } | Output::PassageVerdict(_)) {
            self.write_down(output, plan_state);
        }
        match output {
            Output::CorridorSnapshot(snapshot) => {
                Arc::make_mut(&mut self.view.compliance).fade(snapshot.time);
                self.observe(snapshot, plan_state);
                requests.update = match self.decide(snapshot.time, plan_state) {
                    Some(decision) => Some(PlanUpdate::new(decision, &self.view, plan_state, snapshot.time)),
                    None => self.check_changes(plan_state, snapshot.time),
                };
                requests.job = self.timing_search();
            }
            Output::ServiceState(state) => {
                self.look_ahead(state, plan_state);
                requests.update = self.follow_buses(state, plan_state);
                if requests.update.is_none() {
                    requests.job = self.review(state, plan_state);
                }
            }
            Output::LatestState(state) => self.advise(state, plan_state),
            Output::Visit { vehicle, visit, gap, .. } => {
                let network = &self.view.network;
                self.scorer.handle_visit(network, vehicle, visit);
                self.advisor.test(network, vehicle, visit, &mut self.view.compliance);
                if let Some((tally, gap)) = self.tally.as_mut().zip(*gap) {
                    tally.add(network[visit.pattern].route, gap.secs);
                }
            }
            Output::PassageVerdict(passage) if passage.verdict.cause().is_some() => {
                self.reviewer.count_miss();
            }
            _ => {}
        }
        requests
    }

    /// Takes the outcome of a job that this controller returned.
    pub fn handle_outcome(&mut self, kind: JobKind, outcome: Outcome) -> Option<PlanUpdate> {
        match kind {
            JobKind::Review => self.reviewer_before_job = None,
            JobKind::TimingSearch => self.is_timing_search_out = false,
        }
        match outcome {
            // If the rate was lost meanwhile, the review rests on data that has gone stale.
            Outcome::Update(update) if self.view.gauge.efficiency().is_some() => return Some(*update),
            Outcome::Timing(timing) => Arc::make_mut(&mut self.view.gauge).handle_timing(timing),
            Outcome::Update(_) | Outcome::Nothing => {}
        }
        None
    }

    /// A plan's departures are partly the timetable's, so a new timetable makes a new version, which clients then fetch.
    pub fn check_timetable(&self, plan_state: &PlanState, now: Time) -> Option<PlanUpdate> {
        let is_current = plan_state.timetable == Some(self.timetable);
        (!is_current)
            .then(|| PlanUpdate::new(Decision::Republish(self.timetable), &self.view, plan_state, now))
    }

    /// Ends the changes whose time is up. Each minute does so too, but no minutes come while positions do not.
    pub fn check_changes(&self, plan_state: &PlanState, now: Time) -> Option<PlanUpdate> {
        let is_any_over = plan_state.active.changes.iter().any(|change| change.end <= now);
        is_any_over.then(|| PlanUpdate::new(Decision::Expire, &self.view, plan_state, now))
    }

    /// Notes how far a live feed is behind the drivers' clocks, so that their times are final in good time.
    pub fn handle_lag(&mut self, lag_secs: f64) {
        self.advisor.lag_secs = lag_secs;
    }

    /// Notes that positions have stopped since this one, which no snapshot can say. Returns whether the view has changed.
    pub fn handle_silence(&mut self, last_position: Time) -> bool {
        self.view.logbook.handle_silence(last_position)
    }

    fn write_down(&mut self, output: &Output, plan_state: &PlanState) {
        let Some(now) = self.view.gauge.latest.as_ref().map(|reading| reading.time) else { return };
        // After a restart there is no schedule until the next minute.
        if self.view.schedule.is_none() {
            self.view.schedule = Some(self.view.schedule_at(now));
        }
        let CorridorView { network, settings, index, schedule, logbook, .. } = &mut self.view;
        if let Some(schedule) = schedule {
            let context = CorridorContext::new(network, settings, *index, schedule, &plan_state.active, now);
            logbook.handle_output(&context, output);
        }
    }

    fn observe(&mut self, snapshot: &CorridorSnapshot, plan_state: &PlanState) {
        let now = snapshot.time;
        let mut gauge = Gauge::clone(&self.view.gauge);
        let CorridorView { network, settings, index, logbook, .. } = &mut self.view;
        let context =
            CorridorContext::new(network, settings, *index, &snapshot.schedule, &plan_state.active, now);
        let reading = gauge.handle_snapshot(&context.pricing(), snapshot);
        logbook.handle_snapshot(&context, snapshot, reading);

        let has_rate = gauge.efficiency().is_some();
        self.view
            .rate_forecast
            .take_if(|forecast| !has_rate || now.secs_since(forecast.made) > FORECAST_LIFE_SECS);
        self.view.prediction_scores = self.scorer.scores;
        self.view.gauge = Arc::new(gauge);
        self.view.schedule = Some(snapshot.schedule.clone());
        self.view.measurement = snapshot.measurement.clone().ok().map(Arc::new);
        if !snapshot.forecast.is_empty() {
            self.view.forecast = Some(Arc::new(Forecast { time: now, slices: snapshot.forecast.clone() }));
        }
    }

    fn look_ahead(&mut self, state: &ServiceState, plan_state: &PlanState) {
        let (model, mut rule) = self.view.model(state, &plan_state.active);
        self.predictions = model.predict(&mut rule, PREDICTED_SECS);
        self.scorer.handle_predictions(&self.view.network, &self.predictions);
        if is_forecast_minute(state.time) {
            self.view.rate_forecast =
                self.forecast_rate(state.resumed().as_ref().unwrap_or(state), plan_state);
        }
    }

    /// Notes the buses that have come as they were ordered to, and gives its trips back to one that has come unasked.
    fn follow_buses(&mut self, state: &ServiceState, plan_state: &PlanState) -> Option<PlanUpdate> {
        let context = self.view.context(&state.schedule, &plan_state.active, state.time);
        let regained = regained_block(&context, state).map(Decision::Uncover);
        let decision = regained.or_else(|| unannounced_takeover(&context, state).map(Decision::TakeOver));
        self.view.orders_carried_out = Arc::new(self.view.orders_carried_out.renewed(&context, state));
        Some(PlanUpdate::new(decision?, &self.view, plan_state, state.time))
    }

    fn forecast_rate(&self, state: &ServiceState, plan_state: &PlanState) -> Option<RateForecast> {
        let pricing = self.view.context(&state.schedule, &plan_state.active, state.time).pricing();
        let forecaster =
            Forecaster { pricing: &pricing, state, measurement: self.view.measurement.as_deref()? };
        let (model, mut rule) = self.view.model(state, &plan_state.active);
        forecaster.forecast(&model, &mut rule, self.view.gauge.efficiency()?)
    }

    fn advise(&mut self, state: &ServiceState, plan_state: &PlanState) {
        let view = &self.view;
        let context = view.context(&state.schedule, &plan_state.active, state.time);
        let advice = self.advisor.advise(&context, state, view.measurement.as_deref(), &view.compliance);
        self.view.advice = Arc::new(advice);
        self.view.schedule = Some(state.schedule.clone());
    }

    fn timing_search(&mut self) -> Option<Job> {
        let search = Arc::make_mut(&mut self.view.gauge).timing_search.take()?;
        if self.is_timing_search_out {
            return None;
        }
        self.is_timing_search_out = true;
        Some(Job::TimingSearch(search))
    }

    fn review(&mut self, state: &ServiceState, plan_state: &PlanState) -> Option<Job> {
        if self.reviewer_before_job.is_some() || plan_state.has_ended(state.time) {
            return None;
        }
        let level = self.view.gauge.latest.as_ref()?.rate.as_ref().ok()?.level();
        let is_recent = |forecast: &Arc<Forecast>| state.time.secs_since(forecast.time) <= FORECAST_LIFE_SECS;
        let forecast = self.view.forecast.clone().filter(is_recent)?;
        let context = self.view.context(&state.schedule, &plan_state.active, state.time);
        let reviewer_before = self.reviewer.clone();
        if !self.reviewer.take_turn(&context, plan_state, state, level, &self.view.logbook.incidents) {
            return None;
        }
        self.reviewer_before_job = Some(reviewer_before);
        let review = Review {
            view: self.view.clone(),
            plan_state: plan_state.clone(),
            state: state.clone(),
            forecast,
        };
        Some(Job::Review(Box::new(review)))
    }

    fn decide(&mut self, now: Time, plan_state: &PlanState) -> Option<Decision> {
        if plan_state.has_ended(now) {
            Some(Decision::EndPeriod)
        } else if self.view.gauge.efficiency().is_none() {
            plan_state.open_proposal(now).map(|_| Decision::Withdraw)
        } else {
            self.measure_claim(now, plan_state)
        }
    }

    /// Gathers gaps while a claim is open, and reports them when its time is up or its plan has been replaced.
    fn measure_claim(&mut self, now: Time, plan_state: &PlanState) -> Option<Decision> {
        let version = plan_state.active.version;
        let is_open =
            plan_state.history.iter().rev().take_while(|change| change.version == version).any(|change| {
                change.claim.as_ref().is_some_and(|claim| claim.measured.is_none())
                    && now.secs_since(change.time) < CLAIM_SECS
            });
        let ended = self.tally.take_if(|tally| !is_open || tally.version != version);
        if is_open {
            self.tally.get_or_insert_with(|| GapTally::new(version, now));
        }
        let ended = ended?;
        Some(Decision::Record(ended.version, ended.measured(self.view.measurement.as_deref()?, now)?))
    }
}
