//! What a controller knows of its corridor, in a form that other threads can read.

use std::sync::Arc;

use super::context::CorridorContext;
use super::day::logbook::Logbook;
use super::gauge::Gauge;
use super::gauge::forecast::RateForecast;
use super::holding::compliance::Compliance;
use super::holding::{HoldingAdvice, HoldingRule};
use super::incident::Incident;
use super::operation::operation;
use super::planning::active_plan::ActivePlan;
use super::planning::forecast::Forecast;
use super::planning::orders::OrdersCarriedOut;
use super::planning::plan_state::PlanState;
use crate::base::time::Time;
use crate::engine::Engine;
use crate::engine::estimate::measurement::Measurement;
use crate::engine::service_state::ServiceState;
use crate::engine::settings::{Corridor, Settings};
use crate::forecast::CorridorModel;
use crate::forecast::score::Scores;
use crate::network::schedule::{Schedule, UnlistedServices};
use crate::network::{Network, RouteIdx};
use crate::service::substitutes;

/// A view is a corridor as of its latest minute. It is cheap to clone.
#[derive(Clone)]
pub struct CorridorView {
    /// What the indices below refer to.
    pub network: Arc<Network>,
    pub settings: Arc<Settings>,
    /// The corridor's place in the settings.
    pub index: usize,
    pub gauge: Arc<Gauge>,
    pub schedule: Option<Arc<Schedule>>,
    pub measurement: Option<Arc<Measurement>>,
    /// The latest that was made, which may be from an earlier minute.
    pub forecast: Option<Arc<Forecast>>,
    /// Absent unless one was made in the last few minutes, and there has been a rate ever since.
    pub rate_forecast: Option<RateForecast>,
    pub prediction_scores: Scores,
    /// As of the latest pings, and not of the latest minute.
    pub advice: Arc<HoldingAdvice>,
    pub orders_carried_out: Arc<OrdersCarriedOut>,
    pub compliance: Arc<Compliance>,
    pub logbook: Logbook,
}

impl CorridorView {
    pub fn corridor(&self) -> &Corridor {
        &self.settings.corridors[self.index]
    }

    pub fn schedule_at(&self, time: Time) -> Arc<Schedule> {
        match &self.schedule {
            Some(schedule) if schedule.span.contains(&time) => schedule.clone(),
            _ => Arc::new(Schedule::at(&self.network, time, self.settings.planning.day_starts())),
        }
    }

    /// A schedule as it is under a plan. It differs only until the engine has heard that a date is to run as another.
    pub fn under(&self, schedule: Arc<Schedule>, active: &ActivePlan) -> Arc<Schedule> {
        let routes = &self.corridor().routes;
        let wanted = substitutes(&active.changes, routes);
        if routes.iter().all(|route| schedule.substitutes.get(route) == wanted.get(route)) {
            return schedule;
        }
        let day_starts = self.settings.planning.day_starts();
        Arc::new(Schedule::as_run(
            &self.network,
            schedule.span.start,
            day_starts,
            &UnlistedServices::new(),
            wanted,
        ))
    }

    /// Those that nobody has dismissed as false.
    pub fn open_incidents<'a>(&'a self, plan_state: &'a PlanState) -> impl Iterator<Item = &'a Incident> {
        self.logbook.incidents.open.iter().filter(|incident| !plan_state.is_dismissed(incident.id))
    }

    pub fn context<'a>(
        &'a self,
        schedule: &'a Schedule,
        active: &'a ActivePlan,
        now: Time,
    ) -> CorridorContext<'a> {
        CorridorContext::new(&self.network, &self.settings, self.index, schedule, active, now)
    }

    /// Just after a reload, the engine has a newer network than this view.
    pub fn is_of(&self, engine: &Engine) -> bool {
        engine.reader().is_some_and(|reader| std::ptr::eq(reader.network, &*self.network))
    }

    /// Where the corridor's buses are now.
    pub fn service_state(&self, engine: &Engine) -> Option<ServiceState> {
        if self.is_of(engine) { engine.service_state(self.index) } else { None }
    }

    /// The forward model of a service state under `active`, and the policy that its drivers are expected to follow.
    pub fn model<'a>(
        &'a self,
        state: &'a ServiceState,
        active: &ActivePlan,
    ) -> (CorridorModel<'a>, HoldingRule) {
        let context = self.context(&state.schedule, active, state.time);
        let demand = self.measurement.as_deref();
        let is_dispatched = |route: RouteIdx| {
            self.compliance.following(&self.network[route].id).share(true) > 0.0 && context.evens_gaps(route)
        };
        let operation = operation(&context, state, is_dispatched);
        let model = CorridorModel::new(&self.network, &self.settings, state, operation, demand);
        (model, HoldingRule::new(&context, state, demand, &self.compliance))
    }
}
