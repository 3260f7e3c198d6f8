//! `headwayd replay`.

use std::path::PathBuf;

use clap::Args;

use super::console::{Outcome, complain, print};
use super::inputs::{Archived, Inputs};
use crate::base::problem::Findings;
use crate::engine::settings::Mode;
use crate::ingest::load::LoadedNetwork;
use crate::replay::Extras;

#[derive(Args)]
pub struct ReplayArgs {
    #[command(flatten)]
    inputs: Inputs,
    #[command(flatten)]
    archived: Archived,
    /// The folder to write to
    #[arg(long, value_name = "DIR")]
    out: PathBuf,
    /// Leave out the period's scenario and plans, which take minutes for a whole city
    #[arg(long)]
    no_plans: bool,
    /// Also write each minute's predicted arrivals to predictions.csv, and efficiency_forecast.csv
    #[arg(long)]
    predictions: bool,
    /// Make these service changes at their times: one ServiceChangeEvent a line, as JSON
    #[arg(long, value_name = "FILE")]
    changes: Option<PathBuf>,
    /// With auto, adopt proposals as the daemon would, and write plan_changes.csv [default: each corridor's own]
    #[arg(long, env = "HEADWAYD_MODE")]
    mode: Option<Mode>,
}

pub fn replay(args: &ReplayArgs) -> Outcome {
    let mut findings = Findings::default();
    let Some(mut config) = args.inputs.config(&mut findings) else { return Err(findings) };
    config.mode = args.mode;
    args.archived.apply(&mut config)?;
    let (loaded, warnings) = LoadedNetwork::load(&config, findings)?;
    complain(&warnings);

    let extras = Extras { plans: !args.no_plans, predictions: args.predictions };
    let summary = crate::replay::replay(&config, &loaded, &args.out, extras, args.changes.as_deref())?;
    print(&format_args!("{summary}\nThe results are in {}\n", args.out.display()))?;
    let mut findings = Findings::default();
    findings.warnings = summary.warnings;
    findings.errors = summary.errors;
    if !findings.errors.is_empty() {
        return Err(findings);
    }
    complain(&findings);
    Ok(())
}
