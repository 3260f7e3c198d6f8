//! librdkafka's mock broker, which runs inside the test on a free loopback port.

use std::collections::BTreeMap;

use rdkafka::consumer::{BaseConsumer, Consumer};
use rdkafka::error::KafkaError;
use rdkafka::message::Headers;
use rdkafka::mocking::MockCluster;
use rdkafka::producer::{BaseProducer, BaseRecord, DefaultProducerContext, Producer};
use rdkafka::{ClientConfig, Message, Offset, TopicPartitionList};
use serde_json::Value;

use super::{PATIENCE, PINGS, TAPS, sample_records};

pub struct Kafka {
    // Declared first, so that it is dropped while its broker is still up.
    producer: BaseProducer,
    pub cluster: MockCluster<'static, DefaultProducerContext>,
}

/// How many records of each stream there are.
#[derive(Clone, Copy, Debug, Default, PartialEq, serde::Deserialize)]
pub struct RecordCounts {
    pub positions: usize,
    pub taps: usize,
}

/// A message that was read from a topic.
#[derive(Debug)]
pub struct Received {
    pub key: String,
    pub headers: BTreeMap<String, String>,
    pub payload: Vec<u8>,
}

impl Received {
    pub fn json(&self) -> Value {
        serde_json::from_slice(&self.payload).unwrap()
    }
}

impl Kafka {
    /// Each topic is given with its number of partitions.
    pub fn with_topics(topics: &[(&str, usize)]) -> Self {
        let cluster = MockCluster::new(1).unwrap();
        for &(name, partitions) in topics {
            cluster.create_topic(name, partitions as i32, 1).unwrap();
        }
        let producer = ClientConfig::new()
            .set("bootstrap.servers", cluster.bootstrap_servers())
            // The mock drops old records once a partition has about 5 MB. Compressed, the whole sample fits.
            .set("compression.codec", "lz4")
            .create()
            .unwrap();
        Self { producer, cluster }
    }

    pub fn url(&self, topic: &str) -> String {
        format!("kafka://{}/{topic}", self.cluster.bootstrap_servers())
    }

    /// Lines of configuration that read the topics `positions` and `taps`. Tables must come after them.
    pub fn sources(&self) -> String {
        format!("positions.source = '{}'\ntaps.source = '{}'\n", self.url("positions"), self.url("taps"))
    }

    /// Sends keys with their payloads, and returns once the broker has them. With no partition, the key picks one.
    pub fn send<K: AsRef<[u8]>, P: AsRef<[u8]>>(
        &self,
        topic: &str,
        partition: Option<usize>,
        messages: impl IntoIterator<Item = (K, P)>,
    ) {
        for (key, payload) in messages {
            let mut record = BaseRecord::to(topic).key(key.as_ref()).payload(payload.as_ref());
            record.partition = partition.map(|index| index as i32);
            self.producer.send(record).map_err(|(error, _)| error).unwrap();
        }
        self.producer.flush(PATIENCE).unwrap();
    }

    pub fn send_stamped(&self, topic: &str, partition: usize, stamp_millis: i64, payload: &str) {
        let record = BaseRecord::<(), _>::to(topic).partition(partition as i32).timestamp(stamp_millis);
        self.producer.send(record.payload(payload)).map_err(|(error, _)| error).unwrap();
        self.producer.flush(PATIENCE).unwrap();
    }

    /// Sends TIDES records, keyed by vehicle.
    pub fn send_records(&self, topic: &str, partition: Option<usize>, records: &[Value]) {
        let messages =
            records.iter().map(|record| (record["vehicle_id"].as_str().unwrap(), record.to_string()));
        self.send(topic, partition, messages);
    }

    /// Sends the sample between two times of day to the topics `positions` and `taps`.
    pub fn publish_sample(&self, since: &str, until: &str) -> RecordCounts {
        let taps = sample_records(TAPS, since, until);
        let pings = sample_records(PINGS, since, until);
        self.send_records("taps", None, &taps);
        self.send_records("positions", None, &pings);
        RecordCounts { positions: pings.len(), taps: taps.len() }
    }

    /// Every message so far of a topic with one partition.
    pub fn read(&self, topic: &str) -> Vec<Received> {
        let consumer: BaseConsumer = ClientConfig::new()
            .set("bootstrap.servers", self.cluster.bootstrap_servers())
            .set("group.id", "reader")
            .set("enable.auto.commit", "false")
            .set("enable.partition.eof", "true")
            .set("fetch.wait.max.ms", "10")
            .create()
            .unwrap();
        let mut start = TopicPartitionList::new();
        start.add_partition_offset(topic, 0, Offset::Beginning).unwrap();
        consumer.assign(&start).unwrap();

        let text = |bytes: Option<&[u8]>| String::from_utf8_lossy(bytes.unwrap_or_default()).into_owned();
        let mut received = Vec::new();
        loop {
            let message = match consumer.poll(PATIENCE).expect("the broker answers") {
                Err(KafkaError::PartitionEOF(_)) => return received,
                other => other.unwrap(),
            };
            let headers = message.headers().into_iter().flat_map(Headers::iter);
            received.push(Received {
                key: text(message.key()),
                headers: headers.map(|header| (header.key.to_owned(), text(header.value))).collect(),
                payload: message.payload().unwrap_or_default().to_vec(),
            });
        }
    }
}
