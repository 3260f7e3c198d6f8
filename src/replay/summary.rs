//! What a replay found, for `summary.json` and for the terminal.

use std::collections::BTreeMap;
use std::fmt;

use serde::Serialize;

use super::corridor_summary::{CorridorSummary, ROUTES_SHOWN};
use super::headways::Figures;
use super::span::Span;
use crate::base::ids::{CorridorId, RouteId, SignalId};
use crate::base::problem::Problem;
use crate::base::time::MINUTE_SECS;
use crate::config::Config;
use crate::engine::State;
use crate::engine::output::Absence;
use crate::engine::priority::Counts;
use crate::event::{Rejection, Stream, Tally};
use crate::formats::output::{Maybe, rounded};
use crate::formats::text_table::TextTable;
use crate::ingest::load::LoadedNetwork;
use crate::ingest::records;

#[derive(Serialize)]
pub struct Summary {
    positions: Tally,
    taps: Tally,
    first_position: Option<String>,
    last_position: Option<String>,
    /// The share of the positions used that were on a trip's pattern.
    matched_share: Option<f64>,
    /// Of those with a trip id, the share whose id is in the timetable.
    known_trip_share: Option<f64>,
    pub rows: BTreeMap<&'static str, u64>,
    pub routes: BTreeMap<RouteId, Figures>,
    signals: BTreeMap<SignalId, BTreeMap<RouteId, Counts>>,
    pub corridors: BTreeMap<CorridorId, CorridorSummary>,
    pub warnings: Vec<Problem>,
    /// Reasons not to trust the results.
    pub errors: Vec<Problem>,
    #[serde(skip)]
    span: Span,
}

impl Summary {
    pub fn new(loaded: &LoadedNetwork, state: &State, span: Span) -> Self {
        let (network, counts) = (&loaded.network, &state.counts);
        let mut taps = counts.taps.clone();
        if state.rides.unmatched > 0 {
            taps.used -= state.rides.unmatched;
            taps.rejected.insert(Rejection::Unmatched, state.rides.unmatched);
        }
        let share =
            |part: u64, whole: u64| (whole > 0).then(|| rounded((part as f64 / whole as f64).min(1.0), 4));
        let signals = network
            .signals
            .iter()
            .filter_map(|signal| Some((signal.id.clone(), state.signals.get(&signal.id)?.by_route.clone())));
        Self {
            positions: counts.positions.clone(),
            taps,
            first_position: span.0.map(|(first, _)| first.rfc3339(&network.zone).to_string()),
            last_position: span.0.map(|(_, last)| last.rfc3339(&network.zone).to_string()),
            matched_share: share(counts.matched_pings, counts.positions.used),
            known_trip_share: share(counts.pings_with_known_trip, counts.pings_with_trip),
            rows: BTreeMap::new(),
            routes: BTreeMap::new(),
            signals: signals.collect(),
            corridors: BTreeMap::new(),
            warnings: Vec::new(),
            errors: Vec::new(),
            span,
        }
    }

    /// Names the likely cause when a file was mostly useless.
    pub fn diagnose(
        &mut self,
        config: &Config,
        loaded: &LoadedNetwork,
        readings: BTreeMap<Stream, records::Reading>,
        taps_after_positions: u64,
    ) {
        for (stream, reading) in readings {
            let source = Maybe(config.feed(stream).source.as_ref());
            let mut tally = if stream == Stream::Positions { &self.positions } else { &self.taps }.clone();
            // A tap file that merely runs on longer than the positions is sound.
            if let Some(unmatched) = tally.rejected.get_mut(&Rejection::Unmatched).filter(|_| tally.used > 0)
            {
                tally.read -= taps_after_positions.min(*unmatched);
                *unmatched -= taps_after_positions.min(*unmatched);
            }
            let verdict = reading.verdict(&source, &tally);
            // Rail exits count as used, and must not hide a file in which no boarding could be.
            let commonest =
                self.taps.rejected.iter().max_by_key(|(_, count)| **count).map(|(reason, _)| reason);
            let no_rides = commonest.filter(|_| stream == Stream::Taps && self.rows.get("rides") == Some(&0));
            self.errors.extend(
                verdict.or(no_rides.map(|reason| {
                    Problem::new(&source, "no tap is a usable bus boarding", reason.meaning())
                })),
            );
            self.warnings.extend(reading.notice);
            if stream == Stream::Positions {
                self.errors.extend(self.span.outside_timetable(&loaded.network, &source));
                let is_never_due = |corridor: &CorridorSummary| {
                    corridor.period.is_none() && corridor.unrated_minutes.keys().eq(&[Absence::NoService])
                };
                if self.rows.get("stop_visits") > Some(&0) && self.corridors.values().all(is_never_due) {
                    let remedy = "check the time zone of the positions, and the timetable's calendar";
                    self.warnings.push(Problem::new(
                        &source,
                        "buses ran only when the timetable has no regular service",
                        remedy,
                    ));
                }
                if self.rows.get("stop_visits") == Some(&0) && self.errors.is_empty() {
                    let remedy =
                        "check that buses are in service, and the GTFS, the route ids and positions.datum";
                    self.warnings.push(Problem::new(
                        &source,
                        "no bus could be followed along a route",
                        remedy,
                    ));
                }
            }
        }
    }
}

impl fmt::Display for Summary {
    fn fmt(&self, f: &mut fmt::Formatter) -> fmt::Result {
        if let Some((first, last)) = self.first_position.as_ref().zip(self.last_position.as_ref()) {
            writeln!(f, "Replayed {first} to {last}\n")?;
        }
        writeln!(f, "positions  {}", self.positions)?;
        if self.taps.read > 0 {
            writeln!(f, "taps       {}", self.taps)?;
        }
        let rows = |table| self.rows.get(table).copied().unwrap_or(0);
        let matched = 100.0 * self.matched_share.unwrap_or(0.0);
        writeln!(
            f,
            "tracked    {matched:.0}% of positions on a trip, {} stop visits, {} link times",
            rows("stop_visits"),
            rows("link_times")
        )?;
        for (signal, routes) in self.signals.iter().take(ROUTES_SHOWN) {
            let sum = |part: fn(&Counts) -> u64| routes.values().map(part).sum::<u64>();
            let (passed, overruns, other) =
                (sum(|each| each.passed), sum(|each| each.dwell_overrun), sum(|each| each.other));
            writeln!(
                f,
                "signal     {signal}: {passed} passed, {overruns} missed after a long dwell, {other} missed otherwise"
            )?;
        }
        self.write_routes(f)?;
        self.corridors.iter().try_for_each(|(name, corridor)| write!(f, "\ncorridor {name}: {corridor}"))
    }
}

impl Summary {
    fn write_routes(&self, f: &mut fmt::Formatter) -> fmt::Result {
        let mut grid = TextTable::with_header(&[
            "route",
            "scheduled, min",
            "seen, min",
            "cv",
            "excess wait, s",
            "trips tracked",
        ]);
        let minutes = |secs: f64| format!("{:.1}", secs / MINUTE_SECS);
        for (route, figures) in self.routes.iter().take(ROUTES_SHOWN) {
            grid.row([
                route.to_string(),
                figures.scheduled_secs.map(minutes).unwrap_or_default(),
                minutes(figures.mean_secs),
                format!("{:.2}", figures.cv),
                Maybe(figures.excess_wait_secs).to_string(),
                figures.trips_tracked_share.map(|share| format!("{:.0}%", 100.0 * share)).unwrap_or_default(),
            ]);
        }
        match self.routes.len() {
            0 => Ok(()),
            count if count > ROUTES_SHOWN => {
                writeln!(f, "\n{grid}and {} more routes in summary.json", count - ROUTES_SHOWN)
            }
            _ => write!(f, "\n{grid}"),
        }
    }
}
