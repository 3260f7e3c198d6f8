//! The settings and callbacks of the consumer of one topic.

use std::sync::Arc;

use rdkafka::config::RDKafkaLogLevel;
use rdkafka::consumer::ConsumerContext;
use rdkafka::error::{KafkaError, RDKafkaErrorCode};
use rdkafka::{ClientConfig, ClientContext, Statistics};

use crate::base::problem::Problem;
use crate::config::{Config, Topic};
use crate::event::Stream;
use crate::ingest::intake::SourceHealth;
use crate::kafka::client::{bad_settings, client_config};

/// The context passes librdkafka's errors and statistics on to the stream's health.
pub struct Context {
    pub stream: Stream,
    pub health: Arc<SourceHealth>,
}

impl ClientContext for Context {
    fn log(&self, _: RDKafkaLogLevel, _: &str, message: &str) {
        tracing::debug!(message, "librdkafka");
    }

    fn error(&self, error: KafkaError, reason: &str) {
        // "All brokers down" follows the error that says why, and would hide it.
        let code = error.rdkafka_error_code();
        if !matches!(code, Some(RDKafkaErrorCode::AllBrokersDown | RDKafkaErrorCode::PartitionEOF)) {
            self.health.fail(self.stream, reason.to_owned());
        }
    }

    fn stats(&self, statistics: Statistics) {
        let partitions = statistics.topics.values().flat_map(|topic| topic.partitions.values());
        let lags = partitions
            .filter(|partition| partition.app_offset >= 0)
            .map(|partition| (partition.hi_offset - partition.app_offset).max(0) as u64);
        self.health.set_lag(self.stream, lags.sum());
    }
}

impl ConsumerContext for Context {}

pub fn consumer_config(config: &Config, topic: &Topic) -> Result<ClientConfig, Problem> {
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
        ("auto.offset.reset", "earliest"),
        ("statistics.interval.ms", "2000"),
    ];
    client_config(config, &topic.brokers, &defaults, &fixed)
}

/// Checks the settings without connecting.
pub fn check_settings(config: &Config, topic: &Topic) -> Result<(), Problem> {
    consumer_config(config, topic)?
        .create_native_config()
        .map(drop)
        .map_err(|error| bad_settings(config, &error))
}
