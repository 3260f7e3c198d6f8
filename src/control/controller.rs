//! The one control loop, which the daemon, replay and the simulator all run.
//!
//! A shell gives a [`CorridorController`] the engine's outputs and the corridor's [`PlanState`], and applies the
//! [`PlanUpdate`]s that come back. The shell holds the plan state because people change it too, and their commands must
//! not wait while a review searches.

use std::collections::BTreeMap;
use std::sync::Arc;

use super::efficiency::forecast::{Forecaster, RateForecast};
use super::efficiency::{Gauge, InForce};
use super::forecast::Forecast;
use super::plan_state::{Attribution, Command, PlanState};
use super::proposal::Proposal;
use super::review::{self, Reviewer};
use super::view::CorridorView;
use crate::base::ids::{Key, RouteId};
use crate::base::problem::Problem;
use crate::base::time::{MINUTE_SECS, Time};
use crate::engine::output::{CorridorSnapshot, Output};
use crate::engine::service_state::ServiceState;
use crate::engine::settings::{Mode, Settings};
use crate::engine::snapshot::is_forecast_minute;
use crate::forecast::CorridorModel;
use crate::forecast::predict::Predictions;
use crate::forecast::score::{Scorer, Scores};
use crate::network::Network;
use crate::network::digest::timetable_digest;

/// The controller predicts this far ahead, to score itself and for replay.
const PREDICTED_SECS: f64 = 30.0 * MINUTE_SECS;
/// A forecast of the rate is renewed every five minutes, and withdrawn if that fails twice.
const RATE_FORECAST_LIFE_SECS: f64 = 10.0 * MINUTE_SECS;

/// A controller prices a corridor each minute, and decides when its plan is reviewed, replaced and ended.
pub struct CorridorController {
    view: CorridorView,
    reviewer: Reviewer,
    /// A digest of the corridor's timetable.
    timetable: Key,
    /// From the latest service state.
    predictions: Predictions,
    scorer: Scorer,
}

/// This is what a controller keeps across a restart.
#[derive(Clone, Debug, Default, PartialEq)]
pub struct ControllerState {
    pub gauge: Arc<Gauge>,
    pub reviewer: Reviewer,
}

/// An update is a change that the controller wants made to the plan state.
pub struct PlanUpdate {
    decision: Decision,
    /// The version of the plan that it was decided under.
    version: u64,
    view: CorridorView,
    time: Time,
}

enum Decision {
    EndPeriod,
    Propose(Box<Proposal>),
    /// The open proposal rests on data that has gone stale.
    Withdraw,
    /// The plan was published with another timetable than the one with this digest.
    Republish(Key),
}

/// The index of the corridor whose controller needs an output, if any does.
pub fn corridor_of(output: &Output, network: &Network, settings: &Settings) -> Option<usize> {
    match output {
        Output::CorridorSnapshot(snapshot) => Some(snapshot.corridor),
        Output::ServiceState(state) => Some(state.corridor),
        Output::Visit { visit, .. } => settings.corridor_of(network[visit.pattern].route),
        Output::PassageVerdict(passage) => settings.corridor_of(network.route(&passage.route)?),
        _ => None,
    }
}

impl CorridorController {
    pub fn new(network: Arc<Network>, settings: Arc<Settings>, index: usize, state: ControllerState) -> Self {
        let ControllerState { gauge, reviewer } = state;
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
            prediction_scores: Scores::default(),
        };
        Self { view, reviewer, timetable, predictions: Predictions::default(), scorer: Scorer::default() }
    }

    pub fn view(&self) -> &CorridorView {
        &self.view
    }

    pub fn predictions(&self) -> &Predictions {
        &self.predictions
    }

    pub fn state(&self) -> ControllerState {
        ControllerState { gauge: self.view.gauge.clone(), reviewer: self.reviewer.clone() }
    }

    /// Takes an output for which [`corridor_of`] names this corridor. If a review fails, the view is renewed all the
    /// same, and the plan stays.
    pub fn handle_output(
        &mut self,
        output: &Output,
        plan_state: &PlanState,
    ) -> Result<Option<PlanUpdate>, Problem> {
        match output {
            Output::CorridorSnapshot(snapshot) => {
                self.observe(snapshot, plan_state);
                let decision = self.decide(snapshot, plan_state)?;
                Ok(decision.map(|decision| self.update(decision, plan_state, snapshot.time)))
            }
            Output::ServiceState(state) => {
                self.look_ahead(state, plan_state);
                Ok(None)
            }
            Output::Visit { vehicle, visit, .. } => {
                self.scorer.handle_visit(&self.view.network, vehicle, visit);
                Ok(None)
            }
            Output::PassageVerdict(passage) if passage.verdict.cause().is_some() => {
                self.reviewer.count_miss();
                Ok(None)
            }
            _ => Ok(None),
        }
    }

    /// A plan's departures are partly the timetable's, so a new timetable makes a new version, which clients then fetch.
    pub fn check_timetable(&self, plan_state: &PlanState, now: Time) -> Option<PlanUpdate> {
        let is_current = plan_state.timetable == Some(self.timetable);
        (!is_current).then(|| self.update(Decision::Republish(self.timetable), plan_state, now))
    }

    fn update(&self, decision: Decision, plan_state: &PlanState, time: Time) -> PlanUpdate {
        PlanUpdate { decision, version: plan_state.active.version, view: self.view.clone(), time }
    }

    fn observe(&mut self, snapshot: &CorridorSnapshot, plan_state: &PlanState) {
        let now = snapshot.time;
        let in_force = in_force(plan_state, now);
        let mut gauge = Gauge::clone(&self.view.gauge);
        gauge.handle_snapshot(&self.view.context(&snapshot.schedule, now).pricing(&in_force), snapshot);

        let has_rate = gauge.efficiency().is_some();
        self.view
            .rate_forecast
            .take_if(|forecast| !has_rate || now.secs_since(forecast.made) > RATE_FORECAST_LIFE_SECS);
        self.view.prediction_scores = self.scorer.scores;
        self.view.gauge = Arc::new(gauge);
        self.view.schedule = Some(snapshot.schedule.clone());
        self.view.measurement = snapshot.measurement.clone().ok().map(Arc::new);
        if !snapshot.forecast.is_empty() {
            self.view.forecast = Some(Arc::new(Forecast { time: now, slices: snapshot.forecast.clone() }));
        }
    }

    fn look_ahead(&mut self, state: &ServiceState, plan_state: &PlanState) {
        let model = self.view.model(state, &plan_state.active);
        self.predictions = model.predict(PREDICTED_SECS);
        self.scorer.handle_predictions(&self.view.network, &self.predictions);
        if is_forecast_minute(state.time) {
            self.view.rate_forecast = self.forecast_rate(state, &model, plan_state);
        }
    }

    fn forecast_rate(
        &self,
        state: &ServiceState,
        model: &CorridorModel,
        plan_state: &PlanState,
    ) -> Option<RateForecast> {
        let in_force = in_force(plan_state, state.time);
        let pricing = self.view.context(&state.schedule, state.time).pricing(&in_force);
        let forecaster =
            Forecaster { pricing: &pricing, state, measurement: self.view.measurement.as_deref()? };
        forecaster.forecast(model, self.view.gauge.efficiency()?)
    }

    fn decide(
        &mut self,
        snapshot: &CorridorSnapshot,
        plan_state: &PlanState,
    ) -> Result<Option<Decision>, Problem> {
        let now = snapshot.time;
        if plan_state.has_ended(now) {
            return Ok(Some(Decision::EndPeriod));
        }
        let latest_rate = self.view.gauge.latest.as_ref().map(|reading| &reading.rate);
        let Some(Ok(rate)) = latest_rate else {
            return Ok(plan_state.open_proposal(now).is_some().then_some(Decision::Withdraw));
        };
        let forecast = match &self.view.forecast {
            Some(forecast) if forecast.time == now && is_forecast_minute(now) => forecast.clone(),
            _ => return Ok(None),
        };
        let context = self.view.context(&snapshot.schedule, now);
        let Some(trigger) = self.reviewer.take_trigger(&context, plan_state, rate) else { return Ok(None) };
        let proposal = review::propose(&context, plan_state, forecast, trigger)
            .map_err(|error| Problem::new(&context.corridor.name, error, "check its pins and limits"))?;
        Ok(proposal.map(|proposal| Decision::Propose(Box::new(proposal))))
    }
}

fn in_force(plan_state: &PlanState, now: Time) -> BTreeMap<RouteId, InForce> {
    if plan_state.has_ended(now) { BTreeMap::new() } else { plan_state.in_force(now) }
}

impl PlanUpdate {
    /// The plan state after the update; `None` if someone has changed the plan meanwhile.
    pub fn applied_to(self, current: &PlanState) -> Option<PlanState> {
        if current.active.version != self.version {
            return None;
        }
        let schedule = self.view.schedule_at(self.time);
        let context = self.view.context(&schedule, self.time);
        let after = |command, reason| current.after(&context, &command, Attribution::daemon(reason)).ok();
        match self.decision {
            Decision::EndPeriod => after(Command::EndPeriod, "the service period ended"),
            // The first timetable that a plan is published with changes nothing.
            Decision::Republish(timetable) if current.timetable.is_none() => {
                Some(PlanState { timetable: Some(timetable), ..current.clone() })
            }
            Decision::Republish(timetable) => after(Command::Reload(timetable), "a new timetable was loaded"),
            Decision::Withdraw => Some(PlanState { proposal: None, ..current.clone() }),
            Decision::Propose(proposal) => {
                let id = proposal.id;
                let by = Attribution::daemon(&proposal.reason);
                let proposed =
                    PlanState { proposal: Some(proposal.into()), proposals_made: id, ..current.clone() };
                match context.corridor.mode {
                    Mode::Advise => Some(proposed),
                    Mode::Auto => proposed.after(&context, &Command::Approve { proposal: id }, by).ok(),
                }
            }
        }
    }
}
