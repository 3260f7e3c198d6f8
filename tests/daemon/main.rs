//! The built daemon, fed by a mock Kafka broker and asked through its sockets.

#[path = "../support/mod.rs"]
mod support;

mod changes;
mod fixture;
mod from_kafka;
mod large;
mod stored;
