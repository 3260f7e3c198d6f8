//! The simulated conditions, laid on one operating day.

use std::ops::Range;

use jiff::civil;

use crate::base::time::{MINUTE_SECS, Time};
use crate::config::simulation::{Conditions, Incident, Kind};
use crate::network::Network;

/// The standard deviation of a peak's bell.
const PEAK_WIDTH_SECS: f64 = 45.0 * MINUTE_SECS;

/// The conditions on one operating day, in event time.
pub struct Day {
    pub scored: Range<Time>,
    peaks: Vec<Time>,
    incidents: Vec<(Range<Time>, Incident)>,
}

impl Day {
    pub fn new(network: &Network, conditions: &Conditions, span: &Range<Time>) -> Self {
        let on_day = |at: civil::Time| {
            let on =
                |time: Time| Time::local(time.civil(&network.zone).date().to_datetime(at), &network.zone);
            Some(on(span.start)).filter(|&time| time >= span.start).unwrap_or_else(|| on(span.end))
        };
        let dated = |incident: &Incident| {
            let start = on_day(incident.at);
            (start..start.plus_secs(incident.minutes * MINUTE_SECS), incident.clone())
        };
        Self {
            scored: conditions.from.map_or(span.start, on_day)..conditions.until.map_or(span.end, on_day),
            peaks: conditions.peaks.iter().copied().map(on_day).collect(),
            incidents: conditions.incidents.iter().map(dated).collect(),
        }
    }

    /// From 0 off the peak to 1 at its top.
    pub fn peak(&self, time: Time) -> f64 {
        let bell = |&peak: &Time| libm::exp(-(time.secs_since(peak) / PEAK_WIDTH_SECS).powi(2) / 2.0);
        self.peaks.iter().map(bell).fold(0.0, f64::max)
    }

    /// The incidents of a kind that are befalling a target, each with its number and its end.
    pub fn active_incidents(
        &self,
        kind: Kind,
        target: &str,
        time: Time,
    ) -> impl Iterator<Item = (usize, Time, f64)> {
        let incidents = self.incidents.iter().enumerate();
        incidents
            .filter(move |(_, (span, incident))| {
                span.contains(&time) && incident.kind == kind && incident.target == target
            })
            .map(|(number, (span, incident))| (number, span.end, incident.factor))
    }

    pub fn factor(&self, kind: Kind, target: &str, time: Time) -> f64 {
        self.active_incidents(kind, target, time).map(|(.., factor)| factor).product()
    }
}
