//! Finds what would stop the daemon from starting, without listening or connecting.

use crate::base::problem::Findings;
use crate::config::Config;
use crate::ingest::{http as poller, kafka};
use crate::serve::auth::Tokens;
use crate::serve::grpc;

/// Checks the settings of the servers and of the sources.
pub fn check(config: &Config, findings: &mut Findings) {
    Tokens::new(config, findings);
    findings.keep(grpc::server(config));
    check_sources(config, findings);
}

/// Checks the settings of one network's own sources and output topics.
pub fn check_sources(config: &Config, findings: &mut Findings) {
    findings.keep(poller::headers(config));
    if let Some(topic) = config.topics().next() {
        findings.keep(kafka::check_settings(config, topic));
    }
}
