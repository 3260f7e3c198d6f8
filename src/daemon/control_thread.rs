//! The thread that prices each survey, reviews the plans, and writes checkpoints and output topics.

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
use crate::control::ControllerState;
use crate::control::planning_scenario::Forecast;
use crate::engine::output::{CorridorSnapshot, Output};
use crate::event::Stream;
use crate::ingest::intake::SourceOffsets;
use crate::ingest::load::LoadedNetwork;
use crate::runtime::shared_plans::SharedPlans;
use crate::runtime::shared_state::{CorridorView, SharedState};
use crate::store::StateStore;

/// How soon a plan changed through the API reaches its output topic.
const IDLE: Duration = Duration::from_millis(200);

pub struct ControlThread {
    controllers: BTreeMap<CorridorId, ControllerState>,
    views: Vec<CorridorView>,
    shared: Arc<SharedState>,
    plans: Arc<SharedPlans>,
    store: Option<Arc<dyn StateStore>>,
    outputs: Outputs,
    durable: watch::Sender<SourceOffsets>,
}

impl ControlThread {
    pub fn new(
        loaded: &LoadedNetwork,
        controllers: BTreeMap<CorridorId, ControllerState>,
        shared: Arc<SharedState>,
        plans: Arc<SharedPlans>,
        store: Option<Arc<dyn StateStore>>,
        outputs: Outputs,
        durable: watch::Sender<SourceOffsets>,
    ) -> Self {
        let mut planner = Self { controllers, views: Vec::new(), shared, plans, store, outputs, durable };
        planner.start_views(loaded);
        planner
    }

    fn start_views(&mut self, loaded: &LoadedNetwork) {
        let view = |(index, corridor): (usize, &crate::engine::settings::Corridor)| {
            let gauge = Arc::new(self.controllers.entry(corridor.name.clone()).or_default().gauge.clone());
            CorridorView {
                loaded: loaded.clone(),
                index,
                gauge,
                schedule: None,
                measurement: None,
                forecast: None,
            }
        };
        self.views = loaded.settings.corridors.iter().enumerate().map(view).collect();
        self.views.iter().for_each(|view| self.shared.publish(view.clone()));
    }

    /// Runs until the engine has stopped and every job is done.
    pub fn run(&mut self, jobs: &Inbox) {
        loop {
            match jobs.next(IDLE) {
                Ok(Job::Outputs(outputs, dead_letters)) => {
                    outputs.into_iter().for_each(|output| self.handle_output(output));
                    dead_letters.iter().for_each(|letter| self.outputs.dead_letter(letter));
                }
                Ok(Job::Totals(totals)) => drop(self.shared.totals.send_replace(Arc::new(totals))),
                Ok(Job::Reload(totals, reply)) => {
                    self.start_views(&totals.loaded);
                    self.shared.totals.send_replace(Arc::new(totals));
                    // The caller may have given up waiting.
                    let _ = reply.send(());
                }
                Ok(Job::Checkpoint(snapshot)) => self.checkpoint(snapshot),
                Err(RecvTimeoutError::Timeout) => {}
                Err(RecvTimeoutError::Disconnected) => return,
            }
            self.views.iter().for_each(|view| self.outputs.plan(view, &self.plans));
        }
    }

    fn handle_output(&mut self, output: Output) {
        let Some(LoadedNetwork { network, settings, .. }) =
            self.views.first().map(|view| view.loaded.clone())
        else {
            return;
        };
        match output {
            Output::CorridorSnapshot(snapshot) => self.handle_snapshot(*snapshot),
            Output::Visit { vehicle, visit, .. } => self.outputs.visit(&network, &vehicle, &visit),
            Output::PassageVerdict(passage) => {
                let owner = network.route(&passage.route).and_then(|route| settings.corridor_of(route));
                let watch = owner.and_then(|index| self.controllers.get_mut(&settings.corridors[index].name));
                watch.into_iter().for_each(|watch| watch.reviewer.count_miss());
                self.outputs.miss(&network, &passage);
            }
            _ => {}
        }
    }

    fn handle_snapshot(&mut self, mut snapshot: CorridorSnapshot) {
        let view = &mut self.views[snapshot.corridor];
        let (name, schedule) = (view.corridor().name.clone(), snapshot.schedule.clone());
        let forecast = Forecast::take_from(&mut snapshot);
        let (plan_state, watch, context) = (
            self.plans.get(&name),
            self.controllers.entry(name.clone()).or_default(),
            view.context(&schedule, snapshot.time),
        );

        let advice = watch
            .handle_snapshot(&context, &plan_state, &snapshot, forecast.as_ref())
            .map_err(|error| Problem::new(&name, error, "check its pins and limits"));
        let taken = advice.and_then(|advice| {
            self.plans.change(&name, |now| {
                Ok(advice.and_then(|advice| now.advised(&context, plan_state.active.version, advice)))
            })
        });
        if let Some(problem) =
            taken.err().filter(|_| self.shared.sources.may_log(Stream::Positions, "review"))
        {
            tracing::warn!(%problem, "the plan could not be reviewed");
        }
        view.gauge = Arc::new(watch.gauge.clone());
        view.measurement = snapshot.measurement.ok().map(Arc::new);
        view.forecast = forecast.or(view.forecast.take());
        view.schedule = Some(schedule);
        self.outputs.reading(&name, &view.gauge);
        self.shared.publish(view.clone());
    }

    fn checkpoint(&mut self, Checkpoint { engine, offsets, reply }: Checkpoint) {
        let write = || {
            // A checkpoint must not get ahead of the messages that its records gave rise to.
            self.outputs.flush()?;
            let (Some(store), Some(engine)) = (&self.store, engine) else { return Ok(()) };
            store.save_checkpoint(engine, &offsets, &self.controllers)
        };
        let (written, counters): (Result<(), Problem>, _) = (write(), &self.shared.counters);
        counters.is_checkpoint_failing.store(written.is_err(), Ordering::Relaxed);
        match &written {
            Ok(()) => {
                counters.checkpoints.fetch_add(self.store.is_some().into(), Ordering::Relaxed);
                self.durable.send_replace(offsets);
            }
            Err(problem) => {
                counters.checkpoint_failures.fetch_add(1, Ordering::Relaxed);
                if self.shared.sources.may_log(Stream::Positions, "checkpoint") {
                    tracing::error!(%problem, "the checkpoint failed; the one before still stands");
                }
            }
        }
        // The caller may have given up waiting.
        let _ = reply.map(|reply| reply.send(written));
    }
}
