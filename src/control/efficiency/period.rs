//! Averages a service period's minutes into half-hour slices, for planners to optimise.

use std::collections::BTreeMap;

use crate::base::time::{MINUTE_SECS, Time};
use crate::engine::estimate::measurement::{CallMeasure, Measurement, RouteMeasure, TransferMeasure};
use crate::network::{Network, RouteIdx};

pub const SLICE_MINUTES: f64 = 30.0;

type End = (RouteIdx, usize);

#[derive(Default)]
pub struct Period {
    /// The latest measurement, less its routes and transfers.
    header: Option<Measurement>,
    slices: Vec<Slice>,
}

struct Slice {
    start: Time,
    minutes: f64,
    /// Each with the minutes that it is the mean of.
    routes: BTreeMap<RouteIdx, (f64, RouteMeasure)>,
    transfer_riders: BTreeMap<(Option<End>, End), f64>,
}

impl Period {
    pub fn add(&mut self, measurement: &Measurement) {
        let time = measurement.time;
        if self.slices.last().is_none_or(|slice| time.secs_since(slice.start) >= SLICE_MINUTES * MINUTE_SECS)
        {
            self.slices.push(Slice {
                start: time,
                minutes: 0.0,
                routes: BTreeMap::new(),
                transfer_riders: BTreeMap::new(),
            });
        }
        self.header = Some(Measurement { routes: Vec::new(), transfers: Vec::new(), ..*measurement });
        let Some(slice) = self.slices.last_mut() else { return };
        slice.minutes += 1.0;
        for route in &measurement.routes {
            let (minutes, mean) = slice.routes.entry(route.route).or_insert_with(|| (0.0, route.clone()));
            *minutes += 1.0;
            blend(mean, route, 1.0 / *minutes);
        }
        let end = |(route, call): (usize, usize)| (measurement.routes[route].route, call);
        for transfer in &measurement.transfers {
            *slice.transfer_riders.entry((transfer.from.map(end), end(transfer.to))).or_default() +=
                transfer.flow;
        }
    }

    pub fn minutes(&self) -> f64 {
        self.slices.iter().map(|slice| slice.minutes).sum()
    }

    /// The slices that were measured for at least half their length, with the routes that ran in at least half of
    /// those. Where such a route did not run, its nearest slice stands in.
    pub fn measurements(&self, network: &Network) -> Vec<Measurement> {
        let Some(header) = &self.header else { return Vec::new() };
        let fullest = self.slices.iter().map(|slice| slice.minutes).fold(0.0, f64::max);
        let slices: Vec<_> = self.slices.iter().filter(|slice| slice.minutes >= fullest / 2.0).collect();
        let mut appearances = BTreeMap::<RouteIdx, usize>::new();
        slices
            .iter()
            .flat_map(|slice| slice.routes.keys())
            .for_each(|&route| *appearances.entry(route).or_default() += 1);
        let most = appearances.values().copied().max().unwrap_or(0);
        let mut routes: Vec<_> =
            appearances.into_iter().filter(|&(_, count)| 2 * count >= most).map(|(route, _)| route).collect();
        // By id, so that the order of routes.txt does not steer the search.
        let id = |route: &RouteIdx| &network[*route].id;
        routes.sort_by_key(id);

        let measurement = |(index, slice): (usize, &&Slice)| {
            let nearest = |route: &RouteIdx| {
                let measured = slices
                    .iter()
                    .enumerate()
                    .filter_map(|(other, slice)| Some((other.abs_diff(index), slice.routes.get(route)?)));
                measured.min_by_key(|(distance, _)| *distance).map(|(_, (_, measure))| measure.clone())
            };
            let place = |(route, call): End| Some((routes.binary_search_by_key(&id(&route), id).ok()?, call));
            let transfers = (slice.transfer_riders.iter()).filter_map(|(&(from, to), riders)| {
                Some(TransferMeasure {
                    from: from.and_then(place),
                    to: place(to)?,
                    flow: riders / slice.minutes,
                })
            });
            Measurement {
                time: slice.start,
                routes: routes.iter().filter_map(nearest).collect(),
                transfers: transfers.collect(),
                ..*header
            }
        };
        slices.iter().enumerate().map(measurement).collect()
    }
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
