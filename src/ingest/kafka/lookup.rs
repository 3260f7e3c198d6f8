//! Asks the brokers about a topic. It is done on a thread of its own, so that a dead cluster holds up no other.

use std::collections::{BTreeMap, BTreeSet};
use std::ops::Range;
use std::sync::Arc;
use std::thread::JoinHandle;
use std::time::Duration;

use rdkafka::consumer::Consumer as _;
use rdkafka::error::RDKafkaErrorCode;

use crate::kafka::client::{self, Consumer};
use crate::kafka::context::Fault;

const TIMEOUT: Duration = Duration::from_secs(2);

/// An answer is what the brokers said of a topic.
pub struct Answer {
    pub partition_count: usize,
    /// The offsets that are kept in each partition that was asked about, or that has no leader.
    pub kept_offsets: BTreeMap<i32, Result<Range<i64>, Fault>>,
}

/// A lookup is a request that is under way.
pub struct Lookup(std::io::Result<JoinHandle<Result<Answer, Fault>>>);

impl Lookup {
    /// Asks for the topic's partitions, and for the offsets of all but those in `passed_over`.
    pub fn start(consumer: Arc<Consumer>, topic: String, passed_over: BTreeSet<i32>) -> Self {
        let thread = std::thread::Builder::new().name("Kafka lookup".to_owned());
        Self(thread.spawn(move || ask(&consumer, &topic, &passed_over)))
    }

    pub fn is_finished(&self) -> bool {
        self.0.as_ref().map_or(true, JoinHandle::is_finished)
    }

    pub fn finish(self) -> Result<Answer, Fault> {
        let joined = self.0.ok().and_then(|thread| thread.join().ok());
        joined.unwrap_or_else(|| Err(Fault::of(RDKafkaErrorCode::CriticalSystemResource)))
    }
}

fn ask(consumer: &Consumer, topic: &str, passed_over: &BTreeSet<i32>) -> Result<Answer, Fault> {
    let partitions = client::partitions(consumer, topic, TIMEOUT)?;
    let mut kept_offsets = BTreeMap::new();
    for &(id, has_leader) in &partitions {
        if !has_leader {
            kept_offsets.insert(id, Err(Fault::of(RDKafkaErrorCode::LeaderNotAvailable)));
        } else if !passed_over.contains(&id) {
            let watermarks = consumer.fetch_watermarks(topic, id, TIMEOUT);
            kept_offsets.insert(id, watermarks.map(|(first, end)| first..end).map_err(Fault::from));
        }
    }
    Ok(Answer { partition_count: partitions.len(), kept_offsets })
}
