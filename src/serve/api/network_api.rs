//! The handle through which every call reaches a running network.

use std::sync::Arc;
use std::time::Instant;

use tokio::sync::Semaphore;
use tokio_util::sync::CancellationToken;
use tonic::Status;

use crate::control::holding::HoldingAdvice;
use crate::engine::Engine;
use crate::network::Network;
use crate::runtime::commands::EngineHandle;
use crate::runtime::shared_plans::SharedPlans;
use crate::runtime::shared_state::SharedState;
use crate::serve::errors::stopping;

/// More searches than this would starve the gauge of processor time; the rest wait their turn.
const SEARCHES_AT_ONCE: usize = 2;
const SEARCHES_WAITING: usize = 32;
const RELOAD_PROBLEMS_SHOWN: usize = 5;

/// A corridor's road as last worked out, with the network that its indices refer to.
pub struct Seen {
    pub when: Instant,
    pub network: Arc<Network>,
    pub road: HoldingAdvice,
}

#[derive(Clone)]
pub struct Api {
    pub shared: Arc<SharedState>,
    pub plans: Arc<SharedPlans>,
    pub stopping: CancellationToken,
    pub engine: EngineHandle,
    /// By corridor.
    pub(super) roads: Arc<[tokio::sync::Mutex<Option<Arc<Seen>>>]>,

    pub(super) searching: Arc<Semaphore>,
    pub(super) queueing: Arc<Semaphore>,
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
        Self {
            roads: shared.totals().loaded.settings.corridors.iter().map(|_| Default::default()).collect(),
            shared,
            plans,

            stopping,
            engine,
            searching: Arc::new(Semaphore::new(SEARCHES_AT_ONCE)),
            queueing: Arc::new(Semaphore::new(SEARCHES_AT_ONCE + SEARCHES_WAITING)),
        }
    }

    pub(super) async fn ask<T: Send + 'static>(
        &self,
        question: impl FnOnce(&Engine) -> T + Send + 'static,
    ) -> Result<T, Status> {
        self.engine.ask(question).await.map_err(stopping)
    }

    /// Reads the timetable and signals again, and returns the warnings. On any error the old ones stay.
    pub async fn reload_network(&self) -> Result<Vec<String>, Status> {
        match self.engine.reload().await.map_err(stopping)? {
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
