//! One corridor's operating day, as it is gathered.

use std::collections::{BTreeMap, BTreeSet};
use std::ops::Range;
use std::sync::Arc;

use jiff::civil::Date;
use jiff::tz::TimeZone;
use rustc_hash::FxHashMap;

use super::performance::Performance;
use super::regularity::HeadwayTotals;
use super::signals::SignalTotals;
use super::trace::Trace;
use super::trip_counts::TripCounts;
use crate::base::ids::{RouteId, SignalId, VehicleId};
use crate::base::time::{HOUR_SECS, MINUTE_SECS, Time};
use crate::control::gauge::Reading;
use crate::control::gauge::shortfall::Cause;
use crate::control::incident::{Incident, Kind};
use crate::engine::priority::PassageVerdict;
use crate::engine::track::observation::Visit;
use crate::model::Resilience;
use crate::network::Network;
use crate::network::schedule::Schedule;

/// Past these, the cheapest incident is forgotten, and later trips are not traced.
const MAX_INCIDENTS: usize = 2_000;
const MAX_TRACES: usize = 150_000;

/// A day record is what the reports and the playback of one day are made from.
#[derive(Clone, Debug, Default, PartialEq)]
pub struct DayRecord {
    pub span: Range<Time>,
    /// Each rated minute, counted from the start of the day, with its efficiency rate.
    pub rates: Vec<(u16, f32)>,
    /// By hour from the start of the day.
    pub hours: BTreeMap<u8, HourCosts>,
    /// The same losses, by route.
    pub lost_by_route: BTreeMap<RouteId, f32>,
    pub routes: BTreeMap<RouteId, HeadwayTotals>,
    pub trips: TripCounts,
    pub signals: BTreeMap<SignalId, SignalTotals>,
    /// Those that closed on this day, in that order.
    pub incidents: Vec<Arc<Incident>>,
    /// These count the forgotten ones too.
    pub incident_counts: BTreeMap<Kind, u32>,
    pub traces: Vec<Arc<Trace>>,
    /// For each bus, when its latest run began and which trace that is.
    pub latest_runs: FxHashMap<VehicleId, (Time, usize)>,
}

/// These are an hour's cost and the parts of it that were lost, in money.
#[derive(Clone, Debug, Default, PartialEq)]
pub struct HourCosts {
    pub cost: f32,
    pub lost: BTreeMap<Cause, f32>,
}

impl DayRecord {
    pub fn date(&self, zone: &TimeZone) -> Date {
        self.span.start.civil(zone).date()
    }

    pub fn is_empty(&self) -> bool {
        self.rates.is_empty() && self.routes.is_empty() && self.incidents.is_empty()
    }

    pub fn timed_rates(&self) -> impl Iterator<Item = (Time, f64)> {
        let time = |minute: u16| self.span.start.plus_secs(f64::from(minute) * MINUTE_SECS);
        self.rates.iter().map(move |&(minute, rate)| (time(minute), rate.into()))
    }

    /// The mean rate and the time at each level, over the whole day.
    pub fn summary(&self) -> Option<Resilience> {
        self.timed_rates().fold(None, |so_far, (_, rate)| Some(Resilience::after(so_far, rate, 1.0)))
    }

    /// The price of all the rated minutes.
    pub fn cost(&self) -> f32 {
        self.hours.values().map(|hour| hour.cost).sum()
    }

    /// Returns the share of the day's cost that each cause lost, the largest first. One that gave something back is below zero.
    pub fn losses(&self) -> Vec<(Cause, f64)> {
        let cost = self.cost();
        let lost = |cause| self.hours.values().filter_map(|hour| hour.lost.get(&cause)).sum::<f32>();
        let shares = Cause::ALL.into_iter().map(|cause| (cause, f64::from(lost(cause) / cost)));
        let mut losses: Vec<_> = shares.filter(|&(_, share)| share.abs() > 0.0).collect();
        losses.sort_by(|a, b| b.1.total_cmp(&a.1));
        losses
    }

    /// The figures that the trade goes by, over all routes.
    pub fn performance(&self) -> Performance {
        Performance::of(self.routes.values(), self.trips.of_all_routes())
    }

    /// Whether a route's trips at a time are all there, and none was dropped to keep within a bound.
    pub fn has_traces_of(&self, traced: &BTreeSet<&RouteId>, route: &RouteId, time: Time) -> bool {
        let is_past_bound =
            self.traces.len() == MAX_TRACES && self.traces.last().is_some_and(|last| last.start < time);
        !is_past_bound && (traced.contains(route) || !self.routes.contains_key(route))
    }

    /// How many of its incidents were dropped to keep within a bound.
    pub fn forgotten_incidents(&self) -> u32 {
        self.incident_counts.values().sum::<u32>().saturating_sub(self.incidents.len() as u32)
    }

    /// The first and last moments of which anything is known.
    pub fn recorded_span(&self) -> Option<Range<Time>> {
        let rated = self.timed_rates().map(|(time, _)| time);
        let times: Vec<_> =
            rated.chain(self.traces.iter().flat_map(|trace| [trace.start, trace.end()])).collect();
        Some(*times.iter().min()?..*times.iter().max()?)
    }

    pub fn add_reading(&mut self, reading: &Reading) {
        let Ok(rate) = &reading.rate else { return };
        let elapsed_secs = reading.time.secs_since(self.span.start);
        self.rates.push(((elapsed_secs / MINUTE_SECS) as u16, rate.efficiency() as f32));
        let hour = self.hours.entry((elapsed_secs / HOUR_SECS) as u8).or_default();
        hour.cost += rate.cost as f32;
        for part in &rate.shortfall {
            *hour.lost.entry(part.cause).or_default() += part.cost as f32;
            *self.lost_by_route.entry(part.route.clone()).or_default() += part.cost as f32;
        }
    }

    pub fn add_passage(&mut self, passage: &PassageVerdict) {
        self.signals.entry(passage.signal.clone()).or_default().add(passage);
    }

    pub fn add_incident(&mut self, incident: Arc<Incident>) {
        *self.incident_counts.entry(incident.trouble.kind).or_default() += 1;
        self.incidents.push(incident);
        self.keep_costliest_incidents(MAX_INCIDENTS);
    }

    pub(super) fn keep_costliest_incidents(&mut self, count: usize) {
        while self.incidents.len() > count {
            // A stale feed has no cost, but says why a part of the day is missing.
            let cost = |incident: &Incident| match incident.trouble.kind {
                Kind::FeedStale => f64::MAX,
                _ => incident.rider_minutes.unwrap_or(0.0),
            };
            let costs = self.incidents.iter().map(|incident| cost(incident)).enumerate();
            let Some((cheapest, _)) = costs.min_by(|a, b| a.1.total_cmp(&b.1)) else { return };
            self.incidents.remove(cheapest);
        }
    }

    /// Adds a visit to its run's trace, if its stop is on the main pattern of its direction.
    pub fn trace_visit(
        &mut self,
        network: &Network,
        schedule: &Schedule,
        vehicle: &VehicleId,
        visit: &Visit,
    ) {
        let own = &network[visit.pattern];
        let Some(leg) = schedule.leg_of(network, visit.pattern) else { return };
        let main = &network[leg.pattern];
        let call = if leg.pattern == visit.pattern {
            Some(&main.calls[visit.call])
        } else {
            main.calls.iter().find(|call| call.key == own.calls[visit.call].key)
        };
        let Some(call) = call else { return };
        let is_traced = self.latest_runs.get(vehicle).is_some_and(|&(began, _)| began == visit.run_began);
        if !is_traced && self.traces.len() < MAX_TRACES {
            self.latest_runs.insert(vehicle.clone(), (visit.run_began, self.traces.len()));
            let route = network[own.route].id.clone();
            let trace = Trace {
                route,
                direction: own.direction,
                vehicle: vehicle.clone(),
                start: visit.time,
                points: Vec::new(),
            };
            self.traces.push(Arc::new(trace));
        }
        if let Some(&(began, index)) = self.latest_runs.get(vehicle)
            && began == visit.run_began
            && let Some(trace) = self.traces.get_mut(index).map(Arc::make_mut)
        {
            let distance_m = call.along_m - main.calls[0].along_m;
            if let Some(arrival) = visit.arrival
                && visit.time.secs_since(arrival) > MINUTE_SECS
            {
                trace.add(arrival, distance_m);
            }
            trace.add(visit.time, distance_m);
            if visit.call == own.last_call() {
                trace.points.shrink_to_fit();
            }
        }
    }

    /// Returns the routes that have traces, each with their number. Those whose incidents cost most are first.
    pub fn traced_routes(&self) -> Vec<(&RouteId, usize)> {
        let mut weights = BTreeMap::<&RouteId, (f64, usize)>::new();
        for trace in &self.traces {
            weights.entry(&trace.route).or_default().1 += 1;
        }
        for incident in &self.incidents {
            if let Some(weight) = incident.trouble.route.as_ref().and_then(|route| weights.get_mut(route)) {
                weight.0 += incident.rider_minutes.unwrap_or(0.0);
            }
        }
        let mut routes: Vec<_> = weights.into_iter().collect();
        routes.sort_by(|(_, a), (_, b)| b.0.total_cmp(&a.0).then(b.1.cmp(&a.1)));
        routes.into_iter().map(|(route, (_, traces))| (route, traces)).collect()
    }
}
