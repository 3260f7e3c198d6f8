//! The configuration file, with flags and variables laid over it.

mod check;
mod cluster;
mod parse;
mod resolve;
pub mod secret;
pub mod simulation;
mod source;

use std::collections::BTreeMap;
use std::net::{Ipv4Addr, SocketAddr};
use std::path::{Path, PathBuf};

use serde::Deserialize;

use self::secret::Secret;
use self::simulation::Conditions;
pub use self::source::{Source, Topic};
use crate::base::geo::Datum;
use crate::engine::settings::{Costs, Demand, Holding, Mode, Planning, Tracking};
use crate::event::{Action, Stream};
use crate::formats::table::times::DateOrder;

#[derive(Clone, Debug, Default, Deserialize)]
#[serde(default, deny_unknown_fields)]
pub struct Config {
    pub gtfs: Gtfs,
    pub signals: Signals,
    pub positions: Feed,
    pub taps: Feed,
    pub kafka: Kafka,
    pub server: Server,
    pub tracking: Tracking,
    pub demand: Demand,
    pub costs: Costs,
    pub planning: Planning,
    pub holding: Holding,
    pub simulation: Conditions,
    pub corridors: Vec<Corridor>,
    pub cluster: Option<Cluster>,
    pub networks: Vec<ClusterNetwork>,
    /// The file that this came from, for messages.
    #[serde(skip)]
    pub origin: Option<PathBuf>,
    /// From the command line; it overrides every corridor's own.
    #[serde(skip)]
    pub mode: Option<Mode>,
    /// Whether the records come from the demo.
    #[serde(skip)]
    pub is_simulated: bool,
}

#[derive(Clone, Debug, Default, Deserialize)]
#[serde(default, deny_unknown_fields)]
pub struct Gtfs {
    pub source: Option<PathBuf>,
    pub encoding: Option<String>,
}

#[derive(Clone, Debug, Default, Deserialize)]
#[serde(default, deny_unknown_fields)]
pub struct Signals {
    pub source: Option<PathBuf>,
}

/// The positions or the taps.
#[derive(Clone, Debug, Deserialize)]
#[serde(default, deny_unknown_fields)]
pub struct Feed {
    pub source: Option<Source>,
    pub format: Option<Format>,
    pub encoding: Option<String>,
    pub date_order: Option<DateOrder>,
    pub columns: BTreeMap<String, String>,
    pub stale_secs: Option<f64>,
    // For positions.
    pub datum: Datum,
    pub poll_secs: f64,
    pub headers: BTreeMap<String, Secret>,
    // For taps.
    pub machines: Option<PathBuf>,
    pub actions: BTreeMap<String, Action>,
}

impl Default for Feed {
    fn default() -> Self {
        Self {
            source: None,
            format: None,
            encoding: None,
            date_order: None,
            columns: BTreeMap::new(),
            stale_secs: None,
            datum: Datum::Wgs84,
            poll_secs: 10.0,
            headers: BTreeMap::new(),
            machines: None,
            actions: BTreeMap::new(),
        }
    }
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Deserialize, clap::ValueEnum)]
#[serde(rename_all = "snake_case")]
#[value(rename_all = "snake_case")]
pub enum Format {
    Csv,
    Json,
    Protobuf,
    GtfsRealtime,
}

#[derive(Clone, Debug, Deserialize)]
#[serde(default, deny_unknown_fields)]
pub struct Kafka {
    pub group: String,
    /// Passed on to librdkafka.
    pub settings: BTreeMap<String, Secret>,
    pub outputs: Outputs,
}

impl Default for Kafka {
    fn default() -> Self {
        Self { group: "headwayd".to_owned(), settings: BTreeMap::new(), outputs: Outputs::default() }
    }
}

#[derive(Clone, Debug, Default, Deserialize)]
#[serde(default, deny_unknown_fields)]
pub struct Outputs {
    pub stop_visits: Option<Topic>,
    pub priority_misses: Option<Topic>,
    pub efficiency: Option<Topic>,
    pub plans: Option<Topic>,
    pub dead_letters: Option<Topic>,
}

impl Outputs {
    pub fn topics(&self) -> impl Iterator<Item = &Topic> {
        [&self.stop_visits, &self.priority_misses, &self.efficiency, &self.plans, &self.dead_letters]
            .into_iter()
            .flatten()
    }
}

#[derive(Clone, Debug, Deserialize)]
#[serde(default, deny_unknown_fields)]
pub struct Server {
    pub grpc: SocketAddr,
    pub http: SocketAddr,
    pub state: Option<PathBuf>,
    pub allow_unauthenticated: bool,
    /// The names, besides `localhost`, under which the page is served when there are no tokens.
    pub hosts: Vec<String>,
    pub tokens: Vec<Token>,
    pub tls: Option<Tls>,
}

impl Default for Server {
    fn default() -> Self {
        Self {
            grpc: (Ipv4Addr::LOCALHOST, 50051).into(),
            http: (Ipv4Addr::LOCALHOST, 9464).into(),
            state: None,
            allow_unauthenticated: false,
            hosts: Vec::new(),
            tokens: Vec::new(),
            tls: None,
        }
    }
}

#[derive(Clone, Debug, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct Token {
    pub name: String,
    pub secret: Secret,
    pub scopes: Vec<Scope>,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Deserialize)]
#[serde(rename_all = "snake_case")]
pub enum Scope {
    Read,
    Ingest,
    Control,
}

#[derive(Clone, Debug, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct Tls {
    pub certificate: PathBuf,
    pub key: PathBuf,
    pub client_ca: Option<PathBuf>,
}

#[derive(Clone, Debug, Default, Deserialize)]
#[serde(default, deny_unknown_fields)]
pub struct Corridor {
    pub name: String,
    /// Absent means every bus route.
    pub routes: Option<Vec<String>>,
    pub spare_buses: u32,
    pub mode: Mode,
}

#[derive(Clone, Debug, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct Cluster {
    pub group: String,
    pub topic: Topic,
    /// The gRPC address that clients are sent to. Absent means the one listened on.
    pub advertise: Option<String>,
}

#[derive(Clone, Debug, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct ClusterNetwork {
    pub name: String,
    pub config: PathBuf,
}

impl Config {
    pub fn feed(&self, stream: Stream) -> &Feed {
        if stream == Stream::Positions { &self.positions } else { &self.taps }
    }

    /// Every Kafka topic that is read or written.
    pub fn topics(&self) -> impl Iterator<Item = &Topic> {
        let sources = [&self.positions, &self.taps].into_iter().filter_map(|feed| match &feed.source {
            Some(Source::Kafka(topic)) => Some(topic),
            _ => None,
        });
        sources.chain(self.kafka.outputs.topics()).chain(self.cluster.iter().map(|cluster| &cluster.topic))
    }

    /// Makes the file's paths relative to its own folder.
    fn anchor(&mut self, folder: &Path) {
        let mut paths =
            vec![self.gtfs.source.as_mut(), self.signals.source.as_mut(), self.server.state.as_mut()];
        let mut secrets: Vec<_> = self
            .kafka
            .settings
            .values_mut()
            .chain(self.server.tokens.iter_mut().map(|token| &mut token.secret))
            .collect();
        for feed in [&mut self.positions, &mut self.taps] {
            paths.extend([
                feed.machines.as_mut(),
                if let Some(Source::File(path)) = &mut feed.source { Some(path) } else { None },
            ]);
            secrets.extend(feed.headers.values_mut());
        }
        if let Some(Tls { certificate, key, client_ca }) = &mut self.server.tls {
            paths.extend([Some(certificate), Some(key), client_ca.as_mut()]);
        }
        paths.extend(self.networks.iter_mut().map(|network| Some(&mut network.config)));
        paths.extend(secrets.into_iter().map(Secret::path_mut));
        paths.into_iter().flatten().for_each(|path| *path = folder.join(&path));
    }

    /// Names a key, with the file that it is in.
    pub fn place(&self, key: impl std::fmt::Display) -> String {
        self.origin.as_ref().map_or_else(|| key.to_string(), |file| format!("{}, {key}", file.display()))
    }
}
