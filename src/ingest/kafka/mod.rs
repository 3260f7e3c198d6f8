//! Consumes the Kafka topics on one thread.
//!
//! The daemon assigns itself every partition, from the positions in its checkpoint. The offsets that it commits only
//! inform lag tools.

mod consumer;
mod message;

use std::collections::BTreeMap;
use std::time::{Duration, Instant};

use rdkafka::consumer::{BaseConsumer, CommitMode, Consumer};
use rdkafka::error::{KafkaError, KafkaResult};
use rdkafka::{Message, Offset, TopicPartitionList};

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
/// Messages held for the merge, over all partitions.
const MAX_QUEUED: usize = 200_000;

struct Subscription {
    topic: Topic,
    consumer: BaseConsumer<Context>,
    decoder: Decoder,
    /// Each assigned partition's lane.
    lanes: BTreeMap<i32, usize>,
}

struct Partition {
    subscription: usize,
    id: TopicPartition,
    is_paused: bool,
}

pub struct KafkaSource {
    subscriptions: Vec<Subscription>,
    /// By lane.
    partitions: Vec<Partition>,
    merge: Merge<Decoded>,
    intake: Intake,
    keeps_dead_letters: bool,
}

impl KafkaSource {
    pub fn new(config: &Config, topics: Vec<(Topic, Decoder)>, intake: Intake) -> Result<Self, Problem> {
        let subscribe = |(topic, decoder): (Topic, Decoder)| {
            let context = Context { stream: decoder.stream, health: intake.health.clone() };
            let consumer = consumer_config(config, &topic)?
                .create_with_context(context)
                .map_err(|error| bad_settings(config, &error))?;
            Ok(Subscription { topic, consumer, decoder, lanes: BTreeMap::new() })
        };
        let subscriptions = topics.into_iter().map(subscribe).collect::<Result<_, Problem>>()?;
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
                let found_all = (0..self.subscriptions.len())
                    .filter(|&index| !self.look_for_partitions(index, &start))
                    .count()
                    == 0;
                next_look = Instant::now() + if found_all { METADATA_EVERY } else { METADATA_EVERY / 10 };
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
        self.intake.let_go(self.subscriptions);
    }

    /// Assigns any partition not yet known, and returns whether the topic answered.
    fn look_for_partitions(&mut self, index: usize, start: &SourceOffsets) -> bool {
        let Subscription { topic, consumer, decoder, lanes } = &mut self.subscriptions[index];
        let mut assign = || -> KafkaResult<bool> {
            let metadata = consumer.fetch_metadata(Some(&topic.name), METADATA_TIMEOUT)?;
            let ids: Vec<_> = metadata
                .topics()
                .iter()
                .flat_map(|topic| topic.partitions())
                .map(|partition| partition.id())
                .collect();
            for &id in &ids {
                if let std::collections::btree_map::Entry::Vacant(lane) = lanes.entry(id) {
                    let key = TopicPartition { topic: topic.name.clone(), partition: id };
                    let offset =
                        start.partitions.get(&key).map_or(Offset::Beginning, |&next| Offset::Offset(next));
                    consumer.incremental_assign(&list(&topic.name, id, offset)?)?;
                    tracing::info!(topic = topic.name, partition = id, ?offset, "reading");
                    lane.insert(self.merge.add_lane());
                    self.partitions.push(Partition { subscription: index, id: key, is_paused: false });
                }
            }
            Ok(!ids.is_empty())
        };
        let (health, stream, found) = (&self.intake.health, decoder.stream, assign());
        match &found {
            Ok(true) => health.recover(stream),
            Ok(false) => health
                .fail(stream, format!("the topic {} does not exist yet, or may not be read", topic.name)),
            Err(error) if health.fault(stream).is_none() => {
                health.fail(stream, format!("{}: {error}", topic.brokers))
            }
            Err(_) => {}
        }
        found == Ok(true)
    }

    /// Returns the number of messages and events taken.
    fn poll(&mut self) -> usize {
        let mut taken = 0;
        for Subscription { topic, consumer, decoder, lanes } in &mut self.subscriptions {
            for polled in std::iter::from_fn(|| consumer.poll(Duration::ZERO)).take(BATCH_RECORDS) {
                match polled {
                    Ok(message) => {
                        let Some(&lane) = lanes.get(&message.partition()) else { continue };
                        let decoded = decode(decoder, &message, &self.intake.health, self.keeps_dead_letters);
                        self.merge.push(
                            lane,
                            decoded.records.iter().flatten().map(|event| event.time()).max(),
                            decoded,
                        );
                        taken += 1;
                    }
                    Err(KafkaError::PartitionEOF(id)) => {
                        lanes.get(&id).into_iter().for_each(|&lane| self.merge.reach_end(lane))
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
            let (mut batch, mut reached) = (Batch::default(), BTreeMap::new());
            while batch.records.len() < BATCH_RECORDS
                && let Some((lane, decoded)) = self.merge.pop()
            {
                let stream = self.subscriptions[self.partitions[lane].subscription].decoder.stream;
                batch.records.extend(decoded.records.into_iter().map(|record| (stream, record)));
                batch.dead_letters.extend(decoded.dead_letter.map(|letter| *letter));
                reached.insert(lane, decoded.offset + 1);
            }
            if reached.is_empty() {
                return !self.intake.inputs.is_closed();
            }
            batch.offsets.partitions =
                reached.into_iter().map(|(lane, next)| (self.partitions[lane].id.clone(), next)).collect();
            if self.intake.inputs.blocking_send(Input::Records(batch)).is_err() {
                return false;
            }
        }
    }

    /// Pauses the partitions that are far ahead of the others.
    fn throttle(&mut self) {
        let most = (MAX_QUEUED / self.partitions.len().max(1)).max(100);
        for (lane, partition) in self.partitions.iter_mut().enumerate() {
            let should_pause = self.merge.queued(lane) > if partition.is_paused { most / 2 } else { most };
            let Subscription { topic, consumer, .. } = &self.subscriptions[partition.subscription];
            let switch = |one: TopicPartitionList| {
                if should_pause { consumer.pause(&one) } else { consumer.resume(&one) }
            };
            if should_pause != partition.is_paused
                && list(&topic.name, partition.id.partition, Offset::Invalid).and_then(switch).is_ok()
            {
                partition.is_paused = should_pause;
            }
        }
    }

    fn commit(&self, durable: &SourceOffsets) {
        for (partition, &next) in self
            .partitions
            .iter()
            .filter_map(|partition| Some((partition, durable.partitions.get(&partition.id)?)))
        {
            let Subscription { topic, consumer, .. } = &self.subscriptions[partition.subscription];
            if let Err(error) = list(&topic.name, partition.id.partition, Offset::Offset(next))
                .and_then(|one| consumer.commit(&one, CommitMode::Async))
            {
                tracing::debug!(%error, "offsets were not committed");
            }
        }
    }
}
