//! The Prometheus metrics.
//!
//! Each scrape fills a new recorder from the views. So a figure that is not known is simply not there, a removed
//! signal leaves no dead series, and counters are the checkpointed totals.

use std::sync::atomic::{AtomicU64, Ordering};

use metrics::{Key, Label, Level, Metadata, Recorder};
use metrics_exporter_prometheus::{PrometheusBuilder, PrometheusRecorder};

use super::registry::NetworkRegistry;
use crate::control::efficiency::shortfall;
use crate::control::plan_state::PlanState;
use crate::control::view::CorridorView;
use crate::engine::output::Absence;
use crate::engine::priority::Cause;
use crate::event::{Rejection, Stream};
use crate::runtime::shared_plans::SharedPlans;
use crate::runtime::shared_state::{SharedState, Totals};

/// A name without its `headwayd_` prefix, and its help text.
type Metric = (&'static str, &'static str);
type Labels<'a> = &'a [(&'static str, &'a str)];

struct Scrape<'a> {
    recorder: &'a PrometheusRecorder,
    /// A label on every series, in a cluster.
    network: Option<&'a str>,
}

const ORIGIN: Metadata = Metadata::new("headwayd", Level::INFO, None);

impl Scrape<'_> {
    fn key(&self, (name, _): Metric, labels: Labels) -> Key {
        // The exporter takes a backslash before a quote or another backslash for an escape already made.
        let labels = labels
            .iter()
            .copied()
            .chain(self.network.map(|name| ("network", name)))
            .map(|(label, value)| Label::new(label, value.replace('\\', "\\\\")));
        Key::from_parts(format!("headwayd_{name}"), labels.collect::<Vec<_>>())
    }

    fn gauge(&self, metric: Metric, labels: Labels, value: impl Into<Option<f64>>) {
        if let Some(value) = value.into() {
            let key = self.key(metric, labels);
            self.recorder.describe_gauge(key.name().to_owned().into(), None, metric.1.into());
            self.recorder.register_gauge(&key, &ORIGIN).set(value);
        }
    }

    fn flag(&self, metric: Metric, labels: Labels, is_set: bool) {
        self.gauge(metric, labels, f64::from(is_set));
    }

    fn counter(&self, metric: Metric, labels: Labels, value: u64) {
        let key = self.key(metric, labels);
        self.recorder.describe_counter(key.name().to_owned().into(), None, metric.1.into());
        self.recorder.register_counter(&key, &ORIGIN).absolute(value);
    }
}

pub fn render(registry: &NetworkRegistry) -> String {
    let recorder = PrometheusBuilder::new().build_recorder();
    for hosted in registry.networks.iter() {
        let (scrape, api) =
            (Scrape { recorder: &recorder, network: hosted.network.as_deref() }, hosted.api());
        if hosted.network.is_some() {
            scrape.flag(
                ("network_owned", "1 if this member of the cluster is running the network."),
                &[],
                api.is_ok(),
            );
        }
        api.iter().for_each(|api| network(&scrape, &api.shared, &api.plans));
    }
    let scrape = Scrape { recorder: &recorder, network: None };
    scrape.flag(("build_info", "Always 1."), &[("version", env!("CARGO_PKG_VERSION"))], true);
    recorder.handle().render()
}

fn network(scrape: &Scrape, shared: &SharedState, plans: &SharedPlans) {
    let totals = shared.totals();
    for view in shared.corridors() {
        corridor(scrape, shared, &view, &plans.get(&view.corridor().name));
        routes(scrape, shared, &view, &totals);
    }
    signals(scrape, shared, &totals);
    streams(scrape, shared, &totals);
    let (counters, read) = (&shared.counters, |count: &AtomicU64| count.load(Ordering::Relaxed));
    for (outcome, count) in [("written", &counters.checkpoints), ("failed", &counters.checkpoint_failures)] {
        scrape.counter(
            ("checkpoints_total", "Checkpoints since the start."),
            &[("outcome", outcome)],
            read(count),
        );
    }
    scrape.counter(
        ("reload_failures_total", "New timetables that were refused."),
        &[],
        read(&counters.reload_failures),
    );
    scrape.counter(
        ("outputs_dropped_total", "Messages that an output topic did not get."),
        &[],
        read(&counters.outputs_dropped),
    );
    scrape.gauge(
        ("event_time_seconds", "The engine's clock, as Unix time."),
        &[],
        totals.now.map(|now| now.unix_secs()),
    );
    scrape.flag(("simulated", "1 if the records come from the demo."), &[], shared.config.is_simulated);
}

fn corridor(scrape: &Scrape, shared: &SharedState, view: &CorridorView, plan_state: &PlanState) {
    let name = ("corridor", &*view.corridor().name);
    let (labels, rate, period) = (&[name], shared.rate(view), view.gauge.resilience);
    scrape.gauge(
        ("efficiency_ratio", "The lowest cost over the cost of what is running."),
        labels,
        rate.ok().map(|rate| rate.efficiency()),
    );
    scrape.gauge(
        ("resilience_ratio", "The mean efficiency rate of the service period."),
        labels,
        period.map(|period| period.resilience),
    );
    scrape.gauge(
        ("recovery_seconds", "Time below level A in the service period."),
        labels,
        period.map(|period| 60.0 * period.recovery_minutes),
    );
    for absence in Absence::ALL {
        scrape.flag(
            ("efficiency_absent", "1 for the reason that there is no rate."),
            &[name, ("reason", absence.name())],
            rate.err() == Some(absence),
        );
    }
    if let Ok(rate) = rate {
        for cause in shortfall::Cause::ALL {
            let share = rate.cost_of(cause) / rate.cost.max(1e-9);
            scrape.gauge(
                ("shortfall_ratio", "The share of the cost that is lost to a cause."),
                &[name, ("cause", cause.name())],
                share,
            );
        }
        scrape.flag(
            ("demand_assumed", "1 if demand is assumed, not measured."),
            labels,
            !view.settings.has_taps,
        );
    }
    scrape.flag(
        ("service_scheduled", "1 while the timetable has a bus in service."),
        labels,
        shared.is_service_due(view),
    );
    scrape.gauge(
        ("plan_version", "The version of the plan in force."),
        labels,
        plan_state.active.version as f64,
    );
    scrape.flag(
        ("proposal_open", "1 while a proposal awaits a decision."),
        labels,
        plan_state.open_proposal(shared.now()).is_some(),
    );
}

fn routes(scrape: &Scrape, shared: &SharedState, view: &CorridorView, totals: &Totals) {
    for route in view.gauge.latest.iter().flat_map(|reading| &reading.routes) {
        let labels = &[("corridor", &*view.corridor().name), ("route", &*route.route)];
        let spacing = totals.counts.spacing.get(&route.route).copied().unwrap_or_default();
        scrape.counter(("headways_total", "Headways seen at the route's stops."), labels, spacing.headways);
        scrape.counter(
            ("bunches_total", "Headways under a quarter of the scheduled one."),
            labels,
            spacing.bunches,
        );
        scrape.counter(
            ("gaps_total", "Headways over one and a half times the scheduled one."),
            labels,
            spacing.gaps,
        );
        if shared.is_stale(Stream::Positions) {
            continue;
        }
        let (gaps, scheduled_secs) = (route.regularity, route.scheduled_headway_secs);
        scrape.gauge(
            ("headway_seconds", "The recent mean headway."),
            labels,
            gaps.map(|gaps| gaps.mean_secs),
        );
        scrape.gauge(("scheduled_headway_seconds", "The timetable's headway."), labels, scheduled_secs);
        scrape.gauge(
            ("headway_variation_ratio", "The headways' coefficient of variation."),
            labels,
            gaps.map(|gaps| gaps.sd_secs / gaps.mean_secs),
        );
        let excess_secs = gaps.zip(scheduled_secs).map(|(gaps, scheduled)| gaps.excess_wait_secs(scheduled));
        scrape.gauge(
            ("excess_wait_seconds", "The mean wait beyond that for even, scheduled buses."),
            labels,
            excess_secs,
        );
        scrape.gauge(
            ("buses_tracked", "Buses in service that are being tracked."),
            labels,
            f64::from(route.tracked_buses),
        );
        scrape.gauge(
            ("buses_scheduled", "Buses that the timetable has in service."),
            labels,
            f64::from(route.scheduled_buses),
        );
        let tracked_share = (route.scheduled_trips > 0)
            .then(|| (f64::from(route.tracked_trips) / f64::from(route.scheduled_trips)).min(1.0));
        scrape.gauge(
            ("trips_tracked_ratio", "The share of scheduled trips being followed."),
            labels,
            tracked_share,
        );
    }
}

fn signals(scrape: &Scrape, shared: &SharedState, totals: &Totals) {
    let (network, now) = (&totals.loaded.network, shared.now());
    for signal in &network.signals {
        let (name, health) = (("signal", &*signal.id), totals.signals.get(&signal.id));
        scrape.flag(
            ("signal_failing", "1 while a signal is not granting priority."),
            &[name],
            health.is_some_and(|health| health.is_failing(now)),
        );
        for route in signal.routes.iter().map(|&route| ("route", &*network[route].id)) {
            let counts = health.and_then(|health| health.by_route.get(route.1)).copied().unwrap_or_default();
            for cause in Cause::ALL {
                scrape.counter(
                    ("priority_misses_total", "Buses stopped at a signal where they have priority."),
                    &[name, route, ("cause", cause.name())],
                    counts.misses(cause),
                );
            }
            for (verdict, count) in [
                ("passed", counts.passed),
                ("missed", counts.dwell_overrun + counts.other),
                ("unknown", counts.unknown),
            ] {
                scrape.counter(
                    ("priority_passages_total", "Passages by buses that have priority."),
                    &[name, route, ("verdict", verdict)],
                    count,
                );
            }
            scrape.counter(
                ("priority_at_risk_total", "Dwells flagged as about to outlast a priority window."),
                &[name, route],
                counts.at_risk,
            );
        }
    }
}

fn streams(scrape: &Scrape, shared: &SharedState, totals: &Totals) {
    const EVENTS: Metric = ("events_total", "Records read, by whether they were used or why not.");
    for stream in shared.streams() {
        let (name, tally) = (("stream", stream.name()), totals.counts.tally(stream));
        scrape.counter(EVENTS, &[name, ("outcome", "used")], tally.used);
        for reason in Rejection::ALL.iter().filter(|&&reason| reason != Rejection::Unmatched) {
            scrape.counter(
                EVENTS,
                &[name, ("outcome", reason.name())],
                tally.rejected.get(reason).copied().unwrap_or(0),
            );
        }
        scrape.flag(
            ("feed_stale", "1 while a stream brings no usable record."),
            &[name],
            shared.is_stale(stream),
        );
        scrape.gauge(
            ("feed_silence_seconds", "Time since a record was last used."),
            &[name],
            shared.silence(stream).as_secs_f64(),
        );
        scrape.gauge(
            ("consumer_lag_records", "Records in Kafka that are still to be read."),
            &[name],
            shared.sources.lag(stream).map(|lag| lag as f64),
        );
    }
    let counts = &totals.counts;
    scrape.counter(
        ("positions_matched_total", "Positions that were on a trip's pattern."),
        &[],
        counts.matched_pings,
    );
    for (known, count) in [
        ("true", counts.pings_with_known_trip),
        ("false", counts.pings_with_trip - counts.pings_with_known_trip),
    ] {
        scrape.counter(
            ("trip_ids_total", "Positions that name a trip, by whether the timetable has it."),
            &[("known", known)],
            count,
        );
    }
    scrape.counter(
        ("taps_unmatched_total", "Accepted taps for which no bus turned out to be at a stop."),
        &[],
        totals.unmatched_taps,
    );
    scrape.counter(
        ("taps_unchained_total", "Taps whose card was not remembered, for lack of room."),
        &[],
        totals.unchained_taps,
    );
}
