//! The Prometheus metrics.
//!
//! Each scrape fills a new recorder from the views. So a figure that is not known is simply not there, a removed
//! signal leaves no dead series.

mod corridor;
mod feeds;
mod priority;
mod scrape;

use std::sync::atomic::{AtomicU64, Ordering};

use metrics_exporter_prometheus::PrometheusBuilder;

use self::corridor::{efficiency, forecasts, incidents, plan, routes};
use self::feeds::{matching, streams};
use self::priority::signals;
use self::scrape::Scrape;
use super::registry::NetworkRegistry;
use crate::base::time::{DAY_SECS, Time};
use crate::runtime::shared_plans::SharedPlans;
use crate::runtime::shared_state::{SharedState, Totals};

/// Returns every metric in Prometheus's text format.
pub fn render(registry: &NetworkRegistry) -> String {
    let recorder = PrometheusBuilder::new().build_recorder();
    for hosted in registry.networks.iter() {
        let scrape = Scrape { recorder: &recorder, network: hosted.network.as_deref() };
        let api = hosted.api();
        if hosted.network.is_some() {
            scrape.flag(
                ("network_owned", "1 if this member of the cluster is running the network."),
                &[],
                api.is_ok(),
            );
        }
        if let Ok(api) = api {
            network(&scrape, &api.shared, &api.plans);
        }
    }
    let scrape = Scrape { recorder: &recorder, network: None };
    scrape.flag(("build_info", "Always 1."), &[("version", env!("CARGO_PKG_VERSION"))], true);
    let refusals = registry.credentials.tokens.refusals();
    scrape.counter(("refused_calls_total", "Calls that lacked a token that allows them."), &[], refusals);
    recorder.handle().render()
}

fn network(scrape: &Scrape, shared: &SharedState, plans: &SharedPlans) {
    let totals = shared.totals();
    let counters = shared.counters();
    for view in shared.corridors() {
        efficiency(scrape, shared, &view);
        forecasts(scrape, shared, &view, &counters);
        let plan_state = plans.get(&view.corridor().name);
        plan(scrape, shared, &view, &plan_state);
        incidents(scrape, &view, &plan_state, &counters);
        routes(scrape, shared, &view, &counters.totals);
    }
    signals(scrape, shared, &totals, &counters.totals);
    streams(scrape, shared, &counters.totals);
    matching(scrape, &counters.totals);
    outputs(scrape, shared);
    daemon(scrape, shared, &totals);
}

fn outputs(scrape: &Scrape, shared: &SharedState) {
    let mut dropped = 0;
    for queue in &shared.outputs {
        let labels = &[("output", queue.name)];
        let health = queue.health();
        scrape.flag(
            ("output_failing", "1 while an output topic takes no messages."),
            labels,
            health.problem.is_some(),
        );
        scrape.gauge(
            ("output_waiting_messages", "Messages that an output topic has yet to acknowledge."),
            labels,
            health.waiting as f64,
        );
        dropped += health.dropped;
    }
    scrape.counter(("outputs_dropped_total", "Messages that an output topic did not get."), &[], dropped);
}

fn daemon(scrape: &Scrape, shared: &SharedState, totals: &Totals) {
    let work = &shared.work;
    let read = |count: &AtomicU64| count.load(Ordering::Relaxed);
    for (outcome, count) in [("written", &work.checkpoints), ("failed", &work.checkpoint_failures)] {
        scrape.counter(
            ("checkpoints_total", "Checkpoints since the start."),
            &[("outcome", outcome)],
            read(count),
        );
    }
    scrape.counter(
        ("reload_failures_total", "New timetables that were refused."),
        &[],
        read(&work.reload_failures),
    );
    if shared.config.archive.folder.is_some() {
        scrape.counter(
            ("unarchived_records_total", "Records that could not be written to the archive."),
            &[],
            read(&work.unarchived_records),
        );
    }
    scrape.gauge(
        ("event_time_seconds", "The engine's clock, as Unix time."),
        &[],
        totals.now.map(|now| now.unix_secs()),
    );
    let network = &totals.loaded.network;
    let end = network.dates().map(|(_, last)| Time::service_origin(last, &network.zone).plus_secs(DAY_SECS));
    scrape.gauge(
        ("timetable_remaining_seconds", "Time until the end of the timetable's last day."),
        &[],
        end.map(|end| end.secs_since(shared.now()).round()),
    );
    scrape.flag(("simulated", "1 if the records come from the demo."), &[], shared.config.is_simulated);
}
