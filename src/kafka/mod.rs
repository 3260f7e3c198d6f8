//! Kafka clients, set up from the configuration.

pub mod client;
pub mod context;
mod oauth;
pub mod probe;
pub mod producer;
pub mod queue;
pub mod writer;
