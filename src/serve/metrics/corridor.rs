//! The metrics of a corridor and its routes.

use super::scrape::{Labels, Scrape};
use crate::base::time::MINUTE_SECS;
use crate::control::gauge::forecast::FORECAST_MINUTES;
use crate::control::gauge::shortfall;
use crate::control::incident;
use crate::control::planning::plan_state::PlanState;
use crate::control::view::CorridorView;
use crate::engine::estimate::measurement::DemandSource;
use crate::engine::output::{Absence, RouteStatus};
use crate::event::Stream;
use crate::forecast::score::HORIZONS_MINUTES;
use crate::runtime::shared_state::{Counters, SharedState, Totals};

/// A cost is taken to be at least this when it divides another.
const MIN_COST: f64 = 1e-9;

pub(super) fn efficiency(scrape: &Scrape, shared: &SharedState, view: &CorridorView) {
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

pub(super) fn forecasts(scrape: &Scrape, shared: &SharedState, view: &CorridorView, counters: &Counters) {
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

pub(super) fn plan(scrape: &Scrape, shared: &SharedState, view: &CorridorView, plan_state: &PlanState) {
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

pub(super) fn incidents(scrape: &Scrape, view: &CorridorView, plan_state: &PlanState, counters: &Counters) {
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

pub(super) fn routes(scrape: &Scrape, shared: &SharedState, view: &CorridorView, totals: &Totals) {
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
