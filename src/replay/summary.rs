//! What a replay found, for `summary.json` and for the terminal.

use std::collections::BTreeMap;
use std::fmt;

use jiff::civil::Date;
use serde::Serialize;

use super::corridor_summary::{CorridorSummary, ROUTES_SHOWN};
use crate::base::ids::{CorridorId, RouteId, SignalId, VehicleId};
use crate::base::problem::Problem;
use crate::base::text::printable;
use crate::base::time::MINUTE_SECS;
use crate::config::Config;
use crate::control::day::regularity::HeadwayFigures;
use crate::engine::State;
use crate::engine::priority::{ControllerLog, Counts};
use crate::engine::timetable_fit::TimetableFit;
use crate::event::{Rejection, Stream, Tally};
use crate::formats::output::{Maybe, rounded};
use crate::formats::text_table::TextTable;
use crate::ingest::load::LoadedNetwork;
use crate::ingest::records;
use crate::ingest::span::Span;

/// A summary is the content of `summary.json`. Its `Display` is the shorter form for the terminal.
#[derive(Serialize)]
pub struct Summary {
    positions: Tally,
    taps: Tally,
    signal_events: Tally,
    first_position: Option<String>,
    last_position: Option<String>,
    /// The share of the positions used that were on a trip's pattern.
    matched_share: Option<f64>,
    /// Of those with a trip id, the share whose id is in the timetable.
    known_trip_share: Option<f64>,
    /// The number of rows in each table that was written.
    pub rows: BTreeMap<&'static str, u64>,
    pub routes: BTreeMap<RouteId, HeadwayFigures>,
    signals: BTreeMap<SignalId, BTreeMap<RouteId, Counts>>,
    controllers: BTreeMap<SignalId, ControllerSummary>,
    silent_vehicles: Vec<VehicleId>,
    pub corridors: BTreeMap<CorridorId, CorridorSummary>,
    pub warnings: Vec<Problem>,
    /// Reasons not to trust the results.
    pub errors: Vec<Problem>,
    #[serde(skip)]
    span: Span,
}

/// This is what one controller's log held.
#[derive(Serialize)]
struct ControllerSummary {
    requests: u64,
    served_requests: u64,
    clock_offset_secs: Option<f64>,
}

impl ControllerSummary {
    fn of(log: &ControllerLog) -> Self {
        let clock_offset_secs = log.clock_offset_secs().map(f64::round);
        Self { requests: log.request_count, served_requests: log.served_count, clock_offset_secs }
    }
}

impl Summary {
    pub fn new(loaded: &LoadedNetwork, state: &State, span: Span) -> Self {
        let network = &loaded.network;
        let counts = &state.counts;
        let mut taps = counts.taps.clone();
        if state.rides.unmatched > 0 {
            taps.used -= state.rides.unmatched;
            taps.rejected.insert(Rejection::Unmatched, state.rides.unmatched);
        }
        let share =
            |part: u64, whole: u64| (whole > 0).then(|| rounded((part as f64 / whole as f64).min(1.0), 4));
        let mut signals = BTreeMap::new();
        for signal in &network.signals {
            if let Some(seen) = state.signals.get(&signal.id) {
                signals.insert(signal.id.clone(), seen.by_route.clone());
            }
        }
        Self {
            positions: counts.positions.clone(),
            taps,
            signal_events: counts.signal_events.clone(),
            first_position: span.0.map(|(first, _)| first.rfc3339(&network.zone).to_string()),
            last_position: span.0.map(|(_, last)| last.rfc3339(&network.zone).to_string()),
            matched_share: share(counts.matched_pings, counts.positions.used),
            known_trip_share: share(counts.pings_with_known_trip, counts.pings_with_trip),
            rows: BTreeMap::new(),
            routes: BTreeMap::new(),
            signals,
            controllers: state
                .signals
                .logs
                .iter()
                .map(|(id, log)| (id.clone(), ControllerSummary::of(log)))
                .collect(),
            silent_vehicles: state.signals.radios.silent().cloned().collect(),
            corridors: BTreeMap::new(),
            warnings: Vec::from_iter(state.signals.by_lateness.suggestion()),
            errors: Vec::new(),
            span,
        }
    }

    /// Names the likely cause when a file was mostly useless.
    pub fn diagnose(
        &mut self,
        config: &Config,
        loaded: &LoadedNetwork,
        fit: &TimetableFit,
        readings: BTreeMap<Stream, records::Reading>,
        taps_after_positions: u64,
    ) {
        for (stream, reading) in readings {
            let source = Maybe(config.feed(stream).source.as_ref());
            let tally = match stream {
                Stream::Positions => &self.positions,
                Stream::Taps => &self.taps,
                Stream::SignalEvents => &self.signal_events,
            };
            let mut error =
                reading.dominant_problem(&source, &without_late_taps(tally, taps_after_positions));
            if error.is_none() && stream == Stream::Taps {
                error = self.no_boardings_error(&source);
            }
            self.errors.extend(error);
            self.warnings.extend(reading.notices);
            if stream == Stream::Positions {
                // Buses that name the timetable's trips are running it, whatever its dates say.
                let is_run_anyway = fit.latest_unlisted(&loaded.network).is_some();
                let problems = if is_run_anyway { &mut self.warnings } else { &mut self.errors };
                problems.extend(self.span.outside_timetable(&loaded.network, &source));
                self.warnings.extend(fit.problems(&loaded.network, Date::MIN));
                self.warnings.extend(self.tracking_warning(&source));
            }
        }
    }

    /// Rail exits count as used taps, and must not hide a file in which no boarding could be used.
    fn no_boardings_error(&self, source: &dyn fmt::Display) -> Option<Problem> {
        if self.rows.get("rides") != Some(&0) {
            return None;
        }
        let (commonest, _) = self.taps.rejected.iter().max_by_key(|(_, count)| **count)?;
        Some(Problem::new(source, "no tap is a usable bus boarding", commonest.meaning()))
    }

    /// Explains positions that could be read but gave nothing to rate.
    fn tracking_warning(&self, source: &dyn fmt::Display) -> Option<Problem> {
        let stop_visits = *self.rows.get("stop_visits")?;
        if stop_visits > 0 && self.corridors.values().all(CorridorSummary::had_no_service) {
            let remedy = "check the time zone of the positions, and the timetable's calendar";
            Some(Problem::new(source, "buses ran only when the timetable has no regular service", remedy))
        } else if stop_visits == 0 && self.errors.is_empty() {
            let remedy = "check that buses are in service, and the GTFS, the route ids and positions.datum";
            Some(Problem::new(source, "no bus could be followed along a route", remedy))
        } else {
            None
        }
    }

    fn write_signals(&self, f: &mut fmt::Formatter) -> fmt::Result {
        for (signal, routes) in self.signals.iter().take(ROUTES_SHOWN) {
            let sum = |part: fn(&Counts) -> u64| routes.values().map(part).sum::<u64>();
            let passed = sum(|counts| counts.passed);
            let overruns = sum(|counts| counts.dwell_overrun);
            let other = sum(Counts::missed) - overruns;
            write!(
                f,
                "signal     {}: {passed} passed, {overruns} missed after a long dwell, {other} missed otherwise",
                printable(signal)
            )?;
            if let Some(ControllerSummary { requests, served_requests, .. }) = self.controllers.get(signal) {
                write!(f, "; {served_requests} of {requests} requests served")?;
            }
            writeln!(f)?;
        }
        for vehicle in self.silent_vehicles.iter().take(ROUTES_SHOWN) {
            writeln!(f, "radio      {} seems never to ask for priority", printable(vehicle))?;
        }
        Ok(())
    }

    fn write_routes(&self, f: &mut fmt::Formatter) -> fmt::Result {
        let mut table = TextTable::with_header(&[
            "route",
            "scheduled, min",
            "seen, min",
            "cv",
            "excess wait, s",
            "on time",
            "trips tracked",
        ]);
        let minutes = |secs: f64| format!("{:.1}", secs / MINUTE_SECS);
        let percent = |share: f64| format!("{:.0}%", 100.0 * share);
        for (route, figures) in self.routes.iter().take(ROUTES_SHOWN) {
            table.row([
                route.to_string(),
                figures.scheduled_secs.map(minutes).unwrap_or_default(),
                minutes(figures.mean_secs),
                format!("{:.2}", figures.cv),
                Maybe(figures.excess_wait_secs).to_string(),
                figures.on_time_share.map(percent).unwrap_or_default(),
                figures.trips_tracked_share.map(percent).unwrap_or_default(),
            ]);
        }
        match self.routes.len() {
            0 => Ok(()),
            count if count > ROUTES_SHOWN => {
                writeln!(f, "\n{table}and {} more routes in summary.json", count - ROUTES_SHOWN)
            }
            _ => write!(f, "\n{table}"),
        }
    }
}

/// A tap file that merely runs on longer than the positions is sound, so its last taps do not count against it.
fn without_late_taps(tally: &Tally, taps_after_positions: u64) -> Tally {
    let mut tally = tally.clone();
    if tally.used > 0
        && let Some(unmatched) = tally.rejected.get_mut(&Rejection::Unmatched)
    {
        let late = taps_after_positions.min(*unmatched);
        *unmatched -= late;
        tally.read -= late;
    }
    tally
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
        if self.signal_events.read > 0 {
            writeln!(f, "signal log {}", self.signal_events)?;
        }
        let rows = |table| self.rows.get(table).copied().unwrap_or(0);
        let matched_percent = 100.0 * self.matched_share.unwrap_or(0.0);
        writeln!(
            f,
            "tracked    {matched_percent:.0}% of positions on a trip, {} stop visits, {} link times",
            rows("stop_visits"),
            rows("link_times")
        )?;
        writeln!(f, "incidents  {}, in incidents.csv and report.html", rows("incidents"))?;
        self.write_signals(f)?;
        self.write_routes(f)?;
        for (name, corridor) in &self.corridors {
            write!(f, "\ncorridor {name}: {corridor}")?;
        }
        Ok(())
    }
}
