//! Runs the networks that Kafka's consumer group gives this member.
//!
//! Each network is a partition of the cluster's topic. The group decides who *should* run it, and the journal's claims
//! make sure that only one member *does*, even while members disagree about the first.

use std::sync::Arc;
use std::time::Duration;

use tokio::task::spawn_blocking;

use super::group::{Group, Membership};
use super::instance::Instance;
use super::storage::Storage;
use super::tasks::Tasks;
use crate::base::problem::{Findings, Problem};
use crate::config::{Cluster, Config};
use crate::ingest::load::LoadedNetwork;
use crate::serve::registry::{HostedNetwork, NetworkRegistry, Owner};
use crate::store::journal::{self, Journal};
use crate::store::partition::Partition;

const OWNER_POLL_INTERVAL: Duration = Duration::from_secs(1);
/// A member that has lost a network may not know yet that the group has moved it. By this time it does.
const RECLAIM_AFTER: Duration = Duration::from_secs(10);

/// Joins the group and starts a task for each network. `networks` is in the same order as the registry's.
pub fn start(
    tasks: &mut Tasks,
    registry: &NetworkRegistry,
    cluster: &Cluster,
    networks: Vec<Config>,
    address: &str,
) -> Result<(), Problem> {
    let (group, membership) = Group::join(registry, cluster)?;
    tasks.spawn_thread("consumer group", move || group.run());
    for (index, config) in networks.into_iter().enumerate() {
        let candidate = Candidate {
            registry: registry.clone(),
            cluster: cluster.clone(),
            index,
            config,
            address: address.to_owned(),
        };
        tasks.spawn("cluster member", Arc::new(candidate).run(membership.clone()));
    }
    Ok(())
}

/// A candidate is this member's readiness to run one network, whenever the group assigns it here.
struct Candidate {
    registry: NetworkRegistry,
    cluster: Cluster,
    index: usize,
    config: Config,
    address: String,
}

/// A claimed network has what a member needs in order to start it.
struct ClaimedNetwork {
    loaded: LoadedNetwork,
    storage: Storage,
    journal: Arc<Journal>,
}

impl Candidate {
    fn hosted(&self) -> &HostedNetwork {
        &self.registry.networks[self.index]
    }

    fn name(&self) -> &str {
        self.hosted().network.as_deref().unwrap_or_default()
    }

    fn partition(&self) -> Result<Partition, Problem> {
        Partition::new(&self.registry.config, &self.cluster, self.index)
    }

    /// Runs the network while it is assigned here, and otherwise finds out which member does.
    async fn run(self: Arc<Self>, mut membership: Membership) -> Result<(), String> {
        let stopping = &self.registry.stopping;
        let partition = Arc::new(self.partition().map_err(|problem| problem.to_string())?);
        let mut seen_offset = None;
        while !stopping.is_cancelled() {
            let mut pause = OWNER_POLL_INTERVAL;
            if membership.has(self.index) {
                seen_offset = None;
                if let Err(fault) = self.own(&mut membership).await {
                    tracing::error!(network = self.name(), fault, "the network is not running here");
                    pause = RECLAIM_AFTER;
                }
            }
            let polls = pause.div_duration_f64(OWNER_POLL_INTERVAL) as u32;
            for _ in 0..polls {
                let this = self.clone();
                let partition = partition.clone();
                let looking = spawn_blocking(move || this.look_for_owner(&partition, seen_offset));
                seen_offset = stopping.run_until_cancelled(looking).await.and_then(Result::ok).flatten();
                stopping.run_until_cancelled(tokio::time::sleep(OWNER_POLL_INTERVAL)).await;
            }
        }
        // Dropping a Kafka client can block for as long as its broker is down.
        std::mem::forget(partition);
        Ok(())
    }

    /// Notes who wrote the latest checkpoint, unless it is the one at `seen_offset`. Returns its offset.
    fn look_for_owner(&self, partition: &Partition, seen_offset: Option<i64>) -> Option<i64> {
        let offset = partition.bookmark().ok()??;
        if Some(offset) != seen_offset {
            let owner = match journal::writer_of(partition, offset, self.name()).ok()? {
                Some(address) if address != self.address => Owner::Elsewhere(address),
                _ => Owner::Unknown,
            };
            self.hosted().set_owner(owner);
        }
        Some(offset)
    }

    /// Runs the network until the group moves it or the daemon stops.
    async fn own(self: &Arc<Self>, membership: &mut Membership) -> Result<(), String> {
        self.hosted().set_owner(Owner::Unknown);
        let Some(ClaimedNetwork { loaded, storage, journal }) = self.take_over(membership.clone()).await?
        else {
            return Ok(());
        };

        let mut instance = Instance::start(&self.config, loaded, storage, &self.registry.stopping)
            .map_err(|problem| problem.to_string())?;
        instance
            .tasks
            .spawn_thread("lease", move || journal.keep_alive().map_err(|problem| problem.to_string()));
        self.hosted().set_owner(Owner::Here(instance.api.clone()));
        tracing::info!(network = self.name(), "this member now owns the network");
        let outcome = tokio::select! {
            biased;
            () = self.registry.stopping.cancelled() => Ok(()),
            () = membership.loses(self.index) => Ok(()),
            problem = instance.tasks.failure() => Err(problem.to_string()),
        };
        self.hosted().set_owner(Owner::Unknown);
        instance.stop().await;
        tracing::info!(network = self.name(), "this member has let the network go");
        outcome
    }

    /// Returns `None` if the daemon stops, or the group moves the network, before it is claimed.
    async fn take_over(self: &Arc<Self>, membership: Membership) -> Result<Option<ClaimedNetwork>, String> {
        let this = self.clone();
        let claiming = spawn_blocking(move || this.load_and_claim(&membership));
        match self.registry.stopping.run_until_cancelled(claiming).await {
            Some(joined) => joined.map_err(|error| error.to_string())?,
            None => Ok(None),
        }
    }

    /// The timetable is read afresh, since it may have been replaced while another member ran the network.
    fn load_and_claim(&self, membership: &Membership) -> Result<Option<ClaimedNetwork>, String> {
        let loaded = match LoadedNetwork::load(&self.config, Findings::default()) {
            Ok((loaded, _warnings)) => loaded,
            Err(findings) => {
                membership.stand_aside();
                return Err(findings.to_string());
            }
        };
        // The group may have moved the network meanwhile, and a claim would take it from the member that it chose.
        if !membership.has(self.index) {
            return Ok(None);
        }
        self.claim(loaded).map(Some).map_err(|problem| problem.to_string())
    }

    fn claim(&self, loaded: LoadedNetwork) -> Result<ClaimedNetwork, Problem> {
        let (journal, saved) = Journal::claim(self.partition()?, self.name(), &self.address)?;
        let storage = Storage::new(journal.clone(), journal.lease.clone(), saved)?;
        Ok(ClaimedNetwork { loaded, storage, journal })
    }
}
