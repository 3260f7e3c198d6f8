//! Reads one topic into the merge.
//!
//! librdkafka would fetch on from its old offsets in a topic that has been made anew. So when its log tells of such
//! a change, and after any error or long pause that could hide one, the partitions are given up and resumed with a check.

use std::collections::BTreeMap;
use std::sync::Arc;
use std::time::{Duration, Instant};

use rdkafka::consumer::{CommitMode, Consumer as _};
use rdkafka::error::{KafkaError, KafkaResult, RDKafkaErrorCode as Code};
use rdkafka::message::BorrowedMessage;
use rdkafka::{Message, Offset};

use super::lookup::{Answer, Lookup};
use super::message::{Decoded, decode};
use super::progress::{Progress, Seek, Step, Upset};
use crate::base::problem::Problem;
use crate::config::{Config, Topic};
use crate::event::Stream;
use crate::event::offsets::{Cursor, SourceOffsets, TopicPartition};
use crate::ingest::health::SourceHealth;
use crate::ingest::intake::BATCH_RECORDS;
use crate::ingest::merge::Merge;
use crate::ingest::payload::Decoder;
use crate::kafka::client::{self, Consumer, list};
use crate::kafka::context::{Fault, LogLine};

const LOOKUP_EVERY: Duration = Duration::from_secs(5);
const RETRY_AFTER: Duration = Duration::from_millis(500);
const LONG_PAUSE: Duration = Duration::from_secs(5);
/// A consumer whose credentials are refused is replaced at most this often.
const RECONNECT_EVERY: Duration = Duration::from_secs(5);

/// A subscription is one stream's topic, with its consumer and its decoder.
pub struct Subscription {
    config: Config,
    topic: Topic,
    decoder: Decoder,
    health: Arc<SourceHealth>,
    /// Where the partitions stood when the daemon started.
    stored: SourceOffsets,
    consumer: Arc<Consumer>,
    connected_at: Instant,
    polled_at: Instant,
    partitions: BTreeMap<i32, Partition>,
    lookup: Option<Lookup>,
    next_lookup: Instant,
    /// Whether the latest lookup was answered, so that the ends of the partitions are known.
    is_reachable: bool,
    fault: Option<Fault>,
}

struct Partition {
    lane: usize,
    progress: Progress,
    state: State,
    end_offset: i64,
    /// The latest cursor that was passed to the engine.
    forwarded: Option<Cursor>,
}

#[derive(Clone, Copy, PartialEq)]
enum State {
    /// It will be assigned once a lookup has given its offsets.
    Waiting,
    /// Its lane is full.
    Paused,
    /// It is assigned, and no fetch has been answered yet.
    Starting,
    Reading,
    AtEnd,
}

impl State {
    fn is_assigned(self) -> bool {
        !matches!(self, Self::Waiting | Self::Paused)
    }
}

fn connect(config: &Config, topic: &Topic) -> Result<Arc<Consumer>, Problem> {
    let defaults = [
        ("group.id", config.kafka.group.as_str()),
        ("fetch.wait.max.ms", "100"),
        ("fetch.queue.backoff.ms", "20"),
        ("queued.max.messages.kbytes", "16384"),
    ];
    let fixed = [
        ("enable.auto.commit", "false"),
        ("enable.auto.offset.store", "false"),
        ("enable.partition.eof", "true"),
        ("auto.offset.reset", "error"),
        ("statistics.interval.ms", "2000"),
        ("debug", "topic"),
    ];
    client::create(config, &topic.brokers, &defaults, &fixed).map(Arc::new)
}

impl Subscription {
    pub fn new(
        config: &Config,
        topic: Topic,
        decoder: Decoder,
        health: Arc<SourceHealth>,
        stored: SourceOffsets,
    ) -> Result<Self, Problem> {
        let now = Instant::now();
        Ok(Self {
            consumer: connect(config, &topic)?,
            config: config.clone(),
            topic,
            decoder,
            health,
            stored,
            connected_at: now,
            polled_at: now,
            partitions: BTreeMap::new(),
            lookup: None,
            next_lookup: now,
            is_reachable: false,
            fault: None,
        })
    }

    fn stream(&self) -> Stream {
        self.decoder.stream
    }

    fn key(&self, partition: i32) -> (Stream, TopicPartition) {
        (self.stream(), TopicPartition { topic: self.topic.name.clone(), partition })
    }

    pub fn has_partitions(&self) -> bool {
        !self.partitions.is_empty()
    }

    /// Moves the messages that have arrived into the merge, and returns their number.
    pub fn poll(&mut self, merge: &mut Merge<Decoded>) -> usize {
        if self.polled_at.elapsed() > LONG_PAUSE {
            self.check_partitions();
        }
        self.tend_lookup(merge);
        let consumer = self.consumer.clone();
        let mut taken = 0;
        for _ in 0..BATCH_RECORDS {
            match consumer.poll(Duration::ZERO) {
                Some(Ok(message)) => {
                    self.handle_message(&message, merge);
                    taken += 1;
                }
                Some(Err(KafkaError::PartitionEOF(id))) => self.handle_end(id, merge),
                Some(Err(error)) => self.handle_fault(consumer.context().explain(error)),
                None => match consumer.context().take_log_line() {
                    Some(LogLine::TopicChangedId) => self.check_partitions(),
                    Some(LogLine::Other) => {}
                    None => break,
                },
            }
        }
        self.polled_at = Instant::now();
        self.publish_health(merge);
        taken
    }

    fn handle_message(&mut self, message: &BorrowedMessage, merge: &mut Merge<Decoded>) {
        let id = message.partition();
        let Some(partition) = self.partitions.get_mut(&id) else { return };
        if !partition.state.is_assigned() {
            return;
        }
        partition.state = State::Reading;
        let stamp_millis = message.timestamp().to_millis().unwrap_or_default();
        let payload = message.payload().unwrap_or_default();
        match partition.progress.handle_message(message.offset(), stamp_millis, payload) {
            Step::Use(cursor) => {
                let keeps_dead_letters = self.config.kafka.outputs.dead_letters.is_some();
                let decoded = decode(&mut self.decoder, message, cursor, &self.health, keeps_dead_letters);
                let time = decoded.records.iter().flatten().map(|event| event.time()).max();
                merge.push(partition.lane, time, decoded);
            }
            Step::Skip => {}
            Step::Seek(seek) => self.assign(id, &seek),
        }
    }

    fn handle_end(&mut self, id: i32, merge: &mut Merge<Decoded>) {
        let Some(partition) = self.partitions.get_mut(&id) else { return };
        if !partition.state.is_assigned() {
            return;
        }
        if let Some(seek) = partition.progress.handle_end() {
            self.assign(id, &seek);
        } else {
            partition.state = State::AtEnd;
            merge.reach_end(partition.lane);
        }
    }

    fn handle_fault(&mut self, fault: Fault) {
        if fault.code == Code::GroupAuthorizationFailed {
            if self.health.may_log(self.stream(), "group") {
                let group = &self.config.kafka.group;
                tracing::warn!(group, %fault, "offsets are not committed, so lag tools will not see them");
            }
            return;
        }
        self.give_up_partitions();
        if fault.is_about_credentials() && self.connected_at.elapsed() > RECONNECT_EVERY {
            self.reconnect();
        }
        // An offset that is out of range is explained by the lookup that follows.
        if fault.code != Code::AutoOffsetReset {
            self.report(fault);
        }
        self.next_lookup = self.next_lookup.min(Instant::now() + RETRY_AFTER);
    }

    fn reconnect(&mut self) {
        self.connected_at = Instant::now();
        match connect(&self.config, &self.topic) {
            Ok(consumer) => client::discard(std::mem::replace(&mut self.consumer, consumer)),
            Err(problem) => self.health.fail(self.stream(), problem.to_string()),
        }
    }

    fn report(&mut self, fault: Fault) {
        if self.fault.is_some() && fault.is_vague() {
            return;
        }
        self.health.fail(self.stream(), format!("{}: {fault}", self.topic));
        self.fault = Some(fault);
    }

    /// Takes the answer to a lookup, or starts one that is due.
    fn tend_lookup(&mut self, merge: &mut Merge<Decoded>) {
        if let Some(lookup) = self.lookup.take_if(|lookup| lookup.is_finished()) {
            let answer = lookup.finish();
            self.is_reachable = answer.is_ok();
            self.next_lookup = Instant::now() + LOOKUP_EVERY;
            match answer {
                Ok(answer) => self.resume_partitions(answer, merge),
                Err(fault) => self.handle_fault(fault),
            }
            if self.partitions.values().any(|partition| partition.state == State::Waiting) {
                self.next_lookup = Instant::now() + RETRY_AFTER;
            }
        }
        if self.lookup.is_none() && Instant::now() >= self.next_lookup {
            self.skip_markers();
            let busy = self.partitions.iter().filter(|(_, partition)| {
                // A partition that is starting may be refused in silence, and its lag must still be known.
                !matches!(partition.state, State::Waiting | State::Starting)
            });
            let passed_over = busy.map(|(&id, _)| id).collect();
            self.lookup = Some(Lookup::start(self.consumer.clone(), self.topic.name.clone(), passed_over));
        }
    }

    fn resume_partitions(&mut self, answer: Answer, merge: &mut Merge<Decoded>) {
        // A topic that has been made anew may have fewer partitions.
        self.partitions.retain(|&id, _| (id as usize) < answer.partition_count);
        for (id, kept) in answer.kept_offsets {
            if !self.partitions.contains_key(&id) {
                self.add_partition(id, merge);
            }
            let Some(partition) = self.partitions.get_mut(&id) else { continue };
            match kept {
                Ok(kept) => {
                    partition.end_offset = kept.end;
                    if partition.state == State::Waiting {
                        let seek = partition.progress.resume(kept);
                        self.assign(id, &seek);
                    }
                }
                Err(fault) => {
                    self.unassign(id, State::Waiting);
                    self.report(fault);
                }
            }
        }
    }

    fn add_partition(&mut self, id: i32, merge: &mut Merge<Decoded>) {
        let cursor = self.stored.cursors.get(&self.key(id)).copied();
        let progress = Progress::new(cursor);
        tracing::info!(topic = self.topic.name, partition = id, offset = progress.next_offset(), "reading");
        let lane = merge.add_lane();
        let partition = Partition { lane, progress, state: State::Waiting, end_offset: 0, forwarded: cursor };
        self.partitions.insert(id, partition);
    }

    fn assign(&mut self, id: i32, seek: &Seek) {
        let topic = &self.topic.name;
        match seek.upset {
            Some(Upset::Lost(records)) => {
                tracing::error!(
                    topic,
                    partition = id,
                    records,
                    "Kafka deleted records before they were read"
                );
                self.health.count_lost(self.stream(), records);
            }
            Some(Upset::Replaced) => {
                tracing::warn!(
                    topic,
                    partition = id,
                    "the partition has been replaced, and is read from its start"
                );
                self.health.count_replaced(self.stream());
            }
            None => {}
        }
        self.unassign(id, State::Waiting);
        let start = list(&self.topic.name, id, Offset::Offset(seek.offset));
        match start.and_then(|start| self.consumer.incremental_assign(&start)) {
            Ok(()) => self.set_state(id, State::Starting),
            Err(error) => self.report(error.into()),
        }
    }

    fn unassign(&mut self, id: i32, state: State) {
        if self.partitions.get(&id).is_some_and(|partition| partition.state.is_assigned()) {
            let partitions = list(&self.topic.name, id, Offset::Invalid);
            if let Err(error) = partitions.and_then(|one| self.consumer.incremental_unassign(&one)) {
                tracing::debug!(%error, "not unassigned");
            }
        }
        self.set_state(id, state);
    }

    fn set_state(&mut self, id: i32, state: State) {
        if let Some(partition) = self.partitions.get_mut(&id) {
            partition.state = state;
        }
    }

    fn check_partitions(&mut self) {
        self.give_up_partitions();
        self.next_lookup = Instant::now();
    }

    fn give_up_partitions(&mut self) {
        for id in self.ids_where(|partition| partition.state.is_assigned()) {
            self.unassign(id, State::Waiting);
        }
    }

    fn ids_where(&self, condition: impl Fn(&Partition) -> bool) -> Vec<i32> {
        self.partitions.iter().filter(|(_, partition)| condition(partition)).map(|(&id, _)| id).collect()
    }

    /// Pauses the partitions that have more than `limit` messages in the merge.
    pub fn throttle(&mut self, merge: &Merge<Decoded>, limit: usize) {
        for id in self.ids_where(|each| each.state.is_assigned() && merge.queued(each.lane) > limit) {
            self.unassign(id, State::Paused);
        }
        // A paused lane must drain by half, so that it does not switch with every message.
        for id in self.ids_where(|each| each.state == State::Paused && merge.queued(each.lane) <= limit / 2) {
            self.set_state(id, State::Waiting);
            self.next_lookup = Instant::now();
        }
    }

    fn skip_markers(&mut self) {
        let Ok(positions) = self.consumer.position() else { return };
        for position in positions.elements() {
            if let Offset::Offset(offset) = position.offset()
                && let Some(partition) = self.partitions.get_mut(&position.partition())
                && partition.state == State::AtEnd
            {
                partition.progress.skip_markers(offset);
            }
        }
    }

    fn publish_health(&mut self, merge: &Merge<Decoded>) {
        for (id, end_offset) in self.consumer.context().take_end_offsets() {
            if let Some(partition) = self.partitions.get_mut(&id)
                && partition.state == State::Reading
            {
                partition.end_offset = end_offset;
            }
        }
        let lag: u64 = self.partitions.values().map(|partition| partition.lag(merge)).sum();
        self.health.set_lag(self.stream(), self.is_reachable.then_some(lag));

        // Only an answered fetch shows that the topic may be read.
        let is_unanswered =
            |partition: &Partition| matches!(partition.state, State::Waiting | State::Starting);
        if self.has_partitions() && !self.partitions.values().any(is_unanswered) {
            self.fault = None;
            self.health.recover(self.stream());
        }
    }

    /// Adds to `offsets` the cursors that have moved. `popped` has the last one taken from each lane of the merge.
    pub fn collect_cursors(
        &mut self,
        merge: &Merge<Decoded>,
        popped: &BTreeMap<usize, Cursor>,
        offsets: &mut SourceOffsets,
    ) {
        let stream = self.stream();
        for (&id, partition) in &mut self.partitions {
            let is_drained = merge.queued(partition.lane) == 0;
            let latest =
                if is_drained { partition.progress.cursor() } else { popped.get(&partition.lane).copied() };
            if let Some(cursor) = latest
                && latest != partition.forwarded
            {
                partition.forwarded = latest;
                let key = TopicPartition { topic: self.topic.name.clone(), partition: id };
                offsets.cursors.insert((stream, key), cursor);
            }
        }
    }

    /// Tells the brokers which offsets are in a checkpoint.
    pub fn commit(&self, durable: &SourceOffsets) -> KafkaResult<()> {
        for id in self.ids_where(|partition| partition.state != State::Waiting) {
            if let Some(cursor) = durable.cursors.get(&self.key(id)) {
                let offsets = list(&self.topic.name, id, Offset::Offset(cursor.next_offset))?;
                self.consumer.commit(&offsets, CommitMode::Async)?;
            }
        }
        Ok(())
    }
}

impl Partition {
    /// Returns the messages that the engine has not had yet.
    fn lag(&self, merge: &Merge<Decoded>) -> u64 {
        let unfetched = match self.progress.next_offset() {
            Some(next_offset) if self.state != State::AtEnd => (self.end_offset - next_offset).max(0),
            _ => 0,
        };
        unfetched as u64 + merge.queued(self.lane) as u64
    }
}
