//! The thread that prices each survey, reviews the plans, and writes checkpoints and output topics.

use std::collections::BTreeMap;
use std::sync::Arc;
use std::sync::atomic::Ordering;
use std::sync::mpsc::RecvTimeoutError;
use std::time::Duration;

use tokio::sync::watch;

use super::jobs::{Inbox, Job, Snapshot};
use super::outputs::Outputs;
use crate::base::ids::CorridorId;
use crate::base::problem::Problem;
use crate::control::Watch;
use crate::control::planning_scenario::Forecast;
use crate::engine::output::{Output, Survey};
use crate::event::Stream;
use crate::ingest::intake::Positions;
use crate::ingest::load::Loaded;
use crate::runtime::shared_plans::Desks;
use crate::runtime::shared_state::{Board, CorridorView};
use crate::store::StateStore;

/// How soon a plan changed through the API reaches its output topic.
const IDLE: Duration = Duration::from_millis(200);

pub struct Planner {
    watches: BTreeMap<CorridorId, Watch>,
    views: Vec<CorridorView>,
    board: Arc<Board>,
    desks: Arc<Desks>,
    store: Option<Arc<dyn StateStore>>,
    outputs: Outputs,
    durable: watch::Sender<Positions>,
}

impl Planner {
    pub fn new(
        loaded: &Loaded,
        watches: BTreeMap<CorridorId, Watch>,
        board: Arc<Board>,
        desks: Arc<Desks>,
        store: Option<Arc<dyn StateStore>>,
        outputs: Outputs,
        durable: watch::Sender<Positions>,
    ) -> Self {
        let mut planner = Self { watches, views: Vec::new(), board, desks, store, outputs, durable };
        planner.start_views(loaded);
        planner
    }

    fn start_views(&mut self, loaded: &Loaded) {
        let view = |(index, corridor): (usize, &crate::engine::settings::Corridor)| {
            let gauge = Arc::new(self.watches.entry(corridor.name.clone()).or_default().gauge.clone());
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
        self.views.iter().for_each(|view| self.board.publish(view.clone()));
    }

    /// Runs until the engine has stopped and every job is done.
    pub fn run(&mut self, jobs: &Inbox) {
        loop {
            match jobs.next(IDLE) {
                Ok(Job::Outputs(outputs, dead_letters)) => {
                    outputs.into_iter().for_each(|output| self.handle_output(output));
                    dead_letters.iter().for_each(|letter| self.outputs.dead_letter(letter));
                }
                Ok(Job::Totals(totals)) => drop(self.board.totals.send_replace(Arc::new(totals))),
                Ok(Job::Reload(totals, reply)) => {
                    self.start_views(&totals.loaded);
                    self.board.totals.send_replace(Arc::new(totals));
                    // The caller may have given up waiting.
                    let _ = reply.send(());
                }
                Ok(Job::Checkpoint(snapshot)) => self.checkpoint(snapshot),
                Err(RecvTimeoutError::Timeout) => {}
                Err(RecvTimeoutError::Disconnected) => return,
            }
            self.views.iter().for_each(|view| self.outputs.plan(view, &self.desks));
        }
    }

    fn handle_output(&mut self, output: Output) {
        let Some(Loaded { network, settings, .. }) = self.views.first().map(|view| view.loaded.clone())
        else {
            return;
        };
        match output {
            Output::Survey(survey) => self.handle_survey(*survey),
            Output::Visit { vehicle, visit, .. } => self.outputs.visit(&network, &vehicle, &visit),
            Output::Ruling(ruling) => {
                let owner = network.route(&ruling.route).and_then(|route| settings.corridor_of(route));
                let watch = owner.and_then(|index| self.watches.get_mut(&settings.corridors[index].name));
                watch.into_iter().for_each(|watch| watch.reviewer.count_miss());
                self.outputs.miss(&network, &ruling);
            }
            _ => {}
        }
    }

    fn handle_survey(&mut self, mut survey: Survey) {
        let view = &mut self.views[survey.corridor];
        let (name, schedule) = (view.corridor().name.clone(), survey.schedule.clone());
        let forecast = Forecast::take_from(&mut survey);
        let (desk, watch, scene) = (
            self.desks.get(&name),
            self.watches.entry(name.clone()).or_default(),
            view.scene(&schedule, survey.time),
        );

        let advice = watch
            .handle_survey(&scene, &desk, &survey, forecast.as_ref())
            .map_err(|error| Problem::new(&name, error, "check its pins and limits"));
        let taken = advice.and_then(|advice| {
            self.desks.change(&name, |now| {
                Ok(advice.and_then(|advice| now.advised(&scene, desk.orders.version, advice)))
            })
        });
        if let Some(problem) = taken.err().filter(|_| self.board.sources.may_log(Stream::Positions, "review"))
        {
            tracing::warn!(%problem, "the plan could not be reviewed");
        }
        view.gauge = Arc::new(watch.gauge.clone());
        view.measurement = survey.measurement.ok().map(Arc::new);
        view.forecast = forecast.or(view.forecast.take());
        view.schedule = Some(schedule);
        self.outputs.reading(&name, &view.gauge);
        self.board.publish(view.clone());
    }

    fn checkpoint(&mut self, Snapshot { engine, positions, reply }: Snapshot) {
        let write = || {
            // A checkpoint must not get ahead of the messages that its records gave rise to.
            self.outputs.flush()?;
            let (Some(store), Some(engine)) = (&self.store, engine) else { return Ok(()) };
            store.save_checkpoint(engine, &positions, &self.watches)
        };
        let (written, upkeep): (Result<(), Problem>, _) = (write(), &self.board.upkeep);
        upkeep.is_checkpoint_failing.store(written.is_err(), Ordering::Relaxed);
        match &written {
            Ok(()) => {
                upkeep.checkpoints.fetch_add(self.store.is_some().into(), Ordering::Relaxed);
                self.durable.send_replace(positions);
            }
            Err(problem) => {
                upkeep.checkpoint_failures.fetch_add(1, Ordering::Relaxed);
                if self.board.sources.may_log(Stream::Positions, "checkpoint") {
                    tracing::error!(%problem, "the checkpoint failed; the one before still stands");
                }
            }
        }
        // The caller may have given up waiting.
        let _ = reply.map(|reply| reply.send(written));
    }
}
