//! The command line.

mod built_in;
mod check;
mod console;
mod ctl;
mod demo;
mod evaluate;
mod inputs;
mod model_file;
mod optimize;
mod pin;
mod replay;
mod retime;
mod run;
mod serving;
mod simulate;

use std::path::PathBuf;
use std::process::ExitCode;

use clap::{CommandFactory, Parser, Subcommand};

use self::console::{complain, write_out};
use self::inputs::Inputs;
use crate::serve::tls::crypto_provider;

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
        serving: serving::Serving,
        /// Keep the records that are received in this folder, for `replay` and `retime`
        #[arg(long, env = "HEADWAYD_ARCHIVE", value_name = "DIR")]
        archive: Option<PathBuf>,
        /// In a cluster, the gRPC address at which clients reach this member [default: that of --grpc]
        #[arg(long, env = "HEADWAYD_ADVERTISE", value_name = "HOST:PORT")]
        advertise: Option<String>,
        /// In a cluster, the URL at which browsers reach this member [default: the --http port of that host]
        #[arg(long, env = "HEADWAYD_ADVERTISE_URL", value_name = "URL")]
        advertise_url: Option<reqwest::Url>,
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
    Replay(replay::ReplayArgs),
    /// Write a new timetable from recorded days, with a report of what it gains
    #[command(after_help = "Examples:\n  \
        headwayd retime --gtfs gtfs.zip --positions avl --taps taps --out new\n  \
        headwayd retime --config headwayd.toml --archive archive --headways --out new")]
    Retime(retime::RetimeArgs),
    /// Load the configuration, timetable and files, and report every problem
    #[command(after_help = "Examples:\n  \
        headwayd check --gtfs gtfs.zip --positions avl.csv\n  \
        headwayd check --config headwayd.toml --connect")]
    Check {
        #[command(flatten)]
        inputs: Inputs,
        /// Also try each live source and Kafka topic, changing nothing
        #[arg(long)]
        connect: bool,
        /// Print JSON
        #[arg(long)]
        json: bool,
    },
    /// Price a plan in a scenario, term by term
    #[command(after_help = "Example:\n  headwayd evaluate out/all/scenario.json my-plan.json")]
    Evaluate(evaluate::EvaluateArgs),
    /// Compare the five planning methods on a scenario
    #[command(after_help = "Examples:\n  \
        headwayd optimize out/all/scenario.json\n  \
        headwayd optimize out/all/scenario.json --fleet 16 --pin B=15@3")]
    Optimize(optimize::OptimizeArgs),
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
    let _ = crypto_provider().install_default();
    let outcome = match Cli::parse().command {
        Command::Demo(args) => demo::demo(&args),
        Command::Run { inputs, serving, archive, advertise, advertise_url } => {
            run::run(&inputs, &serving, archive, advertise, advertise_url)
        }
        Command::Ctl(args) => ctl::ctl(args),
        Command::Replay(args) => replay::replay(&args),
        Command::Retime(args) => retime::retime(&args),
        Command::Check { inputs, connect, json } => check::check(&inputs, connect, json),
        Command::Simulate(args) => simulate::simulate(&args),
        Command::Evaluate(args) => evaluate::evaluate(&args),
        Command::Optimize(args) => optimize::optimize(&args),
        Command::Completions { shell } => {
            let mut script = Vec::new();
            clap_complete::generate(shell, &mut Cli::command(), "headwayd", &mut script);
            write_out(&String::from_utf8_lossy(&script))
        }
    };
    match outcome {
        Ok(()) => ExitCode::SUCCESS,
        Err(findings) => {
            complain(&findings);
            ExitCode::FAILURE
        }
    }
}
