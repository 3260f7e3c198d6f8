//! Delivers an output queue to its topic, in order and at least once.
//!
//! The writer sends a run of messages and waits for their reports. If one is refused, it and all after it are sent
//! again, so the last copy of each message is always in order.

use std::sync::Arc;
use std::time::Duration;

use rdkafka::error::RDKafkaErrorCode as Code;
use rdkafka::message::{Header, OwnedHeaders};
use rdkafka::producer::{BaseRecord, Producer as _};

use super::client::{self, Producer};
use super::context::Fault;
use super::queue::{Outgoing, OutputQueue};
use crate::base::problem::Problem;
use crate::config::Config;
use crate::log_limit::LogLimit;

const MAX_RUN_MESSAGES: usize = 10_000;
const IDLE_WAIT: Duration = Duration::from_millis(200);
const REPORT_POLL: Duration = Duration::from_millis(2);
const RETRY_AFTER: Duration = Duration::from_secs(1);
const MAX_IDEMPOTENT_IN_FLIGHT: u32 = 5;

const DEFAULTS: [(&str, &str); 4] = [
    // A message waits for as long as its brokers are down.
    ("message.timeout.ms", "0"),
    // A broker's limit applies after compression, which brings a city's plan well within it.
    ("compression.codec", "gzip"),
    ("message.max.bytes", "268435456"),
    // This is how long a missing topic is taken to be still on its way.
    ("topic.metadata.propagation.max.ms", "2000"),
];

/// A writer empties one queue, on a thread of its own.
pub struct Writer {
    config: Config,
    queue: Arc<OutputQueue>,
    producer: Producer,
    /// This shrinks while runs are too large for the topic, until the one message to blame is found.
    run_messages: usize,
    should_omit_payload: bool,
    log_limit: LogLimit<()>,
}

impl Writer {
    pub fn new(config: &Config, queue: Arc<OutputQueue>) -> Result<Self, Problem> {
        Ok(Self {
            producer: producer(config, &queue)?,
            config: config.clone(),
            queue,
            run_messages: MAX_RUN_MESSAGES,
            should_omit_payload: false,
            log_limit: LogLimit::default(),
        })
    }

    /// Runs until the queue is closed. Nothing is sent while `may_send` is false.
    pub fn run(mut self, may_send: impl Fn() -> bool) {
        while !self.queue.is_closed() {
            let messages = self.queue.oldest(self.run_messages, IDLE_WAIT);
            self.producer.poll(Duration::ZERO);
            if messages.is_empty() {
                continue;
            }
            if !may_send() {
                std::thread::sleep(IDLE_WAIT);
                continue;
            }
            match self.deliver(&messages) {
                Ok(()) => {
                    self.run_messages = (2 * self.run_messages).min(MAX_RUN_MESSAGES);
                    self.should_omit_payload = false;
                }
                Err(fault) => self.prepare_retry(&fault, &messages),
            }
        }
    }

    /// Sends as many of the messages as the producer has room for, and acknowledges those before any refusal.
    fn deliver(&self, messages: &[Arc<Outgoing>]) -> Result<(), Fault> {
        let mut outcomes = Vec::new();
        for (number, message) in messages.iter().enumerate() {
            match self.send(number, message) {
                Ok(()) => outcomes.push(None),
                Err(fault) if outcomes.is_empty() => return Err(fault),
                Err(_) => break,
            }
        }
        let context = self.producer.context();
        let mut delivered = 0;
        while delivered < outcomes.len() && !self.queue.is_closed() {
            self.producer.poll(REPORT_POLL);
            for (number, offset) in context.take_deliveries() {
                outcomes[number] = Some(offset);
            }
            let newly = outcomes[delivered..].iter().take_while(|each| matches!(each, Some(Ok(_)))).count();
            if newly > 0 {
                self.queue.acknowledge(newly);
                delivered += newly;
            }
            if let Some(Some(Err(error))) = outcomes.get(delivered) {
                return Err(context.explain(error.clone()));
            }
            if let Some(fault) = context.take_fault()
                && newly == 0
            {
                if fault.is_about_credentials() || self.producer.client().fatal_error().is_some() {
                    return Err(fault);
                }
                self.report(&fault);
            }
        }
        Ok(())
    }

    fn send(&self, number: usize, message: &Outgoing) -> Result<(), Fault> {
        let mut headers = OwnedHeaders::new();
        for (name, value) in &message.headers {
            headers = headers.insert(Header { key: name, value: Some(value) });
        }
        let mut payload = message.payload.as_slice();
        if self.should_omit_payload {
            headers =
                headers.insert(Header { key: "omitted_bytes", value: Some(&payload.len().to_string()) });
            payload = &[];
        }
        let record = BaseRecord::with_opaque_to(&self.queue.topic.name, number);
        let sent = self.producer.send(record.key(&message.key).payload(payload).headers(headers));
        sent.map_err(|(error, _)| self.producer.context().explain(error))
    }

    fn report(&self, fault: &Fault) {
        if self.log_limit.allows(()) {
            tracing::error!(output = self.queue.name, topic = %self.queue.topic, %fault, "the output is failing");
        }
        self.queue.fail(fault.to_string());
    }

    /// Replaces the producer, which forgets what was under way and reads the credentials again.
    fn prepare_retry(&mut self, fault: &Fault, messages: &[Arc<Outgoing>]) {
        let is_too_large = matches!(fault.code, Code::MessageSizeTooLarge | Code::MessageBatchTooLarge);
        if is_too_large && messages.len() > 1 {
            self.run_messages = messages.len().isqrt();
        } else if is_too_large && messages[0].is_payload_optional && !self.should_omit_payload {
            self.run_messages = 1;
            self.should_omit_payload = true;
        } else {
            self.report(fault);
            std::thread::sleep(RETRY_AFTER);
        }
        // The old producer cannot be used again, since its late reports would be taken for those of the next run.
        while !self.queue.is_closed() {
            match producer(&self.config, &self.queue) {
                Ok(producer) => {
                    self.producer = producer;
                    return;
                }
                Err(problem) => self.queue.fail(problem.to_string()),
            }
            std::thread::sleep(RETRY_AFTER);
        }
    }
}

fn producer(config: &Config, queue: &OutputQueue) -> Result<Producer, Problem> {
    let mut defaults = DEFAULTS.to_vec();
    // Either of these keeps a retry from overtaking a later message.
    defaults.push(if allows_idempotence(config)? {
        ("enable.idempotence", "true")
    } else {
        ("max.in.flight", "1")
    });
    client::create(config, &queue.topic.brokers, &defaults, &[])
}

/// Returns false if one of the user's settings rules idempotence out.
fn allows_idempotence(config: &Config) -> Result<bool, Problem> {
    for key in config.kafka.settings.keys() {
        let value = config.kafka_setting(key)?.unwrap_or_default();
        let rules_it_out = match key.as_str() {
            "enable.idempotence" => matches!(value.to_lowercase().as_str(), "false" | "f" | "0"),
            "acks" | "request.required.acks" => !matches!(value.as_str(), "all" | "-1"),
            "retries" | "message.send.max.retries" => value == "0",
            "max.in.flight" | "max.in.flight.requests.per.connection" => {
                value.parse().is_ok_and(|requests: u32| requests > MAX_IDEMPOTENT_IN_FLIGHT)
            }
            _ => false,
        };
        if rules_it_out {
            return Ok(false);
        }
    }
    Ok(true)
}
