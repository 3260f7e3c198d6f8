//! What `benches/forecast.rs` needs from inside the crate.

use std::hint::black_box;
use std::path::Path;

use crate::base::problem::Findings;
use crate::base::rng::Rng;
use crate::base::time::HOUR_SECS;
use crate::config::{Config, Source};
use crate::control::unattended::UnattendedCorridor;
use crate::engine::output::Output;
use crate::engine::{Engine, State};
use crate::event::Stream;
use crate::forecast::Conditions;
use crate::ingest::load::{LoadedNetwork, random_card_key};
use crate::ingest::records::RecordFiles;
use crate::ingest::timeline::Timeline;

/// A recording is a network's first corridor, after some of its files' records.
pub struct Recording {
    engine: Engine,
    corridor: UnattendedCorridor,
}

impl Recording {
    /// Plays the files that a configuration names, until this share of their records has been read.
    pub fn play(config: &Path, share: f64) -> Result<Self, String> {
        let mut findings = Findings::default();
        let config = Config::read(config, &mut findings).ok_or_else(|| findings.to_string())?;
        let (loaded, _) = LoadedNetwork::load(&config, findings).map_err(|findings| findings.to_string())?;
        let card_key = random_card_key().map_err(|problem| problem.to_string())?;
        let mut files = Vec::new();
        for stream in Stream::ALL {
            let feed = config.feed(stream);
            if let Some(Source::Files(paths)) = &feed.source {
                files.push(RecordFiles { paths, feed, decoder: loaded.decoder(&config, stream, card_key) });
            }
        }
        let timeline = Timeline::sorted(files, &|_| ()).map_err(|problem| problem.to_string())?;
        let mut engine = Engine::new(loaded.network.clone(), loaded.settings.clone(), State::default());
        let mut latest = None;
        let count = (share * timeline.records as f64) as usize;
        for (stream, record) in timeline.take(count).flatten() {
            // The engine counts what it rejects.
            let _ = engine.handle_record(stream, record);
            let is_wanted = |output: &Output| matches!(output, Output::CorridorSnapshot(snapshot) if snapshot.corridor == 0);
            latest = engine.poll_outputs().rfind(is_wanted).or(latest);
        }
        let mut corridor = UnattendedCorridor::all(&loaded.network, &loaded.settings).swap_remove(0);
        corridor
            .handle_output(&latest.ok_or("the files span less than a minute")?)
            .map_err(|problem| problem.to_string())?;
        Ok(Self { engine, corridor })
    }

    /// Does all the work of `ListPredictions` but its reply. Returns the numbers of buses and of predicted stops.
    pub fn predict(&self, horizon_secs: f64) -> Option<(usize, usize)> {
        let view = self.corridor.controller.view();
        let state = view.service_state(&self.engine)?;
        let (model, mut rule) = view.model(&state, &self.corridor.plan_state.active);
        let predictions = model.predict(&mut rule, horizon_secs);
        Some((state.buses.len(), predictions.trips.iter().map(|trip| trip.stops.len()).sum()))
    }

    /// Builds the model once, and passes `time` a function that rolls out an hour under a seed.
    pub fn with_rollouts<T>(&self, time: impl FnOnce(&mut dyn FnMut(u64)) -> T) -> Option<T> {
        let view = self.corridor.controller.view();
        let state = view.service_state(&self.engine)?;
        let (model, mut rule) = view.model(&state, &self.corridor.plan_state.active);
        Some(time(&mut |seed| {
            drop(black_box(model.rollout(&mut rule, Rng::new(seed), Conditions::EXPECTED, HOUR_SECS)));
        }))
    }
}
