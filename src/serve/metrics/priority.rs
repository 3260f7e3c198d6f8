//! The metrics of signal priority.

use super::scrape::Scrape;
use crate::engine::priority::{Cause, ControllerLog, Counts};
use crate::network::Signal;
use crate::runtime::shared_state::{SharedState, Totals};

pub(super) fn signals(scrape: &Scrape, shared: &SharedState, totals: &Totals, counted: &Totals) {
    let network = &totals.loaded.network;
    let now = shared.now();
    let has_log = shared.config.signal_events.source.is_some();
    let silent_radios = totals.signals.radios.silent().count() as f64;
    scrape.gauge(("silent_radios", "Buses whose priority radios seem dead."), &[], silent_radios);
    for signal in &network.signals {
        if has_log {
            requests(scrape, &signal.id, counted.signals.logs.get(&signal.id));
        }
        let health = totals.signals.get(&signal.id);
        scrape.flag(
            ("signal_failing", "1 while a signal is not granting priority."),
            &[("signal", &*signal.id)],
            health.is_some_and(|health| health.is_failing(now)),
        );
        for &route in &signal.routes {
            let route_id = &*network[route].id;
            let counts = counted
                .signals
                .get(&signal.id)
                .and_then(|health| health.by_route.get(route_id))
                .copied()
                .unwrap_or_default();
            passages(scrape, signal, route_id, counts, has_log);
        }
    }
}

fn requests(scrape: &Scrape, signal_id: &str, log: Option<&ControllerLog>) {
    let labels = &[("signal", signal_id)];
    let requests = log.map_or(0, |log| log.request_count);
    let served = log.map_or(0, |log| log.served_count);
    scrape.counter(("priority_requests_total", "Requests in the controller's log."), labels, requests);
    scrape.counter(
        ("priority_requests_served_total", "Requests that the controller acted on."),
        labels,
        served,
    );
}

fn passages(scrape: &Scrape, signal: &Signal, route_id: &str, counts: Counts, has_log: bool) {
    let not_eligible = signal.min_lateness_secs.is_some().then_some(("not_eligible", counts.not_eligible));
    let signal = ("signal", &*signal.id);
    let route = ("route", route_id);
    for cause in Cause::ALL.into_iter().filter(|cause| has_log || !cause.needs_log()) {
        scrape.counter(
            ("priority_misses_total", "Buses stopped at a signal where they have priority."),
            &[signal, route, ("cause", cause.name())],
            counts.misses(cause),
        );
    }
    let verdicts = [("passed", counts.passed), ("missed", counts.missed()), ("unknown", counts.unknown)];
    for (verdict, count) in verdicts.into_iter().chain(not_eligible) {
        scrape.counter(
            ("priority_passages_total", "Passages by buses that have priority."),
            &[signal, route, ("verdict", verdict)],
            count,
        );
    }
    scrape.counter(
        ("priority_at_risk_total", "Dwells flagged as about to outlast a priority window."),
        &[signal, route],
        counts.at_risk,
    );
}
