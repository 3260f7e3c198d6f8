//! Sends records to one topic, waiting when the broker is slow and failing when it loses any.

use std::sync::OnceLock;
use std::time::Duration;

use rdkafka::ClientContext;
use rdkafka::config::RDKafkaLogLevel;
use rdkafka::error::{KafkaError, RDKafkaErrorCode};
use rdkafka::message::DeliveryResult;
use rdkafka::producer::{BaseProducer, BaseRecord, Producer, ProducerContext};

use super::client::{bad_settings, client_config};
use crate::base::problem::Problem;
use crate::config::{Config, Topic};

const FULL_QUEUE_WAIT: Duration = Duration::from_millis(20);
/// Every message succeeds or times out well before this.
const FLUSH_TIMEOUT: Duration = Duration::from_secs(600);

/// The context receives the producer's delivery reports.
#[derive(Default)]
struct Context {
    first_failure: OnceLock<KafkaError>,
}

impl ClientContext for Context {
    fn log(&self, _: RDKafkaLogLevel, _: &str, _: &str) {}

    fn error(&self, _: KafkaError, _: &str) {}
}

impl ProducerContext for Context {
    type DeliveryOpaque = ();

    fn delivery(&self, result: &DeliveryResult, (): ()) {
        if let Err((error, _)) = result {
            self.first_failure.get_or_init(|| error.clone());
        }
    }
}

/// A sender is a blocking producer for one topic.
pub struct Sender {
    topic: Topic,
    producer: BaseProducer<Context>,
}

impl Sender {
    pub fn new(config: &Config, topic: Topic) -> Result<Self, Problem> {
        let defaults = [("message.timeout.ms", "15000"), ("max.in.flight", "1"), ("linger.ms", "20")];
        let producer =
            client_config(config, &topic.brokers, &defaults, &[])?.create_with_context(Context::default());
        Ok(Self { producer: producer.map_err(|error| bad_settings(config, &error))?, topic })
    }

    pub fn send(&self, key: &str, payload: &[u8]) -> Result<(), Problem> {
        loop {
            self.check(None)?;
            match self.producer.send(BaseRecord::to(&self.topic.name).key(key).payload(payload)) {
                Err((KafkaError::MessageProduction(RDKafkaErrorCode::QueueFull), _)) => {
                    self.producer.poll(FULL_QUEUE_WAIT);
                }
                sent => {
                    self.producer.poll(Duration::ZERO);
                    return self.check(sent.err().map(|(error, _)| error));
                }
            }
        }
    }

    /// Waits until the broker has acknowledged every record.
    pub fn flush(&self) -> Result<(), Problem> {
        self.check(self.producer.flush(FLUSH_TIMEOUT).err())
    }

    /// Fails with the first failed delivery if there has been one, and otherwise with `error`.
    fn check(&self, error: Option<KafkaError>) -> Result<(), Problem> {
        let first_failure = self.producer.context().first_failure.get();
        let Some(error) = first_failure.or(error.as_ref()) else { return Ok(()) };
        let Topic { brokers, name } = &self.topic;
        let remedy = "check the broker, and that the topic exists";
        Err(Problem::new(format_args!("kafka://{brokers}/{name}"), error, remedy))
    }
}
