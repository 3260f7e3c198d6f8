//! Runs the networks that Kafka's consumer group gives this member.
//!
//! Each network is a partition of the cluster's topic. The group decides who *should* run it, and the journal's claims
//! make sure that only one member *does*, even while members disagree about the first.

use std::sync::Arc;
use std::sync::atomic::{AtomicI64, Ordering};
use std::time::{Duration, Instant};

use tokio::task::spawn_blocking;

use super::group::{Group, Membership};
use super::instance::Instance;
use super::storage::Storage;
use super::tasks::Tasks;
use crate::base::problem::{Findings, Problem};
use crate::config::{Cluster, Config, Member};
use crate::ingest::load::LoadedNetwork;
use crate::kafka::client;
use crate::serve::registry::{HostedNetwork, NetworkRegistry, Owner};
use crate::store::journal::{self, Journal};
use crate::store::partition::Partition;
use crate::store::predecessor::Silence;
use crate::store::{RecordKey, RecordKind};

const OWNER_POLL_INTERVAL: Duration = Duration::from_secs(1);
/// An owner writes every second. Nobody is sent to one that has not for this long, since a browser could not find its way back.
const OWNER_SILENT_AFTER: Duration = Duration::from_secs(4);
/// A member that has lost a network may not know yet that the group has moved it. By this time it does.
const RECLAIM_AFTER: Duration = Duration::from_secs(10);

/// Joins the group and starts a task for each network. `networks` is in the same order as the registry's.
pub fn start(
    tasks: &mut Tasks,
    registry: &NetworkRegistry,
    cluster: &Cluster,
    networks: Vec<Config>,
    member: &Member,
) -> Result<(), Problem> {
    let (group, membership) = Group::join(registry, cluster)?;
    tasks.spawn_thread("consumer group", move || group.run());
    for (index, config) in networks.into_iter().enumerate() {
        let candidate = Candidate {
            registry: registry.clone(),
            cluster: cluster.clone(),
            index,
            config,
            member: member.clone(),
            known_offset: AtomicI64::new(0),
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
    member: Member,
    /// The furthest that the partition has been seen to reach.
    known_offset: AtomicI64,
}

/// A claimed network has what a member needs in order to start it.
struct ClaimedNetwork {
    loaded: LoadedNetwork,
    storage: Storage,
    journal: Arc<Journal>,
}

/// A lookout follows a network's partition while another member runs it.
struct Lookout {
    partition: Partition,
    /// The offset of the checkpoint whose writer was last looked up.
    seen_offset: Option<i64>,
    silence: Option<Silence>,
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
        let partition = self.partition().map_err(|problem| problem.to_string())?;
        let mut lookout = Lookout { partition, seen_offset: None, silence: None };
        let mut claim_after = Instant::now();
        while !stopping.is_cancelled() {
            if membership.has(self.index) && Instant::now() >= claim_after {
                lookout.seen_offset = None;
                if let Err(fault) = self.own(&mut membership, lookout.silence).await {
                    tracing::error!(network = self.name(), fault, "the network is not running here");
                    claim_after = Instant::now() + RECLAIM_AFTER;
                }
                continue;
            }
            let this = self.clone();
            let looking = spawn_blocking(move || {
                this.look(&mut lookout);
                std::thread::sleep(OWNER_POLL_INTERVAL);
                lookout
            });
            let Some(looked) = stopping.run_until_cancelled(looking).await else { return Ok(()) };
            lookout = looked.map_err(|error| error.to_string())?;
        }
        // Dropping a Kafka client can block for as long as its broker is down.
        std::mem::forget(lookout);
        Ok(())
    }

    /// Notes how long the partition has been silent, and who wrote its latest checkpoint.
    fn look(&self, lookout: &mut Lookout) {
        let is_refused = lookout.partition.serve_events();
        if is_refused && let Ok(partition) = self.partition() {
            client::discard(std::mem::replace(&mut lookout.partition, partition));
        }
        let Ok(end_offset) = lookout.partition.end_offset() else { return };
        self.known_offset.fetch_max(end_offset, Ordering::Relaxed);
        if lookout.silence.is_none_or(|silence| silence.end_offset != end_offset) {
            lookout.silence = Some(Silence { end_offset, since: Instant::now() });
        }
        if lookout.silence.is_some_and(|silence| silence.since.elapsed() > OWNER_SILENT_AFTER) {
            lookout.seen_offset = None;
            return self.hosted().set_owner(Owner::Unknown);
        }
        let Ok(Some(offset)) = lookout.partition.bookmark() else { return };
        if Some(offset) != lookout.seen_offset
            && let Ok(writer) = journal::writer_of(&lookout.partition, offset, self.name())
        {
            lookout.seen_offset = Some(offset);
            self.hosted().set_owner(match writer {
                Some(member) if member.address != self.member.address => Owner::Elsewhere(member),
                _ => Owner::Unknown,
            });
        }
    }

    /// Runs the network until the group moves it or the daemon stops.
    async fn own(
        self: &Arc<Self>,
        membership: &mut Membership,
        silence: Option<Silence>,
    ) -> Result<(), String> {
        self.hosted().set_owner(Owner::Unknown);
        let Some(ClaimedNetwork { loaded, storage, journal }) =
            self.take_over(membership.clone(), silence).await?
        else {
            return Ok(());
        };

        let mut instance = Instance::start(&self.config, loaded, storage, &self.registry.stopping)
            .map_err(|problem| problem.to_string())?;
        let this = self.clone();
        instance.tasks.spawn_thread("lease", move || {
            let outcome = journal.keep_alive();
            this.known_offset.fetch_max(journal.end_offset(), Ordering::Relaxed);
            outcome.map_err(|problem| problem.to_string())
        });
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
    async fn take_over(
        self: &Arc<Self>,
        membership: Membership,
        silence: Option<Silence>,
    ) -> Result<Option<ClaimedNetwork>, String> {
        let this = self.clone();
        let claiming = spawn_blocking(move || this.load_and_claim(&membership, silence));
        match self.registry.stopping.run_until_cancelled(claiming).await {
            Some(joined) => joined.map_err(|error| error.to_string())?,
            None => Ok(None),
        }
    }

    /// The timetable is read afresh, since it may have been replaced while another member ran the network.
    fn load_and_claim(
        &self,
        membership: &Membership,
        silence: Option<Silence>,
    ) -> Result<Option<ClaimedNetwork>, String> {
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
        self.claim(loaded, silence).map(Some).map_err(|problem| problem.to_string())
    }

    fn claim(&self, loaded: LoadedNetwork, silence: Option<Silence>) -> Result<ClaimedNetwork, Problem> {
        let key = RecordKey {
            network: self.name().to_owned(),
            owner: self.member.address.clone(),
            owner_url: self.member.url.clone(),
            lease_secs: self.cluster.lease_secs,
            kind: RecordKind::Claim,
        };
        let (journal, saved) =
            Journal::claim(self.partition()?, key, silence, self.known_offset.load(Ordering::Relaxed))?;
        let storage = Storage::new(journal.clone(), journal.lease.clone(), saved)?;
        Ok(ClaimedNetwork { loaded, storage, journal })
    }
}
