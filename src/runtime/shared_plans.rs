//! The corridors' plan states, which the control thread and the API share.

use std::collections::BTreeMap;
use std::sync::{Arc, Mutex, PoisonError};

use tokio::sync::watch;

use crate::base::ids::CorridorId;
use crate::base::problem::Problem;
use crate::control::planning::plan_state::PlanState;
use crate::engine::settings::Corridor;
use crate::store::StateStore;

/// This holds each corridor's plan state. A change is on disk before anyone sees it.
pub struct SharedPlans {
    store: Option<Arc<dyn StateStore>>,
    plans: BTreeMap<CorridorId, CorridorPlan>,
}

struct CorridorPlan {
    /// This puts changes in order. Readers do not take it, so they never wait for a disk.
    write_lock: Mutex<()>,
    state: watch::Sender<Arc<PlanState>>,
}

impl SharedPlans {
    pub fn new(
        store: Option<Arc<dyn StateStore>>,
        corridors: &[Corridor],
        mut saved: BTreeMap<CorridorId, PlanState>,
    ) -> Self {
        let mut plans = BTreeMap::new();
        for corridor in corridors {
            let plan_state = saved.remove(&corridor.name).unwrap_or_default();
            let state = watch::Sender::new(Arc::new(plan_state));
            plans.insert(corridor.name.clone(), CorridorPlan { write_lock: Mutex::new(()), state });
        }
        Self { store, plans }
    }

    pub fn get(&self, corridor: &str) -> Arc<PlanState> {
        self.plans.get(corridor).map(|plan| plan.state.borrow().clone()).unwrap_or_default()
    }

    pub fn subscribe(&self, corridor: &str) -> watch::Receiver<Arc<PlanState>> {
        match self.plans.get(corridor) {
            Some(plan) => plan.state.subscribe(),
            None => watch::Sender::new(Arc::default()).subscribe(),
        }
    }

    /// Replaces a plan state with what `change` makes of it, if anything. It blocks while the disk is written.
    pub fn change<E: From<Problem>>(
        &self,
        corridor: &str,
        change: impl FnOnce(&PlanState) -> Result<Option<PlanState>, E>,
    ) -> Result<Arc<PlanState>, E> {
        let Some(plan) = self.plans.get(corridor) else { return Ok(Arc::default()) };
        let _guard = plan.write_lock.lock().unwrap_or_else(PoisonError::into_inner);
        let before = plan.state.borrow().clone();
        let Some(after) = change(&before)?.map(Arc::new) else { return Ok(before) };
        if let Some(store) = &self.store {
            store.save_plans(corridor, &after)?;
        }
        if let Some(change) = after.history.back()
            && before.history.back().is_none_or(|last| {
                (last.version, last.time, &last.action) != (change.version, change.time, &change.action)
            })
        {
            tracing::info!(
                corridor,
                version = change.version,
                action = change.action,
                author = ?change.by.author,
                summary = ?change.summary,
                "plan"
            );
        }
        plan.state.send_replace(after.clone());
        Ok(after)
    }
}
