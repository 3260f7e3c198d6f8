//! Fits a route's measured round trip to the buses and the headway that it has.

use super::pricing::PricingContext;
use crate::base::time::MINUTE_SECS;
use crate::engine::estimate::measurement::RouteMeasure;

/// A layover can give up this share to keep the planned headway. Its estimate lags behind the running times'.
const LAYOVER_GIVE_SHARE: f64 = 0.4;
/// Keeps rounding from turning a round trip that just fits its buses into one that needs another.
const FIT_MARGIN_MINUTES: f64 = 0.002;

/// A fit is what a route is meant to do beside what it does. As in the model, its times are in minutes.
#[derive(Clone, Copy, Debug)]
pub struct Fit {
    pub planned_headway: f64,
    pub paid_buses: f64,
    pub measured_headway: f64,
    pub measured_sd: f64,
    pub round_trip: f64,
    /// The share of the measured layovers that `round_trip` keeps.
    pub(super) layover_scale: f64,
}

impl Fit {
    pub fn new(pricing: &PricingContext, route: &RouteMeasure) -> Self {
        let adopted = pricing.plans.get(&route.route);
        let planned_headway =
            adopted.map_or(route.service.headway_secs / MINUTE_SECS, |plan| plan.headway_minutes);
        let paid_buses = adopted.map_or(route.service.paid_buses, |plan| plan.vehicles.into());
        let buses = f64::from(adopted.map_or(route.service.buses, |plan| plan.vehicles));

        let RoundTrip { driving, layover } = RoundTrip::measured(route);
        // Time that an adopted plan leaves over is not time that the next plan must allow.
        let timetabled_layover: f64 = route.service.legs.iter().map(|(_, secs)| secs / MINUTE_SECS).sum();
        let wanted_layover = if adopted.is_some() { layover.min(timetabled_layover) } else { layover };
        let wanted = driving + wanted_layover;

        let shortest_headway = driving / buses.max(route.tracked_buses.into());
        let measured_headway = (route.regularity.mean_secs / MINUTE_SECS).max(shortest_headway);
        let keeps_to_plan = wanted - LAYOVER_GIVE_SHARE * layover <= buses * planned_headway;
        let headway = if keeps_to_plan { planned_headway } else { measured_headway.max(planned_headway) };
        let round_trip = if route.has_set_layovers {
            driving + layover
        } else {
            wanted.min(buses * headway - FIT_MARGIN_MINUTES).max(driving)
        };
        Self {
            planned_headway,
            paid_buses,
            measured_headway,
            measured_sd: route.regularity.sd_secs / MINUTE_SECS,
            round_trip,
            layover_scale: if layover > 0.0 { (round_trip - driving) / layover } else { 0.0 },
        }
    }
}

/// A round trip is the minutes on the road, with dwells and signals, and those at the terminals.
struct RoundTrip {
    driving: f64,
    layover: f64,
}

impl RoundTrip {
    fn measured(route: &RouteMeasure) -> Self {
        let mut driving = 0.0;
        let mut layover = 0.0;
        for call in &route.calls {
            // The time that leads up to a direction's first call is the layover.
            if call.call == 0 {
                layover += call.running_secs / MINUTE_SECS;
            } else {
                driving += call.running_secs / MINUTE_SECS;
            }
            driving += (call.dwell_secs + call.signal_delay_secs) / MINUTE_SECS;
        }
        Self { driving, layover }
    }
}
