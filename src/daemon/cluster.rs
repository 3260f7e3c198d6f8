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

const LOOK_EVERY: Duration = Duration::from_secs(1);
/// A member that has lost a network may not know yet that the group has moved it. By this time it does.
const RECLAIM_AFTER: Duration = Duration::from_secs(10);

/// `networks` has each one's configuration, in the order of the seats.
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

/// This member's part in one network.
struct Candidate {
    registry: NetworkRegistry,
    cluster: Cluster,
    index: usize,
    config: Config,
    address: String,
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

    async fn run(self: Arc<Self>, mut membership: Membership) -> Result<(), String> {
        let (stopping, observer) =
            (&self.registry.stopping, Arc::new(self.partition().map_err(|problem| problem.to_string())?));
        let mut seen = None;
        while !stopping.is_cancelled() {
            let mut pause = LOOK_EVERY;
            if membership.has(self.index) {
                seen = None;
                if let Err(fault) = self.own(&mut membership).await {
                    tracing::error!(network = self.name(), fault, "the network is not running here");
                    pause = RECLAIM_AFTER;
                }
            }
            for _ in 0..pause.div_duration_f64(LOOK_EVERY) as u32 {
                let (this, observer) = (self.clone(), observer.clone());
                let looking = spawn_blocking(move || this.look_for_owner(&observer, seen));
                seen = stopping.run_until_cancelled(looking).await.and_then(Result::ok).flatten();
                stopping.run_until_cancelled(tokio::time::sleep(LOOK_EVERY)).await;
            }
        }
        std::mem::forget(observer);
        Ok(())
    }

    /// Notes who wrote the latest checkpoint, unless its offset is the one `seen`. Returns that offset.
    fn look_for_owner(&self, partition: &Partition, seen: Option<i64>) -> Option<i64> {
        let offset = partition.bookmark().ok()??;
        if Some(offset) != seen {
            let owner =
                journal::holder(partition, offset, self.name()).ok()?.filter(|owner| *owner != self.address);
            self.hosted().set_owner(owner.map_or(Owner::Unknown, Owner::Elsewhere));
        }
        Some(offset)
    }

    /// Runs the network until the group moves it or the daemon stops.
    async fn own(self: &Arc<Self>, membership: &mut Membership) -> Result<(), String> {
        self.hosted().set_owner(Owner::Unknown);
        let (this, current) = (self.clone(), membership.clone());
        let taking = spawn_blocking(move || this.take_over(&current));
        let Some(Some((loaded, storage, journal))) = self
            .registry
            .stopping
            .run_until_cancelled(taking)
            .await
            .map(|taken| taken.map_err(|error| error.to_string())?)
            .transpose()?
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

    /// The timetable is read afresh, since it may have been replaced while another member ran the network.
    fn take_over(
        &self,
        membership: &Membership,
    ) -> Result<Option<(LoadedNetwork, Storage, Arc<Journal>)>, String> {
        let (loaded, _) = LoadedNetwork::load(&self.config, Findings::default()).map_err(|findings| {
            membership.stand_aside();
            findings.to_string()
        })?;
        // The group may have moved on meanwhile, and a claim would unseat the member that it chose.
        if !membership.has(self.index) {
            return Ok(None);
        }
        let claim = || {
            let (journal, saved) = Journal::claim(self.partition()?, self.name(), &self.address)?;
            Ok((Storage::new(journal.clone(), journal.lease.clone(), saved)?, journal))
        };
        let (storage, journal) = claim().map_err(|problem: Problem| problem.to_string())?;
        Ok(Some((loaded, storage, journal)))
    }
}
