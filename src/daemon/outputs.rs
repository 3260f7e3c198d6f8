//! The output topics. Delivery is at least once, and each message has an `id` that is the same in every copy.

use std::collections::BTreeMap;
use std::sync::Arc;
use std::sync::atomic::Ordering;
use std::time::Duration;

use rdkafka::ClientContext;
use rdkafka::config::RDKafkaLogLevel;
use rdkafka::error::KafkaError;
use rdkafka::message::{DeliveryResult, Header, OwnedHeaders};
use rdkafka::producer::{BaseRecord, Producer, ProducerContext, ThreadedProducer};
use serde_json::{Value, json};

use crate::base::ids::{CorridorId, VehicleId};
use crate::base::problem::Problem;
use crate::base::time::Time;
use crate::config::{Config, Topic};
use crate::control::efficiency::Gauge;
use crate::control::view::CorridorView;
use crate::engine::priority::{Cause, PassageVerdict};
use crate::engine::track::observation::Visit;
use crate::event::Stream;
use crate::ingest::intake::DeadLetter;
use crate::kafka::client::{bad_settings, client_config};
use crate::network::Network;
use crate::runtime::shared_plans::SharedPlans;
use crate::runtime::shared_state::SharedState;
use crate::serve::json::to_json;
use crate::serve::wire;

const FLUSH_TIMEOUT: Duration = Duration::from_secs(1);

/// Messages never time out, so the queue's bounds decide when one is dropped.
const PRODUCER_DEFAULTS: [(&str, &str); 4] = [
    ("message.timeout.ms", "0"),
    ("queue.buffering.max.messages", "500000"),
    ("queue.buffering.max.kbytes", "262144"),
    ("message.max.bytes", "33554432"),
];

/// This receives a producer's delivery reports, and counts the messages that were dropped.
struct DeliveryMonitor {
    shared: Arc<SharedState>,
}

impl DeliveryMonitor {
    fn count_dropped(&self, error: &KafkaError) {
        self.shared.counters.outputs_dropped.fetch_add(1, Ordering::Relaxed);
        if self.shared.sources.may_log(Stream::Positions, "output") {
            tracing::error!(%error, "a message for an output topic was dropped");
        }
    }
}

impl ClientContext for DeliveryMonitor {
    fn log(&self, _: RDKafkaLogLevel, _: &str, message: &str) {
        tracing::debug!(message, "librdkafka");
    }

    fn error(&self, _: KafkaError, reason: &str) {
        tracing::debug!(reason, "librdkafka");
    }
}

impl ProducerContext for DeliveryMonitor {
    type DeliveryOpaque = ();

    fn delivery(&self, result: &DeliveryResult, (): ()) {
        if let Err((error, _)) = result {
            self.count_dropped(error);
        }
    }
}

/// This writes to the output topics. A message whose topic is not configured is not sent.
pub struct Outputs {
    shared: Arc<SharedState>,
    /// There is one producer for each list of brokers.
    producers: BTreeMap<String, ThreadedProducer<DeliveryMonitor>>,
    /// The version of each corridor's plan that was last sent.
    plan_versions: BTreeMap<CorridorId, u64>,
}

impl Outputs {
    pub fn new(config: &Config, shared: Arc<SharedState>) -> Result<Self, Problem> {
        let mut producers = BTreeMap::new();
        for topic in config.kafka.outputs.topics() {
            if !producers.contains_key(&topic.brokers) {
                let client = client_config(config, &topic.brokers, &PRODUCER_DEFAULTS, &[])?;
                let producer = client
                    .create_with_context(DeliveryMonitor { shared: shared.clone() })
                    .map_err(|error| bad_settings(config, &error))?;
                producers.insert(topic.brokers.clone(), producer);
            }
        }
        Ok(Self { shared, producers, plan_versions: BTreeMap::new() })
    }

    fn topics(&self) -> &crate::config::Outputs {
        &self.shared.config.kafka.outputs
    }

    fn send(&self, topic: &Topic, key: &str, payload: &[u8], headers: &[(&str, &str)]) {
        // The next owner reads these records again, and sends their messages itself.
        if !self.shared.lease.wait_until_sure() {
            return;
        }
        let producer = &self.producers[&topic.brokers];
        let mut owned_headers = OwnedHeaders::new();
        for &(name, value) in headers {
            owned_headers = owned_headers.insert(Header { key: name, value: Some(value) });
        }
        let record = BaseRecord::to(&topic.name).key(key).payload(payload).headers(owned_headers);
        if let Err((error, _)) = producer.send(record) {
            producer.context().count_dropped(&error);
        }
    }

    /// `key` keeps related messages in one partition, and so in order.
    fn send_json(&self, topic: &Topic, key: &str, id: &str, mut message: Value) {
        message["id"] = id.into();
        self.send(topic, key, message.to_string().as_bytes(), &[("id", id)]);
    }

    pub fn send_visit(&self, network: &Network, vehicle: &VehicleId, visit: &Visit) {
        let Some(topic) = &self.topics().stop_visits else { return };
        let pattern = &network[visit.pattern];
        let stamp = |time: Time| time.rfc3339(&network.zone).to_string();
        let message = json!({
            "service_date": visit.service_date,
            "trip_id_performed": visit.run_id(vehicle),
            "trip_stop_sequence": visit.ordinal,
            "trip_id_scheduled": visit.trip.map(|trip| &network[trip].id),
            "route_id": network[pattern.route].id,
            "vehicle_id": vehicle,
            "stop_id": network[pattern.calls[visit.call].stop].id,
            "actual_arrival_time": visit.arrival.map(stamp),
            "actual_departure_time": visit.departure.map(stamp),
        });
        let id = format!("{}/{}", visit.run_id(vehicle), visit.ordinal);
        self.send_json(topic, vehicle, &id, message);
    }

    pub fn send_miss(&self, network: &Network, passage: &PassageVerdict) {
        let Some(topic) = &self.topics().priority_misses else { return };
        let message = json!({
            "signal_id": passage.signal,
            "vehicle_id": passage.vehicle,
            "route_id": passage.route,
            "time": passage.time.rfc3339(&network.zone).to_string(),
            "delay_secs": passage.delay_secs.map(f64::round),
            "cause": passage.verdict.cause().map(Cause::name),
        });
        let id = format!("{}/{}/{}", passage.signal, passage.vehicle, passage.time.millis());
        self.send_json(topic, &passage.signal, &id, message);
    }

    pub fn send_reading(&self, corridor: &CorridorId, gauge: &Gauge) {
        let Some(topic) = &self.topics().efficiency else { return };
        let Some(reading) = &gauge.latest else { return };
        let status = wire::reading(corridor, gauge, reading.rate.as_ref().map_err(|&absence| absence));
        let id = format!("{corridor}/{}", reading.time.millis());
        self.send_json(topic, corridor, &id, to_json(&status));
    }

    /// Sends the plan in force, if this run has not sent that version.
    pub fn send_plan(&mut self, view: &CorridorView, plans: &SharedPlans) {
        let Some(topic) = self.topics().plans.clone() else { return };
        let corridor = &view.corridor().name;
        let plan_state = plans.get(corridor);
        let version = plan_state.active.version;
        let last_sent = self.plan_versions.insert(corridor.clone(), version);
        if last_sent != Some(version) {
            let plan = wire::plan(&self.shared, view, &plan_state, wire::DEFAULT_HORIZON_MINUTES);
            self.send_json(&topic, corridor, &format!("{corridor}/{version}"), to_json(&plan));
        }
    }

    pub fn send_dead_letter(&self, letter: &DeadLetter) {
        let Some(topic) = &self.topics().dead_letters else { return };
        self.send(
            topic,
            &letter.id,
            &letter.payload,
            &[("id", &letter.id), ("reason", letter.reason.name())],
        );
    }

    /// Waits a short while for every message to be delivered.
    pub fn flush(&self) -> Result<(), Problem> {
        for (brokers, producer) in &self.producers {
            if producer.flush(FLUSH_TIMEOUT).is_err() {
                return Err(Problem::new(
                    brokers,
                    format_args!("{} output messages are undelivered", producer.in_flight_count()),
                    "check the output brokers and topics",
                ));
            }
        }
        Ok(())
    }
}
