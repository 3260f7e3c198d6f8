//! The demo's source: the simulator, playing one morning after another and following the daemon's plans and holds.

use std::time::{Duration, Instant};

use jiff::ToSpan;

use crate::base::problem::Problem;
use crate::base::time::MINUTE_SECS;
use crate::config::simulation::Conditions;
use crate::control::holding::Hold;
use crate::event::Event;
use crate::ingest::intake::{BATCH_RECORDS, Batch};
use crate::runtime::commands::Stopped;
use crate::serve::api::Api;
use crate::sim::trial::Trial;
use crate::sim::{STEP_SECS, Simulation, World};

/// Play starts this far into the scored hours, when the first incident has begun to show.
const OPENING_SECS: f64 = 20.0 * MINUTE_SECS;

/// The demo is a simulated network that sends its records to the daemon.
pub struct Demo {
    pub trial: Trial,
    pub seed: u64,
    /// The number of simulated seconds that pass in a real one.
    pub speed: u32,
}

impl Demo {
    /// Plays one morning after another, until the daemon stops.
    pub fn play(&self, api: &Api) -> Result<(), Problem> {
        let trial = &self.trial;
        let calm = Conditions { incidents: Vec::new(), ..trial.conditions.clone() };
        // The engine's clock cannot go back, so a restored state resumes on the morning after its last.
        let restored_time = api.shared.totals().now;
        let first_date = match restored_time {
            Some(time) => time.civil(&trial.network.zone).date().saturating_add(1.day()),
            None => trial.date,
        };
        for (morning, date) in first_date.series(1.day()).enumerate() {
            // The forecasts learn the shape of the peak from a morning that nobody sees.
            let is_shown = morning > 0 || restored_time.is_some();
            let conditions = if is_shown { &trial.conditions } else { &calm };
            let schedule = trial.schedule(date);
            let world = trial.world(conditions, &schedule, self.seed)?;
            if self.play_morning(api, &world, is_shown).is_err() {
                break;
            }
        }
        Ok(())
    }

    /// Plays the hours that are shown at the demo's speed, and the rest as fast as the engine takes them.
    fn play_morning(&self, api: &Api, world: &World, is_shown: bool) -> Result<(), Stopped> {
        let scored = &world.day.scored;
        let shown = scored.start.plus_secs(OPENING_SECS)..scored.end.plus_secs(OPENING_SECS);
        let step = Duration::from_secs(STEP_SECS.into()) / self.speed;
        let mut simulation = Simulation::new(world);
        let mut events = Vec::<Event>::new();
        let mut next_step = Instant::now();
        while !simulation.is_over() {
            simulation.step(&mut events);
            let is_live = is_shown && shown.contains(&simulation.now);
            if !is_live && events.len() < BATCH_RECORDS && !simulation.is_over() {
                continue;
            }
            let records = events.drain(..).map(|event| (event.stream(), Ok(event))).collect();
            api.engine.send_blocking(Batch { records, ..Batch::default() })?;
            // The drivers wait for their advice, so a seed brings the same morning however busy the machine is.
            api.engine.settle_blocking()?;
            follow_daemon(api, &mut simulation, is_live);
            if is_live {
                next_step = (next_step + step).max(Instant::now());
                std::thread::sleep(next_step.saturating_duration_since(Instant::now()));
            }
        }
        Ok(())
    }
}

/// Gives the simulated drivers each corridor's plan, and its holds too if `with_holds`.
fn follow_daemon(api: &Api, simulation: &mut Simulation, with_holds: bool) {
    let mut holds = Vec::<Hold>::new();
    for view in api.shared.corridors() {
        let active = api.plans.get(&view.corridor().name).active.clone();
        simulation.follow(view.index, &active);
        if with_holds {
            holds.extend_from_slice(&view.advice.holds);
        }
    }
    simulation.advise(holds);
}
