//! Loads everything that a configuration names, apart from the records.

use std::sync::Arc;

use super::files;
use super::payload::Decoder;
use crate::base::problem::{Findings, Problem};
use crate::config::Config;
use crate::engine::settings::Settings;
use crate::event::Stream;
use crate::event::card::CardKey;
use crate::event::fields::Reader;
use crate::event::machines::Machines;
use crate::formats::table::fold;
use crate::formats::table::times::TimeReader;
use crate::network::gtfs::Feed;
use crate::network::{Network, signals};

/// Each day's trips are listed, so this bounds the memory that frequencies can take.
const MAX_RUNS: usize = 5_000_000;

#[derive(Clone)]
pub struct LoadedNetwork {
    pub network: Arc<Network>,
    pub settings: Arc<Settings>,
    machines: Arc<Machines>,
}

impl LoadedNetwork {
    /// As much as can be loaded, so that one run finds every problem. It is fit to use only if there are no errors.
    pub fn attempt(config: &Config, findings: &mut Findings) -> Option<Self> {
        config.check(findings);
        let signals = config.signals.source.as_deref().and_then(|path| {
            let signals =
                files::open(path).and_then(|file| signals::read(&path.display().to_string(), file, findings));
            findings.keep(signals)
        });
        let no_gtfs =
            || Problem::new("gtfs", "no timetable is given", "pass --gtfs, or set source under [gtfs]");
        let mut gtfs =
            findings.keep(config.gtfs.source.as_deref().ok_or_else(no_gtfs).and_then(files::open_gtfs))?;
        let feed = Feed::read(gtfs.as_mut(), config.gtfs.encoding.as_deref(), findings)?;
        let network = Network::build(feed, signals.unwrap_or_default(), findings);
        if network.trips.is_empty() {
            findings.warn(Problem::new(
                gtfs.name(),
                "no bus trip can be used, so nothing will be tracked",
                "check route_type in routes.txt",
            ));
        }
        if network.trips.iter().flat_map(|trip| trip.starts_secs()).nth(MAX_RUNS).is_some() {
            let fault = format!("has over {MAX_RUNS} bus trips, counting those that frequencies.txt makes");
            findings.error(Problem::new(
                gtfs.name(),
                fault,
                "check headway_secs, or cut the feed to one agency",
            ));
        }
        let machines = config.taps.machines.as_deref().and_then(|path| {
            let read = |file| {
                Machines::read(
                    &path.display().to_string(),
                    file,
                    &network.zone,
                    config.taps.date_order,
                    findings,
                )
            };
            let machines = files::open(path).and_then(read);
            findings.keep(machines)
        });
        let settings = Arc::new(config.settings(&network, findings));
        Some(Self { network: Arc::new(network), settings, machines: Arc::new(machines.unwrap_or_default()) })
    }

    /// The warnings come back with the result, or with the errors.
    pub fn load(config: &Config, mut findings: Findings) -> Result<(Self, Findings), Findings> {
        match Self::attempt(config, &mut findings) {
            Some(loaded) if findings.errors.is_empty() => Ok((loaded, findings)),
            _ => Err(findings),
        }
    }

    pub fn decoder(&self, config: &Config, stream: Stream, card_key: CardKey) -> Decoder {
        let feed = config.feed(stream);
        let reader = Reader {
            times: TimeReader::new(self.network.zone.clone(), feed.date_order),
            datum: feed.datum,
            card_key,
            machines: self.machines.clone(),
            actions: feed.actions.iter().map(|(name, &action)| (fold(name), action)).collect(),
        };
        Decoder::new(stream, feed, reader)
    }
}

pub fn random_card_key() -> Result<CardKey, Problem> {
    let mut key = [0; 16];
    getrandom::fill(&mut key).map_err(|error| {
        Problem::new("the system", format_args!("gives no random numbers: {error}"), "check /dev/urandom")
    })?;
    Ok(CardKey(key))
}
