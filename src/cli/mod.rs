//! The command line.

mod check;
mod ctl;
mod demo;
mod inputs;
mod planning;
mod run;
mod simulate;

use std::fmt::Display;
use std::io::{self, Write};
use std::path::PathBuf;
use std::process::ExitCode;

use clap::{CommandFactory, Parser, Subcommand};
use serde::Serialize;

use self::inputs::Inputs;
use crate::base::problem::{Findings, Problem};
use crate::formats::text_table::printable;

type Outcome = Result<(), Findings>;

/// Watches bus corridors, flags missed signal priority, and re-optimises headways and slacks.
#[derive(Parser)]
#[command(version, after_help = "Start with `headwayd demo`, or `headwayd check --gtfs FEED.zip`.")]
struct Cli {
    #[command(subcommand)]
    command: Command,
}

#[derive(Subcommand)]
enum Command {
    /// Run the daemon on a simulated corridor; it needs no file and no broker
    #[command(after_help = "Examples:\n  \
        headwayd demo\n  \
        headwayd demo --calm --incident breakdown:A@07:30+60 --speed 60")]
    Demo(demo::DemoArgs),
    /// Run the daemon
    #[command(after_help = "Examples:\n  \
        headwayd run --config headwayd.toml\n  \
        headwayd run --gtfs gtfs.zip --positions https://example.org/vehicles.pb --boardings-per-hour 300\n  \
        headwayd run --gtfs gtfs.zip --positions kafka://localhost:9092/avl --taps kafka://localhost:9092/taps --state state")]
    Run {
        #[command(flatten)]
        inputs: Inputs,
        #[command(flatten)]
        serving: run::Serving,
        /// In a cluster, the gRPC address at which clients reach this member [default: that of --grpc]
        #[arg(long, env = "HEADWAYD_ADVERTISE", value_name = "HOST:PORT")]
        advertise: Option<String>,
    },
    /// Call a running daemon
    #[command(after_help = "Examples:\n  \
        headwayd ctl status\n  \
        headwayd ctl optimize --method resilient --fleet 18\n  \
        headwayd ctl approve 3 --reason 'match day'")]
    Ctl(ctl::Ctl),
    /// Run the engine over files at full speed, and write what it finds
    #[command(after_help = "Examples:\n  \
        headwayd replay --gtfs gtfs.zip --positions avl.csv.gz --boardings-per-hour 300 --out out\n  \
        headwayd replay --config config/sample.toml --out out")]
    Replay {
        #[command(flatten)]
        inputs: Inputs,
        /// The folder to write to
        #[arg(long, value_name = "DIR")]
        out: PathBuf,
        /// Leave out the period's scenario and plans, which take minutes for a whole city
        #[arg(long)]
        no_plans: bool,
    },
    /// Load the configuration, timetable and files, and report every problem
    #[command(after_help = "Example:\n  headwayd check --gtfs gtfs.zip --positions avl.csv")]
    Check {
        #[command(flatten)]
        inputs: Inputs,
        /// Print JSON
        #[arg(long)]
        json: bool,
    },
    /// Price a plan in a scenario, term by term
    #[command(after_help = "Example:\n  headwayd evaluate out/all/scenario.json my-plan.json")]
    Evaluate(planning::EvaluateArgs),
    /// Compare the five planning methods on a scenario
    #[command(after_help = "Examples:\n  \
        headwayd optimize out/all/scenario.json\n  \
        headwayd optimize out/all/scenario.json --fleet 16 --pin B=15@3")]
    Optimize(planning::OptimizeArgs),
    /// Simulate a day of buses and riders, or compare ways to run it
    #[command(after_help = "Examples:\n  \
        headwayd simulate --compare --seeds 10\n  \
        headwayd simulate --gtfs gtfs.zip --from 07:00 --until 10:00 --out day\n  \
        headwayd simulate --city 600 --out city --kafka-positions kafka://localhost:9092/avl")]
    Simulate(Box<simulate::Simulate>),
    /// Print a shell completion script
    #[command(
        after_help = "Example:\n  headwayd completions bash > ~/.local/share/bash-completion/completions/headwayd"
    )]
    Completions { shell: clap_complete::Shell },
}

/// Runs the `headwayd` command with the process's arguments.
pub fn main() -> ExitCode {
    // It fails only if the host program has chosen a provider already, which then serves as well.
    #[allow(deprecated, reason = "ring builds with only a C compiler")]
    let _ = rustls::crypto::ring::default_provider().install_default();
    let outcome = match Cli::parse().command {
        Command::Demo(args) => demo::demo(&args),
        Command::Run { inputs, serving, advertise } => run::run(&inputs, &serving, advertise),
        Command::Ctl(args) => ctl::ctl(args),
        Command::Replay { inputs, out, no_plans } => replay(&inputs, &out, !no_plans),
        Command::Check { inputs, json } => check::check(&inputs, json),
        Command::Simulate(args) => simulate::simulate(&args),
        Command::Evaluate(args) => planning::evaluate(&args),
        Command::Optimize(args) => planning::optimize(&args),
        Command::Completions { shell } => {
            let mut script = Vec::new();
            clap_complete::generate(shell, &mut Cli::command(), "headwayd", &mut script);
            write_out(&String::from_utf8_lossy(&script))
        }
    };
    outcome.map_or_else(
        |findings| {
            complain(&findings);
            ExitCode::FAILURE
        },
        |()| ExitCode::SUCCESS,
    )
}

fn replay(inputs: &Inputs, out: &std::path::Path, makes_plans: bool) -> Outcome {
    let (config, loaded) = inputs.load()?;
    let summary = crate::replay::replay(&config, &loaded, out, makes_plans)?;
    print(&format_args!("{summary}\nThe results are in {}\n", out.display()))?;
    let mut findings = Findings::default();
    (findings.warnings, findings.errors) = (summary.warnings, summary.errors);
    if !findings.errors.is_empty() {
        return Err(findings);
    }
    complain(&findings);
    Ok(())
}

fn print(text: &dyn Display) -> Outcome {
    write_out(&printable(&text.to_string()))
}

fn print_json(value: &impl Serialize) -> Outcome {
    let text = serde_json::to_string_pretty(value)
        .map_err(|error| Problem::new("the result", error, "report this as a bug"))?;
    write_out(&(text + "\n"))
}

/// A reader that has had enough, such as `head`, ends the command quietly.
fn write_out(text: &str) -> Outcome {
    match io::stdout().write_all(text.as_bytes()).and_then(|()| io::stdout().flush()) {
        Err(error) if error.kind() == io::ErrorKind::BrokenPipe => Err(Findings::default()),
        other => other.map_err(|error| Problem::new("standard output", error, "check where it goes").into()),
    }
}

fn complain(findings: &Findings) {
    // There is nowhere left to report a failure to report.
    let _ = io::stderr().write_all(printable(&findings.to_string()).as_bytes());
}
