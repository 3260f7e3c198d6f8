//! The flags that `run`, `replay`, `retime` and `check` share.

use std::num::NonZeroU16;
use std::path::PathBuf;

use clap::Args;

use crate::base::problem::{Findings, Problem};
use crate::config::{Config, Source};
use crate::ingest::archive;

/// Parses a flag in the same way as the value of a configuration key.
pub fn parsed<T: TryFrom<String, Error = String>>(text: &str) -> Result<T, String> {
    text.to_owned().try_into()
}

/// Sources are not left to clap, which would quote a URL that it refused, with its key.
pub fn source(flag: &str, texts: &[String]) -> Result<Option<Source>, Problem> {
    let sources = texts.iter().map(|text| parsed(text)).collect::<Result<_, _>>();
    let sources = sources.map_err(|fault| Problem::new(flag, fault, "see docs/configuration.md"))?;
    Source::join(sources).map_err(|fault| Problem::new(flag, fault, "give one source"))
}

#[derive(Args, Clone, Debug, Default)]
pub struct Inputs {
    /// A TOML configuration file; flags and variables override it
    #[arg(long, env = "HEADWAYD_CONFIG", value_name = "FILE")]
    config: Option<PathBuf>,
    /// The timetable: a GTFS zip, folder or URL
    #[arg(long, env = "HEADWAYD_GTFS", hide_env_values = true, value_name = "SOURCE")]
    gtfs: Option<String>,
    /// A table of the signals that give buses priority
    #[arg(long, env = "HEADWAYD_SIGNALS", value_name = "FILE")]
    signals: Option<PathBuf>,
    /// Vehicle positions: files, a folder, - for standard input, a GTFS-Realtime or SIRI-VM URL, kafka://BROKERS/TOPIC, or grpc://
    #[arg(long, env = "HEADWAYD_POSITIONS", hide_env_values = true, value_name = "SOURCE", num_args = 1..)]
    positions: Vec<String>,
    /// Fare taps: files, a folder, - for standard input, kafka://BROKERS/TOPIC, or grpc://
    #[arg(long, env = "HEADWAYD_TAPS", value_name = "SOURCE", num_args = 1..)]
    taps: Vec<String>,
    /// The signal controllers' log: files, a folder, - for standard input, kafka://BROKERS/TOPIC, or grpc://
    #[arg(long, env = "HEADWAYD_SIGNAL_EVENTS", value_name = "SOURCE", num_args = 1..)]
    signal_events: Vec<String>,
    /// A table of riders counted on each route, for when there are no taps
    #[arg(long, env = "HEADWAYD_RIDERSHIP", value_name = "FILE")]
    ridership: Option<PathBuf>,
    /// A table of where riders change buses, for when there are no taps
    #[arg(long, env = "HEADWAYD_CONNECTIONS", value_name = "FILE")]
    connections: Option<PathBuf>,
    /// Demand to assume on each route that has no taps or counts [default: what its timetable implies]
    #[arg(long, env = "HEADWAYD_BOARDINGS_PER_HOUR", value_name = "NUMBER")]
    boardings_per_hour: Option<f64>,
}

impl Inputs {
    /// Returns the file's settings with the flags laid over them, or `None` if the file cannot be read at all.
    pub fn config(&self, findings: &mut Findings) -> Option<Config> {
        let mut config = match &self.config {
            Some(path) => Config::read(path, findings)?,
            None => Config::default(),
        };
        let Self { gtfs, signals, positions, taps, signal_events, ridership, boardings_per_hour, .. } =
            self.clone();
        let mut read = |flag: &str, texts: &[String]| findings.keep(source(flag, texts));
        config.gtfs.source = read("--gtfs", gtfs.as_slice())?.or(config.gtfs.source);
        config.signals.source = signals.or(config.signals.source);
        config.positions.source = read("--positions", &positions)?.or(config.positions.source);
        config.taps.source = read("--taps", &taps)?.or(config.taps.source);
        config.signal_events.source =
            read("--signal-events", &signal_events)?.or(config.signal_events.source);
        config.ridership.source = ridership.or(config.ridership.source);
        config.connections.source = self.connections.clone().or(config.connections.source);
        config.demand.boardings_per_hour = boardings_per_hour.or(config.demand.boardings_per_hour);
        Some(config)
    }
}

/// These flags name a daemon's archive as the source of all records.
#[derive(Args)]
pub struct Archived {
    /// Read the records that `run --archive` has kept here, in place of any other source
    #[arg(long, value_name = "DIR", conflicts_with_all = ["positions", "taps", "signal_events"])]
    archive: Option<PathBuf>,
    /// How many of the archive's latest days to read
    #[arg(long, value_name = "NUMBER", requires = "archive", default_value_t = archive::DEFAULT_DAYS)]
    days: NonZeroU16,
}

impl Archived {
    pub fn apply(&self, config: &mut Config) -> Result<(), Problem> {
        self.archive.as_ref().map_or(Ok(()), |folder| archive::read_from(config, folder, self.days))
    }
}
