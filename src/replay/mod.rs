//! Runs the engine over files at full speed, and writes what it found.

mod headways;
mod summary;
mod writer;

use std::fs;
use std::path::Path;
use std::sync::mpsc::{Receiver, SyncSender, sync_channel};

use indicatif::{ProgressBar, ProgressStyle};

use self::headways::HeadwayReport;
use self::summary::CorridorSummary;
pub use self::summary::{Span, Summary};
use self::writer::Tables;
use crate::base::problem::Problem;
use crate::config::{Config, Source};
use crate::control::efficiency::period::{Period, SLICE_MINUTES};
use crate::control::efficiency::scenario::{self, Purpose};
use crate::control::efficiency::{Gauge, PricingContext};
use crate::engine::output::{CorridorSnapshot, Output};
use crate::engine::{Engine, State};
use crate::event::{Record, Stream};
use crate::formats::csv_writer::{unwritable, write_json};
use crate::ingest::load::{LoadedNetwork, random_card_key};
use crate::ingest::records::{RecordFile, Timeline};
use crate::optimize::{Constraints, Method, Optimizer};

const LOT_RECORDS: usize = 4_096;
const QUEUED_LOTS: usize = 8;

pub fn replay(
    config: &Config,
    loaded: &LoadedNetwork,
    out: &Path,
    makes_plans: bool,
) -> Result<Summary, Problem> {
    let (files, bytes) = record_files(config, loaded)?;
    let bar = progress_bar(bytes, "reading  ");
    let mut timeline = Timeline::read(files, &|count| bar.inc(count as u64))?;
    bar.finish_and_clear();

    fs::create_dir_all(out).map_err(|error| unwritable(out, &error))?;
    let mut recorder = Recorder::new(loaded, out, makes_plans)?;
    let mut engine = Engine::new(loaded.network.clone(), loaded.settings.clone(), State::default());
    let mut span = Span::default();
    let bar = progress_bar(timeline.records, "replaying");
    // Merging, tracking and writing each have a thread, and pass lots of records along bounded queues.
    let taps_after_positions = std::thread::scope(|scope| {
        let ((to_engine, records), (to_recorder, outputs)) =
            (sync_channel(QUEUED_LOTS), sync_channel::<Vec<_>>(QUEUED_LOTS));
        let timeline = &mut timeline;
        scope.spawn(move || {
            let lots =
                std::iter::repeat_with(|| timeline.by_ref().take(LOT_RECORDS).collect::<Result<Vec<_>, _>>());
            lots.take_while(|lot| !lot.as_ref().is_ok_and(Vec::is_empty))
                .try_for_each(|lot| to_engine.send(lot).ok())
        });
        let tracking = scope.spawn(|| track(&mut engine, &mut span, records, to_recorder, &bar));
        outputs.into_iter().flatten().try_for_each(|output| recorder.record(output))?;
        tracking.join().unwrap_or_else(|panic| std::panic::resume_unwind(panic))
    })?;

    bar.set_prefix("planning ");
    let mut summary = Summary::new(loaded, engine.state(), span);
    recorder.finish(out, &mut summary)?;
    bar.finish_and_clear();
    summary.diagnose(config, loaded, timeline.readings, taps_after_positions);
    write_json(&out.join("summary.json"), &summary)?;
    Ok(summary)
}

/// Returns the number of taps that came after the last position. It stops early if nobody takes its outputs.
fn track(
    engine: &mut Engine,
    span: &mut Span,
    lots: Receiver<Result<Vec<(Stream, Record)>, Problem>>,
    outputs: SyncSender<Vec<Output>>,
    bar: &ProgressBar,
) -> Result<u64, Problem> {
    for lot in lots {
        let lot = lot?;
        bar.inc(lot.len() as u64);
        for (stream, record) in lot {
            let time = record.as_ref().ok().map(|event| event.time());
            if engine.handle_record(stream, record).is_ok() && stream == Stream::Positions {
                span.include(time);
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

/// The files, and their size in bytes.
fn record_files<'a>(
    config: &'a Config,
    loaded: &LoadedNetwork,
) -> Result<(Vec<RecordFile<'a>>, u64), Problem> {
    let card_key = random_card_key()?;
    let (mut files, mut bytes) = (Vec::new(), 0);
    for stream in Stream::BOTH {
        let feed = config.feed(stream);
        match &feed.source {
            Some(Source::File(path)) => {
                bytes += fs::metadata(path).map_or(0, |metadata| metadata.len());
                files.push(RecordFile { path, feed, decoder: loaded.decoder(config, stream, card_key) });
            }
            None if stream == Stream::Taps => {}
            _ => {
                let remedy =
                    format!("pass a file to --{}; live sources are for `headwayd run`", stream.name());
                return Err(Problem::new(stream.name(), "replay needs a file", remedy));
            }
        }
    }
    Ok((files, bytes))
}

/// It draws only on a terminal.
pub fn progress_bar(length: u64, stage: &'static str) -> ProgressBar {
    let style = ProgressStyle::with_template("{prefix} {wide_bar} {percent:>3}% {eta}")
        .unwrap_or_else(|_| ProgressStyle::default_bar());
    ProgressBar::new(length).with_style(style).with_prefix(stage)
}

struct Recorder<'a> {
    loaded: &'a LoadedNetwork,
    tables: Tables<'a>,
    headways: HeadwayReport,
    corridors: Vec<CorridorRecord>,
    makes_plans: bool,
}

#[derive(Default)]
struct CorridorRecord {
    gauge: Gauge,
    period: Period,
    /// Of the earlier periods, the one with most rated minutes.
    fullest: Period,
    summary: CorridorSummary,
}

impl<'a> Recorder<'a> {
    fn new(loaded: &'a LoadedNetwork, out: &Path, makes_plans: bool) -> Result<Self, Problem> {
        let corridors = loaded.settings.corridors.iter().map(|_| CorridorRecord::default()).collect();
        Ok(Self {
            loaded,
            tables: Tables::create(&loaded.network, out)?,
            headways: HeadwayReport::default(),
            corridors,
            makes_plans,
        })
    }

    fn pricing(loaded: &LoadedNetwork, corridor: usize) -> PricingContext<'_> {
        PricingContext::of_timetable(&loaded.network, &loaded.settings, corridor)
    }

    fn record(&mut self, output: Output) -> Result<(), Problem> {
        match &output {
            Output::CorridorSnapshot(snapshot) => self.record_snapshot(snapshot)?,
            Output::Visit { visit, gap, scheduled_gap_secs, .. } => {
                self.headways.add(&self.loaded.network, visit, *gap, *scheduled_gap_secs)
            }
            _ => {}
        }
        self.tables.write(&output)
    }

    fn record_snapshot(&mut self, snapshot: &CorridorSnapshot) -> Result<(), Problem> {
        let (pricing, record) =
            (Self::pricing(self.loaded, snapshot.corridor), &mut self.corridors[snapshot.corridor]);
        if !record.gauge.period.contains(&snapshot.time) {
            record.close_period();
        }
        let reading = record.gauge.handle_snapshot(&pricing, snapshot);
        record.summary.add(reading);
        self.headways.add_coverage(&snapshot.routes);
        if let (Ok(measurement), Ok(_), true) = (&snapshot.measurement, &reading.rate, self.makes_plans) {
            record.period.add(measurement);
        }
        self.tables.write_reading(&pricing.corridor.name, reading)
    }

    fn finish(self, out: &Path, summary: &mut Summary) -> Result<(), Problem> {
        summary.rows = self.tables.finish()?;
        summary.routes = self.headways.finish(&self.loaded.network, out)?;
        for (index, mut record) in self.corridors.into_iter().enumerate() {
            let pricing = Self::pricing(self.loaded, index);
            record.close_period();
            record.write_plans(&pricing, &out.join(&*pricing.corridor.name))?;
            summary.corridors.insert(pricing.corridor.name.clone(), record.summary);
        }
        Ok(())
    }
}

impl CorridorRecord {
    fn close_period(&mut self) {
        let closed = std::mem::take(&mut self.period);
        if closed.minutes() > self.fullest.minutes() {
            self.fullest = closed;
        }
    }

    fn write_plans(&mut self, pricing: &PricingContext, folder: &Path) -> Result<(), Problem> {
        let paths = [folder.join("scenario.json"), folder.join("plans.json")];
        let slices = self.fullest.measurements(pricing.network);
        let Some(first) = slices.first() else {
            // Plans from an earlier replay into this folder must not pass for this one's.
            return paths
                .iter()
                .filter(|path| path.exists())
                .try_for_each(|path| fs::remove_file(path).map_err(|error| unwritable(path, &error)));
        };
        let unusable = |error: &dyn std::fmt::Display| {
            Problem::new(
                format_args!("corridor {}", pricing.corridor.name),
                format_args!("cannot be planned: {error}"),
                "check the [planning] settings",
            )
        };
        let scenario = scenario::build(pricing, &slices, SLICE_MINUTES, Purpose::AsMeasured)
            .map_err(|error| unusable(&error))?;
        fs::create_dir_all(folder).map_err(|error| unwritable(folder, &error))?;
        write_json(&paths[0], &scenario)?;
        let answer = Optimizer::new()
            .optimize(&scenario, Method::ALL, &Constraints::default())
            .map_err(|error| unusable(&error))?;
        self.summary.add_plans(first, scenario.spec.max_vehicles, &answer);
        write_json(&paths[1], &answer)
    }
}
