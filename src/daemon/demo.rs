//! The demo's source: the simulator, playing one morning after another and following the daemon's plans and holds.

use std::time::{Duration, Instant};

use jiff::ToSpan;

use crate::base::problem::Problem;
use crate::base::time::MINUTE_SECS;
use crate::config::simulation::Conditions;
use crate::control::holding::Hold;
use crate::event::Event;
use crate::ingest::intake::{BATCH_RECORDS, Batch};
use crate::serve::api::Api;
use crate::sim::trial::Stage;
use crate::sim::{STEP_SECS, Simulation, World};

/// Play starts this far into the scored hours, when the first incident has begun to show.
const OPENING_SECS: f64 = 20.0 * MINUTE_SECS;

pub struct Demo {
    pub stage: Stage,
    pub seed: u64,
    /// Simulated seconds a second.
    pub speed: u32,
}

impl Demo {
    /// Returns when the daemon stops.
    pub fn play(&self, api: &Api) -> Result<(), Problem> {
        let stage = &self.stage;
        let calm = Conditions { incidents: Vec::new(), ..stage.conditions.clone() };
        // The engine's clock cannot go back, so a kept state resumes on the morning after its last.
        let kept =
            api.shared.totals().now.map(|now| now.civil(&stage.network.zone).date().saturating_add(1.day()));
        for (morning, date) in kept.unwrap_or(stage.date).series(1.day()).enumerate() {
            // The forecasts learn the shape of the peak from a morning that nobody sees.
            let is_shown = morning > 0 || kept.is_some();
            let schedule = stage.schedule(date);
            let world =
                stage.world(if is_shown { &stage.conditions } else { &calm }, &schedule, self.seed)?;
            if self.play_morning(api, &world, is_shown).is_none() {
                break;
            }
        }
        Ok(())
    }

    fn play_morning(&self, api: &Api, world: &World, is_shown: bool) -> Option<()> {
        let shown =
            world.day.scored.start.plus_secs(OPENING_SECS)..world.day.scored.end.plus_secs(OPENING_SECS);
        let step = Duration::from_secs(STEP_SECS.into()) / self.speed;
        let (mut simulation, mut events, mut due) = (Simulation::new(world), Vec::new(), Instant::now());
        while !simulation.is_over() {
            simulation.step(&mut events);
            let is_live = is_shown && shown.contains(&simulation.now);
            if !is_live && events.len() < BATCH_RECORDS && !simulation.is_over() {
                continue;
            }
            let records = events.drain(..).map(|event: Event| (event.stream(), Ok(event))).collect();
            api.engine.send_blocking(Batch { records, ..Batch::default() }).ok()?;
            let mut holds = Vec::<Hold>::new();
            for view in api.shared.corridors() {
                let active = api.plans.get(&view.corridor().name).active.clone();
                simulation.follow(view.index, &active);
                if is_live {
                    holds.extend(
                        api.engine
                            .ask_blocking(move |engine| view.holding_advice(engine, &active))
                            .ok()?
                            .holds,
                    );
                }
            }
            simulation.advise(holds);
            if is_live {
                due = (due + step).max(Instant::now());
                std::thread::sleep(due.saturating_duration_since(Instant::now()));
            }
        }
        Some(())
    }
}
