//! Loads everything that a configuration names, apart from the records.

use std::sync::Arc;

use super::files;
use super::payload::Decoder;
use super::records::RecordFiles;
use crate::base::problem::{Findings, Problem};
use crate::config::{Config, Source};
use crate::engine::settings::Settings;
use crate::event::Stream;
use crate::event::card::CardKey;
use crate::event::fields::Reader;
use crate::event::machines::Machines;
use crate::event::rounding::Rounding;
use crate::formats::table::fold;
use crate::formats::table::times::TimeReader;
use crate::network::gtfs::Feed;
use crate::network::ridership::{self, Ridership};
use crate::network::{ListedTransfer, Network, signals, transfers};

/// Each day's trips are listed, so this bounds the memory that frequencies can take.
const MAX_RUNS: usize = 5_000_000;

/// A loaded network is a timetable with the settings and the fare machines that go with it.
#[derive(Clone)]
pub struct LoadedNetwork {
    pub network: Arc<Network>,
    pub settings: Arc<Settings>,
    machines: Arc<Machines>,
}

impl LoadedNetwork {
    /// Loads as much as it can, so that one run finds every problem. The result is fit to use only if there are
    /// no errors.
    pub fn attempt(config: &Config, findings: &mut Findings) -> Option<Self> {
        config.check(findings);
        let network = load_network(config, findings)?;
        let machines = load_machines(config, &network, findings).unwrap_or_default();
        let ridership = Arc::new(load_ridership(config, &network, findings).unwrap_or_default());
        let connections = load_connections(config, &network, findings).unwrap_or_default().into();
        let settings = Settings { ridership, connections, ..config.settings(&network, findings) };
        Some(Self { network: Arc::new(network), settings: Arc::new(settings), machines: Arc::new(machines) })
    }

    /// Loads the network, or fails if there is any error. The warnings come back in either case.
    pub fn load(config: &Config, mut findings: Findings) -> Result<(Self, Findings), Findings> {
        match Self::attempt(config, &mut findings) {
            Some(loaded) if findings.errors.is_empty() => Ok((loaded, findings)),
            _ => Err(findings),
        }
    }

    pub fn decoder(&self, config: &Config, stream: Stream, card_key: CardKey) -> Decoder {
        let feed = config.feed(stream);
        let reader = Reader {
            times: TimeReader::new(feed.zone().unwrap_or_else(|| self.network.zone.clone()), feed.date_order),
            datum: feed.datum,
            card_key,
            machines: self.machines.clone(),
            actions: feed.actions.iter().map(|(name, &action)| (fold(name), action)).collect(),
            rounding: Rounding::default(),
        };
        Decoder::new(stream, feed, reader)
    }

    /// The files of each stream that has a source. Their cards get pseudonyms that last for this reading only.
    pub fn record_files<'a>(&self, config: &'a Config) -> Result<Vec<RecordFiles<'a>>, Problem> {
        let card_key = random_card_key()?;
        let mut files = Vec::new();
        for stream in Stream::ALL {
            let feed = config.feed(stream);
            match &feed.source {
                Some(Source::Files(paths)) => {
                    files.push(RecordFiles { paths, feed, decoder: self.decoder(config, stream, card_key) });
                }
                None if stream != Stream::Positions => {}
                _ => {
                    let flag = stream.name().replace('_', "-");
                    let remedy = format!("pass a file to --{flag}; live sources are for `headwayd run`");
                    return Err(Problem::new(stream.name(), "this command needs a file", remedy));
                }
            }
        }
        Ok(files)
    }
}

fn load_network(config: &Config, findings: &mut Findings) -> Option<Network> {
    let mut signals = Vec::new();
    if let Some(path) = &config.signals.source {
        let read =
            files::open(path).and_then(|file| signals::read(&path.display().to_string(), file, findings));
        signals = findings.keep(read).unwrap_or_default();
    }
    if config.signal_events.source.is_some() && config.signals.source.is_none() {
        findings.error(Problem::new("signal_events", "no signals are listed", "pass --signals too"));
    }
    let Some(source) = &config.gtfs.source else {
        findings.error(Problem::new(
            "gtfs",
            "no timetable is given",
            "pass --gtfs, or set source under [gtfs]",
        ));
        return None;
    };
    let mut feeds = Vec::new();
    for mut files in findings.keep(files::open_gtfs(source))? {
        feeds.push(Feed::read(files.as_mut(), config.gtfs.encoding.as_deref(), findings)?);
    }
    let network = Network::build(Feed::merge(feeds, findings)?, signals, findings);
    check_trip_count(&network, &source.to_string(), findings);
    Some(network)
}

fn check_trip_count(network: &Network, gtfs_name: &str, findings: &mut Findings) {
    if network.trips.is_empty() {
        let fault = "no bus trip can be used, so nothing will be tracked";
        findings.warn(Problem::new(gtfs_name, fault, "check route_type in routes.txt"));
    }
    let mut runs = network.trips.iter().flat_map(|trip| trip.starts_secs());
    if runs.nth(MAX_RUNS).is_some() {
        let fault = format!("has over {MAX_RUNS} bus trips, counting those that frequencies.txt makes");
        findings.error(Problem::new(gtfs_name, fault, "check headway_secs, or cut the feed to one agency"));
    }
}

fn load_machines(config: &Config, network: &Network, findings: &mut Findings) -> Option<Machines> {
    let path = config.taps.machines.as_deref()?;
    let file = findings.keep(files::open(path))?;
    let name = path.display().to_string();
    let machines = Machines::read(&name, file, &network.zone, config.taps.date_order, findings);
    findings.keep(machines)
}

fn load_ridership(config: &Config, network: &Network, findings: &mut Findings) -> Option<Ridership> {
    let path = config.ridership.source.as_deref()?;
    let name = path.display().to_string();
    if config.taps.source.is_some() {
        findings.warn(Problem::new(&name, "is not used, because there are taps", "give one or the other"));
    }
    let file = findings.keep(files::open(path))?;
    let read = ridership::read(&name, file, network, config.ridership.date_order, findings);
    let ridership = findings.keep(read)?;
    let uncounted: Vec<_> = network.bus_routes().filter(|&route| !ridership.has_route(route)).collect();
    if let Some(&first) = uncounted.first() {
        let fault =
            format!("has no counts for {} of the routes, such as {}", uncounted.len(), network[first].id);
        findings.warn(Problem::new(
            &name,
            fault,
            "add them, or else their demand is implied by the timetable",
        ));
    }
    Some(ridership)
}

fn load_connections(
    config: &Config,
    network: &Network,
    findings: &mut Findings,
) -> Option<Vec<ListedTransfer>> {
    let path = config.connections.source.as_deref()?;
    let name = path.display().to_string();
    if config.taps.source.is_some() {
        findings.warn(Problem::new(&name, "is not used, because there are taps", "give one or the other"));
    }
    let file = findings.keep(files::open(path))?;
    let read = transfers::read(&name, file, network, findings);
    findings.keep(read)
}

/// Returns a new key for hashing card ids.
pub fn random_card_key() -> Result<CardKey, Problem> {
    let mut key = [0; 16];
    getrandom::fill(&mut key).map_err(|error| {
        Problem::new("the system", format_args!("gives no random numbers: {error}"), "check /dev/urandom")
    })?;
    Ok(CardKey(key))
}
