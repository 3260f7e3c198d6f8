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

struct Context(Arc<SharedState>);

impl Context {
    fn lose(&self, error: &KafkaError) {
        self.0.counters.outputs_dropped.fetch_add(1, Ordering::Relaxed);
        if self.0.sources.may_log(Stream::Positions, "output") {
            tracing::error!(%error, "a message for an output topic was dropped");
        }
    }
}

impl ClientContext for Context {
    fn log(&self, _: RDKafkaLogLevel, _: &str, message: &str) {
        tracing::debug!(message, "librdkafka");
    }

    fn error(&self, _: KafkaError, reason: &str) {
        tracing::debug!(reason, "librdkafka");
    }
}

impl ProducerContext for Context {
    type DeliveryOpaque = ();

    fn delivery(&self, result: &DeliveryResult, (): ()) {
        result.as_ref().err().into_iter().for_each(|(error, _)| self.lose(error));
    }
}

pub struct Outputs {
    shared: Arc<SharedState>,
    /// By brokers.
    producers: BTreeMap<String, ThreadedProducer<Context>>,
    plan_versions: BTreeMap<CorridorId, u64>,
}

impl Outputs {
    pub fn new(config: &Config, shared: Arc<SharedState>) -> Result<Self, Problem> {
        let mut producers = BTreeMap::new();
        for topic in config.kafka.outputs.topics() {
            if !producers.contains_key(&topic.brokers) {
                let defaults = [
                    ("message.timeout.ms", "0"),
                    ("queue.buffering.max.messages", "500000"),
                    ("queue.buffering.max.kbytes", "262144"),
                    ("message.max.bytes", "33554432"),
                ];
                let client = client_config(config, &topic.brokers, &defaults, &[])?;
                let producer = client
                    .create_with_context(Context(shared.clone()))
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
        let headers = headers
            .iter()
            .fold(OwnedHeaders::new(), |all, &(key, value)| all.insert(Header { key, value: Some(value) }));
        // The next owner reads these records again, and sends their messages itself.
        if !self.shared.lease.settle() {
            return;
        }
        let producer = &self.producers[&topic.brokers];
        if let Err((error, _)) =
            producer.send(BaseRecord::to(&topic.name).key(key).payload(payload).headers(headers))
        {
            producer.context().lose(&error);
        }
    }

    /// `key` keeps related messages in one partition, and so in order.
    fn send_json(&self, topic: &Topic, key: &str, id: &str, mut message: Value) {
        message["id"] = id.into();
        self.send(topic, key, message.to_string().as_bytes(), &[("id", id)]);
    }

    pub fn visit(&self, network: &Network, vehicle: &VehicleId, visit: &Visit) {
        let Some(topic) = &self.topics().stop_visits else { return };
        let (pattern, stamp) =
            (&network[visit.pattern], |time: Time| time.rfc3339(&network.zone).to_string());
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
        self.send_json(topic, vehicle, &format!("{}/{}", visit.run_id(vehicle), visit.ordinal), message);
    }

    pub fn miss(&self, network: &Network, passage: &PassageVerdict) {
        let Some(topic) = &self.topics().priority_misses else { return };
        let message = json!({
            "signal_id": passage.signal,
            "vehicle_id": passage.vehicle,
            "route_id": passage.route,
            "time": passage.time.rfc3339(&network.zone).to_string(),
            "delay_secs": passage.delay_secs.map(f64::round),
            "cause": passage.verdict.cause().map(Cause::name),
        });
        self.send_json(
            topic,
            &passage.signal,
            &format!("{}/{}/{}", passage.signal, passage.vehicle, passage.time.millis()),
            message,
        );
    }

    pub fn reading(&self, corridor: &CorridorId, gauge: &Gauge) {
        if let Some((topic, reading)) = self.topics().efficiency.as_ref().zip(gauge.latest.as_ref()) {
            let status = wire::reading(corridor, gauge, reading.rate.as_ref().map_err(|&absence| absence));
            self.send_json(
                topic,
                corridor,
                &format!("{corridor}/{}", reading.time.millis()),
                to_json(&status),
            );
        }
    }

    /// Sends the plan in force, if this run has not sent that version.
    pub fn plan(&mut self, view: &CorridorView, plans: &SharedPlans) {
        let Some(topic) = self.topics().plans.clone() else { return };
        let (name, plan_state) = (&view.corridor().name, plans.get(&view.corridor().name));
        if self.plan_versions.insert(name.clone(), plan_state.active.version)
            != Some(plan_state.active.version)
        {
            self.send_json(
                &topic,
                name,
                &format!("{name}/{}", plan_state.active.version),
                to_json(&wire::plan(&self.shared, view, &plan_state, 0)),
            );
        }
    }

    pub fn dead_letter(&self, letter: &DeadLetter) {
        if let Some(topic) = &self.topics().dead_letters {
            self.send(
                topic,
                &letter.id,
                &letter.payload,
                &[("id", &letter.id), ("reason", letter.reason.name())],
            );
        }
    }

    pub fn flush(&self) -> Result<(), Problem> {
        self.producers.iter().try_for_each(|(brokers, producer)| {
            let waiting = |_| {
                Problem::new(
                    brokers,
                    format_args!("{} output messages are undelivered", producer.in_flight_count()),
                    "check the output brokers and topics",
                )
            };
            producer.flush(FLUSH_TIMEOUT).map_err(waiting)
        })
    }
}
