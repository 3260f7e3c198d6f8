//! This member's place in Kafka's consumer group, which says which networks it should run.

use std::collections::BTreeSet;
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering};
use std::time::{Duration, Instant};

use rdkafka::consumer::{BaseConsumer, Consumer};
use tokio::sync::watch;

use crate::base::problem::Problem;
use crate::config::Cluster;
use crate::event::Stream;
use crate::ingest::intake::SourceHealth;
use crate::kafka::client::{bad_settings, client_config};
use crate::serve::registry::NetworkRegistry;

const POLL_TIMEOUT: Duration = Duration::from_millis(100);
const METADATA_TIMEOUT: Duration = Duration::from_secs(1);
/// This is long enough for another member to take over, after which the group leaves its
/// networks where they are if it can.
const REJOIN_AFTER: Duration = Duration::from_secs(60);

/// This is the consumer that takes part in the group. It reads no records, and only learns its assignment.
pub struct Group {
    consumer: BaseConsumer,
    topic: String,
    registry: NetworkRegistry,
    assignment: watch::Sender<BTreeSet<usize>>,
    should_leave: Arc<AtomicBool>,
}

/// A membership tells other tasks which networks, by index, the group has assigned to this member.
#[derive(Clone)]
pub struct Membership {
    assigned: watch::Receiver<BTreeSet<usize>>,
    should_leave: Arc<AtomicBool>,
}

impl Membership {
    pub fn has(&self, network: usize) -> bool {
        self.assigned.borrow().contains(&network)
    }

    /// Waits until the network is no longer assigned to this member.
    pub async fn loses(&mut self, network: usize) {
        drop(self.assigned.wait_for(|ours| !ours.contains(&network)).await);
    }

    /// Says that this member cannot run a network that another might.
    ///
    /// It leaves the group for a while, unless it is running one.
    pub fn stand_aside(&self) {
        self.should_leave.store(true, Ordering::Relaxed);
    }
}

impl Group {
    pub fn join(registry: &NetworkRegistry, cluster: &Cluster) -> Result<(Self, Membership), Problem> {
        let defaults = [
            ("session.timeout.ms", "10000"),
            ("heartbeat.interval.ms", "1000"),
            ("partition.assignment.strategy", "cooperative-sticky"),
        ];
        let fixed = [
            ("group.id", cluster.group.as_str()),
            ("enable.auto.commit", "false"),
            ("auto.offset.reset", "latest"),
        ];
        let consumer = client_config(&registry.config, &cluster.topic.brokers, &defaults, &fixed)?
            .create()
            .map_err(|error| bad_settings(&registry.config, &error))?;
        let (assignment, assigned) = watch::channel(BTreeSet::new());
        let should_leave = Arc::default();
        let membership = Membership { assigned, should_leave: Arc::clone(&should_leave) };
        let topic = cluster.topic.name.clone();
        let group = Self { consumer, topic, registry: registry.clone(), assignment, should_leave };
        Ok((group, membership))
    }

    /// Follows the group's assignment until the daemon stops.
    ///
    /// Returning drops the consumer, which leaves the group, so no other member waits for the session to end.
    pub fn run(self) -> Result<(), String> {
        let health = SourceHealth::default();
        self.check_topic(&health)?;
        let mut join_at = Some(Instant::now());
        while !self.registry.stopping.is_cancelled() {
            if join_at.is_some_and(|at| at <= Instant::now()) {
                join_at = None;
                self.consumer.subscribe(&[&self.topic]).map_err(|error| error.to_string())?;
            }
            if self.should_leave.swap(false, Ordering::Relaxed) && self.registry.apis().next().is_none() {
                tracing::warn!("leaving the group for a minute, so that another member can try");
                self.consumer.unsubscribe();
                join_at = Some(Instant::now() + REJOIN_AFTER);
            }
            if let Some(Err(error)) = self.consumer.poll(POLL_TIMEOUT)
                && health.may_log(Stream::Positions, "group")
            {
                tracing::warn!(%error, "the cluster's consumer group is failing");
            }
            self.publish_assignment()?;
        }
        Ok(())
    }

    /// Waits for the topic. A network without a partition would never be given to anyone.
    fn check_topic(&self, health: &SourceHealth) -> Result<(), String> {
        let topic = &self.topic;
        let networks = self.registry.networks.len();
        while !self.registry.stopping.is_cancelled() {
            match self.partition_count() {
                Some(partitions) if partitions >= networks => break,
                Some(partitions @ 1..) => {
                    return Err(format!(
                        "topic {topic} needs a partition for each of {networks} networks, and has {partitions}"
                    ));
                }
                _ if health.may_log(Stream::Positions, "topic") => {
                    tracing::warn!(topic, "waiting for the cluster's topic; check the brokers, or create it");
                }
                _ => {}
            }
            self.consumer.poll(METADATA_TIMEOUT);
        }
        Ok(())
    }

    fn partition_count(&self) -> Option<usize> {
        let metadata = self.consumer.fetch_metadata(Some(&self.topic), METADATA_TIMEOUT).ok()?;
        Some(metadata.topics().first()?.partitions().len())
    }

    fn publish_assignment(&self) -> Result<(), String> {
        let partitions = self.consumer.assignment().map_err(|error| error.to_string())?;
        let ours: BTreeSet<_> = partitions.elements().iter().map(|each| each.partition() as usize).collect();
        if ours != *self.assignment.borrow() {
            // Only the assignment is wanted, not the records.
            if let Err(error) = self.consumer.pause(&partitions) {
                tracing::debug!(%error, "not paused");
            }
            self.assignment.send_replace(ours);
        }
        Ok(())
    }
}
