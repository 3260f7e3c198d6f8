//! Kafka clients, set up from the configuration.

pub mod client;
pub mod producer;
