//! This member's place in Kafka's consumer group, which says which networks it should run.

use std::collections::BTreeSet;
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering};
use std::time::{Duration, Instant};

use rdkafka::consumer::Consumer as _;
use tokio::sync::watch;

use crate::base::problem::Problem;
use crate::config::{Cluster, Config};
use crate::kafka::client::{self, Consumer, serve_events};
use crate::kafka::context::Fault;
use crate::log_limit::LogLimit;
use crate::serve::registry::NetworkRegistry;

const POLL_TIMEOUT: Duration = Duration::from_millis(100);
const METADATA_TIMEOUT: Duration = Duration::from_secs(1);
const RECONNECT_PAUSE: Duration = Duration::from_secs(2);
/// This is long enough for another member to take over, after which the group leaves its
/// networks where they are if it can.
const REJOIN_AFTER: Duration = Duration::from_secs(60);

/// This is the consumer that takes part in the group. It reads no records, and only learns its assignment.
pub struct Group {
    consumer: Consumer,
    cluster: Cluster,
    log_limit: LogLimit<()>,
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

fn connect(config: &Config, cluster: &Cluster) -> Result<Consumer, Problem> {
    // A member gives its networks up when its session ends, so that must outlast a broker's failover too.
    let session_millis = (1_000 * cluster.lease_secs).to_string();
    let classic = [
        ("session.timeout.ms", session_millis.as_str()),
        ("heartbeat.interval.ms", "1000"),
        ("partition.assignment.strategy", "cooperative-sticky"),
    ];
    // Under the consumer protocol the brokers choose these, and a client that sets them is refused.
    let protocol = config.kafka_setting("group.protocol")?.unwrap_or_default();
    let defaults = if protocol.eq_ignore_ascii_case("consumer") { &[][..] } else { &classic };
    let fixed = [
        ("group.id", cluster.group.as_str()),
        ("enable.auto.commit", "false"),
        ("auto.offset.reset", "latest"),
    ];
    client::create(config, &cluster.topic.brokers, defaults, &fixed)
}

impl Group {
    pub fn join(registry: &NetworkRegistry, cluster: &Cluster) -> Result<(Self, Membership), Problem> {
        let (assignment, assigned) = watch::channel(BTreeSet::new());
        let should_leave = Arc::default();
        let membership = Membership { assigned, should_leave: Arc::clone(&should_leave) };
        let group = Self {
            consumer: connect(&registry.config, cluster)?,
            cluster: cluster.clone(),
            log_limit: LogLimit::default(),
            registry: registry.clone(),
            assignment,
            should_leave,
        };
        Ok((group, membership))
    }

    /// Follows the group's assignment until the daemon stops.
    ///
    /// Returning drops the consumer, which leaves the group, so no other member waits for the session to end.
    pub fn run(mut self) -> Result<(), String> {
        self.check_topic()?;
        let mut join_at = Some(Instant::now());
        while !self.registry.stopping.is_cancelled() {
            if join_at.is_some_and(|at| at <= Instant::now()) {
                join_at = None;
                self.consumer.subscribe(&[&self.cluster.topic.name]).map_err(|error| error.to_string())?;
            }
            if self.should_leave.swap(false, Ordering::Relaxed) && self.registry.apis().next().is_none() {
                tracing::warn!("leaving the group for a minute, so that another member can try");
                self.consumer.unsubscribe();
                join_at = Some(Instant::now() + REJOIN_AFTER);
            }
            if let Some(error) = self.consumer.poll(POLL_TIMEOUT).and_then(Result::err) {
                let fault = self.consumer.context().explain(error);
                self.report(&fault, "the cluster's consumer group is failing");
                if self.needs_new_consumer(&fault) && self.reconnect() {
                    join_at = join_at.or(Some(Instant::now() + METADATA_TIMEOUT));
                }
            }
            self.publish_assignment()?;
        }
        Ok(())
    }

    fn report(&self, fault: &Fault, message: &str) {
        if self.log_limit.allows(()) {
            tracing::warn!(group = self.cluster.group, topic = %self.cluster.topic, %fault, "{message}");
        }
    }

    /// A new consumer is a new member, so one that still has its networks is kept.
    fn needs_new_consumer(&self, fault: &Fault) -> bool {
        let is_refused = fault.is_about_credentials() && self.assignment.borrow().is_empty();
        is_refused || self.consumer.client().fatal_error().is_some()
    }

    /// Replaces the consumer, which reads the credentials again. Returns whether that could be done.
    fn reconnect(&mut self) -> bool {
        std::thread::sleep(RECONNECT_PAUSE);
        let Ok(consumer) = connect(&self.registry.config, &self.cluster) else { return false };
        client::discard(std::mem::replace(&mut self.consumer, consumer));
        true
    }

    /// Waits for the topic. A network without a partition would never be given to anyone.
    fn check_topic(&mut self) -> Result<(), String> {
        let topic = self.cluster.topic.name.clone();
        let networks = self.registry.networks.len();
        while !self.registry.stopping.is_cancelled() {
            serve_events(&self.consumer);
            match client::partitions(&self.consumer, &topic, METADATA_TIMEOUT).map(|found| found.len()) {
                Ok(partitions) if partitions >= networks => break,
                Ok(partitions) => {
                    return Err(format!(
                        "topic {topic} needs a partition for each of {networks} networks, and has {partitions}"
                    ));
                }
                Err(fault) => {
                    self.consumer.poll(METADATA_TIMEOUT);
                    let fault = self.consumer.context().explain(fault);
                    self.report(&fault, "waiting for the cluster's topic");
                    if self.needs_new_consumer(&fault) {
                        self.reconnect();
                    }
                }
            }
        }
        Ok(())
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
