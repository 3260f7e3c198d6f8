//! Consumes the Kafka topics on one thread.
//!
//! The daemon assigns itself every partition, from the offsets in its checkpoint. The offsets that it commits only
//! inform lag tools.

mod consumer;
mod message;

use std::collections::BTreeMap;
use std::collections::btree_map::Entry;
use std::time::{Duration, Instant};

use rdkafka::consumer::{BaseConsumer, CommitMode, Consumer};
use rdkafka::error::{KafkaError, KafkaResult};
use rdkafka::{Message, Offset};

pub use self::consumer::check_settings;
use self::consumer::{Context, consumer_config};
use self::message::{Decoded, decode};
use super::intake::{BATCH_RECORDS, Batch, Input, Intake};
use super::merge::Merge;
use super::payload::Decoder;
use crate::base::problem::Problem;
use crate::config::{Config, Topic};
use crate::event::offsets::{SourceOffsets, TopicPartition};
use crate::kafka::client::{bad_settings, list};

const IDLE_POLL: Duration = Duration::from_millis(20);
const METADATA_TIMEOUT: Duration = Duration::from_secs(2);
const METADATA_EVERY: Duration = Duration::from_secs(5);
/// A topic that did not answer is asked again this soon.
const METADATA_RETRY: Duration = Duration::from_millis(500);
/// The merge holds about this many messages, over all partitions.
const MAX_QUEUED: usize = 200_000;
/// However many partitions there are, each may queue this many messages.
const MIN_QUEUED_PER_PARTITION: usize = 100;

/// A subscription is one topic, with its consumer and its decoder.
struct Subscription {
    topic: Topic,
    consumer: BaseConsumer<Context>,
    decoder: Decoder,
    /// Each assigned partition's lane.
    lanes: BTreeMap<i32, usize>,
}

impl Subscription {
    fn set_paused(&self, partition: i32, is_paused: bool) -> KafkaResult<()> {
        let partitions = list(&self.topic.name, partition, Offset::Invalid)?;
        if is_paused { self.consumer.pause(&partitions) } else { self.consumer.resume(&partitions) }
    }

    fn commit(&self, partition: i32, next_offset: i64) -> KafkaResult<()> {
        let offsets = list(&self.topic.name, partition, Offset::Offset(next_offset))?;
        self.consumer.commit(&offsets, CommitMode::Async)
    }
}

/// A partition is one that has been assigned, and so has a lane in the merge.
struct Partition {
    subscription: usize,
    id: TopicPartition,
    is_paused: bool,
}

/// A Kafka source reads the topics of positions and taps, and sends their records to the engine in time order.
pub struct KafkaSource {
    subscriptions: Vec<Subscription>,
    /// The assigned partitions, indexed by lane.
    partitions: Vec<Partition>,
    merge: Merge<Decoded>,
    intake: Intake,
    keeps_dead_letters: bool,
}

impl KafkaSource {
    pub fn new(config: &Config, topics: Vec<(Topic, Decoder)>, intake: Intake) -> Result<Self, Problem> {
        let mut subscriptions = Vec::new();
        for (topic, decoder) in topics {
            let context = Context { stream: decoder.stream, health: intake.health.clone() };
            let consumer = consumer_config(config, &topic)?
                .create_with_context(context)
                .map_err(|error| bad_settings(config, &error))?;
            subscriptions.push(Subscription { topic, consumer, decoder, lanes: BTreeMap::new() });
        }
        let keeps_dead_letters = config.kafka.outputs.dead_letters.is_some();
        Ok(Self {
            subscriptions,
            partitions: Vec::new(),
            merge: Merge::default(),
            intake,
            keeps_dead_letters,
        })
    }

    /// Runs until the engine has stopped.
    pub fn run(mut self) {
        let start = self.intake.durable.borrow_and_update().clone();
        let mut next_look = Instant::now();
        loop {
            if Instant::now() >= next_look {
                let mut found_all = true;
                for index in 0..self.subscriptions.len() {
                    found_all &= self.look_for_partitions(index, &start);
                }
                next_look = Instant::now() + if found_all { METADATA_EVERY } else { METADATA_RETRY };
            }
            if self.poll() == 0 {
                std::thread::sleep(IDLE_POLL);
                self.merge.wait(IDLE_POLL);
            }
            if !self.forward() {
                break;
            }
            self.throttle();
            if self.intake.durable.has_changed().unwrap_or(false) {
                let durable = self.intake.durable.borrow_and_update().clone();
                self.commit(&durable);
            }
        }
        self.intake.close_clients(self.subscriptions);
    }

    /// Assigns a topic's new partitions, updates its stream's health, and returns whether the topic answered.
    fn look_for_partitions(&mut self, index: usize, start: &SourceOffsets) -> bool {
        let found = self.assign_new_partitions(index, start);
        let Subscription { topic, decoder, .. } = &self.subscriptions[index];
        let health = &self.intake.health;
        match &found {
            Ok(true) => health.recover(decoder.stream),
            Ok(false) => {
                let fault = format!("the topic {} does not exist yet, or may not be read", topic.name);
                health.fail(decoder.stream, fault);
            }
            Err(error) if health.fault(decoder.stream).is_none() => {
                health.fail(decoder.stream, format!("{}: {error}", topic.brokers));
            }
            Err(_) => {}
        }
        found == Ok(true)
    }

    /// Returns whether the topic has any partitions.
    fn assign_new_partitions(&mut self, index: usize, start: &SourceOffsets) -> KafkaResult<bool> {
        let Subscription { topic, consumer, lanes, .. } = &mut self.subscriptions[index];
        let metadata = consumer.fetch_metadata(Some(&topic.name), METADATA_TIMEOUT)?;
        let partitions = metadata.topics().iter().flat_map(|topic| topic.partitions());
        let ids: Vec<_> = partitions.map(|partition| partition.id()).collect();
        for &id in &ids {
            let Entry::Vacant(lane) = lanes.entry(id) else { continue };
            let key = TopicPartition { topic: topic.name.clone(), partition: id };
            let offset = start.partitions.get(&key).map_or(Offset::Beginning, |&next| Offset::Offset(next));
            consumer.incremental_assign(&list(&topic.name, id, offset)?)?;
            tracing::info!(topic = topic.name, partition = id, ?offset, "reading");
            lane.insert(self.merge.add_lane());
            self.partitions.push(Partition { subscription: index, id: key, is_paused: false });
        }
        Ok(!ids.is_empty())
    }

    /// Moves the messages that have arrived into the merge, and returns their number.
    fn poll(&mut self) -> usize {
        let mut taken = 0;
        for Subscription { topic, consumer, decoder, lanes } in &mut self.subscriptions {
            for polled in std::iter::from_fn(|| consumer.poll(Duration::ZERO)).take(BATCH_RECORDS) {
                match polled {
                    Ok(message) => {
                        let Some(&lane) = lanes.get(&message.partition()) else { continue };
                        let decoded = decode(decoder, &message, &self.intake.health, self.keeps_dead_letters);
                        let time = decoded.records.iter().flatten().map(|event| event.time()).max();
                        self.merge.push(lane, time, decoded);
                        taken += 1;
                    }
                    Err(KafkaError::PartitionEOF(id)) => {
                        if let Some(&lane) = lanes.get(&id) {
                            self.merge.reach_end(lane);
                        }
                    }
                    Err(error) if self.intake.health.fault(decoder.stream).is_none() => {
                        self.intake.health.fail(decoder.stream, format!("{}: {error}", topic.name));
                    }
                    Err(_) => {}
                }
            }
        }
        taken
    }

    /// Sends on what is in order, and returns false once the engine has stopped.
    fn forward(&mut self) -> bool {
        loop {
            let mut batch = Batch::default();
            let mut next_offsets = BTreeMap::new();
            while batch.records.len() < BATCH_RECORDS
                && let Some((lane, decoded)) = self.merge.pop()
            {
                let stream = self.subscriptions[self.partitions[lane].subscription].decoder.stream;
                batch.records.extend(decoded.records.into_iter().map(|record| (stream, record)));
                batch.dead_letters.extend(decoded.dead_letter.map(|letter| *letter));
                next_offsets.insert(lane, decoded.offset + 1);
            }
            if next_offsets.is_empty() {
                return !self.intake.inputs.is_closed();
            }
            batch.offsets.partitions = next_offsets
                .into_iter()
                .map(|(lane, next)| (self.partitions[lane].id.clone(), next))
                .collect();
            if self.intake.inputs.blocking_send(Input::Records(batch)).is_err() {
                return false;
            }
        }
    }

    /// Pauses the partitions that are far ahead of the others.
    fn throttle(&mut self) {
        let pause_above = (MAX_QUEUED / self.partitions.len().max(1)).max(MIN_QUEUED_PER_PARTITION);
        for (lane, partition) in self.partitions.iter_mut().enumerate() {
            // A paused lane must drain by half, so that it does not switch with every message.
            let limit = if partition.is_paused { pause_above / 2 } else { pause_above };
            let should_pause = self.merge.queued(lane) > limit;
            if should_pause == partition.is_paused {
                continue;
            }
            let subscription = &self.subscriptions[partition.subscription];
            if subscription.set_paused(partition.id.partition, should_pause).is_ok() {
                partition.is_paused = should_pause;
            }
        }
    }

    fn commit(&self, durable: &SourceOffsets) {
        for partition in &self.partitions {
            let Some(&next_offset) = durable.partitions.get(&partition.id) else { continue };
            let subscription = &self.subscriptions[partition.subscription];
            if let Err(error) = subscription.commit(partition.id.partition, next_offset) {
                tracing::debug!(%error, "offsets were not committed");
            }
        }
    }
}
