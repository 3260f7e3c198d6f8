//! The corridors' desks, shared between the planner and the API. A change is on disk before anyone sees it.

use std::collections::BTreeMap;
use std::sync::{Arc, Mutex, PoisonError};

use tokio::sync::watch;

use crate::base::ids::CorridorId;
use crate::base::problem::Problem;
use crate::control::plan_state::PlanState;
use crate::engine::settings::Corridor;
use crate::store::StateStore;

pub struct SharedPlans {
    store: Option<Arc<dyn StateStore>>,
    /// The lock orders changes; readers use the channel, and never wait for a disk.
    plans: BTreeMap<CorridorId, (Mutex<()>, watch::Sender<Arc<PlanState>>)>,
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
            plans.insert(corridor.name.clone(), (Mutex::new(()), watch::Sender::new(Arc::new(plan_state))));
        }
        Self { store, plans }
    }

    pub fn get(&self, corridor: &str) -> Arc<PlanState> {
        self.plans.get(corridor).map(|(_, plan_state)| plan_state.borrow().clone()).unwrap_or_default()
    }

    pub fn subscribe(&self, corridor: &str) -> watch::Receiver<Arc<PlanState>> {
        self.plans
            .get(corridor)
            .map_or_else(|| watch::channel(Arc::default()).1, |(_, plan_state)| plan_state.subscribe())
    }

    /// Replaces a desk with what `change` makes of it, if anything. It blocks while the disk is written.
    pub fn change<E: From<Problem>>(
        &self,
        corridor: &str,
        change: impl FnOnce(&PlanState) -> Result<Option<PlanState>, E>,
    ) -> Result<Arc<PlanState>, E> {
        let Some((lock, channel)) = self.plans.get(corridor) else { return Ok(Arc::default()) };
        let _turn = lock.lock().unwrap_or_else(PoisonError::into_inner);
        let before = channel.borrow().clone();
        let Some(after) = change(&before)?.map(Arc::new) else { return Ok(before) };
        if let Some(store) = &self.store {
            store.save_plans(corridor, &after)?;
        }
        if let Some(change) = after.history.back().filter(|&change| Some(change) != before.history.back()) {
            tracing::info!(corridor, version = change.version, action = change.action, author = ?change.by.author, summary = ?change.summary, "plan");
        }
        channel.send_replace(after.clone());
        Ok(after)
    }
}
