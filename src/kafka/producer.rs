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

/// Holds the first failure.
#[derive(Default)]
struct Context(OnceLock<KafkaError>);

impl ClientContext for Context {
    fn log(&self, _: RDKafkaLogLevel, _: &str, _: &str) {}

    fn error(&self, _: KafkaError, _: &str) {}
}

impl ProducerContext for Context {
    type DeliveryOpaque = ();

    fn delivery(&self, result: &DeliveryResult, (): ()) {
        result.as_ref().err().into_iter().for_each(|(error, _)| _ = self.0.set(error.clone()));
    }
}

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
                    self.producer.poll(Duration::from_millis(20))
                }
                sent => {
                    self.producer.poll(Duration::ZERO);
                    return self.check(sent.err().map(|(error, _)| error));
                }
            }
        }
    }

    /// Every message succeeds or times out, so this ends.
    pub fn flush(&self) -> Result<(), Problem> {
        self.check(self.producer.flush(Duration::from_secs(600)).err())
    }

    fn check(&self, error: Option<KafkaError>) -> Result<(), Problem> {
        let Topic { brokers, name } = &self.topic;
        self.producer.context().0.get().or(error.as_ref()).map_or(Ok(()), |error| {
            Err(Problem::new(
                format_args!("kafka://{brokers}/{name}"),
                error,
                "check the broker, and that the topic exists",
            ))
        })
    }
}
