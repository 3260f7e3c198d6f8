//! Appends to and reads one network's partition of the cluster's topic.

use std::ops::Range;
use std::time::{Duration, Instant};

use rdkafka::consumer::{CommitMode, Consumer as _};
use rdkafka::error::RDKafkaErrorCode as Code;
use rdkafka::producer::{BaseRecord, Producer as _};
use rdkafka::{Message, Offset, TopicPartitionList};

use super::entries::RecordKey;
use crate::base::problem::Problem;
use crate::config::{Cluster, Config};
use crate::kafka::client::{self, Consumer, Producer, list, serve_events};
use crate::kafka::context::Fault;

/// A request is given this long beyond the lease, so that a slow failover costs a pause and not a takeover.
const PATIENCE_BEYOND_LEASE: Duration = Duration::from_secs(10);
const END_OFFSET_TIMEOUT: Duration = Duration::from_secs(1);
const BOOKMARK_TIMEOUT: Duration = Duration::from_secs(10);
const DELIVERY_POLL: Duration = Duration::from_millis(2);
const READ_POLL: Duration = Duration::from_millis(100);

/// A partition is a blocking producer and consumer for one network's records.
pub struct Partition {
    pub name: String,
    topic: String,
    id: i32,
    bookmark_group: String,
    patience: Duration,
    producer: Producer,
    consumer: Consumer,
}

impl Partition {
    pub fn new(config: &Config, cluster: &Cluster, index: usize) -> Result<Self, Problem> {
        let topic = &cluster.topic;
        let bookmark_group = cluster.bookmark_group();
        let patience = Duration::from_secs(cluster.lease_secs.into()) + PATIENCE_BEYOND_LEASE;
        let patience_millis = patience.as_millis().to_string();
        let writing = [("acks", "all"), ("linger.ms", "0"), ("message.timeout.ms", &patience_millis)];
        let reading = [
            ("group.id", bookmark_group.as_str()),
            ("enable.auto.commit", "false"),
            ("auto.offset.reset", "earliest"),
            ("fetch.wait.max.ms", "100"),
        ];
        Ok(Self {
            name: format!("{topic} partition {index}"),
            topic: topic.name.clone(),
            id: index as i32,
            producer: client::create(config, &topic.brokers, &[], &writing)?,
            consumer: client::create(config, &topic.brokers, &[], &reading)?,
            bookmark_group,
            patience,
        })
    }

    fn failed(&self, fault: impl Into<Fault>) -> Problem {
        let fault = fault.into();
        let remedy = match fault.code {
            Code::GroupAuthorizationFailed => format!("allow Read on group {}", self.bookmark_group),
            Code::TopicAuthorizationFailed => format!("allow Read and Write on topic {}", self.topic),
            _ => "check the brokers, and that the topic has a partition for each network".to_owned(),
        };
        Problem::new(&self.name, fault, remedy)
    }

    /// Lets both clients renew their tokens. Returns whether a broker has refused the reader's credentials.
    pub fn serve_events(&self) -> bool {
        self.producer.poll(Duration::ZERO);
        serve_events(&self.consumer);
        self.consumer.context().take_fault().is_some_and(|fault| fault.is_about_credentials())
    }

    /// Returns the record's offset once the brokers have it.
    pub fn append(&self, key: &RecordKey, payload: &[u8]) -> Result<i64, Problem> {
        let key = serde_json::to_vec(key)
            .map_err(|error| Problem::new(&self.name, error, "report this as a bug"))?;
        let record = BaseRecord::with_opaque_to(&self.topic, 0).partition(self.id).key(&key).payload(payload);
        self.producer.send(record).map_err(|(error, _)| self.failed(error))?;
        let context = self.producer.context();
        loop {
            self.producer.poll(DELIVERY_POLL);
            if let Some((_, offset)) = context.take_deliveries().pop() {
                return offset.map_err(|error| self.failed(context.explain(error)));
            }
        }
    }

    /// Returns the offset after the last record that the brokers have.
    pub fn end_offset(&self) -> Result<i64, Problem> {
        let watermarks = self.consumer.fetch_watermarks(&self.topic, self.id, END_OFFSET_TIMEOUT);
        watermarks.map(|(_, end)| end).map_err(|error| self.failed(error))
    }

    /// Passes on the records of a range that are still kept. There must be a record at its last offset, or after.
    pub fn read(
        &self,
        offsets: Range<i64>,
        take: impl FnMut(i64, RecordKey, &[u8]) -> Result<(), Problem>,
    ) -> Result<(), Problem> {
        let start = self.list(Offset::Offset(offsets.start))?;
        self.consumer.assign(&start).map_err(|error| self.failed(error))?;
        let outcome = self.read_assigned(offsets, take);
        self.consumer.unassign().map_err(|error| self.failed(error))?;
        outcome
    }

    fn read_assigned(
        &self,
        offsets: Range<i64>,
        mut take: impl FnMut(i64, RecordKey, &[u8]) -> Result<(), Problem>,
    ) -> Result<(), Problem> {
        let mut next = offsets.start;
        let mut deadline = Instant::now() + self.patience;
        loop {
            let polled = self.consumer.poll(READ_POLL);
            if next >= offsets.end {
                return Ok(());
            }
            match polled {
                Some(Ok(record)) if record.offset() >= offsets.end => return Ok(()),
                Some(Ok(record)) if record.offset() >= next => {
                    next = record.offset() + 1;
                    deadline = Instant::now() + self.patience;
                    let key = self.parse_key(record.key().unwrap_or_default())?;
                    take(record.offset(), key, record.payload().unwrap_or_default())?;
                }
                Some(Err(error)) if error.rdkafka_error_code() == Some(Code::TopicAuthorizationFailed) => {
                    return Err(self.failed(error));
                }
                _ if Instant::now() > deadline => {
                    let remedy =
                        "check the brokers; a topic that has been made anew needs a new cluster.group";
                    return Err(Problem::new(&self.name, format_args!("gave no record {next}"), remedy));
                }
                _ => {}
            }
        }
    }

    fn parse_key(&self, bytes: &[u8]) -> Result<RecordKey, Problem> {
        serde_json::from_slice(bytes).map_err(|_| {
            let remedy = "give the cluster a topic of its own";
            Problem::new(&self.name, "holds records that are not headwayd's", remedy)
        })
    }

    fn list(&self, offset: Offset) -> Result<TopicPartitionList, Problem> {
        list(&self.topic, self.id, offset).map_err(|error| self.failed(error))
    }

    /// Returns the offset at which a recent whole entry starts. It only saves reading the ones before.
    pub fn bookmark(&self) -> Result<Option<i64>, Problem> {
        serve_events(&self.consumer);
        let partitions = self.list(Offset::Invalid)?;
        let committed = self
            .consumer
            .committed_offsets(partitions, BOOKMARK_TIMEOUT)
            .map_err(|error| self.failed(error))?;
        let offset = committed.elements().first().and_then(|only| only.offset().to_raw());
        // A negative offset means that none was committed.
        Ok(offset.filter(|&offset| offset >= 0))
    }

    pub fn move_bookmark(&self, offset: i64) {
        let committed = list(&self.topic, self.id, Offset::Offset(offset))
            .and_then(|one| self.consumer.commit(&one, CommitMode::Async));
        if let Err(error) = committed {
            tracing::debug!(%error, "the bookmark was not moved");
        }
    }
}
