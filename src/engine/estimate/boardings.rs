//! Where a route's riders board, by the best evidence that there is.

use super::measurement::DemandSource;
use super::rolling::Moment;
use super::{Estimates, demand};
use crate::base::time::{MINUTE_SECS, Time};
use crate::engine::settings::{Costs, Settings};
use crate::network::ridership::StopFlow;
use crate::network::schedule::{Schedule, Service};
use crate::network::{Call, Network, Pattern, RouteIdx};

/// A route's riders are the flows at each call of its round trip, in riders a minute.
pub struct RouteRiders {
    pub source: DemandSource,
    pub boardings: Vec<f64>,
    /// All zero unless they were counted.
    pub alightings: Vec<f64>,
}

/// This is what the riders of a route are worked out from, `ahead_secs` from `now`.
pub(super) struct RiderReader<'a> {
    pub network: &'a Network,
    pub settings: &'a Settings,
    pub schedule: &'a Schedule,
    pub estimates: &'a Estimates,
    pub now: Moment,
    pub ahead_secs: f64,
}

impl RiderReader<'_> {
    /// `None` if the route's taps have not come, or if the cost values imply no demand.
    pub fn riders(&self, route: RouteIdx, service: &Service) -> Option<RouteRiders> {
        if !self.settings.has_taps {
            let time = self.now.time.plus_secs(self.ahead_secs);
            return without_taps(self.network, self.settings, self.schedule, route, service, time);
        }
        let boardings = self.tapped(&legs(self.network, self.schedule, route))?;
        let alightings = vec![0.0; boardings.len()];
        Some(RouteRiders { source: DemandSource::Measured, boardings, alightings })
    }

    fn tapped(&self, legs: &[&Pattern]) -> Option<Vec<f64>> {
        let records = |pattern: &&Pattern| {
            let calls = &pattern.calls[..pattern.last_call()];
            calls.iter().map(|call| &self.estimates.call(call).boardings).collect::<Vec<_>>()
        };
        let legs: Vec<_> = legs.iter().map(records).collect();
        let route_rate = demand::mean_rate(legs.iter().flatten().copied())?;
        let mut boardings = Vec::new();
        for stops in &legs {
            let even_rate = demand::mean_rate(stops.iter().copied()).unwrap_or(route_rate);
            boardings.extend(demand::rates(stops, even_rate, self.now, self.ahead_secs));
            boardings.push(0.0);
        }
        Some(boardings)
    }
}

fn legs<'a>(network: &'a Network, schedule: &Schedule, route: RouteIdx) -> Vec<&'a Pattern> {
    schedule.route(route).legs.iter().map(|leg| &network[leg.pattern]).collect()
}

/// A route's riders by its counts, or else as assumed, or else as implied. `None` if the cost values imply no demand.
pub fn without_taps(
    network: &Network,
    settings: &Settings,
    schedule: &Schedule,
    route: RouteIdx,
    service: &Service,
    time: Time,
) -> Option<RouteRiders> {
    let legs = legs(network, schedule, route);
    if let Some(flows) = settings.ridership.flows(network, schedule, route, time) {
        return Some(place(&legs, DemandSource::Measured, &flows));
    }
    let (source, boardings) = match settings.demand.assumed_per_hour(&network[route].id) {
        Some(per_hour) => (DemandSource::Assumed, per_hour / MINUTE_SECS),
        None => (DemandSource::Implied, implied_per_minute(&settings.costs, service)?),
    };
    Some(place(&legs, source, &[StopFlow { direction: None, stop: None, boardings, alightings: 0.0 }]))
}

/// (18) solved for demand, with even gaps.
fn implied_per_minute(costs: &Costs, service: &Service) -> Option<f64> {
    let headway_minutes = service.headway_secs / MINUTE_SECS;
    let riders = 2.0 * costs.vehicle_cost * service.paid_buses / (costs.wait_value * headway_minutes);
    riders.is_normal().then_some(riders)
}

/// Puts each flow at its stop. One that names none of the round trip's stops is spread along its direction.
fn place(legs: &[&Pattern], source: DemandSource, flows: &[StopFlow]) -> RouteRiders {
    let mut calls: Vec<(&Pattern, usize, &Call)> = Vec::new();
    let mut spread = Vec::new();
    for &pattern in legs {
        calls.extend(pattern.calls.iter().enumerate().map(|(index, call)| (pattern, index, call)));
        spread.extend(boarding_shares(pattern));
    }
    let mut boardings = vec![0.0; calls.len()];
    let mut alightings = vec![0.0; calls.len()];
    for flow in flows {
        let is_its_way =
            |place: usize| flow.direction.is_none_or(|direction| direction == calls[place].0.direction);
        let is_its_stop = |place: usize| flow.stop == Some(calls[place].2.stop) && is_its_way(place);
        let can_board = |place: usize| calls[place].1 < calls[place].0.last_call();
        if !share(&mut boardings, flow.boardings, |place| (is_its_stop(place) && can_board(place)).into()) {
            share(
                &mut boardings,
                flow.boardings,
                |place| if is_its_way(place) { spread[place] } else { 0.0 },
            );
        }
        share(&mut alightings, flow.alightings, |place| (is_its_stop(place) && calls[place].1 > 0).into());
    }
    RouteRiders { source, boardings, alightings }
}

/// Adds riders to the places in proportion to their weights. Returns false if none has any.
fn share(places: &mut [f64], riders: f64, weight: impl Fn(usize) -> f64) -> bool {
    let total: f64 = (0..places.len()).map(&weight).sum();
    if total > 0.0 {
        for (place, sum) in places.iter_mut().enumerate() {
            *sum += riders * weight(place) / total;
        }
    }
    total > 0.0
}

/// With every pair of stops equally likely, boardings fall in step with the stops still ahead.
pub fn boarding_shares(pattern: &Pattern) -> Vec<f64> {
    let mut stops_ahead = 0.0;
    let mut weights = vec![0.0; pattern.calls.len()];
    for (weight, call) in weights.iter_mut().zip(&pattern.calls).rev() {
        *weight = if call.pickup.is_open() { stops_ahead } else { 0.0 };
        stops_ahead += f64::from(call.drop_off.is_open());
    }
    let total = weights.iter().sum::<f64>().max(1.0);
    weights.into_iter().map(|weight| weight / total).collect()
}
