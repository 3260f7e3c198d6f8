//! The thread that runs the corridors' controllers, and writes checkpoints and output topics.

use std::collections::BTreeMap;
use std::sync::Arc;
use std::sync::atomic::Ordering;
use std::sync::mpsc::RecvTimeoutError;
use std::time::{Duration, Instant};

use tokio::sync::watch;

use super::outputs::Outputs;
use super::queue::{Checkpoint, Inbox, Message};
use super::reviews::Reviews;
use crate::base::ids::CorridorId;
use crate::base::problem::Problem;
use crate::control::controller::{ControllerState, CorridorController, Request, corridor_of};
use crate::control::planning::plan_update::PlanUpdate;
use crate::engine::output::Output;
use crate::engine::settings::Mode;
use crate::event::Stream;
use crate::event::offsets::SourceOffsets;
use crate::ingest::load::LoadedNetwork;
use crate::runtime::shared_plans::SharedPlans;
use crate::runtime::shared_state::{Counters, SharedState, Totals};
use crate::store::{EngineCheckpoint, StateStore};

/// The thread wakes this often, so that a plan changed through the API soon reaches its output topic.
const IDLE_TIMEOUT: Duration = Duration::from_millis(200);
const MAX_AWAITED_BUSES: usize = 500;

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
    reviews: Reviews,
    /// A checkpoint says that reviews and the gauges' searches have been done, so it waits for those that are running.
    waiting_checkpoint: Option<WaitingCheckpoint>,
}

/// This is a checkpoint with the control thread's own part, as it was at the same moment.
struct WaitingCheckpoint {
    checkpoint: Checkpoint,
    states: BTreeMap<CorridorId, ControllerState>,
    counters: Counters,
}

impl WaitingCheckpoint {
    fn awaits_search(&self) -> bool {
        let mut searches = self.states.values().filter_map(|state| state.gauge.timing_search.as_ref());
        searches.any(|search| !search.is_finished())
    }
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
            reviews: Reviews::default(),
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
        self.reviews.wait_for_all();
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
            self.check_timetables();
            match inbox.next(IDLE_TIMEOUT) {
                Ok(message) => self.handle(message),
                Err(RecvTimeoutError::Timeout) => self.check_silence(),
                Err(RecvTimeoutError::Disconnected) => return self.finish_checkpoint(),
            }
            let is_searching = self.waiting_checkpoint.as_ref().is_some_and(WaitingCheckpoint::awaits_search);
            if !self.reviews.are_running() && !is_searching {
                self.finish_checkpoint();
            }
            for controller in &self.controllers {
                self.outputs.send_plan(controller.view(), &self.plans);
                self.outputs.send_open_incidents(controller.view(), &self.plans);
            }
        }
    }

    /// Updates any plan whose timetable has changed. This is repeated, since the write of a new version can fail.
    fn check_timetables(&self) {
        let now = self.shared.now();
        for controller in &self.controllers {
            let name = &controller.view().corridor().name;
            let update = controller.check_timetable(&self.plans.get(name), now);
            carry_out(&self.shared, &self.plans, name, Ok(update));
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
                self.start_controllers(&totals.loaded);
                self.publish_totals(Arc::new(totals));
                self.check_timetables();
                // The caller may have given up waiting.
                let _ = reply.send(());
            }
            Message::Checkpoint(checkpoint) => {
                let is_awaited = checkpoint.reply.is_some();
                self.publish_totals(checkpoint.totals.clone());
                self.waiting_checkpoint = Some(WaitingCheckpoint {
                    checkpoint: *checkpoint,
                    states: self.states(),
                    counters: self.shared.latest_counters(),
                });
                if is_awaited {
                    self.finish_checkpoint();
                }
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
                if let Some(search) = view.gauge.timing_search.clone() {
                    let run = move || search.outcome().is_some();
                    // Without a thread, the next rate runs the search itself.
                    let _ = std::thread::Builder::new().name("timing".to_owned()).spawn(run);
                }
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

    /// Returns whether a backlog waits for a corridor's reviews. A large one's take seconds, and change no rate unless
    /// it adopts their plans.
    fn awaits_reviews(&self, corridor: usize, buses: usize) -> bool {
        buses <= MAX_AWAITED_BUSES || self.loaded.settings.corridors[corridor].mode == Mode::Auto
    }

    /// Gives an output to its corridor's controller, and does what that asks.
    fn control(&mut self, corridor: usize, output: &Output) {
        match output {
            Output::CorridorSnapshot(snapshot) if self.awaits_reviews(corridor, snapshot.buses.len()) => {
                // A snapshot comes at the watermark, so the clock is this much further on.
                let now = snapshot.time.plus_secs(self.loaded.settings.tracking.reorder_secs);
                self.reviews.wait_in_backlog(corridor, now);
            }
            Output::ServiceState(state) => {
                if self.awaits_reviews(corridor, state.buses.len()) {
                    self.reviews.wait_in_backlog(corridor, state.time);
                }
                // It could only start another review.
                if self.reviews.is_running(corridor) {
                    return;
                }
            }
            _ => {}
        }
        let name = &self.loaded.settings.corridors[corridor].name;
        match self.controllers[corridor].handle_output(output, &self.plans.get(name)) {
            Some(Request::Update(update)) => carry_out(&self.shared, &self.plans, name, Ok(Some(update))),
            Some(Request::Review(review)) => {
                let time = review.time();
                let shared = self.shared.clone();
                let plans = self.plans.clone();
                let name = name.clone();
                let work = move || {
                    let started = Instant::now();
                    carry_out(&shared, &plans, &name, review.run());
                    tracing::debug!(
                        corridor = &*name,
                        time = %time.timestamp(),
                        millis = started.elapsed().as_millis(),
                        "the plan was reviewed"
                    );
                };
                if let Err(error) = self.reviews.start(corridor, time, work) {
                    tracing::warn!(%error, "no thread could be started to review the plan");
                }
            }
            None => {}
        }
    }

    fn finish_checkpoint(&mut self) {
        let Some(mut waiting) = self.waiting_checkpoint.take() else { return };
        let Checkpoint { engine, offsets, reply, .. } = waiting.checkpoint;
        self.reviews.wait_for_all();
        for state in waiting.states.values_mut().filter(|state| state.gauge.timing_search.is_some()) {
            Arc::make_mut(&mut state.gauge).finish_search();
        }
        let written = self.write_checkpoint(engine, &offsets, &waiting.states);
        if self.store.is_some() {
            // They go on while checkpoints fail, since alerts on frozen counters would be worse than a step back.
            self.shared.publish_counters(waiting.counters);
        }
        let work = &self.shared.work;
        work.is_checkpoint_failing.store(written.is_err(), Ordering::Relaxed);
        match &written {
            Ok(()) => {
                if self.store.is_some() {
                    work.checkpoints.fetch_add(1, Ordering::Relaxed);
                }
                self.durable.send_replace(offsets);
                self.stored_states = waiting.states;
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

fn carry_out(
    shared: &SharedState,
    plans: &SharedPlans,
    corridor: &str,
    update: Result<Option<PlanUpdate>, Problem>,
) {
    let outcome = match update {
        Ok(Some(update)) => plans.change(corridor, |current| Ok(update.applied_to(current))).map(drop),
        Ok(None) => Ok(()),
        Err(problem) => Err(problem),
    };
    if let Err(problem) = outcome
        && shared.log_limit.allows("review")
    {
        tracing::warn!(%problem, "the plan could not be reviewed");
    }
}
