//! Finds what would stop the daemon from starting, without listening or connecting.

use crate::base::problem::Findings;
use crate::config::{Config, Source};
use crate::ingest::http as poller;
use crate::ingest::intake::wall_time;
use crate::kafka::client;
use crate::network::Network;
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

/// A timetable that has expired is of no use to a live source. Files are compared with their own dates.
pub fn check_dates(config: &Config, network: &Network, findings: &mut Findings) {
    let today = wall_time().civil(&network.zone).date();
    let Some(problem) = network.date_problem(today) else { return };
    let has_expired = network.dates().is_some_and(|(_, last)| last < today);
    match config.positions.source {
        Some(Source::Files(_)) => {}
        Some(_) if has_expired => findings.error(problem),
        _ => findings.warn(problem),
    }
}
