//! The simulated conditions, laid on one operating day.

use std::ops::Range;

use jiff::civil;
use jiff::tz::TimeZone;

use crate::base::time::{MINUTE_SECS, Time};
use crate::config::simulation::{Conditions, Incident, Kind};
use crate::network::Network;

/// The standard deviation of a peak's bell.
const PEAK_WIDTH_SECS: f64 = 45.0 * MINUTE_SECS;

/// A day is the scored hours, peaks and incidents of one operating day, in event time.
pub struct Day {
    pub scored: Range<Time>,
    peaks: Vec<Time>,
    incidents: Vec<DatedIncident>,
}

/// A dated incident is a configured one, with the time that it takes up on this day.
pub struct DatedIncident {
    /// Its place in the configured list.
    pub index: usize,
    pub span: Range<Time>,
    incident: Incident,
}

impl Day {
    pub fn new(network: &Network, conditions: &Conditions, span: &Range<Time>) -> Self {
        let on_day = |clock: civil::Time| time_in_day(clock, span, &network.zone);
        let mut incidents = Vec::new();
        for (index, incident) in conditions.incidents.iter().enumerate() {
            let start = on_day(incident.at);
            let end = start.plus_secs(incident.minutes * MINUTE_SECS);
            incidents.push(DatedIncident { index, span: start..end, incident: incident.clone() });
        }
        Self {
            scored: conditions.from.map_or(span.start, on_day)..conditions.until.map_or(span.end, on_day),
            peaks: conditions.peaks.iter().copied().map(on_day).collect(),
            incidents,
        }
    }

    /// From 0 off the peak to 1 at its top.
    pub fn peak(&self, time: Time) -> f64 {
        let bell = |&peak: &Time| libm::exp(-(time.secs_since(peak) / PEAK_WIDTH_SECS).powi(2) / 2.0);
        self.peaks.iter().map(bell).fold(0.0, f64::max)
    }

    /// The incidents of a kind that affect a route, stop or signal at a time.
    pub fn active_incidents(
        &self,
        kind: Kind,
        target: &str,
        time: Time,
    ) -> impl Iterator<Item = &DatedIncident> {
        self.incidents.iter().filter(move |dated| {
            dated.span.contains(&time) && dated.incident.kind == kind && dated.incident.target == target
        })
    }

    /// The product of the active incidents' factors, which is 1 if there are none.
    pub fn factor(&self, kind: Kind, target: &str, time: Time) -> f64 {
        self.active_incidents(kind, target, time).map(|dated| dated.incident.factor).product()
    }
}

/// An operating day runs past midnight, so a clock time before its start is on the next date.
fn time_in_day(clock: civil::Time, day: &Range<Time>, zone: &TimeZone) -> Time {
    let on_date_of = |time: Time| Time::local(time.civil(zone).date().to_datetime(clock), zone);
    let on_first_date = on_date_of(day.start);
    if on_first_date >= day.start { on_first_date } else { on_date_of(day.end) }
}
