//! The handle through which every call reaches a running network.

use std::sync::Arc;
use std::time::Instant;

use tokio::sync::{Mutex, Semaphore};
use tokio_util::sync::CancellationToken;
use tonic::Status;

use super::cache::Cache;
use super::watched::Watched;
use crate::control::context::CorridorContext;
use crate::control::planning::active_plan::ActivePlan;
use crate::control::planning::plan_state::PlanState;
use crate::control::view::CorridorView;
use crate::engine::Engine;
use crate::forecast::predict::Predictions;
use crate::runtime::commands::EngineHandle;
use crate::runtime::commands::Reload;
use crate::runtime::shared_plans::SharedPlans;
use crate::runtime::shared_state::SharedState;
use crate::serve::errors::stopping;
use crate::serve::export::{Alerts, TripUpdates};
use crate::serve::wire::{self, DepartureCache, ListedPlan};

/// More searches than this would starve the gauge of processor time; the rest wait their turn.
const MAX_RUNNING_SEARCHES: usize = 2;
const MAX_WAITING_SEARCHES: usize = 32;
const RELOAD_PROBLEMS_SHOWN: usize = 5;

/// This is a corridor's feed of trip updates, with when it was last renewed and under which version of the plan.
#[derive(Default)]
pub(super) struct Published {
    pub feed: TripUpdates,
    pub renewed: Option<(Instant, u64)>,
}

/// An `Api` is the handle through which calls reach one running network. It is cheap to clone.
#[derive(Clone)]
pub struct Api {
    pub shared: Arc<SharedState>,
    pub plans: Arc<SharedPlans>,
    pub stopping: CancellationToken,
    pub engine: EngineHandle,
    /// Predictions are kept for the default horizon and for the longest, since the first are much quicker to make.
    pub(super) near_predictions: Arc<Cache<Predictions>>,
    pub(super) far_predictions: Arc<Cache<Predictions>>,
    /// Each corridor's trip updates, in the order of the settings.
    pub(super) published: Arc<[Mutex<Published>]>,
    /// Their alerts, likewise.
    pub(super) alerts: Arc<[Mutex<Alerts>]>,
    pub(super) watched: Arc<Watched>,
    /// These are in the order of the settings' corridors.
    departures: Arc<[DepartureCache]>,
    /// A search holds one of these permits while it runs.
    pub(super) running_searches: Arc<Semaphore>,
    /// A search holds one of these permits while it waits or runs.
    pub(super) admitted_searches: Arc<Semaphore>,
    /// A retiming holds the one permit, since it may take minutes and much memory.
    pub(super) retiming: Arc<Semaphore>,
}

/// Runs work that blocks, on a thread where that is allowed.
pub(super) async fn blocking<T: Send + 'static>(
    work: impl FnOnce() -> Result<T, Status> + Send + 'static,
) -> Result<T, Status> {
    tokio::task::spawn_blocking(work).await.map_err(|error| Status::internal(error.to_string()))?
}

impl Api {
    pub fn new(
        shared: Arc<SharedState>,
        plans: Arc<SharedPlans>,
        engine: EngineHandle,
        stopping: CancellationToken,
    ) -> Self {
        let corridor_count = shared.totals().loaded.settings.corridors.len();
        Self {
            near_predictions: Arc::new(Cache::new(corridor_count)),
            far_predictions: Arc::new(Cache::new(corridor_count)),
            published: (0..corridor_count).map(|_| Mutex::default()).collect(),
            alerts: (0..corridor_count).map(|_| Mutex::default()).collect(),
            watched: Arc::new(Watched::new(corridor_count)),
            departures: (0..corridor_count).map(|_| DepartureCache::default()).collect(),
            shared,
            plans,
            stopping,
            engine,
            running_searches: Arc::new(Semaphore::new(MAX_RUNNING_SEARCHES)),
            admitted_searches: Arc::new(Semaphore::new(MAX_RUNNING_SEARCHES + MAX_WAITING_SEARCHES)),
            retiming: Arc::new(Semaphore::new(1)),
        }
    }

    /// Returns a corridor's plan with its departures up to a horizon.
    pub(super) fn plan(
        &self,
        view: &CorridorView,
        plan_state: &PlanState,
        horizon_minutes: u32,
    ) -> ListedPlan {
        wire::plan(&self.shared, view, plan_state, horizon_minutes, &self.departures[view.index])
    }

    /// Runs something with a corridor as it is now under a plan.
    pub(super) fn in_context<T>(
        &self,
        view: &CorridorView,
        active: &ActivePlan,
        act: impl FnOnce(&CorridorContext) -> T,
    ) -> T {
        let now = self.shared.now();
        let schedule = view.under(self.shared.schedule(view, now), active);
        act(&view.context(&schedule, active, now))
    }

    pub(super) async fn ask<T: Send + 'static>(
        &self,
        question: impl FnOnce(&Engine) -> T + Send + 'static,
    ) -> Result<T, Status> {
        self.engine.ask(question).await.map_err(|_| stopping())
    }

    /// Reads the timetable and signals again, and returns the warnings. On any error the old ones stay.
    pub async fn reload_network(&self, kind: Reload) -> Result<Vec<String>, Status> {
        match self.engine.reload(kind).await.map_err(|_| stopping())? {
            Ok(findings) => Ok(findings.warnings.iter().map(ToString::to_string).collect()),
            Err(findings) => {
                let problems = if findings.errors.is_empty() { &findings.warnings } else { &findings.errors };
                let shown: Vec<_> =
                    problems.iter().take(RELOAD_PROBLEMS_SHOWN).map(ToString::to_string).collect();
                Err(Status::failed_precondition(shown.join("\n")))
            }
        }
    }
}
