//! One pass of the engine over records that are in order of time.

use std::fs;
use std::path::Path;
use std::sync::mpsc::{SyncSender, sync_channel};

use super::changes::Entry;
use super::files::remove_stale;
use super::recorder::{Extras, Recorder};
use crate::base::problem::Problem;
use crate::base::time::MINUTE_SECS;
use crate::engine::output::Output;
use crate::engine::status::BusStatus;
use crate::engine::{Engine, State};
use crate::event::{Event, Record, Stream};
use crate::formats::output::unwritable;
use crate::ingest::load::LoadedNetwork;
use crate::ingest::span::Span;
use crate::service::ServiceChanges;

const BATCH_RECORDS: usize = 8_192;
/// Each minute brings a snapshot and perhaps a service state, which are large, so a batch spans only a few.
const MAX_BATCH_SECS: f64 = 5.0 * MINUTE_SECS;
/// The engine goes on for this many batches while the recorder waits for a search.
const QUEUED_BATCHES: usize = 6;

/// These are records in order of time, which an error may cut short.
type Records<'a, E> = &'a mut (dyn Iterator<Item = Result<(Stream, Record), E>> + Send);

/// This is what the engine's thread sends to the recorder's.
enum Message<'a> {
    Outputs(Vec<Output>),
    /// It comes with the status of the bus that it names, and is answered with the changes that are then in force.
    Change(&'a Entry, Option<Box<BusStatus>>, SyncSender<ServiceChanges>),
}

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
        changes: &[Entry],
    ) -> Result<Self, E> {
        // A file that cannot be read from its start leaves an earlier replay's results as they are.
        let first = records.next().transpose()?;
        let mut records = first.map(Ok).into_iter().chain(records);
        fs::create_dir_all(out).map_err(|error| unwritable(out, &error))?;
        remove_stale(&out.join("summary.json"))?;
        let mut recorder = Recorder::new(loaded, out, extras, !changes.is_empty())?;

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
            let (to_recorder, messages) = sync_channel(QUEUED_BATCHES);
            let tracking = scope.spawn(|| track(&mut engine, &mut span, &mut records, changes, to_recorder));
            for message in messages {
                match message {
                    Message::Outputs(outputs) => {
                        for output in outputs {
                            recorder.record(output)?;
                        }
                    }
                    Message::Change(entry, bus, reply) => {
                        // The engine's thread is waiting for this.
                        let _ = reply.send(recorder.change(entry, bus.as_deref())?);
                    }
                }
            }
            tracking.join().unwrap_or_else(|panic| std::panic::resume_unwind(panic))
        })?;
        Ok(Self { engine, recorder, span, taps_after_positions })
    }
}

/// Returns the number of taps that came after the last position. It stops early if nobody takes its outputs.
fn track<'a, E>(
    engine: &mut Engine,
    span: &mut Span,
    records: Records<E>,
    changes: &'a [Entry],
    outputs: SyncSender<Message<'a>>,
) -> Result<u64, E> {
    let mut changes = changes.iter().peekable();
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
            // The engine's clock is not moved by a stray time, as that of a record would be.
            while let Some(entry) = changes.next_if(|entry| engine.state().now() >= Some(entry.time)) {
                make_change(engine, entry, &outputs);
            }
            if engine.handle_record(stream, record).is_ok() {
                span.include(ping_time);
            }
        }
        if outputs.send(Message::Outputs(engine.poll_outputs().collect())).is_err() {
            break;
        }
    }
    let taps_waiting = engine.state().taps_waiting() as u64;
    for entry in changes {
        make_change(engine, entry, &outputs);
    }
    engine.handle_end();
    // The recorder reports its own failure.
    let _ = outputs.send(Message::Outputs(engine.poll_outputs().collect()));
    Ok(taps_waiting)
}

/// Has the recorder make a change, once it has had everything before, and tells the engine of the outcome.
fn make_change<'a>(engine: &mut Engine, entry: &'a Entry, recorder: &SyncSender<Message<'a>>) {
    let bus = entry.vehicle().and_then(|vehicle| engine.bus(vehicle)).map(Box::new);
    let (reply, answer) = sync_channel(1);
    // If these fail, the recorder has stopped and reports why.
    let _ = recorder.send(Message::Outputs(engine.poll_outputs().collect()));
    let _ = recorder.send(Message::Change(entry, bus, reply));
    if let Ok(changes) = answer.recv() {
        engine.handle_changes(entry.corridor, &changes);
    }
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
