//! The minute's look at a corridor: how its routes are running, and whether enough is known to price them.

use jiff::civil::Date;
use rustc_hash::FxHashSet;

use super::diversion::found::Diversion;
use super::estimate::measure::{EstimateReader, InService, map_routes};
use super::estimate::measurement::{Measurement, RouteMeasure};
use super::output::{Absence, CorridorSnapshot, RouteStatus};
use super::presence::Presence;
use super::status::BusStatus;
use crate::base::ids::VehicleId;
use crate::base::time::{MINUTE_SECS, Time};
use crate::network::{RouteIdx, SignalIdx};

/// From the first sight of a corridor's buses to its first rate.
const WARM_UP_SECS: f64 = 22.0 * MINUTE_SECS;
/// A tap feed that is quiet for longer than its setting is silent if this many taps should have come.
const MISSING_TAPS: f64 = 8.0;
/// After this long it is silent however few should have come.
const MAX_TAP_SILENCE_SECS: f64 = 90.0 * MINUTE_SECS;
/// A forecast covers the next hour, in this many slices of this length.
pub const FORECAST_SLICES: u32 = 4;
pub const FORECAST_SLICE_SECS: f64 = 15.0 * MINUTE_SECS;
const FORECAST_EVERY_MINUTES: i64 = 5;
const MINUTE_MILLIS: i64 = 60_000;

/// Whether `time` is in a minute that is a multiple of `minutes`.
pub(super) fn is_every(minutes: i64, time: Time) -> bool {
    time.millis() / MINUTE_MILLIS % minutes == 0
}

/// Forecasts are made, and plans reviewed, every five minutes.
pub fn is_forecast_minute(time: Time) -> bool {
    is_every(FORECAST_EVERY_MINUTES, time)
}

/// Coverage is how much of a corridor the trackers can see.
pub struct Coverage<'a> {
    /// By route.
    pub presence: &'a [Presence],
    /// Since when the corridor's buses have been in view without a break.
    pub in_view_since: Option<Time>,
    pub wants_forecast: bool,
    pub buses: Vec<BusStatus>,
    pub failing_signals: Vec<(SignalIdx, Time)>,
    pub silent_radios: Vec<VehicleId>,
    pub diversions: Vec<(RouteIdx, Diversion)>,
    pub seen_like: Option<Date>,
}

pub fn snapshot(reader: &EstimateReader, corridor: usize, coverage: Coverage) -> CorridorSnapshot {
    let network = reader.network;
    let time = reader.now.time;
    let observed = map_routes(&reader.settings.corridors[corridor].routes, |&route| {
        observe(reader, route, &coverage.presence[route.get()])
    });
    let (mut routes, in_service): (Vec<_>, Vec<_>) = observed.into_iter().unzip();
    let mut in_service: Vec<_> = in_service.into_iter().flatten().collect();

    let measurement = check_positions(reader, corridor, &coverage, &routes)
        .and_then(|()| measure(reader, &coverage, &routes, &mut in_service));
    if let Ok(measurement) = &measurement {
        let priced: FxHashSet<_> =
            measurement.routes.iter().map(|priced| &network[priced.route].id).collect();
        for status in &mut routes {
            status.is_priced = priced.contains(&status.route);
        }
    }
    let forecast = if coverage.wants_forecast && measurement.is_ok() {
        forecast(reader, &in_service)
    } else {
        Vec::new()
    };
    let Coverage { buses, failing_signals, silent_radios, diversions, seen_like, .. } = coverage;
    CorridorSnapshot {
        corridor,
        time,
        schedule: reader.schedule.clone(),
        routes,
        buses,
        failing_signals,
        silent_radios,
        diversions,
        seen_like,
        measurement,
        forecast,
    }
}

/// Returns a route's status and, if it is in service, what measuring it needs.
fn observe(
    reader: &EstimateReader,
    route: RouteIdx,
    presence: &Presence,
) -> (RouteStatus, Option<InService>) {
    let network = reader.network;
    let time = reader.now.time;
    let day = reader.schedule.route(route);
    let scheduled_buses = day.buses_near(time, 0.0);
    let service = if scheduled_buses > 0 { day.service(network, time) } else { None };
    let regularity = service.as_ref().and_then(|service| {
        Some(presence.with_coming_gaps(reader.regularity(day, service.headway_secs)?, service))
    });
    let timekeeping = service.as_ref().and_then(|service| reader.timekeeping(day, service, presence.buses));
    let status = RouteStatus {
        route: network[route].id.clone(),
        scheduled_headway_secs: service.as_ref().map(|service| service.headway_secs),
        regularity,
        scheduled_buses,
        tracked_buses: presence.buses,
        scheduled_trips: day.legs.iter().map(|leg| leg.under_way(time)).sum(),
        tracked_trips: presence.on_trips,
        is_priced: false,
        timekeeping,
    };
    // A route that has never been in view is unknown. One whose buses have gone has gaps that keep growing.
    if presence.buses == 0 && regularity.is_none() {
        return (status, None);
    }
    let in_service = |service| InService {
        route,
        service,
        tracked_buses: presence.buses,
        lost_buses: presence.lost_secs.len() as u32,
        regularity,
        timekeeping,
    };
    (status, service.map(in_service))
}

/// A measurement for the middle of each slice, or none at all if one cannot be made.
fn forecast(reader: &EstimateReader, in_service: &[InService]) -> Vec<Measurement> {
    let slices = (0..FORECAST_SLICES).map(|slice| {
        let ahead_secs = (f64::from(slice) + 0.5) * FORECAST_SLICE_SECS;
        EstimateReader { ahead_secs, ..*reader }.measure(in_service)
    });
    slices.collect::<Option<_>>().unwrap_or_default()
}

fn check_positions(
    reader: &EstimateReader,
    corridor: usize,
    coverage: &Coverage,
    routes: &[RouteStatus],
) -> Result<(), Absence> {
    let mut scheduled = 0;
    let mut tracked = 0;
    for (route, status) in reader.settings.corridors[corridor].routes.iter().zip(routes) {
        if status.scheduled_headway_secs.is_some() {
            scheduled += status.scheduled_buses;
            tracked += coverage.presence[route.get()].in_view.min(status.scheduled_buses + 1);
        }
    }
    match (scheduled, tracked) {
        (0, _) => Err(Absence::NoService),
        (_, 0) => Err(Absence::PositionsStale),
        _ if f64::from(tracked) < reader.settings.tracking.min_coverage * f64::from(scheduled) => {
            Err(Absence::LowCoverage)
        }
        _ => Ok(()),
    }
}

/// Leaves in `in_service` only the routes whose demand is known.
fn measure(
    reader: &EstimateReader,
    coverage: &Coverage,
    routes: &[RouteStatus],
    in_service: &mut Vec<InService>,
) -> Result<Measurement, Absence> {
    let settings = reader.settings;
    let time = reader.now.time;
    if coverage.in_view_since.is_none_or(|since| time.secs_since(since) < WARM_UP_SECS) {
        return Err(Absence::WarmingUp);
    }
    let unknown = if settings.has_taps { Absence::TapsSilent } else { Absence::DemandUnknown };
    let mut measurement = reader.measure(in_service).ok_or(unknown)?;
    let with_demand = measurement.routes.iter().filter(|measure| !has_silent_taps(reader, measure));
    let with_demand: FxHashSet<_> = with_demand.map(|measure| measure.route).collect();
    in_service.retain(|route| with_demand.contains(&route.route));
    if in_service.len() < measurement.routes.len() {
        measurement = reader.measure(in_service).ok_or(unknown)?;
    }
    for route in measurement.routes.iter_mut().filter(|route| !route.service.has_blocks(reader.network)) {
        route.count_buses_on_layover();
    }
    // A rate for the lesser part of a corridor would pass for the whole's.
    let priced: u32 =
        in_service.iter().map(|route| reader.schedule.route(route.route).buses_near(time, 0.0)).sum();
    let regular: u32 = routes
        .iter()
        .filter(|route| route.scheduled_headway_secs.is_some())
        .map(|route| route.scheduled_buses)
        .sum();
    if f64::from(priced) < settings.tracking.min_coverage * f64::from(regular) {
        Err(unknown)
    } else {
        Ok(measurement)
    }
}

fn has_silent_taps(reader: &EstimateReader, route: &RouteMeasure) -> bool {
    let demand = &reader.settings.demand;
    let silent_secs =
        reader.last_boarding(route.route).map_or(f64::MAX, |last| reader.now.time.secs_since(last));
    let riders_a_minute: f64 = route.calls.iter().map(|call| call.boardings).sum();
    let missing_taps = riders_a_minute * demand.tap_share * silent_secs / MINUTE_SECS;
    // Riders tap only when a bus comes.
    let allowed_secs = (demand.tap_silence_minutes * MINUTE_SECS).max(route.service.headway_secs);
    let is_overdue = silent_secs > allowed_secs && route.tracked_buses > 0 && missing_taps > MISSING_TAPS;
    reader.settings.has_taps && (is_overdue || silent_secs > MAX_TAP_SILENCE_SECS.max(allowed_secs))
}
