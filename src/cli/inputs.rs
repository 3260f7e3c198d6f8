//! The flags that `run`, `replay` and `check` share.

use std::path::PathBuf;

use clap::Args;

use crate::base::problem::{Findings, Problem};
use crate::config::{Config, Source};

/// Parses a flag in the same way as the value of a configuration key.
pub fn parsed<T: TryFrom<String, Error = String>>(text: &str) -> Result<T, String> {
    text.to_owned().try_into()
}

#[derive(Args, Clone, Debug, Default)]
pub struct Inputs {
    /// A TOML configuration file; flags and variables override it
    #[arg(long, env = "HEADWAYD_CONFIG", value_name = "FILE")]
    config: Option<PathBuf>,
    /// The timetable: a GTFS zip or folder
    #[arg(long, env = "HEADWAYD_GTFS", value_name = "PATH")]
    gtfs: Option<PathBuf>,
    /// A table of the signals that give buses priority
    #[arg(long, env = "HEADWAYD_SIGNALS", value_name = "FILE")]
    signals: Option<PathBuf>,
    /// Vehicle positions: files, a folder, - for standard input, a GTFS-Realtime URL, kafka://BROKERS/TOPIC, or grpc://
    #[arg(long, env = "HEADWAYD_POSITIONS", hide_env_values = true, value_name = "SOURCE", num_args = 1.., value_parser = parsed::<Source>)]
    positions: Vec<Source>,
    /// Fare taps: files, a folder, - for standard input, kafka://BROKERS/TOPIC, or grpc://
    #[arg(long, env = "HEADWAYD_TAPS", value_name = "SOURCE", num_args = 1.., value_parser = parsed::<Source>)]
    taps: Vec<Source>,
    /// The signal controllers' log: files, a folder, - for standard input, kafka://BROKERS/TOPIC, or grpc://
    #[arg(long, env = "HEADWAYD_SIGNAL_EVENTS", value_name = "SOURCE", num_args = 1.., value_parser = parsed::<Source>)]
    signal_events: Vec<Source>,
    /// A table of riders counted on each route, for when there are no taps
    #[arg(long, env = "HEADWAYD_RIDERSHIP", value_name = "FILE")]
    ridership: Option<PathBuf>,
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
        config.gtfs.source = gtfs.or(config.gtfs.source);
        config.signals.source = signals.or(config.signals.source);
        let mut joined = |flag: &str, sources| {
            findings.keep(Source::join(sources).map_err(|fault| Problem::new(flag, fault, "give one source")))
        };
        config.positions.source = joined("--positions", positions)?.or(config.positions.source);
        config.taps.source = joined("--taps", taps)?.or(config.taps.source);
        config.signal_events.source =
            joined("--signal-events", signal_events)?.or(config.signal_events.source);
        config.ridership.source = ridership.or(config.ridership.source);
        config.demand.boardings_per_hour = boardings_per_hour.or(config.demand.boardings_per_hour);
        Some(config)
    }
}
