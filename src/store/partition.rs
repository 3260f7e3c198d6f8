//! Appends to and reads one network's partition of the cluster's topic.

use std::ops::Range;
use std::sync::{Mutex, PoisonError};
use std::time::{Duration, Instant};

use rdkafka::config::RDKafkaLogLevel;
use rdkafka::consumer::{BaseConsumer, CommitMode, Consumer};
use rdkafka::error::KafkaResult;
use rdkafka::message::DeliveryResult;
use rdkafka::producer::{BaseProducer, BaseRecord, Producer, ProducerContext};
use rdkafka::{ClientContext, Message, Offset};

use super::entries::Label;
use crate::base::problem::Problem;
use crate::config::{Cluster, Config};
use crate::kafka::client::{bad_settings, client_config, list};

const PATIENCE: Duration = Duration::from_secs(10);

/// Holds the outcome of the one record that is under way.
#[derive(Default)]
struct Receipt(Mutex<Option<KafkaResult<i64>>>);

impl ClientContext for Receipt {
    fn log(&self, _: RDKafkaLogLevel, _: &str, message: &str) {
        tracing::debug!(message, "librdkafka");
    }
}

impl ProducerContext for Receipt {
    type DeliveryOpaque = ();

    fn delivery(&self, result: &DeliveryResult, (): ()) {
        let offset = result.as_ref().map(Message::offset).map_err(|(error, _)| error.clone());
        *self.0.lock().unwrap_or_else(PoisonError::into_inner) = Some(offset);
    }
}

pub struct Partition {
    pub name: String,
    topic: String,
    id: i32,
    producer: BaseProducer<Receipt>,
    consumer: BaseConsumer,
}

impl Partition {
    pub fn new(config: &Config, cluster: &Cluster, index: usize) -> Result<Self, Problem> {
        let (topic, bookmarks) = (&cluster.topic, format!("{}.bookmarks", cluster.group));
        let writing = [("acks", "all"), ("linger.ms", "0"), ("message.timeout.ms", "10000")];
        let reading = [
            ("group.id", bookmarks.as_str()),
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
                .create_with_context(Receipt::default())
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
    pub fn append(&self, label: &Label, payload: &[u8]) -> Result<i64, Problem> {
        let key = serde_json::to_vec(label).map_err(|error| self.failed(error))?;
        let record = BaseRecord::to(&self.topic).partition(self.id).key(&key).payload(payload);
        self.producer.send(record).map_err(|(error, _)| self.failed(error))?;
        loop {
            self.producer.poll(Duration::from_millis(2));
            if let Some(receipt) =
                self.producer.context().0.lock().unwrap_or_else(PoisonError::into_inner).take()
            {
                return receipt.map_err(|error| self.failed(error));
            }
        }
    }

    /// Passes on the records of a range that are still kept. There must be a record at its last offset, or after.
    pub fn read(
        &self,
        offsets: Range<i64>,
        mut take: impl FnMut(i64, Label, &[u8]) -> Result<(), Problem>,
    ) -> Result<(), Problem> {
        let assigned = list(&self.topic, self.id, Offset::Offset(offsets.start))
            .and_then(|one| self.consumer.assign(&one));
        assigned.map_err(|error| self.failed(error))?;
        let (mut next, mut deadline) = (offsets.start, Instant::now() + PATIENCE);
        let outcome = loop {
            match self.consumer.poll(Duration::from_millis(100)) {
                _ if next >= offsets.end => break Ok(()),
                Some(Ok(record)) if record.offset() >= offsets.end => break Ok(()),
                Some(Ok(record)) if record.offset() >= next => {
                    (next, deadline) = (record.offset() + 1, Instant::now() + PATIENCE);
                    let foreign = |_| {
                        Problem::new(
                            &self.name,
                            "holds records that are not headwayd's",
                            "give the cluster a topic of its own",
                        )
                    };
                    let label = serde_json::from_slice(record.key().unwrap_or_default()).map_err(foreign);
                    if let Err(problem) = label
                        .and_then(|label| take(record.offset(), label, record.payload().unwrap_or_default()))
                    {
                        break Err(problem);
                    }
                }
                _ if Instant::now() > deadline => {
                    let remedy =
                        "check the brokers; a topic that has been made anew needs a new cluster.group";
                    break Err(Problem::new(&self.name, format_args!("gave no record {next}"), remedy));
                }
                _ => {}
            }
        };
        self.consumer.unassign().map_err(|error| self.failed(error)).and(outcome)
    }

    /// Where a recent whole entry starts. It only saves reading the ones before.
    pub fn bookmark(&self) -> Result<Option<i64>, Problem> {
        let committed = list(&self.topic, self.id, Offset::Invalid)
            .and_then(|one| self.consumer.committed_offsets(one, PATIENCE));
        let offsets = committed.map_err(|error| self.failed(error))?;
        Ok(offsets.elements().first().and_then(|only| only.offset().to_raw()).filter(|&offset| offset >= 0))
    }

    pub fn move_bookmark(&self, offset: i64) {
        // Serves the reply to the commit before.
        self.consumer.poll(Duration::ZERO);
        let committed = list(&self.topic, self.id, Offset::Offset(offset))
            .and_then(|one| self.consumer.commit(&one, CommitMode::Async));
        committed.err().into_iter().for_each(|error| tracing::debug!(%error, "the bookmark was not moved"));
    }
}
