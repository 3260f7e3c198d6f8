//! The settings that every Kafka client starts from.

use rdkafka::config::RDKafkaLogLevel;
use rdkafka::error::{KafkaError, KafkaResult};
use rdkafka::{ClientConfig, Offset, TopicPartitionList};

use crate::base::problem::Problem;
use crate::config::Config;

/// Returns the user's settings laid over `defaults`, with `fixed` laid over both.
pub fn client_config(
    config: &Config,
    brokers: &str,
    defaults: &[(&str, &str)],
    fixed: &[(&str, &str)],
) -> Result<ClientConfig, Problem> {
    let mut client = ClientConfig::new();
    client
        .set("client.id", "headwayd")
        .set("reconnect.backoff.max.ms", "2000")
        .set_log_level(RDKafkaLogLevel::Error);
    for &(key, value) in defaults {
        client.set(key, value);
    }
    for (key, secret) in &config.kafka.settings {
        client.set(key, secret.reveal(&config.place(format_args!("kafka.settings.{key}")))?);
    }
    for &(key, value) in fixed {
        client.set(key, value);
    }
    client.set("bootstrap.servers", brokers);
    Ok(client)
}

/// Describes a refused setting. librdkafka's own message quotes the value, which may be a secret.
pub fn bad_settings(config: &Config, error: &KafkaError) -> Problem {
    let fault = match error {
        KafkaError::ClientConfig(_, _, key, _) => format!("librdkafka does not accept {key}, or its value"),
        other => other.to_string(),
    };
    Problem::new(config.place("kafka.settings"), fault, "see librdkafka's CONFIGURATION.md")
}

/// Returns a list of one partition, which is the form that librdkafka's calls take.
pub fn list(topic: &str, partition: i32, offset: Offset) -> KafkaResult<TopicPartitionList> {
    let mut list = TopicPartitionList::new();
    list.add_partition_offset(topic, partition, offset)?;
    Ok(list)
}
