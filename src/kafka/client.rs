//! Makes Kafka clients, from the settings that they all share and those that each needs.

use std::time::Duration;

use rdkafka::config::{FromClientConfigAndContext, RDKafkaLogLevel};
use rdkafka::consumer::{BaseConsumer, Consumer as _};
use rdkafka::error::{KafkaError, KafkaResult};
use rdkafka::producer::BaseProducer;
use rdkafka::types::RDKafkaErrorCode;
use rdkafka::{ClientConfig, Offset, TopicPartitionList};

use super::context::{Context, Fault};
use super::oauth::TokenSource;
use crate::base::problem::Problem;
use crate::config::Config;

pub type Consumer = BaseConsumer<Context>;
pub type Producer = BaseProducer<Context>;

/// Settings are librdkafka's keys, each with its value.
pub type Settings<'a> = &'a [(&'a str, &'a str)];

const AUTHORITY_SETTINGS: [&str; 2] = ["ssl.ca.location", "ssl.ca.pem"];
const AUTHORITY_VARIABLES: [&str; 2] = ["SSL_CERT_FILE", "SSL_CERT_DIR"];
/// This is long enough for a poll to take every event that is already waiting.
const EVENT_POLL: Duration = Duration::from_millis(1);

/// Makes a client with the user's settings laid over `defaults`, and `fixed` laid over both.
///
/// Secrets and certificates are read now, so a new client has any that have been renewed.
pub fn create<Client: FromClientConfigAndContext<Context>>(
    config: &Config,
    brokers: &str,
    defaults: Settings,
    fixed: Settings,
) -> Result<Client, Problem> {
    // This stops OpenSSL from freeing its state at exit, when a client's threads may still be using it.
    openssl_sys::init();
    let (settings, token_source) = combine(config, brokers, defaults, fixed)?;
    settings.create_with_context(Context::new(token_source)).map_err(|error| bad_settings(config, &error))
}

/// Checks the user's settings without connecting.
pub fn check_settings(config: &Config) -> Result<(), Problem> {
    let (settings, _) = combine(config, "", &[], &[])?;
    settings.create_native_config().map(drop).map_err(|error| bad_settings(config, &error))
}

fn combine(
    config: &Config,
    brokers: &str,
    defaults: Settings,
    fixed: Settings,
) -> Result<(ClientConfig, Option<TokenSource>), Problem> {
    let mut settings = ClientConfig::new();
    let reads_debug_log = fixed.iter().any(|&(key, _)| key == "debug");
    settings
        .set("client.id", "headwayd")
        .set("reconnect.backoff.max.ms", "2000")
        .set_log_level(if reads_debug_log { RDKafkaLogLevel::Debug } else { RDKafkaLogLevel::Error });
    if !names_authorities(config) {
        // OpenSSL is built in, so it does not know where this system keeps its certificates.
        settings.set("ssl.ca.location", "probe");
    }
    for &(key, value) in defaults {
        settings.set(key, value);
    }
    for key in config.kafka.settings.keys() {
        if !TokenSource::KEYS.contains(&key.as_str()) {
            settings.set(key, config.kafka_setting(key)?.unwrap_or_default());
        }
    }
    for &(key, value) in fixed {
        settings.set(key, value);
    }
    settings.set("bootstrap.servers", brokers);
    Ok((settings, TokenSource::new(config)?))
}

/// Returns whether the user has said which certificate authorities to trust.
fn names_authorities(config: &Config) -> bool {
    AUTHORITY_SETTINGS.iter().any(|&key| config.kafka.settings.contains_key(key))
        || AUTHORITY_VARIABLES.iter().any(|name| std::env::var_os(name).is_some())
}

/// Describes a refused setting. librdkafka's own message quotes the value, which may be a secret.
fn bad_settings(config: &Config, error: &KafkaError) -> Problem {
    let fault = match error {
        KafkaError::ClientConfig(_, _, key, _) => format!("librdkafka does not accept {key}, or its value"),
        other => other.to_string(),
    };
    Problem::new(config.place("kafka.settings"), fault, "see librdkafka's CONFIGURATION.md")
}

/// Drops a client on another thread, because that can block for as long as its brokers are down.
pub fn discard(client: impl Send + 'static) {
    // If no thread can be started, the client is dropped here.
    let _ = std::thread::Builder::new().name("Kafka close".to_owned()).spawn(move || drop(client));
}

/// Lets a consumer that has no assignment report its errors and renew its OAuth token, which it does only in a poll.
pub fn serve_events(consumer: &Consumer) {
    while consumer.poll(EVENT_POLL).is_some() {}
}

/// Returns each partition of a topic, with whether it has a leader.
pub fn partitions(consumer: &Consumer, topic: &str, timeout: Duration) -> Result<Vec<(i32, bool)>, Fault> {
    let metadata = consumer.fetch_metadata(Some(topic), timeout)?;
    let unknown = || Fault::of(RDKafkaErrorCode::UnknownTopicOrPartition);
    let found = metadata.topics().first().ok_or_else(unknown)?;
    if let Some(error) = found.error() {
        return Err(Fault::of(error.into()));
    }
    if found.partitions().is_empty() {
        return Err(unknown());
    }
    Ok(found.partitions().iter().map(|partition| (partition.id(), partition.leader() >= 0)).collect())
}

/// Returns a list of one partition, which is the form that librdkafka's calls take.
pub fn list(topic: &str, partition: i32, offset: Offset) -> KafkaResult<TopicPartitionList> {
    let mut list = TopicPartitionList::new();
    list.add_partition_offset(topic, partition, offset)?;
    Ok(list)
}
