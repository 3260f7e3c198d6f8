//! Consumes the Kafka topics on one thread.
//!
//! The daemon assigns itself every partition, from the cursors in its checkpoint. The offsets that it commits only
//! inform lag tools.

mod lookup;
mod message;
mod progress;
mod subscription;

use std::collections::BTreeMap;
use std::time::{Duration, Instant};

use self::message::Decoded;
use self::subscription::Subscription;
use super::intake::{BATCH_RECORDS, Batch, Input, Intake};
use super::merge::Merge;
use super::payload::Decoder;
use crate::base::problem::Problem;
use crate::config::{Config, Topic};
use crate::event::Stream;

const IDLE_POLL: Duration = Duration::from_millis(20);
/// The first topic to answer waits this long for the others, so that its backlog does not run ahead of theirs.
const OTHER_TOPICS_WAIT: Duration = Duration::from_secs(3);
/// The merge holds about this many messages, over all partitions.
const MAX_QUEUED: usize = 200_000;
/// However many partitions there are, each may queue this many messages.
const MIN_QUEUED_PER_PARTITION: usize = 100;

/// A Kafka source reads the streams' topics, and sends their records to the engine in time order.
pub struct KafkaSource {
    subscriptions: Vec<Subscription>,
    merge: Merge<Decoded>,
    intake: Intake,
    first_answer: Option<Instant>,
}

impl KafkaSource {
    pub fn new(config: &Config, topics: Vec<(Topic, Decoder)>, intake: Intake) -> Result<Self, Problem> {
        let stored = intake.durable.borrow().clone();
        let mut subscriptions = Vec::new();
        for (topic, decoder) in topics {
            subscriptions.push(Subscription::new(
                config,
                topic,
                decoder,
                intake.health.clone(),
                stored.clone(),
            )?);
        }
        Ok(Self { subscriptions, merge: Merge::default(), intake, first_answer: None })
    }

    /// Runs until the engine has stopped.
    pub fn run(mut self) {
        while !self.intake.inputs.is_closed() {
            let mut taken = 0;
            for subscription in &mut self.subscriptions {
                taken += subscription.poll(&mut self.merge);
            }
            if taken == 0 {
                std::thread::sleep(IDLE_POLL);
                self.merge.wait(IDLE_POLL);
            }
            if !self.is_awaiting_topics() {
                self.forward();
            }
            let limit = (MAX_QUEUED / self.merge.lane_count().max(1)).max(MIN_QUEUED_PER_PARTITION);
            for subscription in &mut self.subscriptions {
                subscription.throttle(&self.merge, limit);
            }
            self.commit();
        }
        self.intake.close_clients(self.subscriptions);
    }

    fn is_awaiting_topics(&mut self) -> bool {
        let answered = self.subscriptions.iter().filter(|each| each.has_partitions()).count();
        if answered == 0 || answered == self.subscriptions.len() {
            return false;
        }
        self.first_answer.get_or_insert_with(Instant::now).elapsed() < OTHER_TOPICS_WAIT
    }

    /// Sends on what is in order.
    fn forward(&mut self) {
        loop {
            let waiting_pings = self.intake.health.of(Stream::Positions).lag_records.unwrap_or(0);
            let mut batch = Batch { waiting_pings, ..Batch::default() };
            let mut popped = BTreeMap::new();
            while batch.records.len() < BATCH_RECORDS
                && let Some((lane, decoded)) = self.merge.pop()
            {
                batch.records.extend(decoded.records.into_iter().map(|record| (decoded.stream, record)));
                batch.dead_letters.extend(decoded.dead_letter.map(|letter| *letter));
                popped.insert(lane, decoded.cursor);
            }
            for subscription in &mut self.subscriptions {
                subscription.collect_cursors(&self.merge, &popped, &mut batch.offsets);
            }
            let is_empty = popped.is_empty() && batch.offsets.cursors.is_empty();
            if is_empty || self.intake.inputs.blocking_send(Input::Records(batch)).is_err() {
                return;
            }
        }
    }

    fn commit(&mut self) {
        if !self.intake.durable.has_changed().unwrap_or(false) {
            return;
        }
        let durable = self.intake.durable.borrow_and_update().clone();
        for subscription in &self.subscriptions {
            if let Err(error) = subscription.commit(&durable) {
                tracing::debug!(%error, "offsets were not committed");
            }
        }
    }
}
