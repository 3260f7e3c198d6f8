//! A cluster's networks, each of which has a configuration file of its own.

use std::collections::BTreeSet;
use std::ops::RangeInclusive;

use super::{ClusterNetwork, Config, Corridor, Source};
use crate::base::problem::Findings;
use crate::event::Stream;

/// The lease is also the group's session, and brokers refuse a shorter one by default.
const LEASE_SECS: RangeInclusive<u32> = 6..=300;

impl Config {
    /// Reads each network's file, and returns its name and configuration.
    pub fn read_networks(&self, findings: &mut Findings) -> Vec<(String, Self)> {
        self.check_cluster(findings);
        let name_used_twice = |name: &str| {
            let remedy = "give each network and corridor its own name";
            self.problem("networks", format_args!("{name:?} is used twice"), remedy)
        };
        let mut network_names = BTreeSet::new();
        let mut corridor_names = BTreeSet::new();
        let mut configs = Vec::new();
        for network in &self.networks {
            let Some(config) = self.read_network(network, findings) else { continue };
            for corridor in &config.corridors {
                if !corridor_names.insert(corridor.name.clone()) {
                    findings.error(name_used_twice(&corridor.name));
                }
            }
            if !network_names.insert(&network.name) {
                findings.error(name_used_twice(&network.name));
            }
            if !config.has_shared_sources() {
                let fault = "a network needs sources that any member can read";
                findings.error(config.problem("positions.source", fault, "give Kafka topics or a URL"));
            }
            configs.push((network.name.clone(), config));
        }
        configs
    }

    fn check_cluster(&self, findings: &mut Findings) {
        let mut refuse =
            |key: &str, fault: &str, remedy: &str| findings.error(self.problem(key, fault, remedy));
        if self.networks.is_empty() {
            refuse("networks", "a cluster has none", "add [[networks]], each with a name and a config");
        }
        if self.gtfs.source.is_some() || Stream::ALL.iter().any(|&stream| self.feed(stream).source.is_some())
        {
            refuse("cluster", "sources are given beside it", "give them in each network's own file");
        }
        if self.server.state.is_some() {
            refuse("server.state", "a cluster keeps its state in Kafka", "leave it out");
        }
        if self.cluster.as_ref().is_some_and(|cluster| !LEASE_SECS.contains(&cluster.lease_secs)) {
            let remedy = format!("give from {} to {}", LEASE_SECS.start(), LEASE_SECS.end());
            refuse("cluster.lease_secs", "is out of range", &remedy);
        }
        let lacks_address = self.cluster.as_ref().is_some_and(|cluster| cluster.advertise.is_none());
        if lacks_address && self.server.grpc.ip().is_unspecified() {
            let fault = "clients could not be told where this member is";
            refuse("cluster.advertise", fault, "set it, or pass --advertise");
        }
    }

    /// Reads one network's file, and fills in what it inherits from the cluster's.
    fn read_network(&self, network: &ClusterNetwork, findings: &mut Findings) -> Option<Self> {
        let mut config = Self::read(&network.config, findings)?;
        config.mode = self.mode;
        if config.archive.folder.is_none() {
            config.archive = self.archive.clone();
            config.archive.folder = self.archive.folder.as_ref().map(|folder| folder.join(&network.name));
        }
        for (key, value) in &self.kafka.settings {
            config.kafka.settings.entry(key.clone()).or_insert_with(|| value.clone());
        }
        if config.corridors.is_empty() {
            config.corridors.push(Corridor { name: network.name.clone(), ..Corridor::default() });
        }
        Some(config)
    }

    /// Returns whether there are positions, and no records are pushed, since those would reach only one member.
    fn has_shared_sources(&self) -> bool {
        self.positions.source.is_some()
            && Stream::ALL.iter().all(|&stream| self.feed(stream).source != Some(Source::Push))
    }
}
