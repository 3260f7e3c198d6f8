//! Averages a service period's minutes into half-hour slices, for planners to optimise.

use std::collections::BTreeMap;

use crate::base::time::{MINUTE_SECS, Time};
use crate::engine::estimate::measurement::{CallMeasure, Measurement, RouteMeasure, TransferMeasure};
use crate::network::{Network, RouteIdx};

pub const SLICE_MINUTES: f64 = 30.0;

/// A period is the measurements of one service period, averaged by slice.
#[derive(Default)]
pub struct Period {
    /// The latest measurement, less its routes and transfers.
    header: Option<Measurement>,
    slices: Vec<Slice>,
}

/// A slice is up to [`SLICE_MINUTES`] of measurements.
struct Slice {
    start: Time,
    /// How many of its minutes were measured.
    minutes: f64,
    routes: BTreeMap<RouteIdx, RouteMean>,
    /// By where they change from and to.
    transfer_riders: BTreeMap<(Option<RouteCall>, RouteCall), f64>,
}

/// A route's mean is its measures averaged over the minutes in which it had one.
struct RouteMean {
    minutes: f64,
    measure: RouteMeasure,
}

/// A route call is a call named by its route, since a route's place in the measurement changes by the minute.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
struct RouteCall {
    route: RouteIdx,
    call: usize,
}

impl Period {
    pub fn add(&mut self, measurement: &Measurement) {
        self.header = Some(Measurement { routes: Vec::new(), transfers: Vec::new(), ..*measurement });
        match self.slices.last_mut() {
            Some(slice) if measurement.time.secs_since(slice.start) < SLICE_MINUTES * MINUTE_SECS => {
                slice.add(measurement);
            }
            _ => self.slices.push(Slice::starting_with(measurement)),
        }
    }

    pub fn minutes(&self) -> f64 {
        self.slices.iter().map(|slice| slice.minutes).sum()
    }

    /// The slices that were measured for at least half as long as the fullest, with the routes that ran in at least
    /// half of those. Where such a route did not run, its nearest slice stands in.
    pub fn measurements(&self, network: &Network) -> Vec<Measurement> {
        let Some(header) = &self.header else { return Vec::new() };
        let fullest = self.slices.iter().map(|slice| slice.minutes).fold(0.0, f64::max);
        let slices: Vec<_> = self.slices.iter().filter(|slice| slice.minutes >= fullest / 2.0).collect();
        let routes = usual_routes(network, &slices);
        let mut measurements = Vec::new();
        for (index, slice) in slices.iter().enumerate() {
            measurements.push(Measurement {
                time: slice.start,
                routes: routes.iter().filter_map(|&route| nearest_measure(&slices, index, route)).collect(),
                transfers: slice.transfers(network, &routes),
                ..*header
            });
        }
        measurements
    }
}

impl Slice {
    fn starting_with(measurement: &Measurement) -> Self {
        let mut slice = Self {
            start: measurement.time,
            minutes: 0.0,
            routes: BTreeMap::new(),
            transfer_riders: BTreeMap::new(),
        };
        slice.add(measurement);
        slice
    }

    fn add(&mut self, measurement: &Measurement) {
        self.minutes += 1.0;
        for route in &measurement.routes {
            let mean = self
                .routes
                .entry(route.route)
                .or_insert_with(|| RouteMean { minutes: 0.0, measure: route.clone() });
            mean.minutes += 1.0;
            blend(&mut mean.measure, route, 1.0 / mean.minutes);
        }
        let route_call =
            |(route, call): (usize, usize)| RouteCall { route: measurement.routes[route].route, call };
        for transfer in &measurement.transfers {
            let ends = (transfer.from.map(route_call), route_call(transfer.to));
            *self.transfer_riders.entry(ends).or_default() += transfer.flow;
        }
    }

    /// The mean flows to `routes`, which are in order of id.
    fn transfers(&self, network: &Network, routes: &[RouteIdx]) -> Vec<TransferMeasure> {
        let id = |route: &RouteIdx| &network[*route].id;
        let place =
            |RouteCall { route, call }| Some((routes.binary_search_by_key(&id(&route), id).ok()?, call));
        let mut transfers = Vec::new();
        for (&(from, to), riders) in &self.transfer_riders {
            if let Some(to) = place(to) {
                transfers.push(TransferMeasure {
                    from: from.and_then(place),
                    to,
                    flow: riders / self.minutes,
                });
            }
        }
        transfers
    }
}

/// The routes that are in at least half as many slices as the most constant one.
fn usual_routes(network: &Network, slices: &[&Slice]) -> Vec<RouteIdx> {
    let mut appearances = BTreeMap::<RouteIdx, usize>::new();
    for &route in slices.iter().flat_map(|slice| slice.routes.keys()) {
        *appearances.entry(route).or_default() += 1;
    }
    let most = appearances.values().copied().max().unwrap_or(0);
    appearances.retain(|_, count| 2 * *count >= most);
    let mut routes: Vec<_> = appearances.into_keys().collect();
    // By id, so that the order of routes.txt does not steer the search.
    routes.sort_by_key(|&route| &network[route].id);
    routes
}

/// A route's mean in the nearest slice to `index` that has one.
fn nearest_measure(slices: &[&Slice], index: usize, route: RouteIdx) -> Option<RouteMeasure> {
    let with_route = (0..slices.len()).filter(|&other| slices[other].routes.contains_key(&route));
    let nearest = with_route.min_by_key(|other| other.abs_diff(index))?;
    Some(slices[nearest].routes[&route].measure.clone())
}

/// Moves `mean` a share of the way to `new`.
fn blend(mean: &mut RouteMeasure, new: &RouteMeasure, share: f64) {
    let toward = |mean: &mut f64, new: f64| *mean += share * (new - *mean);
    toward(&mut mean.service.headway_secs, new.service.headway_secs);
    toward(&mut mean.service.paid_buses, new.service.paid_buses);
    toward(&mut mean.regularity.mean_secs, new.regularity.mean_secs);
    toward(&mut mean.regularity.sd_secs, new.regularity.sd_secs);
    mean.service.buses = mean.service.buses.max(new.service.buses);
    mean.tracked_buses = mean.tracked_buses.max(new.tracked_buses);
    for (mean, new) in mean.calls.iter_mut().zip(&new.calls) {
        let CallMeasure { running_secs, dwell_secs, signal_delay_secs, boardings, alightings, .. } = *new;
        toward(&mut mean.running_secs, running_secs);
        toward(&mut mean.dwell_secs, dwell_secs);
        toward(&mut mean.signal_delay_secs, signal_delay_secs);
        toward(&mut mean.boardings, boardings);
        toward(&mut mean.alightings, alightings);
    }
}
