//! The minute's look at a corridor: how its routes are running, and whether enough is known to price them.

use super::output::{Absence, RouteStatus, Survey};
use crate::estimate::measure::{InService, Surveyor};
use crate::estimate::measurement::Measurement;
use crate::time::{MINUTE_SECS, Time};

/// From the first sight of a corridor's buses to its first rate.
const WARM_UP_SECS: f64 = 22.0 * MINUTE_SECS;
/// A tap feed that is quiet for longer than its setting is silent if this many taps should have come.
const MISSING_TAPS: f64 = 8.0;
const MAX_TAP_SILENCE_SECS: f64 = 90.0 * MINUTE_SECS;
pub const FORECAST_SLICES: u32 = 4;
pub const FORECAST_SLICE_SECS: f64 = 15.0 * MINUTE_SECS;

/// A route's vehicles that have been heard lately.
#[derive(Clone, Copy, Default)]
pub struct Presence {
    pub buses: u32,
    pub on_trips: u32,
}

pub struct Sight<'a> {
    /// By route.
    pub presence: &'a [Presence],
    /// Since when the corridor's buses have been in view without a break.
    pub in_view_since: Option<Time>,
    pub wants_forecast: bool,
}

pub fn survey(surveyor: &Surveyor, corridor: usize, sight: &Sight) -> Survey {
    let (network, time) = (surveyor.network, surveyor.now.time);
    let (mut routes, mut in_service) = (Vec::new(), Vec::new());
    for &route in &surveyor.settings.corridors[corridor].routes {
        let (day, presence) = (surveyor.schedule.route(route), sight.presence[route.get()]);
        let scheduled_buses = day.buses_near(time, 0.0);
        let service = day.service(network, time).filter(|_| scheduled_buses > 0);
        let regularity = service.as_ref().and_then(|service| surveyor.regularity(day, service.headway_secs));
        routes.push(RouteStatus {
            route: network[route].id.clone(),
            scheduled_headway_secs: service.as_ref().map(|service| service.headway_secs),
            regularity,
            scheduled_buses,
            tracked_buses: presence.buses,
            scheduled_trips: day.legs.iter().map(|leg| leg.under_way(time)).sum(),
            tracked_trips: presence.on_trips,
        });
        // A route with no bus in view is unknown, not infinitely bad.
        if let Some(service) = service.filter(|_| presence.buses > 0) {
            in_service.push(InService { route, service, tracked_buses: presence.buses, regularity });
        }
    }

    let measurement =
        check_positions(surveyor, &routes).and_then(|()| measure(surveyor, corridor, sight, &in_service));
    let slices = if sight.wants_forecast && measurement.is_ok() { 0..FORECAST_SLICES } else { 0..0 };
    let forecast = slices.map(|slice| {
        Surveyor { ahead_secs: (f64::from(slice) + 0.5) * FORECAST_SLICE_SECS, ..*surveyor }
            .measure(&in_service)
    });
    Survey {
        corridor,
        time,
        schedule: surveyor.schedule.clone(),
        routes,
        measurement,
        forecast: forecast.collect::<Option<_>>().unwrap_or_default(),
    }
}

fn check_positions(surveyor: &Surveyor, routes: &[RouteStatus]) -> Result<(), Absence> {
    let regular = || routes.iter().filter(|route| route.scheduled_headway_secs.is_some());
    let scheduled: u32 = regular().map(|route| route.scheduled_buses).sum();
    let tracked: u32 = regular().map(|route| route.tracked_buses.min(route.scheduled_buses + 1)).sum();
    match (scheduled, tracked) {
        (0, _) => Err(Absence::NoService),
        (_, 0) => Err(Absence::PositionsStale),
        _ if f64::from(tracked) < surveyor.settings.tracking.min_coverage * f64::from(scheduled) => {
            Err(Absence::LowCoverage)
        }
        _ => Ok(()),
    }
}

fn measure(
    surveyor: &Surveyor,
    corridor: usize,
    sight: &Sight,
    in_service: &[InService],
) -> Result<Measurement, Absence> {
    let (settings, time) = (surveyor.settings, surveyor.now.time);
    let is_assumed =
        |route: &InService| settings.demand.assumed_per_hour(&surveyor.network[route.route].id).is_some();
    if !settings.has_taps && !in_service.iter().any(is_assumed) {
        return Err(Absence::DemandUnknown);
    }
    if sight.in_view_since.is_none_or(|since| time.secs_since(since) < WARM_UP_SECS) {
        return Err(Absence::WarmingUp);
    }
    let measurement = surveyor.measure(in_service).ok_or(Absence::TapsSilent)?;
    if settings.has_taps {
        let last_boarding =
            surveyor.last_boarding(&settings.corridors[corridor].routes).ok_or(Absence::TapsSilent)?;
        let silent_secs = time.secs_since(last_boarding);
        let riders_a_minute: f64 =
            measurement.routes.iter().flat_map(|route| &route.calls).map(|call| call.boardings).sum();
        let missing_taps = riders_a_minute * settings.demand.tap_share * silent_secs / MINUTE_SECS;
        if silent_secs > settings.demand.tap_silence_minutes * MINUTE_SECS
            && (missing_taps > MISSING_TAPS || silent_secs > MAX_TAP_SILENCE_SECS)
        {
            return Err(Absence::TapsSilent);
        }
    }
    Ok(measurement)
}
