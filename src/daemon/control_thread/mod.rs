//! The thread that runs the corridors' controllers, and writes checkpoints and output topics.

use std::collections::BTreeMap;
use std::sync::Arc;
use std::sync::atomic::Ordering;
use std::sync::mpsc::RecvTimeoutError;
use std::time::{Duration, Instant};

use tokio::sync::watch;

use super::outputs::Outputs;
use super::queue::{Checkpoint, Inbox, Message};
use super::worker::Worker;
use crate::base::ids::CorridorId;
use crate::base::problem::Problem;
use crate::base::time::MINUTE_SECS;
use crate::control::controller::{ControllerState, CorridorController, corridor_of};
use crate::control::job::{Job, JobKind, Outcome};
use crate::control::planning::plan_update::PlanUpdate;
use crate::engine::output::Output;
use crate::event::Stream;
use crate::event::offsets::SourceOffsets;
use crate::ingest::load::LoadedNetwork;
use crate::runtime::shared_plans::SharedPlans;
use crate::runtime::shared_state::{Counters, SharedState, Totals};
use crate::store::{EngineCheckpoint, StateStore};

/// The thread wakes this often, so that a job's outcome is soon taken, and a plan changed through the API soon
/// reaches its output topic.
const IDLE_TIMEOUT: Duration = Duration::from_millis(200);
/// A job for a minute that is no older than this is for a live feed, which never waits for it.
const MAX_LIVE_AGE_SECS: f64 = 3.0 * MINUTE_SECS;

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
    /// The states as they were in that checkpoint.
    stored_states: BTreeMap<CorridorId, ControllerState>,
    workers: Vec<Worker>,
    /// A checkpoint that is yet to be written. It is settled before any output changes what the controllers store.
    waiting_checkpoint: Option<Box<Checkpoint>>,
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
            stored_states: states.clone(),
            retired: states,
            shared,
            plans,
            store,
            outputs,
            durable,
            workers: Vec::new(),
            waiting_checkpoint: None,
        };
        thread.start_controllers(loaded);
        thread.shared.publish_counters(thread.shared.latest_counters());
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
        // The new controllers ask for these jobs again, under the new timetable.
        self.workers.clear();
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

    /// Runs until the engine has stopped and every message is handled.
    pub fn run(&mut self, inbox: &Inbox) {
        loop {
            self.check_plans();
            match inbox.next(IDLE_TIMEOUT) {
                Ok(message) => self.handle(message),
                Err(RecvTimeoutError::Timeout) => self.check_silence(),
                Err(RecvTimeoutError::Disconnected) => {
                    self.take_outcomes(|_| Some(Duration::MAX));
                    return self.finish_checkpoint();
                }
            }
            self.finish_what_is_ready();
        }
    }

    fn finish_what_is_ready(&mut self) {
        self.take_outcomes(|_| Some(Duration::ZERO));
        if !self.does_checkpoint_await_a_job() {
            self.finish_checkpoint();
        }
        for controller in &self.controllers {
            self.outputs.send_plan(controller.view(), &self.plans);
            self.outputs.send_changes(controller.view(), &self.plans);
            self.outputs.send_open_incidents(controller.view(), &self.plans);
        }
    }

    /// Updates any plan whose timetable has changed, or one of whose changes has ended. This is repeated, since the write of a new version can fail.
    fn check_plans(&self) {
        let now = self.shared.now();
        for (corridor, controller) in self.controllers.iter().enumerate() {
            let plan_state = self.plans.get(&controller.view().corridor().name);
            let update = controller.check_timetable(&plan_state, now);
            self.apply(corridor, update.or_else(|| controller.check_changes(&plan_state, now)));
        }
    }

    /// Tells the controllers if positions have stopped while buses should be running.
    fn check_silence(&mut self) {
        if !self.shared.has_fallen_silent(Stream::Positions) {
            return;
        }
        let last_position = self.shared.totals().now;
        for controller in &mut self.controllers {
            let Some(published) = self.shared.corridor(&controller.view().corridor().name) else { continue };
            if self.shared.is_service_due(&published)
                && controller.handle_silence(last_position.unwrap_or_else(|| self.shared.now()))
            {
                self.shared.publish(controller.view().clone());
            }
        }
    }

    fn handle(&mut self, message: Message) {
        match message {
            Message::Outputs(outputs, dead_letters) => {
                for output in &outputs {
                    self.handle_output(output);
                }
                for letter in dead_letters {
                    self.outputs.send_dead_letter(letter);
                }
            }
            Message::Totals(totals) => self.publish_totals(Arc::new(totals)),
            Message::Reload(totals, reply) => {
                self.settle_checkpoint();
                self.start_controllers(&totals.loaded);
                self.publish_totals(Arc::new(totals));
                self.check_plans();
                // The caller may have given up waiting.
                let _ = reply.send(());
            }
            Message::Checkpoint(checkpoint) => {
                self.settle_checkpoint();
                self.publish_totals(checkpoint.totals.clone());
                self.waiting_checkpoint = Some(checkpoint);
            }
            Message::Settle(reply) => {
                self.take_outcomes(|_| Some(Duration::MAX));
                // The caller may have given up waiting.
                let _ = reply.send(());
            }
        }
    }

    fn publish_totals(&self, totals: Arc<Totals>) {
        self.shared.totals.send_replace(totals);
        if self.store.is_none() {
            self.shared.publish_counters(self.shared.latest_counters());
        }
    }

    fn handle_output(&mut self, output: &Output) {
        // This one only renews holds, and a checkpoint is the better for having the latest.
        if !matches!(output, Output::LatestState(_)) {
            self.settle_checkpoint();
        }
        if let Some(index) = corridor_of(output, &self.loaded.network, &self.loaded.settings) {
            self.control(index, output);
        }
        match output {
            Output::CorridorSnapshot(snapshot) => {
                let view = self.controllers[snapshot.corridor].view();
                self.outputs.send_reading(&view.corridor().name, &view.gauge);
                self.outputs.send_closed_incidents(view, &self.plans);
                self.outputs.send_open_incidents(view, &self.plans);
                self.shared.publish(view.clone());
            }
            Output::ServiceState(state) | Output::LatestState(state) => {
                let mut view = self.controllers[state.corridor].view().clone();
                // The next visit would copy a logbook that has been published, so that is done only once a minute.
                if let Some(published) = self.shared.corridor(&view.corridor().name) {
                    view.logbook = published.logbook;
                }
                self.shared.publish(view);
            }
            Output::Visit { vehicle, visit, .. } => {
                self.outputs.send_visit(&self.loaded.network, vehicle, visit);
            }
            Output::PassageVerdict(passage) if passage.verdict.cause().is_some() => {
                self.outputs.send_miss(&self.loaded.network, passage);
            }
            _ => {}
        }
    }

    /// Gives an output to its corridor's controller, and does what that asks.
    fn control(&mut self, corridor: usize, output: &Output) {
        if self.workers.iter().any(|worker| worker.corridor == corridor) {
            self.pace_backlog(corridor, output);
        }
        let plan_state = self.plans.get(&self.loaded.settings.corridors[corridor].name);
        if let Output::LatestState(state) = output {
            self.controllers[corridor].handle_lag(self.shared.lag_secs(state.time));
        }
        let requests = self.controllers[corridor].handle_output(output, &plan_state);
        self.apply(corridor, requests.update);
        if let Some(job) = requests.job {
            self.start_job(corridor, job);
        }
    }

    /// Keeps a backlog from outrunning the jobs that an output needs, so that it brings what a live feed would have.
    fn pace_backlog(&mut self, corridor: usize, output: &Output) {
        let settings = self.loaded.settings.clone();
        self.take_outcomes(|worker| {
            let data_secs = worker.ticket.needed_after_secs(output, &settings)?;
            (worker.corridor == corridor).then(|| worker.patience(data_secs))
        });
    }

    fn start_job(&mut self, corridor: usize, job: Job) {
        let mut ticket = job.ticket();
        ticket.is_awaited &= self.shared.age_secs(ticket.time) > MAX_LIVE_AGE_SECS;
        let shared = self.shared.clone();
        let name = self.loaded.settings.corridors[corridor].name.clone();
        match Worker::start(corridor, ticket, move || run_job(&shared, &name, job)) {
            Ok(worker) => self.workers.push(worker),
            Err(error) => {
                tracing::warn!(%error, job = ?ticket.kind, "no thread could be started");
                self.hand_in(corridor, ticket.kind, Outcome::Nothing);
            }
        }
    }

    /// Hands in the outcome of each job that ends within the time that `patience` gives it, if it gives any.
    fn take_outcomes(&mut self, patience: impl Fn(&Worker) -> Option<Duration>) {
        let has_ended = |worker: &mut Worker| patience(worker).is_some_and(|wait| worker.ends_within(wait));
        let ended: Vec<_> = self.workers.extract_if(.., has_ended).collect();
        for worker in ended {
            self.hand_in(worker.corridor, worker.ticket.kind, worker.outcome());
        }
    }

    fn hand_in(&mut self, corridor: usize, kind: JobKind, outcome: Outcome) {
        let update = self.controllers[corridor].handle_outcome(kind, outcome);
        self.apply(corridor, update);
    }

    fn apply(&self, corridor: usize, update: Option<PlanUpdate>) {
        let Some(update) = update else { return };
        let name = &self.loaded.settings.corridors[corridor].name;
        let changed = self.plans.change::<Problem>(name, |current| Ok(update.applied_to(current)));
        if let Err(problem) = changed
            && self.shared.log_limit.allows("plan")
        {
            tracing::warn!(%problem, "the plan could not be changed");
        }
    }

    /// A restart from a checkpoint that was written during a job would do that job late, so a routine one waits for all.
    ///
    /// A caller waits only for the reviews that a backlog would. That lets a simulator push a step and then read its plan.
    fn does_checkpoint_await_a_job(&self) -> bool {
        let has_caller = self.waiting_checkpoint.as_ref().is_some_and(|waiting| waiting.reply.is_some());
        let mut tickets = self.workers.iter().map(|worker| worker.ticket);
        tickets.any(|ticket| !has_caller || (ticket.is_awaited && ticket.kind == JobKind::Review))
    }

    /// Ends a checkpoint's wait, because the controllers are about to move on from the moment that it describes.
    ///
    /// A routine one is dropped, since whatever moves them on will bring another.
    fn settle_checkpoint(&mut self) {
        self.waiting_checkpoint.take_if(|waiting| waiting.reply.is_none());
        self.finish_checkpoint();
    }

    fn finish_checkpoint(&mut self) {
        let Some(waiting) = self.waiting_checkpoint.take() else { return };
        let Checkpoint { engine, offsets, totals, reply } = *waiting;
        let states = self.states();
        let written = self.write_checkpoint(engine, &offsets, &states);
        if self.store.is_some() {
            // They go on while checkpoints fail, since alerts on frozen counters would be worse than a step back.
            self.shared.publish_counters(Counters { totals, ..self.shared.latest_counters() });
        }
        let work = &self.shared.work;
        work.is_checkpoint_failing.store(written.is_err(), Ordering::Relaxed);
        match &written {
            Ok(()) => {
                if self.store.is_some() {
                    work.checkpoints.fetch_add(1, Ordering::Relaxed);
                }
                self.durable.send_replace(offsets);
                self.stored_states = states;
            }
            Err(problem) => {
                work.checkpoint_failures.fetch_add(1, Ordering::Relaxed);
                if self.shared.log_limit.allows("checkpoint") {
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
        states: &BTreeMap<CorridorId, ControllerState>,
    ) -> Result<(), Problem> {
        // A checkpoint must not get ahead of the messages that its records gave rise to.
        self.outputs.flush()?;
        match (&self.store, engine) {
            (Some(store), Some(engine)) => {
                store.save_checkpoint(engine, offsets, states, &self.stored_states)
            }
            _ => Ok(()),
        }
    }
}

fn run_job(shared: &SharedState, corridor: &str, job: Job) -> Outcome {
    let ticket = job.ticket();
    let started = Instant::now();
    let outcome = job.run().unwrap_or_else(|problem| {
        if shared.log_limit.allows("review") {
            tracing::warn!(%problem, "the plan could not be reviewed");
        }
        Outcome::Nothing
    });
    let done = match ticket.kind {
        JobKind::Review => "the plan was reviewed",
        JobKind::TimingSearch => "the timing of transfers was searched",
    };
    tracing::debug!(corridor, time = %ticket.time.timestamp(), millis = started.elapsed().as_millis(), "{done}");
    outcome
}

#[cfg(test)]
mod tests;
