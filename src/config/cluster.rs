//! A cluster's networks, each of which has a configuration file of its own.

use std::collections::BTreeSet;

use super::{ClusterNetwork, Config, Corridor, Source};
use crate::base::problem::{Findings, Problem};

impl Config {
    /// Reads each network's file, and returns its name and configuration.
    pub fn read_networks(&self, findings: &mut Findings) -> Vec<(String, Self)> {
        let mut refuse = |key: &str, fault: &str, remedy: &str| {
            findings.error(Problem::new(self.place(key), fault, remedy))
        };
        if self.networks.is_empty() {
            refuse("networks", "a cluster has none", "add [[networks]], each with a name and a config");
        }
        if self.gtfs.source.is_some() || self.positions.source.is_some() || self.taps.source.is_some() {
            refuse("cluster", "sources are given beside it", "give them in each network's own file");
        }
        if self.server.state.is_some() {
            refuse("server.state", "a cluster keeps its state in Kafka", "leave it out");
        }
        if self.server.grpc.ip().is_unspecified()
            && self.cluster.as_ref().is_some_and(|cluster| cluster.advertise.is_none())
        {
            refuse(
                "cluster.advertise",
                "clients could not be told where this member is",
                "set it, or pass --advertise",
            );
        }
        let (mut names, mut corridors) = (BTreeSet::new(), BTreeSet::new());
        let load = |network: &ClusterNetwork| {
            let mut config = Self::read(&network.config, findings)?;
            config.mode = self.mode;
            for (key, value) in &self.kafka.settings {
                config.kafka.settings.entry(key.clone()).or_insert_with(|| value.clone());
            }
            if config.corridors.is_empty() {
                config.corridors.push(Corridor { name: network.name.clone(), ..Corridor::default() });
            }
            let is_new = |corridor: &&Corridor| !corridors.insert(corridor.name.clone());
            let repeated = config.corridors.iter().filter(is_new).map(|corridor| &corridor.name);
            for name in repeated.chain((!names.insert(network.name.clone())).then_some(&network.name)) {
                findings.error(Problem::new(
                    self.place("networks"),
                    format_args!("{name:?} is used twice"),
                    "give each network and corridor its own name",
                ));
            }
            if matches!(config.positions.source, None | Some(Source::Push))
                || config.taps.source == Some(Source::Push)
            {
                findings.error(Problem::new(
                    config.place("positions.source"),
                    "a network needs sources that any member can read",
                    "give Kafka topics or a URL",
                ));
            }
            Some((network.name.clone(), config))
        };
        self.networks.iter().filter_map(load).collect()
    }
}
