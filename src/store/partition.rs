//! Appends to and reads one network's partition of the cluster's topic.

use std::ops::Range;
use std::sync::{Mutex, PoisonError};
use std::time::{Duration, Instant};

use rdkafka::config::RDKafkaLogLevel;
use rdkafka::consumer::{BaseConsumer, CommitMode, Consumer};
use rdkafka::error::KafkaResult;
use rdkafka::message::DeliveryResult;
use rdkafka::producer::{BaseProducer, BaseRecord, Producer, ProducerContext};
use rdkafka::{ClientContext, Message, Offset, TopicPartitionList};

use super::entries::RecordKey;
use crate::base::problem::Problem;
use crate::config::{Cluster, Config};
use crate::kafka::client::{bad_settings, client_config, list};

const BROKER_TIMEOUT: Duration = Duration::from_secs(10);
const DELIVERY_POLL: Duration = Duration::from_millis(2);
const READ_POLL: Duration = Duration::from_millis(100);

/// A delivery report holds the outcome of the one record that is under way.
#[derive(Default)]
struct DeliveryReport(Mutex<Option<KafkaResult<i64>>>);

impl DeliveryReport {
    fn take(&self) -> Option<KafkaResult<i64>> {
        self.0.lock().unwrap_or_else(PoisonError::into_inner).take()
    }
}

impl ClientContext for DeliveryReport {
    fn log(&self, _: RDKafkaLogLevel, _: &str, message: &str) {
        tracing::debug!(message, "librdkafka");
    }
}

impl ProducerContext for DeliveryReport {
    type DeliveryOpaque = ();

    fn delivery(&self, result: &DeliveryResult, (): ()) {
        let offset = result.as_ref().map(Message::offset).map_err(|(error, _)| error.clone());
        *self.0.lock().unwrap_or_else(PoisonError::into_inner) = Some(offset);
    }
}

/// A partition is a blocking producer and consumer for one network's records.
pub struct Partition {
    pub name: String,
    topic: String,
    id: i32,
    producer: BaseProducer<DeliveryReport>,
    consumer: BaseConsumer,
}

impl Partition {
    pub fn new(config: &Config, cluster: &Cluster, index: usize) -> Result<Self, Problem> {
        let topic = &cluster.topic;
        let bookmark_group = format!("{}.bookmarks", cluster.group);
        let writing = [("acks", "all"), ("linger.ms", "0"), ("message.timeout.ms", "10000")];
        let reading = [
            ("group.id", bookmark_group.as_str()),
            ("enable.auto.commit", "false"),
            ("auto.offset.reset", "earliest"),
            ("fetch.wait.max.ms", "100"),
        ];
        let refused = |error| bad_settings(config, &error);
        Ok(Self {
            name: format!("kafka://{}/{} partition {index}", topic.brokers, topic.name),
            topic: topic.name.clone(),
            id: index as i32,
            producer: client_config(config, &topic.brokers, &[], &writing)?
                .create_with_context(DeliveryReport::default())
                .map_err(refused)?,
            consumer: client_config(config, &topic.brokers, &[], &reading)?.create().map_err(refused)?,
        })
    }

    fn failed(&self, error: impl std::fmt::Display) -> Problem {
        Problem::new(
            &self.name,
            error,
            "check the brokers, and that the topic has a partition for each network",
        )
    }

    /// Returns the record's offset once the brokers have it.
    pub fn append(&self, key: &RecordKey, payload: &[u8]) -> Result<i64, Problem> {
        let key = serde_json::to_vec(key).map_err(|error| self.failed(error))?;
        let record = BaseRecord::to(&self.topic).partition(self.id).key(&key).payload(payload);
        self.producer.send(record).map_err(|(error, _)| self.failed(error))?;
        loop {
            self.producer.poll(DELIVERY_POLL);
            if let Some(report) = self.producer.context().take() {
                return report.map_err(|error| self.failed(error));
            }
        }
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
        let mut deadline = Instant::now() + BROKER_TIMEOUT;
        loop {
            let polled = self.consumer.poll(READ_POLL);
            if next >= offsets.end {
                return Ok(());
            }
            match polled {
                Some(Ok(record)) if record.offset() >= offsets.end => return Ok(()),
                Some(Ok(record)) if record.offset() >= next => {
                    next = record.offset() + 1;
                    deadline = Instant::now() + BROKER_TIMEOUT;
                    let key = self.parse_key(record.key().unwrap_or_default())?;
                    take(record.offset(), key, record.payload().unwrap_or_default())?;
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
        let partitions = self.list(Offset::Invalid)?;
        let committed = self
            .consumer
            .committed_offsets(partitions, BROKER_TIMEOUT)
            .map_err(|error| self.failed(error))?;
        let offset = committed.elements().first().and_then(|only| only.offset().to_raw());
        // A negative offset means that none was committed.
        Ok(offset.filter(|&offset| offset >= 0))
    }

    pub fn move_bookmark(&self, offset: i64) {
        // Serves the reply to the commit before.
        self.consumer.poll(Duration::ZERO);
        let committed = list(&self.topic, self.id, Offset::Offset(offset))
            .and_then(|one| self.consumer.commit(&one, CommitMode::Async));
        if let Err(error) = committed {
            tracing::debug!(%error, "the bookmark was not moved");
        }
    }
}
