//! What missed priority has cost in a day, at each signal and after each stop.

use std::collections::BTreeMap;

use crate::base::ids::{RouteId, SignalId, StopId};
use crate::base::time::MINUTE_SECS;
use crate::control::context::CorridorContext;
use crate::engine::estimate::measurement::Measurement;
use crate::engine::priority::{PassageVerdict, Verdict};

/// These are a day's totals at one signal.
#[derive(Clone, Debug, Default, PartialEq)]
pub struct SignalTotals {
    pub passed: u32,
    pub missed: Losses,
    /// The misses that followed a long dwell, by its stop.
    pub long_dwells: BTreeMap<StopId, Losses>,
    /// The riders on an average bus of each route there, as of the latest minute that had a measurement.
    pub riders_aboard: BTreeMap<RouteId, f32>,
}

/// Losses are some misses and what they cost.
#[derive(Clone, Copy, Debug, Default, PartialEq)]
pub struct Losses {
    pub misses: u32,
    pub delay_secs: f32,
    /// This is absent until there has been a miss whose bus's load is known.
    pub rider_minutes: Option<f32>,
    /// The sum of the dwells beyond the scheduled ones, over the misses that followed a long dwell.
    pub extra_dwell_secs: f32,
}

impl Losses {
    fn add(&mut self, passage: &PassageVerdict, riders: Option<f32>) {
        let delay_secs = passage.delay_secs.unwrap_or(0.0) as f32;
        self.misses += 1;
        self.delay_secs += delay_secs;
        self.extra_dwell_secs += passage.long_dwell.as_ref().map_or(0.0, |&(_, secs)| secs as f32);
        if let Some(riders) = riders {
            *self.rider_minutes.get_or_insert(0.0) += riders * delay_secs / MINUTE_SECS as f32;
        }
    }

    pub fn mean_extra_dwell_secs(&self) -> f64 {
        f64::from(self.extra_dwell_secs) / f64::from(self.misses.max(1))
    }

    /// Orders losses by what riders lost and then by what buses lost, the most first.
    pub fn rank(&self, other: &Self) -> std::cmp::Ordering {
        let rider_minutes = |losses: &Self| losses.rider_minutes.unwrap_or(0.0);
        rider_minutes(other)
            .total_cmp(&rider_minutes(self))
            .then(other.delay_secs.total_cmp(&self.delay_secs))
    }
}

impl SignalTotals {
    pub(super) fn add(&mut self, passage: &PassageVerdict) {
        let riders = self.riders_aboard.get(&passage.route).copied();
        self.passed += u32::from(passage.verdict == Verdict::Passed);
        if passage.verdict.cause().is_some() {
            self.missed.add(passage, riders);
        }
        if let Some((stop, _)) = &passage.long_dwell {
            self.long_dwells.entry(stop.clone()).or_default().add(passage, riders);
        }
    }
}

/// Notes how many riders each route's buses are carrying through the signals that have had a bus today.
pub fn note_loads(
    signals: &mut BTreeMap<SignalId, SignalTotals>,
    context: &CorridorContext,
    measurement: &Measurement,
) {
    let network = context.network;
    for route in &measurement.routes {
        let mut loads = BTreeMap::<_, Vec<f64>>::new();
        for (call, flow) in route.calls.iter().zip(route.flows()) {
            for signal in network[call.pattern].priority_signals_after(call.call) {
                let riders = context.headway_secs(call.pattern).map(|secs| flow * secs / MINUTE_SECS);
                loads.entry(&network[signal].id).or_default().extend(riders);
            }
        }
        for (signal, loads) in loads.into_iter().filter(|(_, loads)| !loads.is_empty()) {
            if let Some(totals) = signals.get_mut(signal) {
                let mean = loads.iter().sum::<f64>() / loads.len() as f64;
                totals.riders_aboard.insert(network[route.route].id.clone(), mean as f32);
            }
        }
    }
}

/// Ranks the places where a longer window or a shorter dwell would save most.
pub fn long_dwells(signals: &BTreeMap<SignalId, SignalTotals>) -> Vec<(&SignalId, &StopId, &Losses)> {
    let mut places = Vec::new();
    for (signal, totals) in signals {
        places.extend(totals.long_dwells.iter().map(|(stop, losses)| (signal, stop, losses)));
    }
    places.sort_by(|a, b| a.2.rank(b.2));
    places
}
