//! Whether callers should be sent to this daemon. `/readyz` and gRPC's health service both say this.

use std::sync::atomic::Ordering;

use super::registry::NetworkRegistry;
use crate::config::Source;
use crate::event::Stream;
use crate::runtime::shared_state::SharedState;

/// Returns what is amiss although the daemon is ready, or else why it is not.
///
/// A source that fails later does not make it unready, since dispatch still needs the plan. The causes are left to
/// the status and the log, because this needs no token.
pub fn readiness(registry: &NetworkRegistry) -> Result<Vec<&'static str>, &'static str> {
    if registry.stopping.is_cancelled() {
        return Err("stopping");
    }
    let networks: Vec<_> = registry.apis().map(|api| api.shared).collect();
    if networks.is_empty() {
        return Err("not ready: this member is running no network");
    }
    if !networks.iter().any(|shared| has_reached_positions(shared)) {
        return Err("not ready: the source of positions has not been read yet");
    }
    let mut faults = Vec::new();
    if networks.iter().any(|shared| shared.streams().any(|stream| shared.sources.of(stream).fault.is_some()))
    {
        faults.push("a source is failing");
    }
    if networks.iter().any(|shared| shared.work.is_checkpoint_failing.load(Ordering::Relaxed)) {
        faults.push("checkpoints are failing");
    }
    Ok(faults)
}

fn has_reached_positions(shared: &SharedState) -> bool {
    let is_fetched = matches!(shared.config.positions.source, Some(Source::Kafka(_) | Source::Http(_)));
    !is_fetched || shared.sources.of(Stream::Positions).has_been_read || !shared.is_stale(Stream::Positions)
}
