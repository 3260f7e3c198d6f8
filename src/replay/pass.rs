//! One pass of the engine over records that are in order of time.

use std::fs;
use std::path::Path;
use std::sync::mpsc::{SyncSender, sync_channel};

use super::files::remove_stale;
use super::recorder::{Extras, Recorder};
use super::span::Span;
use crate::base::problem::Problem;
use crate::base::time::MINUTE_SECS;
use crate::engine::output::Output;
use crate::engine::{Engine, State};
use crate::event::{Event, Record, Stream};
use crate::formats::output::unwritable;
use crate::ingest::load::LoadedNetwork;

const BATCH_RECORDS: usize = 8_192;
/// Each minute brings a snapshot and perhaps a service state, which are large, so a batch spans only a few.
const MAX_BATCH_SECS: f64 = 5.0 * MINUTE_SECS;
/// The engine goes on for this many batches while the recorder waits for a search.
const QUEUED_BATCHES: usize = 6;

/// These are records in order of time, which an error may cut short.
type Records<'a, E> = &'a mut (dyn Iterator<Item = Result<(Stream, Record), E>> + Send);

/// A pass is the engine and the recorder once they have had every record.
pub struct Pass<'a> {
    pub engine: Engine,
    pub recorder: Recorder<'a>,
    /// Of the positions that were used.
    pub span: Span,
    pub taps_after_positions: u64,
}

impl<'a> Pass<'a> {
    pub fn run<E: From<Problem> + Send>(
        records: Records<E>,
        loaded: &'a LoadedNetwork,
        out: &Path,
        extras: Extras,
    ) -> Result<Self, E> {
        // A file that cannot be read from its start leaves an earlier replay's results as they are.
        let first = records.next().transpose()?;
        let mut records = first.map(Ok).into_iter().chain(records);
        fs::create_dir_all(out).map_err(|error| unwritable(out, &error))?;
        remove_stale(&out.join("summary.json"))?;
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
        let taps_after_positions = std::thread::scope(|scope| {
            let (to_recorder, outputs) = sync_channel::<Vec<Output>>(QUEUED_BATCHES);
            let tracking = scope.spawn(|| track(&mut engine, &mut span, &mut records, to_recorder));
            for output in outputs.into_iter().flatten() {
                recorder.record(output)?;
            }
            tracking.join().unwrap_or_else(|panic| std::panic::resume_unwind(panic))
        })?;
        Ok(Self { engine, recorder, span, taps_after_positions })
    }
}

/// Returns the number of taps that came after the last position. It stops early if nobody takes its outputs.
fn track<E>(
    engine: &mut Engine,
    span: &mut Span,
    records: Records<E>,
    outputs: SyncSender<Vec<Output>>,
) -> Result<u64, E> {
    let mut batch = Vec::new();
    loop {
        fill(&mut batch, records)?;
        if batch.is_empty() {
            break;
        }
        for (stream, record) in batch.drain(..) {
            let ping_time = match &record {
                Ok(Event::Ping(ping)) => Some(ping.time),
                _ => None,
            };
            if engine.handle_record(stream, record).is_ok() {
                span.include(ping_time);
            }
        }
        if outputs.send(engine.poll_outputs().collect()).is_err() {
            break;
        }
    }
    let taps_waiting = engine.state().taps_waiting() as u64;
    engine.handle_end();
    // The recorder reports its own failure.
    let _ = outputs.send(engine.poll_outputs().collect());
    Ok(taps_waiting)
}

fn fill<E>(batch: &mut Vec<(Stream, Record)>, records: Records<E>) -> Result<(), E> {
    let mut start = None;
    for next in records.take(BATCH_RECORDS) {
        let (stream, record) = next?;
        let time = record.as_ref().ok().map(Event::time);
        batch.push((stream, record));
        if time.is_some_and(|time| time.secs_since(*start.get_or_insert(time)) > MAX_BATCH_SECS) {
            break;
        }
    }
    Ok(())
}
