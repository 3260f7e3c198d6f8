//! What librdkafka tells a client during a poll: its faults, its deliveries and where its partitions end.

use std::collections::BTreeMap;
use std::error::Error;
use std::fmt;
use std::sync::{Mutex, MutexGuard, PoisonError};

use rdkafka::client::OAuthToken;
use rdkafka::config::RDKafkaLogLevel;
use rdkafka::consumer::ConsumerContext;
use rdkafka::error::{KafkaError, KafkaResult, RDKafkaErrorCode as Code};
use rdkafka::message::DeliveryResult;
use rdkafka::producer::ProducerContext;
use rdkafka::{ClientContext, Message, Statistics};

use super::oauth::TokenSource;

/// A fault is why a client cannot do its work.
#[derive(Clone, Debug)]
pub struct Fault {
    pub code: Code,
    reason: String,
}

impl Fault {
    pub fn of(code: Code) -> Self {
        let reason = match code {
            Code::UnknownTopicOrPartition | Code::UnknownTopic => "the topic does not exist".to_owned(),
            Code::TopicAuthorizationFailed => "no ACL allows this use of the topic".to_owned(),
            Code::GroupAuthorizationFailed => "no ACL allows this use of the group".to_owned(),
            Code::ClusterAuthorizationFailed => "no ACL allows writing".to_owned(),
            Code::MessageSizeTooLarge => "a message is over the topic's max.message.bytes".to_owned(),
            Code::LeaderNotAvailable => "a partition has no leader".to_owned(),
            other => other.to_string(),
        };
        Self { code, reason }
    }

    /// Returns whether a new client, which reads the password and certificates again, might do better.
    pub fn is_about_credentials(&self) -> bool {
        matches!(self.code, Code::Authentication | Code::SaslAuthenticationFailed | Code::SSL)
    }

    /// Returns whether this only says that no answer came, while another fault may say why.
    pub fn is_vague(&self) -> bool {
        matches!(
            self.code,
            Code::AllBrokersDown
                | Code::BrokerTransportFailure
                | Code::OperationTimedOut
                | Code::MessageTimedOut
                | Code::WaitingForCoordinator
                | Code::PurgeQueue
                | Code::PurgeInflight
                | Code::Fatal
        )
    }
}

impl From<KafkaError> for Fault {
    fn from(error: KafkaError) -> Self {
        match error.rdkafka_error_code() {
            Some(code) => Self::of(code),
            None => Self { code: Code::Fail, reason: error.to_string() },
        }
    }
}

impl fmt::Display for Fault {
    fn fmt(&self, f: &mut fmt::Formatter) -> fmt::Result {
        f.write_str(&self.reason)
    }
}

/// A log line is something that librdkafka has said about a client's work.
#[derive(Clone, Copy, Debug, PartialEq)]
pub enum LogLine {
    /// A topic has been made anew. librdkafka tells of this in no other way, and only if `debug` includes `topic`.
    TopicChangedId,
    Other,
}

impl LogLine {
    fn of(message: &str) -> Self {
        // A topic has this id until the brokers have first answered.
        const NO_ID: &str = "AAAAAAAAAAAAAAAAAAAAAA";
        match message.split_once(" changed id from ") {
            Some((_, ids)) if !ids.starts_with(NO_ID) => Self::TopicChangedId,
            _ => Self::Other,
        }
    }
}

/// A delivery is the number that a message was sent under, with its offset or the reason that it has none.
pub type Delivery = (usize, KafkaResult<i64>);

/// The context keeps what a client has been told until its owner takes it.
pub struct Context {
    token_source: Option<TokenSource>,
    reports: Mutex<Reports>,
}

#[derive(Default)]
struct Reports {
    fault: Option<Fault>,
    log_line: Option<LogLine>,
    deliveries: Vec<Delivery>,
    end_offsets: BTreeMap<i32, i64>,
}

impl Context {
    pub(super) fn new(token_source: Option<TokenSource>) -> Self {
        Self { token_source, reports: Mutex::default() }
    }

    fn reports(&self) -> MutexGuard<'_, Reports> {
        self.reports.lock().unwrap_or_else(PoisonError::into_inner)
    }

    /// Returns the most telling fault since the last call.
    pub fn take_fault(&self) -> Option<Fault> {
        self.reports().fault.take()
    }

    /// Replaces a vague fault with the reason that librdkafka has given for it, if there is one.
    pub fn explain(&self, fault: impl Into<Fault>) -> Fault {
        let fault = fault.into();
        match self.take_fault() {
            Some(reported) if fault.is_vague() || reported.code == fault.code => reported,
            _ => fault,
        }
    }

    /// Returns the latest log line since the last call. A poll that takes one returns nothing, as if none were left.
    pub fn take_log_line(&self) -> Option<LogLine> {
        self.reports().log_line.take()
    }

    pub fn take_deliveries(&self) -> Vec<Delivery> {
        std::mem::take(&mut self.reports().deliveries)
    }

    /// Returns the offset after each partition's last committed message, if statistics have come since the last call.
    pub fn take_end_offsets(&self) -> BTreeMap<i32, i64> {
        std::mem::take(&mut self.reports().end_offsets)
    }
}

impl ClientContext for Context {
    const ENABLE_REFRESH_OAUTH_TOKEN: bool = true;

    fn log(&self, _: RDKafkaLogLevel, _: &str, message: &str) {
        tracing::debug!(message, "librdkafka");
        self.reports().log_line = Some(LogLine::of(message));
    }

    fn error(&self, error: KafkaError, reason: &str) {
        let code = error.rdkafka_error_code().unwrap_or(Code::Fail);
        if code == Code::PartitionEOF {
            return;
        }
        tracing::debug!(reason, "librdkafka");
        let fault = match code {
            Code::TopicAuthorizationFailed
            | Code::GroupAuthorizationFailed
            | Code::ClusterAuthorizationFailed
            | Code::UnknownTopicOrPartition => Fault::of(code),
            _ => Fault { code, reason: reason.to_owned() },
        };
        let mut reports = self.reports();
        // "All brokers are down" follows the error that says why, and would hide it.
        if reports.fault.is_none() || !fault.is_vague() {
            reports.fault = Some(fault);
        }
    }

    fn stats(&self, statistics: Statistics) {
        let partitions = statistics.topics.values().flat_map(|topic| topic.partitions.values());
        let known = partitions.filter(|partition| partition.ls_offset >= 0);
        self.reports().end_offsets = known.map(|each| (each.partition, each.ls_offset)).collect();
    }

    fn generate_oauth_token(&self, _: Option<&str>) -> Result<OAuthToken, Box<dyn Error>> {
        let source = self.token_source.as_ref().ok_or("kafka.settings names no source of OAuth tokens")?;
        Ok(source.token()?)
    }
}

impl ConsumerContext for Context {}

impl ProducerContext for Context {
    type DeliveryOpaque = usize;

    fn delivery(&self, result: &DeliveryResult, number: usize) {
        let offset = result.as_ref().map(Message::offset).map_err(|(error, _)| error.clone());
        self.reports().deliveries.push((number, offset));
    }
}
