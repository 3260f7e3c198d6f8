//! Runs the engine over files at full speed, and writes what it found.

mod corridor_summary;
pub mod files;
mod headways;
mod recorder;
mod span;
mod summary;
mod writer;

use std::fs;
use std::path::Path;
use std::sync::mpsc::{Receiver, SyncSender, sync_channel};

use indicatif::{ProgressBar, ProgressStyle};

use self::files::write_json;
pub use self::recorder::Extras;
use self::recorder::Recorder;
pub use self::span::Span;
pub use self::summary::Summary;
use crate::base::problem::Problem;
use crate::config::{Config, Source};
use crate::engine::output::Output;
use crate::engine::{Engine, State};
use crate::event::{Record, Stream};
use crate::formats::output::unwritable;
use crate::ingest::load::{LoadedNetwork, random_card_key};
use crate::ingest::records::RecordFiles;
use crate::ingest::timeline::Timeline;

const BATCH_RECORDS: usize = 4_096;
const QUEUED_BATCHES: usize = 8;

/// A batch is the next records in order of time, or the reason why they cannot be read.
type Batch = Result<Vec<(Stream, Record)>, Problem>;

/// Replays the configured files, writes the tables and `summary.json` into the folder `out`, and returns the summary.
pub fn replay(
    config: &Config,
    loaded: &LoadedNetwork,
    out: &Path,
    extras: Extras,
) -> Result<Summary, Problem> {
    let files = record_files(config, loaded)?;
    let bar = progress_bar(files.iter().map(RecordFiles::size_bytes).sum(), "reading  ");
    let mut timeline = Timeline::read(files, &|count| bar.inc(count as u64))?;
    bar.finish_and_clear();

    fs::create_dir_all(out).map_err(|error| unwritable(out, &error))?;
    let mut recorder = Recorder::new(loaded, out, extras)?;
    let mut engine = Engine::new(loaded.network.clone(), loaded.settings.clone(), State::default());
    // In advise mode nobody is there to approve a proposal, so the forecasts that reviews need are spared.
    if loaded.settings.adopts_plans() {
        engine = engine.with_forecasts();
    }
    if extras.predictions {
        engine = engine.predicting_each_minute();
    }
    let mut span = Span::default();
    let bar = progress_bar(timeline.records, "replaying");
    // Merging, tracking and writing each have a thread, and pass batches along bounded queues.
    let taps_after_positions = std::thread::scope(|scope| {
        let (to_engine, batches) = sync_channel(QUEUED_BATCHES);
        let (to_recorder, outputs) = sync_channel::<Vec<Output>>(QUEUED_BATCHES);
        scope.spawn(|| send_batches(&mut timeline, to_engine));
        let tracking = scope.spawn(|| track(&mut engine, &mut span, batches, to_recorder, &bar));
        for output in outputs.into_iter().flatten() {
            recorder.record(output)?;
        }
        tracking.join().unwrap_or_else(|panic| std::panic::resume_unwind(panic))
    })?;

    bar.set_prefix("planning ");
    let mut summary = Summary::new(loaded, engine.state(), span);
    recorder.finish(out, &mut summary)?;
    bar.finish_and_clear();
    summary.diagnose(config, loaded, &engine.state().timetable_fit, timeline.readings, taps_after_positions);
    write_json(&out.join("summary.json"), &summary)?;
    Ok(summary)
}

/// Sends every record, unless the receiver goes first.
fn send_batches(timeline: &mut Timeline, batches: SyncSender<Batch>) {
    loop {
        let batch: Batch = timeline.by_ref().take(BATCH_RECORDS).collect();
        if batch.as_ref().is_ok_and(Vec::is_empty) || batches.send(batch).is_err() {
            return;
        }
    }
}

/// Returns the number of taps that came after the last position. It stops early if nobody takes its outputs.
fn track(
    engine: &mut Engine,
    span: &mut Span,
    batches: Receiver<Batch>,
    outputs: SyncSender<Vec<Output>>,
    bar: &ProgressBar,
) -> Result<u64, Problem> {
    'batches: for batch in batches {
        let batch = batch?;
        bar.inc(batch.len() as u64);
        let mut gathered = Vec::new();
        for (stream, record) in batch {
            let time = record.as_ref().ok().map(|event| event.time());
            if engine.handle_record(stream, record).is_ok() && stream == Stream::Positions {
                span.include(time);
            }
            let earlier = gathered.len();
            gathered.extend(engine.poll_outputs());
            // Service states are large, and one batch of a sparse feed can span thousands of them.
            let has_state =
                gathered[earlier..].iter().any(|output| matches!(output, Output::ServiceState(_)));
            if has_state && outputs.send(std::mem::take(&mut gathered)).is_err() {
                break 'batches;
            }
        }
        if outputs.send(gathered).is_err() {
            break;
        }
    }
    let taps_waiting = engine.state().taps_waiting() as u64;
    engine.handle_end();
    // The recorder reports its own failure.
    let _ = outputs.send(engine.poll_outputs().collect());
    Ok(taps_waiting)
}

fn record_files<'a>(config: &'a Config, loaded: &LoadedNetwork) -> Result<Vec<RecordFiles<'a>>, Problem> {
    let card_key = random_card_key()?;
    let mut files = Vec::new();
    for stream in Stream::ALL {
        let feed = config.feed(stream);
        match &feed.source {
            Some(Source::Files(paths)) => {
                files.push(RecordFiles { paths, feed, decoder: loaded.decoder(config, stream, card_key) });
            }
            None if stream != Stream::Positions => {}
            _ => {
                let flag = stream.name().replace('_', "-");
                let remedy = format!("pass a file to --{flag}; live sources are for `headwayd run`");
                return Err(Problem::new(stream.name(), "replay needs a file", remedy));
            }
        }
    }
    Ok(files)
}

/// A progress bar that draws only on a terminal.
pub fn progress_bar(length: u64, stage: &'static str) -> ProgressBar {
    let style = ProgressStyle::with_template("{prefix} {wide_bar} {percent:>3}% {eta}")
        .unwrap_or_else(|_| ProgressStyle::default_bar());
    ProgressBar::new(length).with_style(style).with_prefix(stage)
}
