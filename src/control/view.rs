//! What a controller knows of its corridor, in a form that other threads can read.

use std::sync::Arc;

use super::active_plan::ActivePlan;
use super::context::CorridorContext;
use super::efficiency::Gauge;
use super::efficiency::forecast::RateForecast;
use super::forecast::Forecast;
use super::holding::{self, HoldingAdvice};
use crate::base::time::Time;
use crate::engine::Engine;
use crate::engine::estimate::measurement::Measurement;
use crate::engine::settings::{Corridor, Settings};
use crate::forecast::score::Scores;
use crate::network::Network;
use crate::network::schedule::Schedule;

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

    pub fn context<'a>(&'a self, schedule: &'a Schedule, now: Time) -> CorridorContext<'a> {
        CorridorContext {
            network: &self.network,
            settings: &self.settings,
            corridor: self.corridor(),
            schedule,
            now,
        }
    }

    /// Whether an engine has this view's network.
    pub(super) fn is_of(&self, engine: &Engine) -> bool {
        engine.reader().is_some_and(|reader| std::ptr::eq(reader.network, &*self.network))
    }

    /// When each bus should leave. Just after a reload the engine has a newer network than this view, and there is
    /// no advice.
    pub fn holding_advice(&self, engine: &Engine, active: &ActivePlan) -> HoldingAdvice {
        if self.is_of(engine) {
            holding::advise(engine, self.index, active, self.measurement.as_deref())
        } else {
            HoldingAdvice::default()
        }
    }
}
