//! The output topics. Delivery is at least once, and each message has an `id` that is the same in every copy.

use std::collections::BTreeMap;
use std::sync::Arc;
use std::time::{Duration, Instant};

use serde_json::{Value, json};

use super::tasks::Tasks;
use crate::base::ids::{CorridorId, Key, VehicleId};
use crate::base::problem::Problem;
use crate::base::time::Time;
use crate::control::gauge::Gauge;
use crate::control::incident::Incident;
use crate::control::planning::plan_state::PlanState;
use crate::control::view::CorridorView;
use crate::engine::priority::{Cause, PassageVerdict};
use crate::engine::track::observation::Visit;
use crate::ingest::intake::DeadLetter;
use crate::kafka::queue::{Outgoing, OutputQueue};
use crate::kafka::writer::Writer;
use crate::log_limit::LogLimit;
use crate::network::Network;
use crate::proto::v1;
use crate::runtime::shared_plans::SharedPlans;
use crate::runtime::shared_state::SharedState;
use crate::serve::json::to_json;
use crate::serve::wire;
use crate::service::{ServiceChange, ServiceChanges};

const FLUSH_TIMEOUT: Duration = Duration::from_secs(2);

/// This queues messages for the output topics. A message whose topic is not configured is not made.
pub struct Outputs {
    shared: Arc<SharedState>,
    /// The version of each corridor's plan that was last queued.
    plan_versions: BTreeMap<CorridorId, u64>,
    /// Each corridor's changes, as they were last queued.
    sent_changes: BTreeMap<CorridorId, ServiceChanges>,
    /// The open incidents that have been queued, each with the event that it was last sent for.
    sent_incidents: BTreeMap<Key, &'static str>,
    log_limit: LogLimit,
}

impl Outputs {
    /// Starts a writer for each topic. They stop when this is dropped.
    pub fn start(tasks: &mut Tasks, shared: Arc<SharedState>) -> Result<Self, Problem> {
        let outputs = Self {
            shared,
            plan_versions: BTreeMap::new(),
            sent_changes: BTreeMap::new(),
            sent_incidents: BTreeMap::new(),
            log_limit: LogLimit::default(),
        };
        for queue in &outputs.shared.outputs {
            let writer = Writer::new(&outputs.shared.config, queue.clone())?;
            let lease = outputs.shared.lease.clone();
            tasks.spawn_thread("output writer", move || {
                // The next owner reads the same records again, and sends their messages itself.
                writer.run(|| lease.is_held());
                Ok(())
            });
        }
        Ok(outputs)
    }

    fn queue(&self, name: &str) -> Option<&Arc<OutputQueue>> {
        self.shared.outputs.iter().find(|queue| queue.name == name)
    }

    fn send(&self, queue: &OutputQueue, message: Outgoing) {
        if !queue.push(message) && self.log_limit.allows(queue.name) {
            tracing::error!(output = queue.name, "too many messages are waiting, so new ones are dropped");
        }
    }

    /// `key` keeps related messages in one partition, and so in order.
    fn send_json(&self, queue: &OutputQueue, key: &str, id: &str, mut json: Value) {
        json["id"] = id.into();
        let message = Outgoing {
            key: key.to_owned(),
            payload: json.to_string().into_bytes(),
            headers: vec![("id", id.to_owned())],
            is_payload_optional: false,
        };
        self.send(queue, message);
    }

    pub fn send_visit(&self, network: &Network, vehicle: &VehicleId, visit: &Visit) {
        let Some(queue) = self.queue("stop_visits") else { return };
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
        self.send_json(queue, vehicle, &id, message);
    }

    pub fn send_miss(&self, network: &Network, passage: &PassageVerdict) {
        let Some(queue) = self.queue("priority_misses") else { return };
        let message = json!({
            "signal_id": passage.signal,
            "vehicle_id": passage.vehicle,
            "route_id": passage.route,
            "time": passage.time.rfc3339(&network.zone).to_string(),
            "delay_secs": passage.delay_secs.map(f64::round),
            "cause": passage.verdict.cause().map(Cause::name),
        });
        let id = format!("{}/{}/{}", passage.signal, passage.vehicle, passage.time.millis());
        self.send_json(queue, &passage.signal, &id, message);
    }

    pub fn send_reading(&self, corridor: &CorridorId, gauge: &Gauge) {
        let Some(queue) = self.queue("efficiency") else { return };
        let Some(reading) = &gauge.latest else { return };
        let status = wire::reading(corridor, gauge, reading.rate.as_ref().map_err(|&absence| absence));
        let id = format!("{corridor}/{}", reading.time.millis());
        self.send_json(queue, corridor, &id, to_json(&status));
    }

    /// Sends the plan in force, if this run has not sent that version.
    pub fn send_plan(&mut self, view: &CorridorView, plans: &SharedPlans) {
        let Some(queue) = self.queue("plans").cloned() else { return };
        let corridor = &view.corridor().name;
        let plan_state = plans.get(corridor);
        let version = plan_state.active.version;
        let last_sent = self.plan_versions.insert(corridor.clone(), version);
        if last_sent != Some(version) {
            let plan = wire::plan(
                &self.shared,
                view,
                &plan_state,
                wire::DEFAULT_HORIZON_MINUTES,
                &wire::DepartureCache::default(),
            );
            self.send_json(&queue, corridor, &format!("{corridor}/{version}"), to_json(&plan.into_message()));
        }
    }

    /// Sends the changes that have been made, extended or ended since they were last sent.
    pub fn send_changes(&mut self, view: &CorridorView, plans: &SharedPlans) {
        let Some(queue) = self.queue("service_changes").cloned() else { return };
        let corridor = &view.corridor().name;
        let changes = plans.get(corridor).active.changes.clone();
        let sent = self.sent_changes.insert(corridor.clone(), changes.clone()).unwrap_or_default();
        if Arc::ptr_eq(&sent, &changes) {
            return;
        }
        let now = self.shared.now();
        let send = |event: &str, change: &ServiceChange, time: Time| {
            // A change is made and ended once, but may be extended often.
            let new_end =
                if event == "extended" { format!("/{}", change.end.millis()) } else { String::new() };
            let message = v1::ServiceChangeEvent {
                id: format!("{corridor}/{}/{event}{new_end}", change.id),
                event: event.to_owned(),
                time: wire::timestamp(time),
                corridor: corridor.to_string(),
                change: Some(wire::service_change(&view.network, change)),
            };
            self.send_json(&queue, corridor, &message.id, to_json(&message));
        };
        for old in sent.iter().filter(|old| changes.iter().all(|change| change.id != old.id)) {
            send("ended", old, now.min(old.end));
        }
        for change in changes.iter() {
            match sent.iter().find(|old| old.id == change.id) {
                None => send("made", change, change.made),
                Some(old) if old.end != change.end => send("extended", change, now),
                Some(_) => {}
            }
        }
    }

    /// Sends the incidents that have opened, or been acknowledged or dismissed, if this run has not sent them so.
    pub fn send_open_incidents(&mut self, view: &CorridorView, plans: &SharedPlans) {
        if self.queue("incidents").is_none() {
            return;
        }
        let plan_state = plans.get(&view.corridor().name);
        for incident in &view.logbook.incidents.open {
            let event = match plan_state.acknowledgement(incident.id) {
                Some(acknowledgement) if acknowledgement.is_dismissal => "dismissed",
                Some(_) => "acknowledged",
                None => self.sent_incidents.get(&incident.id).copied().unwrap_or("opened"),
            };
            if self.sent_incidents.insert(incident.id, event) != Some(event) {
                self.send_incident(view, &plan_state, incident, event);
            }
        }
    }

    /// Sends the incidents that the view's minute has closed.
    pub fn send_closed_incidents(&mut self, view: &CorridorView, plans: &SharedPlans) {
        for incident in &view.logbook.just_closed {
            self.sent_incidents.remove(&incident.id);
            self.send_incident(view, &plans.get(&view.corridor().name), incident, "closed");
        }
    }

    fn send_incident(&self, view: &CorridorView, plan_state: &PlanState, incident: &Incident, event: &str) {
        let Some(queue) = self.queue("incidents") else { return };
        let message =
            json!({ "event": event, "incident": to_json(&wire::incident(view, plan_state, None, incident)) });
        self.send_json(queue, &incident.id.to_string(), &format!("{}/{event}", incident.id), message);
    }

    pub fn send_dead_letter(&self, letter: DeadLetter) {
        let Some(queue) = self.queue("dead_letters") else { return };
        let message = Outgoing {
            headers: vec![("id", letter.id.clone()), ("reason", letter.reason.name().to_owned())],
            key: letter.id,
            payload: letter.payload,
            // One huge record from outside must not hold up every checkpoint. Its id says where to find it.
            is_payload_optional: true,
        };
        self.send(queue, message);
    }

    /// Waits a short while for every message to be delivered.
    pub fn flush(&self) -> Result<(), Problem> {
        let deadline = Instant::now() + FLUSH_TIMEOUT;
        for queue in &self.shared.outputs {
            queue.flush(deadline)?;
        }
        Ok(())
    }
}

impl Drop for Outputs {
    fn drop(&mut self) {
        for queue in &self.shared.outputs {
            queue.close();
        }
    }
}
