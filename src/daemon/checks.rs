//! Finds what would stop the daemon from starting, without listening or connecting.

use crate::base::problem::Findings;
use crate::config::Config;
use crate::ingest::http as poller;
use crate::kafka::client;
use crate::serve::credentials::Credentials;

/// Checks the settings of the servers and of the sources.
pub fn check(config: &Config, findings: &mut Findings) {
    Credentials::read(config, findings);
    check_sources(config, findings);
}

/// Checks the settings of one network's own sources and output topics.
pub fn check_sources(config: &Config, findings: &mut Findings) {
    findings.keep(poller::headers(config));
    if config.topics().next().is_some() {
        findings.keep(client::check_settings(config));
    }
}
