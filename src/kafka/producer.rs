//! Sends records to one topic, waiting when the broker is slow and failing when it loses any.

use std::time::Duration;

use rdkafka::error::{KafkaError, KafkaResult, RDKafkaErrorCode};
use rdkafka::producer::{BaseRecord, Producer as _};

use super::client::{self, Producer};
use crate::base::problem::Problem;
use crate::config::{Config, Topic};

const FULL_QUEUE_WAIT: Duration = Duration::from_millis(20);
/// Every message succeeds or times out well before this.
const FLUSH_TIMEOUT: Duration = Duration::from_secs(600);

/// A sender is a blocking producer for one topic.
pub struct Sender {
    topic: Topic,
    producer: Producer,
}

impl Sender {
    pub fn new(config: &Config, topic: Topic) -> Result<Self, Problem> {
        let defaults = [("message.timeout.ms", "15000"), ("max.in.flight", "1"), ("linger.ms", "20")];
        Ok(Self { producer: client::create(config, &topic.brokers, &defaults, &[])?, topic })
    }

    pub fn send(&self, key: &str, payload: &[u8]) -> Result<(), Problem> {
        loop {
            let record = BaseRecord::with_opaque_to(&self.topic.name, 0).key(key).payload(payload);
            match self.producer.send(record).map_err(|(error, _)| error) {
                Err(KafkaError::MessageProduction(RDKafkaErrorCode::QueueFull)) => {
                    self.producer.poll(FULL_QUEUE_WAIT);
                    self.check(Ok(()))?;
                }
                sent => {
                    self.producer.poll(Duration::ZERO);
                    return self.check(sent);
                }
            }
        }
    }

    /// Waits until the broker has acknowledged every record.
    pub fn flush(&self) -> Result<(), Problem> {
        self.check(self.producer.flush(FLUSH_TIMEOUT))
    }

    /// Fails with the first delivery that has failed since the last check, and otherwise as `outcome` does.
    fn check(&self, outcome: KafkaResult<()>) -> Result<(), Problem> {
        let context = self.producer.context();
        let failure = context.take_deliveries().into_iter().find_map(|(_, offset)| offset.err());
        let Some(error) = failure.or(outcome.err()) else { return Ok(()) };
        Err(Problem::new(&self.topic, context.explain(error), "check the broker, and that the topic exists"))
    }
}
