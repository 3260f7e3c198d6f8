//! The configuration file, with flags and variables laid over it.

mod check;
mod cluster;
mod parse;
mod resolve;
pub mod secret;
pub mod simulation;
mod source;

use std::collections::BTreeMap;
use std::fmt::Display;
use std::net::{Ipv4Addr, SocketAddr};
use std::path::{Path, PathBuf};

use jiff::tz::TimeZone;
use serde::{Deserialize, Deserializer};

use self::secret::Secret;
use self::simulation::Conditions;
pub use self::source::{STANDARD_INPUT, Source, Topic};
use crate::base::geo::Datum;
use crate::base::ids::composed;
use crate::base::problem::Problem;
use crate::engine::settings::{Costs, Demand, Holding, Mode, Planning, Tracking};
use crate::event::{Action, Stream};
use crate::formats::table::dates::DateOrder;

/// A config is the whole configuration file. `docs/configuration.md` describes each key.
#[derive(Clone, Debug, Default, Deserialize)]
#[serde(default, deny_unknown_fields)]
pub struct Config {
    pub gtfs: Gtfs,
    pub signals: Signals,
    pub positions: Feed,
    pub taps: Feed,
    pub signal_events: Feed,
    pub ridership: Ridership,
    pub connections: Connections,
    pub archive: Archive,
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

/// The `[gtfs]` table says where the timetable is.
#[derive(Clone, Debug, Default, Deserialize)]
#[serde(default, deny_unknown_fields)]
pub struct Gtfs {
    pub source: Option<Source>,
    pub encoding: Option<String>,
}

/// The `[signals]` table says where the list of priority signals is.
#[derive(Clone, Debug, Default, Deserialize)]
#[serde(default, deny_unknown_fields)]
pub struct Signals {
    pub source: Option<PathBuf>,
}

/// The `[ridership]` table says where the counts of riders are.
#[derive(Clone, Debug, Default, Deserialize)]
#[serde(default, deny_unknown_fields)]
pub struct Ridership {
    pub source: Option<PathBuf>,
    pub date_order: Option<DateOrder>,
}

/// The `[connections]` table says where the list of riders' changes is.
#[derive(Clone, Debug, Default, Deserialize)]
#[serde(default, deny_unknown_fields)]
pub struct Connections {
    pub source: Option<PathBuf>,
}

/// The `[archive]` table says where the daemon keeps the records that it receives.
#[derive(Clone, Debug, Deserialize)]
#[serde(default, deny_unknown_fields)]
pub struct Archive {
    pub folder: Option<PathBuf>,
    pub max_gigabytes: f64,
}

impl Default for Archive {
    fn default() -> Self {
        Self { folder: None, max_gigabytes: 10.0 }
    }
}

/// A feed is the table of one stream, such as `[positions]`: where a stream's records come from and how to read them.
#[derive(Clone, Debug, Deserialize)]
#[serde(default, deny_unknown_fields)]
pub struct Feed {
    pub source: Option<Source>,
    pub format: Option<Format>,
    pub encoding: Option<String>,
    pub date_order: Option<DateOrder>,
    /// The zone of times that name none, if it is not the agency's.
    pub time_zone: Option<String>,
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
            time_zone: None,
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

impl Feed {
    pub fn zone(&self) -> Option<TimeZone> {
        TimeZone::get(self.time_zone.as_deref()?).ok()
    }
}

/// A format is the way in which a source's records are encoded.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Deserialize, clap::ValueEnum)]
#[serde(rename_all = "snake_case")]
#[value(rename_all = "snake_case")]
pub enum Format {
    Csv,
    Json,
    Protobuf,
    GtfsRealtime,
    Siri,
}

/// The `[kafka]` table holds what all the Kafka clients share.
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

/// The `[kafka.outputs]` table names the topics that results are published to.
#[derive(Clone, Debug, Default, Deserialize)]
#[serde(default, deny_unknown_fields)]
pub struct Outputs {
    pub stop_visits: Option<Topic>,
    pub priority_misses: Option<Topic>,
    pub efficiency: Option<Topic>,
    pub plans: Option<Topic>,
    pub incidents: Option<Topic>,
    pub service_changes: Option<Topic>,
    pub dead_letters: Option<Topic>,
}

impl Outputs {
    /// Returns each output that is configured, with its key.
    pub fn named(&self) -> impl Iterator<Item = (&'static str, &Topic)> {
        let outputs = [
            ("stop_visits", &self.stop_visits),
            ("priority_misses", &self.priority_misses),
            ("efficiency", &self.efficiency),
            ("plans", &self.plans),
            ("incidents", &self.incidents),
            ("service_changes", &self.service_changes),
            ("dead_letters", &self.dead_letters),
        ];
        outputs.into_iter().filter_map(|(name, topic)| Some((name, topic.as_ref()?)))
    }
}

/// The `[server]` table says where the daemon listens, who may call it, and where it keeps its state.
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

/// A token is a named bearer secret and what its holder may do.
#[derive(Clone, Debug, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct Token {
    pub name: String,
    pub secret: Secret,
    pub scopes: Vec<Scope>,
}

/// A scope is a group of calls that a token can be allowed to make.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Deserialize)]
#[serde(rename_all = "snake_case")]
pub enum Scope {
    Read,
    Ingest,
    Control,
}

/// The `[server.tls]` table names the PEM files to serve with.
#[derive(Clone, Debug, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct Tls {
    pub certificate: PathBuf,
    pub key: PathBuf,
    pub client_ca: Option<PathBuf>,
    /// Whether the HTTP port uses TLS too.
    #[serde(default)]
    pub http: bool,
}

/// A corridor is a set of routes that are optimised together, as the file names them.
#[derive(Clone, Debug, Default, Deserialize)]
#[serde(default, deny_unknown_fields)]
pub struct Corridor {
    #[serde(deserialize_with = "composed_name")]
    pub name: String,
    /// Absent means every bus route.
    pub routes: Option<Vec<String>>,
    pub spare_buses: u32,
    pub mode: Mode,
}

fn composed_name<'de, D: Deserializer<'de>>(deserializer: D) -> Result<String, D::Error> {
    String::deserialize(deserializer).map(|name| composed(&name))
}

/// A member is one daemon of a cluster, as clients reach it.
#[derive(Clone, Default)]
pub struct Member {
    /// For gRPC.
    pub address: String,
    /// For its pages and feeds.
    pub url: Option<String>,
}

/// The `[cluster]` table makes the daemon one of several members that share out networks through Kafka.
#[derive(Clone, Debug, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct Cluster {
    pub group: String,
    pub topic: Topic,
    /// The gRPC address that clients are sent to. Absent means the one listened on.
    pub advertise: Option<String>,
    /// The URL that browsers are sent to. Absent means the HTTP port of that host.
    #[serde(skip)]
    pub advertise_url: Option<String>,
    /// How long an owner goes on serving while the brokers do not answer.
    #[serde(default = "default_lease_secs")]
    pub lease_secs: u32,
}

/// With Kafka's defaults, a dead broker is replaced within 15 s even if it was also the controller.
fn default_lease_secs() -> u32 {
    20
}

impl Cluster {
    /// The group under which each partition's latest checkpoint is noted. Nobody joins it.
    pub fn bookmark_group(&self) -> String {
        format!("{}.bookmarks", self.group)
    }
}

/// A cluster network is one `[[networks]]` entry: a name and that network's own configuration file.
#[derive(Clone, Debug, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct ClusterNetwork {
    pub name: String,
    pub config: PathBuf,
}

impl Config {
    pub fn feed(&self, stream: Stream) -> &Feed {
        match stream {
            Stream::Positions => &self.positions,
            Stream::Taps => &self.taps,
            Stream::SignalEvents => &self.signal_events,
        }
    }

    /// Every Kafka topic that is read or written.
    pub fn topics(&self) -> impl Iterator<Item = &Topic> {
        let sources = Stream::ALL.into_iter().filter_map(|stream| match &self.feed(stream).source {
            Some(Source::Kafka(topic)) => Some(topic),
            _ => None,
        });
        let outputs = self.kafka.outputs.named().map(|(_, topic)| topic);
        sources.chain(outputs).chain(self.cluster.iter().map(|cluster| &cluster.topic))
    }

    /// Returns the value of a key of `[kafka.settings]`, read afresh if it is in a file.
    pub fn kafka_setting(&self, key: &str) -> Result<Option<String>, Problem> {
        let place = self.place(format_args!("kafka.settings.{key}"));
        self.kafka.settings.get(key).map(|secret| secret.reveal(&place)).transpose()
    }

    /// Makes the file's paths relative to its own folder.
    fn resolve_paths(&mut self, folder: &Path) {
        let mut paths: Vec<&mut PathBuf> = Vec::new();
        paths.extend(self.gtfs.source.iter_mut().flat_map(Source::paths_mut));
        paths.extend(&mut self.signals.source);
        paths.extend(&mut self.ridership.source);
        paths.extend(&mut self.connections.source);
        paths.extend(&mut self.archive.folder);
        paths.extend(&mut self.server.state);
        paths.extend(self.server.tokens.iter_mut().filter_map(|token| token.secret.path_mut()));
        paths.extend(self.kafka.settings.values_mut().filter_map(Secret::path_mut));
        paths.extend(self.networks.iter_mut().map(|network| &mut network.config));
        for feed in [&mut self.positions, &mut self.taps, &mut self.signal_events] {
            paths.extend(feed.source.iter_mut().flat_map(Source::paths_mut));
            paths.extend(&mut feed.machines);
            paths.extend(feed.headers.values_mut().filter_map(Secret::path_mut));
        }
        if let Some(Tls { certificate, key, client_ca, .. }) = &mut self.server.tls {
            paths.extend([certificate, key]);
            paths.extend(client_ca);
        }
        for path in paths {
            *path = folder.join(&path);
        }
    }

    /// Returns a problem with one of the file's keys.
    fn problem(&self, key: impl Display, fault: impl Display, remedy: impl Display) -> Problem {
        Problem::new(self.place(key), fault, remedy)
    }

    /// Names a key, with the file that it is in.
    pub fn place(&self, key: impl Display) -> String {
        match &self.origin {
            Some(file) => format!("{}, {key}", file.display()),
            None => key.to_string(),
        }
    }
}
