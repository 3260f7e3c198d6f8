//! Runs the engine over recorded files, for what a retiming needs of them.

use std::collections::BTreeMap;
use std::ops::ControlFlow;

use super::interleave::{Interleaved, Interruption};
use super::load::LoadedNetwork;
use super::records::{Reading, RecordFiles};
use super::span::Span;
use super::timeline::Timeline;
use crate::base::problem::{Findings, Problem};
use crate::config::Config;
use crate::engine::{Counts, Engine, State};
use crate::event::{Event, Record, Stream};
use crate::formats::output::Maybe;
use crate::retime::{Progress, Recorder, Recording};

/// Progress is asked whether to go on after this many records.
const RECORDS_BETWEEN_ASKING: usize = 10_000;

/// This is what following the buses of some files gave.
struct Followed {
    recording: Recording,
    counts: Counts,
    /// Of the positions that were used.
    span: Span,
}

/// What is amiss with the records goes into `findings`.
pub fn read(
    config: &Config,
    loaded: &LoadedNetwork,
    findings: &mut Findings,
    progress: Progress,
) -> Result<ControlFlow<(), Recording>, Problem> {
    let files = loaded.record_files(config)?;
    let size_bytes = files.iter().map(RecordFiles::size_bytes).sum::<u64>().max(1);
    let count_bytes = |bytes: usize| _ = progress(bytes as f64 / size_bytes as f64);
    let unsorted = if files.iter().all(RecordFiles::can_be_read_twice) {
        std::thread::scope(|scope| {
            let mut records = Interleaved::start(scope, files.clone(), &count_bytes);
            Ok(follow(loaded, &mut records, progress)?.map_continue(|followed| (followed, records.finish())))
        })
    } else {
        Err(Interruption::OutOfOrder)
    };
    let outcome = match unsorted {
        Ok(outcome) => outcome,
        Err(Interruption::Failed(problem)) => return Err(problem),
        Err(Interruption::OutOfOrder) => {
            let mut timeline = Timeline::sorted(files, &|_| ())?;
            follow(loaded, &mut timeline, progress)?.map_continue(|followed| (followed, timeline.readings))
        }
    };
    Ok(outcome.map_continue(|(followed, readings)| {
        diagnose(config, loaded, &followed, readings, findings);
        followed.recording
    }))
}

fn follow<E>(
    loaded: &LoadedNetwork,
    records: &mut dyn Iterator<Item = Result<(Stream, Record), E>>,
    progress: Progress,
) -> Result<ControlFlow<(), Followed>, E> {
    let mut engine = Engine::new(loaded.network.clone(), loaded.settings.clone(), State::default());
    let mut recorder = Recorder::new(&loaded.network, loaded.settings.demand.tap_share);
    let mut span = Span::default();
    for (number, next) in records.enumerate() {
        if number.is_multiple_of(RECORDS_BETWEEN_ASKING) && progress(0.0).is_break() {
            return Ok(ControlFlow::Break(()));
        }
        let (stream, record) = next?;
        let ping_time = record.as_ref().ok().filter(|event| matches!(event, Event::Ping(_))).map(Event::time);
        if engine.handle_record(stream, record).is_ok() {
            span.include(ping_time);
        }
        recorder.add(engine.poll_outputs());
    }
    engine.handle_end();
    recorder.add(engine.poll_outputs());
    Ok(ControlFlow::Continue(Followed {
        recording: recorder.finish(),
        counts: engine.state().counts.clone(),
        span,
    }))
}

fn diagnose(
    config: &Config,
    loaded: &LoadedNetwork,
    followed: &Followed,
    readings: BTreeMap<Stream, Reading>,
    findings: &mut Findings,
) {
    let source = |stream: Stream| Maybe(config.feed(stream).source.as_ref());
    let has_riders = followed.recording.values().any(|day| !day.boardings.is_empty());
    for (stream, reading) in readings {
        let problem = reading.dominant_problem(&source(stream), followed.counts.tally(stream));
        // Taps may be of more days than the positions are, and the signals' log is of no use here.
        let is_needed = stream == Stream::Positions || (stream == Stream::Taps && !has_riders);
        let problems = if is_needed { &mut findings.errors } else { &mut findings.warnings };
        problems.extend(problem);
        findings.warnings.extend(reading.notices);
    }
    findings.errors.extend(followed.span.outside_timetable(&loaded.network, source(Stream::Positions)));
    if !findings.errors.is_empty() {
        return;
    }
    if followed.recording.values().all(|day| day.trips.is_empty()) {
        let remedy = "check the timetable's calendar, and the route ids and time zone of the positions";
        findings.error(Problem::new(
            source(Stream::Positions),
            "no bus was followed on a trip that has times of its own",
            remedy,
        ));
    } else if loaded.settings.has_taps && !has_riders {
        let fault = "no tap fits a recorded trip, so demand is not measured";
        findings.warn(Problem::new(source(Stream::Taps), fault, "check the taps' dates and vehicle ids"));
    }
}
