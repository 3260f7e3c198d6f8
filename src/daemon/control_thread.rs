//! The thread that runs the corridors' controllers, and writes checkpoints and output topics.

use std::collections::BTreeMap;
use std::sync::Arc;
use std::sync::atomic::Ordering;
use std::sync::mpsc::RecvTimeoutError;
use std::time::Duration;

use tokio::sync::watch;

use super::jobs::{Checkpoint, Inbox, Job};
use super::outputs::Outputs;
use crate::base::ids::CorridorId;
use crate::base::problem::Problem;
use crate::control::controller::{ControllerState, CorridorController, PlanUpdate, corridor_of};
use crate::engine::output::Output;
use crate::event::Stream;
use crate::event::offsets::SourceOffsets;
use crate::ingest::load::LoadedNetwork;
use crate::runtime::shared_plans::SharedPlans;
use crate::runtime::shared_state::SharedState;
use crate::store::{EngineCheckpoint, StateStore};

/// The thread wakes this often, so that a plan changed through the API soon reaches its output topic.
const IDLE_TIMEOUT: Duration = Duration::from_millis(200);

/// The control thread feeds the engine's outputs to the controllers, and carries out what they return.
pub struct ControlThread {
    loaded: LoadedNetwork,
    /// These are in the order of the settings' corridors.
    controllers: Vec<CorridorController>,
    /// The states of corridors that are no longer configured, which are kept in case they come back.
    retired: BTreeMap<CorridorId, ControllerState>,
    shared: Arc<SharedState>,
    plans: Arc<SharedPlans>,
    store: Option<Arc<dyn StateStore>>,
    outputs: Outputs,
    /// This tells the sources which offsets are in the latest checkpoint.
    durable: watch::Sender<SourceOffsets>,
}

impl ControlThread {
    pub fn new(
        loaded: &LoadedNetwork,
        states: BTreeMap<CorridorId, ControllerState>,
        shared: Arc<SharedState>,
        plans: Arc<SharedPlans>,
        store: Option<Arc<dyn StateStore>>,
        outputs: Outputs,
        durable: watch::Sender<SourceOffsets>,
    ) -> Self {
        let mut thread = Self {
            loaded: loaded.clone(),
            controllers: Vec::new(),
            retired: states,
            shared,
            plans,
            store,
            outputs,
            durable,
        };
        thread.start_controllers(loaded);
        thread
    }

    fn states(&self) -> BTreeMap<CorridorId, ControllerState> {
        let mut states = self.retired.clone();
        for controller in &self.controllers {
            states.insert(controller.view().corridor().name.clone(), controller.state());
        }
        states
    }

    fn start_controllers(&mut self, loaded: &LoadedNetwork) {
        let mut states = self.states();
        self.controllers.clear();
        for (index, corridor) in loaded.settings.corridors.iter().enumerate() {
            let state = states.remove(&corridor.name).unwrap_or_default();
            let controller =
                CorridorController::new(loaded.network.clone(), loaded.settings.clone(), index, state);
            self.shared.publish(controller.view().clone());
            self.controllers.push(controller);
        }
        self.retired = states;
        self.loaded = loaded.clone();
    }

    /// Runs until the engine has stopped and every job is done.
    pub fn run(&mut self, jobs: &Inbox) {
        loop {
            self.check_timetables();
            match jobs.next(IDLE_TIMEOUT) {
                Ok(job) => self.handle_job(job),
                Err(RecvTimeoutError::Timeout) => {}
                Err(RecvTimeoutError::Disconnected) => return,
            }
            for controller in &self.controllers {
                self.outputs.send_plan(controller.view(), &self.plans);
            }
        }
    }

    /// Updates any plan whose timetable has changed. This is repeated, since the write of a new version can fail.
    fn check_timetables(&self) {
        let now = self.shared.now();
        for (index, controller) in self.controllers.iter().enumerate() {
            let plan_state = self.plans.get(&controller.view().corridor().name);
            self.carry_out(index, Ok(controller.check_timetable(&plan_state, now)));
        }
    }

    fn handle_job(&mut self, job: Job) {
        match job {
            Job::Outputs(outputs, dead_letters) => {
                for output in &outputs {
                    self.handle_output(output);
                }
                for letter in &dead_letters {
                    self.outputs.send_dead_letter(letter);
                }
            }
            Job::Totals(totals) => {
                self.shared.totals.send_replace(Arc::new(totals));
            }
            Job::Reload(totals, reply) => {
                self.start_controllers(&totals.loaded);
                self.shared.totals.send_replace(Arc::new(totals));
                self.check_timetables();
                // The caller may have given up waiting.
                let _ = reply.send(());
            }
            Job::Checkpoint(checkpoint) => self.checkpoint(checkpoint),
        }
    }

    fn handle_output(&mut self, output: &Output) {
        if let Some(index) = corridor_of(output, &self.loaded.network, &self.loaded.settings) {
            let plan_state = self.plans.get(&self.loaded.settings.corridors[index].name);
            let update = self.controllers[index].handle_output(output, &plan_state);
            self.carry_out(index, update);
        }
        match output {
            Output::CorridorSnapshot(snapshot) => {
                let view = self.controllers[snapshot.corridor].view();
                self.outputs.send_reading(&view.corridor().name, &view.gauge);
                self.shared.publish(view.clone());
            }
            Output::ServiceState(state) => {
                self.shared.publish(self.controllers[state.corridor].view().clone());
            }
            Output::Visit { vehicle, visit, .. } => {
                self.outputs.send_visit(&self.loaded.network, vehicle, visit);
            }
            Output::PassageVerdict(passage) => self.outputs.send_miss(&self.loaded.network, passage),
            _ => {}
        }
    }

    fn carry_out(&self, corridor: usize, update: Result<Option<PlanUpdate>, Problem>) {
        let name = &self.loaded.settings.corridors[corridor].name;
        let outcome = match update {
            Ok(Some(update)) => self.plans.change(name, |current| Ok(update.applied_to(current))).map(drop),
            Ok(None) => Ok(()),
            Err(problem) => Err(problem),
        };
        if let Err(problem) = outcome
            && self.shared.sources.may_log(Stream::Positions, "review")
        {
            tracing::warn!(%problem, "the plan could not be reviewed");
        }
    }

    fn checkpoint(&self, Checkpoint { engine, offsets, reply }: Checkpoint) {
        let written = self.write_checkpoint(engine, &offsets);
        let counters = &self.shared.counters;
        counters.is_checkpoint_failing.store(written.is_err(), Ordering::Relaxed);
        match &written {
            Ok(()) => {
                if self.store.is_some() {
                    counters.checkpoints.fetch_add(1, Ordering::Relaxed);
                }
                self.durable.send_replace(offsets);
            }
            Err(problem) => {
                counters.checkpoint_failures.fetch_add(1, Ordering::Relaxed);
                if self.shared.sources.may_log(Stream::Positions, "checkpoint") {
                    tracing::error!(%problem, "the checkpoint failed; the one before still stands");
                }
            }
        }
        if let Some(reply) = reply {
            // The caller may have given up waiting.
            let _ = reply.send(written);
        }
    }

    fn write_checkpoint(
        &self,
        engine: Option<EngineCheckpoint>,
        offsets: &SourceOffsets,
    ) -> Result<(), Problem> {
        // A checkpoint must not get ahead of the messages that its records gave rise to.
        self.outputs.flush()?;
        match (&self.store, engine) {
            (Some(store), Some(engine)) => store.save_checkpoint(engine, offsets, &self.states()),
            _ => Ok(()),
        }
    }
}
