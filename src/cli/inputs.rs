//! The flags that `run`, `replay` and `check` share.

use std::path::PathBuf;

use clap::Args;

use crate::base::problem::Findings;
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
    /// Vehicle positions: a file, a GTFS-Realtime URL, kafka://BROKERS/TOPIC, or grpc://
    #[arg(long, env = "HEADWAYD_POSITIONS", hide_env_values = true, value_name = "SOURCE", value_parser = parsed::<Source>)]
    positions: Option<Source>,
    /// Fare taps: a file, kafka://BROKERS/TOPIC, or grpc://
    #[arg(long, env = "HEADWAYD_TAPS", value_name = "SOURCE", value_parser = parsed::<Source>)]
    taps: Option<Source>,
    /// Demand to assume on each route when there are no taps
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
        let Self { gtfs, signals, positions, taps, boardings_per_hour, .. } = self.clone();
        config.gtfs.source = gtfs.or(config.gtfs.source);
        config.signals.source = signals.or(config.signals.source);
        config.positions.source = positions.or(config.positions.source);
        config.taps.source = taps.or(config.taps.source);
        config.demand.boardings_per_hour = boardings_per_hour.or(config.demand.boardings_per_hour);
        Some(config)
    }
}
