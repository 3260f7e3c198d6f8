//! Reads the estimates out as a [`Measurement`].

use std::sync::Arc;

use rustc_hash::FxHashMap;

use super::boardings::RiderReader;
use super::drive::Drive;
use super::flows::{self, CallFlows, Source};
use super::measurement::{CallMeasure, Measurement, Regularity, RouteMeasure, Timekeeping, TransferMeasure};
use super::punctuality::PunctualityRecord;
use super::rolling::{Moment, Rolling, Sums};
use super::{Estimates, demand};
use crate::base::ids::Key;
use crate::base::threads;
use crate::base::time::{MINUTE_SECS, Time};
use crate::engine::diversion::closures::Closures;
use crate::engine::settings::Settings;
use crate::network::schedule::{RouteDay, Schedule, Service};
use crate::network::{Call, Network, Pattern, RouteIdx, Trip};

/// Riders a minute; a thinner transfer flow is one rider's habit.
const MIN_TRANSFER_FLOW: f64 = 0.005;
/// The share of the prior for destinations that is spread evenly over the stops.
const EVEN_ATTRACTION: f64 = 0.5;
/// A stop with no riders still counts this much toward regularity, where an average stop's riders add 1.
const EMPTY_STOP_WEIGHT: f64 = 0.1;
/// Regularity needs at least this weight of gaps.
const MIN_GAPS_WEIGHT: f64 = 3.0;
/// A few street riders in the denominator keep the first tap from making a whole stop's flow a transfer.
const PRIOR_STREET_RIDERS: f64 = 2.0;
/// A bus is missing once it has been due for this long, since a late one may still be on its route before.
const MISSING_AFTER_SECS: f64 = 10.0 * MINUTE_SECS;
/// Fewer routes than this are read out sooner than other threads are woken.
const MIN_PARALLEL_ROUTES: usize = 50;

/// A reader is a view of the estimates at one time, present or future.
pub struct EstimateReader<'a> {
    pub network: &'a Network,
    pub settings: &'a Settings,
    pub schedule: &'a Arc<Schedule>,
    pub estimates: &'a Estimates,
    pub closures: &'a Closures,
    pub now: Moment,
    /// Zero for the present, and more for a forecast.
    pub ahead_secs: f64,
}

/// This is a route in service, which is to be measured.
pub struct InService {
    pub route: RouteIdx,
    pub service: Service,
    pub tracked_buses: u32,
    pub lost_buses: u32,
    pub regularity: Option<Regularity>,
    pub timekeeping: Option<Timekeeping>,
}

/// Does the same for each route, in parallel if they are many.
pub fn map_routes<T: Send, U: Send>(
    routes: impl IntoIterator<Item = T>,
    work: impl Fn(T) -> U + Sync,
) -> Vec<U> {
    let routes = Vec::from_iter(routes);
    let are_many = routes.len() >= MIN_PARALLEL_ROUTES;
    threads::map(routes, are_many, work)
}

impl EstimateReader<'_> {
    /// `None` if no route's demand is known.
    pub fn measure(&self, in_service: &[InService]) -> Option<Measurement> {
        let measured = map_routes(in_service, |route| self.route(route));
        let mut routes: Vec<_> = measured.into_iter().flatten().collect();
        let transfers = self.transfers(&routes);
        let mut transferring: Vec<_> = routes.iter().map(|route| vec![0.0; route.calls.len()]).collect();
        for transfer in &transfers {
            if let Some((route, call)) = transfer.from {
                transferring[route][call] += transfer.flow;
            }
        }
        map_routes(routes.iter_mut().zip(transferring), |(route, transferring)| {
            self.set_alightings(&mut route.calls, &transferring);
        });
        let configured = &self.settings.demand;
        let learned = self.estimates.dwell_model.rider_times();
        (!routes.is_empty()).then(|| Measurement {
            time: self.now.time.plus_secs(self.ahead_secs),
            boarding_secs: configured.boarding_secs.unwrap_or(learned.boarding_secs),
            alighting_secs: configured.alighting_secs.unwrap_or(learned.alighting_secs),
            routes,
            transfers,
        })
    }

    /// The route's gaps over all its stops, with the busier stops counting for more.
    pub fn regularity(&self, day: &RouteDay, scheduled_secs: f64) -> Option<Regularity> {
        let mut all = Sums::default();
        for leg in &day.legs {
            let pattern = &self.network[leg.pattern];
            let records =
                || pattern.calls[..pattern.last_call()].iter().map(|call| self.estimates.call(call));
            let even_rate = demand::mean_rate(records().map(|record| &record.boardings)).unwrap_or(0.0);
            for ((call, record), &(_, due_secs)) in
                records().enumerate().zip(&*self.network.typical_trip(pattern).times)
            {
                if !pattern.calls[call].pickup.is_open()
                    || self.closures.contains(pattern.route, pattern.calls[call].stop)
                {
                    continue;
                }
                let share = leg.served_share(self.network, call, self.now.time);
                let is_due_after = |last: Time| {
                    let start = |time: Time| time.plus_secs(-f64::from(due_secs));
                    leg.starts_within(start(last).plus_secs(scheduled_secs / 2.0)..start(self.now.time))
                };
                let gaps = record.headways.recent(self.now.time, scheduled_secs / share, is_due_after);
                // Where only some trips call, gaps are longer by design.
                let gaps = gaps.times(share);
                let riders = record.boardings.long().mean().unwrap_or(even_rate);
                all = all
                    .plus(gaps, if even_rate > 0.0 { EMPTY_STOP_WEIGHT + riders / even_rate } else { 1.0 });
            }
        }
        if all.weight >= MIN_GAPS_WEIGHT { Regularity::of(all) } else { None }
    }

    /// `None` unless the route's riders go by its printed times.
    pub fn timekeeping(&self, day: &RouteDay, service: &Service, tracked_buses: u32) -> Option<Timekeeping> {
        let now = self.now.time;
        let &(trip, _) = service.legs.first()?;
        if !self.settings.planning.goes_by_printed_times(&self.network[trip], service.headway_secs) {
            return None;
        }
        let records = day.legs.iter().map(|leg| self.estimates.leg(&self.network[leg.pattern]).punctuality);
        let departures = records.fold(PunctualityRecord::default(), |sum, record| sum.after(record, now));
        let due_buses = day.buses_throughout(now, MISSING_AFTER_SECS);
        Some(Timekeeping {
            punctuality: departures.punctuality(),
            missing_share: f64::from(due_buses.saturating_sub(tracked_buses)) / f64::from(due_buses.max(1)),
        })
    }

    pub fn last_boarding(&self, route: RouteIdx) -> Option<Time> {
        let legs = self.schedule.route(route).legs.iter();
        legs.filter_map(|leg| self.estimates.leg(&self.network[leg.pattern]).last_boarding).max()
    }

    fn route(&self, route: &InService) -> Option<RouteMeasure> {
        let legs = &self.schedule.route(route.route).legs;
        let Self { network, settings, schedule, estimates, now, ahead_secs, .. } = *self;
        let reader = RiderReader { network, settings, schedule, estimates, now, ahead_secs };
        let riders = reader.riders(route.route, &route.service)?;
        let mut calls = Vec::with_capacity(riders.boardings.len());
        let mut transfer_wait = Sums::default();
        for (leg, &(trip, layover_secs)) in legs.iter().zip(&route.service.legs) {
            let pattern = &self.network[leg.pattern];
            let trip = &self.network[trip];
            let record = self.estimates.leg(pattern);
            transfer_wait = transfer_wait.plus(record.transfer_wait.recent(self.now.time), 1.0);
            let mut running_secs = record.layover.mean_secs(self.now, self.ahead_secs, layover_secs);
            for call in 0..pattern.calls.len() {
                let (dwell_secs, dwell_sd_secs) = self.dwell_secs(pattern, trip, call);
                let onward = self.onward(pattern, trip, call);
                calls.push(CallMeasure {
                    pattern: leg.pattern,
                    call,
                    running_secs: std::mem::replace(&mut running_secs, onward.running_secs),
                    dwell_secs,
                    dwell_sd_secs,
                    scheduled_dwell_secs: trip.dwell_secs(call, self.settings.tracking.default_dwell_secs),
                    signal_delay_secs: onward.priority_delay_secs,
                    boardings: riders.boardings[calls.len()],
                    alightings: riders.alightings[calls.len()],
                });
            }
        }
        Some(RouteMeasure {
            route: route.route,
            service: route.service.clone(),
            tracked_buses: route.tracked_buses,
            lost_buses: route.lost_buses,
            regularity: route
                .regularity
                .unwrap_or(Regularity { mean_secs: route.service.headway_secs, sd_secs: 0.0 }),
            demand: riders.source,
            timekeeping: route.timekeeping,
            transfer_wait,
            calls,
            has_set_layovers: false,
        })
    }

    /// The mean and spread of a dwell. Those at terminals are part of the layover.
    pub fn dwell_secs(&self, pattern: &Pattern, trip: &Trip, call: usize) -> (f64, f64) {
        if call == 0 || call == pattern.last_call() {
            return (0.0, 0.0);
        }
        let dwell = &self.estimates.call(&pattern.calls[call]).dwell;
        let estimate = dwell.duration(self.now, self.ahead_secs, trip.dwell_secs(call, 0.0));
        (estimate.mean_secs, estimate.sd_secs.unwrap_or(0.0))
    }

    fn onward(&self, pattern: &Pattern, trip: &Trip, call: usize) -> Drive {
        if call == pattern.last_call() {
            return Drive::default();
        }
        let scheduled_secs = f64::from(trip.times[call + 1].0 - trip.times[call].1);
        let mean_secs =
            |record: &Rolling, prior_secs| record.mean_secs(self.now, self.ahead_secs, prior_secs);
        let mut drive = self.estimates.drive(self.network, pattern, call, scheduled_secs, mean_secs);
        drive.running_secs += self.estimates.halt_secs(pattern, call, self.now);
        drive
    }

    fn call(&self, call: &CallMeasure) -> &Call {
        &self.network[call.pattern].calls[call.call]
    }

    fn transfers(&self, routes: &[RouteMeasure]) -> Vec<TransferMeasure> {
        if !self.settings.has_taps {
            return Vec::new();
        }
        let mut places = FxHashMap::default();
        places.reserve(routes.iter().map(|route| route.calls.len()).sum());
        for (route, measure) in routes.iter().enumerate() {
            for (index, call) in measure.calls.iter().enumerate() {
                places.insert(self.call(call).key, (route, index));
            }
        }
        map_routes(routes.iter().enumerate(), |(index, route)| self.transfers_to(index, route, &places))
            .concat()
    }

    /// `places` has the route and the call, as indices into the measurement, for each key that is in it.
    fn transfers_to(
        &self,
        route: usize,
        measure: &RouteMeasure,
        places: &FxHashMap<Key, (usize, usize)>,
    ) -> Vec<TransferMeasure> {
        let mut transfers = Vec::new();
        for (index, call) in measure.calls.iter().enumerate() {
            let mut add = |from, flow| {
                if flow >= MIN_TRANSFER_FLOW {
                    transfers.push(TransferMeasure { from, to: (route, index), flow });
                }
            };
            let mut untimed = 0.0;
            for (source, share) in self.estimates.call(self.call(call)).sources.shares(PRIOR_STREET_RIDERS) {
                let flow = share * call.boardings;
                match source {
                    Source::Street => {}
                    Source::Bus(key) if let Some(&from) = places.get(&key) => add(Some(from), flow),
                    Source::Bus(_) | Source::Rail => untimed += flow,
                }
            }
            add(None, untimed);
        }
        transfers
    }

    /// The prior for destinations along `leg`. Unless alightings were counted, it is partly even, and partly where riders
    /// board for the way `back`.
    fn attraction(&self, leg: &[CallMeasure], back: &[CallMeasure]) -> Vec<f64> {
        if leg.iter().any(|call| call.alightings > 0.0) {
            return leg.iter().map(|call| call.alightings).collect();
        }
        let mut attraction = vec![EVEN_ATTRACTION / leg.len() as f64; leg.len()];
        let returning: f64 = back.iter().map(|call| call.boardings).sum();
        let share_along = |call: &CallMeasure| {
            let calls = &self.network[call.pattern].calls;
            (calls[call.call].along_m - calls[0].along_m)
                / (calls[calls.len() - 1].along_m - calls[0].along_m)
        };
        if self.settings.has_taps && returning > 0.0 && !leg.is_empty() {
            let shares: Vec<_> = leg.iter().map(share_along).collect();
            for call in back {
                let opposite = 1.0 - share_along(call);
                let after = shares.partition_point(|&own| own < opposite).min(leg.len() - 1);
                let is_before_nearer = after > 0 && opposite - shares[after - 1] < shares[after] - opposite;
                let nearest = if is_before_nearer { after - 1 } else { after };
                attraction[nearest] += (1.0 - EVEN_ATTRACTION) * call.boardings / returning;
            }
        }
        for (weight, call) in attraction.iter_mut().zip(leg) {
            *weight *= f64::from(self.call(call).drop_off.is_open());
        }
        attraction
    }

    fn set_alightings(&self, calls: &mut [CallMeasure], transferring: &[f64]) {
        let split = calls.iter().position(|call| call.pattern != calls[0].pattern).unwrap_or(calls.len());
        for (leg, back) in [(0..split, split..calls.len()), (split..calls.len(), 0..split)] {
            let attraction = self.attraction(&calls[leg.clone()], &calls[back]);
            let flows = leg.clone().zip(attraction).map(|(index, attraction)| CallFlows {
                key: self.call(&calls[index]).key,
                boardings: calls[index].boardings,
                transferring: transferring[index],
                destinations: &self.estimates.call(self.call(&calls[index])).destinations,
                attraction,
            });
            let alightings = flows::alightings(&flows.collect::<Vec<_>>());
            for (call, flow) in calls[leg].iter_mut().zip(alightings) {
                call.alightings = flow;
            }
        }
    }
}
