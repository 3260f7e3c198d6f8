//! Runs the engine over files at full speed, and writes what it found.

mod changes;
mod corridor_summary;
pub mod files;
mod headways;
mod pass;
mod recorder;
mod summary;
mod writer;

use std::collections::BTreeMap;
use std::path::Path;

use indicatif::{ProgressBar, ProgressStyle};

use self::files::write_json;
use self::pass::Pass;
pub use self::recorder::Extras;
pub use self::summary::Summary;
use crate::base::problem::Problem;
use crate::config::Config;
use crate::event::Stream;
use crate::ingest::interleave::{Interleaved, Interruption};
use crate::ingest::load::LoadedNetwork;
use crate::ingest::records::{Reading, RecordFiles};
use crate::ingest::timeline::Timeline;

/// Replays the configured files, writes the tables and `summary.json` into the folder `out`, and returns the summary.
pub fn replay(
    config: &Config,
    loaded: &LoadedNetwork,
    out: &Path,
    extras: Extras,
    changes_file: Option<&Path>,
) -> Result<Summary, Problem> {
    let files = loaded.record_files(config)?;
    let changes =
        changes_file.map(|path| changes::read(path, &loaded.settings)).transpose()?.unwrap_or_default();
    let replay = Replay { loaded, out, extras, changes: &changes };
    let unsorted = if files.iter().all(RecordFiles::can_be_read_twice) {
        replay.as_read(files.clone())
    } else {
        Err(Interruption::OutOfOrder)
    };
    let (pass, readings) = match unsorted {
        Ok(done) => done,
        Err(Interruption::OutOfOrder) => replay.sorted(files)?,
        Err(Interruption::Failed(problem)) => return Err(problem),
    };

    let bar = progress_bar(1, "planning ");
    bar.tick();
    let mut summary = Summary::new(loaded, pass.engine.state(), pass.span);
    let timetable_fit = pass.engine.state().timetable_fit.clone();
    // The report and the plans can then use the engine's memory.
    drop(pass.engine);
    pass.recorder.finish(out, &mut summary)?;
    bar.finish_and_clear();
    summary.diagnose(config, loaded, &timetable_fit, readings, pass.taps_after_positions);
    write_json(&out.join("summary.json"), &summary)?;
    Ok(summary)
}

/// This is what a replay needs besides its records.
struct Replay<'a> {
    loaded: &'a LoadedNetwork,
    out: &'a Path,
    extras: Extras,
    changes: &'a [changes::Entry],
}

type Replayed<'a> = (Pass<'a>, BTreeMap<Stream, Reading>);

impl<'a> Replay<'a> {
    /// Replays the files while it reads them, which works if they are nearly in order.
    fn as_read(&self, files: Vec<RecordFiles>) -> Result<Replayed<'a>, Interruption> {
        let bar = progress_bar(files.iter().map(RecordFiles::size_bytes).sum(), "replaying");
        let progress = |bytes: usize| bar.inc(bytes as u64);
        let replayed = std::thread::scope(|scope| {
            let mut records = Interleaved::start(scope, files, &progress);
            let pass = Pass::run(&mut records, self.loaded, self.out, self.extras, self.changes)?;
            Ok((pass, records.finish()))
        });
        bar.finish_and_clear();
        replayed
    }

    fn sorted(&self, files: Vec<RecordFiles>) -> Result<Replayed<'a>, Problem> {
        let bar = progress_bar(files.iter().map(RecordFiles::size_bytes).sum(), "sorting  ");
        let mut timeline = Timeline::sorted(files, &|bytes| bar.inc(bytes as u64))?;
        bar.finish_and_clear();
        let bar = progress_bar(timeline.records, "replaying");
        let pass = Pass::run(
            &mut bar.wrap_iter(timeline.by_ref()),
            self.loaded,
            self.out,
            self.extras,
            self.changes,
        )?;
        bar.finish_and_clear();
        Ok((pass, timeline.readings))
    }
}

/// A progress bar that draws only on a terminal.
pub fn progress_bar(length: u64, stage: &'static str) -> ProgressBar {
    let style = ProgressStyle::with_template("{prefix} {wide_bar} {percent:>3}% {eta}")
        .unwrap_or_else(|_| ProgressStyle::default_bar());
    ProgressBar::new(length).with_style(style).with_prefix(stage)
}
