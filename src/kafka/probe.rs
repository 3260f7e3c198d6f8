//! Tries what the daemon would do with a topic or a group, and changes nothing.

use std::time::{Duration, Instant};

use rdkafka::consumer::Consumer as _;
use rdkafka::error::{KafkaError, RDKafkaErrorCode as Code};
use rdkafka::producer::{BaseRecord, Producer as _};
use rdkafka::{Message, Offset, TopicPartitionList};

use super::client::{self, Consumer, Producer, list, serve_events};
use super::context::Fault;
use crate::base::problem::Problem;
use crate::config::{Config, Topic};

const TIMEOUT: Duration = Duration::from_secs(5);
const POLL: Duration = Duration::from_millis(50);
/// About this many of a topic's latest messages are read.
const SAMPLE_MESSAGES: usize = 100;
/// Apache Kafka's cluster ids are UUIDs in base 64.
const APACHE_CLUSTER_ID_CHARS: usize = 22;

/// A probe is a connection to a topic that has been found to exist.
pub struct Probe<'a> {
    config: &'a Config,
    topic: &'a Topic,
    group: String,
    consumer: Consumer,
    pub partitions: Vec<i32>,
}

impl<'a> Probe<'a> {
    /// `operation` is the ACL that the daemon needs on the topic.
    pub fn connect(
        config: &'a Config,
        topic: &'a Topic,
        group: &str,
        operation: &str,
    ) -> Result<Self, Problem> {
        let fixed = [("group.id", group), ("enable.auto.commit", "false"), ("enable.partition.eof", "true")];
        let consumer = client::create(config, &topic.brokers, &[("fetch.wait.max.ms", "100")], &fixed)?;
        let mut probe = Self { config, topic, group: group.to_owned(), consumer, partitions: Vec::new() };
        serve_events(&probe.consumer);
        let found = client::partitions(&probe.consumer, &topic.name, TIMEOUT);
        serve_events(&probe.consumer);
        let found =
            found.map_err(|fault| probe.problem(probe.consumer.context().explain(fault), operation))?;
        probe.partitions = found.into_iter().map(|(id, _)| id).collect();
        Ok(probe)
    }

    fn problem(&self, fault: Fault, operation: &str) -> Problem {
        let name = &self.topic.name;
        let remedy = match fault.code {
            Code::TopicAuthorizationFailed => format!("allow {operation} on topic {name}"),
            Code::UnknownTopicOrPartition => format!("create {name}, or correct its name"),
            Code::SSL => "check ssl.ca.location, the client's certificate and the broker's name".to_owned(),
            _ if fault.is_about_credentials() => "check the sasl settings in [kafka.settings]".to_owned(),
            _ => "check the address, and security.protocol in [kafka.settings]".to_owned(),
        };
        Problem::new(self.topic, fault, remedy)
    }

    /// Returns the payloads of the topic's latest messages. A tombstone has none.
    pub fn read_latest(&self) -> Result<Vec<Option<Vec<u8>>>, Problem> {
        self.sample().map_err(|fault| self.problem(fault, "Read"))
    }

    fn sample(&self) -> Result<Vec<Option<Vec<u8>>>, Fault> {
        let per_partition = SAMPLE_MESSAGES.div_ceil(self.partitions.len()) as i64;
        let mut starts = TopicPartitionList::new();
        for &id in &self.partitions {
            let (first, end) = self.consumer.fetch_watermarks(&self.topic.name, id, TIMEOUT)?;
            starts.add_partition_offset(
                &self.topic.name,
                id,
                Offset::Offset(first.max(end - per_partition)),
            )?;
        }
        self.consumer.assign(&starts)?;
        let mut payloads = Vec::new();
        let mut unfinished = self.partitions.clone();
        let deadline = Instant::now() + TIMEOUT;
        while !unfinished.is_empty() && payloads.len() < SAMPLE_MESSAGES && Instant::now() < deadline {
            match self.consumer.poll(POLL) {
                Some(Ok(message)) => payloads.push(message.payload().map(<[u8]>::to_vec)),
                Some(Err(KafkaError::PartitionEOF(id))) => unfinished.retain(|&other| other != id),
                Some(Err(KafkaError::MessageConsumption(code @ Code::TopicAuthorizationFailed))) => {
                    return Err(Fault::of(code));
                }
                _ => {}
            }
        }
        self.consumer.unassign()?;
        if payloads.is_empty() && unfinished.len() == self.partitions.len() {
            return Err(self.consumer.context().explain(Fault::of(Code::OperationTimedOut)));
        }
        Ok(payloads)
    }

    /// Checks that the group's offsets can be seen. Whether they can be committed cannot be told without a commit.
    pub fn check_group(&self) -> Result<(), Problem> {
        let group = &self.group;
        let offsets = list(&self.topic.name, 0, Offset::Invalid)
            .and_then(|partitions| self.consumer.committed_offsets(partitions, TIMEOUT));
        let Err(error) = offsets else { return Ok(()) };
        serve_events(&self.consumer);
        let place = format_args!("group {group} on {}", self.topic.brokers);
        Err(Problem::new(
            place,
            self.consumer.context().explain(error),
            format_args!("allow Read on group {group}"),
        ))
    }

    /// Checks that the topic may be written, or returns false if that cannot be told without writing.
    ///
    /// Apache Kafka authorises a write before it looks at `acks`. So a write with a value of `acks` that is not
    /// allowed is always refused, and the reason tells. Other brokers might store it, and are not asked.
    pub fn check_writing(&self) -> Result<bool, Problem> {
        let cluster_id = self.consumer.client().fetch_cluster_id(TIMEOUT).unwrap_or_default();
        if cluster_id.len() != APACHE_CLUSTER_ID_CHARS {
            return Ok(false);
        }
        let fixed = [("acks", "2"), ("enable.idempotence", "false"), ("message.timeout.ms", "5000")];
        let producer: Producer = client::create(self.config, &self.topic.brokers, &[], &fixed)?;
        let failed = |error| self.problem(producer.context().explain(error), "Write");
        let record = BaseRecord::<(), (), _>::with_opaque_to(&self.topic.name, 0);
        producer.send(record).map_err(|(error, _)| failed(error))?;
        producer.flush(2 * TIMEOUT).map_err(failed)?;
        match producer.context().take_deliveries().pop() {
            Some((_, Err(error))) if error.rdkafka_error_code() != Some(Code::InvalidRequiredAcks) => {
                Err(failed(error))
            }
            _ => Ok(true),
        }
    }
}
