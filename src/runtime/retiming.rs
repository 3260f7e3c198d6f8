//! A retiming from end to end: from the files that a configuration names to the files that it gives.

use std::num::NonZeroU16;
use std::ops::ControlFlow;

use rayon::ThreadPoolBuilder;

use crate::base::problem::{Findings, Problem};
use crate::config::Config;
use crate::ingest::load::LoadedNetwork;
use crate::ingest::retimed_feed::OriginalFeed;
use crate::ingest::{archive, recorded_days};
use crate::report::retiming::{RetimingReport, Summary, csv_files};
use crate::retime::{self, Options, Progress};

/// About this share of the work is following the recorded buses.
const READING_SHARE: f64 = 0.4;

/// This is all that a retiming gives.
pub struct Retimed {
    /// Each file's name and bytes.
    pub files: Vec<(&'static str, Vec<u8>)>,
    pub summary: String,
    pub changed_trips: usize,
    pub warnings: Findings,
}

/// `findings` has the problems found so far. It breaks off if `progress` says to.
pub fn retime(
    config: &Config,
    findings: Findings,
    options: &Options,
    progress: Progress,
) -> Result<ControlFlow<(), Retimed>, Findings> {
    let (loaded, mut findings) = LoadedNetwork::load(config, findings)?;
    let feed = OriginalFeed::open(&config.gtfs)?;
    let reading =
        recorded_days::read(config, &loaded, &mut findings, &|share| progress(READING_SHARE * share))?;
    let ControlFlow::Continue(recording) = reading else { return Ok(ControlFlow::Break(())) };
    if !findings.errors.is_empty() {
        return Err(findings);
    }
    let searching = |share: f64| progress((1.0 - READING_SHARE) * share);
    let ControlFlow::Continue(retiming) =
        retime::retime(&loaded.network, &loaded.settings, &recording, options, &searching)
    else {
        return Ok(ControlFlow::Break(()));
    };
    let report = RetimingReport { retiming: &retiming, options };
    let mut files = vec![
        ("gtfs.zip", feed.zip_with(&retiming.timetable)?),
        ("report.html", report.to_string().into_bytes()),
    ];
    files.extend(csv_files(&retiming, options)?);
    Ok(ControlFlow::Continue(Retimed {
        files,
        summary: Summary(&retiming).to_string(),
        changed_trips: retiming.timetable.changed.len(),
        warnings: findings,
    }))
}

/// The same, from a running daemon's archive. It searches on one thread, and leaves the others to the service.
pub fn from_archive(
    config: &Config,
    days: Option<NonZeroU16>,
    options: &Options,
    progress: Progress,
) -> Result<ControlFlow<(), Retimed>, Findings> {
    let no_archive = || Problem::new("the daemon", "keeps no archive", "start it with --archive");
    let folder = config.archive.folder.as_ref().ok_or_else(no_archive)?;
    let mut config = config.clone();
    archive::read_from(&mut config, folder, days.unwrap_or(archive::DEFAULT_DAYS))?;
    let thread = ThreadPoolBuilder::new().num_threads(1).build();
    let thread = thread.map_err(|error| Problem::new("the system", error, "check the limit on threads"))?;
    thread.install(|| retime(&config, Findings::default(), options, progress))
}
