//! `headwayd retime`.

use std::fs;
use std::ops::ControlFlow;
use std::path::{Path, PathBuf};

use clap::Args;

use super::console::{Outcome, complain, print};
use super::inputs::{Archived, Inputs};
use crate::base::problem::{Findings, Problem};
use crate::config::{Config, Source};
use crate::formats::output::unwritable;
use crate::replay::files::remove_stale;
use crate::replay::progress_bar;
use crate::report::retiming::HEADWAYS_FILE;
use crate::retime::{DEFAULT_MOVE_MINUTES, MOVE_MINUTES, Options, Periods};
use crate::runtime::retiming;

/// The progress bar counts in whole steps, and a step of the search is a small share of the work.
const BAR_STEPS: f64 = 1e12;

#[derive(Args)]
pub struct RetimeArgs {
    #[command(flatten)]
    inputs: Inputs,
    #[command(flatten)]
    archived: Archived,
    /// The folder for gtfs.zip, report.html, changes.csv and left_alone.csv
    #[arg(long, value_name = "DIR")]
    out: PathBuf,
    /// The times at which periods change; trips move together within each [default: 09:00,12:00,15:00,18:00,21:00]
    #[arg(long, value_name = "HH:MM", value_delimiter = ',')]
    periods: Vec<String>,
    /// How far any printed time may move
    #[arg(long, value_name = "NUMBER", default_value_t = DEFAULT_MOVE_MINUTES, value_parser = move_minutes())]
    max_move_minutes: u8,
    /// Give no timing point more time than it has, or than buses usually need to reach it
    #[arg(long)]
    no_slack: bool,
    /// Also write headways.csv: the headway that the cost model would choose; it needs taps or counts
    #[arg(long)]
    headways: bool,
}

fn move_minutes() -> clap::builder::RangedI64ValueParser<u8> {
    clap::value_parser!(u8).range(i64::from(*MOVE_MINUTES.start())..=i64::from(*MOVE_MINUTES.end()))
}

pub fn retime(args: &RetimeArgs) -> Outcome {
    let mut findings = Findings::default();
    let Some(mut config) = args.inputs.config(&mut findings) else { return Err(findings) };
    args.archived.apply(&mut config)?;
    check_out(&config, &args.out)?;
    if args.headways && config.taps.source.is_none() && config.ridership.source.is_none() {
        return Err(Problem::new("--headways", "needs measured demand", "pass --taps or --ridership").into());
    }
    fs::create_dir_all(&args.out).map_err(|error| unwritable(&args.out, &error))?;
    let options = Options {
        corridor: None,
        periods: Periods::parse(&args.periods)
            .map_err(|remedy| Problem::new("--periods", "cannot be used", remedy))?,
        max_move_minutes: args.max_move_minutes,
        adds_slack: !args.no_slack,
        advises_headways: args.headways,
    };
    let bar = progress_bar(BAR_STEPS as u64, "retiming");
    let progress = |share: f64| {
        bar.inc((share * BAR_STEPS) as u64);
        ControlFlow::Continue(())
    };
    let outcome = retiming::retime(&config, findings, &options, &progress);
    bar.finish_and_clear();
    let ControlFlow::Continue(retimed) = outcome? else { return Ok(()) };

    complain(&retimed.warnings);
    remove_stale(&args.out.join(HEADWAYS_FILE))?;
    for (name, content) in &retimed.files {
        let path = args.out.join(name);
        fs::write(&path, content).map_err(|error| unwritable(&path, &error))?;
    }
    print(&format_args!("{}\nThe results are in {}\n", retimed.summary, args.out.display()))
}

/// The present timetable must not be written over, or have the results put among its files.
fn check_out(config: &Config, out: &Path) -> Result<(), Problem> {
    let Some(Source::Files(feeds)) = &config.gtfs.source else { return Ok(()) };
    let feeds: Vec<_> = feeds.iter().filter_map(|path| path.canonicalize().ok()).collect();
    let mut targets =
        [out.to_owned(), out.join("gtfs.zip")].into_iter().filter_map(|path| path.canonicalize().ok());
    if targets.any(|target| feeds.contains(&target)) {
        return Err(Problem::new("--out", "is where the present timetable is", "give another folder"));
    }
    Ok(())
}
