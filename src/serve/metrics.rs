//! The Prometheus metrics.
//!
//! Each scrape fills a new recorder from the views. So a figure that is not known is simply not there, a removed
//! signal leaves no dead series.

use std::sync::atomic::{AtomicU64, Ordering};

use metrics::{Key, Label, Level, Metadata, Recorder};
use metrics_exporter_prometheus::{PrometheusBuilder, PrometheusRecorder};

use super::registry::NetworkRegistry;
use crate::base::time::{DAY_SECS, MINUTE_SECS, Time};
use crate::config::Source;
use crate::control::gauge::forecast::FORECAST_MINUTES;
use crate::control::gauge::shortfall;
use crate::control::incident;
use crate::control::planning::plan_state::PlanState;
use crate::control::view::CorridorView;
use crate::engine::estimate::measurement::DemandSource;
use crate::engine::output::{Absence, RouteStatus};
use crate::engine::priority::{Cause, ControllerLog, Counts};
use crate::event::{Rejection, Stream};
use crate::forecast::score::HORIZONS_MINUTES;
use crate::network::Signal;
use crate::runtime::shared_plans::SharedPlans;
use crate::runtime::shared_state::{Counters, SharedState, Totals};

/// A metric is a name without its `headwayd_` prefix, and its help text.
type Metric = (&'static str, &'static str);
type Labels<'a> = &'a [(&'static str, &'a str)];

/// A scrape collects the series of one network, or of the daemon as a whole.
struct Scrape<'a> {
    recorder: &'a PrometheusRecorder,
    /// In a cluster, this is a label on every series.
    network: Option<&'a str>,
}

/// A cost is taken to be at least this when it divides another.
const MIN_COST: f64 = 1e-9;
const ORIGIN: Metadata = Metadata::new("headwayd", Level::INFO, None);

impl Scrape<'_> {
    fn key(&self, name: &str, labels: Labels) -> Key {
        let network_label = self.network.map(|network| ("network", network));
        let mut escaped = Vec::new();
        for (label, value) in labels.iter().copied().chain(network_label) {
            // The exporter takes a backslash before a quote or another backslash for an escape already made.
            escaped.push(Label::new(label, value.replace('\\', "\\\\")));
        }
        Key::from_parts(format!("headwayd_{name}"), escaped)
    }

    /// A value of `None` adds no series.
    fn gauge(&self, (name, help): Metric, labels: Labels, value: impl Into<Option<f64>>) {
        let Some(value) = value.into() else { return };
        let key = self.key(name, labels);
        self.recorder.describe_gauge(key.name().to_owned().into(), None, help.into());
        self.recorder.register_gauge(&key, &ORIGIN).set(value);
    }

    fn flag(&self, metric: Metric, labels: Labels, is_set: bool) {
        self.gauge(metric, labels, f64::from(is_set));
    }

    fn counter(&self, (name, help): Metric, labels: Labels, value: u64) {
        let key = self.key(name, labels);
        self.recorder.describe_counter(key.name().to_owned().into(), None, help.into());
        self.recorder.register_counter(&key, &ORIGIN).absolute(value);
    }
}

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

fn efficiency(scrape: &Scrape, shared: &SharedState, view: &CorridorView) {
    let name = ("corridor", &*view.corridor().name);
    let labels = &[name];
    let rate = shared.rate(view);
    let period = view.gauge.resilience;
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
        period.map(|period| MINUTE_SECS * period.recovery_minutes),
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
            let share = rate.cost_of(cause) / rate.cost.max(MIN_COST);
            scrape.gauge(
                ("shortfall_ratio", "The share of the cost that is lost to a cause."),
                &[name, ("cause", cause.name())],
                share,
            );
        }
        scrape.flag(
            ("demand_assumed", "1 if demand is assumed or implied, not measured."),
            labels,
            rate.demand != DemandSource::Measured,
        );
        scrape.gauge(
            (
                "usual_efficiency_ratio",
                "The mean efficiency rate in this hour on earlier days of the same kind.",
            ),
            labels,
            view.gauge.latest.as_ref().and_then(|reading| reading.usual_efficiency),
        );
    }
}

fn forecasts(scrape: &Scrape, shared: &SharedState, view: &CorridorView, counters: &Counters) {
    let name = ("corridor", &*view.corridor().name);
    let rates = shared.rate_forecast(view).into_iter().flat_map(|forecast| forecast.rates);
    for (minutes, rate) in FORECAST_MINUTES.into_iter().zip(rates) {
        scrape.gauge(
            ("efficiency_forecast_ratio", "The efficiency rate that is expected later in the hour."),
            &[name, ("horizon", &format!("{minutes}m"))],
            rate,
        );
    }
    let scored = counters.predictions_scored.get(&view.corridor().name);
    for (index, (minutes, score)) in HORIZONS_MINUTES.iter().zip(&view.prediction_scores).enumerate() {
        let horizon = format!("{}-{}m", minutes.start, minutes.end);
        let labels = &[name, ("horizon", &horizon)];
        scrape.counter(
            ("predictions_scored_total", "Predictions that were compared with an arrival."),
            labels,
            scored.map_or(0, |scored| scored[index]),
        );
        if let Some(accuracy) = score.accuracy()
            && !shared.is_stale(Stream::Positions)
        {
            scrape.gauge(
                ("prediction_error_seconds", "The recent mean absolute error of predictions."),
                labels,
                accuracy.error_secs,
            );
            scrape.gauge(
                ("prediction_bias_seconds", "How much later than predicted buses have lately come."),
                labels,
                accuracy.bias_secs,
            );
            scrape.gauge(
                ("prediction_coverage_ratio", "The recent share of arrivals within their 80% interval."),
                labels,
                accuracy.coverage,
            );
        }
    }
}

fn plan(scrape: &Scrape, shared: &SharedState, view: &CorridorView, plan_state: &PlanState) {
    let labels = &[("corridor", &*view.corridor().name)];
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

fn incidents(scrape: &Scrape, view: &CorridorView, plan_state: &PlanState, counters: &Counters) {
    let name = &view.corridor().name;
    for kind in incident::Kind::ALL {
        let labels = &[("corridor", &**name), ("kind", kind.name())];
        let open = || view.open_incidents(plan_state).filter(|incident| incident.trouble.kind == kind);
        let unacknowledged = open().filter(|incident| plan_state.acknowledgement(incident.id).is_none());
        let opened = counters.incidents.get(name).and_then(|log| log.opened.get(&kind));
        scrape.gauge(("incidents_open", "Incidents that are open."), labels, open().count() as f64);
        scrape.gauge(
            ("incidents_unacknowledged", "Open incidents that nobody has taken in hand."),
            labels,
            unacknowledged.count() as f64,
        );
        scrape.counter(
            ("incidents_total", "Incidents that have been opened."),
            labels,
            opened.copied().unwrap_or(0),
        );
    }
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
        scrape.gauge(
            ("hold_compliance_ratio", "The share of recent holds that drivers followed."),
            labels,
            view.compliance.measured_share(&route.route),
        );
        if !shared.is_stale(Stream::Positions) {
            route_gauges(scrape, labels, route);
        }
    }
}

fn route_gauges(scrape: &Scrape, labels: Labels, route: &RouteStatus) {
    let gaps = route.regularity;
    let scheduled_secs = route.scheduled_headway_secs;
    scrape.gauge(("headway_seconds", "The recent mean headway."), labels, gaps.map(|gaps| gaps.mean_secs));
    scrape.gauge(("scheduled_headway_seconds", "The timetable's headway."), labels, scheduled_secs);
    scrape.gauge(
        ("headway_variation_ratio", "The headways' coefficient of variation."),
        labels,
        gaps.map(|gaps| gaps.sd_secs / gaps.mean_secs),
    );
    scrape.gauge(
        ("excess_wait_seconds", "The mean wait beyond that for even, scheduled buses."),
        labels,
        route.excess_wait_secs(),
    );
    scrape.gauge(
        ("on_time_ratio", "The recent share of an infrequent route's departures that were on time."),
        labels,
        route.punctuality().map(|punctuality| punctuality.on_time_share),
    );
    scrape.gauge(
        ("lateness_seconds", "The recent mean lateness of an infrequent route's departures."),
        labels,
        route.punctuality().map(|punctuality| punctuality.late_secs),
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

fn signals(scrape: &Scrape, shared: &SharedState, totals: &Totals, counted: &Totals) {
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

fn streams(scrape: &Scrape, shared: &SharedState, totals: &Totals) {
    const EVENTS: Metric = ("events_total", "Records read, by whether they were used or why not.");
    for stream in shared.streams() {
        let name = ("stream", stream.name());
        let tally = totals.counts.tally(stream);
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
        source(scrape, shared, stream);
    }
}

fn source(scrape: &Scrape, shared: &SharedState, stream: Stream) {
    let labels = &[("stream", stream.name())];
    let condition = shared.sources.of(stream);
    scrape.flag(("source_failing", "1 while a source cannot be read."), labels, condition.fault.is_some());
    if !matches!(shared.config.feed(stream).source, Some(Source::Kafka(_))) {
        return;
    }
    scrape.gauge(
        ("consumer_lag_records", "Records in Kafka that are still to be read."),
        labels,
        condition.lag_records.map(|lag| lag as f64),
    );
    scrape.counter(
        ("records_lost_total", "Records that Kafka deleted before they were read."),
        labels,
        condition.lost_records,
    );
    scrape.counter(
        (
            "partitions_replaced_total",
            "Partitions that were found to be new, and were read from their start.",
        ),
        labels,
        condition.replaced_partitions,
    );
}

/// Adds the counts of how well positions and taps matched the timetable and the buses.
fn matching(scrape: &Scrape, totals: &Totals) {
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
